//! Who may do what inside an organization.

use uuid::Uuid;

use crate::ids::{ClientId, UserId};

crate::coded! {
    pub enum Role {
        Admin = "admin",
        Integrator = "integrator",
        CareManager = "care_manager",
        BedManager = "bed_manager",
        Viewer = "viewer",
    }
}

crate::coded! {
    pub enum Permission {
        Patients = "patients",
        Subscriptions = "subscriptions",
        /// What a subscriber was told: alerts, their messages, and the stays that they add up to.
        Alerts = "alerts",
        /// Callbacks with their keys and deliveries.
        Destinations = "destinations",
        /// The log of the organization's own sources.
        Messages = "messages",
        Reviews = "match reviews",
        /// With the reports on it.
        Worklist = "the worklist",
        /// Those that the organization records as a sender.
        Consents = "consents",
        /// Numbers, and never a patient.
        Counts = "the census",
        /// Who is where.
        Beds = "beds and who is in them",
        /// Registering facilities and rooms, and rebuilding the census.
        Facilities = "the set-up of facilities",
        Erasure = "erasure",
        Audit = "the audit log",
        Users = "users",
        /// What every role has.
        Account = "their own account",
    }
}

/// A program with a token, or a person in the console.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Actor {
    Client(ClientId),
    User(UserId),
}

impl Actor {
    pub fn id(self) -> Uuid {
        match self {
            Self::Client(ClientId(id)) | Self::User(UserId(id)) => id,
        }
    }
}

impl Role {
    pub fn sees_patients(self) -> bool {
        self != Self::Viewer
    }

    pub fn may(self, permission: Permission) -> bool {
        use Permission::*;
        match self {
            _ if permission == Account => true,
            Self::Admin => true,
            Self::Integrator => {
                matches!(permission, Patients | Subscriptions | Alerts | Destinations | Messages)
            }
            Self::CareManager => matches!(permission, Patients | Alerts | Reviews | Worklist),
            Self::BedManager => matches!(permission, Counts | Beds),
            Self::Viewer => permission == Counts,
        }
    }
}
