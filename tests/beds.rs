//! The cleaning cycle, sensors, nurse calls and the forecast.

use chrono::{TimeDelta, Utc};

use crate::harness::*;

const ALDER: &str = "/api/v1/facilities/ALDER";

fn in_minutes(minutes: i64) -> String {
    (Utc::now() + TimeDelta::minutes(minutes)).format("%Y%m%d%H%M00").to_string()
}

fn adt(trigger: &str, visit: &str, place: &str, minutes: i64) -> Adt {
    Adt::new(trigger)
        .with("PID-3", visit)
        .with("PV1-19", visit)
        .with("PV1-3", place)
        .with("EVN-2", &in_minutes(minutes))
}

fn a20(place: &str, status: &str, minutes: i64) -> Adt {
    Adt::new("A20")
        .without("PID")
        .without("PV1")
        .with("EVN-2", &in_minutes(minutes))
        .and(&format!("NPU|{place}|{status}"))
}

fn bed(room: &str, more: Value) -> Value {
    merged(json!({"unit": "4W", "room": room, "bed": "A"}), more)
}

async fn board(app: &App, field: &str) -> Value {
    column(&app.customer.get(&format!("{ALDER}/bed-board")).await.ok()["items"], field)
}

#[tokio::test]
async fn a_bed_goes_round_the_cycle_and_each_step_is_timed_in_any_order_of_arrival() {
    let app = App::start().await;
    app.report_all(&[
        a20("4W^1^A", "clean", -60),
        a20("4W^1^A", "H", -90),
        adt("A03", "1", "", -100),
        adt("A01", "1", "4W^1^A", -900),
    ])
    .await;
    let steps = &board(&app, "steps").await[0];
    assert_eq!(column(steps, "status"), json!(["dirty", "cleaning", "clean"]));
    let is_about = |minutes: &Value, expected: f64| (minutes.as_f64().unwrap() - expected).abs() <= 1.0;
    assert!(is_about(&steps[0]["minutes"], 10.0) && is_about(&steps[1]["minutes"], 30.0), "{steps}");

    app.report_all(&[a20("4W^1^A", "U", -55), adt("A01", "2", "4W^1^A", -20)]).await;
    assert_eq!(board(&app, "status").await, json!(["occupied"]));
    let turnaround = &app.customer.get(&format!("{ALDER}/census")).await.ok()["turnaround"];
    for (step, minutes) in turnaround["steps"].as_array().unwrap().iter().zip([10.0, 30.0, 5.0, 35.0]) {
        assert!(is_about(&step["average_minutes"], minutes), "{turnaround}");
    }
}

#[tokio::test]
async fn a_discharge_or_a_move_dirties_a_bed_and_a_cancellation_does_not() {
    let app = App::start().await;
    let stays = [
        [adt("A01", "1", "4W^1^A", -90), adt("A02", "1", "4W^2^A", -60)],
        [adt("A01", "3", "4W^3^A", -90), adt("A11", "3", "", -60)],
        [adt("A03", "4", "4W^4^A", -60), a20("4W^5", "C", -60)],
        [adt("A03", "6", "4W^6^A", -60), adt("A13", "6", "4W^6^A", -50)],
    ];
    app.report_all(stays.as_flattened()).await;
    assert_eq!(
        board(&app, "status").await,
        json!(["dirty", "occupied", "available", "dirty", "blocked", "occupied"])
    );
    app.report(&a20("4W^1^A", "Z", 0)).await;
    assert!(text(&app.customer.newest_message().await["reason"]).starts_with("no bed status: NPU-2"));
}

#[tokio::test]
async fn housekeeping_reports_by_api_even_when_the_feeds_clock_is_ahead() {
    let app = App::start().await;
    app.report_all(&[
        adt("A01", "1", "4W^1^A", -90),
        adt("A01", "2", "4W^2^A", -90),
        adt("A03", "2", "", 120),
    ])
    .await;
    let housekeeper = app.client("bed_manager").await;
    let report = async |room, status| {
        housekeeper.post(&format!("{ALDER}/beds/status"), bed(room, json!({"status": status}))).await
    };
    for status in ["cleaning", "clean", "available"] {
        assert_eq!(report("2", status).await.ok()["status"], status);
    }
    report("1", "cleaning").await.with_status(409);
    report("9", "cleaning").await.with_status(404);
    assert_eq!(report("2", "occupied").await.faulty_fields(), json!(["status"]));
    assert_eq!(report("1", "blocked").await.ok()["status"], "occupied");
    app.report(&adt("A03", "1", "", 2)).await;
    assert_eq!(board(&app, "status").await, json!(["blocked", "available"]));
    let stranger = app.organization(json!({})).await;
    stranger
        .post(&format!("{ALDER}/beds/status"), bed("2", json!({"status": "dirty"})))
        .await
        .with_status(404);
}

