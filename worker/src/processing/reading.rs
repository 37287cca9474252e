//! A stored message to its events, whichever form it came in.

use wardbell_domain::delivery::peer::Identity;
use wardbell_domain::event::Event;
use wardbell_domain::event::json_adt::{self, JsonAdt};
use wardbell_domain::event::notice::Notice;
use wardbell_domain::event::visit::short_code;
use wardbell_domain::organization::Organization;
use wardbell_domain::source::Source;
use wardbell_fhir::received::Received;
use wardbell_hl7::{Message, Zones, events, notices};
use wardbell_store::intake::inbox::Waiting;
use wardbell_store::{Connection, Result, installation};

use super::last_facilities::LastFacilities;
use super::notifications::settle_transfer;

pub struct Read {
    pub message: Waiting,
    /// Or why it is rejected.
    pub events: Result<Vec<Event>, String>,
    pub notice: Option<Notice>,
    /// A FHIR notification of any event, unless it is one of ours that has come back.
    pub is_a_notification: bool,
}

/// `messages` are in order of arrival.
pub async fn read(
    connection: &mut Connection,
    messages: Vec<Waiting>,
    source: &Source,
    owner: &Organization,
) -> Result<Vec<Read>> {
    let (mut all, mut last_facilities) = (Vec::new(), LastFacilities::default());
    let zones = Zones { source: source.settings.time_zone, organization: owner.time_zone };
    let us = match messages.iter().any(|message| message.kind == wardbell_fhir::KIND) {
        true => Some(installation::identity(connection).await?),
        false => None,
    };
    for message in messages {
        let Read { message, mut events, mut notice, is_a_notification } = match &us {
            Some(us) if message.kind == wardbell_fhir::KIND && !message.is_damaged => {
                notification(message, zones, us)
            }
            _ => {
                let (events, notice) = meaning(&message, zones)
                    .map_or_else(|reason| (Err(reason), None), |(events, notice)| (Ok(events), notice));
                Read { message, events, notice, is_a_notification: false }
            }
        };
        if let Some(Notice { facility, .. }) = &mut notice {
            source.settings.map_facility(facility);
            *facility = short_code(if facility.is_empty() { &source.name } else { facility });
        }
        for event in events.iter_mut().flatten() {
            for code in event.facility.sent_by.iter_mut().chain([&mut event.facility.code]) {
                source.settings.map_facility(code);
            }
            if message.kind == json_adt::KIND {
                last_facilities.fill_in(connection, owner.id, message.id, event).await?;
            }
            if event.facility.code.is_empty() {
                event.facility.code.clone_from(&source.name);
            }
            source.settings.map_class(event);
            if is_a_notification {
                settle_transfer(connection, owner.id, (message.id, event), &all).await?;
            }
        }
        all.push(Read { message, events, notice, is_a_notification });
    }
    Ok(all)
}

fn notification(message: Waiting, zones: Zones, us: &Identity) -> Read {
    let received =
        Received::parse(&message.body).map(|received| Some(received).filter(|one| !one.has_been_through(us)));
    let event =
        |received: Received| received.event(zones.source.unwrap_or(zones.organization), message.received_at);
    Read {
        is_a_notification: matches!(received, Ok(Some(_))),
        events: received
            .map(|received| Vec::from_iter(received.and_then(event)))
            .map_err(|problem| problem.issue.to_string()),
        notice: None,
        message,
    }
}

fn meaning(message: &Waiting, zones: Zones) -> Result<(Vec<Event>, Option<Notice>), String> {
    if message.is_damaged {
        return Err("the stored message is not as it was sealed".into());
    }
    // A snapshot is applied by its run, once.
    if message.kind == wardbell_domain::link::KIND {
        return Ok(Default::default());
    }
    if message.kind == json_adt::KIND {
        return Ok((Vec::from_iter(JsonAdt::parse(&message.body)?.event(message.received_at)?), None));
    }
    let parsed = Message::from_storage(&message.body, &message.charset).map_err(|error| error.to_string())?;
    let events = events::read(&parsed, zones, message.received_at).map_err(|error| error.to_string())?;
    Ok((events, notices::read(&parsed, zones, message.received_at).map_err(|error| error.to_string())?))
}
