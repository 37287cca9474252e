//! Who is told of an alert, an alarm or a disabling. Each function returns how many deliveries it queued.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::access::Role;
use wardbell_domain::alarm::{Alarm, Reading};
use wardbell_domain::care::Alert;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::delivery::destination::{Destination, DestinationKind, NotificationType};
use wardbell_domain::delivery::letter::{self, Letter};
use wardbell_domain::delivery::{DeliveryStatus, NewDelivery, fan_out};
use wardbell_domain::ids::OrganizationId;
use wardbell_domain::patient::Patient;

use crate::access::users;
use crate::delivery::{destinations, outbox};
use crate::schema::deliveries;
use crate::{Connection, Result};

/// To each registered destination of the subscriber whose filters admit it.
pub async fn alerts(connection: &mut Connection, alerts: &[(Alert, &Patient)]) -> Result<usize> {
    if alerts.is_empty() {
        return Ok(0);
    }
    let subscribers = Vec::from_iter(alerts.iter().map(|(_, patient)| patient.organization));
    let destinations = destinations::of_subscribers(connection, &subscribers).await?;
    let mut deliveries = Vec::new();
    for (alert, patient) in alerts {
        let own = destinations.get(&patient.organization).into_iter().flatten();
        let wanting = own.filter(|destination| destination.options.filters.admit(alert, patient));
        deliveries.extend(fan_out(
            alert,
            patient,
            wanting.filter_map(|destination| Some((destination, destination.form()?))),
        )?);
    }
    outbox::enqueue(connection, &deliveries).await
}

/// To the destinations that ask for alarms. If mail can be sent, administrators hear of a silence or a held census too.
pub async fn alarm(
    connection: &mut Connection,
    alarm: &Alarm,
    reading: &Reading,
    can_mail: bool,
    now: Moment,
) -> Result<usize> {
    let mut asking = destinations::of_subscribers(connection, &[alarm.organization])
        .await?
        .remove(&alarm.organization)
        .unwrap_or_default();
    asking.retain(|one| alarm.is_for(one));
    // A trigger that PagerDuty got only after the resolve would open an incident that nothing closes.
    let pagers = Vec::from_iter(
        asking.iter().filter(|one| one.kind == DestinationKind::PagerDuty).map(|one| one.id.0),
    );
    let unsent = deliveries::status.eq_any([DeliveryStatus::Pending.code(), DeliveryStatus::Failed.code()]);
    let overtaken =
        deliveries::destination_id.eq_any(pagers).and(unsent).and(deliveries::subject_id.eq(alarm.id.0));
    diesel::delete(deliveries::table.filter(overtaken)).execute(connection).await?;

    if can_mail && alarm.is_for_administrators() {
        let mut others = administrators(connection, alarm.organization, now).await?;
        others.retain(|other| {
            asking.iter().all(|one| one.disabled.is_some() || !one.url.eq_ignore_ascii_case(&other.url))
        });
        asking.extend(others);
    }
    let (event, letter) =
        (alarm.cloud_event(reading)?, Letter::of_alarm(alarm, &reading.summary).queued(now)?);
    let delivery = |one: &Destination| {
        NewDelivery::to(
            one,
            alarm.id.0,
            if one.kind == DestinationKind::Email { &letter } else { &event }.clone(),
            now,
        )
    };
    outbox::enqueue(connection, &Vec::from_iter(asking.iter().map(delivery))).await
}

/// By mail, to the administrators.
pub async fn disabling(connection: &mut Connection, disabled: &Destination, now: Moment) -> Result<usize> {
    let (letter, subject): (_, Uuid) = (Letter::of_disabling(disabled).queued(now)?, disabled.id.0);
    let mailboxes = administrators(connection, disabled.organization, now).await?;
    outbox::enqueue(
        connection,
        &Vec::from_iter(mailboxes.iter().map(|one| NewDelivery::to(one, subject, letter.clone(), now))),
    )
    .await
}

/// Their mailboxes are destinations that are not listed, so that their mail has the queue's retries.
async fn administrators(
    connection: &mut Connection,
    owner: OrganizationId,
    now: Moment,
) -> Result<Vec<Destination>> {
    let mut mailboxes = Vec::new();
    for user in users::of_organization(connection, owner).await? {
        if let (Role::Admin, false, Ok(address)) = (user.role, user.disabled, letter::address(&user.email)) {
            let new = Destination {
                kind: DestinationKind::Email,
                ..Destination::new(owner, NotificationType::Query, address, now)
            };
            mailboxes.push(destinations::unlisted(connection, new).await?);
        }
    }
    Ok(mailboxes)
}
