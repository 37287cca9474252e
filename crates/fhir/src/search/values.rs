//! The values of search parameters: tokens and dates.

use chrono::{Months, TimeDelta};
use chrono_tz::UTC;
use serde_json::Value;
use wardbell_domain::clock::Moment;

use crate::json::{Element, moment};

/// Splits where no backslash is before the separator, and leaves the backslashes in.
pub fn split(text: &str, separator: char) -> Vec<String> {
    let (mut parts, mut part, mut is_escaped) = (Vec::new(), String::new(), false);
    for letter in text.chars() {
        if letter == separator && !is_escaped {
            parts.push(std::mem::take(&mut part));
        } else {
            part.push(letter);
        }
        is_escaped = letter == '\\' && !is_escaped;
    }
    parts.push(part);
    parts
}

/// `code`, `system|code`, `|code` for no system, or `system|` for any code.
pub struct Token {
    system: Option<String>,
    code: String,
}

impl Token {
    pub fn parse(text: &str) -> Self {
        let unescaped = |part: &String| {
            Vec::from_iter(part.split("\\\\").map(|piece| piece.replace('\\', ""))).join("\\")
        };
        let mut parts = Vec::from_iter(split(text, '|').iter().map(unescaped));
        let system = (parts.len() > 1).then(|| parts.remove(0));
        Self { system, code: parts.join("|") }
    }

    pub fn code(&self) -> Option<&str> {
        Some(self.code.as_str()).filter(|code| !code.is_empty())
    }

    /// For a Coding, an Identifier or a bare code.
    pub fn fits(&self, element: &Value) -> bool {
        let code = element.as_str().or(element["code"].as_str()).or(element["value"].as_str());
        let system = element["system"].as_str().unwrap_or_default();
        (self.code().or(code.filter(|_| self.system.is_some())) == code && code.is_some())
            && (element.is_string() || self.system.as_ref().is_none_or(|wanted| wanted == system))
    }
}

/// A date stands for all the moments that it would be written the same for. One with no zone is in UTC.
pub struct DateRange {
    prefix: String,
    start: Moment,
    end: Moment,
}

impl DateRange {
    pub fn parse(text: &str) -> Option<Self> {
        let prefix = ["eq", "ne", "gt", "lt", "ge", "le", "sa", "eb"]
            .into_iter()
            .find(|prefix| text.starts_with(prefix));
        // An offset's plus sign that was not percent-encoded arrives as a space.
        let date = text.get(prefix.map_or(0, str::len)..)?.replace(' ', "+");
        let start = moment(
            &format!("{date}{}", "-01-01".get(date.len().checked_sub(4)?..).unwrap_or_default()),
            UTC,
        )?;
        let end = match date.len() {
            4 => start.checked_add_months(Months::new(12))?,
            7 => start.checked_add_months(Months::new(1))?,
            10 => start + TimeDelta::days(1),
            _ if date.get(16..17) == Some(":") => start + TimeDelta::seconds(1),
            _ => start + TimeDelta::minutes(1),
        };
        Some(Self { prefix: prefix.unwrap_or("eq").into(), start, end })
    }

    /// A period with no end goes on.
    pub fn fits(&self, period: &Value) -> bool {
        let (from, until) = (
            period["start"].moment(UTC).unwrap_or(Moment::MIN_UTC),
            period["end"].moment(UTC).unwrap_or(Moment::MAX_UTC),
        );
        let is_within = self.start <= from && until < self.end;
        match self.prefix.as_str() {
            "ne" => !is_within,
            "gt" => until >= self.end,
            "lt" => from < self.start,
            "ge" => until >= self.start,
            "le" => from < self.end,
            "sa" => from >= self.end,
            "eb" => until < self.start,
            _ => is_within,
        }
    }
}
