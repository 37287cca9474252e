//! A notification as an event.

use std::collections::BTreeMap;

use chrono_tz::Tz;
use serde_json::Value;
use wardbell_domain::chart::Class;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::event::Event;
use wardbell_domain::event::news::News;
use wardbell_domain::event::particulars::{
    Duty, Insurance, Particulars, Practitioner, SendersIds, is_valid_npi,
};
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::event::visit::{Clinician, Diagnosis, Facility, VisitDetails, VisitReport};

use super::{Received, Subject, class, person};
use crate::codes::{self, Happening, NPI};
use crate::json::{Element, is_id};

const MOST_ITEMS: usize = 100;
/// Restricted, very restricted, substance use, 42 CFR Part 2, and no further disclosure without consent.
const PROTECTING_LABELS: [&str; 6] = ["R", "V", "ETH", "SUD", "42CFRPart2", "NORDSCLCD"];

impl Received {
    /// Times with no offset are in `zone`. A transfer's trigger is the best that the bundle alone can tell.
    pub fn event(&self, zone: Tz, arrived_at: Moment) -> Option<Event> {
        let subject @ Subject { encounter, patient, happening } = self.subject()?;
        let [start, end] = ["start", "end"].map(|name| encounter["period"][name].moment(zone));
        let (place, moved_at) = self.present_place(encounter, zone);
        let (trigger, at) = match happening {
            Happening::Admit => (admit_trigger(subject), start),
            Happening::Transfer => transfer(subject, moved_at, zone),
            // A date alone is midnight, which may be before that day's admission.
            Happening::Discharge => {
                (Trigger::Discharge, end.map(|end| start.map_or(end, |start| end.max(start))))
            }
        };
        let occurred_at = at.or_else(|| self.bundle["timestamp"].moment(zone)).unwrap_or(arrived_at);
        let (particulars, is_a_discharge) = (self.particulars(subject, zone), trigger == Trigger::Discharge);
        let diagnoses = News::of_list(self.diagnoses(subject, zone));
        let (admitting_diagnoses, discharge_diagnoses) =
            if is_a_discharge { (News::Silent, diagnoses) } else { (diagnoses, News::Silent) };
        let left = Some(&encounter["hospitalization"]).filter(|_| is_a_discharge);
        let details = VisitDetails {
            class: subject.class().map(|class| class.letter().to_owned()).into(),
            admitted_at: start.into(),
            discharged_at: at.filter(|_| is_a_discharge).into(),
            attending: attending(&particulars).into(),
            reason: encounter["reasonCode"]
                .words()
                .or(particulars.coded_reason.clone().map(|(code, _)| code))
                .into(),
            admitting_diagnoses,
            discharge_diagnoses,
            disposition: left
                .and_then(|left| codes::read_disposition(&left["dischargeDisposition"], &self.event_code()))
                .into(),
            discharged_to: left.and_then(|left| self.name_of(encounter, &left["destination"])).into(),
            died: patient["deceasedBoolean"]
                .as_bool()
                .or(patient["deceasedDateTime"].text().map(|_| true))
                .into(),
            ..VisitDetails::default()
        };
        let [number, account] = numbers(encounter).map(|id| id.and_then(|id| id["value"].text()));
        let number = number.or_else(|| encounter["id"].text().filter(|_| account.is_none()));
        Some(Event {
            undoes: start.filter(|_| trigger == Trigger::CancelAdmit),
            training: self.is_labelled(&["HTEST"]),
            protected: self.is_labelled(&PROTECTING_LABELS),
            facility: self.facility(encounter),
            person: person::read(patient),
            visit: VisitReport { number, account, place: place.into(), prior_place: None, details },
            particulars,
            ..Event::new(trigger, occurred_at, "")
        })
    }

    /// The bundle goes on whole, so a label on any part counts for all of it.
    fn is_labelled(&self, labels: &[&str]) -> bool {
        let resources = self.entries().iter().map(|entry| &entry["resource"]).chain([&self.bundle]);
        resources.map(|resource| &resource["meta"]["security"]).any(|security| security.has_code(labels))
    }

