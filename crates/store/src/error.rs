//! What can go wrong in the store, sorted by what the caller should do about it.

use diesel::result::{DatabaseErrorKind, Error as QueryError};
use thiserror::Error;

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
            QueryError::DeserializationError(cause) => Self::Unreadable(cause.to_string()),
            other => Self::Unavailable(other.to_string()),
        }
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Unreadable(format!("JSON of an unexpected form ({:?})", error.classify()))
    }
}

impl From<wardbell_domain::cloud_event::CloudEventError> for Error {
    fn from(error: wardbell_domain::cloud_event::CloudEventError) -> Self {
        Self::Unreadable(error.to_string())
    }
}

impl From<wardbell_domain::code::UnknownCode> for Error {
    fn from(error: wardbell_domain::code::UnknownCode) -> Self {
        Self::Unreadable(format!("a code {error}"))
    }
}
