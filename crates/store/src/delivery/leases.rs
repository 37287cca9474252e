//! Which process sends to which destination. Leases go by the database's clock, which all processes share.

use std::time::Duration;

use diesel::prelude::*;
use diesel::sql_types::{self, Double, Timestamptz};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::DestinationId;

use crate::postgres::statement::statement;
use crate::schema::delivery_leases;
use crate::{Connection, Result};

/// One process's claims.
#[derive(Clone, Copy, Debug)]
pub struct Leases {
    holder: Uuid,
    term: Duration,
}

/// The `CASE` keeps it out of the queue of a destination that somebody has.
const TAKE: &str = "
    INSERT INTO delivery_leases AS lease
    SELECT id, $1, now() + make_interval(secs => $2) FROM destinations AS d
    WHERE CASE WHEN resting_until > $3 OR (SELECT expires_at >= now() FROM delivery_leases WHERE destination_id = d.id) THEN false
        ELSE (SELECT due_at <= $3 FROM deliveries WHERE destination_id = d.id AND due_at IS NOT NULL ORDER BY due_at LIMIT 1) END
    ORDER BY id
    ON CONFLICT (destination_id) DO UPDATE SET holder = $1, expires_at = excluded.expires_at WHERE lease.expires_at < now()
    RETURNING destination_id";

const RENEW: &str = "
    UPDATE delivery_leases SET expires_at = now() + make_interval(secs => $2) WHERE destination_id = ANY (ARRAY(
        SELECT destination_id FROM delivery_leases WHERE holder = $1 ORDER BY destination_id FOR UPDATE))
    RETURNING destination_id";

#[derive(QueryableByName)]
#[diesel(table_name = delivery_leases)]
struct Leased {
    destination_id: Uuid,
}

fn ids(rows: Vec<Leased>) -> Vec<DestinationId> {
    rows.into_iter().map(|lease| lease.destination_id.into()).collect()
}

impl Leases {
    pub fn new(term: Duration) -> Self {
        Self { holder: Uuid::now_v7(), term }
    }

    /// Every free destination that has a delivery due.
    pub async fn take(self, connection: &mut Connection, now: Moment) -> Result<Vec<DestinationId>> {
        let query = statement(TAKE)
            .bind::<sql_types::Uuid, _>(self.holder)
            .bind::<Double, _>(self.term.as_secs_f64());
        Ok(ids(query.bind::<Timestamptz, _>(now).load(connection).await?))
    }

    /// Returns all that this process still has.
    pub async fn renew(self, connection: &mut Connection) -> Result<Vec<DestinationId>> {
        Ok(ids(statement(RENEW)
            .bind::<sql_types::Uuid, _>(self.holder)
            .bind::<Double, _>(self.term.as_secs_f64())
            .load(connection)
            .await?))
    }

    pub async fn release(self, connection: &mut Connection, idle: &[DestinationId]) -> Result<()> {
        if !idle.is_empty() {
            let own = delivery_leases::holder
                .eq(self.holder)
                .and(delivery_leases::destination_id.eq_any(idle.iter().map(|id| id.0)));
            diesel::delete(delivery_leases::table.filter(own)).execute(connection).await?;
        }
        Ok(())
    }
}
