//! `wardbell simulate`: a seeded hospital's feed, as tidy or as untidy as you like.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use chrono::{SubsecRound, TimeDelta, Utc};
use clap::{Parser, value_parser};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use wardbell_domain::clock::{self, Moment};
use wardbell_domain::csv;
use wardbell_domain::simulation::{Hospital, Plan, Present};
use wardbell_hl7::writing;

use crate::output::print;
use crate::send::{MllpClient, ReceiverFlags};

#[derive(Parser)]
pub struct Arguments {
    #[command(flatten)]
    receiver: ReceiverFlags,
    /// The same seed, size and --until give the same messages
    #[arg(long, env = "WARDBELL_SEED", value_name = "N", default_value = "1")]
    seed: u32,
    /// The facility's code
    #[arg(long, env = "WARDBELL_FACILITY", value_name = "CODE", default_value = "GENERAL")]
    facility: String,
    #[arg(long, env = "WARDBELL_BEDS", value_name = "N", default_value = "100", value_parser = value_parser!(u16).range(10..=10_000))]
    beds: u16,
    #[arg(long, env = "WARDBELL_DAYS", value_name = "N", default_value = "3", value_parser = value_parser!(u16).range(1..=3650))]
    days: u16,
    /// When the simulated days end [default: now]
    #[arg(long, env = "WARDBELL_UNTIL", value_name = "TIME", value_parser = clock::from_wire)]
    until: Option<Moment>,
    #[arg(long, env = "WARDBELL_CONNECTIONS", value_name = "N", default_value = "1", value_parser = value_parser!(u16).range(1..=1000))]
    connections: u16,
    /// Send in any order at all
    #[arg(long, env = "WARDBELL_SHUFFLE", conflicts_with = "delay")]
    shuffle: bool,
    /// Hold each message back by up to this much simulated time, such as 2h
    #[arg(long, env = "WARDBELL_DELAY", value_name = "TIME", value_parser = humantime::parse_duration)]
    delay: Option<Duration>,
    /// Send this share of the messages twice
    #[arg(long, env = "WARDBELL_RESEND", value_name = "PERCENT", default_value = "0", value_parser = value_parser!(u32).range(..=100))]
    resend: u32,
    /// Write the true census at the end to this file, as CSV that a reconciliation takes
    #[arg(long, env = "WARDBELL_CENSUS", value_name = "FILE")]
    census: Option<PathBuf>,
}

pub struct Outcome {
    pub messages: usize,
    pub census: Vec<Present>,
}

impl Outcome {
    /// Inpatients, and emergency patients.
    pub fn totals(&self) -> (usize, usize) {
        let admitted = self.census.iter().filter(|present| present.is_admitted).count();
        (admitted, self.census.len() - admitted)
    }
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let outcome = simulate(&arguments).await?;
    if let Some(path) = &arguments.census {
        let line = |Present { place, mrn, visit_number, .. }: &Present| {
            let [unit, room, bed] =
                [&place.unit, &place.room, &place.bed].map(|code| code.as_deref().unwrap_or_default());
            csv::line([mrn, visit_number, unit, room, bed]) + "\n"
        };
        let report = "mrn,visit_number,unit,room,bed\n".to_owned()
            + &outcome.census.iter().map(line).collect::<String>();
        std::fs::write(path, report).with_context(|| format!("cannot write {}", path.display()))?;
    }
    let (total, emergency) = outcome.totals();
    Ok(print(format_args!(
        "{} messages accepted. The true census of {}: total {total}, emergency {emergency}",
        outcome.messages, arguments.facility
    ))?)
}

pub async fn simulate(arguments: &Arguments) -> Result<Outcome> {
    let (until, length) =
        (arguments.until.unwrap_or_else(Utc::now).trunc_subsecs(0), TimeDelta::days(arguments.days.into()));
    let plan = Plan {
        seed: arguments.seed.into(),
        facility: arguments.facility.clone(),
        beds: arguments.beds,
        from: until - length,
        until,
    };
    let longest_delay = match arguments.delay {
        Some(delay) => i64::try_from(delay.as_secs()).unwrap_or(i64::MAX).min(length.num_seconds() * 1000),
        None if arguments.shuffle => length.num_seconds() * 1000,
        None => 0,
    };
    let dice = Xoshiro256PlusPlus::seed_from_u64(plan.seed);
    let outbox = Mutex::new(Outbox {
        hospital: Hospital::new(plan),
        dice,
        longest_delay,
        resend: arguments.resend,
        held: BinaryHeap::new(),
        now: i64::MIN,
    });
    let receiver = arguments.receiver.read()?;
    let connection = async |_| {
        let (mut client, mut sent) = (MllpClient::new(receiver.clone(), Duration::from_secs(60)), 0);
        while let Some(message) = outbox.lock().ok().and_then(|mut outbox| outbox.next()) {
            let answer = client.exchange(message.as_bytes(), None).await?;
            ensure!(answer.is_positive(), "a message was refused: {}", answer.cause.unwrap_or(answer.code));
            sent += 1;
        }
        Ok(sent)
    };
    let sent = futures_util::future::try_join_all((0..arguments.connections).map(connection)).await?;
    Ok(Outcome {
        messages: sent.iter().sum(),
        census: outbox.into_inner().map(|outbox| outbox.hospital.census()).unwrap_or_default(),
    })
}

/// The hospital's messages, in the order in which its interface engine gets round to them.
struct Outbox {
    hospital: Hospital,
    dice: Xoshiro256PlusPlus,
    longest_delay: i64,
    resend: u32,
    /// By the second at which each leaves, and then by its number.
    held: BinaryHeap<Reverse<(i64, u64, String)>>,
    now: i64,
}

impl Iterator for Outbox {
    type Item = String;

    fn next(&mut self) -> Option<String> {
        while self.held.peek().is_none_or(|Reverse((leaves_at, ..))| *leaves_at > self.now)
            && let Some(event) = self.hospital.next()
        {
            let number = event.sequence.unwrap_or_default();
            self.now = event.occurred_at.timestamp();
            for _ in 0..=u8::from(self.dice.random_ratio(self.resend, 100)) {
                let leaves_at = self.now + self.dice.random_range(0..=self.longest_delay);
                self.held.push(Reverse((
                    leaves_at,
                    number,
                    writing::message_with_id(&event, number.to_string()),
                )));
            }
        }
        self.held.pop().map(|Reverse((.., message))| message)
    }
}