    pub(super) fn name_of(&self, holder: &Value, reference: &Value) -> Option<String> {
        let target = self.resolve_from(holder, reference);
        let by_identifier = || target?["identifier"].items().iter().find_map(|id| id["value"].text());
        target
            .and_then(|target| target["name"].text())
            .or_else(|| reference["display"].text())
            .or_else(by_identifier)
    }

    fn facility(&self, encounter: &Value) -> Facility {
        let places = encounter["location"]
            .items()
            .iter()
            .rev()
            .take(MOST_ITEMS)
            .filter_map(|one| self.resolve_from(encounter, &one["location"]));
        let of_the_visit = [&encounter["serviceProvider"]]
            .into_iter()
            .chain(places.map(|place| &place["managingOrganization"]));
        let is_an_organization =
            |party: &&Value| self.resolve(party).is_some_and(|one| one.is_a("Organization"));
        let mut of_the_header =
            ["responsible", "sender"].into_iter().map(|name| &self.header()[name]).filter(is_an_organization);
        let named = |party| self.name_of(encounter, party).map(|name| (name, party));
        let (own, sender) = (of_the_visit.into_iter().find_map(named), of_the_header.find_map(named));
        let Some((code, party)) = own.clone().or(sender.clone()) else { return Facility::default() };
        let identifiers =
            self.resolve_from(encounter, party).map_or(&[][..], |one| one["identifier"].items());
        Facility {
            npi: identifiers.iter().find(|id| id["system"] == NPI).and_then(|id| id["value"].text()),
            oid: identifiers
                .iter()
                .find_map(|id| Some(id["value"].text()?.strip_prefix("urn:oid:")?.to_owned())),
            is_the_visits: own.is_some(),
            sent_by: sender.map(|(name, _)| name).filter(|name| *name != code),
            code,
        }
    }

    /// A link that is left out is taken to mean the bundle's own.
    fn leads_to(&self, reference: &Value, target: &Value) -> bool {
        !reference["reference"].is_string()
            || self.resolve(reference).is_some_and(|one| std::ptr::eq(one, target))
    }

    fn diagnoses(&self, Subject { encounter, patient, .. }: Subject<'_>, zone: Tz) -> Vec<Diagnosis> {
        let is_of_the_visit = |condition: &&Value| {
            self.leads_to(&condition["encounter"], encounter) && self.leads_to(&condition["subject"], patient)
        };
        let diagnosis = |condition: &Value| {
            let (code, system) = codes::read_clinical(&condition["code"]).unwrap_or_default();
            let description = condition["code"].words().unwrap_or_default();
            let recorded_at = condition["recordedDate"].moment(zone);
            (!code.is_empty() || !description.is_empty()).then_some(Diagnosis {
                code,
                description,
                system,
                recorded_at,
            })
        };
        let stands =
            |condition: &&Value| !condition["verificationStatus"].has_code(&["refuted", "entered-in-error"]);
        self.resources("Condition")
            .filter(is_of_the_visit)
            .filter(stands)
            .filter_map(diagnosis)
            .take(MOST_ITEMS)
            .collect()
    }

    fn particulars(&self, Subject { encounter, patient, .. }: Subject<'_>, zone: Tz) -> Particulars {
        let [visit_authority, account_authority] =
            numbers(encounter).map(|id| id.and_then(|id| id["system"].text()));
        let source = &encounter["hospitalization"]["admitSource"];
        let id = |resource: &Value| resource["id"].text().filter(|id| is_id(id));
        Particulars {
            admission_type: codes::admission_type(&encounter["type"]).into(),
            patient_type: encounter["type"]
                .words()
                .filter(|_| !encounter["type"].has_code(&["261665006"]))
                .into(),
            admit_source: source.codings().find_map(|coding| coding["code"].text()).or(source.words()).into(),
            coded_reason: codes::read_clinical(&encounter["reasonCode"][0]),
            clinicians: self.clinicians(encounter),
            insurance: self
                .resources("Coverage")
                .filter(|one| self.leads_to(&one["beneficiary"], patient))
                .min_by_key(|one| one["order"].as_u64().unwrap_or(1))
                .map(|one| self.insurance(one))
                .into(),
            died_at: patient["deceasedDateTime"].moment(zone).into(),
            emails: News::of_list(person::contacts(patient, &["email"])),
            visit_authority,
            account_authority,
            senders_ids: Some(SendersIds { patient: id(patient), encounter: id(encounter) }),
            ..Particulars::default()
        }
    }

