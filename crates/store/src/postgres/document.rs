//! JSON columns, straight to and from our types. Diesel's own way builds a tree of values in between, which costs more
//! than the rest.

use std::io::Write;

use diesel::deserialize::{self, FromSql, FromSqlRow};
use diesel::pg::{Pg, PgValue};
use diesel::serialize::{self, IsNull, Output, ToSql};
use diesel::sql_types::{Json, Jsonb};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Result;

/// On the wire, `jsonb` is this byte and then the text.
const JSONB_VERSION: &[u8] = &[1];

#[derive(FromSqlRow)]
pub struct Document(Vec<u8>);

impl Document {
    pub fn read<T: DeserializeOwned>(&self) -> Result<T> {
        Ok(serde_json::from_slice(&self.0)?)
    }
}

impl FromSql<Json, Pg> for Document {
    fn from_sql(value: PgValue<'_>) -> deserialize::Result<Self> {
        Ok(Self(value.as_bytes().into()))
    }
}

impl FromSql<Jsonb, Pg> for Document {
    fn from_sql(value: PgValue<'_>) -> deserialize::Result<Self> {
        Ok(Self(value.as_bytes().strip_prefix(JSONB_VERSION).ok_or("an unknown version of jsonb")?.into()))
    }
}

#[derive(Debug)]
pub struct Written<T>(pub T);

impl<T: Serialize + std::fmt::Debug> ToSql<Json, Pg> for Written<T> {
    fn to_sql<'b>(&'b self, out: &mut Output<'b, '_, Pg>) -> serialize::Result {
        out.write_all(&serde_json::to_vec(&self.0)?)?;
        Ok(IsNull::No)
    }
}

impl<T: Serialize + std::fmt::Debug> ToSql<Jsonb, Pg> for Written<T> {
    fn to_sql<'b>(&'b self, out: &mut Output<'b, '_, Pg>) -> serialize::Result {
        out.write_all(JSONB_VERSION)?;
        ToSql::<Json, Pg>::to_sql(self, out)
    }
}
