//! A stored message to its events, whichever form it came in.

use std::collections::HashMap;

use wardbell_domain::event::Event;
use wardbell_domain::json_adt::{self, JsonAdt};
use wardbell_domain::matching::links::Mrn;
use wardbell_domain::notice::Notice;
use wardbell_domain::organization::Organization;
use wardbell_domain::source::Source;
use wardbell_domain::visit::short_code;
use wardbell_hl7::{Message, Zones, events, notices};
use wardbell_store::inbox::Waiting;
use wardbell_store::{Connection, Result, visits};

pub struct Read {
    pub message: Waiting,
    /// Or why it is rejected.
    pub events: Result<Vec<Event>, String>,
    pub notice: Option<Notice>,
}

/// `messages` are in order of arrival.
pub async fn read(
    connection: &mut Connection,
    messages: Vec<Waiting>,
    source: &Source,
    owner: &Organization,
) -> Result<Vec<Read>> {
    let (mut all, mut last_facilities) = (Vec::new(), HashMap::new());
    for message in messages {
        let (mut events, mut notice) = match meaning(
            &message,
            Zones { source: source.settings.time_zone, organization: owner.time_zone },
        ) {
            Ok((events, notice)) => (Ok(events), notice),
            Err(reason) => (Err(reason), None),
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
        }
        all.push(Read { message, events, notice });
    }
    Ok(all)
}

fn meaning(message: &Waiting, zones: Zones) -> Result<(Vec<Event>, Option<Notice>), String> {
    if message.kind == json_adt::KIND {
        return Ok((Vec::from_iter(JsonAdt::parse(&message.body)?.event(message.received_at)?), None));
    }
    let parsed = Message::from_storage(&message.body, &message.charset).map_err(|error| error.to_string())?;
    let events = events::read(&parsed, zones, message.received_at).map_err(|error| error.to_string())?;
    Ok((events, notices::read(&parsed, zones, message.received_at).map_err(|error| error.to_string())?))
}
