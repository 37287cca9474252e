//! The two ways that lists are paged: by `cursor` in our own routes, and by `continuation_token` in the
//! compatible ones.

use std::fmt::Display;
use std::str::FromStr;

use poem_openapi::Object;
use poem_openapi::payload::Json;
use poem_openapi::types::{ParseFromJSON, ToJSON};
use wardbell_store::{Page, PageRequest};

use super::{ApiResult, Faults, Optional};

const PAGE_SIZE: u16 = 100;
const LARGEST_PAGE: u16 = 1000;

#[derive(Object)]
#[oai(rename = "List")]
pub struct ListOut<T: ParseFromJSON + ToJSON> {
    items: Vec<T>,
    /// Stops counting at 10,000.
    total: i64,
    /// The `cursor` of the next page, or null on the last.
    #[oai(nullable)]
    next: Option<String>,
}

impl<T: ParseFromJSON + ToJSON> ListOut<T> {
    /// For a list that is short enough to need no pages.
    pub fn whole(items: impl Iterator<Item = T>) -> Json<Self> {
        let items = Vec::from_iter(items);
        Json(Self { total: items.len().try_into().unwrap_or(i64::MAX), items, next: None })
    }

    pub fn reply<Item>(
        (page, total): (Page<Item, impl Display>, i64),
        convert: impl FnMut(Item) -> T,
    ) -> Json<Self> {
        let next = page.next.map(|cursor| cursor.to_string());
        Json(Self { items: page.items.into_iter().map(convert).collect(), total, next })
    }
}

/// Empty on the last page.
pub fn continuation_token<T>(page: &Page<T, impl Display>) -> String {
    page.next.as_ref().map(ToString::to_string).unwrap_or_default()
}

impl Faults {
    pub fn page<Cursor: FromStr>(&mut self, cursor: &Optional, limit: &Optional) -> PageRequest<Cursor> {
        let within_bounds = |text: &str| {
            let limit = text.parse().ok().filter(|limit| (1..=LARGEST_PAGE).contains(limit));
            limit.ok_or(format!("must be a whole number from 1 to {LARGEST_PAGE}"))
        };
        PageRequest {
            after: self.check("cursor", cursor, position),
            limit: self.check("limit", limit, within_bounds).unwrap_or(PAGE_SIZE),
        }
    }

    /// For a route that takes nothing else.
    pub fn only_page<Cursor: FromStr>(cursor: &Optional, limit: &Optional) -> ApiResult<PageRequest<Cursor>> {
        Self::only(|faults| faults.page(cursor, limit))
    }

    pub fn continuation<Cursor: FromStr>(&mut self, token: &Optional) -> PageRequest<Cursor> {
        PageRequest { after: self.check("continuation_token", token, position), limit: PAGE_SIZE }
    }
}

fn position<Cursor: FromStr>(text: &str) -> Result<Cursor, &'static str> {
    text.parse().map_err(|_| "must be one that an earlier page gave")
}
