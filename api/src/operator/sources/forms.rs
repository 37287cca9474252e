//! A source on the wire.

use std::collections::BTreeMap;

use ipnet::IpNet;
use poem_openapi::Object;
use uuid::Uuid;
use wardbell_domain::chart::Class;
use wardbell_domain::clock;
use wardbell_domain::delivery::kafka::topic_name;
use wardbell_domain::patient::fields;
use wardbell_domain::source::{self, Source};
use wardbell_hl7::charset::Charset;

use super::fhir::{FollowUpOut, SourceFhirIn};
use crate::operator::positive;
use crate::peers::AddressRules;
use crate::wire::{Faults, Optional, Required};

const MOST_NETS: usize = 1000;

#[derive(Object)]
pub struct SourceIn {
    pub organization_id: Required,
    pub name: Required,
    #[oai(flatten)]
    pub settings: SourceSettingsIn,
}

#[derive(Object)]
pub struct SourceChange {
    pub name: Optional,
    pub disabled: Optional<bool>,
    #[oai(flatten)]
    pub settings: SourceSettingsIn,
}

#[derive(Object)]
pub struct SourceSettingsIn {
    /// The IANA zone of times that carry no offset.
    time_zone: Optional,
    /// The character set of messages that declare none.
    charset: Optional,
    /// The assigning authority under which PID-3 carries a customer's own id of the patient.
    patient_id_authority: Optional,
    /// The addresses that its MLLP connections come from, as CIDR ranges. The narrowest match wins.
    peer_nets: Optional<Vec<String>>,
    /// In production, match its events against every organization with network access.
    share_with_network: Optional<bool>,
    /// Answer just what MSH-15 and MSH-16 ask for, and not once for every message.
    strict_acks: Optional<bool>,
    /// Stored, and has no effect: MLLP over TLS is not supported.
    client_cert_sha256: Optional,
    /// The facility codes in its messages that stand for others, such as `{"GH": "GENERAL"}`.
    facility_codes: Optional<BTreeMap<String, String>>,
    /// Its codes in PV1-18, PV1-10 or PV1-2 that stand for a class, such as `{"OBS": "V", "SDS": "S"}`.
    class_codes: Optional<BTreeMap<String, String>>,
    /// A topic of HL7 v2 to consume, in its organization's Kafka cluster.
    kafka_topic: Optional,
    /// Keep the room roster from its messages.
    room_roster: Optional<bool>,
    /// Hold its messages for up to 60 s, so that alerts leave in the order of their events.
    reorder_window_seconds: Optional<u32>,
    /// Raise an alarm when it has sent nothing for this long.
    silence_alarm_minutes: Optional<u32>,
    #[oai(flatten)]
    fhir: SourceFhirIn,
}

impl SourceSettingsIn {
    /// Returns the new `peer_nets`, if they are to change.
    pub fn apply(
        &self,
        source: &mut Source,
        rules: AddressRules<'_>,
        faults: &mut Faults,
    ) -> Option<Vec<IpNet>> {
        let settings = &mut source.settings;
        faults.set_or_clear("time_zone", &self.time_zone, clock::time_zone, &mut settings.time_zone);
        faults.set_or_clear("charset", &self.charset, Charset::checked_label, &mut settings.charset);
        faults.set_or_clear(
            "patient_id_authority",
            &self.patient_id_authority,
            fields::label,
            &mut settings.patient_id_authority,
        );
        faults.set_plain("share_with_network", &self.share_with_network, &mut settings.share_with_network);
        faults.set_plain("strict_acks", &self.strict_acks, &mut settings.strict_acks);
        let fingerprint = source::certificate_fingerprint;
        faults.set_or_clear(
            "client_cert_sha256",
            &self.client_cert_sha256,
            fingerprint,
            &mut settings.client_cert_sha256,
        );
        faults.set_plain("room_roster", &self.room_roster, &mut settings.room_roster);
        let within_a_minute =
            |seconds: &u32| Some(*seconds).filter(|seconds| *seconds <= 60).ok_or("must be from 0 to 60");
        faults.set(
            "reorder_window_seconds",
            &self.reorder_window_seconds,
            within_a_minute,
            &mut settings.reorder_window_seconds,
        );
        if !self.facility_codes.is_absent() {
            settings.facility_codes =
                faults.take("facility_codes", &self.facility_codes).cloned().unwrap_or_default();
        }
        faults.set_or_clear(
            "silence_alarm_minutes",
            &self.silence_alarm_minutes,
            positive,
            &mut settings.silence_alarm_minutes,
        );
        if !self.class_codes.is_absent() {
            settings.class_codes =
                faults.check("class_codes", &self.class_codes, classes).unwrap_or_default();
        }
        faults.set_or_clear("kafka_topic", &self.kafka_topic, topic_name, &mut settings.kafka_topic);
        self.fhir.apply(settings, rules, faults);
        (!self.peer_nets.is_absent())
            .then(|| faults.check("peer_nets", &self.peer_nets, nets).unwrap_or_default())
    }
}

