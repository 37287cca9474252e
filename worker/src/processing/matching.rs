//! Finds the subscribed patients that a batch of events is about.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use wardbell_domain::alerting::{Audience, is_monitored, raises_alerts};
use wardbell_domain::ids::{OrganizationId, PatientId};
use wardbell_domain::matching::links::{Link, Links, Mrn};
use wardbell_domain::matching::{Candidate, Identity, KeySpace, Outcome, Tie, decide};
use wardbell_domain::organization::Organization;
use wardbell_domain::patient::Patient;
use wardbell_domain::source::Source;
use wardbell_store::candidates::{self, Candidates, Wanted};
use wardbell_store::events::Reported;
use wardbell_store::matches::{self, Judged};
use wardbell_store::{Connection, Result, links, patients};

/// An event, with what it is looked up by.
struct Probe<'a> {
    reported: &'a Reported,
    mrn: Option<Mrn>,
    retired_mrn: Option<Mrn>,
    /// None for an event that alerts nobody, but may still merge two MRNs.
    identity: Option<Identity>,
    keys: BTreeSet<i64>,
    customers_ids: Vec<&'a str>,
}

impl<'a> Probe<'a> {
    fn of(reported: &'a Reported, source: &Source, owner: &Organization) -> Self {
        let event = &reported.event;
        let identity = raises_alerts(event, owner.mode).then(|| Identity::of(&event.person));
        Self {
            reported,
            mrn: Mrn::of(owner.id, event),
            retired_mrn: Mrn::retired_by(owner.id, event),
            keys: identity.iter().flat_map(|identity| identity.keys_to_try(KeySpace::of(owner))).collect(),
            customers_ids: source.settings.customers_ids(&event.person).collect(),
            identity,
        }
    }
}

/// All that a batch is judged against, loaded at once.
pub struct Matcher<'a> {
    source: &'a Source,
    probes: Vec<Probe<'a>>,
    candidates: Candidates,
    identities: HashMap<PatientId, Identity>,
    roster_sizes: HashMap<OrganizationId, u64>,
}

impl<'a> Matcher<'a> {
    pub async fn load(
        connection: &mut Connection,
        reported: &[&'a Reported],
        source: &'a Source,
        owner: &Organization,
    ) -> Result<(Self, Links)> {
        let probes: Vec<_> = reported.iter().map(|reported| Probe::of(reported, source, owner)).collect();
        let mrns: Vec<_> =
            probes.iter().flat_map(|probe| probe.mrn.iter().chain(&probe.retired_mrn)).collect();
        let links = links::load(connection, mrns.iter().map(|mrn| mrn.key).collect()).await?;
        let wanted = Wanted {
            keys: probes.iter().flat_map(|probe| &probe.keys).copied().collect(),
            ids: mrns.iter().flat_map(|mrn| links.of(mrn)).map(|link| link.patient).collect(),
            external_ids: probes.iter().flat_map(|probe| &probe.customers_ids).copied().collect(),
        };
        let candidates = candidates::find(connection, Audience::of(source, owner), wanted).await?;
        let owners: BTreeSet<_> = candidates.patients.values().map(|patient| patient.organization).collect();
        let roster_sizes = patients::counts(connection, &Vec::from_iter(owners)).await?;
        let identities = candidates
            .patients
            .iter()
            .map(|(id, patient)| (*id, Identity::of(&patient.demographics.person())))
            .collect();
        Ok((Self { source, probes, candidates, identities, roster_sizes }, links))
    }

    /// Records the verdicts and the links that they make, and returns the matches. Each event sees the links as
    /// those before it left them.
    pub async fn subscribers(
        &self,
        connection: &mut Connection,
        mut links: Links,
    ) -> Result<Vec<(&Reported, &Patient)>> {
        let mut judged = Vec::new();
        for probe in &self.probes {
            if let Some((retired, survivor)) = probe.retired_mrn.as_ref().zip(probe.mrn.as_ref()) {
                links.merge(retired, survivor);
            }
            let verdicts = self.judge(probe, &links);
            if probe.identity.is_some() {
                let best = [Outcome::Match, Outcome::Review]
                    .into_iter()
                    .find(|best| verdicts.iter().any(|one| one.verdict.outcome == *best));
                crate::metrics::count_match(best.unwrap_or(Outcome::None));
            }
            for one in verdicts {
                if let (Outcome::Match, Some(mrn)) = (one.verdict.outcome, &probe.mrn) {
                    links.add(Link { mrn: mrn.clone(), patient: one.patient.id, dismissed: false });
                }
                judged.push(one);
            }
        }
        let judged = matches::record(connection, self.source, judged).await?;
        links::save(connection, &links).await?;
        let matched = judged.into_iter().filter(|judged| judged.verdict.outcome == Outcome::Match);
        Ok(matched.map(|judged| (judged.reported, judged.patient)).collect())
    }

    fn judge(&self, probe: &Probe<'a>, links: &Links) -> Vec<Judged<'_>> {
        let (reported, Some(identity)) = (probe.reported, &probe.identity) else { return Vec::new() };
        let is_followed = |patient: &Patient| is_monitored(patient, reported.received_at);
        let mut judged = Vec::new();
        for (organization, mut rivals) in self.rivals(probe, links) {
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
                let is_kept = verdict.outcome != Outcome::None || organization == self.source.organization;
                let patient =
                    patients.get(verdict.candidate).filter(|patient| is_kept && is_followed(patient));
                judged.extend(patient.map(|patient| Judged { reported, patient, verdict }));
            }
        }
        judged
    }

    fn rivals(
        &self,
        probe: &Probe<'_>,
        links: &Links,
    ) -> BTreeMap<OrganizationId, Vec<(&Patient, Candidate<'_>)>> {
        let Candidates { patients, by_key, by_external_id } = &self.candidates;
        let keyed = probe.keys.iter().filter_map(|key| by_key.get(key));
        let named = probe.customers_ids.iter().filter_map(|id| by_external_id.get(*id));
        let linked = probe.mrn.iter().flat_map(|mrn| links.of(mrn)).map(|link| &link.patient);
        let mut rivals: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for id in keyed.chain(named).flatten().chain(linked).collect::<BTreeSet<_>>() {
            let Some((patient, identity)) = patients.get(id).zip(self.identities.get(id)) else { continue };
            let by_id = if probe.customers_ids.contains(&patient.external_id.as_str()) {
                Tie::CustomersId
            } else {
                Tie::None
            };
            let tie = probe.mrn.as_ref().and_then(|mrn| links.tie(mrn, *id)).unwrap_or(by_id);
            rivals.entry(patient.organization).or_default().push((patient, Candidate { identity, tie }));
        }
        rivals
    }
}
