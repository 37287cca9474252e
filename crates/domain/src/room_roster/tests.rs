//! One test for each row of the rules.

use serde_json::{Value, json};

use super::Rejection::*;
use super::*;
use crate::event::json_adt::JsonAdt;
use crate::test_stories::hour;

/// Patient 1 is in room 101 of NORTH, and so is patient 2, who is monitored.
fn roster() -> RoomRoster {
    let rooms = |rooms: &[&str]| rooms.iter().map(ToString::to_string).collect();
    let registered = [("NORTH".into(), rooms(&["101", "102"])), ("SOUTH".into(), rooms(&["201"]))].into();
    let mut roster = RoomRoster { registered, ..RoomRoster::default() };
    ["1", "2"].into_iter().try_for_each(|mrn| send(&mut roster, "A01", json!({"mrn": mrn}))).unwrap();
    roster.records.get_mut("2").unwrap().monitored = true;
    roster
}

fn send(roster: &mut RoomRoster, trigger: &str, changes: Value) -> Result<(), Rejection> {
    let mut body = json!({
        "event": trigger, "mrn": "1", "family_name": "Tervane", "given_name": "Marisol", "dob": "19610423", "sex": "F",
        "language": "es", "facility": "NORTH", "room": "101",
    });
    body.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    roster.apply(&JsonAdt::parse(body.to_string().as_bytes()).unwrap().event(hour(0)).unwrap().unwrap())
}

#[track_caller]
fn rejection(trigger: &str, changes: Value) -> Rejection {
    let mut after = roster();
    let rejection = send(&mut after, trigger, changes).unwrap_err();
    assert_eq!(after.records, roster().records);
    rejection
}

#[track_caller]
fn record(trigger: &str, changes: Value) -> Record {
    let (mut roster, mrn) = (roster(), changes["mrn"].as_str().unwrap_or("1").to_owned());
    send(&mut roster, trigger, changes).unwrap();
    roster.records[&mrn].clone()
}

fn whereabouts(record: Record) -> String {
    format!(
        "{} {} {}",
        if record.active { "active" } else { "inactive" },
        record.facility.unwrap(),
        record.room.unwrap_or("-".into())
    )
}

#[test]
fn a01_creates_or_updates() {
    assert_eq!(rejection("A01", json!({"mrn": "2", "facility": "WEST", "given_name": ""})), NoFacility);
    assert_eq!(rejection("A01", json!({"mrn": "2", "given_name": ""})), NoName);
    assert_eq!(rejection("A01", json!({"mrn": "2"})), Monitored);
    assert_eq!(rejection("A01", json!({"mrn": ""})), NoMrn);
    assert_eq!(
        whereabouts(record("A01", json!({"mrn": "9", "facility": "SOUTH", "room": 201}))),
        "active SOUTH 201"
    );
    assert_eq!(whereabouts(record("A01", json!({"room": "201"}))), "active NORTH -");
}

#[test]
fn a02_moves_a_patient_monitored_or_not_and_admits_an_unknown_one() {
    assert_eq!(rejection("A02", json!({"mrn": "9", "facility": "WEST"})), NoFacility);
    assert_eq!(rejection("A02", json!({"mrn": "9", "family_name": null})), NoName);
    assert_eq!(whereabouts(record("A02", json!({"mrn": "9"}))), "active NORTH 101");
    assert_eq!(
        whereabouts(record("A02", json!({"mrn": "2", "facility": "SOUTH", "room": "201", "given_name": ""}))),
        "active SOUTH 201"
    );
    assert_eq!(whereabouts(record("A02", json!({"facility": "WEST"}))), "inactive NORTH 101");
}

#[test]
fn a03_and_a11_deactivate() {
    for trigger in ["A03", "A11"] {
        assert_eq!(
            [rejection(trigger, json!({"mrn": "9"})), rejection(trigger, json!({"mrn": "2"}))],
            [NoPatient, Monitored]
        );
        assert_eq!(
            whereabouts(record(trigger, json!({"facility": "", "given_name": ""}))),
            "inactive NORTH 101"
        );
    }
}

#[test]
fn a08_updates_demographics_alone() {
    assert_eq!(
        [rejection("A08", json!({"mrn": "9", "given_name": ""})), rejection("A08", json!({"mrn": "9"}))],
        [NoName, NoPatient]
    );
    let updated = record(
        "A08",
        json!({"mrn": "2", "family_name": "Quill", "sex": "X", "dob": "19611341", "room": "102"}),
    );
    assert_eq!((updated.family_name.as_str(), updated.sex, updated.birth_date), ("Quill", None, None));
    assert_eq!(whereabouts(updated), "active NORTH 101");
    let languages = ["es", "GER", "deu", "zh-TW", "klingon", "UNK"]
        .map(|code| record("A08", json!({"language": code})).language.unwrap_or_default());
    assert_eq!(languages, ["spa", "deu", "deu", "zho", "", ""]);
}

#[test]
fn a12_moves_back() {
    assert_eq!(
        [rejection("A12", json!({"mrn": "9"})), rejection("A12", json!({"mrn": "2"}))],
        [NoPatient, Monitored]
    );
    assert_eq!(whereabouts(record("A12", json!({"room": "102"}))), "active NORTH 102");
    assert_eq!(whereabouts(record("A12", json!({"facility": "WEST"}))), "inactive NORTH 101");
}

#[test]
fn a13_reactivates() {
    assert_eq!(
        [rejection("A13", json!({"mrn": "9"})), rejection("A13", json!({"mrn": "2"}))],
        [NoPatient, Monitored]
    );
    let mut after = roster();
    ["A03", "A13"]
        .into_iter()
        .try_for_each(|trigger| send(&mut after, trigger, json!({"facility": "WEST"})))
        .unwrap();
    assert_eq!(after.records, roster().records);
}

#[test]
fn a18_and_its_kin_rename_or_link() {
    for trigger in ["A18", "A45", "A34", "A40", "A47"] {
        let rejections = ["", "1", "9"].map(|prior| rejection(trigger, json!({"prior_mrn": prior})));
        assert_eq!(rejections, [NoPriorMrn, SameMrn, NoPriorPatient]);
        let mut after = roster();
        send(&mut after, trigger, json!({"mrn": "9", "prior_mrn": "2"})).unwrap();
        assert_eq!((after.records.get("2"), &after.records["9"]), (None, &roster().records["2"]));
        let merge = json!({"mrn": "9", "prior_mrn": "1"});
        send(&mut after, trigger, merge.clone()).unwrap();
        assert_eq!(
            (after.records["1"].active, after.records["1"].merged_into.as_deref()),
            (false, Some("9"))
        );
        assert_eq!(send(&mut after, trigger, merge), Err(AlreadyMerged));
    }
}

#[test]
fn other_triggers_leave_it_alone() {
    let mut after = roster();
    ["A04", "A06", "A17", "A31"]
        .into_iter()
        .try_for_each(|trigger| send(&mut after, trigger, json!({"mrn": "", "room": "102"})))
        .unwrap();
    assert_eq!(after.records, roster().records);
}