    fn clinicians(&self, encounter: &Value) -> BTreeMap<Duty, Vec<Practitioner>> {
        let mut all: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for participant in encounter["participant"].items().iter().take(MOST_ITEMS) {
            let Some(named) = self.resolve_from(encounter, &participant["individual"]) else { continue };
            let doctor = self.resolve(&named["practitioner"]).unwrap_or(named);
            let name = person::names(doctor).into_iter().next().filter(|_| doctor.is_a("Practitioner"));
            let identifier = doctor["identifier"]
                .items()
                .iter()
                .min_by_key(|id| id["system"] != NPI)
                .unwrap_or(&Value::Null);
            let duty = Duty::ALL
                .iter()
                .find(|duty| participant["type"].has_code(&[duty.code()]))
                .unwrap_or(&Duty::Other);
            let (id, authority) = (identifier["value"].text(), identifier["system"].text());
            all.entry(*duty).or_default().extend(name.map(|name| Practitioner {
                id,
                authority,
                family: name.family,
                given: name.given,
            }));
        }
        all
    }

    fn insurance(&self, coverage: &Value) -> Insurance {
        let typed = |list: &str, code| {
            coverage[list]
                .items()
                .iter()
                .find(|item| item["type"].has_code(&[code]))
                .and_then(|item| item["value"].text())
        };
        let payer = coverage["payor"].items().first().unwrap_or(&Value::Null);
        Insurance {
            payer_id: self.resolve(payer).and_then(|payer| payer["identifier"][0]["value"].text()),
            payer_name: self.name_of(coverage, payer),
            subscriber_id: coverage["subscriberId"].text(),
            member_id: typed("identifier", "MB"),
            relationship: coverage["relationship"].codings().find_map(|coding| coding["code"].text()),
            group: typed("class", "group"),
            plan_type: coverage["type"].words(),
        }
    }
}

fn admit_trigger(subject: Subject<'_>) -> Trigger {
    match (subject.encounter["status"].as_str(), subject.class()) {
        (Some("cancelled" | "entered-in-error"), _) => Trigger::CancelAdmit,
        (_, Some(Class::Emergency | Class::Ambulatory)) => Trigger::Register,
        _ => Trigger::Admit,
    }
}

/// A patient may become an inpatient without leaving the bed, and then the class is what changed last.
fn transfer(subject: Subject<'_>, moved_at: Option<Moment>, zone: Tz) -> (Trigger, Option<Moment>) {
    let history = subject.encounter["classHistory"].items().iter();
    let before = history.filter(|item| class(&item["class"]) != subject.class());
    let changed_at = before.map(|item| item["period"]["end"].moment(zone)).max();
    let became_inpatient = subject.class() == Some(Class::Inpatient)
        && changed_at.map_or_else(
            || subject.encounter["hospitalization"]["admitSource"].has_code(&["emd"]),
            |changed_at| changed_at.is_none() || changed_at >= moved_at,
        );
    (
        if became_inpatient { Trigger::ToInpatient } else { Trigger::Transfer },
        moved_at.max(changed_at.flatten()),
    )
}

/// The identifiers of the visit and of its account.
fn numbers(encounter: &Value) -> [Option<&Value>; 2] {
    let all = || encounter["identifier"].items().iter().filter(|id| id["value"].text().is_some());
    let typed = |code| all().find(|id| id["type"].has_code(&[code]));
    [typed("VN").or_else(|| all().find(|id| !id["type"].has_code(&["AN"]))), typed("AN")]
}

fn attending(particulars: &Particulars) -> Option<Clinician> {
    let first = |duty| particulars.clinicians.get(&duty)?.first().cloned();
    let Practitioner { id, family, given, .. } = first(Duty::Attending).or_else(|| first(Duty::Other))?;
    Some(Clinician { family, given, npi: id.filter(|id| is_valid_npi(id)) })
}
