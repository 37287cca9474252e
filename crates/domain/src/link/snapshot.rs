//! A facility's lists at one moment: Link's `PatientListsAcquired`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{field, moment, time};
use crate::clock::Moment;
use crate::code::Code;

/// On all the lists of one snapshot.
pub const MOST_LISTED: usize = 500_000;
const LONGEST_ID: usize = 200;

crate::coded! {
    pub enum ListType {
        Admit = "Admit",
        Discharge = "Discharge",
    }
}

crate::coded! {
    /// The most recent first.
    #[derive(PartialOrd, Ord)]
    pub enum TimeFrame {
        Today = "LessThan24Hours",
        Yesterday = "Between24To48Hours",
        Earlier = "MoreThan48Hours",
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PatientList {
    pub kind: ListType,
    pub frame: TimeFrame,
    pub patients: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Snapshot {
    pub facility: Option<String>,
    pub tracking_id: Option<String>,
    pub taken_at: Option<Moment>,
    pub lists: Vec<PatientList>,
}

/// Who is on each type of list, in their most recent time frame.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listings {
    pub admit: BTreeMap<String, TimeFrame>,
    pub discharge: BTreeMap<String, TimeFrame>,
}

/// A name in any case, or its number from 0.
pub fn named<C: Code>(value: &Value) -> Result<C, String> {
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let numbered = text.parse().ok().and_then(|number: usize| C::ALL.get(number).copied());
    numbered.map_or_else(|| C::from_code(&text).map_err(|unknown| unknown.to_string()), Ok)
}

/// An id alone, or a reference to a Patient that is relative, absolute or versioned.
pub fn patient_id(text: &str) -> Option<&str> {
    let mut parts = text.trim().split("/_history/").next()?.trim_end_matches('/').rsplit('/');
    let id = parts.next().filter(|_| parts.next().is_none_or(|kind| kind == "Patient"))?;
    Some(id).filter(|id| (1..=LONGEST_ID).contains(&id.len()) && !id.contains(char::is_control))
}

impl Snapshot {
    /// A bare array is the lists alone. The error names the field at fault, and no patient.
    pub fn read(body: &Value) -> Result<Self, (String, String)> {
        let fault = |name: &str, words: &str| (name.to_owned(), words.to_owned());
        let lists = if body.is_array() { body } else { field(body, "patientLists") };
        let lists = lists
            .as_array()
            .filter(|lists| !lists.is_empty())
            .ok_or(fault("patientLists", "must have at least one list"))?;
        let lists = lists.iter().enumerate().map(|(at, list)| {
            read_list(list).map_err(|(name, words)| (format!("patientLists[{at}].{name}"), words))
        });
        let text = |name| {
            field(body, name)
                .as_str()
                .map(str::trim)
                .filter(|text| !text.is_empty())
                .map(|text| text.replace('\0', ""))
        };
        let taken_at = Some(field(body, "acquisitionTimestamp")).filter(|given| !given.is_null());
        let taken_at = taken_at.map(|given| moment(given.as_str().unwrap_or_default(), false)).transpose();
        let snapshot = Self {
            facility: text("facilityId"),
            tracking_id: text("reportTrackingId").map(|id| id.chars().take(LONGEST_ID).collect()),
            taken_at: taken_at.map_err(|words| fault("acquisitionTimestamp", words))?,
            lists: lists.collect::<Result<_, _>>()?,
        };
        let fits = snapshot.lists.iter().map(|list| list.patients.len()).sum::<usize>() <= MOST_LISTED;
        fits.then_some(snapshot)
            .ok_or_else(|| fault("patientLists", &format!("is over the limit of {MOST_LISTED} patients")))
    }

    pub fn write(&self) -> Value {
        let list = |list: &PatientList| json!({"listType": list.kind, "timeFrame": list.frame, "patientIds": list.patients});
        json!({
            "facilityId": self.facility, "reportTrackingId": self.tracking_id, "acquisitionTimestamp": self.taken_at.map(time),
            "patientLists": Vec::from_iter(self.lists.iter().map(list)),
        })
    }

    pub fn into_listings(self) -> Listings {
        let mut listings = Listings::default();
        for PatientList { kind, frame, patients } in self.lists {
            let listed = if kind == ListType::Admit { &mut listings.admit } else { &mut listings.discharge };
            for patient in patients {
                listed.entry(patient).and_modify(|known| *known = frame.min(*known)).or_insert(frame);
            }
        }
        listings
    }
}

/// A list with no `patientIds` is refused: taken as empty, a misspelling would discharge everybody.
fn read_list(list: &Value) -> Result<PatientList, (&'static str, String)> {
    let id = |id: &Value| match id {
        Value::Number(number) => Some(number.to_string()),
        other => other.as_str().and_then(patient_id).map(str::to_owned),
    };
    let patients = field(list, "patientIds").as_array().and_then(|ids| ids.iter().map(id).collect());
    let frame = Some(field(list, "timeFrame")).filter(|frame| !frame.is_null());
    Ok(PatientList {
        kind: named(field(list, "listType")).map_err(|words| ("listType", words))?,
        frame: frame.map_or(Ok(TimeFrame::Today), named).map_err(|words| ("timeFrame", words))?,
        patients: patients.ok_or(("patientIds", "must be an array of Patient ids".into()))?,
    })
}
