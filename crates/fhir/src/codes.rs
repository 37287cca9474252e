//! Code systems and profiles, and the tables between HL7 v2's codes and FHIR's.

use serde_json::{Value, json};
use wardbell_domain::chart::{self, Class};
use wardbell_domain::code::Code;
use wardbell_domain::event::code_system::CodeSystem;
use wardbell_domain::event::trigger::Trigger::{self, *};

use crate::json::{Element, coding, concept, unknown};

pub const EVENTS: &str = "http://hl7.org/fhir/us/davinci-alerts/CodeSystem/notification-event";
pub const NPI: &str = "http://hl7.org/fhir/sid/us-npi";
pub const URI: &str = "urn:ietf:rfc:3986";
const NUBC_DISCHARGE: &str = "https://www.nubc.org/CodeSystem/PatDischargeStatus";
/// The physical types of a unit, a room and a bed.
pub const PLACE_PARTS: [&str; 3] = ["wa", "ro", "bd"];

pub fn hl7(name: &str) -> String {
    format!("http://terminology.hl7.org/CodeSystem/{name}")
}

pub fn us_core(name: &str) -> String {
    format!("http://hl7.org/fhir/us/core/StructureDefinition/us-core-{name}")
}

pub fn da_vinci(name: &str) -> String {
    format!("http://hl7.org/fhir/us/davinci-alerts/StructureDefinition/{name}")
}

wardbell_domain::coded! {
    pub enum Happening {
        Admit = "admit",
        Transfer = "transfer",
        Discharge = "discharge",
    }
}

impl Happening {
    /// There is no code for a cancellation: it repeats the code of what now holds.
    pub fn of(trigger: Trigger) -> Self {
        match trigger {
            Admit | Register | CancelAdmit | CancelDischarge => Self::Admit,
            Discharge => Self::Discharge,
            _ => Self::Transfer,
        }
    }

    /// The finer codes of the 2019 draft begin with the standard ones.
    pub fn from_event_code(code: &str) -> Option<Self> {
        let name = code.strip_prefix("notification-")?;
        let known = Self::ALL.iter().copied().find(|known| name.starts_with(known.code()));
        known.or((name == "outpatient-visit").then_some(Self::Admit))
    }

    /// With a class, an admit has its detailed code.
    pub fn event_code(self, class: Option<Class>) -> String {
        let detail = match class.filter(|_| self == Self::Admit) {
            Some(Class::Emergency) => "-er",
            Some(Class::Inpatient) => "-inpatient",
            Some(Class::Observation) => "-forobservation",
            Some(Class::Ambulatory) => "-ambulatory",
            Some(Class::ShortStay) => "-short-stay",
            Some(Class::PreAdmission) | None => "",
        };
        format!("notification-{self}{detail}")
    }
}

pub fn class(class: Option<Class>) -> Value {
    class.map_or_else(
        || coding(&hl7("v3-NullFlavor"), "UNK"),
        |class| coding(&hl7("v3-ActCode"), class.code()),
    )
}

/// Coded where it is one of `known`, in any case, and otherwise text.
fn coded_or_text(system: &str, known: &str, said: &str) -> Value {
    let code = known.split(' ').find(|code| code.eq_ignore_ascii_case(said));
    code.map_or_else(|| json!({"text": said}), |code| concept(&hl7(system), code))
}

pub fn identifier_type(said: &str) -> Value {
    let said = if said.eq_ignore_ascii_case("MRN") { "MR" } else { said };
    coded_or_text("v2-0203", "MR PI PT PN AN VN DL PPN MA MC MB NI EI HC JHN MRT U", said)
}

pub fn encounter_type(admission_type: Option<&str>, patient_type: Option<&str>) -> Value {
    match (admission_type, patient_type) {
        (Some("E" | "R"), _) | (None, None) => {
            concept(CodeSystem::SNOMED.uri, chart::encounter_type(admission_type))
        }
        (Some(other), _) => coded_or_text("v2-0007", "A C E L N R U", other),
        (None, Some(words)) => json!({"text": words}),
    }
}

pub fn admission_type(types: &Value) -> Option<String> {
    types.codings().find_map(|coding| match coding["code"].as_str()? {
        "4525004" => Some("E".into()),
        "308335008" => Some("R".into()),
        _ => coding["code"].text().filter(|_| coding["system"] == hl7("v2-0007")),
    })
}

/// The numbers are the US uniform bill's.
pub fn admit_source(said: &str) -> Value {
    let known = match said {
        "1" | "2" => "mp",
        "4" => "hosp-trans",
        "5" => "nursing",
        "7" => "emd",
        other => other,
    };
    let mut source =
        coded_or_text("admit-source", "hosp-trans emd outp born gp mp nursing psych rehab other", known);
    source["text"] = said.into();
    source
}

