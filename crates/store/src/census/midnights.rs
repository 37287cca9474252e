//! The census as it was known at each midnight. Later events do not change it.

use chrono::NaiveDate;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use wardbell_domain::census::{Census, Facility};
use wardbell_domain::clock::Moment;

use crate::postgres::paging::counted;
use crate::schema::{facilities, midnights};
use crate::{Connection, Page, PageRequest, Result};

/// Of several processes, the first to record a midnight has it.
pub async fn record(
    connection: &mut Connection,
    facility: &Facility,
    day: NaiveDate,
    midnight: Moment,
    census: &Census,
) -> Result<()> {
    let row = (
        midnights::organization_id.eq(facility.organization.0),
        midnights::facility.eq(&facility.code),
        midnights::day.eq(day),
        midnights::counts.eq(serde_json::to_value(census)?),
    );
    diesel::insert_into(midnights::table).values(row).on_conflict_do_nothing().execute(connection).await?;
    let behind = facilities::table
        .find((facility.organization.0, &facility.code))
        .filter(facilities::recorded_until.lt(midnight));
    diesel::update(behind).set(facilities::recorded_until.eq(midnight)).execute(connection).await?;
    Ok(())
}

/// Newest first.
pub async fn list(
    connection: &mut Connection,
    facility: &Facility,
    request: PageRequest<NaiveDate>,
) -> Result<(Page<(NaiveDate, Census), NaiveDate>, i64)> {
    let own = midnights::table.filter(
        midnights::organization_id.eq(facility.organization.0).and(midnights::facility.eq(&facility.code)),
    );
    let earlier =
        request.after.into_iter().fold(own.into_boxed(), |query, day| query.filter(midnights::day.lt(day)));
    let rows: Vec<(NaiveDate, serde_json::Value)> = earlier
        .order(midnights::day.desc())
        .limit(request.rows())
        .select((midnights::day, midnights::counts))
        .load(connection)
        .await?;
    let items = rows
        .into_iter()
        .map(|(day, counts)| Ok((day, serde_json::from_value(counts)?)))
        .collect::<Result<_>>()?;
    let total = counted(own.select(midnights::day)).get_result(connection).await?;
    Ok((request.page(items, |(day, _)| *day), total))
}
