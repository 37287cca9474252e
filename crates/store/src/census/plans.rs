//! What a facility expects: pre-admissions, pending discharges and the surgical schedule.

use diesel::prelude::*;
use diesel::sql_types::{self, Jsonb, Timestamptz};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::census::forecast::Plans;
use wardbell_domain::census::{Facility, Occupant};
use wardbell_domain::clock::Moment;
use wardbell_domain::event::notice::{Booking, BookingNews};
use wardbell_domain::ids::MessageId;
use wardbell_domain::secret::digest_of_parts;
use wardbell_domain::source::Source;

use crate::schema::{bookings, visits};
use crate::{Connection, Result};

const ADD_NEWS: &str = "
    INSERT INTO bookings AS known VALUES ($1, $2, $3, $4)
    ON CONFLICT (key) DO UPDATE SET said = known.said || $3, latest_time = greatest(known.latest_time, $4)";

/// Kept under its message's id, so that a replay replaces it.
pub async fn add_booking_news(
    connection: &mut Connection,
    source: &Source,
    message: MessageId,
    appointment: &str,
    (facility, news): (&str, &BookingNews),
) -> Result<()> {
    diesel::sql_query(ADD_NEWS)
        .bind::<sql_types::Uuid, _>(Uuid::from_bytes(digest_of_parts([
            source.id.0.as_bytes(),
            appointment.as_bytes(),
        ])))
        .bind::<sql_types::Uuid, _>(source.organization.0)
        .bind::<Jsonb, _>(serde_json::json!({ message.to_string(): (facility, news) }))
        .bind::<Timestamptz, _>(news.starts_at.map_or(news.at, |start| start.max(news.at)))
        .execute(connection)
        .await?;
    Ok(())
}

pub async fn delete_bookings_before(connection: &mut Connection, time: Moment) -> Result<()> {
    diesel::delete(bookings::table.filter(bookings::latest_time.lt(time))).execute(connection).await?;
    Ok(())
}

/// Those that stand and have not begun, the soonest first.
pub async fn bookings(connection: &mut Connection, facility: &Facility, now: Moment) -> Result<Vec<Booking>> {
    let own = bookings::table
        .filter(bookings::organization_id.eq(facility.organization.0).and(bookings::latest_time.ge(now)));
    let mut standing = Vec::new();
    for said in own.select(bookings::said).load::<serde_json::Value>(connection).await? {
        let said: std::collections::BTreeMap<String, _> = serde_json::from_value(said)?;
        standing.extend(Booking::fold(said.into_values().collect()));
    }
    standing.retain(|booking| booking.facility == facility.code && booking.starts_at >= now);
    standing.sort_by_key(|booking| booking.starts_at);
    Ok(standing)
}

pub async fn plans(
    connection: &mut Connection,
    facility: &Facility,
    occupants: &[Occupant],
    now: Moment,
) -> Result<Plans> {
    let own = visits::organization_id.eq(facility.organization.0).and(visits::facility.eq(&facility.code));
    let expected = visits::table.filter(own.and(visits::expected_until.ge(now))).select(visits::body);
    let leaving =
        occupants.iter().filter(|one| one.standing.discharge_pending_since.is_some()).map(|one| one.visit);
    Ok(Plans {
        pre_admits: crate::postgres::statement::from_bodies(expected.load(connection).await?)?,
        leaving: crate::visits::find_all(connection, facility.organization, leaving.collect()).await?,
        bookings: bookings(connection, facility, now).await?,
    })
}
