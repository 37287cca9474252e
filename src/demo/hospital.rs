//! One of the demo's hospitals: the simulator's feed, with housekeeping and a surgical schedule beside it.

use std::iter::Peekable;

use anyhow::Result;
use chrono::{SubsecRound, TimeDelta, Utc};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use reqwest::Method;
use serde_json::{Value, json};
use wardbell_domain::beds::BedStatus;
use wardbell_domain::clock::{Moment, wire_time};
use wardbell_domain::csv;
use wardbell_domain::event::Event;
use wardbell_domain::event::news::News;
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::event::visit::Place;
use wardbell_domain::simulation::{self, Plan};
use wardbell_hl7::writing;

use crate::client::Client;

const HISTORY: TimeDelta = TimeDelta::days(6);
const UNIT_NAMES: [(&str, &str); 6] = [
    ("CARD", "Cardiology"),
    ("ED", "Emergency"),
    ("ICU", "Intensive care"),
    ("MED", "Medicine"),
    ("ORTHO", "Orthopedics"),
    ("SURG", "Surgery"),
];

pub struct Hospital {
    plan: Plan,
    pub history: Vec<Event>,
    future: Peekable<simulation::Hospital>,
    dice: Xoshiro256PlusPlus,
    /// Its source, which sends over HTTP.
    feed: Client,
}

impl Hospital {
    pub fn new(code: &str, beds: u16, seed: u64, feed: Client) -> Self {
        let now = Utc::now().trunc_subsecs(0);
        let plan = Plan {
            seed,
            facility: code.into(),
            beds,
            from: now - HISTORY,
            until: now + TimeDelta::days(36_500),
        };
        let mut future = simulation::Hospital::new(plan.clone()).peekable();
        let history = std::iter::from_fn(|| future.next_if(|event| event.occurred_at <= now)).collect();
        Self { plan, history, future, dice: Xoshiro256PlusPlus::seed_from_u64(seed), feed }
    }

    fn path(&self, rest: &str) -> String {
        format!("/api/v1/facilities/{}{rest}", self.plan.facility)
    }

    pub async fn register(&self, name: &str, admin: &Client) -> Result<()> {
        admin.call(Method::PUT, &self.path(""), &json!({"name": name})).await?;
        let line = |place: &Place| {
            let [unit, room, bed] = codes(place);
            csv::line([
                unit,
                UNIT_NAMES.iter().find(|(code, _)| *code == unit).map_or("", |(_, name)| name),
                room,
                bed,
            ]) + "\n"
        };
        let list =
            "unit,unit_name,room,bed\n".to_owned() + &self.plan.places().iter().map(line).collect::<String>();
        admin.send(admin.request(Method::POST, &self.path("/places")).body(list)).await.map(drop)
    }

    async fn send(&self, messages: String) -> Result<()> {
        self.feed.send(self.feed.request(Method::POST, "/api/v1/messages").body(messages)).await.map(drop)
    }

    pub async fn send_history(&mut self) -> Result<()> {
        let (now, mut messages) = (
            Utc::now(),
            self.history.iter().map(|event| (event.occurred_at, writing::message(event))).collect::<Vec<_>>(),
        );
        for event in &self.history {
            let left = event.visit.prior_place.as_ref().or(event
                .visit
                .place
                .value()
                .filter(|_| event.trigger == Trigger::Discharge));
            let Some([unit, room, bed]) = left.map(codes) else { continue };
            let mut at = event.occurred_at;
            for (status, minutes) in [("cleaning", 10..70), ("clean", 25..55), ("available", 5..40)] {
                at += TimeDelta::minutes(self.dice.random_range(minutes));
                if at <= now {
                    messages.push((
                        at,
                        format!("{}NPU|{unit}^{room}^{bed}|{status}\r", self.header("ADT^A20", at)),
                    ));
                }
            }
        }
        for number in 0..self.plan.beds / 8 {
            let starts_at = now + TimeDelta::minutes(15 * self.dice.random_range(8..288));
            let (class, unit) = [("I", "SURG"), ("I", "ORTHO"), ("O", "SURG")]
                .choose(&mut self.dice)
                .copied()
                .unwrap_or_default();
            let booked_at = now - TimeDelta::minutes(self.dice.random_range(1..5000));
            messages.push((
                booked_at,
                format!(
                    "{}SCH|OP{number}||||||||||^^^{}\rPV1|1|{class}|{unit}\r",
                    self.header("SIU^S12", booked_at),
                    hl7_time(starts_at)
                ),
            ));
        }
        messages.sort_by_key(|(at, _)| *at);
        self.send(messages.into_iter().map(|(_, message)| message).collect()).await
    }

