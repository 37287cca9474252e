//! Loads what the matcher judges a batch of events against, and records its verdicts.

use std::collections::BTreeSet;

use tokio::task::{JoinError, JoinHandle, spawn_blocking};
use wardbell_domain::alerting::Audience;
use wardbell_domain::matching::Outcome;
use wardbell_domain::matching::batch::{Matcher, Probe, Verdicts};
use wardbell_domain::organization::Organization;
use wardbell_domain::source::Source;
use wardbell_store::alerts::Matched;
use wardbell_store::intake::events::Reported;
use wardbell_store::matching::candidates::{self, Wanted};
use wardbell_store::matching::matches::{self, Judged};
use wardbell_store::matching::mrn_links;
use wardbell_store::{Connection, Error, Pooled, Result, patients};

use crate::metrics;

pub struct Judging(JoinHandle<Result<Verdicts>>);

impl Judging {
    pub async fn verdicts(self) -> Result<Verdicts> {
        self.0.await.map_err(failed)?
    }
}

fn failed(_: JoinError) -> Error {
    Error::Unreadable("the matcher failed on it".into())
}

/// The judging goes on beside the caller. With a spare connection, so does the search for candidates.
pub async fn begin(
    connection: &mut Connection,
    spare: Option<Pooled>,
    reported: &[&Reported],
    source: &Source,
    owner: &Organization,
) -> Result<Judging> {
    let judge = |matcher: Matcher| spawn_blocking(|| Ok(matcher.judge_all()));
    let Some(mut spare) = spare else {
        return Ok(Judging(judge(load(connection, reported, source, owner).await?)));
    };
    let (reported, source, owner) =
        (Vec::from_iter(reported.iter().copied().cloned()), source.clone(), owner.clone());
    Ok(Judging(tokio::spawn(async move {
        let matcher = load(&mut spare, &Vec::from_iter(&reported), &source, &owner).await?;
        drop(spare);
        judge(matcher).await.map_err(failed)?
    })))
}

async fn load(
    connection: &mut Connection,
    reported: &[&Reported],
    source: &Source,
    owner: &Organization,
) -> Result<Matcher> {
    let probes: Vec<_> =
        reported.iter().map(|one| Probe::of(&one.event, one.received_at, source, owner)).collect();
    let mrns: Vec<_> = probes.iter().flat_map(|probe| probe.mrn.iter().chain(&probe.retired_mrn)).collect();
    let links = mrn_links::load(connection, mrns.iter().map(|mrn| mrn.key).collect()).await?;
    let wanted = Wanted {
        keys: probes.iter().flat_map(|probe| &probe.keys).copied().collect(),
        ids: mrns.iter().flat_map(|mrn| links.of(mrn)).map(|link| link.patient).collect(),
        external_ids: probes.iter().flat_map(|probe| &probe.customers_ids).map(String::as_str).collect(),
    };
    let candidates = candidates::find(connection, Audience::of(source, owner), wanted).await?;
    let owners: BTreeSet<_> = candidates.patients.values().map(|patient| patient.organization).collect();
    let roster_sizes = patients::counts(connection, &Vec::from_iter(owners)).await?;
    Ok(Matcher { sender: owner.id, probes, candidates, roster_sizes, links })
}

/// With the links that they make. Returns the matches. `reported` is what was judged.
pub async fn record<'a>(
    connection: &mut Connection,
    Verdicts { verdicts, outcomes, patients, links }: &'a mut Verdicts,
    source: &Source,
    reported: &[&'a Reported],
) -> Result<Vec<Matched<'a>>> {
    outcomes.iter().copied().for_each(metrics::count_match);
    let patients = &*patients;
    let judged = verdicts.drain(..).filter_map(|(position, id, verdict)| {
        Some(Judged { reported: reported.get(position)?, patient: patients.get(&id)?, verdict })
    });
    let judged = matches::record(connection, source, judged.collect()).await?;
    mrn_links::save(connection, links).await?;
    let matched = judged.into_iter().filter(|judged| judged.verdict.outcome == Outcome::Match);
    Ok(matched.map(|judged| (judged.reported, judged.patient)).collect())
}
