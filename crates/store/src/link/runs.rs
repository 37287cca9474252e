//! The queue of census runs. A facility's go one at a time, in the order that they were asked for.

use diesel::prelude::*;
use diesel::sql_types::{self, BigInt, Bool};
use diesel_async::RunQueryDsl;

use uuid::Uuid;
use wardbell_domain::census::Facility;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{MessageId, OrganizationId, RunId};
use wardbell_domain::link;
use wardbell_domain::link::acquisition::{Cause, Method, Run, RunStatus, Stage, Stored};
use wardbell_domain::message::NewMessage;
use wardbell_domain::organization::Organization;
use wardbell_domain::source::Source;

use super::configs;
use crate::intake::{messages, sources};
use crate::postgres::document::Document;
use crate::postgres::paging::counted;
use crate::postgres::statement::{Body, from_bodies, statement};
use crate::postgres::turns;
use crate::schema::census_runs::{
    self, body, facility as code, holder, id, organization_id, position, stage,
};
use crate::{Connection, Page, PageRequest, Result, kafka};

fn stage_of(run: &Run) -> Option<&'static str> {
    (run.status == RunStatus::Running).then_some(run.stage.code())
}

pub async fn save(connection: &mut Connection, run: &Run) -> Result<()> {
    let state = (stage.eq(stage_of(run)), body.eq(serde_json::to_value(run)?));
    let row =
        (id.eq(run.id.0), organization_id.eq(run.organization.0), code.eq(&run.facility), state.clone());
    diesel::insert_into(census_runs::table)
        .values(row)
        .on_conflict(id)
        .do_update()
        .set(state)
        .execute(connection)
        .await?;
    Ok(())
}

/// The run that waits for somebody else's lists, which is always the facility's last. Until the transaction ends, nobody
/// else adds a run.
async fn take_turn(connection: &mut Connection, run: &Run) -> Result<Option<Run>> {
    turns::take(connection, "runs", &[run.organization]).await?;
    let own = census_runs::table.filter(organization_id.eq(run.organization.0).and(code.eq(&run.facility)));
    let waiting =
        own.filter(stage.is_not_null().and(stage.eq(Stage::Waiting.code()))).select(body).for_update();
    Ok(from_bodies(waiting.load(connection).await?)?.pop())
}

/// Queues a run that asks for the lists, and says so on Kafka. `at` is when it was due.
pub async fn begin(
    connection: &mut Connection,
    owner: &Organization,
    mut run: Run,
    at: Moment,
) -> Result<Run> {
    let now = run.created_at;
    if let Some(mut unanswered) = take_turn(connection, &run).await? {
        unanswered.finish(
            RunStatus::Failed,
            Some("no lists came over Kafka before the next run".into()),
            now,
        );
        save(connection, &unanswered).await?;
    }
    let method = configs::source(connection, owner.id, &run.facility).await?.map(|source| source.method);
    if method.or(owner.kafka.as_ref().map(|_| Method::Kafka)) == Some(Method::Kafka) {
        (run.stage, run.started_at) = (Stage::Waiting, Some(now));
    }
    save(connection, &run).await?;
    if let Some(kafka) = &owner.kafka {
        let told =
            [(run.cause == Cause::Schedule).then(|| kafka.scheduled(&run, at)), kafka.requested(&run, at)];
        kafka::enqueue(connection, owner, &Vec::from_iter(told.into_iter().flatten()), now).await?;
    }
    Ok(run)
}

/// False if the message is there already.
pub async fn store_snapshot(
    connection: &mut Connection,
    run: &Run,
    message: MessageId,
    json: Vec<u8>,
    now: Moment,
) -> Result<bool> {
    let source = Source::of_lists(run.organization, &run.facility);
    sources::note_arrival(connection, &source, now).await?;
    messages::add_processed(
        connection,
        &NewMessage { id: message, ..NewMessage::new(&source, link::KIND, json, now) },
    )
    .await
}

/// Queues a stored snapshot, as the answer to the run that waits for one if there is such a run.
pub async fn submit(connection: &mut Connection, new: Run, snapshot: Stored) -> Result<Run> {
    let waiting = take_turn(connection, &new).await?;
    let mut run = waiting
        .map_or(new.clone(), |waiting| Run { is_forced: waiting.is_forced || new.is_forced, ..waiting });
    run.take(snapshot);
    save(connection, &run).await.map(|()| run)
}

