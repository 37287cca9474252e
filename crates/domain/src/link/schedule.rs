//! Quartz's cron expressions, and Unix's.

use chrono_tz::Tz;
use croner::Cron;
use croner::parser::CronParser;

use crate::clock::Moment;

const LONGEST: usize = 200;

pub struct Schedule {
    cron: Cron,
    /// Quartz's `L-3`, which croner does not have: so many days before the month's last.
    days_before_the_last: Option<u32>,
}

impl Schedule {
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut fields = Vec::from_iter(text.split_whitespace().map(str::to_ascii_uppercase));
        if !(5..=7).contains(&fields.len())
            || text.len() > LONGEST
            || !text.is_ascii()
            || text.contains(['+', '@', '\0'])
        {
            return Err("must be a Quartz cron expression, such as 0 0/15 * * * ?".into());
        }
        let (is_quartz, mut days_before_the_last) = (fields.len() > 5, None);
        if let [second, minute, hour, day, month, weekday, ..] = fields.as_mut_slice() {
            if (day == "?") == (weekday == "?") {
                return Err("must have ? for just one of the day of the month and the day of the week".into());
            }
            days_before_the_last =
                day.strip_prefix("L-").and_then(|days| days.parse().ok()).filter(|days| *days <= 30);
            if days_before_the_last.is_some() {
                *day = "L".into();
            }
            if weekday == "L" {
                *weekday = "SAT".into();
            }
            for (field, bounds) in
                [(second, (0, 59)), (minute, (0, 59)), (hour, (0, 23)), (day, (1, 31)), (month, (1, 12))]
            {
                *field = Vec::from_iter(
                    field.split(',').map(|part| unwrapped(part, bounds).unwrap_or(part.into())),
                )
                .join(",");
            }
        }
        let parser = CronParser::builder().alternative_weekdays(is_quartz).sloppy_ranges(true).build();
        let cron =
            parser.parse(&fields.join(" ")).map_err(|error| format!("is not a cron expression: {error}"))?;
        Ok(Self { cron, days_before_the_last })
    }

    /// None if it never fires again.
    pub fn next_after(&self, now: Moment, zone: Tz) -> Option<Moment> {
        let from = Moment::from_timestamp(now.timestamp(), 0)?.with_timezone(&zone);
        let Some(days) = self.days_before_the_last.map(|days| chrono::Days::new(days.into())) else {
            return self.cron.find_next_occurrence(&from, false).ok().map(|next| next.to_utc());
        };
        // The same time of day as a firing on the month's last, if that still lies in its month.
        let on_last_days = self.cron.iter_after(from.naive_local().checked_add_days(days)?).take(100_000);
        let mut earlier = on_last_days.filter(|last| {
            last.checked_sub_days(days)
                .is_some_and(|day| day.format("%m").to_string() == last.format("%m").to_string())
        });
        crate::clock::from_wall_clock(earlier.next()?.checked_sub_days(days)?, zone)
            .filter(|next| *next > now)
    }
}

/// Quartz lets a range run round the end of its field, as the hours `22-2` do.
fn unwrapped(part: &str, (least, most): (u32, u32)) -> Option<String> {
    const MONTHS: [&str; 12] =
        ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"];
    let number = |text: &str| {
        text.parse().ok().or_else(|| {
            (1..).zip(MONTHS).find(|(_, name)| most == 12 && *name == text).map(|(month, _)| month)
        })
    };
    let (range, step) = part.split_once('/').unwrap_or((part, "1"));
    let (from, to) = range
        .split_once('-')
        .and_then(|(from, to)| number(from).zip(number(to)))
        .filter(|(from, to)| to < from && *from <= most && least <= *to)?;
    let each = (from..=most).chain(least..=to).step_by(step.parse().ok().filter(|step| *step > 0)?);
    Some(Vec::from_iter(each.map(|value| value.to_string())).join(","))
}
