//! Finds the subscribed patients that a batch of events is about.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use wardbell_domain::alerting::{Audience, is_monitored, raises_alerts};
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::{OrganizationId, PatientId};
use wardbell_domain::matching::links::{Link, Links, Mrn};
use wardbell_domain::matching::{Candidate, Identity, KeySpace, Outcome, Tie, Verdict, decide};
use wardbell_domain::organization::Organization;
use wardbell_domain::patient::Patient;
use wardbell_domain::source::Source;
use wardbell_store::alerts::Matched;
use wardbell_store::candidates::{self, Candidates, Wanted};
use wardbell_store::events::Reported;
use wardbell_store::matches::{self, Judged};
use wardbell_store::{Connection, Result, links, patients};

use crate::metrics;

/// What an event is looked up by.
struct Probe {
    received_at: Moment,
    mrn: Option<Mrn>,
    retired_mrn: Option<Mrn>,
    /// None for an event that alerts nobody, but may still merge two MRNs.
    identity: Option<Identity>,
    keys: BTreeSet<i64>,
    customers_ids: Vec<String>,
}

impl Probe {
    fn of(Reported { event, received_at, .. }: &Reported, source: &Source, owner: &Organization) -> Self {
        let identity = raises_alerts(event, owner.mode).then(|| Identity::of(&event.person));
        Self {
            received_at: *received_at,
            mrn: Mrn::of(owner.id, event),
            retired_mrn: Mrn::retired_by(owner.id, event),
            keys: identity.iter().flat_map(|identity| identity.keys_to_try(KeySpace::of(owner))).collect(),
            customers_ids: source.settings.customers_ids(&event.person).map(str::to_owned).collect(),
            identity,
        }
    }
}

/// All that a batch is judged against, loaded at once. It borrows nothing, so that it can judge on another thread.
pub struct Matcher {
    sender: OrganizationId,
    probes: Vec<Probe>,
    candidates: Candidates,
    roster_sizes: HashMap<OrganizationId, u64>,
    links: Links,
}

pub struct Verdicts {
    /// Each with its event's position.
    verdicts: Vec<(usize, PatientId, Verdict)>,
    patients: HashMap<PatientId, Patient>,
    links: Links,
}

impl Matcher {
    pub async fn load(
        connection: &mut Connection,
        reported: &[&Reported],
        source: &Source,
        owner: &Organization,
    ) -> Result<Self> {
        let probes: Vec<_> = reported.iter().map(|reported| Probe::of(reported, source, owner)).collect();
        let mrns: Vec<_> =
            probes.iter().flat_map(|probe| probe.mrn.iter().chain(&probe.retired_mrn)).collect();
        let links = links::load(connection, mrns.iter().map(|mrn| mrn.key).collect()).await?;
        let wanted = Wanted {
            keys: probes.iter().flat_map(|probe| &probe.keys).copied().collect(),
            ids: mrns.iter().flat_map(|mrn| links.of(mrn)).map(|link| link.patient).collect(),
            external_ids: probes.iter().flat_map(|probe| &probe.customers_ids).map(String::as_str).collect(),
        };
        let candidates = candidates::find(connection, Audience::of(source, owner), wanted).await?;
        let owners: BTreeSet<_> = candidates.patients.values().map(|patient| patient.organization).collect();
        let roster_sizes = patients::counts(connection, &Vec::from_iter(owners)).await?;
        Ok(Self { sender: owner.id, probes, candidates, roster_sizes, links })
    }

