//! What makes tampering with the log show. There are many chains, and a writer takes any that is free, so that one
//! caller's read never waits for another's commit.

use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Bytea, Jsonb, SmallInt};
use diesel_async::{RunQueryDsl, SimpleAsyncConnection};
use serde_json::{Value, json};
use tokio::sync::OnceCell;
use wardbell_domain::chain::{Chain, Link};
use wardbell_domain::clock::Moment;

use super::{Content, Entry};
use crate::postgres::statement::statement;
use crate::schema::{audit_chains, audit_log};
use crate::{Connection, Database, ROWS_AT_ONCE, Result, installation};

const CHAINS: i16 = 64;
const MOST_FINDINGS: usize = 100;

async fn key(connection: &mut Connection) -> Result<&'static str> {
    static KEY: OnceCell<String> = OnceCell::const_new();
    Ok(KEY
        .get_or_try_init(async || installation::secrets(connection).await.map(|secrets| secrets.audit))
        .await?)
}

#[derive(Queryable, Insertable, AsChangeset)]
#[diesel(table_name = audit_chains, primary_key(number))]
struct ChainRow {
    number: i16,
    start_position: i64,
    start_mac: Vec<u8>,
    end_position: i64,
    end_mac: Vec<u8>,
    seal: Vec<u8>,
}

impl From<Chain> for ChainRow {
    fn from(Chain { number, start, end, seal }: Chain) -> Self {
        Self {
            number,
            start_position: start.position,
            start_mac: start.mac,
            end_position: end.position,
            end_mac: end.mac,
            seal,
        }
    }
}

impl From<ChainRow> for Chain {
    fn from(row: ChainRow) -> Self {
        let (start, end) = (
            Link { position: row.start_position, mac: row.start_mac },
            Link { position: row.end_position, mac: row.end_mac },
        );
        Self { number: row.number, start, end, seal: row.seal }
    }
}

pub(crate) async fn create(connection: &mut Connection, key: &str) -> Result<()> {
    let rows = Vec::from_iter((0..CHAINS).map(|number| ChainRow::from(Chain::new(key, number))));
    Ok(diesel::insert_into(audit_chains::table).values(rows).execute(connection).await.map(drop)?)
}

const APPEND: &str = "
    WITH moved AS (UPDATE audit_chains SET (end_position, end_mac, seal) = ($2, $3, $4) WHERE number = $1)
    INSERT INTO audit_log
        (organization_id, actor_id, actor_is_a_user, action, patient_id, message_id, visit_id, mrn, at, chain, position, mac)
    SELECT e.organization_id, e.actor_id, e.actor_is_a_user, e.action, e.patient_id, e.message_id, e.visit_id, e.mrn, e.at,
        $1, $2 - cardinality($6) + n, new.mac
    FROM unnest($5, $6) WITH ORDINALITY AS new (content, mac, n), jsonb_populate_record(NULL::audit_log, content) AS e";

/// Call it in a transaction.
pub(super) async fn append(connection: &mut Connection, contents: &[Content]) -> Result<()> {
    let key = key(connection).await?;
    let free = audit_chains::table
        .order(audit_chains::number)
        .for_update()
        .skip_locked()
        .first::<ChainRow>(connection)
        .await
        .optional()?;
    let mut chain = Chain::from(match free {
        Some(free) => free,
        None => {
            audit_chains::table.find(rand::random_range(0..CHAINS)).for_update().first(connection).await?
        }
    });
    for chunk in contents.chunks(ROWS_AT_ONCE) {
        let (mut end, mut macs) = (chain.end.clone(), Vec::new());
        for content in chunk {
            end = chain.link_after(key, &end, &content.bytes());
            macs.push(end.mac.clone());
        }
        chain.move_ends(key, chain.start.clone(), end);
        statement(APPEND)
            .bind::<SmallInt, _>(chain.number)
            .bind::<BigInt, _>(chain.end.position)
            .bind::<Bytea, _>(&chain.end.mac)
            .bind::<Bytea, _>(&chain.seal)
            .bind::<Array<Jsonb>, Vec<Value>>(chunk.iter().map(|content| json!(content)).collect())
            .bind::<Array<Bytea>, _>(macs)
            .execute(connection)
            .await?;
    }
    Ok(())
}

