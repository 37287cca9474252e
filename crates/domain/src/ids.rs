//! One type for each kind of id, so that one cannot be passed for another.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident),+ $(,)?) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub Uuid);

        impl $name {
            pub fn generate() -> Self {
                Self(Uuid::now_v7())
            }
        }

        impl From<Uuid> for $name {
            fn from(id: Uuid) -> Self {
                Self(id)
            }
        }

        impl std::str::FromStr for $name {
            type Err = uuid::Error;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.fmt(f)
            }
        }
    )+};
}

ids! {
    OrganizationId,
    ClientId,
    UserId,
    SourceId,
    MessageId,
    /// Our id of a patient. The customer's own id is a string.
    PatientId,
    SubscriptionId,
    DestinationId,
    SigningKeyId,
    RosterId,
    ReviewId,
    VisitId,
    ReconciliationId,
    CheckId,
    AlarmId,
    TaskId,
    OptOutId,
    ConsentId,
    ExportId,
    RunId,
    /// The `id` of a CloudEvent, the same on every attempt.
    CloudEventId,
}

/// Alerts are numbered, because a transition's id on the wire is decimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct AlertId(pub i64);

impl From<i64> for AlertId {
    fn from(id: i64) -> Self {
        Self(id)
    }
}

impl MessageId {
    /// For one of several things that are counted from this one, so that their ids sort as they do.
    pub fn plus(self, count: i64) -> Self {
        Self(Uuid::from_u128(self.0.as_u128().wrapping_add_signed(count.into())))
    }

    /// For an event of ours, which has no message. The same cause gives the same id.
    pub fn standing_for(cause: Uuid, number: i64) -> Self {
        Self(Uuid::from_bytes(crate::secret::digest_of_parts([
            cause.as_bytes().as_slice(),
            &number.to_be_bytes(),
        ])))
    }
}
