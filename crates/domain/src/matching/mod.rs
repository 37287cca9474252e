//! Deciding whether the person in a message is a patient on an organization's list.
//!
//! Blocking keys find a few candidates by index, the model weighs each, and [`decide`] picks one or none.
//! A wrong match is a data breach and a miss is a lost alert, so between the two lies review by a person.

pub mod batch;
mod blocking;
mod comparison;
mod digits;
mod frequency;
mod homes;
mod identity;
pub mod links;
mod model;
mod names;
mod nicknames;
mod placeholders;
pub mod spelling;
#[cfg(test)]
mod tests;

pub use blocking::{KeySpace, MOST_PATIENTS_FOR_A_KEY};
pub use identity::Identity;
use model::Weighing;
use serde::{Deserialize, Serialize};

/// In bits: the patient must be 2 to this power times as likely as the strongest rival.
const MATCH_FROM: f64 = 5.0;
const REVIEW_FROM: f64 = -3.0;
/// Two candidates whose resemblance differs by less are too close to call.
const CLEAR_LEAD: f64 = 6.0;
const MOST_FOR_REVIEW: usize = 5;

crate::coded! {
    pub enum Outcome {
        Match = "match",
        Review = "review",
        None = "none",
    }
}

/// What an identifier in the message says about a candidate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tie {
    None,
    /// The customer's own id, under the source's `patient_id_authority`.
    CustomersId,
    LinkedMrn,
    /// A person has said that this MRN is not this patient's.
    Dismissed,
}

#[derive(Clone, Copy, Debug)]
pub struct Candidate<'a> {
    pub identity: &'a Identity,
    pub tie: Tie,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    pub field: String,
    pub finding: String,
    /// In bits, for the patient and against the strongest rival.
    pub weight: f64,
}

impl Evidence {
    pub fn new(field: &str, finding: &str, weight: f64) -> Self {
        Self { field: field.into(), finding: finding.into(), weight: (weight * 100.0).round() / 100.0 }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    /// The candidate's position in the list that was judged.
    pub candidate: usize,
    pub outcome: Outcome,
    /// From 0 to 1: the odds that the weights add up to, as a share.
    pub score: f64,
    pub evidence: Vec<Evidence>,
}

/// Judges one organization's candidates, the likeliest first. The verdicts are one match, or some for review,
/// or the one who came nearest with the outcome `None`.
pub fn decide(probe: &Identity, candidates: &[Candidate<'_>], roster_size: u64) -> Vec<Verdict> {
    let weigh = |(position, candidate): (usize, &Candidate<'_>)| {
        let weighing = Weighing::of(probe, candidate.identity, candidate.tie, roster_size);
        let is_plausible = weighing.margin() >= REVIEW_FROM && candidate.tie != Tie::Dismissed;
        Weighed { position, is_plausible, resemblance: weighing.resemblance(), weighing, tie: candidate.tie }
    };
    let mut ranked: Vec<_> = candidates.iter().enumerate().map(weigh).collect();
    ranked.sort_by(|a, b| b.is_plausible.cmp(&a.is_plausible).then(b.resemblance.total_cmp(&a.resemblance)));
    let Some(best) = ranked.first() else { return Vec::new() };
    if !best.is_plausible {
        let dismissal =
            (best.tie == Tie::Dismissed).then_some("a person dismissed this MRN for this patient");
        return vec![best.verdict(Outcome::None, dismissal)];
    }
    let close: Vec<_> = ranked
        .iter()
        .take_while(|one| one.is_plausible && best.resemblance - one.resemblance < CLEAR_LEAD)
        .collect();
    if close.len() > 1 {
        let verdict =
            |one: &Weighed| one.verdict(Outcome::Review, Some("another patient fits about as well"));
        return close.into_iter().take(MOST_FOR_REVIEW).map(verdict).collect();
    }
    let is_sure = best.weighing.margin() >= MATCH_FROM && best.weighing.doubt.is_none();
    vec![best.verdict(if is_sure { Outcome::Match } else { Outcome::Review }, best.weighing.doubt)]
}

impl Identity {
    pub fn is_a_copy_of(&self, other: &Self) -> bool {
        self == other || comparison::Comparison::of(self, other).is_of_copies()
    }
}

struct Weighed {
    position: usize,
    tie: Tie,
    is_plausible: bool,
    resemblance: f64,
    weighing: Weighing,
}

impl Weighed {
    fn verdict(&self, outcome: Outcome, doubt: Option<&str>) -> Verdict {
        let mut evidence = self.weighing.evidence();
        evidence.extend(doubt.map(|doubt| Evidence::new("doubt", doubt, 0.0)));
        let score = 1.0 / (1.0 + (-self.weighing.margin()).exp2());
        Verdict { candidate: self.position, outcome, score: (score * 1e6).round() / 1e6, evidence }
    }
}
