//! A patient's alerts, gathered into stays and folded as visits are.

use std::collections::HashMap;

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::disposition::Disposition;
use super::{Alert, Echo};
use crate::clock::{Moment, day_in};
use crate::event::trigger::Trigger;
use crate::event::visit::PatientClass::{self, *};
use crate::event::visit::VisitKey;
use crate::ids::VisitId;
use crate::visits::{Visit, VisitState};

/// An emergency visit that is never discharged. A subscriber is not told when we close one.
const LONGEST_QUIET_REGISTRATION: TimeDelta = TimeDelta::hours(72);

#[derive(Clone, Debug)]
pub struct Stay<'a> {
    pub id: VisitId,
    pub visit: Visit,
    /// In the order that they happened.
    pub alerts: Vec<&'a Alert>,
    pub class: Option<PatientClass>,
    pub started_at: Moment,
    pub ended_at: Option<Moment>,
}

/// The stays, in the order that they began. Days are counted in `zone`.
pub struct Timeline<'a> {
    pub stays: Vec<Stay<'a>>,
    pub zone: Tz,
}

impl<'a> Timeline<'a> {
    pub fn of(alerts: &'a [Alert], zone: Tz) -> Self {
        let mut in_order = Vec::from_iter(alerts);
        in_order.sort_by_key(|alert| (alert.event.order_in_visit(), alert.id));
        let mut stays: Vec<_> = gather(&in_order).into_iter().filter_map(Stay::of).collect();
        // A stay keeps its id when its first alert is no longer at hand.
        for stay in &mut stays {
            let known_as =
                stay.alerts.iter().min_by_key(|alert| alert.id).and_then(|first| first.assessment.visit);
            let is_free =
                |id: &VisitId| *id != stay.id && alerts.iter().all(|alert| alert.id_of_its_own_stay() != *id);
            stay.id = known_as.filter(is_free).unwrap_or(stay.id);
        }
        stays.sort_by_key(Stay::order);
        Self { stays, zone }
    }

    /// The nearest first, and without those that were cancelled.
    pub(crate) fn before(&self, stay: &Stay<'_>) -> impl Iterator<Item = &Stay<'a>> {
        self.stays.iter().take(self.position(stay)).rev().filter(|other| other.took_place())
    }

    /// The nearest first, and without those that were cancelled.
    pub(crate) fn after(&self, stay: &Stay<'_>) -> impl Iterator<Item = &Stay<'a>> {
        self.stays.iter().skip(self.position(stay) + 1).filter(|other| other.took_place())
    }

    fn position(&self, stay: &Stay<'_>) -> usize {
        self.stays.partition_point(|other| other.order() < stay.order())
    }

    pub(crate) fn days_between(&self, earlier: Moment, later: Moment) -> i64 {
        (day_in(self.zone, later) - day_in(self.zone, earlier)).num_days()
    }

    /// A death that was reported in this stay or since it began.
    pub(crate) fn death_since(&self, stay: &Stay<'_>) -> Option<Moment> {
        let deaths = self
            .stays
            .iter()
            .filter(|other| other.reports_death() && other.visit.last_event_at >= stay.started_at);
        deaths.map(|other| other.ended_at.unwrap_or(other.visit.last_event_at).max(stay.started_at)).min()
    }

    /// Until when the patient is taken to be there, if nothing more is heard. A later stay shows that a discharge was missed.
    pub fn present_until(&self, stay: &Stay<'_>) -> Option<Moment> {
        let state = stay.visit.state().filter(|state| state.is_open() && stay.class != Some(Outpatient))?;
        let is_admitted = state.is_inpatient() && stay.class != Some(Emergency);
        let overtakes = |later: &Stay<'_>| {
            if is_admitted { later.admitted_at().is_some() } else { later.class != Some(Outpatient) }
        };
        let goes_on_under_another_number = |other: &Stay<'_>| {
            let first = other
                .alerts
                .first()
                .map(|alert| &alert.event)
                .filter(|_| other.id != stay.id && other.visit.facility == stay.visit.facility);
            first.is_some_and(|event| {
                matches!(event.trigger, Trigger::ToInpatient | Trigger::ToOutpatient)
                    && event.occurred_at >= stay.started_at
            })
        };
        if self.after(stay).any(overtakes)
            || self.stays.iter().any(goes_on_under_another_number)
            || self.death_since(stay).is_some()
        {
            return None;
        }
        let quiet = stay.visit.last_event_at.checked_add_signed(LONGEST_QUIET_REGISTRATION);
        Some(quiet.filter(|_| !is_admitted).unwrap_or(Moment::MAX_UTC))
    }
}

