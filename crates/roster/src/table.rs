//! Rows of cells, whichever kind of file they come from.

use std::io::{Read, Seek};
use std::ops::ControlFlow;

use wardbell_domain::roster::ReadingOptions;

use crate::Unreadable;
use crate::columns::{Form, Header};
use crate::delimited::Delimited;
use crate::workbook::Workbook;

/// Cells are bytes, since the encoding is known only when the whole file has been seen.
#[derive(Default)]
pub struct Record {
    /// As a spreadsheet numbers it, from 1.
    pub number: u32,
    pub bytes: Vec<u8>,
    pub ends: Vec<usize>,
}

impl Record {
    pub fn cell(&self, position: usize) -> &[u8] {
        let start = position.checked_sub(1).and_then(|before| self.ends.get(before)).copied().unwrap_or(0);
        self.ends.get(position).and_then(|end| self.bytes.get(start..*end)).unwrap_or_default()
    }

    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.ends.len()).map(|position| self.cell(position))
    }
}

pub enum Table<R> {
    Delimited(Delimited<R>),
    Workbook(Box<Workbook<R>>),
}

impl<R: Read + Seek> Table<R> {
    pub fn open(
        mut file: R,
        options: &ReadingOptions,
        most_bytes: u64,
        form: Form,
    ) -> Result<(Self, Header), Unreadable> {
        let mut start = Vec::new();
        file.by_ref().take(64).read_to_end(&mut start)?;
        file.rewind()?;
        match start.as_slice() {
            [] => Err(Unreadable::because("the file is empty")),
            [b'P', b'K', 3, 4, ..] => Workbook::open(file, options.sheet.as_deref(), most_bytes, form)
                .map(|(book, header)| (Self::Workbook(Box::new(book)), header)),
            [0xD0, 0xCF, 0x11, 0xE0, ..] => Err(Unreadable::because(
                "this is an old .xls workbook, or one with a password: save it as .xlsx or CSV, without one",
            )),
            [0x1F, 0x8B, ..] => Err(Unreadable::because("the file is compressed with gzip: unpack it first")),
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
                Err(Unreadable::because("the file is in UTF-32: save it as UTF-8"))
            }
            _ => Delimited::open(file, &start, options.charset.as_deref(), form)
                .map(|(text, header)| (Self::Delimited(text), header)),
        }
    }

    pub fn separator(&self) -> Option<u8> {
        if let Self::Delimited(text) = self { Some(text.separator) } else { None }
    }

    pub fn records(&mut self, each: impl FnMut(&Record) -> ControlFlow<()>) -> Result<(), Unreadable> {
        match self {
            Self::Delimited(text) => text.records(each),
            Self::Workbook(book) => book.records(each),
        }
    }
}
