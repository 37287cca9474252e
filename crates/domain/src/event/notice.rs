//! What a hospital reports that is no event in a visit: a bed's status, and the surgical schedule.

use serde::{Deserialize, Serialize};

use crate::beds::Step;
use crate::clock::Moment;
use crate::event::visit::{PatientClass, Place};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    pub facility: String,
    /// The sender marked it as training or debugging.
    pub training: bool,
    pub subject: Subject,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Subject {
    Bed(Place, Step),
    /// With the id of the appointment, which is unique for its sender.
    Booking(String, BookingNews),
}

/// What one message says about an appointment. What it leaves out stays as it was.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BookingNews {
    pub at: Moment,
    /// Cancelled, or the patient did not come.
    pub is_off: bool,
    pub starts_at: Option<Moment>,
    /// Where the patient will lie afterwards.
    pub unit: Option<String>,
    pub class: Option<PatientClass>,
    pub mrn: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Booking {
    pub facility: String,
    pub starts_at: Moment,
    pub unit: Option<String>,
    pub class: Option<PatientClass>,
    pub mrn: Option<String>,
}

impl Booking {
    /// From all that was said of one appointment, each with its facility, in any order. None if it is off.
    pub fn fold(mut said: Vec<(String, BookingNews)>) -> Option<Self> {
        said.sort_by_key(|(_, news)| std::cmp::Reverse((news.at, news.is_off, news.starts_at)));
        said.first().filter(|(_, latest)| !latest.is_off)?;
        let (facility, starts_at) =
            said.iter().find_map(|(facility, news)| Some((facility.clone(), news.starts_at?)))?;
        Some(Self {
            facility,
            starts_at,
            unit: said.iter().find_map(|(_, news)| news.unit.clone()),
            class: said.iter().find_map(|(_, news)| news.class),
            mrn: said.iter().find_map(|(_, news)| news.mrn.clone()),
        })
    }

    /// Surgery is taken to need a bed, unless it is booked as day surgery.
    pub fn needs_a_bed(&self) -> bool {
        self.class != Some(PatientClass::Outpatient)
    }
}
