//! Judging a batch of events against every patient whom they might be about.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::links::{Link, Links, Mrn};
use super::{Candidate, Identity, KeySpace, Outcome, Tie, Verdict, decide};
use crate::alerting::{is_monitored, raises_alerts};
use crate::clock::Moment;
use crate::event::Event;
use crate::ids::{OrganizationId, PatientId};
use crate::organization::Organization;
use crate::patient::Patient;
use crate::source::Source;

/// What an event is looked up by.
pub struct Probe {
    received_at: Moment,
    pub mrn: Option<Mrn>,
    pub retired_mrn: Option<Mrn>,
    /// None for an event that alerts nobody, but may still merge two MRNs.
    identity: Option<Identity>,
    pub keys: BTreeSet<i64>,
    pub customers_ids: Vec<String>,
}

impl Probe {
    pub fn of(event: &Event, received_at: Moment, source: &Source, owner: &Organization) -> Self {
        let identity = raises_alerts(event, owner.mode).then(|| Identity::of(&event.person));
        Self {
            received_at,
            mrn: Mrn::of(owner.id, event),
            retired_mrn: Mrn::retired_by(owner.id, event),
            keys: identity.iter().flat_map(|identity| identity.keys_to_try(KeySpace::of(owner))).collect(),
            customers_ids: source.settings.customers_ids(&event.person).map(str::to_owned).collect(),
            identity,
        }
    }
}

/// The patients whom the probes lead to. Subscribed or not, each is a rival to the others.
#[derive(Default)]
pub struct Candidates {
    pub patients: HashMap<PatientId, Patient>,
    pub by_key: HashMap<i64, Vec<PatientId>>,
    pub by_external_id: HashMap<String, Vec<PatientId>>,
}

/// All that a batch is judged against. It borrows nothing, so that it can judge on another thread.
pub struct Matcher {
    pub sender: OrganizationId,
    pub probes: Vec<Probe>,
    pub candidates: Candidates,
    pub roster_sizes: HashMap<OrganizationId, u64>,
    pub links: Links,
}

pub struct Verdicts {
    /// Each with its probe's position.
    pub verdicts: Vec<(usize, PatientId, Verdict)>,
    /// The best for each event that could have alerted.
    pub outcomes: Vec<Outcome>,
    pub patients: HashMap<PatientId, Patient>,
    pub links: Links,
}

impl Matcher {
    /// Each event sees the links as those before it left them.
    pub fn judge_all(mut self) -> Verdicts {
        let identities = self
            .candidates
            .patients
            .iter()
            .map(|(id, patient)| (*id, Identity::of(&patient.demographics.person())))
            .collect();
        let (mut verdicts, mut outcomes) = (Vec::new(), Vec::new());
        for (position, probe) in self.probes.iter().enumerate() {
            if let Some((retired, survivor)) = probe.retired_mrn.as_ref().zip(probe.mrn.as_ref()) {
                self.links.merge(retired, survivor);
            }
            let Some(identity) = &probe.identity else { continue };
            let own = self.judge(probe, identity, &identities);
            let best = [Outcome::Match, Outcome::Review]
                .into_iter()
                .find(|best| own.iter().any(|(_, verdict)| verdict.outcome == *best));
            outcomes.push(best.unwrap_or(Outcome::None));
            for (patient, verdict) in own {
                if let (Outcome::Match, Some(mrn)) = (verdict.outcome, &probe.mrn) {
                    self.links.add(Link { mrn: mrn.clone(), patient, dismissed: false });
                }
                verdicts.push((position, patient, verdict));
            }
        }
        Verdicts { verdicts, outcomes, patients: self.candidates.patients, links: self.links }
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
