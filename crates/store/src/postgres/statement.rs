//! Raw SQL that each connection prepares once. Diesel prepares `sql_query` and inserts of several rows anew on every
//! call, which doubles the round trips and plans the query again.

use std::marker::PhantomData;

use chrono::Datelike;
use diesel::pg::Pg;
use diesel::query_builder::{AstPass, Query, QueryFragment, QueryId};
use diesel::query_dsl::RunQueryDslSupport;
use diesel::serialize::ToSql;
use diesel::sql_types::{HasSqlType, Jsonb, Untyped};
use diesel::{QueryResult, QueryableByName};
use serde::de::DeserializeOwned;
use wardbell_domain::clock::{Moment, wire_time};

use crate::Result;
use crate::postgres::document::Document;

pub struct Statement<Binds, Row = Untyped> {
    sql: &'static str,
    binds: Binds,
    row: PhantomData<Row>,
}

pub fn statement(sql: &'static str) -> Statement<()> {
    Statement { sql, binds: (), row: PhantomData }
}

impl<Binds> Statement<Binds> {
    pub fn bind<Type, Given>(self, value: Given) -> Statement<Bound<Binds, Type, Given>> {
        Statement {
            sql: self.sql,
            binds: Bound { earlier: self.binds, value, sql_type: PhantomData },
            row: PhantomData,
        }
    }

    /// For rows that are read by position.
    pub fn giving<Row>(self) -> Statement<Binds, Row> {
        Statement { sql: self.sql, binds: self.binds, row: PhantomData }
    }
}

impl<Binds: QueryFragment<Pg>, Row> QueryFragment<Pg> for Statement<Binds, Row> {
    fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, Pg>) -> QueryResult<()> {
        // Diesel writes a placeholder for each value, and the SQL has its own.
        out.push_sql("/* ");
        self.binds.walk_ast(out.reborrow())?;
        out.push_sql(" */");
        out.push_sql(self.sql);
        Ok(())
    }
}

/// With no id of its type, a statement is cached by its text.
impl<Binds, Row> QueryId for Statement<Binds, Row> {
    type QueryId = ();
    const HAS_STATIC_QUERY_ID: bool = false;
}

impl<Binds, Row> Query for Statement<Binds, Row> {
    type SqlType = Row;
}

impl<Binds, Row> RunQueryDslSupport for Statement<Binds, Row> {}

pub struct Bound<Earlier, Type, Given> {
    earlier: Earlier,
    value: Given,
    sql_type: PhantomData<Type>,
}

impl<Earlier: QueryFragment<Pg>, Type, Given: ToSql<Type, Pg>> QueryFragment<Pg>
    for Bound<Earlier, Type, Given>
where
    Pg: HasSqlType<Type>,
{
    fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, Pg>) -> QueryResult<()> {
        self.earlier.walk_ast(out.reborrow())?;
        out.push_bind_param(&self.value)
    }
}

/// For rows that travel as JSON to `jsonb_populate_recordset`. Feeds write the last day of 9999 for "never", and
/// PostgreSQL cannot read how chrono writes the day after.
pub fn json_time(moment: Moment) -> String {
    match moment.year() {
        ..1 => "0001-01-01T00:00:00Z".into(),
        10_000.. => "9999-12-31T23:59:59Z".into(),
        _ => wire_time(moment),
    }
}

/// A row of a statement that selects one JSON column, `body`.
#[derive(QueryableByName)]
pub struct Body {
    #[diesel(sql_type = Jsonb)]
    body: Document,
}

impl Body {
    pub fn read_all<T: DeserializeOwned>(rows: Vec<Self>) -> Result<Vec<T>> {
        from_bodies(rows.into_iter().map(|row| row.body).collect())
    }
}

pub fn from_bodies<T: DeserializeOwned>(bodies: Vec<Document>) -> Result<Vec<T>> {
    bodies.iter().map(Document::read).collect()
}

/// For rows that travel as arrays to `unnest`.
pub fn column<'a, Row, T>(rows: &'a [Row], value: impl Fn(&'a Row) -> T) -> Vec<T> {
    rows.iter().map(value).collect()
}