pub fn gender(said: &str) -> &'static str {
    match wardbell_domain::event::person::Sex::from_local_code(said) {
        Some(wardbell_domain::event::person::Sex::Female) => "female",
        Some(wardbell_domain::event::person::Sex::Male) => "male",
        None if ["O", "A", "N", "X", "OTHER"].iter().any(|code| code.eq_ignore_ascii_case(said)) => "other",
        None => "unknown",
    }
}

pub fn relationship(said: Option<&str>) -> Value {
    let Some(said) = said else { return unknown() };
    let known = match said.to_ascii_uppercase().as_str() {
        "SEL" | "18" => "self",
        "SPO" => "spouse",
        "CHD" | "NCH" | "SCH" | "FCH" | "19" => "child",
        "PAR" | "MTH" | "FTH" => "parent",
        "DOM" => "common",
        "OTH" => "other",
        _ => said,
    };
    coded_or_text("subscriber-relationship", "self spouse child parent common other injured", known)
}

/// Each with the numbers of the uniform bill that it stands for, the most usual first.
const DISPOSITIONS: [(&str, &[u8]); 9] = [
    ("home", &[1, 6]),
    ("other-hcf", &[2, 5, 43, 66]),
    ("snf", &[3]),
    ("long", &[63, 4]),
    ("aadvice", &[7]),
    ("exp", &[20, 40, 41, 42]),
    ("hosp", &[51, 50]),
    ("rehab", &[62]),
    ("psy", &[65]),
];

fn bill_number(said: &str) -> Option<u8> {
    said.parse().ok().filter(|number| (1..100).contains(number) && said.len() <= 2)
}

pub fn disposition(said: Option<&str>) -> Value {
    let Some(said) = said else { return unknown() };
    let Some(number) = bill_number(said) else { return json!({"text": said}) };
    let general =
        DISPOSITIONS.iter().find(|(_, numbers)| numbers.contains(&number)).map_or("oth", |(code, _)| code);
    json!({"coding": [coding(NUBC_DISCHARGE, &format!("{number:02}")), coding(&hl7("discharge-disposition"), general)]})
}

/// As PV1-36 would have it. The draft's finer discharge codes tell it too.
pub fn read_disposition(concept: &Value, event_code: &str) -> Option<String> {
    let of_general = |code: &str| DISPOSITIONS.iter().find(|(known, _)| *known == code)?.1.first().copied();
    let on_the_bill = |coding: &Value| bill_number(&coding["code"].text()?);
    let in_the_event = match event_code.trim_start_matches("notification-discharge-") {
        "skilled-nursing" => "snf",
        "longterm-care" => "long",
        "desceased" | "deceased" => "exp",
        other => other,
    };
    let number = (concept.codings().find_map(on_the_bill))
        .or_else(|| concept.codings().find_map(|coding| of_general(coding["code"].as_str()?)))
        .or_else(|| of_general(in_the_event));
    number.map(|number| format!("{number:02}")).or_else(|| concept.words())
}

/// A diagnosis or a reason. In a system that we do not know, its words are all that is told.
pub fn clinical(code: &str, system: &str, words: &str) -> Value {
    let known = CodeSystem::called(system).map(|known| known.uri);
    match known.or(Some(system).filter(|system| is_uri(system))).filter(|_| !code.is_empty()) {
        Some(uri) => json!({"coding": [coding(uri, code)], "text": words}),
        None => json!({"text": if words.is_empty() { code } else { words }}),
    }
}

/// The code, and its system as HL7 v2 would name it.
pub fn read_clinical(concept: &Value) -> Option<(String, String)> {
    let in_system = |system: &CodeSystem| {
        let coding = concept.codings().find(|coding| coding["system"] == system.uri)?;
        Some((coding["code"].text()?, system.in_hl7.to_owned()))
    };
    let any = |coding: &Value| Some((coding["code"].text()?, coding["system"].text().unwrap_or_default()));
    CodeSystem::ALL.iter().find_map(in_system).or_else(|| concept.codings().find_map(any))
}

pub fn is_uri(text: &str) -> bool {
    ["http://", "https://", "urn:"].iter().any(|scheme| text.len() > scheme.len() && text.starts_with(scheme))
        && text.bytes().all(|byte| byte.is_ascii_graphic())
}

pub fn is_oid(text: &str) -> bool {
    let is_an_arc = |arc: &str| arc.parse::<u128>().is_ok_and(|number| number.to_string() == arc);
    ["0.", "1.", "2."].iter().any(|root| text.starts_with(root)) && text.split('.').all(is_an_arc)
}
