//! The people and events that this crate's tests tell stories with.

use proptest::test_runner::{Config, RngSeed};

use crate::clock::Moment;
use crate::event::Event;
use crate::event::news::News;
use crate::event::person::Sex;
use crate::event::visit::VisitReport;
use crate::ids::{OrganizationId, PatientId};
use crate::patient::{Demographics, Patient};

pub fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn hour(hours: i64) -> Moment {
    "2026-03-02T00:00:00Z".parse::<Moment>().unwrap() + chrono::TimeDelta::hours(hours)
}

pub fn demographics() -> Demographics {
    Demographics {
        given_name: "Marisol".into(),
        family_name: "Tervane".into(),
        date_of_birth: "1961-04-23".parse().unwrap(),
        gender: Some(Sex::Female),
        ..Demographics::default()
    }
}

pub fn patient() -> Patient {
    Patient {
        id: PatientId::generate(),
        organization: OrganizationId::generate(),
        external_id: "m-1".into(),
        demographics: demographics(),
        cohort: None,
        subscription: None,
    }
}

pub fn event(trigger: &str, at: i64) -> Event {
    Event {
        person: demographics().person(),
        visit: VisitReport { number: Some("V1".into()), ..VisitReport::default() },
        ..Event::new(trigger.parse().unwrap(), hour(at), "GENERAL")
    }
}

pub fn with_class(mut event: Event, class: &str) -> Event {
    event.visit.details.class = News::Is(class.into());
    event
}

pub fn unnumbered(mut event: Event) -> Event {
    event.visit.number = None;
    event
}