pub async fn give_up_waiting(connection: &mut Connection, begun_before: Moment, now: Moment) -> Result<()> {
    let waiting =
        census_runs::table.filter(stage.is_not_null().and(stage.eq(Stage::Waiting.code()))).select(body);
    for mut run in from_bodies::<Run>(waiting.for_update().skip_locked().load(connection).await?)? {
        if run.created_at < begun_before {
            run.finish(RunStatus::Failed, Some("no lists came over Kafka before the deadline".into()), now);
            save(connection, &run).await?;
        }
    }
    Ok(())
}

/// One process's claim on some runs. It goes by the database's clock, and lasts 10 s unless it is renewed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Lease(Uuid);

const LEASE: &str = "
    UPDATE census_runs SET holder = $1, leased_until = now() + interval '10 s' WHERE id = ANY (ARRAY(
        SELECT id FROM census_runs AS r
        WHERE stage IS NOT NULL AND stage <> 'waiting' AND coalesce(leased_until < now(), true) AND NOT EXISTS (
            SELECT FROM census_runs WHERE (organization_id, facility) = (r.organization_id, r.facility)
                AND stage IS NOT NULL AND position < r.position)
        ORDER BY position LIMIT $2 FOR UPDATE SKIP LOCKED))
    RETURNING body";

impl Lease {
    pub async fn take(connection: &mut Connection, most: usize) -> Result<(Self, Vec<Run>)> {
        let lease = Self(Uuid::now_v7());
        let query = statement(LEASE).bind::<sql_types::Uuid, _>(lease.0).bind::<BigInt, _>(most as i64);
        Ok((lease, Body::read_all(query.load(connection).await?)?))
    }

    /// False if another process has taken the run over. In a transaction, none can until it ends.
    pub async fn renew(self, connection: &mut Connection, run: RunId) -> Result<bool> {
        let until = census_runs::leased_until.eq(diesel::dsl::sql("clock_timestamp() + interval '10 s'"));
        Ok(diesel::update(census_runs::table.find(run.0).filter(holder.eq(self.0)))
            .set(until)
            .execute(connection)
            .await?
            == 1)
    }
}

pub async fn find(
    connection: &mut Connection,
    organization: OrganizationId,
    run: RunId,
) -> Result<Option<Run>> {
    let own = census_runs::table.find(run.0).filter(organization_id.eq(organization.0));
    Ok(from_bodies(own.select(body).load(connection).await?)?.pop())
}

/// Newest first.
pub async fn list(
    connection: &mut Connection,
    facility: &Facility,
    request: PageRequest<i64>,
) -> Result<(Page<Run, i64>, i64)> {
    let own =
        census_runs::table.filter(organization_id.eq(facility.organization.0).and(code.eq(&facility.code)));
    let earlier = own
        .filter(position.lt(request.after.unwrap_or(i64::MAX)))
        .order(position.desc())
        .limit(request.rows());
    let Page { items, next } = request
        .page(earlier.select((position, body)).load::<(i64, Document)>(connection).await?, |(at, _)| *at);
    let items = from_bodies(items.into_iter().map(|(_, run)| run).collect())?;
    Ok((Page { items, next }, counted(own.select(position)).get_result(connection).await?))
}

pub async fn count_under_way(connection: &mut Connection, facility: &Facility) -> Result<i64> {
    let own =
        census_runs::table.filter(organization_id.eq(facility.organization.0).and(code.eq(&facility.code)));
    Ok(own.filter(stage.is_not_null()).count().get_result(connection).await?)
}

/// A held run stays for as long as it can be released.
pub async fn delete_from_before(connection: &mut Connection, time: Moment) -> Result<()> {
    let first_kept =
        uuid::Builder::from_unix_timestamp_millis(time.timestamp_millis().unsigned_abs(), &[0; 10])
            .into_uuid();
    let is_held =
        diesel::dsl::sql::<Bool>("EXISTS (SELECT FROM census_lists WHERE held_run = census_runs.id)");
    diesel::delete(
        census_runs::table.filter(id.lt(first_kept).and(stage.is_null()).and(diesel::dsl::not(is_held))),
    )
    .execute(connection)
    .await?;
    Ok(())
}
