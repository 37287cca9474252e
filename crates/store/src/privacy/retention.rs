//! Deleting what is past its time. Raw messages and what is short-lived go within seconds, each by its own module. The
//! rest is swept here, which needs no index on the hot path.

use chrono::TimeDelta;
use diesel::prelude::*;
use diesel::sql_types::Timestamptz;
use diesel_async::RunQueryDsl;
use wardbell_domain::clock::Moment;

use crate::postgres::sweeping;
use crate::schema::installation;
use crate::{Connection, Database, Result, audit};

/// How long each kind of data is kept.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    pub messages: TimeDelta,
    pub logs: TimeDelta,
    pub events: TimeDelta,
    pub audit: TimeDelta,
}

/// A table, and which of its rows `t` go. `$1` is the time before which they are old.
type Rule = (&'static str, &'static str);

/// Link's records have whole lists in them, and those for an error topic whole messages.
const IS_FOR_LINKS_TOPICS: &str =
    "t.destination_id IN (SELECT id FROM destinations WHERE kind = 'kafka' AND NOT registered)";

const LOGS: [Rule; 9] = [
    ("deliveries", "due_at IS NULL AND created_at < $1"),
    (
        "destinations",
        "NOT registered AND kind <> 'kafka' AND updated_at < $1 AND NOT EXISTS (SELECT FROM deliveries WHERE destination_id = t.id)",
    ),
    ("delivery_leases", "expires_at < $1 AND expires_at < now()"),
    ("signing_keys", "expires_at < $1"),
    ("rosters", "status <> 'running' AND created_at < $1"),
    ("alarms", "cleared_at < $1"),
    ("reconciliations", "at < $1"),
    (
        "census_checks",
        "finished_at < $1 AND EXISTS (SELECT FROM census_checks WHERE organization_id = t.organization_id AND started_at > t.started_at)",
    ),
    ("bed_reports", "since < $1 AND EXISTS (SELECT FROM bed_reports WHERE bed = t.bed AND since > t.since)"),
];

pub(crate) const STAY_HAS_NO_ALERT: &str =
    "NOT EXISTS (SELECT FROM alerts WHERE id = (t.body ->> 'alert')::bigint)";
pub(crate) const TASK_HAS_NO_ALERT: &str =
    "NOT EXISTS (SELECT FROM alerts WHERE id = (t.body -> 'discharge' ->> 'alert')::bigint)";

/// In this order. A stream goes whole or not at all, so that what is left still folds to the same visits.
const EVENTS: [Rule; 10] = [
    ("alerts", "created_at < $1 AND NOT EXISTS (SELECT FROM deliveries WHERE alert_id = t.id AND due_at IS NOT NULL)"),
    ("stays", STAY_HAS_NO_ALERT),
    ("tasks", TASK_HAS_NO_ALERT),
    ("matches", "received_at < $1"),
    (
        "visits",
        "last_event_at < $1
        AND NOT EXISTS (SELECT FROM events WHERE organization_id = t.organization_id AND visit_key = t.stream AND received_at >= $1)
        AND NOT EXISTS (SELECT FROM visits AS v WHERE stream = t.stream
            AND (last_event_at >= $1 OR EXISTS (SELECT FROM visit_spans WHERE visit_id = v.id AND until IS NULL)))",
    ),
    (
        "events",
        "received_at < $1 AND NOT EXISTS (SELECT FROM visits WHERE stream = t.visit_key)
            AND NOT EXISTS (SELECT FROM visits WHERE id = t.visit_id)
        AND NOT EXISTS (SELECT FROM visits WHERE mrn_key = ANY (t.merged_mrns))
        AND NOT EXISTS (SELECT FROM alerts WHERE message_id = t.message_id) AND NOT EXISTS (SELECT FROM messages WHERE id = t.message_id)",
    ),
    ("fingerprints", "received_at < $1 AND NOT EXISTS (SELECT FROM messages WHERE id = t.digest)"),
    ("header_ids", "NOT EXISTS (SELECT FROM fingerprints WHERE digest = t.message_id)"),
    (
        "chart_keys",
        "NOT EXISTS (SELECT FROM alerts WHERE patient_id = t.holder)
        AND NOT EXISTS (SELECT FROM events WHERE organization_id = t.organization_id AND visit_key = t.holder)",
    ),
    ("midnights", "day < $1::date"),
];

const AUDIT: [Rule; 2] = [
    ("disclosures", "(body ->> 'at')::timestamptz < $1"),
    ("consents", "(body ->> 'expires_at')::timestamptz < $1"),
];

impl Retention {
    /// Daily, or more often if something is kept only briefly.
    fn between_sweeps(&self) -> TimeDelta {
        [self.messages, self.logs, self.events, self.audit]
            .into_iter()
            .map(|kept| kept / 10)
            .fold(TimeDelta::days(1), Ord::min)
    }

    /// Does nothing unless a sweep is due. Of several processes, one does it.
    pub async fn sweep(&self, database: &Database, now: Moment) -> Result<()> {
        let mut connection = database.connection().await?;
        let is_due =
            installation::swept_at.not_between(now - self.between_sweeps(), now + self.between_sweeps());
        if diesel::update(installation::table.filter(is_due))
            .set(installation::swept_at.eq(now))
            .execute(&mut connection)
            .await?
            == 0
        {
            return Ok(());
        }
        // One that succeeded keeps its key, so that the same record is not queued again.
        for (change, rows) in [
            ("UPDATE deliveries AS t SET body = ''", "status = 'succeeded' AND body <> ''"),
            ("DELETE FROM deliveries AS t", "status = 'failed'"),
        ] {
            let statement = format!(
                "{change} WHERE due_at IS NULL AND created_at < $1 AND {rows} AND {IS_FOR_LINKS_TOPICS}"
            );
            apply(&mut connection, "deliveries", &statement, now - self.messages).await?;
        }
        for (rules, kept) in [(LOGS.as_slice(), self.logs), (&EVENTS, self.events), (&AUDIT, self.audit)] {
            for (table, condition) in rules {
                apply(
                    &mut connection,
                    table,
                    &format!("DELETE FROM {table} AS t WHERE {condition}"),
                    now - kept,
                )
                .await?;
            }
        }
        audit::chains::delete_from_before(database, now - self.audit).await
    }
}

async fn apply(connection: &mut Connection, table: &str, statement: &str, before: Moment) -> Result<()> {
    for pages in sweeping::steps(connection, table).await? {
        diesel::sql_query(format!("{statement} AND {pages}"))
            .bind::<Timestamptz, _>(before)
            .execute(connection)
            .await?;
    }
    Ok(())
}
