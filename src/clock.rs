//! The real clock.

use std::path::PathBuf;

use chrono::{SubsecRound, TimeDelta, Utc};
use wardbell_domain::clock::{Clock, Moment};

#[derive(Default)]
pub struct SystemClock {
    /// Holds a number of seconds to add. Black-box tests write to it, and never wait for a day to pass.
    pub offset_file: Option<PathBuf>,
}

impl Clock for SystemClock {
    fn now(&self) -> Moment {
        let now = Utc::now().trunc_subsecs(6);
        let moved = || {
            let seconds = std::fs::read_to_string(self.offset_file.as_ref()?).ok()?.trim().parse().ok()?;
            now.checked_add_signed(TimeDelta::try_seconds(seconds)?)
        };
        moved().unwrap_or(now)
    }
}
