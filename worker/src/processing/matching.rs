//! Finds the subscribed patients that a batch of events is about.

use std::collections::{BTreeMap, BTreeSet};

use wardbell_domain::alerting::{Audience, is_monitored, raises_alerts};
use wardbell_domain::matching::{Identity, KeySpace, Outcome, decide};
use wardbell_domain::organization::Organization;
use wardbell_domain::patient::Patient;
use wardbell_domain::source::Source;
use wardbell_store::events::Reported;
use wardbell_store::matches::{self, Candidates, Judged};
use wardbell_store::{Connection, Result};

pub struct Probe<'a> {
    reported: &'a Reported,
    identity: Identity,
    keys: Vec<i64>,
}

pub fn probes<'a>(reported: &'a [Reported], owner: &Organization) -> Vec<Probe<'a>> {
    let probe = |reported: &'a Reported| {
        let identity = Identity::of(&reported.event.person);
        Probe { reported, keys: identity.keys(KeySpace::of(owner)), identity }
    };
    reported.iter().filter(|reported| raises_alerts(&reported.event, owner.mode)).map(probe).collect()
}

pub async fn candidates(
    connection: &mut Connection,
    probes: &[Probe<'_>],
    source: &Source,
    owner: &Organization,
) -> Result<Candidates> {
    let keys = probes.iter().flat_map(|probe| &probe.keys).copied().collect();
    matches::candidates(connection, Audience::of(source, owner), keys).await
}

/// Records every verdict on a monitored patient, and returns the matches.
pub async fn subscribers<'a>(
    connection: &mut Connection,
    probes: &[Probe<'a>],
    candidates: &'a Candidates,
) -> Result<Vec<(&'a Reported, &'a Patient)>> {
    let known: Vec<_> = candidates
        .patients
        .iter()
        .map(|patient| (patient, Identity::of(&patient.demographics.person())))
        .collect();
    let mut judged = Vec::new();
    for Probe { reported, identity, keys } in probes {
        let positions: BTreeSet<_> =
            keys.iter().filter_map(|key| candidates.by_key.get(key)).flatten().collect();
        let mut by_organization: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for candidate in positions.into_iter().filter_map(|position| known.get(*position)) {
            by_organization.entry(candidate.0.organization).or_default().push(candidate);
        }
        for rivals in by_organization.values() {
            for verdict in decide(identity, &rivals.iter().map(|(_, identity)| identity).collect::<Vec<_>>())
            {
                let monitored = rivals
                    .get(verdict.candidate)
                    .filter(|(patient, _)| is_monitored(patient, reported.received_at));
                judged.extend(monitored.map(|(patient, _)| Judged { reported, patient, verdict }));
            }
        }
    }
    let judged = matches::record(connection, judged).await?.into_iter();
    Ok(judged
        .filter(|judged| judged.verdict.outcome == Outcome::Match)
        .map(|judged| (judged.reported, judged.patient))
        .collect())
}
