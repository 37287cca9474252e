//! What is sent: simulated hospitals' messages, and a roster with one in five of their patients.

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use chrono::{TimeDelta, Utc};
use rand::distr::weighted::WeightedIndex;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use wardbell_domain::event::Event;
use wardbell_domain::simulation::{Hospital, Plan};
use wardbell_hl7::{mllp, writing};

/// A framed message, and its control id.
pub type Message = (Vec<u8>, u64);

#[derive(Default)]
pub struct Load {
    seeds: u64,
    messages: u64,
    followed: Vec<String>,
    known: HashSet<String>,
}

impl Load {
    /// One new hospital's feed for each connection.
    pub fn feeds(&mut self, connections: usize, total: usize) -> Vec<Vec<Message>> {
        Vec::from_iter((0..connections).map(|_| self.feed(total / connections)))
    }

    fn feed(&mut self, length: usize) -> Vec<Message> {
        self.seeds += 1;
        // Some 250 messages a day, which all lie in the past. Few beds, so that the opening admissions do not dominate.
        let from = Utc::now() - TimeDelta::days(length as i64 / 40 + 1);
        let plan = Plan {
            seed: self.seeds,
            facility: format!("H{}", self.seeds),
            beds: 100,
            from,
            until: Utc::now(),
        };
        Vec::from_iter(Hospital::new(plan).take(length).map(|event| {
            self.follow(&event);
            self.messages += 1;
            (
                mllp::frame(writing::message_with_id(&event, self.messages.to_string()).as_bytes()),
                self.messages,
            )
        }))
    }

    fn follow(&mut self, Event { person, .. }: &Event) -> Option<()> {
        let (mrn, name, address) = (&person.mrn()?.value, person.name()?, person.addresses.items().first()?);
        if self.known.insert(mrn.clone()) && self.known.len().is_multiple_of(5) {
            let (born, sex, street) =
                (person.birth_date.value()?.date()?, person.sex.value()?, address.lines.first()?);
            self.followed.push(format!(
                "{},{},{born},{sex},{street},{},OH,{}",
                name.given, name.family, address.city, address.postal_code
            ));
        }
        Some(())
    }

    /// Those who are followed so far, and invented people with names as common as the Census has them.
    pub fn write_roster(&self, path: &Path, size: usize) -> Result<()> {
        let (mut file, mut dice) =
            (BufWriter::new(File::create(path)?), Xoshiro256PlusPlus::seed_from_u64(1));
        let (givens, families) = (
            Names::of(include_str!("../../crates/domain/data/given_names.txt"))?,
            Names::of(include_str!("../../crates/domain/data/family_names.txt"))?,
        );
        let invented = std::iter::repeat_with(|| {
            let (given, family, street) =
                (givens.draw(&mut dice), families.draw(&mut dice), families.draw(&mut dice));
            let (born, zip) = (
                Utc::now().date_naive() - TimeDelta::days(dice.random_range(6_000..35_000)),
                dice.random_range(43_000..44_000),
            );
            let (sex, house, city) = (
                if dice.random() { 'F' } else { 'M' },
                dice.random_range(1..9_999),
                families.names[zip / 50],
            );
            format!("{given},{family},{born},{sex},{house} {street} St,{city},OH,{zip}")
        });
        writeln!(file, "patient_id,given_name,family_name,date_of_birth,gender,address,city,state,zip")?;
        for (number, person) in self.followed.iter().cloned().chain(invented).take(size).enumerate() {
            writeln!(file, "{number},{person}")?;
        }
        Ok(file.flush()?)
    }
}

struct Names {
    names: Vec<&'static str>,
    shares: WeightedIndex<f64>,
}

impl Names {
    /// Each line has a rarity in bits, and the names that have it.
    fn of(table: &'static str) -> Result<Self> {
        let line = |line: &'static str| {
            let (bits, names) = line.split_once(' ')?;
            let share = 0.5_f64.powf(bits.parse().ok()?);
            Some(names.split(' ').map(move |name| (name, share)))
        };
        let (names, shares): (_, Vec<_>) = table.lines().filter_map(line).flatten().unzip();
        Ok(Self { names, shares: WeightedIndex::new(shares)? })
    }

    fn draw(&self, dice: &mut impl RngExt) -> &'static str {
        self.names[dice.sample(&self.shares)]
    }
}
