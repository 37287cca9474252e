//! One small roster, saved in many ways.

use std::io::Cursor;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use wardbell_domain::patient::Demographics;
use wardbell_domain::roster::DateOrder;

use super::*;

const CLEAN: &str = "\
patient_id,given_name,family_name,date_of_birth,gender,address_line,address_city,address_state,postal_code,telephone,ssn
m-1,José,Núñez,1961-04-23,MALE,48 Larch St,Salem,MA,01970,9785550117,012416630
m-2,Zoë,O'Hara,2009-11-02,FEMALE,9 Mill Rd,Toledo,OH,43604,,287416630
";

fn read_with(bytes: impl AsRef<[u8]>, options: &ReadingOptions) -> Result<(Vec<Row>, Vec<Problem>), String> {
    let now = "2026-12-21T00:00:00Z".parse().unwrap();
    let mut roster = Roster::open(Cursor::new(bytes), options, Purpose::Import, 1 << 20, now)
        .map_err(|error| error.to_string())?;
    let mut rows = Vec::new();
    let keep = |row| {
        rows.push(row);
        ControlFlow::Continue(())
    };
    roster.rows(keep).map_err(|error| error.to_string())?;
    Ok((rows, roster.warnings().to_vec()))
}

fn rows(bytes: impl AsRef<[u8]>) -> Vec<Row> {
    read_with(bytes, &ReadingOptions::default()).unwrap().0
}

fn patients(rows: Vec<Row>) -> Vec<(String, Demographics)> {
    rows.into_iter().filter(Row::is_accepted).map(|row| (row.id, row.demographics)).collect()
}

fn problems(problems: &[Problem]) -> Vec<(u32, &str)> {
    problems.iter().map(|problem| (problem.row, problem.column.as_str())).collect()
}

fn with_dates(first: &str, second: &str) -> String {
    CLEAN.replace("1961-04-23", first).replace("2009-11-02", second)
}

fn with_header(header: &str) -> String {
    format!("{header}\n{}", CLEAN.split_once('\n').unwrap().1)
}

#[test]
fn the_clean_file_reads_as_written_with_nothing_to_report() {
    let (rows, warnings) = read_with(CLEAN, &ReadingOptions::default()).unwrap();
    assert!(warnings.is_empty() && rows.iter().all(|row| row.warnings.is_empty()));
    let first = &rows[0].demographics;
    assert_eq!(
        [&rows[0].id, &first.given_name, &first.postal_code, &first.ssn],
        ["m-1", "José", "01970", "012416630"]
    );
    assert_eq!((rows[1].number, rows[1].demographics.date_of_birth.to_string()), (3, "2009-11-02".into()));
}

#[test]
fn every_ordinary_way_to_save_it_gives_the_same_patients() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let quoted =
        CLEAN.lines().map(|line| format!("\"{}\"\r\n", line.replace(',', "\",\""))).collect::<String>();
    let texts = [
        format!("\u{FEFF}{}\u{1A}", CLEAN.replace('\n', "\r\n")),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().into(),
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', " ,\u{A0}"),
        CLEAN.replace('\n', ",,\n\n"),
        CLEAN.replace("0\n", "0,\n"),
        quoted,
        format!(
            "Attribution list, December\nPlan:,Gold\n,,,\n{CLEAN},,,,\nTotal,2\nPrinted on 21 December\n"
        ),
        CLEAN.replace("m-2", &format!("{}\nm-2", CLEAN.lines().next().unwrap())),
        with_header("Member ID,First Name,Last Name,DOB,Sex,Address 1,City,State,Zip,Phone #,SSN"),
        with_header(
            "MBR_ID,MBR_FIRST_NM,MBR_LAST_NM,Birth Date (YYYY-MM-DD),GENDER,Street,City,ST,ZIP Code,Home Phone,Social Security #",
        ),
        CLEAN
            .replace("given_name,family_name", "Member Name")
            .replace("José,Núñez", "\"Núñez, José\"")
            .replace("Zoë,O'Hara", "Zoë O'Hara"),
        CLEAN.replace("given_name,family_name", "Name,Surname"),
        CLEAN.replace("patient_id,given_name,family_name", "Medicaid #,Name (First),Name (Last)"),
        with_dates("4/23/1961", "11/2/2009").replace("date_of_birth", "DOB (DD/MM/YYYY)"),
        CLEAN.replace("01970", "1970").replace("012416630", "12416630"),
        CLEAN.replace("01970", "1970.0").replace("9785550117", "\"9,785,550,117\""),
        CLEAN
            .replace("01970", "\"=\"\"01970\"\"\"")
            .replace("012416630", "'012416630")
            .replace(",,", ",NULL,"),
        CLEAN.replace("FEMALE", "f").replace("MALE", "M.").replace(",MA,", ",Massachusetts,"),
        CLEAN.replace('é', "e\u{301}").replace("Zoë", "ZoÃ«"),
        with_dates("4/23/1961", "11/2/2009"),
        with_dates("04-23-61", "11-02-09"),
        with_dates("23.04.1961", "02.11.2009"),
        with_dates("19610423", "2009/11/02"),
        with_dates("4231961", "11022009"),
        with_dates("23-Apr-61", "\"Monday, November 2nd, 2009\""),
        with_dates("4/23/1961 12:00:00 AM", "2009-11-02T23:00:00-05:00"),
        with_dates("22394", "40119"),
    ];
    let encoded = [
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(),
        encoding_rs::MACINTOSH.encode(CLEAN).0.into_owned(),
        utf16(&format!("\u{FEFF}{}", CLEAN.replace(',', "\t")), u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
    ];
    for bytes in texts.into_iter().map(String::into_bytes).chain(encoded) {
        let (read, text) = (rows(&bytes), String::from_utf8_lossy(&bytes));
        assert!(read.iter().all(|row| row.errors.is_empty()), "{text}\n{read:#?}");
        assert_eq!(patients(read), patients(rows(CLEAN)), "{text}");
    }
}

