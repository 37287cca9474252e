//! What a subscriber knows of a patient: the alerts that it was given, and the stays that they add up to. Nothing else
//! goes in, so a timeline, a flag or a task never tells more than the alerts did.

pub mod disposition;
mod flags;
mod history;
mod occasion;
mod outline;
mod stays;
#[cfg(test)]
pub(crate) mod tests;

pub use flags::{Flag, FlagCode};
pub use history::{Added, History, MEANINGFUL_ALERTS_RECALLED, RECENT_ALERTS_RECALLED};
pub use occasion::Occasion;
pub use outline::Outline;
use serde::{Deserialize, Serialize};
pub use stays::{Stay, Timeline};

use crate::clock::Moment;
use crate::event::Event;
use crate::event::visit::{PatientClass, VisitKey};
use crate::ids::{AlertId, MessageId, OrganizationId, SourceId, VisitId};
use crate::secret::digest_of_parts;
use crate::transitions::Announcement;

/// One event, matched to one subscription.
#[derive(Clone, Debug)]
pub struct Alert {
    pub id: AlertId,
    pub message: MessageId,
    pub source: SourceId,
    /// The source's organization.
    pub sender: OrganizationId,
    pub stream: VisitKey,
    pub event: Event,
    pub received_at: Moment,
    pub created_at: Moment,
    pub assessment: Assessment,
    pub echoes: Vec<Echo>,
}

/// What an alert meant when it was made. Later events do not change it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Assessment {
    pub visit: Option<VisitId>,
    /// The stay's, since a message need not repeat it.
    pub class: Option<PatientClass>,
    pub flags: Vec<Flag>,
    /// An update that changes nothing that a care team acts on.
    pub is_routine: bool,
    pub transition: Option<Announcement>,
    pub cancels: Option<Earlier>,
    pub follows: Option<Earlier>,
    /// None if it makes no FHIR notification.
    pub occasion: Option<Occasion>,
}

/// The alert that a cancellation takes back, or that an update follows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Earlier {
    pub alert: AlertId,
    pub message: MessageId,
    pub class: Option<PatientClass>,
    pub flags: Vec<FlagCode>,
}

/// Another source's report of an alert's event. It ties that source's visit to the alert's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Echo {
    pub source: SourceId,
    pub stream: VisitKey,
    pub is_numbered: bool,
}

impl Alert {
    /// The id of a stay that this is the first alert of. It outlasts a replay that changes the facility or the time.
    pub fn id_of_its_own_stay(&self) -> VisitId {
        VisitId(uuid::Uuid::from_bytes(digest_of_parts([b"stay".as_slice(), self.message.0.as_bytes()])))
    }

    pub fn flag_codes(&self) -> Vec<FlagCode> {
        self.assessment.flags.iter().map(|flag| flag.code).collect()
    }

    /// Particle's word for an arrival in the emergency department, and otherwise EVN-4.
    pub fn event_reason(&self) -> Option<&str> {
        if self.event.is_emergency_presentation() {
            Some("CREATE_PRESENTED")
        } else {
            self.event.reason_code.as_deref()
        }
    }

    fn as_earlier(&self) -> Earlier {
        Earlier {
            alert: self.id,
            message: self.message,
            class: self.assessment.class,
            flags: self.flag_codes(),
        }
    }
}
