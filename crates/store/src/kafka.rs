//! Records on their way to an organization's Kafka cluster, and the topics that are to be read from one.

use std::collections::HashSet;

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::kafka::{Record, outlet};
use wardbell_domain::ids::MessageId;
use wardbell_domain::organization::Organization;
use wardbell_domain::source::Source;
use wardbell_domain::visits::Folded;

use crate::delivery::{deliveries, destinations, outbox};
use crate::intake::sources::SourceRow;
use crate::organizations::OrganizationRow;
use crate::schema::{organizations, sources};
use crate::{Connection, Result};

/// Saves the organization's Kafka settings. With new ones, what had been given up is tried again, and with none, what was
/// still owed is dropped.
pub async fn configure(connection: &mut Connection, owner: &Organization, now: Moment) -> Result<()> {
    crate::organizations::update(connection, owner).await?;
    let outlet = outlet(owner.id, now);
    match (&owner.kafka, destinations::hold(connection, &outlet).await?) {
        (None, _) => destinations::delete(connection, &outlet).await,
        (Some(_), None) => destinations::create(connection, &outlet).await,
        (Some(_), Some(_)) => {
            destinations::update(connection, &outlet).await?;
            deliveries::recover(connection, &outlet, Moment::UNIX_EPOCH..=now).await.map(drop)
        }
    }
}

/// Returns how many there were. One that was queued before is not queued again.
pub async fn enqueue(
    connection: &mut Connection,
    owner: &Organization,
    records: &[Record],
    now: Moment,
) -> Result<usize> {
    let outlet = outlet(owner.id, now);
    let deliveries =
        records.iter().map(|record| record.queued(&outlet, now)).collect::<Result<Vec<_>, _>>()?;
    outbox::enqueue(connection, &deliveries).await
}

/// Tells of the admissions and discharges that these messages have just brought to the visits.
pub async fn tell_of(
    connection: &mut Connection,
    owner: &Organization,
    mut folded: Vec<Folded>,
    new: impl IntoIterator<Item = MessageId>,
    tracking_id: Option<&str>,
    now: Moment,
) -> Result<usize> {
    let Some(kafka) = &owner.kafka else { return Ok(0) };
    let new: HashSet<_> = new.into_iter().collect();
    folded.iter_mut().for_each(|(_, events)| events.retain(|(message, _)| new.contains(message)));
    folded.sort_by_key(|(visit, _)| (visit.first_event_at, visit.stream));
    let records =
        Vec::from_iter(folded.iter().flat_map(|one| kafka.patient_events(owner.id, one, tracking_id)));
    enqueue(connection, owner, &records, now).await
}

/// The enabled organizations that have a cluster, and their enabled sources that have a topic.
pub async fn readers(connection: &mut Connection) -> Result<(Vec<Organization>, Vec<Source>)> {
    let owners = organizations::table
        .filter(organizations::kafka.is_not_null().and(organizations::disabled.eq(false)));
    let found: Vec<OrganizationRow> = owners.select(OrganizationRow::as_select()).load(connection).await?;
    let found: Vec<Organization> = found.into_iter().map(Organization::try_from).collect::<Result<_>>()?;
    if found.is_empty() {
        return Ok(Default::default());
    }
    let theirs = sources::table
        .filter(sources::organization_id.eq_any(Vec::from_iter(found.iter().map(|owner| owner.id.0))));
    let reading = theirs.filter(
        sources::disabled.eq(false).and(sources::settings.retrieve_as_text("kafka_topic").is_not_null()),
    );
    let rows: Vec<SourceRow> = reading.select(SourceRow::as_select()).load(connection).await?;
    Ok((found, rows.into_iter().map(Source::try_from).collect::<Result<_>>()?))
}
