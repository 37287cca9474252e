//! One batch of a roster's rows, in one transaction.

use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::organization::Organization;
use wardbell_domain::roster::{Import, MOST_PROBLEMS_LISTED, Problem};
use wardbell_roster::changes::{Change, Known, List};
use wardbell_roster::{Column, Row};
use wardbell_store::rosters::{self, loading};
use wardbell_store::{Connection, Result};

pub struct Loader(List);

impl Loader {
    pub async fn new(connection: &mut Connection, organization: Organization) -> Result<Self> {
        let padded_id_lengths = loading::padded_id_lengths(connection, organization.id).await?;
        Ok(Self(List { organization, padded_id_lengths }))
    }

    pub async fn load(
        &self,
        connection: &mut Connection,
        import: &mut Import,
        rows: Vec<Row>,
        now: Moment,
    ) -> Result<()> {
        let mut known = self.look_up(connection, import, &rows).await?;
        let (mut created, mut updated, mut errors, mut warnings) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for mut row in rows {
            import.tally.rows_done += 1;
            match row.is_accepted().then(|| self.0.change(&mut row, &mut known, now)) {
                Some(Ok(Change::Create(patient))) => created.push(patient),
                Some(Ok(Change::Update(patient, is_edited))) => updated.push((patient, is_edited)),
                Some(Ok(Change::Nothing)) => import.tally.unchanged += 1,
                Some(Err(refusal)) => {
                    errors.push(Problem::new(row.number, Column::Id.code(), refusal.to_string()))
                }
                None => {}
            }
            errors.append(&mut row.errors);
            warnings.append(&mut row.warnings);
        }
        import.tally.created += created.len() as u32;
        import.tally.updated += updated.len() as u32;
        if !import.options.dry_run {
            loading::write(connection, &self.0.organization, &created, &updated).await?;
        }
        save_progress(connection, import, errors, warnings).await
    }

    async fn look_up(&self, connection: &mut Connection, import: &Import, rows: &[Row]) -> Result<Known> {
        let only_pretended = if import.options.dry_run { import.tally.created.into() } else { 0 };
        let room = loading::room(connection, &self.0.organization)
            .await?
            .map(|room| room.saturating_sub(only_pretended));
        let ids: Vec<_> =
            rows.iter().flat_map(|row| self.0.other_forms(&row.id).chain([row.id.clone()])).collect();
        let uuids = ids.iter().filter_map(|id| id.parse().ok()).collect();
        Ok(Known {
            room,
            patients: loading::hold(connection, self.0.organization.id, &ids).await?,
            our_ids: loading::ours_among(connection, self.0.organization.id, uuids).await?,
        })
    }
}

/// Counts every problem, and lists the first of them.
pub async fn save_progress(
    connection: &mut Connection,
    import: &mut Import,
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
) -> Result<()> {
    for (are_errors, mut problems) in [(true, errors), (false, warnings)] {
        let count = if are_errors { &mut import.tally.errors } else { &mut import.tally.warnings };
        let room = MOST_PROBLEMS_LISTED.saturating_sub(*count);
        *count += problems.len() as u64;
        problems.truncate(room.try_into().unwrap_or(usize::MAX));
        rosters::add_problems(connection, import, are_errors, &problems).await?;
    }
    rosters::update(connection, import).await
}