async fn entries_after(connection: &mut Connection, chain: &Chain, link: &Link) -> Result<Vec<Entry>> {
    let later =
        audit_log::table.filter(audit_log::chain.eq(chain.number).and(audit_log::position.gt(link.position)));
    Ok(later
        .order(audit_log::position)
        .limit(ROWS_AT_ONCE as i64)
        .select(Entry::as_select())
        .load(connection)
        .await?)
}

/// Stops at an entry that is not as it was written, which might only have been made to look old.
pub(crate) async fn delete_from_before(database: &Database, time: Moment) -> Result<()> {
    for number in 0..CHAINS {
        while delete_some(database, number, time).await? {}
    }
    Ok(())
}

async fn delete_some(database: &Database, number: i16, time: Moment) -> Result<bool> {
    let (mut transaction, own) = (database.begin().await?, audit_chains::table.find(number));
    let Some(row) = own.for_update().first::<ChainRow>(&mut *transaction).await.optional()? else {
        return Ok(false);
    };
    let (key, mut chain) = (key(&mut transaction).await?, Chain::from(row));
    let mut start = chain.start.clone();
    for entry in entries_after(&mut transaction, &chain, &start).await? {
        if entry.content.at >= time || entry.link() != chain.link_after(key, &start, &entry.content.bytes()) {
            break;
        }
        start = entry.link();
    }
    if start == chain.start {
        return transaction.roll_back().await.map(|()| false);
    }
    let old = audit_log::chain
        .eq(number)
        .and(audit_log::position.between(chain.start.position + 1, start.position));
    diesel::delete(audit_log::table.filter(old)).execute(&mut *transaction).await?;
    chain.move_ends(key, start, chain.end.clone());
    diesel::update(own).set(ChainRow::from(chain)).execute(&mut *transaction).await?;
    transaction.commit().await.map(|()| true)
}

#[derive(Debug, Default)]
pub struct Verification {
    pub entries: i64,
    /// The first hundred.
    pub findings: Vec<String>,
}

impl Verification {
    fn find(&mut self, chain: i16, what: impl std::fmt::Display) {
        self.findings.extend((self.findings.len() < MOST_FINDINGS).then(|| format!("chain {chain}: {what}")));
    }
}

/// `witnessed` are links that were once in these chains. Only they can show that the whole log was put back to an earlier day.
pub async fn verify(database: &Database, witnessed: &[(i16, Link)]) -> Result<Verification> {
    let (mut transaction, mut found) = (database.begin().await?, Verification::default());
    transaction.batch_execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ").await?;
    let key = key(&mut transaction).await?;
    for number in 0..CHAINS {
        let Some(chain) = audit_chains::table
            .find(number)
            .first::<ChainRow>(&mut *transaction)
            .await
            .optional()?
            .map(Chain::from)
        else {
            found.find(number, "it has been deleted");
            continue;
        };
        let mut awaited = Vec::from_iter(
            witnessed.iter().filter(|(of, link)| *of == number && link.position > chain.start.position),
        );
        let mut last = chain.start.clone();
        loop {
            let entries = entries_after(&mut transaction, &chain, &last).await?;
            if entries.is_empty() {
                break;
            }
            for entry in entries {
                let (link, right) = (entry.link(), chain.link_after(key, &last, &entry.content.bytes()));
                if link.position != right.position {
                    found.find(
                        number,
                        format!("entries {} to {} have been deleted", right.position, link.position - 1),
                    );
                } else if link != right {
                    found.find(
                        number,
                        format!("entry {} (id {}) is not as it was written", link.position, entry.id),
                    );
                }
                awaited.retain(|(_, seen)| *seen != link);
                (last, found.entries) = (link, found.entries + 1);
            }
        }
        if last != chain.end || !chain.has_its_own_ends(key) {
            found.find(
                number,
                format!(
                    "it ends at entry {}, and entries at an end have been deleted or changed",
                    last.position
                ),
            );
        }
        awaited.iter().for_each(|(_, link)| {
            found.find(number, format!("entry {} of the export is no longer there", link.position))
        });
    }
    let strays = audit_log::table
        .select(diesel::dsl::sql::<sql_types::BigInt>("count(*)"))
        .get_result::<i64>(&mut *transaction)
        .await?
        - found.entries;
    found.findings.extend((strays > 0).then(|| format!("{strays} entries are in no chain")));
    Ok(found)
}
