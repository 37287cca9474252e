//! Logins to the console, and the attempts at one. Only the digest of a session's token is kept.

use chrono::TimeDelta;
use diesel::prelude::*;
use diesel::sql_types::{self, Timestamptz};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::organization::Organization;
use wardbell_domain::secret;
use wardbell_domain::user::{Session, User};

use crate::access::users::UserRow;
use crate::organizations::OrganizationRow;
use crate::schema::{login_attempts, organizations, sessions, users};
use crate::{Connection, Result};

pub const ATTEMPTS_COUNT_FOR: TimeDelta = TimeDelta::minutes(5);

/// Returns the token, which cannot be read again.
pub async fn begin(connection: &mut Connection, user: &User, now: Moment) -> Result<String> {
    let token = secret::generate();
    let row = (
        sessions::token_digest.eq(secret::digest(&token)),
        sessions::user_id.eq(user.id.0),
        sessions::began_at.eq(now),
        sessions::last_used_at.eq(now),
    );
    diesel::insert_into(sessions::table).values(row).execute(connection).await?;
    Ok(token)
}

/// It may have timed out.
pub async fn find(connection: &mut Connection, token: &str) -> Result<Option<(Session, User, Organization)>> {
    let found: Option<(Moment, Moment, UserRow, OrganizationRow)> = sessions::table
        .inner_join(users::table.on(users::id.eq(sessions::user_id)))
        .inner_join(organizations::table.on(organizations::id.eq(users::organization_id)))
        .filter(sessions::token_digest.eq(secret::digest(token)))
        .select((
            sessions::began_at,
            sessions::last_used_at,
            UserRow::as_select(),
            OrganizationRow::as_select(),
        ))
        .first(connection)
        .await
        .optional()?;
    let read = |(began_at, last_used_at, user, organization): (_, _, UserRow, OrganizationRow)| {
        Ok((Session { began_at, last_used_at }, user.into(), organization.try_into()?))
    };
    found.map(read).transpose()
}

pub async fn touch(connection: &mut Connection, token: &str, now: Moment) -> Result<()> {
    diesel::update(sessions::table.find(secret::digest(token)))
        .set(sessions::last_used_at.eq(now))
        .execute(connection)
        .await?;
    Ok(())
}

pub async fn end(connection: &mut Connection, token: &str) -> Result<()> {
    diesel::delete(sessions::table.find(secret::digest(token))).execute(connection).await?;
    Ok(())
}

pub async fn end_all(connection: &mut Connection, user: &User, except: Option<&str>) -> Result<()> {
    let others = sessions::token_digest.ne(except.map(secret::digest).unwrap_or_default());
    diesel::delete(sessions::table.filter(sessions::user_id.eq(user.id.0).and(others)))
        .execute(connection)
        .await?;
    Ok(())
}

#[derive(QueryableByName)]
#[diesel(table_name = login_attempts)]
struct Counted {
    attempts: i32,
}

const COUNT_ATTEMPT: &str = "
    INSERT INTO login_attempts AS known VALUES ($1, 1, $2) ON CONFLICT (key) DO UPDATE SET
        attempts = CASE WHEN known.since > $3 THEN known.attempts + 1 ELSE 1 END,
        since = CASE WHEN known.since > $3 THEN known.since ELSE $2 END
    RETURNING attempts";

/// Counts an attempt before its password is checked, so that guesses made side by side all count. Returns how many
/// there have been of late.
pub async fn count_attempt(connection: &mut Connection, key: Uuid, now: Moment) -> Result<u32> {
    let query = diesel::sql_query(COUNT_ATTEMPT).bind::<sql_types::Uuid, _>(key).bind::<Timestamptz, _>(now);
    let counted: Counted =
        query.bind::<Timestamptz, _>(now - ATTEMPTS_COUNT_FOR).get_result(connection).await?;
    Ok(counted.attempts.unsigned_abs())
}

pub async fn forget_attempts(connection: &mut Connection, key: Uuid) -> Result<()> {
    diesel::delete(login_attempts::table.find(key)).execute(connection).await?;
    Ok(())
}

pub async fn delete_expired(connection: &mut Connection, now: Moment) -> Result<()> {
    diesel::delete(login_attempts::table.filter(login_attempts::since.lt(now - ATTEMPTS_COUNT_FOR)))
        .execute(connection)
        .await?;
    diesel::delete(
        sessions::table
            .filter(sessions::began_at.lt(now - wardbell_domain::user::LONGEST_SESSION_OF_A_VIEWER)),
    )
    .execute(connection)
    .await?;
    Ok(())
}
