//! Where the processors' time goes.

use std::fs;

use anyhow::{Context, Result};

const TICKS_A_SECOND: f64 = 100.0;
const WHO: [&str; 5] = ["Wardbell", "PostgreSQL and the rest", "the senders", "idle", "stolen by the host"];

/// Clock ticks so far, for each of `WHO`.
pub struct Ticks([f64; 5]);

impl Ticks {
    pub fn now(service: u32) -> Result<Self> {
        let machine = fs::read_to_string("/proc/stat")?;
        let machine: Vec<f64> =
            machine.split_whitespace().skip(1).take(8).map(str::parse).collect::<Result<_, _>>()?;
        let (ours, senders) = (of_process(service)?, of_process(std::process::id())?);
        let (idle, stolen) = (machine[3] + machine[4], machine[7]);
        let rest = machine.iter().sum::<f64>() - ours - senders - idle - stolen;
        Ok(Self([ours, rest, senders, idle, stolen]))
    }

    pub fn for_each_message_since(&self, before: &Self, messages: usize) -> String {
        let shares = WHO.iter().zip(self.0).zip(before.0).map(|((who, now), before)| {
            format!("{who} {:.0}", (now - before) / TICKS_A_SECOND * 1e6 / messages as f64)
        });
        format!("µs a message: {}", Vec::from_iter(shares).join(", "))
    }
}

fn of_process(id: u32) -> Result<f64> {
    let stat = fs::read_to_string(format!("/proc/{id}/stat"))?;
    let (_, after_name) = stat.rsplit_once(')').context("not a process's status")?;
    after_name.split_whitespace().skip(11).take(2).map(|ticks| Ok(ticks.parse::<f64>()?)).sum()
}
