//! A stored message to its events, whichever form it came in.

use std::collections::HashMap;

use wardbell_domain::event::Event;
use wardbell_domain::json_adt::{self, JsonAdt};
use wardbell_domain::matching::links::Mrn;
use wardbell_domain::notice::Notice;
use wardbell_domain::organization::Organization;
use wardbell_domain::peer::Identity;
use wardbell_domain::source::Source;
use wardbell_domain::visit::short_code;
use wardbell_fhir::received::Received;
use wardbell_hl7::{Message, Zones, events, notices};
use wardbell_store::inbox::Waiting;
use wardbell_store::{Connection, Result, installation, visits};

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
    let (mut all, mut last_facilities) = (Vec::new(), HashMap::new());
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
            let mapped = source.settings.facility_codes.get(facility).unwrap_or(facility);
            *facility = short_code(if mapped.is_empty() { &source.name } else { mapped });
        }
        for event in events.iter_mut().flatten() {
            let (mrn, code) = (Mrn::of(owner.id, event), &mut event.facility.code);
            for code in event.facility.sent_by.iter_mut().chain([&mut *code]) {
                if let Some(mapped) = source.settings.facility_codes.get(code) {
                    code.clone_from(mapped);
                }
            }
            // JSON has no header to fall back on, and a discharge need not name its facility.
            if let Some(mrn) = mrn.filter(|_| message.kind == json_adt::KIND) {
                if code.is_empty() {
                    *code = match last_facilities.remove(&mrn.key) {
                        Some(in_this_batch) => in_this_batch,
                        None => visits::latest_facility(connection, &mrn).await?.unwrap_or_default(),
                    };
                }
                last_facilities.insert(mrn.key, code.clone());
            }
            if code.is_empty() {
                code.clone_from(&source.name);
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
