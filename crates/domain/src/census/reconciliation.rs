//! Holding the census against the hospital's own report.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

use super::Occupant;
use crate::clock::Moment;
use crate::event::news::News;
use crate::event::person::Identifier;
use crate::event::trigger::Trigger;
use crate::event::visit::Place;
use crate::event::{Event, Origin};
use crate::ids::{ReconciliationId, VisitId};
use crate::visits::Visit;

/// One line of the report. It has an MRN, a visit number or both.
#[derive(Clone, Debug, Default)]
pub struct Listed {
    pub mrn: Option<String>,
    pub number: Option<String>,
    pub place: Place,
}

crate::coded! {
    pub enum DifferenceKind {
        /// In the report, and not in the census.
        Missing = "missing",
        /// An inpatient in the census, and not in the report.
        Extra = "extra",
        WrongBed = "wrong_bed",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Difference {
    pub kind: DifferenceKind,
    pub visit: Option<VisitId>,
    pub mrn: Option<String>,
    pub number: Option<String>,
    pub ours: Option<Place>,
    pub theirs: Option<Place>,
}

#[derive(Clone, Debug)]
pub struct Reconciliation {
    pub id: ReconciliationId,
    pub facility: String,
    pub at: Moment,
    pub differences: Vec<Difference>,
    /// Positions in `differences`.
    pub accepted: BTreeSet<usize>,
}

/// A report has been through a spreadsheet, which drops leading zeros.
fn loosely(code: &str) -> String {
    code.trim_start_matches('0').to_uppercase()
}

pub fn differences(occupants: &[Occupant], report: &[Listed]) -> Vec<Difference> {
    let index = |code: fn(&Occupant) -> &Option<String>| {
        let mut positions: HashMap<_, Vec<_>> = HashMap::new();
        occupants
            .iter()
            .enumerate()
            .for_each(|(at, one)| positions.entry(code(one).as_deref().map(loosely)).or_default().push(at));
        positions.remove(&None);
        positions
    };
    let (by_number, by_mrn) = (index(|one| &one.number), index(|one| &one.mrn));
    let mut unlisted: BTreeMap<_, _> = occupants.iter().enumerate().collect();
    let mut found = Vec::new();
    for listed in report {
        let known = [(&by_number, &listed.number), (&by_mrn, &listed.mrn)];
        let known = known.into_iter().find_map(|(index, code)| index.get(&code.as_deref().map(loosely)));
        let Some(positions) = known else {
            let Listed { mrn, number, place } = listed.clone();
            found.push(Difference {
                kind: DifferenceKind::Missing,
                visit: None,
                mrn,
                number,
                ours: None,
                theirs: Some(place),
            });
            continue;
        };
        // Of a person's several open visits the report means the inpatient one. A repeated line means nothing new.
        let meant = positions
            .iter()
            .filter_map(|at| unlisted.get_key_value(at))
            .max_by_key(|(_, one)| one.standing.state.is_inpatient());
        let Some(occupant) = meant.map(|(at, _)| *at).and_then(|at| unlisted.remove(&at)) else { continue };
        let theirs = as_reported(&occupant.standing.place, &listed.place);
        if theirs != occupant.standing.place {
            found.push(Difference {
                theirs: Some(theirs),
                ..Difference::about(DifferenceKind::WrongBed, occupant)
            });
        }
    }
    let extra = unlisted.into_values().filter(|occupant| occupant.standing.state.is_inpatient());
    found
        .into_iter()
        .chain(extra.map(|occupant| Difference::about(DifferenceKind::Extra, occupant)))
        .collect()
}

/// What the report leaves out, or only writes differently, stays as we have it.
fn as_reported(ours: &Place, theirs: &Place) -> Place {
    let part = |ours: &Option<String>, theirs: &Option<String>| {
        theirs.clone().filter(|theirs| ours.as_deref().map(loosely) != Some(loosely(theirs))).or(ours.clone())
    };
    Place {
        unit: part(&ours.unit, &theirs.unit),
        room: part(&ours.room, &theirs.room),
        bed: part(&ours.bed, &theirs.bed),
    }
}

impl Difference {
    fn about(kind: DifferenceKind, occupant: &Occupant) -> Self {
        let Occupant { visit, number, mrn, standing, .. } = occupant.clone();
        Self { kind, visit: Some(visit), mrn, number, ours: Some(standing.place), theirs: None }
    }

    /// The event that makes the census agree with the report. `visit` is the one that the difference names.
    pub fn correction(&self, facility: &str, visit: Option<&Visit>, at: Moment) -> Event {
        let trigger = match self.kind {
            DifferenceKind::Missing => Trigger::Admit,
            DifferenceKind::Extra => Trigger::Discharge,
            DifferenceKind::WrongBed => Trigger::Transfer,
        };
        let unseen = || {
            let mut event = Event { origin: Origin::Reconciliation, ..Event::new(trigger, at, facility) };
            event.person.identifiers.extend(self.mrn.clone().map(|value| Identifier {
                value,
                authority: None,
                kind: None,
            }));
            event.visit.number.clone_from(&self.number);
            event
        };
        let mut event =
            visit.map_or_else(unseen, |visit| visit.our_event(Origin::Reconciliation, trigger, at));
        event.visit.place = News::from(self.theirs.clone().filter(|place| *place != Place::default()));
        // After whatever the hospital reported for the same instant.
        Event { sequence: Some(u64::MAX), ..event }
    }
}
