//! Properties: what we write reads back the same, and no bundle makes the reader or the forwarder panic.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};
use uuid::Uuid;
use wardbell_domain::chart::Chart;
use wardbell_domain::clock::Moment;
use wardbell_domain::delivery::peer::{FhirReply, Identity, Omitted, Recipient};
use wardbell_domain::event::Event;
use wardbell_domain::event::news::News;
use wardbell_domain::event::particulars::Insurance;
use wardbell_domain::event::person::{Identifier, Name};
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::event::visit::{Diagnosis, Place, VisitKey};
use wardbell_domain::ids::{MessageId, OrganizationId};
use wardbell_domain::visits::fold_keeping_events;

use crate::forwarding::forward;
use crate::json::{references, tidy};
use crate::notification::Envelope;
use crate::received::Received;
use crate::smart::{Access, Scopes};

fn installation(number: u128) -> Identity {
    Identity { id: Uuid::from_u128(number), base: "http://127.0.0.1:8080/fhir".into() }
}

fn now() -> Moment {
    "2026-03-02T14:05:09Z".parse().unwrap()
}

fn envelope<'a>(from: &'a Identity, recipient: &'a Recipient) -> Envelope<'a> {
    Envelope { id: from.id, at: now(), from, endpoint: "https://example.org/fhir", name: "", recipient }
}

fn event(trigger: Trigger, class: &str, word: &str) -> Event {
    let mut event = Event::new(trigger, now(), word);
    event.person.identifiers =
        vec![Identifier { value: word.into(), authority: Some(word.into()), kind: Some("MR".into()) }];
    event.person.names = News::Is(vec![Name { family: word.into(), given: word.into(), ..Name::default() }]);
    event.visit.number = Some(word.into());
    event.visit.place = News::Is(Place { unit: Some(word.into()), room: None, bed: Some("A".into()) });
    event.visit.details.class = News::Is(class.into());
    event.visit.details.admitting_diagnoses =
        News::Is(vec![Diagnosis { description: word.into(), ..Diagnosis::default() }]);
    event.particulars.insurance =
        News::Is(Insurance { member_id: Some(word.into()), ..Insurance::default() });
    event
}

fn written(event: &Event) -> String {
    let owner = OrganizationId(Uuid::nil());
    let folded =
        fold_keeping_events(VisitKey::of(owner, event), None, vec![(MessageId(Uuid::nil()), event.clone())])
            .remove(0);
    envelope(&installation(1), &Recipient::default())
        .originate(&Chart::of_visit(owner, folded, &Default::default())[0], event.trigger)
        .unwrap()
        .json
}

fn pointers(value: &Value, path: String, all: &mut Vec<String>) {
    value
        .as_array()
        .into_iter()
        .flatten()
        .enumerate()
        .for_each(|(at, item)| pointers(item, format!("{path}/{at}"), all));
    value
        .as_object()
        .into_iter()
        .flatten()
        .for_each(|(name, field)| pointers(field, format!("{path}/{name}"), all));
    all.push(path);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_bundle_of_ours_means_its_own_event(
        (trigger, class) in prop::sample::select(vec![(Trigger::Admit, "I"), (Trigger::Admit, "V"), (Trigger::Register, "E"), (Trigger::Transfer, "I"), (Trigger::Discharge, "S"), (Trigger::CancelAdmit, "I")]),
        word in "[A-Zé\"\\\\<&][a-z ,|]{0,8}[a-z]",
    ) {
        let sent = event(trigger, class, &word);
        let received = Received::parse(written(&sent).as_bytes()).unwrap();
        let read = received.event(chrono_tz::UTC, Moment::UNIX_EPOCH).unwrap();
        prop_assert_eq!((read.trigger, read.occurred_at, &read.facility.code), (trigger, now(), &word));
        prop_assert_eq!((read.visit.number, read.visit.place, read.visit.details.class), (sent.visit.number, sent.visit.place, sent.visit.details.class));
        prop_assert_eq!((read.person.names, received.mrn(), received.notes()), (sent.person.names, Some(word), vec![]));
        prop_assert!(received.has_been_through(&installation(1)) && !received.has_been_through(&installation(2)));
    }

    #[test]
    fn no_text_makes_an_empty_element_or_a_loose_reference(word in "[ \t\u{1}\u{FEFF}a]{0,3}") {
        let bundle: Value = written(&event(Trigger::Discharge, &word, &word)).parse().unwrap();
        prop_assert_eq!(&tidy(bundle.clone()), &bundle);
        let urls = Vec::from_iter(bundle["entry"].as_array().unwrap().iter().map(|entry| &entry["fullUrl"]));
        prop_assert!(references(&bundle).iter().all(|reference| urls.contains(&&json!(reference))));
    }

    #[test]
    fn a_damaged_bundle_is_refused_or_read_and_forwarded_as_json(changes in prop::collection::vec((any::<prop::sample::Index>(), any::<prop::sample::Index>()), 1..12)) {
        let mut bundle: Value = written(&event(Trigger::Transfer, "I", "x")).parse().unwrap();
        for (place, other) in changes {
            let mut all = Vec::new();
            pointers(&bundle, String::new(), &mut all);
            let odd = [Value::Null, json!(7), json!(""), json!([[]]), json!({"reference": "#"}), bundle.pointer(other.get(&all).as_str()).unwrap().clone()];
            *bundle.pointer_mut(place.get(&all).as_str()).unwrap() = other.get(&odd).clone();
        }
        let bytes = format!("{bundle:#}");
        if let Ok(received) = Received::parse(bytes.as_bytes()) {
            let (us, recipient) = (installation(2), Recipient { omit: vec![Omitted::Coverage], ..Recipient::default() });
            received.answer(FhirReply::Message, us.id, &us, now());
            let on = forward(&envelope(&us, &recipient), bytes.as_bytes(), &received);
            prop_assert_eq!(on.is_some(), received.event(chrono_tz::UTC, now()).is_some());
            prop_assert!(on.is_none_or(|on| !on.contains('\n') && on.parse::<Value>().is_ok()));
        }
    }
}

#[test]
fn scopes_are_read_in_both_versions() {
    let allows =
        |scope, access, kind| Scopes::granted(scope).is_some_and(|scopes| scopes.allow(access, kind));
    assert!(
        allows("system/Bundle.c", Access::Create, "Bundle")
            && allows("openid system/*.write", Access::Create, "Bundle")
    );
    assert!(
        allows("system/Patient.read", Access::Search, "Patient")
            && allows("system/*.*", Access::Read, "Coverage")
    );
    for scope in [
        "system/Patient.r",
        "system/Encounter.rs",
        "patient/*.read",
        "system/*.sr",
        "system/*.rs?_id=1",
        "system/*.write",
    ] {
        assert!(!allows(scope, Access::Search, "Patient"), "{scope}");
    }
}