fn classes(codes: &BTreeMap<String, String>) -> Result<BTreeMap<String, Class>, &'static str> {
    let each = codes.iter().map(|(code, class)| Some((code.clone(), Class::from_local_code(class)?)));
    each.collect::<Option<_>>()
        .ok_or("must map each code to E, I, O, P, V or S, or to FHIR's code for one of them")
}

fn nets(texts: &[String]) -> Result<Vec<IpNet>, String> {
    if texts.len() > MOST_NETS {
        return Err(format!("is over the limit of {MOST_NETS} ranges"));
    }
    let mut nets = texts.iter().map(|text| source::network(text)).collect::<Result<Vec<_>, _>>()?;
    nets.sort();
    nets.dedup();
    Ok(nets)
}

#[derive(Object)]
#[oai(nullable_all)]
pub struct SourceOut {
    id: Uuid,
    organization_id: Uuid,
    name: String,
    disabled: bool,
    time_zone: Option<String>,
    charset: Option<String>,
    patient_id_authority: Option<String>,
    peer_nets: Vec<String>,
    share_with_network: bool,
    strict_acks: bool,
    client_cert_sha256: Option<String>,
    facility_codes: BTreeMap<String, String>,
    class_codes: BTreeMap<String, String>,
    kafka_topic: Option<String>,
    fhir_reply: String,
    follow_up: Option<FollowUpOut>,
    jwks: Option<serde_json::Value>,
    room_roster: bool,
    reorder_window_seconds: u32,
    silence_alarm_minutes: Option<u32>,
    /// For intake over HTTP. Shown only when it is made.
    #[oai(skip_serializing_if_is_none)]
    token: Option<String>,
}

impl SourceOut {
    pub fn of(
        Source { id, organization, name, settings, disabled, .. }: Source,
        nets: Option<Vec<IpNet>>,
        token: Option<String>,
    ) -> Self {
        Self {
            id: id.0,
            organization_id: organization.0,
            name,
            disabled,
            time_zone: settings.time_zone.map(|zone| zone.to_string()),
            charset: settings.charset,
            patient_id_authority: settings.patient_id_authority,
            peer_nets: nets.into_iter().flatten().map(|net| net.to_string()).collect(),
            share_with_network: settings.share_with_network,
            strict_acks: settings.strict_acks,
            client_cert_sha256: settings.client_cert_sha256,
            facility_codes: settings.facility_codes,
            class_codes: settings
                .class_codes
                .into_iter()
                .map(|(code, class)| (code, class.letter().into()))
                .collect(),
            fhir_reply: settings.fhir_reply.to_string(),
            follow_up: settings.follow_up.map(FollowUpOut::from),
            kafka_topic: settings.kafka_topic,
            jwks: settings.jwks,
            room_roster: settings.room_roster,
            reorder_window_seconds: settings.reorder_window_seconds,
            silence_alarm_minutes: settings.silence_alarm_minutes,
            token,
        }
    }
}
