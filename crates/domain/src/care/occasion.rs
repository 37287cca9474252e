//! Which alerts are FHIR notifications.

use super::{Alert, Timeline};
use crate::event::trigger::Trigger::{self, *};
use crate::event::visit::PatientClass;

crate::coded! {
    pub enum Occasion {
        /// An admission, a discharge, or a transfer to inpatient care or to another facility.
        Notifiable = "notifiable",
        BedMove = "bed_move",
        Correction = "correction",
    }
}

impl Occasion {
    /// `earlier` are the alerts of the same stay that happened before it.
    pub fn of(alert: &Alert, earlier: &[&Alert], timeline: &Timeline<'_>) -> Option<Self> {
        // The sender of a notification has judged that it is worth one.
        let is_notifiable = alert.event.particulars.senders_ids.is_some()
            || (alert.event.trigger == Transfer
                && (makes_an_inpatient(alert, earlier) || changes_facility(alert, timeline)));
        if is_notifiable { Some(Self::Notifiable) } else { Self::usual_for(alert.event.trigger) }
    }

    pub fn usual_for(trigger: Trigger) -> Option<Self> {
        match trigger {
            Admit | Register | ToInpatient | Discharge => Some(Self::Notifiable),
            Transfer | ToOutpatient => Some(Self::BedMove),
            CancelAdmit | CancelTransfer | CancelDischarge => Some(Self::Correction),
            _ => None,
        }
    }
}

/// An update may have told of the new class first, and that was no notification.
fn makes_an_inpatient(alert: &Alert, earlier: &[&Alert]) -> bool {
    let mut movements = earlier.iter().rev().map(|one| &one.event).filter(|event| event.trigger != Update);
    let before = movements.find_map(|event| match event.trigger {
        ToInpatient => Some(true),
        Register | ToOutpatient => Some(event.class() == Some(PatientClass::Inpatient)),
        _ => event.class().map(|class| class == PatientClass::Inpatient),
    });
    alert.event.class() == Some(PatientClass::Inpatient) && before == Some(false)
}

/// A visit is at one facility, so the one that the patient has left is another stay under the same number.
fn changes_facility(alert: &Alert, timeline: &Timeline<'_>) -> bool {
    let event = &alert.event;
    let is_of_the_same_visit = |other: &&&Alert| {
        (other.sender, &other.event.visit.number) == (alert.sender, &event.visit.number)
            && other.event.order_in_visit() < event.order_in_visit()
    };
    let same_visit = timeline.stays.iter().flat_map(|stay| &stay.alerts).filter(is_of_the_same_visit);
    let last = same_visit.map(|one| &one.event).max_by_key(|other| other.order_in_visit());
    event.particulars.changes_facility
        || last.is_some_and(|last| last.trigger != Discharge && last.facility.code != event.facility.code)
}
