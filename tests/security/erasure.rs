//! Erasing a person, and deleting what is past its time.

use super::{DETAILS, assert_has_none_of, furnish};
use crate::harness::*;

const ERASURES: &str = "/api/v1/erasures";

#[tokio::test]
async fn an_erased_patient_is_nowhere_but_in_the_audit_log_and_nobody_else_is_touched() {
    let app = App::start().await;
    let (admin, old_record) = (
        &app.customer,
        Adt::new("A01")
            .with("PID-3", "old-number^^^ALDER^MR")
            .with("PID-5", "MAIDEN^NAME")
            .with("PID-7", "")
            .with("PV1-19", "V0"),
    );
    furnish(&app).await;
    let admission = Adt::new("A01").about_a_stranger();
    app.report_all(&[
        old_record.with("PID-11", ""),
        Adt::new("A40").and("MRG|old-number^^^ALDER^MR"),
        admission,
    ])
    .await;

    let erased = admin.post(ERASURES, json!({"patient_id": "member-marisol"})).await.ok();
    assert_eq!(erased, json!({"patients": 1, "messages": 7, "events": 7, "visits": 3}));
    // The doubtful record is nobody's until a person says so.
    assert_eq!(admin.post(ERASURES, json!({"mrn": "55"})).await.ok()["events"], 1);
    let dump = app.database.as_ref().unwrap().as_text().await;
    let outside_the_log = Vec::from_iter(dump.lines().filter(|row| !row.starts_with("audit_log"))).join("\n");
    assert_has_none_of(&[&DETAILS[..], &["maiden", "old-number"]].concat(), &outside_the_log, "the database");
    assert_eq!(admin.get("/api/v1/facilities/ALDER/census").await.ok()["total"], 1);
    assert_eq!(admin.items("/api/v1/audit?action=patient.erase").await.as_array().unwrap().len(), 2);
    admin.post(ERASURES, json!({"patient_id": "member-marisol"})).await.with_status(404);
}

#[tokio::test]
async fn a_number_that_two_authorities_have_assigned_erases_only_the_one_that_is_named() {
    let app = App::start().await;
    app.report_all(&[
        Adt::new("A01"),
        Adt::new("A01").about_a_stranger().with("PID-3", "0048213^^^BIRCH^MR"),
    ])
    .await;
    assert_eq!(
        app.organization(json!({})).await.post(ERASURES, json!({"mrn": "0048213"})).await.ok()["events"],
        0
    );
    assert_eq!(app.customer.post(ERASURES, json!({})).await.faulty_fields(), json!(["patient_id"]));
    assert_eq!(
        app.customer.post(ERASURES, json!({"mrn": "0048213"})).await.faulty_fields(),
        json!(["authority"])
    );
    app.report(&Adt::new("A01").with("MSH-9", "ORU^R01")).await;
    app.customer.post(ERASURES, json!({"mrn": "0048213", "authority": "BIRCH"})).await.ok();
    assert!(app.customer.newest_message().await.to_string().contains("TERVANE"));
    assert_eq!(app.customer.messages("").await["total"], 2);
}

#[tokio::test]
async fn a_message_that_is_erased_while_it_waits_for_a_replay_leaves_no_backlog() {
    let mut app = App::start().await;
    app.report(&Adt::new("A01")).await;
    app.restart(&["--role", "api"]).await;
    app.customer
        .post_bytes(
            &format!("/api/v1/messages/{}/replay", text(&app.customer.newest_message().await["id"])),
            "",
        )
        .await
        .ok();
    assert_eq!(app.customer.post(ERASURES, json!({"mrn": "0048213"})).await.ok()["messages"], 1);
    assert!(app.customer.get("/metrics").await.text.contains("wardbell_backlog_messages 0"));
}

#[tokio::test]
async fn in_time_nothing_is_left_but_what_people_have_set_up() {
    const SET_UP: &str = "__diesel_schema_migrations audit_chains beds census_checks census_configs census_lists census_sources clients destinations \
        facilities installation mrn_links organizations patient_counts patients room_roster rooms sealing_keys signing_keys source_nets sources units users";
    let flags = ["--keep-events", "100d", "--keep-audit", "400d"];
    let mut app = App::start_with(&flags).await;
    furnish(&app).await;
    app.customer.delete("/census/config/ALDER").await.ok();
    let tables = async |app: &App| {
        let dump = app.database.as_ref().unwrap().as_text().await;
        let names = dump.lines().filter_map(|row| Some(row.split_once(' ')?.0.to_owned()));
        std::collections::BTreeSet::from_iter(
            names.filter(|name| !SET_UP.split_whitespace().any(|kept| kept == name) && name != "midnights"),
        )
    };
    app.pass_seconds(91 * 86_400).await;
    let left = eventually("the logs to go", async || {
        Some(tables(&app).await)
            .filter(|left| !left.contains("reconciliations") && !left.contains("messages"))
    })
    .await;
    assert!(
        ["events", "alerts", "tasks", "fingerprints", "audit_log"].iter().all(|table| left.contains(*table))
            && !left.contains("deliveries"),
        "{left:?}"
    );

    app.pass_seconds(10 * 86_400).await;
    eventually("the alerts to go", async || (!tables(&app).await.contains("fingerprints")).then_some(()))
        .await;
    assert_eq!(
        app.customer.get("/api/v1/facilities/ALDER/census").await.ok()["total"],
        2,
        "an open visit stays"
    );
    app.report_all(&["V2", "V3"].map(|visit| {
        Adt::of(visit, "I", "A03", &chrono::Utc::now().format("%Y%m%d%H%M%S+0000").to_string())
    }))
    .await;
    app.pass_seconds(401 * 86_400).await;
    eventually("the messages to go", async || (!tables(&app).await.contains("messages")).then_some(())).await;
    app.pass_seconds(2 * 86_400).await;
    eventually("all else to go", async || tables(&app).await.is_empty().then_some(())).await;
    app.customer.get("/api/v1/patients/member-marisol").await.ok();
    assert_eq!(printed(&app.run(&["audit", "verify"]).await), "The audit log is intact: 1 entries.\n");
}
