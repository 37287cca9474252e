//! Whether a subscriber may be told of an event. [`Consents::decide`] is asked when an alert is made, before each
//! attempt to deliver it, and whenever it or anything made from it is read.

use std::collections::{HashMap, HashSet};

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use crate::clock::Moment;
use crate::event::Event;
use crate::event::person::{Person, Sex, digits_of};
use crate::event::visit::short_code;
use crate::ids::{ConsentId, OptOutId, OrganizationId};
use crate::matching::spelling::plain;
use crate::matching::{self, Candidate, Identity, Outcome, Tie};
use crate::patient::{Demographics, Patient};

/// The operator's record of a person who wants no alerts. It needs no subscription, and outlasts any.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OptOut {
    pub id: OptOutId,
    /// None for all.
    pub organization: Option<OrganizationId>,
    pub person: Demographics,
    pub created_at: Moment,
}

/// A patient's leave for one subscriber to hear what one organization would otherwise keep to itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Consent {
    pub id: ConsentId,
    /// The organization of the sources.
    pub sender: OrganizationId,
    pub subscriber: OrganizationId,
    pub mrn: String,
    /// Where these are none, any will do.
    pub authority: Option<String>,
    pub facility: Option<String>,
    pub created_at: Moment,
    pub expires_at: Moment,
    pub revoked_at: Option<Moment>,
}

crate::coded! {
    pub enum Withheld {
        OptedOut = "opted_out",
        Protected = "protected",
        Part2 = "part_2",
    }
}

/// With the consent that allowed it, if it needed one.
pub type Decision = Result<Option<ConsentId>, Withheld>;

/// An event that would go to a patient's organization.
#[derive(Clone, Copy)]
pub struct Disclosure<'a> {
    pub sender: OrganizationId,
    pub event: &'a Event,
    pub patient: &'a Patient,
}

/// All that is on record about some disclosures.
#[derive(Debug, Default)]
pub struct Consents {
    /// By the customer's id, so that deleting a patient and loading them again does not lift it.
    own_opt_outs: HashSet<(OrganizationId, String)>,
    opt_outs: HashMap<NaiveDate, Vec<OptOut>>,
    programmes: HashSet<(OrganizationId, String)>,
    consents: HashMap<String, Vec<Consent>>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Record {
    OwnOptOut(OrganizationId, String),
    OptOut(Box<OptOut>),
    /// A facility under 42 CFR Part 2.
    Programme(OrganizationId, String),
    Consent(Consent),
}

impl FromIterator<Record> for Consents {
    fn from_iter<I: IntoIterator<Item = Record>>(records: I) -> Self {
        let mut all = Self::default();
        for record in records {
            match record {
                Record::OwnOptOut(organization, id) => all.own_opt_outs.extend([(organization, id)]),
                Record::OptOut(one) => all.opt_outs.entry(one.person.date_of_birth).or_default().push(*one),
                Record::Programme(owner, code) => all.programmes.extend([(owner, facility_key(&code))]),
                Record::Consent(one) => all.consents.entry(one.mrn.clone()).or_default().push(one),
            }
        }
        all
    }
}

fn facility_key(code: &str) -> String {
    short_code(code).to_lowercase()
}

impl Disclosure<'_> {
    /// The subscriber's and the hospital's, so that neither one's mistake hides an opt-out.
    pub fn birth_dates(&self) -> impl Iterator<Item = NaiveDate> + use<> {
        let reported = self.event.person.birth_date.value().and_then(|born| born.date());
        [self.patient.demographics.date_of_birth].into_iter().chain(reported)
    }
}

impl Consents {
    pub fn decide(&self, disclosure: Disclosure<'_>, now: Moment) -> Decision {
        let Disclosure { sender, event, patient } = disclosure;
        if self.is_opted_out(disclosure) {
            return Err(Withheld::OptedOut);
        }
        let mut facilities = [&event.facility.code].into_iter().chain(&event.facility.sent_by);
        let protection = match event.protected {
            _ if sender == patient.organization => return Ok(None),
            _ if facilities.any(|code| self.programmes.contains(&(sender, facility_key(code)))) => {
                Withheld::Part2
            }
            true => Withheld::Protected,
            false => return Ok(None),
        };
        let mut on_record =
            event.person.mrn().and_then(|mrn| self.consents.get(&mrn.value)).into_iter().flatten();
        on_record
            .find(|consent| consent.covers(disclosure, now))
            .map(|consent| Some(consent.id))
            .ok_or(protection)
    }

    fn is_opted_out(&self, disclosure: Disclosure<'_>) -> bool {
        let Disclosure { event, patient, .. } = disclosure;
        let applies = |one: &OptOut| {
            one.organization.is_none_or(|only| only == patient.organization)
                && (one.is_about(&patient.demographics.person()) || one.is_about(&event.person))
        };
        self.own_opt_outs.contains(&(patient.organization, patient.external_id.clone()))
            || disclosure.birth_dates().filter_map(|born| self.opt_outs.get(&born)).flatten().any(applies)
    }
}

impl Consent {
    pub fn is_in_force(&self, now: Moment) -> bool {
        now < self.expires_at && self.revoked_at.is_none()
    }

