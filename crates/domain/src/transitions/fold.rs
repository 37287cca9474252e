//! The transitions in one stay, as updates and cancellations have left them.

use super::TransitionKind;
use crate::care::{Alert, Stay};
use crate::clock::Moment;
use crate::event::Event;
use crate::event::trigger::Trigger;
use crate::event::visit::{Facility, PatientClass, VisitDetails};
use crate::ids::AlertId;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transition {
    pub id: AlertId,
    pub kind: TransitionKind,
    pub at: Moment,
    pub class: Option<PatientClass>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Course {
    pub id: u64,
    pub facility: Facility,
    pub details: VisitDetails,
    pub transitions: Vec<Transition>,
}

impl Course {
    pub fn of(stay: &Stay<'_>) -> Self {
        let mut course = Self {
            // 53 bits survive a reader that parses the digits as a JavaScript number.
            id: stay.id.0.as_u64_pair().0 >> 11,
            facility: stay.alerts.first().map(|first| first.event.facility.clone()).unwrap_or_default(),
            details: VisitDetails::default(),
            transitions: Vec::new(),
        };
        stay.alerts.iter().for_each(|alert| course.apply(alert));
        course
    }

    pub fn started_at(&self) -> Option<Moment> {
        let admission =
            self.transitions.iter().find(|transition| transition.kind == TransitionKind::Admission);
        admission.map(|transition| transition.at).or(self.details.admitted_at.value().copied())
    }

    pub fn ended_at(&self) -> Option<Moment> {
        self.transitions.iter().rfind(|transition| transition.kind.is_final()).map(|transition| transition.at)
    }

    fn apply(&mut self, Alert { id, event, .. }: &Alert) {
        self.details.update(&event.visit.details);
        if let Some(kind) = TransitionKind::of(event) {
            let class = self.details.class.value().and_then(|code| PatientClass::from_local_code(code));
            self.transitions.push(Transition { id: *id, kind, at: event.occurred_at, class });
        }
        match event.trigger {
            Trigger::Update => self.correct(event),
            Trigger::CancelAdmit => self.take_back(event, |kind| kind == TransitionKind::Admission),
            Trigger::CancelTransfer => self.take_back(event, |kind| kind == TransitionKind::Transfer),
            Trigger::CancelDischarge => {
                self.take_back(event, TransitionKind::is_final);
                if self.ended_at().is_none() {
                    self.details.forget_discharge();
                }
            }
            _ => {}
        }
    }

    fn correct(&mut self, update: &Event) {
        let news = &update.visit.details;
        let admission =
            self.transitions.iter_mut().rfind(|transition| transition.kind == TransitionKind::Admission);
        if let Some(admission) = admission {
            admission.at = news.admitted_at.value().copied().unwrap_or(admission.at);
            admission.class = admission.class.or(update.class());
        }
        if let Some(end) = self.transitions.iter_mut().rfind(|transition| transition.kind.is_final()) {
            end.at = news.discharged_at.value().copied().unwrap_or(end.at);
            end.kind =
                if self.details.reports_death() { TransitionKind::Death } else { TransitionKind::Discharge };
        }
    }

    /// Removes the transition whose time the cancellation names, or else the latest of its kind.
    fn take_back(&mut self, cancellation: &Event, is_kind: impl Fn(TransitionKind) -> bool) {
        let named =
            |transition: &Transition| is_kind(transition.kind) && Some(transition.at) == cancellation.undoes;
        let latest = || self.transitions.iter().rposition(|transition| is_kind(transition.kind));
        if let Some(position) = self.transitions.iter().rposition(named).or_else(latest) {
            self.transitions.remove(position);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::TransitionKind::*;
    use super::*;
    use crate::event::news::News;
    use crate::test_stories::{event, hour, seeded, unnumbered, with_class};

    fn alerted(events: impl IntoIterator<Item = Event>) -> Vec<Alert> {
        events.into_iter().zip(1..).map(|(event, id)| crate::care::tests::alert(1, id, event)).collect()
    }

    fn stays(alerts: Vec<Alert>) -> Vec<Course> {
        crate::care::Timeline::of(&alerts, chrono_tz::Tz::UTC).stays.iter().map(Course::of).collect()
    }

    fn story(triggers: &[&str]) -> Vec<Event> {
        triggers.iter().zip(0..).map(|(trigger, at)| event(trigger, at)).collect()
    }

    fn kinds(events: Vec<Event>) -> Vec<Vec<TransitionKind>> {
        stays(alerted(events))
            .iter()
            .map(|stay| stay.transitions.iter().map(|row| row.kind).collect())
            .collect()
    }

    #[test]
    fn cancellations_remove_what_they_undo() {
        assert_eq!(kinds(story(&["A01", "A02", "A02", "A12", "A03"])), [[Admission, Transfer, Discharge]]);
        assert_eq!(kinds(story(&["A01", "A03", "A13"])), [[Admission]]);
        assert_eq!(kinds(story(&["A01", "A11"])), [[]]);
    }

    #[test]
    fn a_cancellation_takes_the_transfer_whose_time_it_names() {
        let mut events = story(&["A02", "A02", "A12"]);
        events[2].undoes = Some(hour(0));
        assert_eq!(stays(alerted(events))[0].transitions[0].at, hour(1));
    }

    #[test]
    fn an_update_corrects_the_discharge() {
        let mut events = story(&["A01", "A03", "A08"]);
        events[2].visit.details.died = News::Is(true);
        events[2].visit.details.discharged_at = News::Is(hour(2));
        let stay = &stays(alerted(events))[0];
        assert_eq!((stay.transitions[1].kind, stay.ended_at()), (Death, Some(hour(2))));
    }

    #[test]
    fn an_admission_from_the_emergency_room_keeps_both_settings() {
        let stay = &stays(alerted([with_class(event("A04", 0), "E"), with_class(event("A01", 3), "I")]))[0];
        let classes: Vec<_> = stay.transitions.iter().map(|row| row.class).collect();
        assert_eq!(classes, [Some(PatientClass::Emergency), Some(PatientClass::Inpatient)]);
        assert_eq!(stay.started_at(), Some(hour(0)));
    }

    #[test]
    fn an_unnumbered_stream_is_cut_into_stays() {
        let events = story(&["A01", "A03", "A08", "A01"]).into_iter().map(unnumbered).collect();
        assert_eq!(kinds(events), [vec![Admission, Discharge], vec![Admission]]);
    }

    fn a_story_and_a_shuffle_of_it() -> impl Strategy<Value = (Vec<Alert>, Vec<Alert>)> {
        let trigger = prop::sample::select(vec!["A01", "A02", "A03", "A04", "A08", "A11", "A12", "A13"]);
        prop::collection::vec((trigger, 0..6_i64), 0..12).prop_flat_map(|steps| {
            let events = alerted(steps.into_iter().map(|(trigger, at)| unnumbered(event(trigger, at))));
            (Just(events.clone()), Just(events).prop_shuffle())
        })
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn every_order_gives_the_same_stays((events, shuffled) in a_story_and_a_shuffle_of_it()) {
            prop_assert_eq!(stays(events), stays(shuffled));
        }
    }
}
