//! One row, read.

use chrono::{Datelike, NaiveDate};
use wardbell_domain::code::Code;
use wardbell_domain::event::news::News;
use wardbell_domain::event::person::Person;
use wardbell_domain::patient::{Demographics, Patient, fields};
use wardbell_domain::roster::Problem;
use wardbell_domain::usps;

use crate::columns::Column;
use crate::dates::Written;
use crate::survey::Survey;
use crate::table::Record;
use crate::values::{self, Read};
use crate::{Purpose, cells};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Row {
    /// As a spreadsheet numbers it, the header and any titles included.
    pub number: u32,
    /// Empty if it could not be read.
    pub id: String,
    pub demographics: Demographics,
    pub cohort: Option<String>,
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
    /// It is no patient, or one whom an earlier row gave, and it does no harm.
    pub is_skipped: bool,
    /// All that a refused row holds, in pieces. Its cells may not be under their headings, so any may be the id.
    pub pieces: Vec<String>,
    /// The columns that the file lacks, that the row stops short of, or whose value was ignored.
    unsaid: Vec<Column>,
    has_birth_date: bool,
}

impl Row {
    pub fn is_accepted(&self) -> bool {
        self.errors.is_empty() && !self.is_skipped
    }

    pub fn person(&self) -> Person {
        let person = self.demographics.person();
        if self.has_birth_date { person } else { Person { birth_date: News::Silent, ..person } }
    }

    /// Where the row says nothing, what is known of the patient stays.
    pub fn fill_in(&mut self, known: &Patient) {
        let (read, was) = (&mut self.demographics, &known.demographics);
        for column in &self.unsaid {
            match column {
                Column::Gender => read.gender = was.gender,
                Column::Street => read.address_lines.clone_from(&was.address_lines),
                Column::SecondLine if read.address_lines.first() == was.address_lines.first() => {
                    read.address_lines.clone_from(&was.address_lines)
                }
                Column::City => read.address_city.clone_from(&was.address_city),
                Column::State => read.address_state.clone_from(&was.address_state),
                Column::PostalCode => read.postal_code.clone_from(&was.postal_code),
                Column::Ssn => read.ssn.clone_from(&was.ssn),
                Column::Telephone => read.telephone.clone_from(&was.telephone),
                Column::Email => read.email.clone_from(&was.email),
                Column::Cohort => self.cohort.clone_from(&known.cohort),
                _ => {}
            }
        }
        read.consent.clone_from(&was.consent);
    }

    pub(crate) fn read(record: &Record, survey: &Survey) -> Self {
        let mut reader = Reader { record, survey, row: Self { number: record.number, ..Self::default() } };
        reader.read_all();
        if !reader.row.is_accepted() {
            for cell in record.cells().map(|cell| cells::tidy(&String::from_utf8_lossy(cell))) {
                let parts = cell
                    .split([',', ';', '|', ' '])
                    .filter(|part| !part.is_empty() && *part != cell)
                    .map(str::to_owned);
                reader.row.pieces.extend(
                    parts.collect::<Vec<_>>().into_iter().chain([cell]).filter(|piece| !piece.is_empty()),
                );
            }
        }
        reader.row
    }

    pub(crate) fn repeats(&mut self, earlier_row: u32, is_identical: bool, purpose: Purpose) {
        let problem = |cause: String| Problem::new(self.number, Column::Id.code(), cause);
        match (purpose, is_identical) {
            (Purpose::Import, true) => {
                self.is_skipped = true;
                self.warnings.push(problem(format!("repeats row {earlier_row}, and was skipped")));
            }
            (Purpose::Import, false) => {
                self.errors.push(problem(format!("is also in row {earlier_row}, with other details")))
            }
            (Purpose::Matching, _) => self.warnings.push(problem("is also in an earlier row".into())),
        }
    }
}

struct Reader<'a> {
    record: &'a Record,
    survey: &'a Survey,
    row: Row,
}

