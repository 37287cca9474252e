//! What a snapshot means, given the one before it and the visits that lists have opened.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use chrono::TimeDelta;

use super::snapshot::{Listings, TimeFrame};

/// A discharge list may name a patient this long after they left the admit lists.
pub const DISCHARGE_LIST_LAG: TimeDelta = TimeDelta::hours(48);
const FEWEST_HELD: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Admit,
    AdmitAndDischarge,
    Discharge,
    /// A discharge, because they are on no admit list.
    Absence,
}

impl Change {
    pub fn admits(self) -> bool {
        matches!(self, Self::Admit | Self::AdmitAndDischarge)
    }
}

pub struct Known<'a> {
    pub before: &'a Listings,
    /// The patients who have an open visit.
    pub open: BTreeSet<&'a str>,
    /// Those whose last visit absence closed, within [`DISCHARGE_LIST_LAG`].
    pub lately_absent: &'a HashSet<String>,
    /// How many discharges were held after the last snapshot.
    pub held: usize,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Plan<'a> {
    pub changes: Vec<(&'a str, Change)>,
    /// How many discharges wait, because an EHR fault that empties the lists would look just so.
    pub held: usize,
}

fn is_new(patient: &str, now: &BTreeMap<String, TimeFrame>, before: &BTreeMap<String, TimeFrame>) -> bool {
    now.get(patient).is_some_and(|frame| before.get(patient).is_none_or(|earlier| frame < earlier))
}

impl Listings {
    pub fn newly_discharged<'a>(&'a self, before: &'a Self) -> impl Iterator<Item = &'a str> {
        self.discharge
            .keys()
            .map(String::as_str)
            .filter(|patient| is_new(patient, &self.discharge, &before.discharge))
    }

    pub fn plan<'a>(&'a self, known: &Known<'a>, is_forced: bool) -> Plan<'a> {
        let listed = self.admit.keys().chain(self.discharge.keys()).map(String::as_str);
        let everybody = BTreeSet::from_iter(listed.chain(known.open.iter().copied()));
        let mut changes = Vec::from_iter(
            everybody.into_iter().filter_map(|patient| Some((patient, self.change(patient, known)?))),
        );
        let absent = changes.iter().filter(|(_, change)| *change == Change::Absence).count();
        // Those whom a held snapshot has admitted must not tip the balance when it comes again.
        let is_suspect = absent * 2 > known.open.len() || (1..=absent).contains(&known.held);
        if is_forced || absent < FEWEST_HELD || !is_suspect {
            return Plan { changes, held: 0 };
        }
        changes.retain(|(_, change)| *change != Change::Absence);
        Plan { changes, held: absent }
    }

    fn change(&self, patient: &str, Known { before, open, lately_absent, .. }: &Known<'_>) -> Option<Change> {
        let is_listed = self.admit.contains_key(patient);
        let comes = is_listed
            && (is_new(patient, &self.admit, &before.admit) || !self.discharge.contains_key(patient));
        let leaves = is_new(patient, &self.discharge, &before.discharge);
        match (open.contains(patient), leaves) {
            (true, true) => Some(Change::Discharge),
            (true, false) => (!is_listed).then_some(Change::Absence),
            (false, true) => (comes || !lately_absent.contains(patient)).then_some(Change::AdmitAndDischarge),
            (false, false) => comes.then_some(Change::Admit),
        }
    }

    /// What the next snapshot is held against after one that is not believed. Were those who are missing from it
    /// forgotten, each would count as new once the EHR is well again, and get a visit that never was.
    pub fn on_top_of(self, mut before: Self) -> Self {
        before.admit.extend(self.admit);
        before.discharge.extend(self.discharge);
        before
    }
}
