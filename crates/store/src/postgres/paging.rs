//! Reading a long list a page at a time.

use std::fmt;
use std::str::FromStr;

use diesel::dsl::sql;
use diesel::pg::Pg;
use diesel::query_builder::{AstPass, Query, QueryFragment, QueryId};
use diesel::query_dsl::RunQueryDslSupport;
use diesel::sql_types::{self, BigInt, Bool};
use diesel::{BoxableExpression, QueryResult};
use uuid::Uuid;

/// A list's `total` stops counting here.
pub const MOST_COUNTED: i64 = 10_000;

#[derive(Clone, Copy, Debug)]
pub struct PageRequest<Cursor> {
    /// The last item of the page before.
    pub after: Option<Cursor>,
    pub limit: u16,
}

#[derive(Debug)]
pub struct Page<T, Cursor> {
    pub items: Vec<T>,
    pub next: Option<Cursor>,
}

impl<Cursor> PageRequest<Cursor> {
    /// One more than the page holds, to learn whether another follows.
    pub(crate) fn rows(&self) -> i64 {
        i64::from(self.limit) + 1
    }

    pub(crate) fn page<T>(&self, mut items: Vec<T>, cursor: impl Fn(&T) -> Cursor) -> Page<T, Cursor> {
        let has_more = items.len() > usize::from(self.limit);
        items.truncate(self.limit.into());
        Page { next: items.last().filter(|_| has_more).map(cursor), items }
    }
}

/// The cursor of a table that is listed by its `sort_key` and then its `id`.
#[derive(Clone, Copy, Debug)]
pub struct Position(pub(crate) i64, pub(crate) Uuid);

impl Position {
    pub(crate) fn follows<Table: 'static>(
        after: Option<Self>,
    ) -> Box<dyn BoxableExpression<Table, Pg, SqlType = Bool>> {
        let Self(sort_key, id) = after.unwrap_or(Self(i64::MIN, Uuid::nil()));
        Box::new(
            sql::<Bool>("(sort_key, id) > (")
                .bind::<BigInt, _>(sort_key)
                .sql(", ")
                .bind::<sql_types::Uuid, _>(id)
                .sql(")"),
        )
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", self.0, self.1.simple())
    }
}

impl FromStr for Position {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (sort_key, id) = text.split_once('_').ok_or(())?;
        sort_key.parse().ok().zip(id.parse().ok()).map(|(sort_key, id)| Self(sort_key, id)).ok_or(())
    }
}

#[derive(QueryId)]
pub(crate) struct Counted<Rows>(Rows);

/// The number of a query's rows, up to [`MOST_COUNTED`].
pub(crate) fn counted<Rows>(rows: Rows) -> Counted<Rows> {
    Counted(rows)
}

impl<Rows: QueryFragment<Pg>> QueryFragment<Pg> for Counted<Rows> {
    fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, Pg>) -> QueryResult<()> {
        out.push_sql("SELECT count(*) FROM (");
        self.0.walk_ast(out.reborrow())?;
        out.push_sql(&format!(" LIMIT {MOST_COUNTED}) AS counted"));
        Ok(())
    }
}

impl<Rows> Query for Counted<Rows> {
    type SqlType = BigInt;
}

impl<Rows> RunQueryDslSupport for Counted<Rows> {}
