//! What a row does to an organization's list.

use std::collections::{HashMap, HashSet};

use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::ids::PatientId;
use wardbell_domain::organization::Organization;
use wardbell_domain::patient::{NotSaved, Patient};
use wardbell_domain::roster::Problem;
use wardbell_domain::subscription::Subscription;

use crate::{Column, Row};

pub struct List {
    pub organization: Organization,
    /// Of the ids with leading zeros, which a spreadsheet drops.
    pub padded_id_lengths: Vec<usize>,
}

/// What the list holds of a batch's patients.
pub struct Known {
    pub patients: HashMap<String, Patient>,
    pub our_ids: HashSet<PatientId>,
    pub room: Option<u64>,
}

pub enum Change {
    Create(Patient),
    /// With whether it edits who the patient is.
    Update(Patient, bool),
    Nothing,
}

impl List {
    /// A number with more leading zeros, or with none. One file may have lost them, and another not.
    pub fn other_forms(&self, id: &str) -> impl Iterator<Item = String> {
        let bare = Some(id.trim_start_matches('0'))
            .filter(|bare| !bare.is_empty() && bare.bytes().all(|byte| byte.is_ascii_digit()));
        let lengths = self.padded_id_lengths.iter().chain(&[0]);
        lengths.filter_map(move |length| Some(format!("{:0>length$}", bare?))).filter(move |form| form != id)
    }

    pub fn change(&self, row: &mut Row, known: &mut Known, now: Moment) -> Result<Change, NotSaved> {
        let subscription = || Subscription::new(&self.organization, now);
        let is_the_same_person = |patient: &&Patient| {
            patient.demographics.date_of_birth == row.demographics.date_of_birth
                && patient.demographics.overlaid_by(&row.demographics).is_none()
        };
        let with_zeros =
            || self.other_forms(&row.id).filter_map(|id| known.patients.get(&id)).find(is_the_same_person);
        let Some(before) = known.patients.get(&row.id).or_else(with_zeros) else {
            if row.id.parse().is_ok_and(|id| known.our_ids.contains(&id)) {
                return Err(NotSaved::IdIsOurs);
            }
            if let Some((room, most)) = known.room.as_mut().zip(self.organization.max_patients) {
                *room = room.checked_sub(1).ok_or(NotSaved::ListIsFull { most })?;
            }
            return Ok(Change::Create(Patient {
                id: PatientId::generate(),
                organization: self.organization.id,
                external_id: std::mem::take(&mut row.id),
                demographics: std::mem::take(&mut row.demographics),
                cohort: row.cohort.take(),
                subscription: Some(subscription()),
            }));
        };
        if before.external_id != row.id {
            row.warnings.push(Problem::new(
                row.number,
                Column::Id.code(),
                "differs in its leading zeros from this patient's id, which is kept",
            ));
        }
        row.fill_in(before);
        let after = Patient {
            demographics: std::mem::take(&mut row.demographics),
            cohort: row.cohort.take(),
            subscription: before.subscription.or_else(|| Some(subscription())),
            ..before.clone()
        };
        if let Some(fields) = before.demographics.overlaid_by(&after.demographics) {
            return Err(NotSaved::Overlay(fields));
        }
        let is_edited = before.demographics.changes_identity(&after.demographics);
        Ok(if after == *before { Change::Nothing } else { Change::Update(after, is_edited) })
    }
}
