//! What can go wrong in the store, sorted by what the caller should do about it.

use diesel::result::{DatabaseErrorKind, Error as QueryError};
use thiserror::Error;

use crate::sealing::Locked;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// No text here quotes a value from a query, so it is safe to log.
#[derive(Debug, Error)]
pub enum Error {
    /// Trying again later may work.
    #[error("the database is not available: {0}")]
    Unavailable(String),
    #[error("the database already holds such a row ({constraint})")]
    Duplicate { constraint: String },
    /// The same data would be refused again.
    #[error("the database refused the data (SQLSTATE {0})")]
    Refused(String),
    #[error("a stored value cannot be read: {0}")]
    Unreadable(String),
    #[error("cannot migrate the database: {0}")]
    Migration(String),
    #[error("{0}")]
    Backup(String),
}

impl Error {
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unavailable(_))
    }
}

impl From<QueryError> for Error {
    fn from(error: QueryError) -> Self {
        match error {
            QueryError::DatabaseError(DatabaseErrorKind::UniqueViolation, details) => {
                Self::Duplicate { constraint: details.constraint_name().unwrap_or_default().to_owned() }
            }
            QueryError::DatabaseError(_, details) => {
                match details.sqlstate().map(|state| state.to_string()) {
                    // Bad data, a broken constraint, or one of PostgreSQL's own limits.
                    Some(state) if ["22", "23", "54"].iter().any(|class| state.starts_with(class)) => {
                        Self::Refused(state)
                    }
                    _ => Self::Unavailable(details.message().to_owned()),
                }
            }
            QueryError::DeserializationError(cause) => {
                let mut causes =
                    std::iter::successors(Some(&*cause as &dyn std::error::Error), |cause| cause.source());
                causes
                    .find_map(|cause| cause.downcast_ref::<Locked>())
                    .map_or_else(|| Self::Unreadable(cause.to_string()), |locked| (*locked).into())
            }
            other => Self::Unavailable(other.to_string()),
        }
    }
}

impl From<Locked> for Error {
    /// Work waits for a key that is missing, as in the middle of a rotation, and is not set aside.
    fn from(locked: Locked) -> Self {
        match locked {
            Locked::Damaged => Self::Unreadable(locked.to_string()),
            Locked::ByAnotherKey(_) | Locked::NoKey => {
                Self::Unavailable(format!("a stored value cannot be opened: {locked}"))
            }
        }
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Unreadable(format!("JSON of an unexpected form ({:?})", error.classify()))
    }
}

impl From<wardbell_domain::delivery::cloud_event::CloudEventError> for Error {
    fn from(error: wardbell_domain::delivery::cloud_event::CloudEventError) -> Self {
        Self::Unreadable(error.to_string())
    }
}

impl From<wardbell_domain::code::UnknownCode> for Error {
    fn from(error: wardbell_domain::code::UnknownCode) -> Self {
        Self::Unreadable(format!("a code {error}"))
    }
}
