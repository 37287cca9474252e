//! Transition alerts, and the rows that they point to.

use crate::harness::*;

const FLAT: &str = "/api/v2/patients/m-1/flat?TRANSITIONS";

#[tokio::test]
async fn a_stay_gives_numbered_alerts_that_each_point_to_a_row() {
    let app = App::start().await;
    let patient = app.customer.follow(json!({})).await;
    let callback = app.customer.callback(json!({"notification_type": "transitionalerts"})).await;
    app.customer.get(FLAT).await.with_status(404);
    let arrival = Adt::new("A04")
        .with("PV1-2", "E")
        .with("PV1-44", "20260220083000-0500")
        .with("PV1-7", "1999999992^SAMPLE^AVERY");
    app.report(&arrival.and("DG1|1||I50.9^Heart failure^I10|||A").and("DG1|2||J18.9^Pneumonia^I10|||A"))
        .await;
    app.report(&Adt::new("A06")).await;
    app.report(&Adt::new("A03").with("PV1-36", "20").with("PV1-45", "20260401090000")).await;

    let rows = app.customer.get(FLAT).await.ok()["transitions"].clone();
    assert_eq!(column(&rows, "status"), json!(["Admission", "Transfer", "Death"]));
    assert_eq!(column(&rows, "setting"), json!(["ED", "IP", "IP"]));
    for (position, (kind, is_final)) in
        [("admission", "No"), ("transfer", "No"), ("death", "Yes")].into_iter().enumerate()
    {
        let id = text(&rows[position]["transition_id"]);
        let expected = json!({
            "network_organization": {"name": "ALDER", "oid": "", "facilities": null},
            "particle_patient_id": patient["particle_patient_id"], "external_patient_id": "m-1", "event_type": kind,
            "event_sequence": position + 1, "is_final_event": is_final,
            "resources": [{"file_id": "", "resource_ids": [format!("transitions/{id}")]}],
        });
        assert_eq!(callback.request(position + 1).await.json()["data"], expected);
        let one = app
            .customer
            .get(&format!("/api/v2/patients/m-1/flat?resource_type=TRANSITIONS&resource_id={id}"))
            .await;
        assert_eq!(one.ok()["transitions"], json!([rows[position]]));
    }
    let facts = json!({
        "status_date_time": "2026-02-20T13:30:00.000000+00:00", "dob": "1961-04-23 00:00:00.000000+00:00",
        "visit_start_date_time": "2026-02-20 13:30:00.000000+00:00", "visit_end_date_time": "2026-04-01 09:00:00.000000+00:00",
        "gender": "F", "attending_physician_npi": "1999999992", "admitting_diagnosis_code": "I50.9,J18.9", "discharge_summary": "",
    });
    assert_eq!(merged(rows[0].clone(), facts), rows[0]);
    assert!(rows[0].as_object().unwrap().values().all(Value::is_string));
}

#[tokio::test]
async fn a_cancellation_corrects_the_rows_and_gives_no_transition_alert() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    let callback = app.customer.callback(json!({"notification_type": "patient"})).await;
    for trigger in ["A01", "A02", "A12", "A03", "A13"] {
        app.report(&Adt::new(trigger)).await;
    }
    let rows = &app.customer.get(FLAT).await.ok()["transitions"];
    assert_eq!(
        [column(rows, "status"), column(rows, "visit_end_date_time")],
        [json!(["Admission"]), json!([""])]
    );
    assert_eq!(app.customer.deliveries(&callback).await.len(), 3);
}
