//! What a FHIR notification means, where that depends on what came before it.

use std::collections::BTreeSet;

use wardbell_domain::event::Event;
use wardbell_domain::ids::{MessageId, OrganizationId};
use wardbell_domain::trigger::Trigger::{self, *};
use wardbell_domain::visit::{PatientClass, VisitKey};
use wardbell_store::{Connection, Result, messages, visits};

use super::reading::Read;

/// A transfer is an A06 if it makes the patient an inpatient, and a bundle need not say what they were before.
/// `earlier` are the messages of this batch that came before it.
pub async fn settle_transfer(
    connection: &mut Connection,
    owner: OrganizationId,
    (message, event): (MessageId, &mut Event),
    earlier: &[Read],
) -> Result<()> {
    if !matches!(event.trigger, Transfer | ToInpatient) || event.class() != Some(PatientClass::Inpatient) {
        return Ok(());
    }
    let stream = VisitKey::of(owner, event);
    let (stored, _) = visits::with_events(connection, owner, BTreeSet::from([stream])).await?;
    let stored =
        stored.iter().flat_map(|(_, events)| events).filter(|(id, _)| *id != message).map(|(_, other)| other);
    let in_this_batch = earlier
        .iter()
        .flat_map(|read| read.events.iter().flatten())
        .filter(|other| VisitKey::of(owner, other) == stream);
    let tells_the_class_before = |other: &&Event| {
        other.trigger != Discharge && other.occurred_at <= event.occurred_at && other.class().is_some()
    };
    let before =
        stored.chain(in_this_batch).filter(tells_the_class_before).max_by_key(|other| other.order_in_visit());
    let trigger: Option<Trigger> =
        before.map(|before| if before.class() == event.class() { Transfer } else { ToInpatient });
    if let Some(trigger) = trigger.filter(|trigger| *trigger != event.trigger) {
        event.trigger = trigger;
        messages::set_trigger(connection, message, &trigger.to_string()).await?;
    }
    Ok(())
}
