//! What a hospital's security review asks about.

mod audit_log;
mod erasure;
mod logs;
mod routes;
mod sealing;

use std::collections::HashMap;

use crate::harness::*;

/// Marisol's, as they stand in her record and her messages.
const DETAILS: [&str; 7] =
    ["tervane", "marisol", "larch", "0048213", "1961-04-23", "19610423", "member-marisol"];

#[track_caller]
fn assert_has_none_of(words: &[&str], text: &str, place: &str) {
    let text = text.to_lowercase();
    for word in words {
        let found = text.lines().find(|line| line.contains(&word.to_lowercase()));
        assert!(found.is_none(), "{place} has {word}: {found:?}");
    }
}

/// Gives the first organization one of everything, about Marisol. Returns the id of each, by the word before it in a path.
async fn furnish(app: &App) -> HashMap<&'static str, String> {
    let (admin, facility) = (&app.customer, "/api/v1/facilities/ALDER");
    let first = async |path: &str| text(&admin.items(path).await[0]["id"]);
    let made = async |path: &str, body: Value| {
        serde_json::from_str::<Value>(&admin.post(path, body).await.text).unwrap()
    };
    admin.put(facility, json!({"name": "Alder Creek"})).await.ok();
    admin.put(&format!("{facility}/rooms/412"), json!({})).await.ok();
    let patient = text(&admin.follow(json!({"patient_id": "member-marisol"})).await["particle_patient_id"]);
    let (callback, source) =
        (admin.callback(json!({})).await, app.source(admin, json!({"room_roster": true})).await);
    for (visit, trigger) in [("V1", "A01"), ("V1", "A03"), ("V2", "A04"), ("V2", "A06"), ("V2", "A31")] {
        let time = chrono::Utc::now()
            + chrono::TimeDelta::seconds(admin.messages("").await["total"].as_i64().unwrap() - 60);
        source
            .report(
                &Adt::of(visit, "I", trigger, &time.format("%Y%m%d%H%M%S+0000").to_string())
                    .with("PV1-3", "4W^412^A^ALDER"),
                admin,
            )
            .await;
    }
    let message = first("/api/v1/messages?trigger=A03").await;
    let doubtful =
        Adt::new("A02").with("PID-3", "55^^^ALDER^MR").with("PID-7", "19650101").with("PV1-19", "V3");
    source.report(&doubtful, admin).await;
    let delivery = admin.delivery_after(1, &callback).await;
    let roster = admin
        .post_bytes("/api/v1/rosters", "id,first name,last name,dob,city,state\n9,Ada,,1950-01-01,Akron,OH\n")
        .await
        .with_status(202);
    let report = "mrn,unit,room,bed\n0048213,ICU,1,A\n";
    let reconciliation = admin.post_bytes(&format!("{facility}/reconciliations"), report).await.ok();
    let other = app.organization(json!({})).await.organization_id();
    let consent = made(
        "/api/v1/consents",
        json!({"subscriber_id": other, "mrn": "77", "expires_at": chrono::Utc::now() + chrono::TimeDelta::days(1)}),
    )
    .await;
    made("/census/config", json!({"facilityId": "ALDER", "scheduledTrigger": "0 0 6 1 1 ?"})).await;
    admin.put(&format!("{facility}/census-source"), json!({"method": "kafka"})).await.ok();
    let run =
        made(&format!("{facility}/census-runs"), json!([{"listType": "Admit", "patientIds": []}])).await;
    let export =
        Reply::to(admin.request(reqwest::Method::GET, "/fhir/$export").header("prefer", "respond-async"))
            .await;
    let event = admin.get("/api/census/patient-events?facilityId=ALDER").await.ok()["records"][0].take();
    let last_part = |text: &str| text.rsplit('/').next().unwrap().to_owned();
    let key =
        admin.get(&format!("{}/signaturekeys", callback.path)).await.ok()["signature_keys"][0]["name"].take();
    HashMap::from([
        ("patients adt patient", patient.clone()),
        ("hl7v2 message messages", message),
        ("links", first(&format!("/api/v1/patients/{patient}/links")).await),
        ("notifications destinations", last_part(&callback.path)),
        ("signaturekeys", last_part(&text(&key))),
        ("deliveries", text(&delivery["event_id"])),
        ("alerts", admin.items("/api/v1/alerts").await[0]["id"].to_string().replace('"', "")),
        ("tasks", first("/api/v1/tasks?status=closed").await),
        ("consents", text(&consent["id"])),
        ("facilities config census", "ALDER".into()),
        ("units", "4W".into()),
        ("rooms", "412".into()),
        ("visits visit Encounter", text(&event["correlationId"])),
        ("patient-events", text(&event["id"])),
        ("reconciliations", text(&reconciliation["id"])),
        ("differences", "0".into()),
        ("room-roster", "0048213".into()),
        ("fhir", "Encounter".into()),
        ("exports", last_part(export.header("content-location"))),
        ("census-runs", text(&run["id"])),
        ("rosters", text(&roster["id"])),
        ("reviews", first("/api/v1/reviews").await),
        ("users", text(&app.user("care_manager").await.user["id"])),
    ])
    .into_iter()
    .flat_map(|(words, id)| words.split(' ').map(move |word| (word, id.clone())))
    .collect()
}
