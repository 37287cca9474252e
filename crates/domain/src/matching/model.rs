//! The weights. They are fixed: nothing is trained, and no customer's data changes them.
//!
//! Fellegi and Sunter weigh each finding by how much likelier it is for the same person than for a stranger.
//! But the dangerous errors are not strangers. So the same findings are also weighed against a housemate, a
//! relative, a twin, and a parent or child of the same name, and what counts is the margin over the strongest.

use super::comparison::Comparison;
use super::digits::{Dates, Numbers};
use super::homes::Nearness;
use super::identity::Identity;
use super::names::{Compared, Likeness};
use super::{Evidence, Tie};
use crate::event::person::Sex;

/// How likely a finding is if the message is about:
///                        the patient, a stranger, a housemate, a relative, a twin, a namesake parent or child
type Chances = [f64; 6];

const RIVALS: [&str; 5] =
    ["a stranger", "a housemate", "a relative", "a twin", "a parent or child of the same name"];

struct Finding {
    field: &'static str,
    words: &'static str,
    chances: Chances,
}

/// How many of each there are to be taken for the patient.
fn rivals(sex: Option<Sex>, roster_size: u64) -> Finding {
    // A longer list has more patients that a stranger could resemble.
    let strangers = 6e7 + 200.0 * roster_size as f64;
    let namesakes = if sex == Some(Sex::Female) { 0.008 } else { 0.03 };
    Finding { field: "rival", words: "", chances: [1.0, strangers, 8.0, 2.0, 0.03, namesakes] }
}

#[rustfmt::skip]
fn given_name(Compared { likeness, frequency: f }: Compared) -> Finding {
    let (words, chances) = match likeness {
        Likeness::Same      => ("same",                   [0.9,   f,        f,        f / 4.0,  0.0002, 0.9]),
        Likeness::Respelled => ("same, but for spelling", [0.015, f / 20.0, f / 20.0, f / 20.0, 0.0003, 0.015]),
        Likeness::Nickname  => ("a nickname",             [0.03,  f / 8.0,  f / 8.0,  f / 8.0,  0.003,  0.05]),
        Likeness::Part      => ("a middle name",          [0.005, f / 20.0, f / 20.0, f / 5.0,  0.01,   0.05]),
        Likeness::Mistyped  => ("mistyped",               [0.02,  f / 10.0, f / 10.0, f / 10.0, 0.005,  0.02]),
        Likeness::Initial   => ("same initial",           [0.01,  0.0007,   0.0007,   0.0015,   0.003,  0.01]),
        Likeness::Lookalike => ("a similar name",         [0.01,  0.004,    0.004,    0.02,     0.15,   0.01]),
        Likeness::Different => ("different",              [0.01,  1.0,      1.0,      1.0,      0.85,   0.01]),
    };
    Finding { field: "given_name", words, chances }
}

#[rustfmt::skip]
fn family_name(Compared { likeness, frequency: f }: Compared, sex: Option<Sex>) -> Finding {
    let changed = if sex == Some(Sex::Male) { 0.004 } else { 0.01 };
    let (words, ours, unrelated) = match likeness {
        Likeness::Same                      => ("same",                   0.9,     f),
        Likeness::Respelled                 => ("same, but for spelling", 0.015,   f / 20.0),
        Likeness::Nickname | Likeness::Part => ("part of a longer name",  0.02,    f / 10.0),
        Likeness::Mistyped                  => ("mistyped",               0.02,    f / 10.0 + 1e-6),
        Likeness::Initial                   => ("same initial",           0.005,   0.0004),
        Likeness::Lookalike                 => ("a similar name",         0.004,   0.001),
        Likeness::Different                 => ("different",              changed, 1.0),
    };
    // A family shares its name, so agreement tells nobody in it apart.
    let (relative, twin) = if likeness == Likeness::Different { (0.15, 0.1) } else { (ours, ours) };
    Finding { field: "family_name", words, chances: [ours, unrelated, unrelated, relative, twin, ours] }
}

const SWAPPED: Finding =
    Finding { field: "name_order", words: "swapped", chances: [0.03, 1.0, 1.0, 0.03, 0.03, 0.03] };

#[rustfmt::skip]
fn generation(ours: Option<u8>, theirs: Option<u8>) -> Option<Finding> {
    let (words, same_person, namesake) = match (ours, theirs) {
        (None, None)          => return None,
        (None, _) | (_, None) => ("on one side only", 1.0,   30.0),
        _ if ours == theirs   => ("same",             1.0,   0.5),
        _                     => ("different",        0.005, 20.0),
    };
    Some(Finding { field: "suffix", words, chances: [same_person, 1.0, 1.0, 1.0, 1.0, namesake] })
}

/// A relative's date is now and then copied into the wrong record.
#[rustfmt::skip]
fn birth_date(dates: Dates) -> Finding {
    let (words, chances) = match dates {
        Dates::Same               => ("same",                  [0.95,  3.5e-5, 0.0005, 0.005,  0.95,  0.002]),
        Dates::SameNewYear        => ("same, on 1 January",    [0.95,  0.001,  0.005,  0.01,   0.95,  0.002]),
        Dates::DayAndMonthSwapped => ("day and month swapped", [0.008, 1.5e-5, 3e-5,   1e-4,   0.008, 3e-5]),
        Dates::Mistyped           => ("one digit off",         [0.02,  0.0009, 0.002,  0.002,  0.02,  0.001]),
        Dates::MistypedDecade     => ("the decade differs",    [0.003, 0.0001, 0.0002, 0.0003, 0.003, 0.004]),
        Dates::TwoDigitsOff       => ("two digits off",        [0.004, 0.01,   0.015,  0.015,  0.004, 0.001]),
        Dates::SameMonth          => ("same month",            [0.95,  0.001,  0.003,  0.01,   0.95,  0.002]),
        Dates::SameYear           => ("same year",             [0.95,  0.013,  0.04,   0.06,   0.95,  0.002]),
        Dates::AGenerationApart   => ("a generation apart",    [0.01,  0.55,   0.3,    0.5,    0.01,  0.85]),
        Dates::Different          => ("different",             [0.01,  0.45,   0.7,    0.5,    0.01,  0.1]),
    };
    Finding { field: "birth_date", words, chances }
}

