//! The intermediary's part: a received bundle under a new header, with a Provenance that says how it came.

use std::collections::HashSet;

use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::codes::{hl7, us_core};
use crate::json::{Element, change_references, concept, references, stable_id, tidy, time, urn};
use crate::notification::{Envelope, entry};
use crate::received::Received;
use crate::resources::installation;

const US_CORE_AGENTS: &str = "http://hl7.org/fhir/us/core/CodeSystem/us-core-provenance-participant-type";

#[derive(Deserialize)]
struct Verbatim<'a> {
    #[serde(borrow)]
    entry: Vec<&'a RawValue>,
}

/// `bytes` are what `received` was read from. None for a bundle that is no ADT event.
pub fn forward(envelope: &Envelope<'_>, bytes: &[u8], received: &Received) -> Option<String> {
    let us = entry(installation(envelope.from).body);
    let us_named = json!({"reference": us["fullUrl"], "display": us["resource"]["name"]});
    let header = header(envelope, received, &us_named)?;
    let header_url = urn(header["id"].as_str()?);

    let is_omitted =
        |resource: &Value| resource["resourceType"].as_str().is_some_and(|kind| envelope.omits(kind));
    let mut kept = Vec::new();
    let mut is_abridged = false;
    for (position, original) in received.entries().iter().enumerate().skip(1) {
        if is_omitted(&original["resource"]) {
            is_abridged = true;
            continue;
        }
        let mut entry = original.clone();
        is_abridged |= cut_out(&mut entry, received, &is_omitted);
        change_references(&mut entry, &mut |reference| {
            if received.position_of(reference) == Some(0) {
                *reference = json!({"reference": header_url});
            }
        });
        let was_about_what_went = entry["resource"].is_a("Provenance")
            && entry["resource"]["target"] != original["resource"]["target"]
            && entry["resource"]["target"].is_null();
        kept.extend((!was_about_what_went).then_some((position, entry)));
    }
    let mut header = json!({"fullUrl": header_url, "resource": header});
    cut_out(&mut header, received, &is_omitted);
    let provenance = provenance(envelope, received, &header_url, &us_named, is_abridged);
    let orphans = orphans(received, &kept, [&header, &provenance]);
    kept.retain(|(position, _)| !orphans.contains(position));

    // What is unchanged goes on as it was written: 1.50 is not 1.5 in FHIR.
    let verbatim =
        serde_json::from_slice::<Verbatim<'_>>(bytes).map(|bundle| bundle.entry).unwrap_or_default();
    let as_written = |(position, entry): &(usize, Value)| {
        let unchanged = verbatim.get(*position).filter(|_| received.entries().get(*position) == Some(entry));
        // A line break in JSON is never inside a string, and an export has one bundle a line.
        unchanged.map_or_else(
            || entry.to_string(),
            |raw| raw.get().lines().map(str::trim_ascii).collect::<String>().replace('\r', ""),
        )
    };
    let ours = [header, provenance, us].map(|entry| entry.to_string());
    let entries = Vec::from_iter(ours.into_iter().chain(kept.iter().map(as_written))).join(",");
    let mut bundle = envelope.bundle();
    if let Some(labels) = received.bundle()["meta"].get("security") {
        bundle["meta"]["security"] = labels.clone();
    }
    Some(format!("{},\"entry\":[{entries}]}}", bundle.to_string().strip_suffix('}')?))
}

fn header(envelope: &Envelope<'_>, received: &Received, us: &Value) -> Option<Value> {
    let (old, subject) = (received.header(), received.subject()?);
    let mut header = envelope.header(subject.happening, subject.class());
    if received.event_code() == "notification-outpatient-visit" {
        header["eventCoding"] = old["eventCoding"].clone();
        header["meta"]["profile"].as_array_mut()?.remove(0);
    }
    header["meta"]["security"] = old["meta"]["security"].clone();
    for name in ["contained", "extension", "enterer", "author", "responsible", "reason", "focus"] {
        header[name] = absolute(&old[name], received);
    }
    header["sender"] = us.clone();
    Some(tidy(header))
}

/// A relative reference counts from the old header's URL, which the new one does not have.
fn absolute(element: &Value, received: &Received) -> Value {
    // Many references to one long URL must not make a small bundle huge.
    let (mut element, mut room) = (element.clone(), 64 * 1024);
    change_references(&mut element, &mut |reference| {
        let target = received.position_of(reference).and_then(|position| received.entries().get(position));
        if let Some(url) = target.and_then(|entry| entry["fullUrl"].as_str()).filter(|url| url.len() <= room)
        {
            room -= url.len();
            reference["reference"] = url.into();
        }
    });
    element
}

