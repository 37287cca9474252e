//! Messages and the patient that they are about, written without the product's own writer.

use std::fmt;
use std::sync::atomic::{AtomicU32, Ordering};

use super::{Value, json};

pub fn marisol() -> Value {
    json!({
        "patient_id": "m-1", "given_name": "Marisol", "family_name": "Tervane", "date_of_birth": "1961-04-23",
        "gender": "FEMALE", "address_lines": ["48 Larch Street"], "address_city": "Toledo", "address_state": "OH",
        "postal_code": "43604",
    })
}

#[derive(Clone)]
pub struct Adt(Vec<Vec<String>>);

impl Adt {
    /// About Marisol's visit V1. Each has its own control id, and happens a minute after the one before.
    pub fn new(trigger: &str) -> Self {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let number = MADE.fetch_add(1, Ordering::Relaxed);
        let time = (chrono::DateTime::from_timestamp(1_772_000_000 + i64::from(number) * 60, 0))
            .unwrap()
            .format("%Y%m%d%H%M%S");
        let segments = [
            format!("MSH|^~\\&|EHR|ALDER|WARDBELL|HUB|{time}||ADT^{trigger}|C{number}|P|2.5.1"),
            format!("EVN|{trigger}|{time}"),
            "PID|1||0048213^^^ALDER^MR||TERVANE^MARISOL||19610423|F|||48 LARCH ST^^TOLEDO^OH^43604".into(),
            "PV1|1|I|4W^412^A||||||||||||||||V1".into(),
        ];
        segments.iter().fold(Self(Vec::new()), |message, segment| message.and(segment))
    }

    pub fn and(mut self, segment: &str) -> Self {
        self.0.push(segment.split('|').map(str::to_owned).collect());
        self
    }

    /// `place` is such as `PID-5`.
    pub fn with(mut self, place: &str, value: &str) -> Self {
        let (name, number) = place.split_once('-').unwrap();
        let position = number.parse::<usize>().unwrap() - usize::from(name == "MSH");
        let segment = self.0.iter_mut().find(|segment| segment[0] == name).unwrap();
        segment.resize(segment.len().max(position + 1), String::new());
        segment[position] = value.into();
        self
    }

    /// A step of a visit, at a time such as `202603061500`.
    pub fn of(visit: &str, class: &str, trigger: &str, time: &str) -> Self {
        Self::new(trigger).with("PV1-19", visit).with("PV1-2", class).with("EVN-2", time)
    }

    pub fn without(mut self, name: &str) -> Self {
        self.0.retain(|segment| segment[0] != name);
        self
    }

    pub fn about_a_stranger(self) -> Self {
        let other = self
            .with("PID-3", "7700451^^^ALDER^MR")
            .with("PID-5", "OKONKWO^DELPHINE")
            .with("PID-7", "19780902");
        other.with("PID-11", "9 MILL RD^^AKRON^OH^44301").with("PV1-19", "V9")
    }

    pub fn control_id(&self) -> &str {
        &self.0[0][9]
    }
}

impl fmt::Display for Adt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|segment| write!(f, "{}\r", segment.join("|")))
    }
}
