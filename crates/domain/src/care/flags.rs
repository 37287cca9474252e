//! What should make a care team look twice at a stay.

use std::ops::RangeInclusive;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::disposition::Disposition;
use super::{Stay, Timeline};
use crate::ids::VisitId;

/// An admission on the day of a discharge, or the next, is a transfer.
const READMISSION_DAYS: RangeInclusive<i64> = 2..=30;
const FREQUENT_VISITS: usize = 3;
const FREQUENT_WITHIN_DAYS: i64 = 60;
const RETURN_WITHIN: TimeDelta = TimeDelta::hours(72);
/// Two sources' clocks differ, and nobody comes to one emergency department twice in this time.
const SAME_ARRIVAL: TimeDelta = TimeDelta::minutes(30);
const MOST_VISITS_NAMED: usize = 10;

crate::coded! {
    pub enum FlagCode {
        PossibleReadmission = "possible_readmission",
        FrequentEd = "frequent_ed",
        EdReturn = "ed_return",
        PostAcute = "post_acute",
        LeftAgainstAdvice = "left_against_advice",
        Deceased = "deceased",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Flag {
    pub code: FlagCode,
    /// Oldest first. The last is the flagged one.
    pub visits: Vec<VisitId>,
}

impl Timeline<'_> {
    pub fn flags(&self, stay: &Stay<'_>) -> Vec<Flag> {
        let alone = |applies: bool| applies.then(Vec::new);
        let (emergencies, disposition) = (self.recent_emergencies(stay), stay.disposition());
        let earlier_stays = [
            (FlagCode::PossibleReadmission, self.readmitted_after(stay).map(|earlier| vec![earlier])),
            (FlagCode::FrequentEd, (emergencies.len() + 1 >= FREQUENT_VISITS).then(|| emergencies.clone())),
            (
                FlagCode::EdReturn,
                emergencies.first().filter(|last| is_a_return(last, stay)).map(|last| vec![*last]),
            ),
            (FlagCode::PostAcute, alone(disposition.is_some_and(Disposition::is_post_acute))),
            (FlagCode::LeftAgainstAdvice, alone(disposition == Some(Disposition::AgainstAdvice))),
            (FlagCode::Deceased, alone(stay.reports_death())),
        ];
        let flag = |(code, earlier): (_, Option<Vec<&Stay<'_>>>)| {
            Some(Flag { code, visits: earlier?.iter().rev().map(|one| one.id).chain([stay.id]).collect() })
        };
        earlier_stays.into_iter().filter_map(flag).collect()
    }

    /// The stay whose discharge this one is a readmission after.
    pub(crate) fn readmitted_after(&self, stay: &Stay<'_>) -> Option<&Stay<'_>> {
        let admitted_at = stay.admitted_at()?;
        let (last, discharged_at) =
            self.before(stay).find_map(|one| Some((one, one.admitted_at().and(one.ended_at)?)))?;
        READMISSION_DAYS.contains(&self.days_between(discharged_at, admitted_at)).then_some(last)
    }

    /// The other visits to an emergency department that make this one frequent, the nearest first.
    fn recent_emergencies<'s>(&'s self, stay: &'s Stay<'s>) -> Vec<&'s Stay<'s>> {
        let is_recent = |one: &&Stay<'_>| {
            stay.came_as_an_emergency()
                && self.days_between(one.started_at, stay.started_at) <= FREQUENT_WITHIN_DAYS
        };
        let mut found: Vec<&Stay<'_>> = Vec::new();
        for one in self
            .before(stay)
            .take_while(is_recent)
            .filter(|one| one.came_as_an_emergency())
            .take(MOST_VISITS_NAMED - 1)
        {
            if !is_the_same_arrival(one, found.last().copied().unwrap_or(stay)) {
                found.push(one);
            }
        }
        found
    }
}

fn is_the_same_arrival(earlier: &Stay<'_>, later: &Stay<'_>) -> bool {
    let source = |stay: &Stay<'_>| stay.alerts.first().map(|alert| alert.source);
    source(earlier) != source(later)
        && earlier.visit.facility == later.visit.facility
        && later.started_at - earlier.started_at < SAME_ARRIVAL
}

/// Counted from when the patient left the department. One that another hospital sent over has not come back.
fn is_a_return(earlier: &Stay<'_>, later: &Stay<'_>) -> bool {
    let left_at = earlier.admitted_at().or(earlier.ended_at).unwrap_or(earlier.started_at);
    later.started_at - left_at <= RETURN_WITHIN && earlier.disposition() != Some(Disposition::AnotherHospital)
}
