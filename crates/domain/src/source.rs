//! One feed of reports.

use std::collections::BTreeMap;

use chrono_tz::Tz;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::chart::Class;
use crate::delivery::peer::{FhirReply, FollowUp};
use crate::event::Event;
use crate::event::news::News;
use crate::event::person::{Identifier, Person};
use crate::ids::{OrganizationId, SourceId};

crate::coded! {
    pub enum SourceKind {
        Feed = "feed",
        /// Made at first start to take MLLP from loopback. It retires when a production source appears.
        Starter = "starter",
        /// Holds the messages that an organization's sandbox triggers invent. Never listed.
        Samples = "samples",
        /// Holds the snapshots of one facility's lists.
        Lists = "lists",
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    pub id: SourceId,
    pub organization: OrganizationId,
    pub kind: SourceKind,
    pub name: String,
    pub settings: SourceSettings,
    pub disabled: bool,
}

impl Source {
    /// It has the same id whenever it is made.
    pub fn of_lists(organization: OrganizationId, facility: &str) -> Self {
        let id = SourceId(crate::chart::key(&format!("lists of {organization} {facility}")));
        Self { id, ..Self::new(organization, SourceKind::Lists, format!("Lists of {facility}")) }
    }

    pub fn new(organization: OrganizationId, kind: SourceKind, name: String) -> Self {
        Self {
            id: SourceId::generate(),
            organization,
            kind,
            name,
            settings: SourceSettings::default(),
            disabled: false,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SourceSettings {
    /// The zone of times that carry no offset.
    pub time_zone: Option<Tz>,
    /// The character set of messages that declare none.
    pub charset: Option<String>,
    /// The assigning authority under which PID-3 carries a customer's own id of the patient.
    pub patient_id_authority: Option<String>,
    pub share_with_network: bool,
    /// Answer just what MSH-15 and MSH-16 ask for, and not once for every message.
    pub strict_acks: bool,
    pub client_cert_sha256: Option<String>,
    /// The facility codes in its messages that stand for others.
    pub facility_codes: BTreeMap<String, String>,
    /// Its codes in PV1-18, PV1-10 or PV1-2 that stand for a class.
    pub class_codes: BTreeMap<String, Class>,
    pub fhir_reply: FhirReply,
    pub follow_up: Option<FollowUp>,
    /// The public keys that it signs with under SMART Backend Services.
    pub jwks: Option<serde_json::Value>,
    /// A topic of HL7 v2 in its organization's Kafka cluster.
    pub kafka_topic: Option<String>,
    pub room_roster: bool,
    pub reorder_window_seconds: u32,
    pub silence_alarm_minutes: Option<u32>,
}

impl SourceSettings {
    pub fn map_facility(&self, code: &mut String) {
        if let Some(mapped) = self.facility_codes.get(code) {
            code.clone_from(mapped);
        }
    }

    /// Hospitals often mark observation and day surgery in the patient type or the service, and not in the class.
    pub fn map_class(&self, event: &mut Event) {
        let said = [&event.particulars.patient_type, &event.particulars.service, &event.visit.details.class];
        let mapped = said.into_iter().find_map(|code| self.class_codes.get(code.value()?));
        if let Some(class) = mapped {
            event.visit.details.class = News::Is(class.letter().into());
        }
    }

    /// The identifiers that this source says are a customer's own.
    pub fn customers_ids<'a>(&self, person: &'a Person) -> impl Iterator<Item = &'a str> {
        let is_trusted = |id: &&Identifier| {
            id.authority
                .as_ref()
                .zip(self.patient_id_authority.as_ref())
                .is_some_and(|(a, b)| a.eq_ignore_ascii_case(b))
        };
        person.identifiers.iter().filter(is_trusted).map(|id| id.value.as_str())
    }
}

/// Reads `10.1.0.0/16`, or a single address. Host bits are dropped, so that equal nets look equal.
pub fn network(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    let net = text.parse::<IpNet>().or_else(|_| text.parse::<std::net::IpAddr>().map(IpNet::from));
    net.map(|net| net.trunc()).map_err(|_| "must be an IP address or a CIDR range, such as 10.1.0.0/16")
}

pub fn fingerprint_of(certificate: &[u8]) -> String {
    hex::encode(Sha256::digest(certificate))
}

/// Reads a certificate's fingerprint, with or without the label and the colons that OpenSSL prints.
pub fn certificate_fingerprint(text: &str) -> Result<String, &'static str> {
    let digits = text.rsplit_once('=').map_or(text, |(_, digits)| digits);
    let bytes = hex::decode(digits.trim().replace(':', "")).ok().filter(|bytes| bytes.len() == 32);
    bytes.map(hex::encode).ok_or("must be a SHA-256 fingerprint: 64 hexadecimal digits")
}

#[cfg(test)]
mod tests {
    use super::certificate_fingerprint;

    #[test]
    fn a_fingerprint_is_read_as_openssl_prints_it() {
        let printed = format!("sha256 Fingerprint={}\n", ["0C"; 32].join(":"));
        assert_eq!(certificate_fingerprint(&printed), Ok("0c".repeat(32)));
        assert!(certificate_fingerprint(&format!("SHA1 Fingerprint={}", ["0C"; 20].join(":"))).is_err());
    }
}
