//! Going through a whole table a few pages at a time, with no index and no long transaction.

use diesel::sql_types::BigInt;
use diesel_async::RunQueryDsl;

use crate::{Connection, Result};

const PAGES_IN_A_STEP: i64 = 500;

/// Conditions on the table, as `t`, that together cover every row that it has now.
pub async fn steps(connection: &mut Connection, table: &str) -> Result<impl Iterator<Item = String> + use<>> {
    let size = diesel::dsl::sql::<BigInt>(&format!(
        "pg_relation_size('{table}') / current_setting('block_size')::int"
    ));
    let pages: i64 = diesel::select(size).get_result(connection).await?;
    Ok((0..pages)
        .step_by(PAGES_IN_A_STEP as usize)
        .map(|first| format!("t.ctid >= '({first},0)' AND t.ctid < '({},0)'", first + PAGES_IN_A_STEP)))
}
