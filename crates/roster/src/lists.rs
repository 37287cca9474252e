//! A hospital's short lists, which come from the same spreadsheets as rosters: its places, and its census report.

use std::io::Cursor;
use std::ops::ControlFlow;

use wardbell_domain::census::reconciliation::Listed;
use wardbell_domain::code::Code;
use wardbell_domain::event::visit::{LONGEST_CODE, Place};
use wardbell_domain::roster::ReadingOptions;

use crate::cells::{self, LEGACY_ENCODINGS};
use crate::columns::{Column, Form};
use crate::survey::has_swallowed_rows;
use crate::table::Table;
use crate::{Unreadable, values};

const PLACES: Form = Form {
    columns: &[Column::Unit, Column::Room, Column::Bed, Column::UnitName, Column::RoomName, Column::Capacity],
    fewest: 1,
    wanted: "unit, room or bed",
};
const REPORT: Form = Form {
    columns: &[Column::Mrn, Column::VisitNumber, Column::Unit, Column::Room, Column::Bed],
    fewest: 1,
    wanted: "mrn or visit_number, and unit, room and bed",
};

pub struct PlaceRow {
    pub place: Place,
    pub unit_name: Option<String>,
    pub room_name: Option<String>,
    pub capacity: Option<u32>,
}

pub fn places(file: &[u8], options: &ReadingOptions, most_bytes: u64) -> Result<Vec<PlaceRow>, Unreadable> {
    let row = |(number, [unit, room, bed, unit_name, room_name, capacity]): (u32, [Option<String>; 6])| {
        let capacity = capacity.map(|text| {
            text.parse()
                .map_err(|_| Unreadable::at(number, Column::Capacity.code(), "must be a whole number"))
        });
        Ok(PlaceRow {
            place: Place { unit, room, bed },
            unit_name,
            room_name,
            capacity: capacity.transpose()?,
        })
    };
    read(file, options, most_bytes, PLACES)?.into_iter().map(row).collect()
}

/// A line with no patient is an empty bed. A file with none at all is refused, since it would make everybody extra.
pub fn census_report(
    file: &[u8],
    options: &ReadingOptions,
    most_bytes: u64,
) -> Result<Vec<Listed>, Unreadable> {
    let listed = |(_, [mrn, number, unit, room, bed]): (u32, [Option<String>; 5])| Listed {
        mrn,
        number,
        place: Place { unit, room, bed },
    };
    let mut report: Vec<_> = read(file, options, most_bytes, REPORT)?.into_iter().map(listed).collect();
    report.retain(|listed| listed.mrn.is_some() || listed.number.is_some());
    Some(report)
        .filter(|report| !report.is_empty())
        .ok_or_else(|| Unreadable::because("no row has an mrn or a visit_number"))
}

type Rows<const N: usize> = Vec<(u32, [Option<String>; N])>;

/// Each row's cells in the order of the form's columns. Any fault refuses the file: half a list would mislead.
fn read<const N: usize>(
    file: &[u8],
    options: &ReadingOptions,
    most_bytes: u64,
    form: Form,
) -> Result<Rows<N>, Unreadable> {
    let (mut table, header) = Table::open(Cursor::new(file), options, most_bytes, form)?;
    let (separator, mut rows, mut fault) = (table.separator(), Vec::new(), None);
    table.records(|record| {
        if !header.is_followed_by(record) || (header.width() > 1 && header.is_a_note(record)) {
            return ControlFlow::Continue(());
        }
        let mut values = [const { None }; N];
        let read_cell = |(value, column): (&mut Option<String>, &Column)| {
            let refusal = |cause: &str| Unreadable::at(record.number, column.code(), cause);
            let cell = header.position(*column).map(|position| record.cell(position)).unwrap_or_default();
            let text = values::whole_number(&cells::tidy(
                &cells::decode(cell, LEGACY_ENCODINGS[0]).map_err(refusal)?,
            ))
            .map_err(refusal)?;
            if text.chars().count() > LONGEST_CODE {
                return Err(refusal(&format!("is longer than {LONGEST_CODE} characters")));
            }
            *value = Some(text).filter(|text| !text.is_empty() && !cells::means_empty(text));
            Ok(())
        };
        let has_slipped = record.cells().skip(header.width()).any(|cell| !cell.trim_ascii().is_empty())
            || separator.is_some_and(|separator| has_swallowed_rows(record, separator, header.width()));
        let slipped = || {
            Unreadable::at(
                record.number,
                "",
                "the row has more cells than the header, or a quotation mark that is not closed",
            )
        };
        fault =
            values.iter_mut().zip(form.columns).try_for_each(read_cell).err().or(has_slipped.then(slipped));
        rows.push((record.number, values));
        if fault.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    fault.map_or(Ok(rows), Err)
}