/// Each source's stream is cut into stays by itself. Those that share an alert are one stay, seen by two sources.
fn gather<'a>(in_order: &[&'a Alert]) -> Vec<Vec<&'a Alert>> {
    let mut latest: HashMap<VisitKey, (usize, Visit)> = HashMap::new();
    let aliases = aliases(in_order);
    let mut stays: Vec<usize> = Vec::with_capacity(in_order.len());
    for (position, alert) in in_order.iter().enumerate() {
        let own =
            Echo { source: alert.source, stream: alert.stream, is_numbered: alert.event.visit.is_numbered() };
        let mut joined: Option<usize> = None;
        for Echo { stream, is_numbered, .. } in [&own].into_iter().chain(&alert.echoes) {
            let begin = || {
                let mut visit = Visit::new(*stream, 0, &alert.event);
                (visit.number, visit.account) = (is_numbered.then(String::new), None);
                (position, visit)
            };
            let piece = latest.entry(*aliases.get(stream).unwrap_or(stream)).or_insert_with(begin);
            if piece.1.is_followed_by_another_at(&alert.event)
                || is_admitted_after_leaving_emergency(&piece.1, alert)
            {
                *piece = begin();
            }
            piece.1.apply(alert.message, &alert.event);
            let other = stays.get(piece.0).copied().unwrap_or(position);
            let stay = *joined.get_or_insert(other);
            if other != stay {
                stays.iter_mut().filter(|one| **one == other).for_each(|one| *one = stay);
            }
        }
        stays.push(joined.unwrap_or(position));
    }
    let mut gathered = vec![Vec::new(); in_order.len()];
    for (stay, alert) in stays.into_iter().zip(in_order) {
        gathered.get_mut(stay).into_iter().for_each(|alerts| alerts.push(*alert));
    }
    gathered
}

/// All the alerts are about one person, so a facility's streams that go by an MRN are one, as a merge makes them.
fn aliases(alerts: &[&Alert]) -> HashMap<VisitKey, VisitKey> {
    let mut firsts = HashMap::new();
    let by_mrn = alerts.iter().filter(|one| !one.event.visit.is_numbered() && one.event.listing.is_none());
    by_mrn
        .map(|one| (one.stream, *firsts.entry((one.sender, &one.event.facility.code)).or_insert(one.stream)))
        .collect()
}

/// Some hospitals discharge a patient from the department, and admit them under the same number.
fn is_admitted_after_leaving_emergency(visit: &Visit, alert: &Alert) -> bool {
    let has_left = visit
        .standing()
        .is_some_and(|last| (last.state, last.class) == (VisitState::Discharged, Some(Emergency)));
    has_left && alert.event.trigger == Trigger::Admit
}

impl<'a> Stay<'a> {
    /// `alerts` are in the order that they happened.
    pub(super) fn of(alerts: Vec<&'a Alert>) -> Option<Self> {
        let (first, id) = (alerts.first()?, alerts.iter().min_by_key(|alert| alert.id)?.id_of_its_own_stay());
        let (mut visit, mut ended_at) = (Visit::new(first.stream, 0, &first.event), None);
        for Alert { message, event, .. } in &alerts {
            let (said_before, folded_before) =
                (visit.details.discharged_at.value().copied(), visit.discharged_at());
            visit.apply(*message, event);
            let correction = event.visit.details.discharged_at.value().copied();
            let correction =
                correction.filter(|at| event.trigger == Trigger::Update && Some(*at) != said_before);
            ended_at = visit
                .discharged_at()
                .map(|at| correction.or(ended_at.filter(|_| folded_before == Some(at))).unwrap_or(at));
        }
        let said = visit.details.class.value().and_then(|code| PatientClass::from_local_code(code));
        let class = match (said, visit.standing().and_then(|standing| standing.class)) {
            // Some feeds go on calling a patient who came through the emergency department an emergency.
            (Some(Emergency), Some(Inpatient)) if visit.admitted_at.is_some() => Some(Inpatient),
            (said, standing) => said.or(standing),
        };
        // Where the arrival was not alerted, PV1-44 is all that tells of it.
        let arrival =
            alerts.iter().find(|alert| matches!(alert.event.trigger, Trigger::Admit | Trigger::Register));
        let reported = visit.details.admitted_at.value().copied().filter(|at| *at < first.event.occurred_at);
        let started_at =
            arrival.map(|alert| alert.event.occurred_at).or(reported).unwrap_or(first.event.occurred_at);
        Some(Self { id, visit, alerts, class, started_at, ended_at })
    }

    /// Of two that bear one time, an admission follows an emergency visit, and one that goes on follows one that has ended.
    fn order(&self) -> (Moment, bool, Moment, VisitId) {
        (self.started_at, self.admitted_at().is_some(), self.ended_at.unwrap_or(Moment::MAX_UTC), self.id)
    }

    pub fn took_place(&self) -> bool {
        self.visit.state().is_some_and(|state| state != VisitState::Cancelled)
    }

    /// Feeds that send no class are those of wards.
    pub fn admitted_at(&self) -> Option<Moment> {
        let was_only_registered = self.visit.admitted_at.is_none()
            && self.visit.history.iter().any(|(_, one)| one.state == VisitState::Registered);
        let is_inpatient = self.class.map_or(!was_only_registered, |class| class == Inpatient);
        (is_inpatient && self.took_place()).then(|| self.visit.admitted_at.unwrap_or(self.started_at))
    }

    /// Whether or not the patient was then admitted.
    pub fn came_as_an_emergency(&self) -> bool {
        let mut classes = self.visit.history.iter().map(|(_, standing)| standing.class).chain([self.class]);
        self.took_place() && classes.any(|class| class == Some(Emergency))
    }

    pub fn reports_death(&self) -> bool {
        self.visit.state() != Some(VisitState::Cancelled) && self.visit.details.reports_death()
    }

    /// None until the patient has left.
    pub fn disposition(&self) -> Option<Disposition> {
        self.ended_at.map(|_| Disposition::of(&self.visit.details))
    }
}
