//! CSV and its kin.

use std::io::{BufRead, BufReader, Read, Seek};
use std::ops::ControlFlow;

use csv_core::{ReadRecordResult, ReaderBuilder};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::Unreadable;
use crate::columns::{Form, Header, HeaderSearch};
use crate::table::Record;

const SEPARATORS: [u8; 4] = *b",;\t|";
const LONGEST_ROW: usize = 1024 * 1024;
const MOST_CELLS: usize = 16_384;

pub struct Delimited<R> {
    file: R,
    /// None passes the bytes through, unless a byte order mark names an encoding.
    encoding: Option<&'static Encoding>,
    pub separator: u8,
}

impl<R: Read + Seek> Delimited<R> {
    pub fn open(
        file: R,
        start: &[u8],
        charset: Option<&str>,
        form: Form,
    ) -> Result<(Self, Header), Unreadable> {
        let labelled = charset.map(|label| {
            Encoding::for_label(label.as_bytes())
                .ok_or_else(|| Unreadable::because("charset must be one such as utf-8 or windows-1252"))
        });
        // Clients label everything UTF-8 by habit, so that label leaves the bytes to speak for themselves.
        let labelled = labelled.transpose()?.filter(|encoding| *encoding != encoding_rs::UTF_8);
        let mut text = Self { file, encoding: labelled.or_else(|| unmarked_utf16(start)), separator: b',' };
        let mut best = (text.separator, HeaderSearch::new(form));
        for separator in SEPARATORS {
            let mut search = HeaderSearch::new(form);
            text.separator = separator;
            // Under a wrong separator the quotes may not pair up. Under the right one, the survey says so.
            if let Err(Unreadable::Io(error)) = text.records(|record| search.consider(record)) {
                return Err(error.into());
            }
            if search.is_better_than(&best.1) {
                best = (separator, search);
            }
        }
        text.separator = best.0;
        Ok((text, best.1.finish()?))
    }

    pub fn records(&mut self, mut each: impl FnMut(&Record) -> ControlFlow<()>) -> Result<(), Unreadable> {
        self.file.rewind()?;
        let mut decoding = DecodeReaderBytesBuilder::new();
        decoding.encoding(self.encoding).bom_override(true).utf8_passthru(true).strip_bom(true);
        let mut input = BufReader::with_capacity(64 * 1024, decoding.build(&mut self.file));
        let mut parser = ReaderBuilder::new().delimiter(self.separator).build();
        let (mut bytes, mut ends) = (vec![0; LONGEST_ROW], vec![0; MOST_CELLS]);
        let (mut record, mut last) = (Record::default(), 0);
        while let Some(blank_lines) = skip_blank_lines(&mut input, last)? {
            record.number = record.number.saturating_add(blank_lines).saturating_add(1);
            let (mut length, mut cells) = (0, 0);
            loop {
                let available = input.fill_buf()?;
                let room =
                    (bytes.get_mut(length..).unwrap_or_default(), ends.get_mut(cells..).unwrap_or_default());
                let (state, read, wrote, ended) = parser.read_record(available, room.0, room.1);
                last = available.get(..read).and_then(<[u8]>::last).copied().unwrap_or(last);
                input.consume(read);
                (length, cells) = (length + wrote, cells + ended);
                match state {
                    ReadRecordResult::InputEmpty => {}
                    ReadRecordResult::Record => break,
                    ReadRecordResult::End => return Ok(()),
                    ReadRecordResult::OutputFull | ReadRecordResult::OutputEndsFull => {
                        let cause = format!(
                            "the row is over the limit of {LONGEST_ROW} bytes or {MOST_CELLS} cells: is a quotation mark not closed?"
                        );
                        return Err(Unreadable::at(record.number, "", cause));
                    }
                }
            }
            bytes.get(..length).unwrap_or_default().clone_into(&mut record.bytes);
            ends.get(..cells).unwrap_or_default().clone_into(&mut record.ends);
            if each(&record).is_break() {
                break;
            }
        }
        Ok(())
    }
}

/// The parser would skip them too, but not count them, and a spreadsheet does. None at the end of the file.
fn skip_blank_lines(input: &mut impl BufRead, mut last: u8) -> std::io::Result<Option<u32>> {
    let mut lines = 0_u32;
    loop {
        match input.fill_buf()?.first() {
            None => return Ok(None),
            Some(&byte @ (b'\r' | b'\n')) => {
                lines = lines.saturating_add(u32::from((last, byte) != (b'\r', b'\n')));
                last = byte;
                input.consume(1);
            }
            Some(_) => return Ok(Some(lines)),
        }
    }
}

fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}
