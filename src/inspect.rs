//! `wardbell inspect`: what intake reads from each message, by the same code, with no server.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use chrono_tz::Tz;
use clap::Args;
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::care::Occasion;
use wardbell_domain::chart::Chart;
use wardbell_domain::clock::{self, Moment, wire_time};
use wardbell_domain::delivery::peer::{Identity, Recipient};
use wardbell_domain::event::visit::VisitKey;
use wardbell_domain::ids::{MessageId, OrganizationId};
use wardbell_domain::visits::fold_keeping_events;
use wardbell_domain::visits::merges::Merges;
use wardbell_fhir::notification::Envelope;
use wardbell_hl7::charset::Charset;
use wardbell_hl7::events::{self, person, visit};
use wardbell_hl7::{Message, Zones};

use crate::hl7_files::Hl7File;
use crate::output::print;
use crate::serve::{MessageLimit, USUAL_HTTP};

#[derive(Args)]
pub struct Arguments {
    /// Files of HL7 v2 messages or batches. `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// As a source's setting: the character set of messages that declare none
    #[arg(long, env = "WARDBELL_CHARSET", value_parser = Charset::checked_label)]
    charset: Option<String>,
    /// As a source's setting: the zone of times that carry no offset
    #[arg(long, env = "WARDBELL_TIME_ZONE", value_name = "ZONE", value_parser = clock::time_zone)]
    time_zone: Option<Tz>,
    /// Print the Da Vinci notification that each message would make by itself, as `bundle`
    #[arg(long)]
    fhir: bool,
    #[command(flatten)]
    limit: MessageLimit,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let (zones, mut failures) = (Zones { source: arguments.time_zone, ..Zones::UTC }, 0);
    for path in &arguments.files {
        let mut index = 0;
        let mut report = |read: Result<Value, String>| {
            failures += usize::from(read.is_err());
            let mut line = json!({"file": path.to_string_lossy(), "index": index});
            if let (Some(line), Value::Object(fields)) =
                (line.as_object_mut(), read.unwrap_or_else(|cause| json!({"error": cause})))
            {
                line.extend(fields);
            }
            index += 1;
            print(line)
        };
        let mut file = Hl7File::open(path, arguments.limit.max_message_size);
        loop {
            match file.as_mut().map_err(|error| format!("{error:#}")).and_then(|file| {
                file.next(arguments.charset.as_deref()).map_err(|error| format!("{error:#}"))
            }) {
                Ok(Some(read)) => report(
                    read.map(|(message, _)| {
                        if arguments.fhir {
                            json!({"bundle": bundle(&message, zones)})
                        } else {
                            fields(&message, zones)
                        }
                    })
                    .map_err(|refused| refused.cause.to_string()),
                )?,
                Ok(None) => break,
                Err(cause) => break report(Err(cause))?,
            }
        }
    }
    ensure!(failures == 0, "{failures} could not be read; their lines have an `error`");
    Ok(())
}

fn fields(message: &Message, zones: Zones) -> Value {
    let (pid, pv1) = (message.segment("PID"), message.segment("PV1"));
    let (person, place) = (person::read(pid), visit::place(pv1.field(3)).unwrap_or_default());
    let present = |text: &String| Some(text.clone()).filter(|text| !text.is_empty());
    // No arrival is known here, so a message with no time of its own shows none.
    let event =
        events::read(message, zones, Moment::MIN_UTC).ok().and_then(|events| events.into_iter().next());
    json!({
        "trigger": message.trigger(),
        "control_id": message.control_id(),
        "version": message.version(),
        "sending_facility": message.sending_facility(),
        "family": person.name().and_then(|name| present(&name.family)),
        "given": person.name().and_then(|name| present(&name.given)),
        "birth_date": person.birth_date,
        "sex": person.sex,
        "patient_class": pv1.field(2).text(),
        "identifiers": person::identifiers_in(pid.field(3)),
        "visit_number": pv1.field(19).text(),
        "point_of_care": place.unit,
        "room": place.room,
        "bed": place.bed,
        "event_time": event.map(|event| event.occurred_at).filter(|time| *time != Moment::MIN_UTC).map(wire_time),
    })
}

/// As a destination with `bed_moves` and `corrections` would get it. None for a message that makes no notification.
fn bundle(message: &Message, zones: Zones) -> Option<Value> {
    let (now, owner, id) = (chrono::Utc::now(), OrganizationId(Uuid::nil()), MessageId::generate());
    let event = events::read(message, zones, now).ok()?.into_iter().next()?;
    let trigger = Occasion::usual_for(event.trigger).map(|_| event.trigger)?;
    let folded = fold_keeping_events(VisitKey::of(owner, &event), None, vec![(id, event)]).pop()?;
    let from = &Identity { id: owner.0, base: format!("http://{USUAL_HTTP}/fhir") };
    let envelope = Envelope {
        id: id.0,
        at: now,
        from,
        endpoint: "https://example.org/fhir",
        name: "",
        recipient: &Recipient::default(),
    };
    serde_json::from_str(
        &envelope.originate(&Chart::of_visit(owner, folded, &Merges::default()).pop()?, trigger)?.json,
    )
    .ok()
}
