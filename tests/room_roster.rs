//! JSON ADT, and the room roster. The rules' own tests stand beside them.

use reqwest::Method;

use crate::harness::*;

const RECORD: &str = "/api/v1/room-roster/0048213";

fn adt(event: &str, changes: Value) -> Value {
    let body = json!({
        "event": event, "mrn": "0048213", "family_name": "Tervane", "given_name": "Marisol", "dob": "19610423", "sex": "F",
        "language": "es", "facility": "ALDER", "room": "412", "hl7": "",
    });
    merged(body, changes)
}

async fn hospital(app: &App) -> Caller {
    app.customer.put("/api/v1/facilities/ALDER", json!({"name": "Alder Creek"})).await.ok();
    app.customer.put("/api/v1/facilities/ALDER/rooms/412", json!({"name": "West 412"})).await.ok();
    app.source(&app.customer, json!({"room_roster": true})).await
}

/// Returns the message once it has been processed.
async fn post(app: &App, hospital: &Caller, body: Value) -> Value {
    let id = text(&hospital.post("/api/v1/messages", body).await.with_status(202)["id"]);
    app.customer.wait_until_processed().await;
    app.customer.get(&format!("/api/v1/messages/{id}")).await.ok()
}

async fn total(app: &App) -> Value {
    app.customer.get("/api/v1/census").await.ok()["total"].clone()
}

#[tokio::test]
async fn a_rejection_withholds_no_alert_or_census_change_and_a_replay_repeats_neither() {
    let app = App::start().await;
    let (hospital, callback, nurse) =
        (hospital(&app).await, app.customer.follow_marisol().await, app.client("bed_manager").await);
    assert_eq!(post(&app, &hospital, adt("A01", json!({}))).await["status"], "processed");
    let expected = json!({
        "mrn": "0048213", "status": "active", "facility": "ALDER", "room": "412", "merged_into": null, "monitored": true,
        "family_name": "Tervane", "given_name": "Marisol", "dob": "1961-04-23", "sex": "F", "language": "spa",
    });
    assert_eq!(
        (nurse.put(&format!("{RECORD}/monitor"), json!({})).await.ok(), total(&app).await),
        (expected.clone(), json!(1))
    );
    assert!(
        app.customer
            .hl7(&callback.request(1).await.json()["data"]["message_id"])
            .await
            .contains("Tervane^Marisol")
    );

    let discharge = post(&app, &hospital, adt("A03", json!({"facility": null, "room": null}))).await;
    assert_eq!(
        [&discharge["status"], &discharge["reason"]],
        ["rejected", "room roster: the patient has an active monitor"]
    );
    assert_eq!(
        (nurse.get("/api/v1/room-roster").await.ok()["items"].clone(), total(&app).await),
        (json!([expected]), json!(0))
    );
    nurse.delete(&format!("{RECORD}/monitor")).await.ok();
    app.customer.post_bytes(&format!("/api/v1/messages/{}/replay", text(&discharge["id"])), "").await.ok();
    app.customer.wait_until_processed().await;
    assert_eq!(nurse.get(RECORD).await.ok()["status"], "inactive");
    assert_eq!(
        (
            app.customer.alerts_of("m-1").await,
            app.customer.messages("status=rejected").await["total"].clone()
        ),
        (json!(["A03", "A01"]), json!(0))
    );
    assert_eq!(app.customer.get("/api/v1/audit").await.ok()["items"][1]["mrn"], "0048213");
    app.organization(json!({})).await.get(RECORD).await.with_status(404);
}

#[tokio::test]
async fn a_discharge_with_no_facility_follows_a_merge_and_stays_put_on_a_replay() {
    let app = App::start().await;
    let hospital = app.source(&app.customer, json!({})).await;
    post(&app, &hospital, adt("A01", json!({}))).await;
    post(&app, &hospital, adt("A18", json!({"mrn": "2", "prior_mrn": "0048213", "facility": null}))).await;
    let discharge = post(&app, &hospital, adt("A03", json!({"facility": null}))).await;
    assert_eq!(total(&app).await, 0);
    post(&app, &hospital, adt("A01", json!({"mrn": "2", "facility": "BIRCH"}))).await;
    app.customer.post_bytes(&format!("/api/v1/messages/{}/replay", text(&discharge["id"])), "").await.ok();
    app.customer.wait_until_processed().await;
    for (facility, expected) in [("ALDER", 0), ("BIRCH", 1)] {
        let census = app.customer.get(&format!("/api/v1/facilities/{facility}/census")).await.ok();
        assert_eq!(census["total"], expected, "{facility}");
    }
}

#[tokio::test]
async fn from_hl7_the_facility_is_the_visits_and_must_be_registered() {
    let app = App::start().await;
    let hospital = hospital(&app).await;
    for place in ["4W^412^A", "4W^412^A^ELM", "4W^412^A^ELM"] {
        hospital.report(&Adt::new("A01").with("PV1-3", place), &app.customer).await;
        assert_eq!(app.customer.newest_message().await["reason"], "room roster: facility not found");
    }
    for room in ["412", "999", "999"] {
        hospital.report(&Adt::new("A02").with("PV1-3", &format!("4W^{room}^A^ALDER")), &app.customer).await;
    }
    assert_eq!(
        app.customer.get(RECORD).await.ok()["room"],
        Value::Null,
        "a room that only messages have named is not found"
    );
    hospital.report(&Adt::new("A40").with("PID-3", "77").and("MRG|0048213"), &app.customer).await;
    assert_eq!(column(&app.customer.get("/api/v1/room-roster").await.ok()["items"], "mrn"), json!(["77"]));
}

#[tokio::test]
async fn any_object_is_stored_and_only_a_key_makes_two_bodies_one() {
    let app = App::start().await;
    let hospital = hospital(&app).await;
    assert_eq!(post(&app, &hospital, json!({"mrn": ["?"]})).await["reason"], "event missing");
    assert_eq!(
        post(&app, &hospital, adt("A01", json!({"mrn": ""}))).await["reason"],
        "room roster: MRN missing"
    );
    assert_eq!(post(&app, &hospital, adt("Z99", json!({}))).await["status"], "processed");
    hospital.post("/api/v1/messages", json!([1])).await.with_status(422);

    let send = async |key: &str| {
        let request = hospital
            .request(Method::POST, "/api/v1/messages")
            .header("idempotency-key", key)
            .json(&adt("A08", json!({})));
        Reply::to(request).await.with_status(202)["id"].clone()
    };
    assert_eq!(send("one").await, send("one").await);
    assert_ne!(send("").await, send("").await);
    assert_eq!(app.customer.messages("trigger=A08&mrn=0048213").await["total"], 3);
}
