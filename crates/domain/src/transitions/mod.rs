//! Transitions of care: the admissions, transfers and discharges among a patient's alerts.

mod fold;

pub use fold::{Course, Transition};
use serde::{Deserialize, Serialize};

use crate::event::Event;
use crate::event::trigger::Trigger;

crate::coded! {
    pub enum TransitionKind {
        Admission = "admission",
        Transfer = "transfer",
        Discharge = "discharge",
        Death = "death",
    }
}

impl TransitionKind {
    /// Updates and cancellations are none: they only correct earlier transitions.
    pub fn of(event: &Event) -> Option<Self> {
        match event.trigger {
            Trigger::Admit => Some(Self::Admission),
            Trigger::Register if event.is_emergency_presentation() => Some(Self::Admission),
            Trigger::Transfer | Trigger::ToInpatient | Trigger::ToOutpatient => Some(Self::Transfer),
            Trigger::Discharge if event.visit.details.reports_death() => Some(Self::Death),
            Trigger::Discharge => Some(Self::Discharge),
            _ => None,
        }
    }

    pub fn is_final(self) -> bool {
        matches!(self, Self::Discharge | Self::Death)
    }
}

/// A transition as its alert announced it, counted from 1 within the visit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Announcement {
    pub kind: TransitionKind,
    pub sequence: i32,
}

impl Announcement {
    /// `previous` is the last one made in the same stay.
    pub fn of(event: &Event, previous: Option<Self>) -> Option<Self> {
        Some(Self {
            kind: TransitionKind::of(event)?,
            sequence: previous.map_or(1, |previous| previous.sequence.saturating_add(1)),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::news::News;
    use crate::test_stories::{event, unnumbered, with_class};

    #[test]
    fn only_an_emergency_registration_is_an_admission() {
        assert_eq!(TransitionKind::of(&with_class(event("A04", 0), "E")), Some(TransitionKind::Admission));
        assert_eq!(TransitionKind::of(&with_class(event("A04", 0), "O")), None);
    }

    #[test]
    fn a_discharge_that_reports_a_death_is_a_death() {
        let mut discharge = event("A03", 0);
        assert_eq!(TransitionKind::of(&discharge), Some(TransitionKind::Discharge));
        discharge.visit.details.disposition = News::Is("20".into());
        assert_eq!(TransitionKind::of(&discharge), Some(TransitionKind::Death));
    }

    #[test]
    fn the_count_starts_again_with_each_stay_of_an_unnumbered_stream() {
        let story = ["A01", "A02", "A03", "A01", "A03"].into_iter().zip(0..);
        let history = crate::care::tests::told(story.map(|(trigger, at)| unnumbered(event(trigger, at))));
        let sequences = Vec::from_iter(
            history.alerts().iter().map(|alert| alert.assessment.transition.unwrap().sequence),
        );
        assert_eq!(sequences, [1, 2, 3, 1, 2]);
    }
}
