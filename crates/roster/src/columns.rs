//! Finding the header, and what each of its cells means.

use std::ops::ControlFlow;

use wardbell_domain::code::Code;
use wardbell_domain::matching::spelling::plain;
use wardbell_domain::roster::Problem;

use crate::table::Record;
use crate::{Purpose, Unreadable};

/// How far down titles and notes may push the header.
const ROWS_SEARCHED: usize = 100;

wardbell_domain::coded! {
    pub enum Column {
        Id = "patient_id",
        GivenName = "given_name",
        FamilyName = "family_name",
        FullName = "name",
        BirthDate = "date_of_birth",
        Gender = "gender",
        Street = "address_line",
        SecondLine = "address_line_2",
        City = "address_city",
        State = "address_state",
        PostalCode = "postal_code",
        Telephone = "telephone",
        Ssn = "ssn",
        Email = "email",
        Cohort = "cohort",
    }
}

impl Column {
    /// Its headings in plain letters. Where a file has two of them, the earlier one here wins.
    fn headings(self) -> &'static str {
        match self {
            Self::Id => {
                "probeid patientid externalpatientid memberid id membernumber memberno membernum idnumber patientnumber \
                externalid mbi medicareid medicaidid mrn medicalrecordnumber"
            }
            Self::GivenName => {
                "givenname firstname given first fname forename namefirst givennames firstnm frstnm 1stname"
            }
            Self::FamilyName => "familyname lastname family last lname surname namelast lastnm",
            Self::FullName => "fullname name",
            Self::BirthDate => "dateofbirth dob birthdate birthday birthdt brthdt born datebirth bdate",
            Self::Gender => "gender sex gendercode sexcode gendercd sexcd",
            Self::Street => {
                "addressline addresslines addressline1 address1 streetaddress streetaddress1 address street street1 \
                addr addr1 addrline1"
            }
            Self::SecondLine => "addressline2 address2 streetaddress2 street2 addr2 addrline2 apt",
            Self::City => "addresscity city town cityname",
            Self::State => "addressstate state st statecode statecd stateprovince",
            Self::PostalCode => {
                "postalcode zip zipcode zip5 zipcd postcode postal addresszip addresspostalcode zippostalcode"
            }
            Self::Telephone => {
                "telephone phone phonenumber telephonenumber tel phoneno phonenum primaryphone phone1 mobile \
                mobilephone cell cellphone"
            }
            Self::Ssn => "ssn socialsecuritynumber socialsecurity socialsecurityno ssnumber socsecno",
            Self::Email => "email emailaddress",
            Self::Cohort => "cohort cohortname",
        }
    }

    /// With the heading's rank. "Subscriber" is no prefix: that is often another person than the patient.
    fn headed(cell: &[u8]) -> Option<(Self, usize)> {
        let text = String::from_utf8_lossy(cell.get(..100).unwrap_or(cell));
        // "DOB (MM/DD/YYYY)", "Member #"
        let heading = plain(&text.split(['(', '[']).next().unwrap_or_default().replace('#', "number"));
        let prefixes =
            ["", "patient", "member", "beneficiary", "mbr", "mem", "bene", "pat", "pt", "home", "legal"];
        let ranked = |(prefixed, name): (usize, &str)| {
            let rank = |column: &Self| column.headings().split(' ').position(|known| known == name);
            Self::ALL.iter().find_map(|column| Some((*column, rank(column)? + 100 * prefixed.min(1))))
        };
        let bare = prefixes
            .iter()
            .enumerate()
            .filter_map(|(position, prefix)| Some((position, heading.strip_prefix(prefix)?)));
        bare.clone()
            .find_map(ranked)
            .or_else(|| bare.filter_map(|(_, name)| Some((1, name.strip_suffix("number")?))).find_map(ranked))
    }
}

#[derive(Clone, Default)]
pub struct Header {
    pub row: u32,
    cells: Vec<Vec<u8>>,
    /// Each column's position in a row, with its heading's rank.
    found: Vec<(Column, usize, usize)>,
}

