//! Asking a notification's sender for more. It runs beside processing and delivery, so it delays no alert.

use std::sync::Arc;
use std::time::Duration;

use chrono::TimeDelta;
use futures_util::future::try_join_all;
use tokio::time::{Instant, timeout_at};
use wardbell_domain::clock::SharedClock;
use wardbell_domain::delivery::Reply;
use wardbell_domain::delivery::peer::{Answer, Purpose, under};
use wardbell_domain::ids::SourceId;
use wardbell_fhir::follow_up;
use wardbell_fhir::received::{Received, parse_json};
use wardbell_store::intake::follow_ups::{self, Leased};
use wardbell_store::intake::sources;
use wardbell_store::{Database, Result};

use crate::peers::{Peer, Peers};
use crate::tasks::{KeyedTasks, pause_after};

/// For all of one notification's queries.
const PATIENCE: Duration = Duration::from_secs(45);
const LEASE: TimeDelta = TimeDelta::seconds(55);
const WAITS: [TimeDelta; 2] = [TimeDelta::minutes(1), TimeDelta::minutes(10)];
const MOST_PAGES: usize = 50;
/// For all the pages of one query.
const MOST_BYTES: usize = 2 * 1024 * 1024;

#[derive(Clone)]
pub struct Asker {
    pub database: Database,
    pub clock: SharedClock,
    pub peers: Arc<Peers>,
}

impl Asker {
    pub async fn run(&self) {
        let (mut sources, mut wakeups) = (KeyedTasks::new(), self.database.wakeups.follow_ups.listen());
        loop {
            let waiting = async {
                follow_ups::waiting_sources(&mut *self.database.connection().await?, self.clock.now()).await
            };
            match waiting.await {
                Ok(waiting) => waiting
                    .into_iter()
                    .for_each(|id| sources.start(id, "follow-up", self.clone().ask_some(id))),
                Err(error) => pause_after("follow-up", &error).await,
            }
            sources.wait_up_to(Duration::from_secs(1), &mut wakeups).await;
        }
    }

    async fn ask_some(self, source: SourceId) -> Result<()> {
        let (mut connection, now) = (self.database.connection().await?, self.clock.now());
        let leased = follow_ups::lease(&mut connection, source, now, now + LEASE).await?;
        let wanted = sources::find_enabled(&mut connection, source).await?.and_then(|(source, owner)| {
            let asked = source.settings.follow_up?;
            Some((
                Peer { base: asked.url, auth: asked.auth, mode: owner.mode, purpose: Purpose::Reading },
                asked.queries,
            ))
        });
        drop(connection);
        try_join_all(leased.iter().map(|one| self.ask(one, wanted.as_ref()))).await.map(drop)
    }

    async fn ask(&self, leased: &Leased, wanted: Option<&(Peer, Vec<String>)>) -> Result<()> {
        let (mut answers, mut is_worth_retrying, deadline) = (Vec::new(), false, Instant::now() + PATIENCE);
        if let Some(((peer, queries), received)) = wanted.zip(Received::parse(&leased.body).ok()) {
            for query in queries {
                let mut answer = Answer { query: query.clone(), resources: Vec::new(), error: None };
                match follow_up::fill(query, &received) {
                    Err(cause) => answer.error = Some(cause),
                    Ok(filled) => {
                        answer.query = filled;
                        let failure = timeout_at(deadline, self.gather(peer, &mut answer))
                            .await
                            .unwrap_or(Err(Reply::TimedOut))
                            .err();
                        is_worth_retrying |= failure.as_ref().is_some_and(|failure| !failure.is_final());
                        answer.error = answer.error.or(failure.and_then(|failure| failure.error()));
                    }
                }
                answers.push(answer);
            }
        }
        let wait = usize::try_from(leased.tries - 1)
            .ok()
            .and_then(|tried| WAITS.get(tried))
            .filter(|_| is_worth_retrying);
        let again_at = wait.map(|wait| self.clock.now() + *wait);
        follow_ups::record(&mut *self.database.connection().await?, leased, &answers, again_at).await
    }

    /// What is wrong with a page is put in the answer, since asking again would not mend it.
    async fn gather(&self, peer: &Peer, answer: &mut Answer) -> Result<(), Reply> {
        let (mut url, mut room) = (under(&peer.base, &answer.query), MOST_BYTES);
        let mut fault = format!("there are more pages than the limit of {MOST_PAGES}");
        for _ in 0..MOST_PAGES {
            let body = self.peers.get(peer, &url, room).await?.body;
            room -= body.len();
            let page = parse_json(&body).map_err(|_| "the reply is not JSON").and_then(follow_up::page);
            let next = page.map(|(resources, next)| {
                answer.resources.extend(resources);
                next.map(|next| peer.own_address(&next))
            });
            match next {
                Ok(None) => return Ok(()),
                Ok(Some(Some(next))) => url = next,
                Ok(Some(None)) | Err(_) => {
                    fault = next
                        .err()
                        .unwrap_or("the next page is on another host, and was not asked for")
                        .into();
                    break;
                }
            }
        }
        answer.error = Some(fault);
        Ok(())
    }
}
