//! What people write at the head of each column.

use wardbell_domain::matching::spelling::plain;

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
        Mrn = "mrn",
        VisitNumber = "visit_number",
        Unit = "unit",
        UnitName = "unit_name",
        Capacity = "capacity",
        Room = "room",
        RoomName = "room_name",
        Bed = "bed",
    }
}

/// "Subscriber" is not among them: that is often another person than the patient.
const PREFIXES: [&str; 12] =
    ["", "patient", "member", "beneficiary", "client", "mbr", "mem", "bene", "pat", "pt", "home", "legal"];
/// In brackets, these say that the column is about somebody else.
const OTHER_PEOPLE: [&str; 9] = [
    "pcp",
    "provider",
    "physician",
    "emergency",
    "contact",
    "subscriber",
    "guarantor",
    "guardian",
    "employer",
];

impl Column {
    /// Its headings in plain letters. Where a file has two of them, the earlier one here wins.
    fn headings(self) -> &'static str {
        match self {
            Self::Id => {
                "probeid patientid externalpatientid memberid id membernumber memberno membernum idnumber patientnumber \
                externalid mbi mbiid medicareid medicare medicaidid medicaid mrn medicalrecord"
            }
            Self::GivenName => {
                "givenname firstname given first fname forename namefirst givennames firstnm frstnm 1stname"
            }
            Self::FamilyName => "familyname lastname family last lname surname namelast lastnm",
            Self::FullName => "fullname name",
            Self::BirthDate => "dateofbirth dob birthdate birthday birthdt brthdt born datebirth bdate",
            Self::Gender => "gender sex gendercode sexcode gendercd sexcd",
            Self::Street => {
                "addressline addresslines addressline1 address1 streetaddress streetaddress1 address street street1 addr \
                addr1 addrline1"
            }
            Self::SecondLine => "addressline2 address2 streetaddress2 street2 addr2 addrline2 apt",
            Self::City => "addresscity city town cityname",
            Self::State => "addressstate state st statecode statecd stateprovince",
            Self::PostalCode => {
                "postalcode zip zipcode zip5 zipcd postcode postal addresszip addresspostalcode zippostalcode"
            }
            Self::Telephone => {
                "telephone phone tel phoneno phonenum primaryphone phone1 mobile mobilephone cell cellphone"
            }
            Self::Ssn => "ssn socialsecurity socialsecurityno ssnumber socsecno",
            Self::Email => "email emailaddress",
            Self::Cohort => "cohort cohortname",
            Self::Mrn => "mrn medicalrecord medicalrecordno mr patientid",
            Self::VisitNumber => "visit visitno visitid encounter encounterid csn account accountno acct",
            Self::Unit => "unit unitcode ward nursingunit pointofcare department dept",
            Self::UnitName => "unitname wardname",
            Self::Capacity => "capacity unitcapacity beds",
            Self::Room => "room roomcode roomno rm",
            Self::RoomName => "roomname",
            Self::Bed => "bed bedcode bedno",
        }
    }

    /// Which of `columns` the cell heads, with the heading's rank.
    pub(crate) fn headed(cell: &[u8], columns: &[Self]) -> Option<(Self, usize)> {
        let text = String::from_utf8_lossy(cell.get(..100).unwrap_or(cell)).replace('#', "number");
        let (before, in_brackets) = text.split_once(['(', '[']).unwrap_or((&text, ""));
        if OTHER_PEOPLE.iter().any(|other| plain(in_brackets).contains(other)) {
            return None;
        }
        // The whole of "Name (First)", and else the start of "DOB (MM/DD/YYYY)".
        Self::named(&plain(&text), columns).or_else(|| Self::named(&plain(before), columns))
    }

    fn named(heading: &str, columns: &[Self]) -> Option<(Self, usize)> {
        let ranked = |name: &str, is_prefixed: bool| {
            let rank = |column: &Self| column.headings().split(' ').position(|known| known == name);
            columns.iter().find_map(|column| Some((*column, rank(column)? + 100 * usize::from(is_prefixed))))
        };
        let with_prefix = |prefix: &&str| {
            let name = heading.strip_prefix(prefix)?;
            ranked(name, !prefix.is_empty())
                .or_else(|| ranked(name.strip_suffix("number")?, !prefix.is_empty()))
        };
        PREFIXES.iter().find_map(with_prefix)
    }
}