impl Reader<'_> {
    fn read_all(&mut self) {
        if self.is_out_of_shape() {
            return;
        }
        self.row.id = self.needed(Column::Id, values::id).unwrap_or_default();
        let header = &self.survey.header;
        let (given_name, family_name) =
            match header.position(Column::GivenName).and(header.position(Column::FamilyName)) {
                Some(_) => (
                    self.needed(Column::GivenName, values::name),
                    self.needed(Column::FamilyName, values::name),
                ),
                None => {
                    let family_first = header
                        .heading(Column::FullName)
                        .to_lowercase()
                        .split_once("last")
                        .is_some_and(|(_, after)| after.contains("first"));
                    self.needed(Column::FullName, |text| values::whole_name(text, family_first)).unzip()
                }
            };
        let survey = self.survey;
        let born = self.needed(Column::BirthDate, |text| birth_date(text, survey));
        let is_abroad = self
            .text(Column::State)
            .is_ok_and(|state| (2..=3).contains(&state.len()) && usps::state_code(&state).is_none());
        self.row.has_birth_date = born.is_some();
        self.row.demographics = Demographics {
            given_name: given_name.unwrap_or_default(),
            family_name: family_name.unwrap_or_default(),
            date_of_birth: born.unwrap_or_default(),
            gender: self.optional(Column::Gender, values::gender).flatten(),
            address_lines: [Column::Street, Column::SecondLine]
                .into_iter()
                .filter_map(|line| self.optional(line, values::label))
                .collect(),
            address_city: self.optional(Column::City, values::label).unwrap_or_default(),
            address_state: self.optional(Column::State, values::state).unwrap_or_default(),
            postal_code: self
                .optional(Column::PostalCode, |text| values::postal_code(text, is_abroad))
                .unwrap_or_default(),
            telephone: self.optional(Column::Telephone, values::telephone).unwrap_or_default(),
            ssn: self.optional(Column::Ssn, |text| values::ssn(text, survey.has_ssns)).unwrap_or_default(),
            email: self.optional(Column::Email, values::email).unwrap_or_default(),
            consent: None,
        };
        self.row.cohort = self.optional(Column::Cohort, values::label);
    }

    /// Reports a row that is a note, or whose cells have slipped from under their headings.
    fn is_out_of_shape(&mut self) -> bool {
        let width = self.survey.header.width();
        let overflows = self.record.cells().skip(width).any(|cell| !cell.trim_ascii().is_empty());
        if self.survey.header.is_a_note(self.record) {
            self.row.is_skipped = true;
            self.row.warnings.push(Problem::new(
                self.row.number,
                "",
                "the row is a note or a total, and was skipped",
            ));
        } else if overflows || (self.record.ends.len() > width && !self.survey.is_padded) {
            let cause = "the row has more cells than the header: put a value that holds the separator in quotation marks";
            self.row.errors.push(Problem::new(self.row.number, "", cause));
        }
        !self.row.is_accepted()
    }

    fn text(&self, column: Column) -> Result<String, &'static str> {
        let Some(position) = self.survey.header.position(column) else { return Ok(String::new()) };
        let text = cells::tidy(&cells::decode(self.record.cell(position), self.survey.legacy_encoding)?);
        let is_a_name = matches!(column, Column::GivenName | Column::FamilyName | Column::FullName);
        Ok(if !is_a_name && cells::means_empty(&text) { String::new() } else { text })
    }

    fn value<T>(
        &mut self,
        column: Column,
        read: impl FnOnce(&str) -> Read<T>,
    ) -> Result<Option<T>, &'static str> {
        let text = self.text(column)?;
        if text.is_empty() {
            return Ok(None);
        }
        let (value, repair) = read(&text)?;
        self.row.warnings.extend(repair.map(|repair| Problem::new(self.row.number, column.code(), repair)));
        Ok(Some(value))
    }

    fn optional<T>(&mut self, column: Column, read: impl FnOnce(&str) -> Read<T>) -> Option<T> {
        if self.survey.header.position(column).is_none_or(|position| position >= self.record.ends.len()) {
            self.row.unsaid.push(column);
        }
        self.value(column, read).unwrap_or_else(|cause| {
            self.row.unsaid.push(column);
            self.row.warnings.push(Problem::new(
                self.row.number,
                column.code(),
                format!("was ignored: it {cause}"),
            ));
            None
        })
    }

    fn needed<T>(&mut self, column: Column, read: impl FnOnce(&str) -> Read<T>) -> Option<T> {
        if self.survey.purpose == Purpose::Matching && column != Column::Id {
            return self.optional(column, read);
        }
        let value = self.value(column, read).and_then(|value| value.ok_or("is required"));
        value.map_err(|cause| self.row.errors.push(Problem::new(self.row.number, column.code(), cause))).ok()
    }
}

fn birth_date(text: &str, survey: &Survey) -> Read<NaiveDate> {
    let written = Written::parse(text).ok_or("must be a date, such as 1961-04-23 or 4/23/1961")?;
    let (date, repair) = written.resolve(survey.date_order, survey.now.date_naive())?;
    if survey.purpose == Purpose::Import && date.year() < 1880 {
        return Err("is too long ago");
    }
    // The matcher makes what it can of an impossible year.
    Ok((
        if survey.purpose == Purpose::Import { fields::not_in_the_future(date, survey.now)? } else { date },
        repair,
    ))
}
