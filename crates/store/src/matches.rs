//! The record of the matcher's verdicts.

use std::collections::HashSet;

use diesel::prelude::*;
use diesel::query_dsl::methods::FilterDsl;
use diesel::upsert::excluded;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{MessageId, OrganizationId, PatientId, ReviewId};
use wardbell_domain::matching::{Outcome, Verdict};
use wardbell_domain::patient::Patient;
use wardbell_domain::source::Source;

use crate::events::Reported;
use crate::reviews::Reviewer;
use crate::schema::{matches, patients};
use crate::{Connection, ROWS_AT_ONCE, Result};

pub struct Judged<'a> {
    pub reported: &'a Reported,
    pub patient: &'a Patient,
    pub verdict: Verdict,
}

/// Drops the verdicts on patients who were deleted meanwhile, and keeps the rest from being deleted until the
/// transaction ends. On a replay an earlier match stands, since its alert has gone out, and a person
/// is not asked the same thing twice.
pub async fn record<'a>(
    connection: &mut Connection,
    source: &Source,
    mut judged: Vec<Judged<'a>>,
) -> Result<Vec<Judged<'a>>> {
    if judged.is_empty() {
        return Ok(judged);
    }
    let ids: Vec<Uuid> = judged.iter().map(|judged| judged.patient.id.0).collect();
    let held =
        QueryDsl::filter(patients::table, patients::id.eq_any(ids)).select(patients::id).for_key_share();
    let held: HashSet<Uuid> = HashSet::from_iter(held.load::<Uuid>(connection).await?);
    judged.retain(|judged| held.contains(&judged.patient.id.0));

    let messages: Vec<Uuid> = judged.iter().map(|judged| judged.reported.message.0).collect();
    let outdated = matches::message_id.eq_any(messages).and(matches::reviewer_id.is_not_null());
    diesel::delete(QueryDsl::filter(matches::table, outdated)).execute(connection).await?;
    for chunk in judged.chunks(ROWS_AT_ONCE) {
        let row = |Judged { reported, patient, verdict }: &Judged<'_>| {
            let reviewer = (verdict.outcome == Outcome::Review).then(|| Reviewer::of(source, patient).id());
            Ok((
                matches::message_id.eq(reported.message.0),
                matches::ordinal.eq(reported.ordinal),
                matches::patient_id.eq(patient.id.0),
                matches::organization_id.eq(patient.organization.0),
                matches::outcome.eq(verdict.outcome.code()),
                matches::score.eq(verdict.score),
                matches::evidence.eq(serde_json::to_value(&verdict.evidence)?),
                matches::received_at.eq(reported.received_at),
                matches::id.eq(ReviewId::generate().0),
                matches::reviewer_id.eq(reviewer),
            ))
        };
        diesel::insert_into(matches::table)
            .values(chunk.iter().map(row).collect::<Result<Vec<_>>>()?)
            .on_conflict((matches::message_id, matches::ordinal, matches::patient_id))
            .do_update()
            .set((
                matches::outcome.eq(excluded(matches::outcome)),
                matches::score.eq(excluded(matches::score)),
                matches::evidence.eq(excluded(matches::evidence)),
                matches::reviewer_id.eq(excluded(matches::reviewer_id)),
            ))
            .filter(matches::outcome.ne(Outcome::Match.code()).and(
                diesel::dsl::not(matches::reviewed).or(excluded(matches::outcome).eq(Outcome::Match.code())),
            ))
            .execute(connection)
            .await?;
    }
    Ok(judged)
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = matches)]
pub struct Match {
    #[diesel(deserialize_as = Uuid)]
    pub patient_id: PatientId,
    #[diesel(select_expression = patients::external_id)]
    pub external_id: String,
    #[diesel(deserialize_as = String)]
    pub outcome: Outcome,
    pub score: f64,
    pub evidence: serde_json::Value,
}

/// Only the organization's own: a hospital does not learn who follows its patients.
pub async fn of_message(
    connection: &mut Connection,
    organization: OrganizationId,
    message: MessageId,
) -> Result<Vec<Match>> {
    let with_patients = matches::table.inner_join(patients::table.on(patients::id.eq(matches::patient_id)));
    let own = QueryDsl::filter(
        with_patients,
        matches::organization_id.eq(organization.0).and(matches::message_id.eq(message.0)),
    );
    Ok(own.order(matches::score.desc()).select(Match::as_select()).load(connection).await?)
}