    fn covers(&self, Disclosure { sender, event, patient }: Disclosure<'_>, now: Moment) -> bool {
        let fits = |wanted: &Option<String>, found: Option<&String>| {
            wanted.as_ref().is_none_or(|wanted| found.is_some_and(|found| found.eq_ignore_ascii_case(wanted)))
        };
        self.is_in_force(now)
            && (self.sender, self.subscriber) == (sender, patient.organization)
            && fits(&self.authority, event.person.mrn().and_then(|mrn| mrn.authority.as_ref()))
            && (fits(&self.facility, Some(&event.facility.code))
                || fits(&self.facility, event.facility.sent_by.as_ref()))
    }
}

impl OptOut {
    /// What would only be worth a review as a match is enough to withhold: the same name and birth date, with nothing against.
    fn is_about(&self, other: &Person) -> bool {
        let own = &self.person;
        let ssns = [Some(&own.ssn), other.ssn.value()]
            .map(|ssn| ssn.map(|ssn| digits_of(ssn)).filter(|ssn| ssn.len() == 9));
        let sex = other.sex.value().and_then(|code| Sex::from_local_code(code));
        let is_a_namesake = other.birth_date.value().and_then(|born| born.date()) == Some(own.date_of_birth)
            && other.names.items().iter().any(|name| {
                plain(&name.given) == plain(&own.given_name) && plain(&name.family) == plain(&own.family_name)
            })
            && own.gender.zip(sex).is_none_or(|(own, other)| own == other)
            && !matches!(&ssns, [Some(own), Some(other)] if own != other);
        is_a_namesake || {
            let candidate = Candidate { identity: &Identity::of(&own.person()), tie: Tie::None };
            matching::decide(&Identity::of(other), &[candidate], 1)
                .iter()
                .any(|verdict| verdict.outcome == Outcome::Match)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::news::News;
    use crate::event::person::Identifier;
    use crate::test_stories::{demographics, event, hour, patient};

    fn opt_out(organization: Option<OrganizationId>, person: Demographics) -> Consents {
        Consents::from_iter([Record::OptOut(Box::new(OptOut {
            id: OptOutId::generate(),
            organization,
            person,
            created_at: hour(0),
        }))])
    }

    #[test]
    fn an_opt_out_follows_the_person_and_spares_a_twin() {
        let (mut patient, mut event) = (patient(), event("A01", 0));
        let decide = |consents: &Consents, patient: &Patient, event: &Event| {
            consents.decide(Disclosure { sender: patient.organization, event, patient }, hour(1))
        };
        let everywhere = opt_out(None, demographics());
        assert_eq!(decide(&everywhere, &patient, &event), Err(Withheld::OptedOut));
        assert_eq!(
            decide(&opt_out(Some(OrganizationId::generate()), demographics()), &patient, &event),
            Ok(None)
        );
        let twin = Demographics { given_name: "Paloma".into(), ..demographics() };
        assert_eq!(decide(&opt_out(None, twin), &patient, &event), Ok(None));

        patient.demographics.date_of_birth = "1961-04-28".parse().unwrap();
        assert_eq!(
            decide(&everywhere, &patient, &event),
            Err(Withheld::OptedOut),
            "the subscriber's mistake"
        );
        patient.demographics = demographics();
        event.person.birth_date = News::Silent;
        assert_eq!(decide(&everywhere, &patient, &event), Err(Withheld::OptedOut), "the hospital's");
    }

    #[test]
    fn a_consent_covers_one_patient_subscriber_and_sender_until_it_ends() {
        let (patient, sender, mut event) = (patient(), OrganizationId::generate(), event("A01", 0));
        event.person.identifiers =
            vec![Identifier { value: "7".into(), authority: Some("ALDER".into()), kind: None }];
        let consent = Consent {
            id: ConsentId::generate(),
            sender,
            subscriber: patient.organization,
            mrn: "7".into(),
            authority: Some("Alder".into()),
            facility: None,
            created_at: hour(0),
            expires_at: hour(2),
            revoked_at: None,
        };
        let decide = |consent: Consent, sender| {
            let records = [Record::Consent(consent), Record::Programme(sender, "general".into())];
            Consents::from_iter(records)
                .decide(Disclosure { sender, event: &event, patient: &patient }, hour(1))
        };
        assert_eq!(decide(consent.clone(), sender), Ok(Some(consent.id)));
        assert_eq!(decide(consent.clone(), patient.organization), Ok(None));
        for near_miss in [
            Consent { expires_at: hour(1), ..consent.clone() },
            Consent { revoked_at: Some(hour(1)), ..consent.clone() },
            Consent { mrn: "07".into(), ..consent.clone() },
            Consent { authority: Some("BIRCH".into()), ..consent.clone() },
            Consent { facility: Some("NORTH".into()), ..consent.clone() },
            Consent { subscriber: OrganizationId::generate(), ..consent.clone() },
            Consent { sender: patient.organization, ..consent.clone() },
        ] {
            assert_eq!(decide(near_miss.clone(), sender), Err(Withheld::Part2), "{near_miss:?}");
        }
    }
}
