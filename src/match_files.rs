//! `wardbell match`: the service's matcher and blocking keys, with the index in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Seek};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use chrono::Utc;
use clap::Args;
use wardbell_domain::csv;
use wardbell_domain::matching::{
    Candidate, Identity, KeySpace, MOST_PATIENTS_FOR_A_KEY, Outcome, Tie, Verdict, decide,
};
use wardbell_domain::roster::{Problem, ReadingOptions};
use wardbell_roster::{Purpose, Roster, Row};

use crate::output::{OutputError, print};
use crate::roster_flags::RosterFlags;
use crate::serve::RosterLimit;

#[derive(Args)]
pub struct Arguments {
    /// The patients, as CSV or xlsx
    roster: PathBuf,
    /// The people to look for, in the same form, with probe_id in place of patient_id
    probes: PathBuf,
    /// Add a column with the evidence, field by field
    #[arg(long, env = "WARDBELL_EXPLAIN")]
    explain: bool,
    #[command(flatten)]
    reading: RosterFlags,
    #[command(flatten)]
    limit: RosterLimit,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let options = ReadingOptions::from(arguments.reading);
    let open = |path| Input::open(path, &options, arguments.limit.max_roster_size as u64);
    let (mut roster, mut probes) = (open(&arguments.roster)?, open(&arguments.probes)?);
    let index = Index::of(&mut roster)?;
    let width = if arguments.explain { 5 } else { 4 };
    print(csv::line(["probe_id", "patient_id", "outcome", "score", "evidence"].into_iter().take(width)))?;
    probes.each_row(|probe| {
        let best = index.best(&Identity::of(&probe.person()));
        let (outcome, score) =
            best.as_ref().map_or((Outcome::None, 0.0), |(_, verdict)| (verdict.outcome, verdict.score));
        let patient = best.as_ref().filter(|_| outcome != Outcome::None).map_or("", |(id, _)| id);
        let evidence = best.iter().flat_map(|(_, verdict)| &verdict.evidence);
        let evidence: Vec<_> =
            evidence.map(|one| format!("{}: {} ({:+.1})", one.field, one.finding, one.weight)).collect();
        let cells = [&probe.id, patient, &outcome.to_string(), &format!("{score:.6}"), &evidence.join("; ")];
        print(csv::line(cells.into_iter().take(width)))
    })?;
    let unread = roster.unread + probes.unread;
    ensure!(unread == 0, "{unread} rows could not be read and were left out; the causes are above");
    Ok(())
}

struct Index {
    patients: Vec<(String, Identity)>,
    /// Each key with a position in `patients`, sorted.
    keys: Vec<(i64, usize)>,
}

impl Index {
    fn of(roster: &mut Input) -> Result<Self> {
        let mut index = Self { patients: Vec::new(), keys: Vec::new() };
        roster.each_row(|row| {
            let identity = Identity::of(&row.person());
            index.keys.extend(
                identity.keys(KeySpace::default()).into_iter().map(|key| (key, index.patients.len())),
            );
            index.patients.push((row.id, identity));
            Ok(())
        })?;
        index.keys.sort_unstable();
        Ok(index)
    }

    fn filed_under(&self, key: i64) -> &[(i64, usize)] {
        let range = self.keys.partition_point(|(filed, _)| *filed < key)
            ..self.keys.partition_point(|(filed, _)| *filed <= key);
        self.keys.get(range).filter(|entries| entries.len() <= MOST_PATIENTS_FOR_A_KEY).unwrap_or_default()
    }

    fn best(&self, probe: &Identity) -> Option<(&str, Verdict)> {
        let positions: BTreeSet<_> = probe
            .keys_to_try(KeySpace::default())
            .into_iter()
            .flat_map(|key| self.filed_under(key))
            .map(|(_, at)| *at)
            .collect();
        let mut found: Vec<_> =
            positions.into_iter().filter_map(|position| self.patients.get(position)).collect();
        // A row that the file has twice is no rival to itself.
        found.sort_by_key(|(id, _)| id);
        found.dedup();
        let candidates: Vec<_> =
            found.iter().map(|(_, identity)| Candidate { identity, tie: Tie::None }).collect();
        let verdict = decide(probe, &candidates, self.patients.len() as u64).into_iter().next()?;
        Some((&found.get(verdict.candidate)?.0, verdict))
    }
}

struct Input {
    name: String,
    roster: Roster<File>,
    unread: usize,
}

impl Input {
    fn open(path: &Path, options: &ReadingOptions, most_bytes: u64) -> Result<Self> {
        let name = path.display().to_string();
        let file = File::open(path).and_then(seekable).with_context(|| format!("cannot open {name}"))?;
        let roster =
            Roster::open(file, options, Purpose::Matching, most_bytes, Utc::now()).context(name.clone())?;
        Ok(Self { name, roster, unread: 0 })
    }

    /// Reports each error, and each kind of warning once.
    fn each_row(&mut self, mut each: impl FnMut(Row) -> Result<(), OutputError>) -> Result<()> {
        let (mut outcome, mut warnings) = (Ok(()), BTreeMap::new());
        let mut note = |warning: Problem| {
            warnings.entry((warning.column.clone(), warning.cause.clone())).or_insert((warning, 0)).1 += 1
        };
        self.roster.warnings().iter().cloned().for_each(&mut note);
        self.roster.rows(|mut row| {
            row.warnings.drain(..).for_each(&mut note);
            row.errors.iter().for_each(|error| eprintln!("{}: {error}", self.name));
            self.unread += usize::from(!row.errors.is_empty());
            if row.is_accepted() {
                outcome = each(row);
            }
            if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        for (first, count) in warnings.into_values() {
            let others = if count > 1 { format!(" (and in {} more rows)", count - 1) } else { String::new() };
            eprintln!("{}: warning: {first}{others}", self.name);
        }
        Ok(outcome?)
    }
}

/// A roster is read twice, which a pipe does not allow.
fn seekable(mut file: File) -> io::Result<File> {
    if file.metadata()?.is_file() {
        return Ok(file);
    }
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut file, &mut copy)?;
    copy.rewind().map(|()| copy)
}
