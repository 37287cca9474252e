//! Excel's `.xlsx`, a row at a time.

use std::io::{self, Read, Seek};
use std::ops::ControlFlow;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use crate::Unreadable;
use crate::columns::{Form, Header, HeaderSearch};
use crate::table::Record;

const MOST_COLUMNS: usize = 16_384;

pub struct Workbook<R> {
    book: Xlsx<R>,
    sheet: String,
}

/// The library's own words may quote a cell.
fn damaged<E>(_: E) -> Unreadable {
    Unreadable::because("the file is not a whole .xlsx workbook: save it again as .xlsx or CSV")
}

impl<R: Read + Seek> Workbook<R> {
    /// Takes the sheet that is named, or else the only visible one that has a roster's header.
    pub fn open(
        mut file: R,
        wanted: Option<&str>,
        most_bytes: u64,
        form: Form,
    ) -> Result<(Self, Header), Unreadable> {
        check_unpacked_size(&mut file, most_bytes)?;
        let mut workbook = Self { book: Xlsx::new(file).map_err(damaged)?, sheet: String::new() };
        let mut sheets = workbook.book.sheets_metadata().to_vec();
        sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
        sheets
            .retain(|sheet| wanted.map_or(sheet.visible == SheetVisible::Visible, |name| name == sheet.name));
        let mut searches = Vec::new();
        for sheet in sheets {
            let mut search = HeaderSearch::new(form);
            workbook.sheet.clone_from(&sheet.name);
            workbook.records(|record| search.consider(record))?;
            searches.push((sheet.name, search));
        }
        if searches.iter().filter(|(_, search)| search.has_found()).count() > 1 {
            return Err(Unreadable::because(
                "more than one sheet holds a list of patients: name one with the option sheet",
            ));
        }
        let best = searches
            .into_iter()
            .reduce(|best, next| if next.1.is_better_than(&best.1) { next } else { best });
        let (sheet, search) = best.ok_or_else(|| Unreadable::because("the workbook has no such sheet"))?;
        Ok((Self { sheet, ..workbook }, search.finish()?))
    }

    pub fn records(&mut self, mut each: impl FnMut(&Record) -> ControlFlow<()>) -> Result<(), Unreadable> {
        let mut cells = self.book.worksheet_cells_reader(&self.sheet).map_err(damaged)?;
        let mut record = Record::default();
        loop {
            let cell = cells.next_cell().map_err(damaged)?;
            let number = cell.as_ref().map(|cell| cell.get_position().0.saturating_add(1));
            if number != Some(record.number) {
                if !record.ends.is_empty() && each(&record).is_break() {
                    return Ok(());
                }
                record = Record { number: number.unwrap_or_default(), ..Record::default() };
            }
            let Some(cell) = cell else { return Ok(()) };
            let column = cell.get_position().1 as usize;
            if !(record.ends.len()..MOST_COLUMNS).contains(&column) {
                return Err(damaged(()));
            }
            record.ends.resize(column, record.bytes.len());
            record.bytes.extend(text(cell.get_value()).as_bytes());
            record.ends.push(record.bytes.len());
        }
    }
}

/// A small file can unpack to a huge one, and its shared strings are held in memory. The sizes that it
/// declares are not trusted.
fn check_unpacked_size(file: &mut (impl Read + Seek), most_bytes: u64) -> Result<(), Unreadable> {
    let mut archive = zip::ZipArchive::new(file).map_err(damaged)?;
    let mut room = most_bytes;
    for position in 0..archive.len() {
        let mut part = archive.by_index(position).map_err(damaged)?.take(room.saturating_add(1));
        let too_large = || {
            Unreadable::because(format!(
                "the workbook unpacks to more than the limit of {most_bytes} bytes: save it as CSV"
            ))
        };
        room =
            room.checked_sub(io::copy(&mut part, &mut io::sink()).map_err(damaged)?).ok_or_else(too_large)?;
    }
    Ok(())
}

fn text(value: &DataRef<'_>) -> String {
    match value {
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Int(number) => number.to_string(),
        // Excel keeps fifteen digits. A longer number has lost its last ones, and this form shows it.
        DataRef::Float(number) if number.abs() >= 1e15 => format!("{number:.5E}").replace('E', "E+"),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(truth) => truth.to_string().to_uppercase(),
        DataRef::DateTime(time) if (0.0..3e6).contains(&time.as_f64()) => {
            time.as_datetime().map(|time| time.date().to_string()).unwrap_or_default()
        }
        DataRef::DateTime(_) | DataRef::Error(_) => "#VALUE!".into(),
        DataRef::Empty => String::new(),
    }
}