#[tokio::test]
async fn a_sensor_that_keeps_disagreeing_is_a_discrepancy_and_many_calls_flag_a_bed() {
    let mut app = App::start().await;
    app.report_all(&[
        adt("A01", "1", "4W^1^A", -90),
        adt("A01", "2", "4W^2^A", -90),
        adt("A21", "2", "", -80),
        a20("4W^3^A", "U", -90),
    ])
    .await;
    let sense = async |app: &App, room, more| {
        app.customer.post(&format!("{ALDER}/beds/sensor"), bed(room, more)).await.ok()
    };
    let listed = async |app: &App| {
        column(&app.customer.get(&format!("{ALDER}/discrepancies")).await.ok()["items"], "kind")
    };
    for (room, occupied) in [("1", false), ("2", false), ("3", true)] {
        sense(&app, room, json!({"occupied": occupied})).await;
    }
    for _ in 0..5 {
        app.customer.post(&format!("{ALDER}/beds/nurse-calls"), bed("1", json!({}))).await.ok();
    }
    assert_eq!(board(&app, "nurse_calls_unusual").await, json!([true, false, false]));
    app.pass_seconds(29 * 60).await;
    sense(&app, "1", json!({"occupied": false})).await;
    assert_eq!(listed(&app).await, json!([]));
    app.pass_seconds(32 * 60).await;
    sense(&app, "1", json!({"occupied": true, "at": Utc::now()})).await;
    assert_eq!(
        listed(&app).await,
        json!(["bed_seems_empty", "bed_seems_occupied"]),
        "a late reading changes nothing"
    );
    sense(&app, "1", json!({"occupied": true})).await;
    assert_eq!(listed(&app).await, json!(["bed_seems_occupied"]));
    assert_eq!(board(&app, "nurse_calls").await, json!([0, 0, 0]));
}

#[tokio::test]
async fn the_forecast_counts_each_expected_patient_once() {
    let app = App::start().await;
    let hours = |count: i64| in_minutes(count * 60);
    let siu = |trigger: &str, id: &str, start: Option<i64>, sent: i64| {
        let booked = adt("A01", id, "4W", 0)
            .without("EVN")
            .with("MSH-9", &format!("SIU^{trigger}"))
            .with("MSH-7", &in_minutes(sent));
        booked.and(&format!("SCH|{id}||||||||||^^^{}", start.map(hours).unwrap_or_default()))
    };
    let messages = [
        adt("A01", "here", "4W^1^A", -900),
        adt("A01", "leaving", "4W^2^A", -900),
        adt("A16", "leaving", "", -5).with("EVN-3", &hours(30)),
        adt("A05", "planned", "4W", -60).and(&format!("PV2||||||||{}", hours(50))),
        adt("A05", "undated", "", -60),
        adt("A05", "next-week", "4W", -60).with("EVN-3", &hours(170)),
        adt("A05", "never-came", "4W", -9000).with("EVN-3", &hours(-48)),
        adt("A05", "cancelled", "4W", -60),
        adt("A38", "cancelled", "", -30),
        siu("S12", "planned", Some(52), -9),
        siu("S12", "here", Some(5), -9),
        siu("S12", "day-case", Some(5), -9).with("PV1-2", "O"),
        siu("S13", "moved", Some(10), -3),
        siu("S12", "moved", Some(100), -9),
        siu("S14", "moved", None, -1),
        siu("S15", "off", None, -3),
        siu("S12", "off", Some(5), -9),
        siu("S12", "no-show", Some(1), -9),
        siu("S26", "no-show", None, -3),
    ];
    app.report_all(&messages).await;
    assert_eq!(app.customer.messages("status=rejected").await["total"], 0);
    let forecast = &app.customer.get(&format!("{ALDER}/census")).await.ok()["forecast"];
    assert_eq!(column(forecast, "unit"), json!([null, "4W"]));
    assert_eq!(column(&forecast[0]["horizons"], "pre_admits"), json!([1, 1, 1]));
    let each = ["pre_admits", "surgeries", "discharges", "census"]
        .map(|field| column(&forecast[1]["horizons"], field));
    assert_eq!(json!(each), json!([[0, 0, 1], [1, 1, 1], [0, 1, 1], [3, 2, 3]]));
}

#[tokio::test]
async fn a_place_appears_whether_or_not_its_event_moves_anybody() {
    let app = App::start().await;
    app.report(&Adt::of("V1", "I", "A01", "202603020100").with("PV1-3", "4W^1^A^ALDER")).await;
    app.report(&Adt::of("V1", "I", "A03", "202603020200").with("PV1-3", "4W^1^A^ALDER")).await;
    app.report(&Adt::of("V1", "I", "A08", "202603020300").with("PV1-3", "LOUNGE^9^Z^ALDER")).await;
    let census = app.customer.get("/api/v1/facilities/ALDER/census").await.ok();
    assert_eq!(column(&census["units"], "code"), json!(["4W", "LOUNGE"]));
}
