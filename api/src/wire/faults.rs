//! Checking a request's fields, and gathering everything that is wrong into one 422.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::fmt::Display;

use wardbell_domain::clock::Moment;
use wardbell_domain::event::visit::LONGEST_CODE;

use super::error::Fault;
use super::field::Field;
use super::{ApiError, ApiResult};

/// Keeps the reply to a long and wholly wrong list short.
const MOST_FAULTS: usize = 100;
const MOST_ITEMS: usize = 200;

#[derive(Default)]
pub struct Faults(Vec<Fault>);

impl Faults {
    pub fn add(&mut self, field: &str, message: impl Display) {
        if self.0.len() < MOST_FAULTS {
            self.0.push(Fault { field: field.into(), message: message.to_string() });
        }
    }

    /// None if the field is absent or at fault. An absent field is at fault if its type is `Required`.
    pub fn check<T: Borrow<Q>, Q: ?Sized, U, E: Display, const REQUIRED: bool>(
        &mut self,
        name: &str,
        field: &Field<T, REQUIRED>,
        rule: impl FnOnce(&Q) -> Result<U, E>,
    ) -> Option<U> {
        let fault = match field {
            Field::Given(value) => match rule(value.borrow()) {
                Ok(checked) => return Some(checked),
                Err(fault) => fault.to_string(),
            },
            Field::Wrong(fault) => fault.clone(),
            Field::Absent | Field::Empty if REQUIRED => "is required".into(),
            Field::Absent | Field::Empty => return None,
        };
        self.add(name, fault);
        None
    }

    /// Checks each item, and names the first that is at fault.
    pub fn list<U, E: Display>(
        &mut self,
        name: &str,
        field: &Field<Vec<String>, false>,
        rule: impl Fn(&str) -> Result<U, E>,
    ) -> Option<Vec<U>> {
        self.check(name, field, |items: &[String]| {
            if items.len() > MOST_ITEMS {
                return Err(format!("must have at most {MOST_ITEMS} items"));
            }
            items
                .iter()
                .zip(1..)
                .map(|(item, number)| rule(item).map_err(|fault| format!("item {number} {fault}")))
                .collect()
        })
    }

    /// For a field whose type is its only rule.
    pub fn take<'a, T, const REQUIRED: bool>(
        &mut self,
        name: &str,
        field: &'a Field<T, REQUIRED>,
    ) -> Option<&'a T> {
        self.check(name, field, |_: &T| Ok::<_, Infallible>(()));
        if let Field::Given(value) = field { Some(value) } else { None }
    }

    /// Overwrites `target` if the field is given.
    pub fn set<T: Borrow<Q>, Q: ?Sized, U, E: Display>(
        &mut self,
        name: &str,
        field: &Field<T, false>,
        rule: impl FnOnce(&Q) -> Result<U, E>,
        target: &mut U,
    ) {
        if let Some(value) = self.check(name, field, rule) {
            *target = value;
        }
    }

    /// As [`Self::set`], and `null` clears the target.
    pub fn set_or_clear<T: Borrow<Q>, Q: ?Sized, U, E: Display>(
        &mut self,
        name: &str,
        field: &Field<T, false>,
        rule: impl FnOnce(&Q) -> Result<U, E>,
        target: &mut Option<U>,
    ) {
        if !field.is_absent() {
            *target = self.check(name, field, rule);
        }
    }

    pub fn set_plain<T: Copy>(&mut self, name: &str, field: &Field<T, false>, target: &mut T) {
        *target = self.take(name, field).copied().unwrap_or(*target);
    }

    pub fn id<T: std::str::FromStr, const REQUIRED: bool>(
        &mut self,
        name: &str,
        field: &Field<String, REQUIRED>,
    ) -> Option<T> {
        self.check(name, field, |text: &str| text.parse().map_err(|_| "must be a UUID"))
    }

    /// `true` or `false` in a query. With no value it is refused, since `?dry_run` must never be taken for a real run.
    pub fn switch(&mut self, name: &str, field: &Field<String, false>) -> bool {
        const WANTED: &str = "must be true or false";
        if matches!(field, Field::Empty) {
            self.add(name, WANTED);
        }
        let read = |text: &str| match text.to_ascii_lowercase().as_str() {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(WANTED),
        };
        self.check(name, field, read).unwrap_or(false)
    }

    pub fn moment<const REQUIRED: bool>(
        &mut self,
        name: &str,
        field: &Field<String, REQUIRED>,
    ) -> Option<Moment> {
        self.check(name, field, wardbell_domain::clock::from_wire)
    }

    /// A code of a facility, a unit or a room, from a path.
    pub fn place_code(&mut self, name: &str, code: &str) {
        if code.contains('\0') || code.chars().count() > LONGEST_CODE {
            self.add(name, format!("must be at most {LONGEST_CODE} characters, with no NUL"));
        }
    }

    /// Checks a request that has only what `check` reads.
    pub fn only<T>(check: impl FnOnce(&mut Self) -> T) -> ApiResult<T> {
        let mut faults = Self::default();
        let checked = check(&mut faults);
        faults.finish(Some(checked))
    }

    /// `built` is made of the checked fields, so it is none only if one of them was at fault.
    pub fn finish<T>(self, built: Option<T>) -> ApiResult<T> {
        built.filter(|_| self.0.is_empty()).ok_or_else(|| ApiError::of_faults(self.0))
    }
}
