//! What is remembered about a facility's MRNs: whose they turned out to be, and whose they are not.

use std::collections::{BTreeMap, HashMap};

use uuid::Uuid;

use super::Tie;
use crate::event::Event;
use crate::event::person::Identifier;
use crate::ids::{OrganizationId, PatientId};
use crate::secret::digest_of_parts;

/// One record in an organization's feeds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mrn {
    pub key: Uuid,
    /// The assigning authority. Empty where the message names none, as merges and visits then do alike.
    pub issuer: String,
    pub value: String,
}

impl Mrn {
    /// `owner` is the organization of the source: no other's feed can speak for its records.
    pub fn new(owner: OrganizationId, identifier: &Identifier) -> Self {
        let issuer = identifier.authority.clone().unwrap_or_default();
        let key =
            digest_of_parts([owner.0.as_bytes().as_slice(), issuer.as_bytes(), identifier.value.as_bytes()]);
        Self { key: Uuid::from_bytes(key), issuer, value: identifier.value.clone() }
    }

    pub fn of(owner: OrganizationId, event: &Event) -> Option<Self> {
        event.person.mrn().map(|mrn| Self::new(owner, mrn))
    }

    /// In a merge, the record that gives way. MRG-1 often leaves out the authority that PID-3 has.
    pub fn retired_by(owner: OrganizationId, event: &Event) -> Option<Self> {
        let (survivor, retired) =
            event.person.mrn().zip(Identifier::mrn_among(&event.retired_identifiers))?;
        let authority = retired.authority.clone().or_else(|| survivor.authority.clone());
        Some(Self::new(owner, &Identifier { authority, ..retired.clone() }))
    }

    pub fn identifier(&self) -> Identifier {
        Identifier {
            value: self.value.clone(),
            authority: Some(self.issuer.clone()).filter(|issuer| !issuer.is_empty()),
            kind: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub mrn: Mrn,
    pub patient: PatientId,
    pub dismissed: bool,
}

/// The links of some MRNs, as a batch of events changes them one by one.
#[derive(Default)]
pub struct Links {
    by_mrn: HashMap<Uuid, Vec<Link>>,
    /// None for a link that was removed.
    changes: BTreeMap<(Uuid, PatientId), Option<Link>>,
}

impl FromIterator<Link> for Links {
    fn from_iter<I: IntoIterator<Item = Link>>(stored: I) -> Self {
        let mut links = Self::default();
        stored.into_iter().for_each(|link| links.by_mrn.entry(link.mrn.key).or_default().push(link));
        links
    }
}

impl Links {
    pub fn of(&self, mrn: &Mrn) -> &[Link] {
        self.by_mrn.get(&mrn.key).map_or(&[], Vec::as_slice)
    }

    pub fn tie(&self, mrn: &Mrn, patient: PatientId) -> Option<Tie> {
        let link = self.of(mrn).iter().find(|link| link.patient == patient)?;
        Some(if link.dismissed { Tie::Dismissed } else { Tie::LinkedMrn })
    }

    /// What is known already stands.
    pub fn add(&mut self, link: Link) {
        if self.tie(&link.mrn, link.patient).is_none() {
            self.changes.insert((link.mrn.key, link.patient), Some(link.clone()));
            self.by_mrn.entry(link.mrn.key).or_default().push(link);
        }
    }

    /// Links move, and nothing points from one MRN to another, so no order of merges can make a cycle.
    /// A dismissal was about the old record alone, and ends with it.
    pub fn merge(&mut self, retired: &Mrn, survivor: &Mrn) {
        if retired.key == survivor.key {
            return;
        }
        for link in self.by_mrn.remove(&retired.key).unwrap_or_default() {
            self.changes.insert((retired.key, link.patient), None);
            if !link.dismissed {
                self.add(Link { mrn: survivor.clone(), ..link });
            }
        }
    }

    pub fn changes(&self) -> &BTreeMap<(Uuid, PatientId), Option<Link>> {
        &self.changes
    }
}
