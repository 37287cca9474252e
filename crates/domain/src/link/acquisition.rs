//! Where a facility's lists come from, and the runs that fetch and apply them.

use serde::{Deserialize, Serialize};

use super::snapshot::{ListType, TimeFrame};
use crate::clock::{FURTHEST_AHEAD, Moment};
use crate::delivery::peer::Auth;
use crate::ids::{MessageId, OrganizationId, RunId};

crate::coded! {
    pub enum Method {
        List = "list",
        /// A Group's `$export`.
        Bulk = "bulk",
        /// Somebody else fetches the lists.
        Kafka = "kafka",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct WantedList {
    pub id: String,
    pub kind: ListType,
    pub frame: TimeFrame,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CensusSource {
    pub method: Method,
    /// The EHR's base.
    pub url: Option<String>,
    pub auth: Auth,
    pub lists: Vec<WantedList>,
    pub group: Option<String>,
    /// Each newly admitted Patient is read, so that they can be matched.
    pub read_patients: bool,
}

crate::coded! {
    pub enum RunStatus {
        Running = "running",
        Done = "done",
        /// Applied, but for the discharges that the guard keeps back.
        Held = "held",
        Failed = "failed",
    }
}

crate::coded! {
    /// How far a running run has come.
    pub enum Stage {
        Fetching = "fetching",
        /// For somebody else to send the lists.
        Waiting = "waiting",
        Applying = "applying",
    }
}

crate::coded! {
    pub enum Cause {
        Schedule = "schedule",
        Request = "request",
        Kafka = "kafka",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    pub id: RunId,
    pub organization: OrganizationId,
    pub facility: String,
    pub cause: Cause,
    /// The guard is lifted.
    pub is_forced: bool,
    pub status: RunStatus,
    pub stage: Stage,
    pub created_at: Moment,
    /// None while an earlier run of the facility goes on.
    pub started_at: Option<Moment>,
    pub finished_at: Option<Moment>,
    /// The EHR's base, and the status URL of the export that is under way there.
    pub export: Option<(String, String)>,
    pub snapshot: Option<Stored>,
    pub admitted: usize,
    pub discharged: usize,
    /// Names no patient.
    pub reason: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stored {
    pub message: MessageId,
    pub taken_at: Moment,
    /// We fetched it ourselves.
    pub was_polled: bool,
}

impl Run {
    pub fn new(organization: OrganizationId, facility: &str, cause: Cause, now: Moment) -> Self {
        Self {
            id: RunId::generate(),
            organization,
            facility: facility.into(),
            cause,
            is_forced: false,
            status: RunStatus::Running,
            stage: Stage::Fetching,
            created_at: now,
            started_at: None,
            finished_at: None,
            export: None,
            snapshot: None,
            admitted: 0,
            discharged: 0,
            reason: None,
        }
    }

    pub fn take(&mut self, snapshot: Stored) {
        (self.stage, self.snapshot) = (Stage::Applying, Some(snapshot));
    }

    /// Whether we fetch its lists ourselves, so that they are nothing new if they come back over Kafka.
    pub fn polls(&self) -> bool {
        self.snapshot.map_or(self.stage == Stage::Fetching, |stored| stored.was_polled)
    }

    /// A snapshot of this moment is not outdated by one that somebody's wrong clock has put in the future.
    pub fn is_outdated_by(&self, last_applied: Moment) -> bool {
        let now = self.started_at.unwrap_or(self.created_at);
        let is_saner = |taken_at: Moment| {
            (taken_at - now).abs() <= FURTHEST_AHEAD && last_applied > now + FURTHEST_AHEAD
        };
        self.snapshot.is_some_and(|stored| stored.taken_at < last_applied && !is_saner(stored.taken_at))
    }

    /// Takes the status URL, unless the census source has become another server, whose secrets must not go there.
    pub fn take_export_at(&mut self, base: &str) -> Option<String> {
        self.export.take().filter(|(begun_at, _)| begun_at == base).map(|(_, status)| status)
    }

    pub fn finish(&mut self, status: RunStatus, reason: Option<String>, now: Moment) {
        (self.status, self.reason, self.finished_at, self.export) = (status, reason, Some(now), None);
    }
}
