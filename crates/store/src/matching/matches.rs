//! The record of the matcher's verdicts.

use std::collections::HashSet;

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Double, Jsonb, Nullable, SmallInt, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{MessageId, OrganizationId, PatientId, ReviewId};
use wardbell_domain::matching::{Outcome, Verdict};
use wardbell_domain::patient::Patient;
use wardbell_domain::source::Source;

use crate::intake::events::Reported;
use crate::matching::reviews::Reviewer;
use crate::postgres::document::Written;
use crate::postgres::statement::{column, statement};
use crate::schema::{matches, patients};
use crate::{Connection, ROWS_AT_ONCE, Result};

pub struct Judged<'a> {
    pub reported: &'a Reported,
    pub patient: &'a Patient,
    pub verdict: Verdict,
}

const RECORD: &str = "
    INSERT INTO matches AS known (message_id, ordinal, patient_id, organization_id, outcome, score, evidence, received_at, id, reviewer_id)
    SELECT * FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
    ON CONFLICT (message_id, ordinal, patient_id) DO UPDATE
    SET (outcome, score, evidence, reviewer_id) = (excluded.outcome, excluded.score, excluded.evidence, excluded.reviewer_id)
    WHERE known.outcome <> 'match' AND (NOT known.reviewed OR excluded.outcome = 'match')";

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
    let held = patients::table.filter(patients::id.eq_any(ids)).select(patients::id).for_key_share();
    let held: HashSet<Uuid> = HashSet::from_iter(held.load::<Uuid>(connection).await?);
    judged.retain(|judged| held.contains(&judged.patient.id.0));

    let messages: Vec<Uuid> = judged.iter().map(|judged| judged.reported.message.0).collect();
    let outdated = matches::message_id.eq_any(messages).and(matches::reviewer_id.is_not_null());
    diesel::delete(matches::table.filter(outdated)).execute(connection).await?;
    for chunk in judged.chunks(ROWS_AT_ONCE) {
        let reviewer = |one: &Judged<'_>| {
            (one.verdict.outcome == Outcome::Review).then(|| Reviewer::of(source, one.patient).id())
        };
        statement(RECORD)
            .bind::<Array<sql_types::Uuid>, _>(column(chunk, |one| one.reported.message.0))
            .bind::<Array<SmallInt>, _>(column(chunk, |one| one.reported.ordinal))
            .bind::<Array<sql_types::Uuid>, _>(column(chunk, |one| one.patient.id.0))
            .bind::<Array<sql_types::Uuid>, _>(column(chunk, |one| one.patient.organization.0))
            .bind::<Array<Text>, _>(column(chunk, |one| one.verdict.outcome.code()))
            .bind::<Array<Double>, _>(column(chunk, |one| one.verdict.score))
            .bind::<Array<Jsonb>, _>(column(chunk, |one| Written(&one.verdict.evidence)))
            .bind::<Array<Timestamptz>, _>(column(chunk, |one| one.reported.received_at))
            .bind::<Array<sql_types::Uuid>, _>(column(chunk, |_| ReviewId::generate().0))
            .bind::<Array<Nullable<sql_types::Uuid>>, _>(column(chunk, reviewer))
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
    let own = with_patients
        .filter(matches::organization_id.eq(organization.0).and(matches::message_id.eq(message.0)));
    Ok(own.order(matches::score.desc()).select(Match::as_select()).load(connection).await?)
}