impl Header {
    fn read(record: &Record) -> Self {
        let headed = |(position, cell)| Column::headed(cell).map(|(column, rank)| (column, position, rank));
        let mut found: Vec<_> = record.cells().enumerate().filter_map(headed).collect();
        found.sort_by_key(|(_, position, rank)| (*rank, *position));
        Self { row: record.number, cells: record.cells().map(<[u8]>::to_vec).collect(), found }
    }

    pub fn position(&self, column: Column) -> Option<usize> {
        self.found.iter().find(|(found, ..)| *found == column).map(|(_, position, _)| *position)
    }

    pub fn columns(&self) -> Vec<Column> {
        Column::ALL.iter().copied().filter(|column| self.position(*column).is_some()).collect()
    }

    pub fn width(&self) -> usize {
        self.cells.len()
    }

    pub fn heading(&self, column: Column) -> String {
        self.position(column)
            .and_then(|position| self.cells.get(position))
            .map(|cell| String::from_utf8_lossy(cell).into_owned())
            .unwrap_or_default()
    }

    /// Whether this is a row of data: below the header, not blank, and not the header again.
    pub fn is_followed_by(&self, record: &Record) -> bool {
        let repeats = |(column, position, _): &(Column, usize, usize)| {
            let cell = record.cell(*position);
            self.cells.get(*position).is_some_and(|heading| cell.ends_with(heading))
                && Column::headed(cell).is_some_and(|(again, _)| again == *column)
        };
        // 0x1A is the end-of-file mark that some Windows programs still write.
        let is_blank = record.bytes.iter().all(|byte| byte.is_ascii_whitespace() || matches!(byte, 0 | 0x1A));
        record.number > self.row && !is_blank && !self.found.iter().all(repeats)
    }

    /// Refuses a header that lacks a column or leaves one in doubt. Returns the warnings about the rest.
    pub fn check(&self, purpose: Purpose) -> Result<Vec<Problem>, Unreadable> {
        let has_whole_names = self.position(Column::FullName).is_some();
        let needed = [Column::Id, Column::GivenName, Column::FamilyName, Column::BirthDate];
        for column in needed {
            let is_a_name = matches!(column, Column::GivenName | Column::FamilyName);
            let may_lack = (is_a_name && has_whole_names)
                || (purpose == Purpose::Matching && column == Column::BirthDate);
            let ranks: Vec<_> =
                self.found.iter().filter(|(found, ..)| *found == column).map(|(.., rank)| rank).collect();
            match ranks.as_slice() {
                [] if !may_lack => {
                    return Err(Unreadable::at(self.row, column.code(), "the header has no such column"));
                }
                [first, second, ..] if first == second => {
                    return Err(Unreadable::at(self.row, column.code(), "the header has it twice"));
                }
                _ => {}
            }
        }
        let used: Vec<_> = Column::ALL.iter().filter_map(|column| self.position(*column)).collect();
        let unused = self
            .cells
            .iter()
            .enumerate()
            .filter(|(position, cell)| !used.contains(position) && !cell.trim_ascii().is_empty());
        let warning = |(_, cell): (_, &Vec<u8>)| {
            let heading: String = String::from_utf8_lossy(cell)
                .trim()
                .chars()
                .filter(|letter| !letter.is_control())
                .take(100)
                .collect();
            Problem::new(self.row, &heading, "the column is ignored")
        };
        Ok(unused.map(warning).collect())
    }
}

/// Looks for the row that names the most columns.
#[derive(Default)]
pub struct HeaderSearch {
    best: Header,
    rows: usize,
}

impl HeaderSearch {
    pub fn consider(&mut self, record: &Record) -> ControlFlow<()> {
        let header = Header::read(record);
        if header.columns().len() > self.best.columns().len() {
            self.best = header;
        }
        self.rows += 1;
        if self.rows < ROWS_SEARCHED { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    pub fn is_better_than(&self, other: &Self) -> bool {
        self.best.columns().len() > other.best.columns().len()
    }

    pub fn has_found(&self) -> bool {
        self.best.columns().len() >= 3
    }

    pub fn finish(self) -> Result<Header, Unreadable> {
        let cause = "no header was found: a row near the top must name the columns patient_id, given_name, family_name and \
            date_of_birth, parted by commas, semicolons, tabs or bars";
        if self.best.columns().len() >= 2 { Ok(self.best) } else { Err(Unreadable::because(cause)) }
    }
}
