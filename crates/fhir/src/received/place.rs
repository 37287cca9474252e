//! Where an Encounter's patient is.

use chrono_tz::Tz;
use serde_json::Value;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::visit::Place;

use super::Received;
use crate::codes::PLACE_PARTS;
use crate::json::Element;

/// From a bed up to its site, and no further round a cycle.
const MOST_LEVELS: usize = 6;

impl Received {
    /// The newest place, and since when. A unit, a room and a bed may be listed side by side, or be parts of each other.
    pub(super) fn present_place(&self, encounter: &Value, zone: Tz) -> (Option<Place>, Option<Moment>) {
        let listed = encounter["location"]
            .items()
            .iter()
            .filter(|item| item["status"] != "planned" && item["status"] != "reserved");
        let rank = |item: &&Value| (item["status"] != "completed", item["period"]["start"].moment(zone));
        let Some(newest) = listed.clone().max_by_key(rank) else { return (None, None) };
        let mut parts = <[Option<String>; 3]>::default();
        for item in listed.filter(|item| rank(item) == rank(&newest)).rev().take(MOST_LEVELS) {
            let first = self.resolve_from(encounter, &item["location"]);
            for place in
                std::iter::successors(first, |place| self.resolve(&place["partOf"])).take(MOST_LEVELS)
            {
                for (part, kind) in parts.iter_mut().zip(PLACE_PARTS) {
                    *part = part.take().or_else(|| part_of(place, kind));
                }
            }
        }
        let [unit, room, bed] = parts;
        let place = Some(Place { unit, room, bed }).filter(|place| *place != Place::default());
        (place.or_else(|| self.named_place(encounter, &newest["location"])), rank(&newest).1)
    }

    /// A place of no stated kind is taken for a unit, unless it is the facility itself.
    fn named_place(&self, encounter: &Value, reference: &Value) -> Option<Place> {
        let (name, place) = (
            self.name_of(encounter, reference)?,
            self.resolve_from(encounter, reference).unwrap_or(&Value::Null),
        );
        let owners = [&place["managingOrganization"], &encounter["serviceProvider"]];
        let is_the_facility = place["physicalType"].has_code(&["si", "bu"])
            || owners.into_iter().any(|owner| self.name_of(encounter, owner).as_ref() == Some(&name));
        (!is_the_facility).then(|| Place { unit: Some(name), ..Place::default() })
    }
}

fn part_of(place: &Value, kind: &str) -> Option<String> {
    let identifier = place["identifier"].items().iter().find(|id| id["type"].has_code(&[kind]));
    identifier
        .and_then(|id| id["value"].text())
        .or_else(|| place["name"].text().filter(|_| place["physicalType"].has_code(&[kind])))
}
