//! The first reading, which settles what no single row can show.

use std::io::{Read, Seek};
use std::ops::ControlFlow;

use encoding_rs::Encoding;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::roster::{DateOrder, Problem, ReadingOptions};

use crate::cells::{self, LEGACY_ENCODINGS};
use crate::columns::{Column, Header};
use crate::dates::{Order, Written};
use crate::table::{Record, Table};
use crate::{Purpose, Unreadable};

/// With this many dates in one order for each in the other, the others are mistakes.
const OVERWHELMING: u32 = 20;

pub struct Survey {
    pub header: Header,
    pub purpose: Purpose,
    pub now: Moment,
    pub rows: u32,
    pub legacy_encoding: &'static Encoding,
    pub date_order: Order,
    /// The column holds US Social Security numbers, and not another country's.
    pub has_ssns: bool,
    /// Most rows have more cells than the header, as when each ends with a separator.
    pub is_padded: bool,
    pub warnings: Vec<Problem>,
}

#[derive(Default)]
struct Counts {
    rows: u32,
    padded: u32,
    first_not_utf8: Option<u32>,
    implausible: [u32; 2],
    month_first: u32,
    day_first: u32,
    first_either_way: Option<(u32, Written)>,
    nine_digits: u32,
    other_numbers: u32,
}

impl Survey {
    pub fn take<R: Read + Seek>(
        table: &mut Table<R>,
        header: Header,
        options: &ReadingOptions,
        purpose: Purpose,
        now: Moment,
    ) -> Result<Self, Unreadable> {
        let mut warnings = header.check(purpose)?;
        let (mut counts, mut unclosed, separator) = (Counts::default(), None, table.separator());
        table.records(|record| {
            if header.is_followed_by(record) {
                if separator.is_some_and(|separator| has_swallowed_rows(record, separator, header.width())) {
                    unclosed = Some(record.number);
                    return ControlFlow::Break(());
                }
                counts.add(record, &header);
            }
            ControlFlow::Continue(())
        })?;
        if let Some(row) = unclosed {
            return Err(Unreadable::at(
                row,
                "",
                "a quotation mark is not closed, and takes in the rows after it",
            ));
        }
        let [windows, mac] = LEGACY_ENCODINGS;
        let legacy_encoding = if counts.implausible[1] < counts.implausible[0] { mac } else { windows };
        let assumed = format!(
            "the file is not UTF-8, and was read as {}: name its charset if that is wrong",
            legacy_encoding.name()
        );
        warnings.extend(counts.first_not_utf8.map(|row| Problem::new(row, "", assumed)));
        let stated = options.date_order.or_else(|| {
            order_in_heading(&header.heading(Column::BirthDate))
                .filter(|_| counts.month_first + counts.day_first == 0)
        });
        Ok(Self {
            date_order: stated
                .map_or_else(|| counts.date_order(&mut warnings), |order| Ok(Order::Is(order)))?,
            has_ssns: counts.nine_digits >= counts.other_numbers / 4,
            is_padded: counts.padded > counts.rows / 2,
            rows: counts.rows,
            header,
            purpose,
            now,
            legacy_encoding,
            warnings,
        })
    }
}

pub fn has_swallowed_rows(record: &Record, separator: u8, width: usize) -> bool {
    let is_a_row = |line: &[u8]| line.iter().filter(|byte| **byte == separator).count() + 1 >= width.max(4);
    let holds_a_row = |cell: &[u8]| cell.split(|byte| matches!(byte, b'\r' | b'\n')).skip(1).any(is_a_row);
    let runs_to_the_end = record.ends.len() < width
        && record.bytes.contains(&separator)
        && record.bytes.iter().any(|byte| matches!(byte, b'\r' | b'\n'));
    runs_to_the_end || record.cells().any(holds_a_row)
}

/// As in "DOB (DD/MM/YYYY)". The dates themselves outrank it, since a spreadsheet reformats them and not it.
fn order_in_heading(heading: &str) -> Option<DateOrder> {
    let heading = heading.to_ascii_lowercase();
    let (day, month) = heading
        .find("dd")
        .zip(heading.find("mm"))
        .filter(|(day, _)| heading.find("yy").is_none_or(|year| year > *day))?;
    Some(if day < month { DateOrder::DayFirst } else { DateOrder::MonthFirst })
}

impl Counts {
    fn add(&mut self, record: &Record, header: &Header) {
        self.rows += 1;
        self.padded += u32::from(record.ends.len() > header.width());
        for cell in record.cells().filter(|cell| str::from_utf8(cell).is_err()) {
            self.first_not_utf8.get_or_insert(record.number);
            for (count, encoding) in self.implausible.iter_mut().zip(LEGACY_ENCODINGS) {
                *count = count.saturating_add(u32::from(!cells::is_plausible(
                    &encoding.decode_without_bom_handling(cell).0,
                )));
            }
        }
        let cell = |column| header.position(column).map(|position| record.cell(position)).unwrap_or_default();
        if let Some(date) = Written::parse(&cells::tidy(&String::from_utf8_lossy(cell(Column::BirthDate)))) {
            self.month_first += u32::from(date.shows() == Some(DateOrder::MonthFirst));
            self.day_first += u32::from(date.shows() == Some(DateOrder::DayFirst));
            if date.could_be_either() {
                self.first_either_way.get_or_insert((record.number, date));
            }
        }
        let number = cell(Column::Ssn);
        match number.strip_suffix(b".0").unwrap_or(number).iter().filter(|byte| byte.is_ascii_digit()).count()
        {
            0 => {}
            9 => self.nine_digits += 1,
            _ => self.other_numbers += 1,
        }
    }

    fn date_order(&self, warnings: &mut Vec<Problem>) -> Result<Order, Unreadable> {
        let column = Column::BirthDate.code();
        Ok(match (self.month_first, self.day_first, self.first_either_way) {
            (0, 0, Some((row, Written::Numbers { is_dotted: true, .. }))) => {
                return Err(Unreadable::at(
                    row,
                    column,
                    "no date shows whether day or month comes first: say which with the option date_order",
                ));
            }
            (0, 0, either) => {
                let assumed = "no date shows whether day or month comes first, so all were read month first: date_order says otherwise";
                warnings.extend(either.map(|(row, _)| Problem::new(row, column, assumed)));
                Order::Is(DateOrder::MonthFirst)
            }
            (month_first, day_first, _) if month_first / OVERWHELMING >= day_first => {
                Order::Is(DateOrder::MonthFirst)
            }
            (month_first, day_first, _) if day_first / OVERWHELMING >= month_first => {
                Order::Is(DateOrder::DayFirst)
            }
            _ => Order::Mixed,
        })
    }
}
