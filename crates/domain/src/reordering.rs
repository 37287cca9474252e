//! A source's reorder window: holding messages for a moment, so that alerts leave in the order of their events.

use chrono::TimeDelta;

use crate::clock::Moment;
use crate::source::SourceSettings;

/// Which of the waiting messages to process now. Each is given as when it arrived and when its event happened,
/// in order of arrival.
pub fn released(waiting: &[(Moment, Option<Moment>)], settings: &SourceSettings, now: Moment) -> Vec<bool> {
    let window = TimeDelta::seconds(settings.reorder_window_seconds.into());
    let is_due = |arrived_at: Moment| window.is_zero() || arrived_at + window <= now;
    let latest_due = waiting
        .iter()
        .filter(|(arrived_at, _)| is_due(*arrived_at))
        .filter_map(|(_, happened_at)| *happened_at)
        .max();
    // What happened before a message that is due has nothing left to wait for.
    let mut released: Vec<_> = waiting
        .iter()
        .map(|(arrived_at, happened_at)| {
            is_due(*arrived_at) || (happened_at.is_some() && *happened_at <= latest_due)
        })
        .collect();
    if settings.room_roster {
        // The room roster goes by arrival, so there no message may overtake another.
        let last = released.iter().rposition(|is_released| *is_released);
        released.iter_mut().take(last.unwrap_or(0)).for_each(|is_released| *is_released = true);
    }
    released
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_stories::hour;

    #[test]
    fn a_due_message_takes_along_those_that_happened_before_it() {
        let second = |seconds| hour(9) + TimeDelta::seconds(seconds);
        let waiting = [
            (second(0), Some(hour(2))),
            (second(1), Some(hour(3))),
            (second(2), Some(hour(1))),
            (second(3), None),
        ];
        let settings = SourceSettings { reorder_window_seconds: 5, ..SourceSettings::default() };
        assert_eq!(released(&waiting, &settings, second(4)), [false; 4]);
        assert_eq!(released(&waiting, &settings, second(5)), [true, false, true, false]);
        assert_eq!(
            released(&waiting, &SourceSettings { room_roster: true, ..settings }, second(5)),
            [true, true, true, false]
        );
    }
}