#[test]
fn what_cannot_be_trusted_is_refused_with_its_cause() {
    for (text, cause) in [
        (String::new(), "empty"),
        (CLEAN.split_once('\n').unwrap().1.into(), "no header"),
        (CLEAN.replace("date_of_birth", "enrolled"), "row 1, date_of_birth: the header has no such column"),
        (CLEAN.replace("gender", "family_name"), "row 1, family_name: the header has it twice"),
        (CLEAN.replace("48 Larch", "\"48 Larch"), "row 2: a quotation mark is not closed"),
        (with_dates("04.05.1961", "02.11.2009"), "date_order"),
        ("PK\u{3}\u{4} and then nothing of the kind".into(), "not a whole .xlsx"),
    ] {
        let refusal = read_with(&text, &ReadingOptions::default()).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn a_bad_row_is_reported_by_its_number_and_stops_no_other() {
    for (from, to, column) in [
        ("m-1", "", "patient_id"),
        ("m-1", "1.23457E+11", "patient_id"),
        ("Núñez", "", "family_name"),
        ("Núñez", "N\u{FFFD}ez", "family_name"),
        ("1961-04-23", "1961-02-30", "date_of_birth"),
        ("1961-04-23", "2061-04-23", "date_of_birth"),
        ("1961-04-23", "4/23/25", "date_of_birth"),
        ("48 Larch St", "48 Larch St, Apt 2", ""),
    ] {
        let read = rows(format!("A title\r\n\r\n{}", CLEAN.replace(from, to).replace('\n', "\r\n")));
        assert_eq!(problems(&read[0].errors), [(4, column)], "{to}");
        assert_eq!(patients(read), patients(rows(CLEAN))[1..]);
    }
}

#[test]
fn a_bad_optional_value_is_a_warning_that_does_not_repeat_it() {
    let read = rows(
        CLEAN
            .replace("MALE,48", "yes,48")
            .replace("01970", "none of them")
            .replace("9785550117", "9.78555E+09")
            .replace("012416630", "6630"),
    );
    assert_eq!(
        problems(&read[0].warnings),
        ["gender", "postal_code", "telephone", "ssn"].map(|column| (2, column))
    );
    assert!(
        read[0].is_accepted()
            && read[0].demographics.ssn.is_empty()
            && !format!("{:?}", read[0].warnings).contains("6630")
    );
}

#[test]
fn day_and_month_are_never_guessed_silently() {
    let born =
        |rows: &[Row]| rows.iter().map(|row| row.demographics.date_of_birth.to_string()).collect::<Vec<_>>();
    let either_way = with_dates("04/05/1961", "11/02/2009");
    let (read, warnings) = read_with(&either_way, &ReadingOptions::default()).unwrap();
    assert_eq!(
        (born(&read), problems(&warnings)),
        (vec!["1961-04-05".into(), "2009-11-02".into()], vec![(2, "date_of_birth")])
    );
    let day_first = ReadingOptions { date_order: Some(DateOrder::DayFirst), ..ReadingOptions::default() };
    assert_eq!(born(&read_with(&either_way, &day_first).unwrap().0), ["1961-05-04", "2009-02-11"]);

    let mixed = rows(with_dates("04/23/1961", "11/02/2009") + "m-3,Odile,Quill,30/06/1950\n");
    assert_eq!(mixed.iter().map(Row::is_accepted).collect::<Vec<_>>(), [true, false, true]);
}

#[test]
fn an_encoding_that_cannot_be_told_is_asked_for() {
    let polish = encoding_rs::WINDOWS_1250.encode(&CLEAN.replace("Núñez", "Wałęsa")).0.into_owned();
    assert!(rows(&polish)[0].errors.iter().any(|error| error.cause.contains("charset")));
    let named = ReadingOptions { charset: Some("windows-1250".into()), ..ReadingOptions::default() };
    assert_eq!(read_with(&polish, &named).unwrap().0[0].demographics.family_name, "Wałęsa");
}

#[test]
fn a_repeated_row_is_skipped_and_a_repeated_id_is_an_error() {
    let again = CLEAN.lines().nth(1).unwrap();
    let read = rows(format!("{CLEAN}{again}\n{}\n", again.replace("José", "Ana")));
    assert_eq!(
        (problems(&read[2].warnings), problems(&read[3].errors)),
        (vec![(4, "patient_id")], vec![(5, "patient_id")])
    );
    assert_eq!(patients(read).len(), 2);
}

#[test]
fn a_whole_name_is_parted_where_it_was_meant() {
    for (heading, name, expected) in [
        ("Name", "\"Anselm Quill, Jr.\"", ["Anselm", "Quill Jr."]),
        ("Name", "Anselm Quill Jr", ["Anselm", "Quill Jr"]),
        ("Name (Last First)", "Quill Anselm", ["Anselm", "Quill"]),
    ] {
        let read = rows(format!("ID,{heading},DOB\n1,{name},1961-04-23\n")).remove(0).demographics;
        assert_eq!([read.given_name, read.family_name], expected);
    }
}

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_damage_causes_a_panic(edits in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![any::<u8>(), prop::sample::select(b"\",\n\r/.-:09E+".to_vec())]), 0..12)) {
        let mut bytes = CLEAN.as_bytes().to_vec();
        edits.into_iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = byte);
        if let Ok((rows, _)) = read_with(&bytes, &ReadingOptions::default()) {
            prop_assert!(rows.iter().all(|row| !row.is_accepted() || !(row.id.is_empty() || row.demographics.family_name.is_empty())));
        }
    }
}
