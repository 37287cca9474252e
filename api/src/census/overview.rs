//! All that is counted about a facility at one moment, for the API and the console alike.

use chrono::TimeDelta;
use wardbell_domain::beds::Turnaround;
use wardbell_domain::census::forecast::{UnitForecast, forecast};
use wardbell_domain::census::{Census, Facility, Occupant};
use wardbell_domain::clock::Moment;
use wardbell_domain::event::notice::Booking;
use wardbell_domain::visits::Standing;
use wardbell_store::Connection;
use wardbell_store::census::{self, plans};
use wardbell_store::census::{beds, facilities};

use crate::wire::{ApiError, ApiResult};

pub struct Overview {
    pub at: Moment,
    pub census: Census,
    /// When the hour, the shift and the day began.
    pub period_starts: [Moment; 3],
    pub turnaround: Turnaround,
    /// Both are empty for a past moment.
    pub forecast: Vec<UnitForecast>,
    pub bookings: Vec<Booking>,
    occupants: Vec<Occupant>,
    /// The times of admissions and of discharges, for a day and a little more.
    movements: [Vec<Moment>; 2],
}

pub struct Wait<'a> {
    pub unit: Option<&'a str>,
    pub minutes: i64,
}

impl Overview {
    pub async fn take(
        connection: &mut Connection,
        facility: &Facility,
        past: Option<Moment>,
        now: Moment,
    ) -> ApiResult<Self> {
        let at = past.unwrap_or(now);
        let period_starts =
            facility.period_starts(at).ok_or_else(|| ApiError::invalid("at", "is out of range"))?;
        let (occupants, units) = (
            census::occupants(connection, facility, past).await?,
            facilities::units(connection, facility).await?,
        );
        let (forecast, bookings) = match past {
            Some(_) => Default::default(),
            None => {
                let plans = plans::plans(connection, facility, &occupants, now).await?;
                (forecast(&occupants, units.clone(), &plans, now), plans.bookings)
            }
        };
        let day_before = at - TimeDelta::days(1);
        Ok(Self {
            census: Census::of(&occupants, units),
            movements: census::flow(
                connection,
                facility,
                period_starts.into_iter().fold(day_before, Moment::min)..=at,
            )
            .await?,
            turnaround: Turnaround::of(&beds::turnovers(connection, facility, day_before..=at).await?),
            at,
            period_starts,
            forecast,
            bookings,
            occupants,
        })
    }

    /// Admissions and discharges.
    pub fn flow(&self, period: impl std::ops::RangeBounds<Moment>) -> [u32; 2] {
        self.movements.each_ref().map(|times| times.iter().map(|time| u32::from(period.contains(time))).sum())
    }

    /// The longest first.
    pub fn waits(&self, since: fn(&Standing) -> Option<Moment>) -> Vec<Wait<'_>> {
        let waiting = self.occupants.iter().filter_map(|one| Some((&one.standing, since(&one.standing)?)));
        let mut waits: Vec<_> = waiting
            .map(|(standing, since)| Wait {
                unit: standing.place.unit.as_deref(),
                minutes: (self.at - since).num_minutes().max(0),
            })
            .collect();
        waits.sort_by_key(|wait| std::cmp::Reverse(wait.minutes));
        waits
    }
}
