//! What an EHR answers about who is in the house: Lists, Bulk Data's manifests and files, and Patients. A reply that
//! cannot be read is never taken for an empty one.

use chrono_tz::UTC;
use percent_encoding::utf8_percent_encode;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::person::Person;
use wardbell_domain::link::snapshot::patient_id;

use crate::json::{ESCAPED_IN_AN_ID, Element, type_and_id};
use crate::received::{parse_json, person};

pub fn path_to(kind: &str, id: &str) -> String {
    format!("{kind}/{}", utf8_percent_encode(id, ESCAPED_IN_AN_ID))
}

fn without_bom(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes)
}

fn typed<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    serde_json::from_slice(without_bom(bytes)).ok()
}

/// Only what is needed, so that a long List takes little memory.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Outline {
    resource_type: String,
    id: Option<String>,
    status: Option<String>,
    entry: Option<Vec<Entry>>,
}

#[derive(Deserialize)]
struct Entry {
    deleted: Option<bool>,
    item: Item,
}

#[derive(Deserialize)]
struct Item {
    reference: Option<String>,
}

pub fn listed_patients(body: &[u8]) -> Result<Vec<String>, &'static str> {
    let list = typed::<Outline>(body)
        .filter(|list| list.resource_type == "List")
        .ok_or("the reply is not a List")?;
    if list.status.as_deref() == Some("entered-in-error") {
        return Err("the List is marked as entered in error");
    }
    let current = list
        .entry
        .into_iter()
        .flatten()
        .filter(|entry| entry.deleted != Some(true))
        .filter_map(|entry| entry.item.reference);
    Ok(current
        .filter_map(|reference| type_and_id(&reference).and(patient_id(&reference)).map(str::to_owned))
        .collect())
}

pub fn read_patient(body: &[u8], id: &str) -> Result<Person, &'static str> {
    let patient = parse_json(without_bom(body))
        .ok()
        .filter(|one| one.is_a("Patient") && one["id"].as_str().is_none_or(|own| own == id));
    patient.map(|patient| person::read(&patient)).ok_or("the reply is not the Patient that was asked for")
}

pub struct Manifest {
    pub transaction_time: Option<Moment>,
    pub requires_token: bool,
    /// The address of each file of Patients, with their number if it is given.
    pub patients: Vec<(String, Option<u64>)>,
    pub errors: Vec<String>,
}

impl Manifest {
    pub fn read(body: &[u8]) -> Result<Self, &'static str> {
        const NONSENSE: &str = "the reply is not a manifest";
        let manifest = parse_json(without_bom(body)).map_err(|_| NONSENSE)?;
        let url = |file: &Value| {
            file["url"].as_str().filter(|_| file["type"].is_string()).map(str::to_owned).ok_or(NONSENSE)
        };
        let output = manifest["output"]
            .as_array()
            .ok_or(NONSENSE)?
            .iter()
            .filter(|file| file["type"].as_str().is_none_or(|kind| kind == "Patient"));
        if manifest["link"].items().iter().any(|link| link["relation"] == "next") {
            return Err("the manifest is only a part of one");
        }
        Ok(Self {
            transaction_time: manifest["transactionTime"].moment(UTC),
            requires_token: manifest["requiresAccessToken"] == true
                || manifest["requiresAccessToken"] == "true",
            patients: output
                .map(|file| url(file).map(|url| (url, file["count"].as_u64())))
                .collect::<Result<_, _>>()?,
            errors: manifest["error"].items().iter().map(url).collect::<Result<_, _>>()?,
        })
    }
}

pub fn exported_patient(line: &[u8]) -> Result<String, &'static str> {
    let id = typed::<Outline>(line).filter(|one| one.resource_type == "Patient").and_then(|one| one.id);
    id.as_deref().and_then(patient_id).map(str::to_owned).ok_or("a line is not a Patient with an id")
}

/// For a line of an export's error file, which may hold only warnings.
pub fn is_an_error(line: &[u8]) -> Result<bool, &'static str> {
    let outcome = parse_json(without_bom(line)).ok().filter(|one| one.is_a("OperationOutcome"));
    outcome.map(|outcome| crate::outcome::has_an_error(&outcome)).ok_or("a line is not an OperationOutcome")
}
