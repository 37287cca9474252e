//! Which MRNs are one person.
//!
//! Merges join MRNs into groups, and nothing points from one to another. So a merge that is repeated, reversed
//! or of a record into itself makes no cycle, and the order of arrival does not matter.

use std::collections::HashMap;

use uuid::Uuid;

use super::Visit;
use crate::event::Event;
use crate::event::visit::VisitKey;
use crate::ids::OrganizationId;
use crate::matching::links::Mrn;

#[derive(Default)]
pub struct Merges {
    group_of: HashMap<Uuid, usize>,
    /// The survivor comes first.
    groups: Vec<Vec<Mrn>>,
}

impl Merges {
    pub fn of(owner: OrganizationId, mut events: Vec<Event>) -> Self {
        events.sort_by_cached_key(|event| (event.order_in_visit(), Mrn::of(owner, event).map(|mrn| mrn.key)));
        let mut merges = Self::default();
        for event in &events {
            if let Some((retired, survivor)) = Self::retired_by(owner, event).zip(Mrn::of(owner, event)) {
                merges.join(retired, survivor);
            }
        }
        merges
    }

    /// An A45 may name a prior MRN too, but it moves a visit and merges nobody.
    pub fn retired_by(owner: OrganizationId, event: &Event) -> Option<Mrn> {
        Mrn::retired_by(owner, event).filter(|_| event.trigger.retires_an_identifier())
    }

    fn join(&mut self, retired: Mrn, survivor: Mrn) {
        let (from, into) = (self.group_for(&retired), self.group_for(&survivor));
        let moved =
            self.groups.get_mut(from).filter(|_| from != into).map(std::mem::take).unwrap_or_default();
        self.group_of.extend(moved.iter().map(|mrn| (mrn.key, into)));
        let Some(group) = self.groups.get_mut(into) else { return };
        group.extend(moved);
        // A merge into an MRN that was itself retired follows it, unless it retires the survivor: that is a reversal.
        if group.first() == Some(&retired)
            && let Some(position) = group.iter().position(|mrn| *mrn == survivor)
        {
            group.swap(0, position);
        }
    }

    fn group_for(&mut self, mrn: &Mrn) -> usize {
        *self.group_of.entry(mrn.key).or_insert_with(|| {
            self.groups.push(vec![mrn.clone()]);
            self.groups.len() - 1
        })
    }

    /// Gives the visit the MRN that its patient's has been merged into.
    pub fn relabel(&self, owner: OrganizationId, visit: &mut Visit) {
        visit.mrn = visit.mrn(owner).map(|mrn| self.group(&mrn).first().unwrap_or(&mrn).identifier());
    }

    /// The streams that are one with this event's, the survivor's first. None if it has a visit number or a listing to go by.
    pub fn streams(&self, owner: OrganizationId, event: &Event) -> Vec<VisitKey> {
        let group = Mrn::of(owner, event)
            .filter(|_| !event.visit.is_numbered() && event.listing.is_none())
            .map_or(&[][..], |mrn| self.group(&mrn));
        group.iter().map(|mrn| VisitKey::of_mrn(owner, &event.facility.code, mrn)).collect()
    }

    /// The survivor first. Empty for an MRN that no merge has named.
    pub fn group(&self, mrn: &Mrn) -> &[Mrn] {
        self.group_of.get(&mrn.key).and_then(|position| self.groups.get(*position)).map_or(&[], Vec::as_slice)
    }
}
