//! Every parser of ours that outside input reaches. `.ci/fuzz` drives [`read`] too.

use std::io::Cursor;
use std::ops::ControlFlow;

use wardbell_domain::clock::Moment;
use wardbell_domain::event::Event;
use wardbell_domain::event::json_adt::JsonAdt;
use wardbell_domain::event::visit::VisitKey;
use wardbell_domain::ids::{MessageId, OrganizationId, SourceId};
use wardbell_domain::link::schedule::Schedule;
use wardbell_domain::link::snapshot::Snapshot;
use wardbell_domain::matching::{Identity, KeySpace};
use wardbell_domain::organization::{Mode, Organization};
use wardbell_domain::roster::ReadingOptions;
use wardbell_domain::visits::fold_keeping_events;
use wardbell_fhir::batches::Batch;
use wardbell_fhir::census::{Manifest, listed_patients, read_patient};
use wardbell_fhir::received::{Received, parse_json};
use wardbell_hl7::charset::Hints;
use wardbell_hl7::splitting::Splitter;
use wardbell_hl7::{Zones, ack, events, fingerprint, mllp, notices, writing};
use wardbell_roster::{Purpose, Roster, lists};

const MOST_BYTES: usize = 1 << 20;

/// The first byte chooses the parser. Returns how many things it read.
pub fn read(input: &[u8]) -> usize {
    let now = Moment::from_timestamp_secs(1_800_000_000).unwrap_or_default();
    match input {
        [b'H', bytes @ ..] => go_on_with(hl7(bytes, now)),
        [b'F', bytes @ ..] => go_on_with(fhir(bytes, now)),
        [b'J', bytes @ ..] => go_on_with(json(bytes, now)),
        [b'R', bytes @ ..] => roster(bytes, now),
        [b'C', bytes @ ..] => {
            let schedule = Schedule::parse(&String::from_utf8_lossy(bytes));
            let next =
                schedule.ok().and_then(|schedule| schedule.next_after(now, "America/Chicago".parse().ok()?));
            assert!(next.is_none_or(|next| next > now));
            next.iter().len()
        }
        _ => 0,
    }
}

fn hl7(bytes: &[u8], now: Moment) -> Vec<Event> {
    mllp::Deframer::default().push(bytes);
    let (mut splitter, mut read) = (Splitter::new(MOST_BYTES), Vec::new());
    for part in splitter.push(bytes).into_iter().chain(splitter.finish()) {
        let Ok((message, _)) = part.read(Hints::default(), MOST_BYTES) else { continue };
        let _ = (fingerprint(SourceId::generate(), &message), notices::read(&message, Zones::UTC, now));
        ack::batch(splitter.wrapping(), &ack::answers(&message, None, true, now), now);
        read.extend(events::read(&message, Zones::UTC, now).unwrap_or_default());
    }
    read
}

fn fhir(bytes: &[u8], now: Moment) -> Vec<Event> {
    let _ = (Batch::parse(bytes), listed_patients(bytes), read_patient(bytes, "a"), Manifest::read(bytes));
    let event = |received: Received| (received.content_digest(), received.event(Default::default(), now)).1;
    Vec::from_iter(Received::parse(bytes).ok().and_then(event))
}

fn json(bytes: &[u8], now: Moment) -> Vec<Event> {
    let _ = parse_json(bytes).map(|body| Snapshot::read(&body));
    Vec::from_iter(JsonAdt::parse(bytes).ok().and_then(|adt| adt.event(now).ok()?))
}

fn roster(bytes: &[u8], now: Moment) -> usize {
    let (options, most) = (ReadingOptions::default(), MOST_BYTES as u64);
    let _ = (lists::places(bytes, &options, most), lists::census_report(bytes, &options, most));
    let roster = Roster::open(Cursor::new(bytes), &options, Purpose::Import, most, now);
    let mut rows = 0;
    let _ = roster.map(|mut roster| {
        roster.rows(|_| {
            rows += 1;
            ControlFlow::Continue(())
        })
    });
    rows
}

/// As a worker would, since a panic there would hold up a whole feed.
fn go_on_with(events: Vec<Event>) -> usize {
    let space = KeySpace::of(&Organization::new(String::new(), Mode::Sandbox));
    for event in &events {
        let _ = (Identity::of(&event.person).keys_to_try(space), writing::message(event));
    }
    let stream = events.first().map(|first| VisitKey::of(OrganizationId::generate(), first));
    let events = Vec::from_iter(events.into_iter().map(|event| (MessageId::generate(), event)));
    stream.map_or(0, |stream| fold_keeping_events(stream, None, events).len())
}

#[test]
fn no_parser_panics_on_a_damaged_example() {
    use rand::{RngExt, SeedableRng};
    let mut dice = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
    for example in [
        concat!("H", include_str!("../examples/stay.hl7")),
        concat!("F", include_str!("../examples/admit.json")),
        concat!("R", include_str!("../examples/roster.csv")),
        r#"J{"event": "A01", "mrn": "1", "family_name": "Holt", "given_name": "Ada", "dob": "1950-01-01"}"#,
        "C0 0/15 6-18 ? JAN-MAR 6L",
    ] {
        assert!(read(example.as_bytes()) > 0, "{example}");
        for _ in 0..200 {
            let mut damaged = example.as_bytes().to_vec();
            for _ in 0..dice.random_range(1..5) {
                let (at, from) = (dice.random_range(1..damaged.len()), dice.random_range(1..damaged.len()));
                damaged[at] = if dice.random() { damaged[from] } else { dice.random() };
            }
            read(&damaged);
        }
    }
}
