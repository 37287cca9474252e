//! ADT as an interface engine posts it in JSON.

use serde_json::{Map, Value};

use crate::clock::Moment;
use crate::event::Event;
use crate::event::news::News;
use crate::event::person::{BirthDate, Identifier, Name, Person};
use crate::event::visit::Place;
use crate::text::kept;

/// What the message log shows as its type. Those of HL7 are in upper case, so none can pass for it.
pub const KIND: &str = "json";

pub struct JsonAdt(Map<String, Value>);

impl JsonAdt {
    pub fn parse(bytes: &[u8]) -> Result<Self, &'static str> {
        serde_json::from_slice(bytes).map(Self).map_err(|_| "must be a JSON object")
    }

    /// Engines send an MRN or a room as a number too.
    fn news(&self, field: &str) -> News<String> {
        let text = match self.0.get(field) {
            None => return News::Silent,
            Some(Value::String(text)) => kept(text),
            Some(Value::Number(number)) => number.to_string(),
            Some(_) => String::new(),
        };
        if text.is_empty() { News::Erased } else { News::Is(text) }
    }

    fn text(&self, field: &str) -> Option<String> {
        self.news(field).value().cloned()
    }

    /// `A01`, also from `ADT^A01`.
    pub fn trigger(&self) -> Option<String> {
        let event = self.text("event")?.to_ascii_uppercase();
        Some(event.split(['^', '_', '-', ' ']).find(|part| *part != "ADT").unwrap_or(&event).to_owned())
    }

    pub fn mrns(&self) -> [Option<String>; 2] {
        [self.text("mrn"), self.text("prior_mrn")]
    }

    /// It has no time of its own, so it happened when it arrived. A trigger that we do not know has no event.
    pub fn event(&self, arrived_at: Moment) -> Result<Option<Event>, &'static str> {
        let Ok(trigger) = self.trigger().ok_or("event missing")?.parse() else { return Ok(None) };
        let [mrn, prior_mrn] = self
            .mrns()
            .map(|mrn| Vec::from_iter(mrn.map(|value| Identifier { value, authority: None, kind: None })));
        let name = Name {
            family: self.text("family_name").unwrap_or_default(),
            given: self.text("given_name").unwrap_or_default(),
            ..Name::default()
        };
        let birth_date = match self.news("dob") {
            News::Silent => News::Silent,
            dob => dob
                .value()
                .and_then(|text| BirthDate::from_digits(text.replace('-', "").get(..8)?))
                .map_or(News::Erased, News::Is),
        };
        let mut event = Event::new(trigger, arrived_at, &self.text("facility").unwrap_or_default());
        event.facility.is_the_visits = !event.facility.code.is_empty();
        event.person = Person {
            identifiers: mrn,
            names: Some(name).filter(|name| *name != Name::default()).map(|name| vec![name]).into(),
            birth_date,
            sex: self.news("sex"),
            language: self.news("language"),
            ..Person::default()
        };
        event.visit.place =
            self.text("room").map(|room| Place { room: Some(room), ..Place::default() }).into();
        if trigger.names_a_prior_identifier() {
            event.retired_identifiers = prior_mrn;
        }
        if event.person.is_somebody() { Ok(Some(event)) } else { Err("MRN missing, and no name either") }
    }
}
