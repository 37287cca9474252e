//! Which events alert whom.

use crate::clock::Moment;
use crate::event::trigger::Trigger::{self, *};
use crate::event::{Event, Origin};
use crate::ids::OrganizationId;
use crate::organization::{Mode, Organization};
use crate::patient::Patient;
use crate::source::Source;

/// None of these names a second patient, as a bed swap or a merge does.
pub const ALERTING_TRIGGERS: [Trigger; 14] = [
    Admit,
    Transfer,
    Discharge,
    Register,
    ToInpatient,
    ToOutpatient,
    Update,
    CancelAdmit,
    CancelTransfer,
    CancelDischarge,
    StartLeave,
    EndLeave,
    CancelStartLeave,
    CancelEndLeave,
];

/// Whose patients a source's events are matched against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Audience {
    pub owner: OrganizationId,
    /// Also every production organization with network access.
    pub network: bool,
}

impl Audience {
    pub fn of(source: &Source, owner: &Organization) -> Self {
        Self {
            owner: owner.id,
            network: owner.mode == Mode::Production && source.settings.share_with_network,
        }
    }
}

/// `mode` is that of the source's organization, which is the mode of its whole audience.
pub fn raises_alerts(event: &Event, mode: Mode) -> bool {
    // Lists that give only an id have nobody to match.
    (event.listing.is_none() || event.person.is_somebody())
        && event.origin == Origin::Hospital
        && ALERTING_TRIGGERS.contains(&event.trigger)
        && is_real(event.training, mode)
}

/// In production, what is marked as training has no effect at all.
pub fn is_real(is_training: bool, mode: Mode) -> bool {
    !(is_training && mode == Mode::Production)
}

/// Goes by when the message arrived, so that neither a backlog nor a replay reaches back before the start.
pub fn is_monitored(patient: &Patient, received_at: Moment) -> bool {
    patient.subscription.is_some_and(|subscription| subscription.has_started(received_at))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::SourceKind;
    use crate::test_stories::event;

    #[test]
    fn training_messages_alert_only_a_sandbox() {
        let training = Event { training: true, ..event("A01", 0) };
        assert!(raises_alerts(&training, Mode::Sandbox));
        assert!(!raises_alerts(&training, Mode::Production));
    }

    #[test]
    fn plans_swaps_and_merges_alert_nobody() {
        for trigger in ["A05", "A14", "A17", "A18", "A28", "A34", "A40", "A47"] {
            assert!(!raises_alerts(&event(trigger, 0), Mode::Sandbox), "{trigger}");
        }
    }

    #[test]
    fn a_sandbox_never_shares_with_the_network() {
        for (mode, shared) in [(Mode::Sandbox, false), (Mode::Production, true)] {
            let owner = Organization::new("Larkfield".into(), mode);
            let mut source = Source::new(owner.id, SourceKind::Feed, "ADT".into());
            assert!(!Audience::of(&source, &owner).network);
            source.settings.share_with_network = true;
            assert_eq!(Audience::of(&source, &owner).network, shared);
        }
    }
}
