//! Adding an alert to those that a patient already has: whether it is news, and what it means.

use std::collections::BTreeSet;

use chrono_tz::Tz;

use super::{Alert, Assessment, Echo, Occasion, Stay, Timeline};
use crate::event::Event;
use crate::event::person::digits_of;
use crate::event::trigger::Trigger::{self, *};
use crate::ids::AlertId;
use crate::transitions::Announcement;

/// How far back a new alert is held against the old, so that its cost has a bound. Together they cover a year of the
/// sickest patient's stays.
pub const MEANINGFUL_ALERTS_RECALLED: u16 = 120;
pub const RECENT_ALERTS_RECALLED: u16 = 40;

pub struct History {
    /// In the order that they were made.
    alerts: Vec<Alert>,
    zone: Tz,
    /// The stays that end before this alert may have lost what came before them, and are left as they were judged.
    sure_from: Option<AlertId>,
}

pub enum Added<'a> {
    New(&'a Alert),
    /// Another source has reported it, in this alert.
    Echo(AlertId, Echo),
}

impl History {
    pub fn new(mut alerts: Vec<Alert>, zone: Tz) -> Self {
        alerts.sort_by_key(|alert| alert.id);
        let meaningful =
            Vec::from_iter(alerts.iter().filter(|alert| !alert.assessment.is_routine).map(|alert| alert.id));
        let is_cut_short = meaningful.len() >= usize::from(MEANINGFUL_ALERTS_RECALLED);
        Self {
            sure_from: meaningful.get(meaningful.len() / 2).copied().filter(|_| is_cut_short),
            alerts,
            zone,
        }
    }

    pub fn alerts(&self) -> &[Alert] {
        &self.alerts
    }

    pub fn timeline(&self) -> Timeline<'_> {
        Timeline::of(&self.alerts, self.zone)
    }

    /// Whether enough of the stay and its past is at hand to judge it afresh.
    pub fn is_sure_of(&self, stay: &Stay<'_>) -> bool {
        let is_whole = stay.alerts.iter().any(|alert| alert.id_of_its_own_stay() == stay.id);
        stay.alerts.iter().any(|alert| Some(alert.id) >= self.sure_from)
            && (is_whole || stay.visit.state().is_some())
    }

    /// Its assessment is filled in.
    pub fn add(&mut self, alert: Alert) -> Option<Added<'_>> {
        if let Some(first) = self.alerts.iter_mut().find(|known| is_echoed_by(known, &alert)) {
            let echo = Echo {
                source: alert.source,
                stream: alert.stream,
                is_numbered: alert.event.visit.is_numbered(),
            };
            first.echoes.push(echo);
            return Some(Added::Echo(first.id, echo));
        }
        self.alerts.push(alert);
        let assessment = assess(self.alerts.last()?, &self.timeline())?;
        let added = self.alerts.last_mut()?;
        added.assessment = assessment;
        Some(Added::New(added))
    }
}

/// In doubt both are sent. One alert stands for at most one message of each source, since two from one source are two events.
fn is_echoed_by(known: &Alert, new: &Alert) -> bool {
    let (first, second) = (&known.event, &new.event);
    let minute = |event: &Event| event.occurred_at.timestamp().div_euclid(60);
    let has_its_own_time = |alert: &Alert| alert.event.occurred_at != alert.received_at;
    first.trigger == second.trigger
        && minute(first) == minute(second)
        && first.facility.code.eq_ignore_ascii_case(&second.facility.code)
        && known
            .echoes
            .iter()
            .map(|echo| echo.source)
            .chain([known.source])
            .all(|source| source != new.source)
        && has_its_own_time(known)
        && has_its_own_time(new)
        && first.class().zip(second.class()).is_none_or(|(first, second)| first == second)
        && first.visit.details.reports_death() == second.visit.details.reports_death()
}

fn assess(alert: &Alert, timeline: &Timeline<'_>) -> Option<Assessment> {
    let stay = timeline.stays.iter().find(|stay| stay.alerts.iter().any(|one| one.id == alert.id))?;
    let others = Vec::from_iter(stay.alerts.iter().copied().filter(|one| one.id != alert.id));
    let earlier = Vec::from_iter(stay.alerts.iter().copied().take_while(|one| one.id != alert.id));
    let announced =
        others.iter().filter_map(|one| Some((one.id, one.assessment.transition?))).max_by_key(|(id, _)| *id);
    let is_an_update = alert.event.trigger == Update;
    Some(Assessment {
        visit: Some(stay.id),
        class: alert.event.class().or(stay.class),
        flags: timeline.flags(stay),
        transition: Announcement::of(&alert.event, announced.map(|(_, last)| last)),
        cancels: taken_back(&alert.event, &others).map(Alert::as_earlier),
        follows: earlier.last().or(others.last()).filter(|_| is_an_update).map(|one| one.as_earlier()),
        occasion: Occasion::of(alert, &earlier, timeline),
        is_routine: is_an_update && Stay::of(others).is_some_and(|without| gist(&without) == gist(stay)),
    })
}

/// The one whose time the cancellation names, or else the latest that came before it and still stands.
fn taken_back<'a>(cancellation: &Event, others: &[&'a Alert]) -> Option<&'a Alert> {
    let undone: &[Trigger] = match cancellation.trigger {
        CancelAdmit => &[Admit, Register, ToInpatient],
        CancelTransfer => &[Transfer],
        CancelDischarge => &[Discharge],
        CancelStartLeave => &[StartLeave],
        CancelEndLeave => &[EndLeave],
        _ => return None,
    };
    let gone =
        BTreeSet::from_iter(others.iter().filter_map(|one| Some(one.assessment.cancels.as_ref()?.alert)));
    let standing =
        others.iter().copied().filter(|one| undone.contains(&one.event.trigger) && !gone.contains(&one.id));
    standing.max_by_key(|one| {
        (
            Some(one.event.occurred_at) == cancellation.undoes,
            one.event.occurred_at <= cancellation.occurred_at,
        )
    })
}

/// All that a care team acts on: where the patient is and why, who treats them, how they left, and how to reach them.
fn gist<'s>(stay: &'s Stay<'_>) -> impl PartialEq + use<'s> {
    let details = &stay.visit.details;
    let diagnoses = details.admitting_diagnoses.items().iter().chain(details.discharge_diagnoses.items());
    let diagnoses = BTreeSet::from_iter(
        diagnoses.map(|one| if one.code.is_empty() { &one.description } else { &one.code }),
    );
    let phones = stay.alerts.iter().rev().find_map(|alert| alert.event.person.phones.value());
    (
        (
            stay.class,
            stay.visit.state(),
            stay.alerts.iter().rev().find_map(|alert| alert.event.visit.place.value()),
        ),
        (
            details.reason.value(),
            diagnoses,
            details.attending.value().map(|doctor| (&doctor.family, &doctor.given)),
        ),
        (
            stay.ended_at,
            details.expected_discharge_at.value(),
            details.disposition.value(),
            details.discharged_to.value(),
        ),
        (
            details.reports_death(),
            BTreeSet::from_iter(phones.into_iter().flatten().map(|phone| digits_of(phone))),
        ),
    )
}
