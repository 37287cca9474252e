//! What a FHIR notification means, where that depends on what came before it.

use std::collections::BTreeSet;

use wardbell_domain::event::Event;
use wardbell_domain::event::visit::VisitKey;
use wardbell_domain::ids::{MessageId, OrganizationId};
use wardbell_store::intake::messages;
use wardbell_store::{Connection, Result, visits};

use super::reading::Read;

/// A bundle that tells of a transfer need not say what the patient was before.
/// `earlier` are the messages of this batch that came before it.
pub async fn settle_transfer(
    connection: &mut Connection,
    owner: OrganizationId,
    (message, event): (MessageId, &mut Event),
    earlier: &[Read],
) -> Result<()> {
    if !event.is_an_inpatients_transfer() {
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
    let trigger = event.kind_of_transfer(stored.chain(in_this_batch));
    if let Some(trigger) = trigger.filter(|trigger| *trigger != event.trigger) {
        event.trigger = trigger;
        messages::set_trigger(connection, message, &trigger.to_string()).await?;
    }
    Ok(())
}
