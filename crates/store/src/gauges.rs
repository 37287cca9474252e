//! How the installation as a whole is doing, in numbers alone.

use diesel::prelude::*;
use diesel::sql_types::BigInt;
use diesel_async::RunQueryDsl;

use crate::postgres::statement::statement;
use crate::{Connection, Result};

/// Each count stops at 100,000, so that asking stays cheap just when things go badly.
#[derive(QueryableByName)]
pub struct Gauges {
    #[diesel(sql_type = BigInt)]
    pub waiting_messages: i64,
    #[diesel(sql_type = BigInt)]
    pub owed_deliveries: i64,
    #[diesel(sql_type = BigInt)]
    pub waiting_reviews: i64,
    #[diesel(sql_type = BigInt)]
    pub silent_feeds: i64,
    #[diesel(sql_type = BigInt)]
    pub held_censuses: i64,
    #[diesel(sql_type = BigInt)]
    pub failing_destinations: i64,
}

const GAUGES: &str = "
    SELECT (SELECT count(*) FROM (SELECT FROM sources AS s,
            LATERAL (SELECT FROM inbox WHERE source_id = s.id AND arrival > s.processed_through OFFSET 0) AS i
            LIMIT 100000) AS c) AS waiting_messages,
        (SELECT count(*) FROM (SELECT FROM deliveries WHERE due_at IS NOT NULL LIMIT 100000) AS c) AS owed_deliveries,
        (SELECT count(*) FROM (SELECT FROM matches WHERE reviewer_id IS NOT NULL LIMIT 100000) AS c) AS waiting_reviews,
        (SELECT count(*) FROM alarms WHERE cleared_at IS NULL AND kind = 'silence') AS silent_feeds,
        (SELECT count(*) FROM alarms WHERE cleared_at IS NULL AND kind = 'held_census') AS held_censuses,
        (SELECT count(*) FROM destinations WHERE failing_since IS NOT NULL AND disabled_reason IS NULL) AS failing_destinations";

pub async fn read(connection: &mut Connection) -> Result<Gauges> {
    Ok(statement(GAUGES).get_result(connection).await?)
}
