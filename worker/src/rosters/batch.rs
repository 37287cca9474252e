//! One batch of a roster's rows, in one transaction.

use std::collections::{HashMap, HashSet};

use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::ids::PatientId;
use wardbell_domain::organization::Organization;
use wardbell_domain::patient::Patient;
use wardbell_domain::roster::{Import, MOST_PROBLEMS_LISTED, Problem};
use wardbell_domain::subscription::Subscription;
use wardbell_roster::{Column, Row};
use wardbell_store::patients::NotSaved;
use wardbell_store::rosters::{self, loading};
use wardbell_store::{Connection, Result};

pub struct Loader {
    organization: Organization,
    /// Of the ids with leading zeros, which a spreadsheet drops.
    padded_id_lengths: Vec<usize>,
}

/// What the list holds of a batch's patients.
struct Known {
    patients: HashMap<String, Patient>,
    our_ids: HashSet<PatientId>,
    room: Option<u64>,
}

enum Change {
    Create(Patient),
    Update(Patient, bool),
    Nothing,
}

impl Loader {
    pub async fn new(connection: &mut Connection, organization: Organization) -> Result<Self> {
        Ok(Self {
            padded_id_lengths: loading::padded_id_lengths(connection, organization.id).await?,
            organization,
        })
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
            match row.is_accepted().then(|| self.change(&mut row, &mut known, now)) {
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
            loading::write(connection, &self.organization, &created, &updated).await?;
        }
        save_progress(connection, import, errors, warnings).await
    }

    async fn look_up(&self, connection: &mut Connection, import: &Import, rows: &[Row]) -> Result<Known> {
        let only_pretended = if import.options.dry_run { import.tally.created.into() } else { 0 };
        let room = loading::room(connection, &self.organization)
            .await?
            .map(|room| room.saturating_sub(only_pretended));
        let ids: Vec<_> =
            rows.iter().flat_map(|row| self.other_forms(&row.id).chain([row.id.clone()])).collect();
        let uuids = ids.iter().filter_map(|id| id.parse().ok()).collect();
        Ok(Known {
            room,
            patients: loading::hold(connection, self.organization.id, &ids).await?,
            our_ids: loading::ours_among(connection, self.organization.id, uuids).await?,
        })
    }

    /// A number with more leading zeros, or with none. One file may have lost them, and another not.
    fn other_forms(&self, id: &str) -> impl Iterator<Item = String> {
        let bare = Some(id.trim_start_matches('0'))
            .filter(|bare| !bare.is_empty() && bare.bytes().all(|byte| byte.is_ascii_digit()));
        let lengths = self.padded_id_lengths.iter().chain(&[0]);
        lengths.filter_map(move |length| Some(format!("{:0>length$}", bare?))).filter(move |form| form != id)
    }

    fn change(&self, row: &mut Row, known: &mut Known, now: Moment) -> Result<Change, NotSaved> {
        let subscription = || Subscription::new(&self.organization, now);
        let is_the_same_person = |patient: &&Patient| {
            patient.demographics.date_of_birth == row.demographics.date_of_birth
                && patient.demographics.overlaid_by(&row.demographics).is_none()
        };
        let with_zeros =
            || self.other_forms(&row.id).filter_map(|id| known.patients.get(&id)).find(is_the_same_person);
        let Some(before) = known.patients.get(&row.id).or_else(with_zeros) else {
            if row.id.parse().is_ok_and(|id| known.our_ids.contains(&id)) {
                return Err(NotSaved::IdIsOurs);
            }
            if let Some((room, most)) = known.room.as_mut().zip(self.organization.max_patients) {
                *room = room.checked_sub(1).ok_or(NotSaved::ListIsFull { most })?;
            }
            return Ok(Change::Create(Patient {
                id: PatientId::generate(),
                organization: self.organization.id,
                external_id: std::mem::take(&mut row.id),
                demographics: std::mem::take(&mut row.demographics),
                cohort: row.cohort.take(),
                subscription: Some(subscription()),
            }));
        };
        if before.external_id != row.id {
            row.warnings.push(Problem::new(
                row.number,
                Column::Id.code(),
                "differs in its leading zeros from this patient's id, which is kept",
            ));
        }
        row.fill_in(before);
        let after = Patient {
            demographics: std::mem::take(&mut row.demographics),
            cohort: row.cohort.take(),
            subscription: before.subscription.or_else(|| Some(subscription())),
            ..before.clone()
        };
        if let Some(fields) = before.demographics.overlaid_by(&after.demographics) {
            return Err(NotSaved::Overlay(fields));
        }
        let is_edited = before.demographics.changes_identity(&after.demographics);
        Ok(if after == *before { Change::Nothing } else { Change::Update(after, is_edited) })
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
