//! The room roster: a strict list of who is in which room, for bedside monitoring. Unlike a visit it goes by
//! arrival, and refuses what it cannot be sure of.

#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};
use thiserror::Error;

use crate::event::Event;
use crate::event::news::News;
use crate::event::person::{BirthDate, Identifier, Person, Sex};
use crate::event::trigger::Trigger::*;

const LONGEST_MRN: usize = 255;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub active: bool,
    pub monitored: bool,
    pub facility: Option<String>,
    pub room: Option<String>,
    pub merged_into: Option<String>,
    pub family_name: String,
    pub given_name: String,
    pub birth_date: Option<BirthDate>,
    /// None is "Other".
    pub sex: Option<Sex>,
    /// ISO 639-2/T.
    pub language: Option<String>,
}

#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
pub enum Rejection {
    #[error("MRN missing")]
    NoMrn,
    #[error("MRN longer than {LONGEST_MRN} bytes")]
    LongMrn,
    #[error("facility not found")]
    NoFacility,
    #[error("family or given name missing")]
    NoName,
    #[error("patient not found")]
    NoPatient,
    #[error("the patient has an active monitor")]
    Monitored,
    #[error("prior MRN missing")]
    NoPriorMrn,
    #[error("the prior MRN is the same as the new MRN")]
    SameMrn,
    #[error("prior patient not found")]
    NoPriorPatient,
    #[error("the prior patient is already merged")]
    AlreadyMerged,
}

/// The records that some events name, and the places that an administrator has registered.
#[derive(Clone, Debug, Default)]
pub struct RoomRoster {
    pub records: HashMap<String, Record>,
    /// Each facility's rooms.
    pub registered: HashMap<String, HashSet<String>>,
}

/// The new MRN and the prior one.
pub fn mrns(event: &Event) -> [Option<&str>; 2] {
    [event.person.mrn(), Identifier::mrn_among(&event.retired_identifiers)]
        .map(|mrn| mrn.map(|mrn| mrn.value.as_str()))
}

impl RoomRoster {
    /// A rejected event changes nothing.
    pub fn apply(&mut self, event: &Event) -> Result<(), Rejection> {
        let is_a_merge = event.trigger.names_a_prior_identifier();
        if !is_a_merge
            && !matches!(
                event.trigger,
                Admit | Transfer | Discharge | Update | CancelAdmit | CancelTransfer | CancelDischarge
            )
        {
            return Ok(());
        }
        let [mrn, prior] = mrns(event);
        let mrn = mrn.ok_or(Rejection::NoMrn)?;
        if mrn.len() > LONGEST_MRN {
            return Err(Rejection::LongMrn);
        }
        if is_a_merge {
            return self.merge(prior.ok_or(Rejection::NoPriorMrn)?, mrn);
        }
        let after = self.changed(self.records.get(mrn).cloned(), event)?;
        self.records.insert(mrn.to_owned(), after);
        Ok(())
    }

    fn changed(&self, known: Option<Record>, event: &Event) -> Result<Record, Rejection> {
        let unmonitored =
            |record: Record| if record.monitored { Err(Rejection::Monitored) } else { Ok(record) };
        let found = |known: Option<Record>| known.ok_or(Rejection::NoPatient);
        let (person, place) = (&event.person, self.place(event));
        Ok(match (event.trigger, known) {
            (Admit, known) | (Transfer, known @ None) => {
                let (facility, room) = place.ok_or(Rejection::NoFacility)?;
                let described = known.unwrap_or_default().described_as(person)?;
                Record { active: true, facility, room, ..unmonitored(described)? }
            }
            (Transfer, Some(record)) => match place {
                Some((facility, room)) => Record { active: true, facility, room, ..record },
                None => Record { active: false, ..record },
            },
            (Update, known) => {
                Record::default().described_as(person)?;
                found(known)?.described_as(person)?
            }
            (CancelTransfer, known) => match (unmonitored(found(known)?)?, place) {
                // A room means nothing outside its facility, so the two go back together.
                (record, Some((facility, room))) => Record { facility, room, ..record },
                (record, None) => Record { active: false, ..record },
            },
            (trigger, known) => Record { active: trigger == CancelDischarge, ..unmonitored(found(known)?)? },
        })
    }

    /// None if the facility is not registered. A room that is not registered there is no room.
    fn place(&self, event: &Event) -> Option<(Option<String>, Option<String>)> {
        let facility = Some(&event.facility.code).filter(|_| event.facility.is_the_visits)?;
        let rooms = self.registered.get(facility)?;
        Some((
            Some(facility.clone()),
            event.visit.place.value().and_then(|place| rooms.get(place.room.as_ref()?)).cloned(),
        ))
    }

    fn merge(&mut self, prior_mrn: &str, mrn: &str) -> Result<(), Rejection> {
        if prior_mrn == mrn {
            return Err(Rejection::SameMrn);
        }
        let prior = self.records.get(prior_mrn).cloned().ok_or(Rejection::NoPriorPatient)?;
        match self.records.get_mut(mrn) {
            Some(_) if prior.merged_into.is_some() => return Err(Rejection::AlreadyMerged),
            Some(_) => self
                .records
                .insert(prior_mrn.into(), Record { active: false, merged_into: Some(mrn.into()), ..prior }),
            None => {
                self.records.remove(prior_mrn);
                self.records.insert(mrn.into(), prior)
            }
        };
        Ok(())
    }
}

impl Record {
    /// What the message is silent on stays, and what it says in a way that has no mapping is cleared.
    fn described_as(self, person: &Person) -> Result<Self, Rejection> {
        fn updated<T, U>(news: &News<T>, known: Option<U>, map: impl FnOnce(&T) -> Option<U>) -> Option<U> {
            if news.is_silent() { known } else { news.value().and_then(map) }
        }
        let name = person
            .name()
            .filter(|name| !name.family.is_empty() && !name.given.is_empty())
            .ok_or(Rejection::NoName)?;
        let letter = |code: &String| {
            [Sex::Male, Sex::Female].into_iter().find(|sex| sex.letter().eq_ignore_ascii_case(code))
        };
        Ok(Self {
            family_name: name.family.clone(),
            given_name: name.given.clone(),
            birth_date: updated(&person.birth_date, self.birth_date, |date| Some(*date)),
            sex: updated(&person.sex, self.sex, letter),
            language: updated(&person.language, self.language.clone(), |code| {
                crate::language::terminology_code(code)
            }),
            ..self
        })
    }
}
