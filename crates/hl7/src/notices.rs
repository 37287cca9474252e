//! Messages that are about a bed (ADT A20) or an appointment (SIU), and not about a visit.

use thiserror::Error;
use wardbell_domain::beds::{BedStatus, Step};
use wardbell_domain::clock::Moment;
use wardbell_domain::event::notice::{BookingNews, Notice, Subject};
use wardbell_domain::event::visit::{PatientClass, short_code};

use crate::events::{Times, is_training, mrns, visit};
use crate::message::Message;
use crate::timestamp::Zones;

#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
pub enum Unusable {
    #[error("no bed: NPU-1 names neither a room nor a bed")]
    NoBed,
    #[error(
        "no bed status: NPU-2 must be C, H, I, K, O or U, or dirty, cleaning, clean, available or blocked"
    )]
    NoStatus,
    #[error("no appointment: SCH has neither a placer's id (SCH-1) nor a filler's (SCH-2)")]
    NoAppointment,
    #[error("no time for the appointment in SCH-11, TQ1-7, AIS-4, AIG-8, AIL-6 or AIP-6")]
    NoStart,
}

/// None for every other kind of message.
pub fn read(message: &Message, zones: Zones, arrived_at: Moment) -> Result<Option<Notice>, Unusable> {
    let (times, header, evn) = (Times::of(message, zones), message.header(), message.segment("EVN"));
    let at = [evn.field(6), evn.field(2), header.field(7)]
        .into_iter()
        .find_map(|field| times.read(field))
        .unwrap_or(arrived_at);
    let (location, subject) = match (message.kind().as_deref(), message.trigger().as_deref()) {
        (Some("ADT"), Some("A20")) => (message.segment("NPU").field(1), bed(message, at)?),
        (Some("SIU"), Some(trigger @ ("S12" | "S13" | "S14" | "S15" | "S16" | "S17" | "S26"))) => {
            let places = [message.segment("PV1").field(3), message.segment("AIL").field(3)];
            let naming_a_facility = places.into_iter().find(|place| place.component(4).text().is_some());
            (naming_a_facility.unwrap_or(places[0]), booking(message, trigger, &times, at)?)
        }
        _ => return Ok(None),
    };
    let training = header.field(11).text().is_some_and(|id| is_training(&id));
    Ok(Some(Notice { facility: visit::facility(message, location).code, training, subject }))
}

fn bed(message: &Message, since: Moment) -> Result<Subject, Unusable> {
    let npu = message.segment("NPU");
    let place = visit::place(npu.field(1)).filter(|place| place.room.is_some() || place.bed.is_some());
    let place = place.ok_or(Unusable::NoBed)?.bounded();
    // Since v2.3 the status may stand in the location itself.
    let codes = [npu.field(2).text(), npu.field(2).component(2).text(), npu.field(1).component(5).text()];
    let status =
        codes.iter().flatten().find_map(|code| BedStatus::from_local_code(code)).ok_or(Unusable::NoStatus)?;
    Ok(Subject::Bed(place, Step { since, status }))
}

fn booking(message: &Message, trigger: &str, times: &Times, at: Moment) -> Result<Subject, Unusable> {
    let (sch, pv1) = (message.segment("SCH"), message.segment("PV1"));
    let id = sch.field(2).text().or_else(|| sch.field(1).text()).ok_or(Unusable::NoAppointment)?;
    let elsewhere = [("TQ1", 7), ("AIS", 4), ("AIG", 8), ("AIL", 6), ("AIP", 6)]
        .map(|(name, number)| message.segment(name).field(number));
    let starts_at =
        [sch.field(11).component(4)].into_iter().chain(elsewhere).find_map(|field| times.read(field));
    if starts_at.is_none() && matches!(trigger, "S12" | "S13") {
        return Err(Unusable::NoStart);
    }
    let status = sch.field(25).text().unwrap_or_default().to_ascii_uppercase();
    let [mrn, _] = mrns(message);
    let news = BookingNews {
        at,
        is_off: !matches!(trigger, "S12" | "S13" | "S14")
            || matches!(status.as_str(), "CANCELLED" | "CANCELED" | "DELETED" | "DC" | "NOSHOW"),
        starts_at,
        unit: [pv1.field(42), pv1.field(3), message.segment("AIL").field(3)]
            .into_iter()
            .find_map(|place| place.text())
            .map(|unit| short_code(&unit)),
        class: pv1.field(2).text().and_then(|code| PatientClass::from_local_code(&code)),
        mrn,
    };
    Ok(Subject::Booking(id, news))
}