    /// Each event sees the links as those before it left them.
    pub fn judge_all(mut self) -> Verdicts {
        let identities = self
            .candidates
            .patients
            .iter()
            .map(|(id, patient)| (*id, Identity::of(&patient.demographics.person())))
            .collect();
        let mut verdicts = Vec::new();
        for (position, probe) in self.probes.iter().enumerate() {
            if let Some((retired, survivor)) = probe.retired_mrn.as_ref().zip(probe.mrn.as_ref()) {
                self.links.merge(retired, survivor);
            }
            let Some(identity) = &probe.identity else { continue };
            let own = self.judge(probe, identity, &identities);
            let best = [Outcome::Match, Outcome::Review]
                .into_iter()
                .find(|best| own.iter().any(|(_, verdict)| verdict.outcome == *best));
            metrics::count_match(best.unwrap_or(Outcome::None));
            for (patient, verdict) in own {
                if let (Outcome::Match, Some(mrn)) = (verdict.outcome, &probe.mrn) {
                    self.links.add(Link { mrn: mrn.clone(), patient, dismissed: false });
                }
                verdicts.push((position, patient, verdict));
            }
        }
        Verdicts { verdicts, patients: self.candidates.patients, links: self.links }
    }

    fn judge(
        &self,
        probe: &Probe,
        identity: &Identity,
        identities: &HashMap<PatientId, Identity>,
    ) -> Vec<(PatientId, Verdict)> {
        let is_followed = |patient: &Patient| is_monitored(patient, probe.received_at);
        let mut judged = Vec::new();
        for (organization, mut rivals) in self.rivals(probe, identities) {
            // An old copy of a patient, left unsubscribed, must not send every alert to review.
            let followed: Vec<_> = rivals
                .iter()
                .filter(|(patient, _)| is_followed(patient))
                .map(|(_, one)| one.identity)
                .collect();
            rivals.retain(|(patient, one)| {
                is_followed(patient) || !followed.iter().any(|other| one.identity.is_a_copy_of(other))
            });
            let (patients, candidates): (Vec<_>, Vec<_>) = rivals.into_iter().unzip();
            for verdict in decide(
                identity,
                &candidates,
                self.roster_sizes.get(&organization).copied().unwrap_or_default(),
            ) {
                // A near miss is kept only where its owner may read the message.
                let is_kept = verdict.outcome != Outcome::None || organization == self.sender;
                let patient =
                    patients.get(verdict.candidate).filter(|patient| is_kept && is_followed(patient));
                judged.extend(patient.map(|patient| (patient.id, verdict)));
            }
        }
        judged
    }

    fn rivals<'a>(
        &'a self,
        probe: &Probe,
        identities: &'a HashMap<PatientId, Identity>,
    ) -> BTreeMap<OrganizationId, Vec<(&'a Patient, Candidate<'a>)>> {
        let Candidates { patients, by_key, by_external_id } = &self.candidates;
        let keyed = probe.keys.iter().filter_map(|key| by_key.get(key));
        let named = probe.customers_ids.iter().filter_map(|id| by_external_id.get(id));
        let linked = probe.mrn.iter().flat_map(|mrn| self.links.of(mrn)).map(|link| &link.patient);
        let mut rivals: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for id in keyed.chain(named).flatten().chain(linked).collect::<BTreeSet<_>>() {
            let Some((patient, identity)) = patients.get(id).zip(identities.get(id)) else { continue };
            let by_id =
                if probe.customers_ids.contains(&patient.external_id) { Tie::CustomersId } else { Tie::None };
            let tie = probe.mrn.as_ref().and_then(|mrn| self.links.tie(mrn, *id)).unwrap_or(by_id);
            rivals.entry(patient.organization).or_default().push((patient, Candidate { identity, tie }));
        }
        rivals
    }
}

impl Verdicts {
    /// Records them and the links that they make, and returns the matches. `reported` is what was judged.
    pub async fn record<'a>(
        &'a mut self,
        connection: &mut Connection,
        source: &Source,
        reported: &[&'a Reported],
    ) -> Result<Vec<Matched<'a>>> {
        let verdicts = std::mem::take(&mut self.verdicts).into_iter();
        let judged = verdicts.filter_map(|(position, id, verdict)| {
            Some(Judged { reported: reported.get(position)?, patient: self.patients.get(&id)?, verdict })
        });
        let judged = matches::record(connection, source, judged.collect()).await?;
        links::save(connection, &self.links).await?;
        let matched = judged.into_iter().filter(|judged| judged.verdict.outcome == Outcome::Match);
        Ok(matched.map(|judged| (judged.reported, judged.patient)).collect())
    }
}
