//! A FHIR message's id may be used again only for the same content.

use std::collections::HashMap;

use diesel::sql_types::{self, Array};
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::ids::MessageId;

use crate::postgres::statement::statement;
use crate::{Connection, Result};

/// In order of id, so that two transactions never wait for each other. The update returns the row that was there.
const CLAIM: &str = "
    INSERT INTO header_ids SELECT DISTINCT ON (id) id, digest
    FROM unnest($1, $2) WITH ORDINALITY AS claims (id, digest, position) ORDER BY id, position
    ON CONFLICT (message_id) DO UPDATE SET content_digest = header_ids.content_digest
    RETURNING message_id, content_digest";

#[derive(diesel::QueryableByName)]
#[diesel(table_name = crate::schema::header_ids)]
struct Claimed {
    message_id: Uuid,
    content_digest: Uuid,
}

/// For each, whether its id is new or has been used for just this content.
pub async fn claim(connection: &mut Connection, claims: &[(MessageId, [u8; 16])]) -> Result<Vec<bool>> {
    let (ids, digests): (Vec<_>, Vec<_>) =
        claims.iter().map(|(id, digest)| (id.0, Uuid::from_bytes(*digest))).unzip();
    let query =
        statement(CLAIM).bind::<Array<sql_types::Uuid>, _>(&ids).bind::<Array<sql_types::Uuid>, _>(&digests);
    let claimed: Vec<Claimed> = query.load(connection).await?;
    let used_for: HashMap<_, _> =
        claimed.into_iter().map(|row| (row.message_id, row.content_digest)).collect();
    Ok(ids.iter().zip(&digests).map(|(id, digest)| used_for.get(id) == Some(digest)).collect())
}
