//! Raw messages and secrets are sealed on their way into the database, and opened on their way out.
//!
//! A process has one database, and so one keyring.

mod keyring;
pub mod rotation;

use std::io::Write;
use std::sync::{Arc, LazyLock, PoisonError, RwLock};

use diesel::deserialize::{self, FromSql, FromSqlRow};
use diesel::expression::AsExpression;
use diesel::pg::{Pg, PgValue};
use diesel::serialize::{self, IsNull, Output, ToSql};
use diesel::sql_types::Bytea;
pub(crate) use keyring::Purpose;
pub use keyring::{KeyId, Keyring, Locked};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Result;

static KEYS: LazyLock<RwLock<Arc<Keyring>>> = LazyLock::new(RwLock::default);

fn keys() -> Arc<Keyring> {
    KEYS.read().unwrap_or_else(PoisonError::into_inner).clone()
}

fn use_keys(new: Keyring) {
    let mut keys = KEYS.write().unwrap_or_else(PoisonError::into_inner);
    *keys = Arc::new(new.before(&keys));
}

pub(crate) fn seal(purpose: Purpose, plain: &[u8]) -> Result<Vec<u8>> {
    Ok(keys().seal(purpose, plain)?)
}

pub(crate) fn open(purpose: Purpose, sealed: &[u8]) -> Result<Vec<u8>> {
    Ok(keys().open(purpose, sealed)?)
}

/// The plain bytes of a column that is sealed. List each such column in [`rotation`].
#[derive(Clone, AsExpression, FromSqlRow)]
#[diesel(sql_type = Bytea)]
pub struct Sealed(pub(crate) Vec<u8>);

impl Sealed {
    pub(crate) fn json(value: &impl Serialize) -> Self {
        Self(serde_json::json!(value).to_string().into_bytes())
    }

    pub(crate) fn read<T: DeserializeOwned>(self) -> Result<T> {
        Ok(serde_json::from_slice(&self.0)?)
    }
}

impl std::fmt::Debug for Sealed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Sealed")
    }
}

impl ToSql<Bytea, Pg> for Sealed {
    fn to_sql<'b>(&'b self, out: &mut Output<'b, '_, Pg>) -> serialize::Result {
        out.write_all(&keys().seal(Purpose::Data, &self.0)?)?;
        Ok(IsNull::No)
    }
}

impl FromSql<Bytea, Pg> for Sealed {
    fn from_sql(value: PgValue<'_>) -> deserialize::Result<Self> {
        Ok(Self(keys().open(Purpose::Data, value.as_bytes())?))
    }
}

impl From<&str> for Sealed {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl From<Sealed> for Vec<u8> {
    fn from(Sealed(bytes): Sealed) -> Self {
        bytes
    }
}

impl From<Sealed> for String {
    fn from(Sealed(bytes): Sealed) -> Self {
        Self::from_utf8(bytes).unwrap_or_default()
    }
}
