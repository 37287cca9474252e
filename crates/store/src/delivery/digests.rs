//! Daily digests. Each is queued in the transaction that moves its bookmark on, so there is one a day however many
//! workers look.

use chrono::NaiveDate;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::NewDelivery;
use wardbell_domain::delivery::destination::Destination;
use wardbell_domain::delivery::letter::Digest;
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::organization::Organization;

use crate::alerts::Selection;
use crate::delivery::destinations::DestinationRow;
use crate::delivery::outbox;
use crate::schema::{alerts, destinations, digests};
use crate::{Connection, PageRequest, Result, organizations};

/// Call it when a destination is made or changed. A new digest tells of the alerts from now on.
pub async fn keep(
    connection: &mut Connection,
    owner: &Organization,
    destination: &Destination,
    now: Moment,
) -> Result<()> {
    let Some(hour) = destination.options.digest_hour.filter(|_| destination.options.alerts) else {
        diesel::delete(digests::table.find(destination.id.0)).execute(connection).await?;
        return Ok(());
    };
    let row = (
        digests::destination_id.eq(destination.id.0),
        digests::last_alert_id.eq(last_alert(connection, owner.id).await?),
        digests::last_day.eq(Digest::day(hour, owner.time_zone, now)),
    );
    diesel::insert_into(digests::table).values(row).on_conflict_do_nothing().execute(connection).await?;
    Ok(())
}

async fn last_alert(connection: &mut Connection, owner: OrganizationId) -> Result<i64> {
    let own = alerts::table.filter(alerts::organization_id.eq(owner.0));
    Ok(own.select(diesel::dsl::max(alerts::id)).get_result::<Option<i64>>(connection).await?.unwrap_or(0))
}

/// Each with the day that it is due for.
pub async fn due(connection: &mut Connection, now: Moment) -> Result<Vec<(Destination, NaiveDate)>> {
    let rows: Vec<(DestinationRow, NaiveDate, Uuid)> = digests::table
        .inner_join(destinations::table.on(destinations::id.eq(digests::destination_id)))
        .select((DestinationRow::as_select(), digests::last_day, destinations::organization_id))
        .load(connection)
        .await?;
    let zones = organizations::time_zones(connection, rows.iter().map(|row| row.2.into()).collect()).await?;
    let mut due = Vec::new();
    for (row, last_day, _) in rows {
        let destination = Destination::try_from(row)?;
        let day = destination
            .options
            .digest_hour
            .zip(zones.get(&destination.organization))
            .map(|(hour, zone)| Digest::day(hour, *zone, now));
        due.extend(day.filter(|day| *day > last_day).map(|day| (destination, day)));
    }
    Ok(due)
}

/// Call it in a transaction. False if nothing was queued: another worker has the day, or there is nothing to tell.
pub async fn queue(
    connection: &mut Connection,
    destination: &Destination,
    day: NaiveDate,
    now: Moment,
) -> Result<bool> {
    let bookmark = digests::table.find(destination.id.0).filter(digests::last_day.lt(day));
    let claimed = bookmark.select(digests::last_alert_id).for_update().skip_locked();
    let Some(mut last) = claimed.first::<i64>(connection).await.optional()? else { return Ok(false) };
    let mut digest = Digest::default();
    loop {
        let request = PageRequest { after: Some(last), limit: 1000 };
        let page =
            crate::alerts::list(connection, destination.organization, &Selection::default(), request, now)
                .await?;
        for told in &page.items {
            last = told.alert.id.0;
            if destination.options.filters.admit(&told.alert, &told.patient) {
                digest.count(&told.alert);
            }
        }
        if page.next.is_none() {
            break;
        }
    }
    diesel::update(bookmark)
        .set((digests::last_alert_id.eq(last), digests::last_day.eq(day)))
        .execute(connection)
        .await?;
    let Some(letter) = digest.letter() else { return Ok(false) };
    outbox::enqueue(connection, &[NewDelivery::to(destination, destination.id.0, letter.queued(now)?, now)])
        .await?;
    Ok(true)
}