    fn header(&self, kind: &str, at: Moment) -> String {
        let id = format!("{:020X}", rand::random::<u128>() >> 48);
        format!("MSH|^~\\&|WARDBELL|{}|||{}||{kind}|{id}|P|2.5.1\r", self.plan.facility, hl7_time(at))
    }

    /// A block, a restless patient, a sensor that disagrees and a message that cannot be used.
    pub async fn add_troubles(&self, staff: &Client) -> Result<()> {
        let (now, board) = (Utc::now(), self.board(staff).await?);
        let in_status = |status: &'static str| board.iter().filter(move |bed| bed["status"] == status);
        let report = async |route: &str, bed: &Value, more: Value| {
            let mut body = more;
            ["unit", "room", "bed"].into_iter().for_each(|part| body[part] = bed[part].clone());
            staff.call(Method::POST, &self.path(route), &body).await
        };
        if let Some(bed) = in_status("available").next() {
            report("/beds/status", bed, json!({"status": "blocked"})).await?;
        }
        let mut occupied = in_status("occupied").skip(2).step_by(3);
        for (bed, minutes) in
            occupied.next().into_iter().flat_map(|bed| (1..8).map(move |minutes| (bed, minutes * 3)))
        {
            report("/beds/nurse-calls", bed, json!({"at": wire_time(now - TimeDelta::minutes(minutes))}))
                .await?;
        }
        if let Some(bed) = occupied.next() {
            report(
                "/beds/sensor",
                bed,
                json!({"occupied": false, "at": wire_time(now - TimeDelta::minutes(45))}),
            )
            .await?;
        }
        self.send(self.header("ADT^A01", now) + "PV1|1|I\r").await
    }

    async fn board(&self, staff: &Client) -> Result<Vec<Value>> {
        Ok(serde_json::from_value(staff.get(&self.path("/bed-board")).await?["items"].take())?)
    }

    /// Sends the next event as if it happened now, and has housekeeping take one step. At the true pace, minutes would
    /// pass with nothing to see.
    pub async fn go_on(&mut self, staff: &Client) -> Result<()> {
        if let Some(mut event) = self.future.next() {
            let (early_by, details) =
                (event.occurred_at - Utc::now().trunc_subsecs(0), &mut event.visit.details);
            details.admitted_at =
                details.admitted_at.value().copied().filter(|at| *at == event.occurred_at).into();
            for time in [
                &mut details.admitted_at,
                &mut details.discharged_at,
                &mut details.expected_admit_at,
                &mut details.expected_discharge_at,
            ] {
                if let News::Is(at) = time {
                    *at -= early_by;
                }
            }
            event.occurred_at -= early_by;
            self.send(writing::message(&event)).await?;
        }
        let step = |bed: &Value| {
            let next = bed["status"]
                .as_str()?
                .parse::<BedStatus>()
                .ok()
                .filter(|status| *status != BedStatus::Blocked)?
                .next()?;
            Some(
                json!({"unit": bed["unit"], "room": bed["room"], "bed": bed["bed"], "status": next, "at": wire_time(Utc::now())}),
            )
        };
        let steps: Vec<_> = self.board(staff).await?.iter().filter_map(step).collect();
        // Some are left for the visitor to clean.
        match steps.choose(&mut self.dice).filter(|_| steps.len() > 3) {
            Some(step) => staff.call(Method::POST, &self.path("/beds/status"), step).await.map(drop),
            None => Ok(()),
        }
    }
}

fn codes(place: &Place) -> [&str; 3] {
    [&place.unit, &place.room, &place.bed].map(|code| code.as_deref().unwrap_or_default())
}

fn hl7_time(moment: Moment) -> impl std::fmt::Display {
    moment.format("%Y%m%d%H%M%S+0000")
}