#[rustfmt::skip]
fn sex(is_same: bool) -> Finding {
    let (words, chances) = match is_same {
        true  => ("same",      [0.98, 0.5, 0.6, 0.4, 0.65, 0.98]),
        // Beside a given name that agrees, a stranger's sex is seldom the other one either.
        false => ("different", [0.02, 0.2, 0.4, 0.6, 0.35, 0.02]),
    };
    Finding { field: "sex", words, chances }
}

/// A family is often registered under the number of whoever has the insurance.
#[rustfmt::skip]
fn national_number(numbers: Numbers) -> Finding {
    let (words, chances) = match numbers {
        Numbers::Same      => ("same",              [0.95,  1e-8, 1e-4, 0.012,  0.004,  0.008]),
        Numbers::InARow    => ("the next in a row", [0.003, 1e-8, 1e-5, 0.01,   0.3,    0.001]),
        Numbers::Mistyped  => ("mistyped",          [0.03,  1e-7, 1e-5, 0.0006, 0.0003, 0.0003]),
        Numbers::Different => ("different",         [0.015, 1.0,  1.0,  1.0,    0.7,    1.0]),
    };
    Finding { field: "ssn", words, chances }
}

#[rustfmt::skip]
fn home(nearness: Nearness) -> Finding {
    let (words, ours, stranger) = match nearness {
        Nearness::SameAddress    => ("same address",     0.5,   1e-7),
        Nearness::SameTelephone  => ("same telephone",   0.1,   1e-7),
        Nearness::SameStreet     => ("same street",      0.02,  1e-6),
        Nearness::SamePostalCode => ("same postal code", 0.08,  1e-4),
        Nearness::SameTown       => ("same town",        0.2,   3e-4),
        Nearness::OtherTown      => ("another town",     0.1,   0.2),
        Nearness::OtherState     => ("another state",    0.002, 0.8),
    };
    // Whoever else lives there agrees just as well. Away from that home, a housemate is only a stranger.
    let housemate = if nearness <= Nearness::SameStreet { ours } else { ours / 100.0 };
    Finding { field: "home", words, chances: [ours, stranger, housemate, ours, ours, ours] }
}

#[rustfmt::skip]
fn tie(tie: Tie) -> Option<Finding> {
    let (words, chances) = match tie {
        Tie::LinkedMrn   => ("an MRN that matched before", [1.0, 1e-7, 1e-4, 0.001, 0.001, 0.001]),
        // A family may share a member id.
        Tie::CustomersId => ("the customer's own id",      [1.0, 1e-6, 1e-4, 0.02,  0.008, 0.02]),
        Tie::None | Tie::Dismissed => return None,
    };
    Some(Finding { field: "identifier", words, chances })
}

/// One probe, weighed against one candidate.
pub struct Weighing {
    findings: Vec<Finding>,
    /// A reason to ask a person, whatever the score.
    pub doubt: Option<&'static str>,
}

impl Weighing {
    pub fn of(probe: &Identity, candidate: &Identity, tied_by: Tie, roster_size: u64) -> Self {
        let comparison = Comparison::of(probe, candidate);
        let Comparison { names, dates, numbers, nearness, .. } = comparison;
        let tie = tie(tied_by).filter(|_| comparison.lets_an_id_count());
        let doubt = if tie.is_some() { None } else { comparison.doubt() };
        let known_sex = candidate.sex.or(probe.sex);
        let findings = [
            Some(rivals(known_sex, roster_size)),
            names.given.map(given_name),
            names.family.map(|compared| family_name(compared, known_sex)),
            names.swapped.then_some(SWAPPED),
            generation(probe.generation, candidate.generation),
            dates.map(birth_date),
            comparison.same_sex.map(sex),
            numbers.map(national_number),
            nearness.map(home),
            tie,
        ];
        Self { findings: findings.into_iter().flatten().collect(), doubt }
    }

    /// Bits in favour of the patient, over the rival at this position.
    fn margin_over(&self, rival: usize) -> f64 {
        self.findings.iter().map(|finding| finding.weight(rival)).sum()
    }

    fn strongest_rival(&self) -> usize {
        (0..RIVALS.len())
            .min_by(|a, b| self.margin_over(*a).total_cmp(&self.margin_over(*b)))
            .unwrap_or_default()
    }

    pub fn margin(&self) -> f64 {
        self.margin_over(self.strongest_rival())
    }

    /// The plain Fellegi-Sunter weight, which is what tells two candidates apart.
    pub fn resemblance(&self) -> f64 {
        self.margin_over(0)
    }

    /// The weights add up to the margin.
    pub fn evidence(&self) -> Vec<Evidence> {
        let rival = self.strongest_rival();
        let evidence = |finding: &Finding| {
            let words =
                if finding.words.is_empty() { RIVALS.get(rival).unwrap_or(&"") } else { finding.words };
            Evidence::new(finding.field, words, finding.weight(rival))
        };
        self.findings.iter().map(evidence).collect()
    }
}

impl Finding {
    fn weight(&self, rival: usize) -> f64 {
        let [patient, rivals @ ..] = self.chances;
        rivals.get(rival).map_or(0.0, |rival| (patient / rival).log2())
    }
}