fn provenance(
    envelope: &Envelope<'_>,
    received: &Received,
    header: &str,
    us: &Value,
    is_abridged: bool,
) -> Value {
    let old = received.header();
    let provider = received.subject().map(|subject| &subject.encounter["serviceProvider"]);
    let parties = || [&old["sender"], &old["responsible"], &old["author"]].into_iter().chain(provider);
    let named = |reference: &Value| absolute(received.link(reference), received);
    let by_address = || json!({"display": old["source"]["endpoint"].text().unwrap_or("The sender".into())});
    let sender = parties().find(|party| received.resolve(party).is_some());
    let is_an_organization =
        |party: &&Value| received.resolve(party).is_some_and(|one| one.is_a("Organization"));
    let employer = || parties().find(is_an_organization).map_or_else(by_address, named);
    let participant = |code| concept(&hl7("provenance-participant-type"), code);
    let author = json!({
        "type": participant("author"),
        "who": sender.map_or_else(by_address, named),
        "onBehalfOf": sender.filter(|sender| !is_an_organization(sender)).map(|_| employer()),
    });
    let (activity, our_part) = match is_abridged {
        true => ("amend", participant("assembler")),
        false => ("transmit", concept(US_CORE_AGENTS, "transmitter")),
    };
    let id = stable_id(envelope.id, &["provenance"]);
    tidy(json!({"fullUrl": urn(id), "resource": {
        "resourceType": "Provenance", "id": id, "meta": {"profile": [us_core("provenance")]},
        "target": [{"reference": header}], "recorded": time(envelope.at),
        "activity": concept(&hl7("iso-21089-lifecycle"), activity),
        "agent": [author, {"type": our_part, "who": us}],
    }}))
}

/// Takes out the contained resources that are omitted, and each list item that names an omitted one, since the rest of
/// such an item means nothing alone. Returns whether anything went.
fn cut_out(entry: &mut Value, received: &Received, is_omitted: &impl Fn(&Value) -> bool) -> bool {
    let contained = entry["resource"]["contained"].items().iter().filter(|resource| is_omitted(resource));
    let local: HashSet<_> =
        contained.filter_map(|resource| Some(format!("#{}", resource["id"].as_str()?))).collect();
    let goes = |value: &Value| {
        is_omitted(value)
            || value["reference"].as_str().is_some_and(|reference| local.contains(reference))
            || (value["reference"].is_string() && received.resolve(value).is_some_and(is_omitted))
    };
    fn cut(value: &mut Value, goes: &impl Fn(&Value) -> bool) -> bool {
        let mut changed = false;
        let mut stays = |child: &mut Value, is_an_item: bool| {
            let holds_one = is_an_item && child.as_object().is_some_and(|fields| fields.values().any(goes));
            let is_gone = goes(child) || holds_one;
            let was_cut = !is_gone && cut(child, goes);
            changed |= is_gone || was_cut;
            !(is_gone || (was_cut && tidy(child.clone()).is_null()))
        };
        match value {
            Value::Array(items) => items.retain_mut(|item| stays(item, true)),
            Value::Object(fields) => fields.retain(|_, field| stays(field, false)),
            _ => {}
        }
        changed
    }
    cut(entry, &goes)
}

/// The entries that a chain of references tied to the old header, and none ties to the new: an omitted Coverage's payer.
fn orphans(received: &Received, kept: &[(usize, Value)], ours: [&Value; 2]) -> HashSet<usize> {
    let linked = |entries: &mut dyn Iterator<Item = (usize, &Value)>| {
        let mut neighbours = vec![Vec::new(); received.entries().len()];
        for (from, entry) in entries {
            for to in references(entry).into_iter().filter_map(|reference| received.position_named(reference))
            {
                neighbours.get_mut(from).into_iter().for_each(|list| list.push(to));
                neighbours.get_mut(to).into_iter().for_each(|list| list.push(from));
            }
        }
        let (mut reached, mut frontier) = (HashSet::from([0]), vec![0]);
        while let Some(next) = frontier.pop() {
            frontier
                .extend(neighbours.get(next).into_iter().flatten().filter(|other| reached.insert(**other)));
        }
        reached
    };
    let before = linked(&mut received.entries().iter().enumerate());
    // Those that name the new header count as part of it.
    let names_the_header =
        |entry: &&Value| references(entry).iter().any(|reference| ours[0]["fullUrl"] == *reference);
    let of_the_header = ours.into_iter().chain(kept.iter().map(|(_, entry)| entry).filter(names_the_header));
    let mut after =
        linked(&mut kept.iter().map(|(at, entry)| (*at, entry)).chain(of_the_header.map(|entry| (0, entry))));
    after.extend(kept.iter().filter(|(_, entry)| names_the_header(&entry)).map(|(position, _)| position));
    before.difference(&after).copied().collect()
}
