//! Link's numbered pages, and the parameters that its lists share.

use poem_openapi::Object;
use poem_openapi::payload::Json;
use poem_openapi::types::{ParseFromJSON, ToJSON};
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::VisitId;
use wardbell_domain::link;
use wardbell_store::link::records::Selection;

use crate::wire::{Faults, Optional, Required};

const PAGE_SIZE: u16 = 10;
const LARGEST_PAGE: u16 = 1000;

wardbell_domain::coded! {
    enum SortOrder {
        Ascending = "Ascending",
        Descending = "Descending",
    }
}

/// Link's documentation has the counts at the top, and its code under `metadata`.
#[derive(Object)]
#[oai(rename = "Page", rename_all = "camelCase")]
pub struct PageOut<T: ParseFromJSON + ToJSON> {
    records: Vec<T>,
    page_number: u32,
    page_size: u16,
    total_count: u64,
    metadata: PageMetadata,
}

#[derive(Object)]
#[oai(rename_all = "camelCase")]
struct PageMetadata {
    page_number: u32,
    page_size: u16,
    total_count: u64,
    total_pages: u64,
}

impl<T: ParseFromJSON + ToJSON> PageOut<T> {
    pub fn reply(
        records: Vec<T>,
        total: i64,
        &Selection { page_number, page_size, .. }: &Selection<'_>,
    ) -> Json<Self> {
        let total_count = total.unsigned_abs();
        let metadata = PageMetadata {
            page_number,
            page_size,
            total_count,
            total_pages: total_count.div_ceil(page_size.into()),
        };
        Json(Self { records, page_number, page_size, total_count, metadata })
    }
}

impl Faults {
    /// `paging` is `pageSize`, `pageNumber`, `sortBy` and `sortOrder`.
    pub(super) fn selection<'a>(
        &mut self,
        facility: &'a Required,
        visit: &Optional,
        [size, number, by, order]: [&'a Optional; 4],
    ) -> Selection<'a> {
        let a_size = |text: &str| {
            text.parse()
                .ok()
                .filter(|size| (1..=LARGEST_PAGE).contains(size))
                .ok_or(format!("must be from 1 to {LARGEST_PAGE}"))
        };
        let a_number = |text: &str| {
            text.parse().ok().filter(|number| *number > 0).ok_or("must be a whole number from 1")
        };
        Selection {
            facility: self.take("facilityId", facility).map_or("", String::as_str),
            visit: self.visit(visit),
            sort_by: self.take("sortBy", by).map_or("", String::as_str),
            is_descending: self.check("sortOrder", order, |text: &str| link::snapshot::named(&text.into()))
                == Some(SortOrder::Descending),
            page_size: self.check("pageSize", size, a_size).unwrap_or(PAGE_SIZE),
            page_number: self.check("pageNumber", number, a_number).unwrap_or(1),
        }
    }

    /// Link's are any text, so one that is no UUID is only unknown.
    pub(super) fn visit(&mut self, given: &Optional) -> Option<VisitId> {
        self.take("correlationId", given).map(|text| text.parse().unwrap_or(VisitId(uuid::Uuid::nil())))
    }

    /// `[start, end]`, where a date alone is all of its day.
    pub(super) fn dates<const REQUIRED: bool>(
        &mut self,
        given: [&crate::wire::Field<String, REQUIRED>; 2],
    ) -> std::ops::RangeInclusive<Moment> {
        let bounds = [("startDate", "0001-01-01", false), ("endDate", "9999-12-31", true)];
        let [start, end] = [0, 1].map(|at| {
            let (name, furthest, is_an_end) = bounds[at];
            let read = |text: &str| link::moment(text, is_an_end);
            self.check(name, given[at], read).or(read(furthest).ok()).unwrap_or_default()
        });
        if end < start {
            self.add("endDate", "must not be before startDate");
        }
        start..=end
    }
}
