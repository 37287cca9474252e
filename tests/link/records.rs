//! Reading and correcting encounters and events.

use super::{at, snapshot};
use crate::harness::*;

const EVENTS: &str = "/api/census/patient-events";
const REBUILD: &str = "/api/census/patient-encounters/rebuild";

/// a from the 1st to the 5th of January, b from the 1st on, and c from the 5th to the 9th.
async fn listed() -> App {
    let app = App::start().await;
    for (day, patients) in [(1, ["a", "b"].as_slice()), (5, &["b", "c"]), (9, &["b"])] {
        app.customer.apply(at(&format!("2026-01-0{day}T12:00:00"), snapshot(patients, &[]))).await;
    }
    app
}

fn stay() -> [Adt; 3] {
    [("A01", "202601011200"), ("A02", "202601021200"), ("A03", "202601031200")]
        .map(|(trigger, time)| Adt::of("V1", "I", trigger, &format!("{time}+0000")))
}

fn references(list: &Value) -> Value {
    column(&column(&list["entry"], "item"), "reference")
}

#[tokio::test]
async fn the_admitted_list_names_each_stay_that_overlaps_the_range() {
    let app = listed().await;
    let ask =
        async |query: &str| app.customer.get(&format!("/api/census/ALDER/history/admitted?{query}")).await;
    let period = json!({"start": "2026-01-06T00:00:00Z", "end": "2026-01-31T23:59:59Z"});
    let url = "http://www.cdc.gov/nhsn/fhirportal/dqm/ig/StructureDefinition/link-patient-list-applicable-period-extension";
    assert_eq!(
        ask("startDate=2026-01-06&endDate=2026-01-31").await.ok(),
        json!({"resourceType": "List", "status": "current", "mode": "snapshot", "extension": [{"url": url, "valuePeriod": period}],
               "entry": [{"item": {"reference": "Patient/b"}}, {"item": {"reference": "Patient/c"}}]})
    );
    assert_eq!(
        references(&ask("startDate=2025-12-01&endDate=2026-01-01").await.ok()),
        json!(["Patient/a", "Patient/b"])
    );
    ask("startDate=2025-12-01&endDate=2026-01-01T11:59:59").await.with_status(404);
    for bad in [
        "",
        "startDate=2026-01-01",
        "startDate=soon&endDate=2026-01-01",
        "startDate=2026-01-02&endDate=2026-01-01",
    ] {
        ask(bad).await.with_status(400);
    }
}

#[tokio::test]
async fn encounters_are_paged_sorted_and_folded_as_of_a_time() {
    let app = listed().await;
    let page = async |query: &str| app.customer.get(&format!("/api/census/patient-encounters/{query}")).await;
    let mut second = page("current?facilityId=ALDER&pageSize=2&pageNumber=2&sortBy=DISCHARGEDATE").await.ok();
    let last = second["records"].take()[0].take();
    let counts = json!({"pageNumber": 2, "pageSize": 2, "totalCount": 3});
    assert_eq!(
        second,
        merged(
            counts.clone(),
            json!({"records": null, "metadata": merged(counts, json!({"totalPages": 2}))})
        )
    );
    assert_eq!(
        json!([
            last["facilityId"],
            last["admitDate"],
            last["dischargeDate"],
            last["encounterStatus"],
            last["medicalRecordNumber"],
            last["patientVisitIdentifiers"]
        ]),
        json!(["ALDER", "2026-01-05T12:00:00Z", "2026-01-09T12:00:00Z", "finished", null, []])
    );
    let identifier = &last["patientIdentifiers"][0];
    assert_eq!(
        json!([identifier["identifier"], identifier["sourceType"], identifier["patientEncounterId"]]),
        json!(["c", "FHIR", last["id"]])
    );
    assert_eq!(
        app.customer.records("encounters/current", "sortBy=AdmitDate&sortOrder=Descending").await[0],
        last
    );
    assert_eq!(
        app.customer
            .records("encounters/current", &format!("correlationId={}", text(&last["correlationId"])))
            .await,
        json!([last])
    );
    assert_eq!(page("current?facilityId=NOWHERE").await.ok()["totalCount"], 0);

    for (threshold, discharges) in [
        ("2025-12-31", json!([])),
        ("2026-01-05T11:00:00", json!([null, null])),
        ("2026-01-05", json!([null, null, "2026-01-05T12:00:00Z"])),
    ] {
        let then = app
            .customer
            .records("encounters/historical", &format!("dateThreshold={threshold}&sortBy=dischargeDate"))
            .await;
        assert_eq!(column(&then, "dischargeDate"), discharges);
    }
    assert_eq!(app.customer.stays().await, "-a b -c");
    for bad in [
        "current",
        "historical?facilityId=ALDER",
        "historical?dateThreshold=2026-01-01",
        "historical?facilityId=ALDER&dateThreshold=then",
    ] {
        page(bad).await.with_status(400);
    }
    for bad in ["pageSize=0", "pageSize=1001", "pageNumber=0", "pageNumber=one", "sortOrder=up"] {
        page(&format!("current?facilityId=ALDER&{bad}")).await.with_status(400);
    }
}

#[tokio::test]
async fn events_are_listed_by_their_time_and_their_visit() {
    let app = listed().await;
    let fifth = app
        .customer
        .records("events", "startDate=2026-01-05T12:00:00&endDate=2026-01-05&sortBy=eventType")
        .await;
    assert_eq!(column(&fifth, "eventType"), json!(["FHIRListAdmit", "FHIRListDischarge"]));
    let payloads = json!([{"patientId": "c", "admitDate": "2026-01-05T12:00:00Z"}, {"patientId": "a", "dischargeDate": "2026-01-05T12:00:00Z"}]);
    assert_eq!(
        (column(&fifth, "payload"), column(&fifth, "sourceType")),
        (payloads, json!(["FHIR", "FHIR"]))
    );
    let of_c =
        app.customer.records("events", &format!("correlationId={}", text(&fifth[0]["correlationId"]))).await;
    assert_eq!(column(&of_c, "sourcePatientId"), json!(["c", "c"]));
    for (query, status) in [
        ("", 400),
        ("facilityId=ALDER&endDate=never", 400),
        ("facilityId=BIRCH", 404),
        ("facilityId=ALDER&startDate=2026-02-01", 404),
    ] {
        app.customer.get(&format!("{EVENTS}?{query}")).await.with_status(status);
    }
}

#[tokio::test]
async fn a_facility_with_an_adt_feed_answers_the_same_routes() {
    let app = App::start().await;
    let others = [("V2", "A05"), ("V3", "A01"), ("V3", "A11")]
        .map(|(visit, trigger)| Adt::new(trigger).about_a_stranger().with("PV1-19", visit));
    app.report_all(&[stay(), others].concat()).await;
    let admitted = app
        .customer
        .get("/api/census/ALDER/history/admitted?startDate=2026-01-01&endDate=2026-12-31")
        .await
        .ok();
    let [patient] = references(&admitted).as_array().cloned().unwrap().try_into().unwrap();
    assert!(app.customer.get(&format!("/fhir/{}", text(&patient))).await.text.contains("0048213"));

    let encounter = app.customer.records("encounters/historical", "dateThreshold=2026-01-02").await[0].take();
    assert_eq!(
        json!([
            encounter["medicalRecordNumber"],
            encounter["encounterStatus"],
            encounter["encounterClass"],
            encounter["patientVisitIdentifiers"][0]["identifier"]
        ]),
        json!(["0048213", "in-progress", "IMP", "V1"])
    );
    let events =
        app.customer.records("events", &format!("correlationId={}", text(&encounter["correlationId"]))).await;
    assert_eq!(column(&events, "eventType"), json!(["A01", "A02", "A03"]));
    assert_eq!(
        json!([events[2]["sourceType"], events[2]["sourceVisitId"], events[2]["payload"]["dischargeDate"]]),
        json!(["ADT", "V1", "2026-01-03T12:00:00Z"])
    );
}

#[tokio::test]
async fn a_deleted_event_stays_out_of_every_fold_and_alerts_nobody() {
    let app = App::start().await;
    let admin = &app.customer;
    admin.follow(json!({})).await;
    app.report_all(&stay()).await;
    let (alerts, discharge) = (admin.alerts_of("m-1").await, admin.records("events", "").await[2].take());
    let (one, all) = (
        format!("{EVENTS}/{}", text(&discharge["id"])),
        format!("{EVENTS}/visit/{}", text(&discharge["correlationId"])),
    );
    let replay_and_rebuild = async || {
        for message in admin.messages("").await["items"].as_array().unwrap() {
            assert!(
                admin
                    .post_bytes(&format!("/api/v1/messages/{}/replay", text(&message["id"])), "")
                    .await
                    .status
                    < 300
            );
        }
        admin.wait_until_processed().await;
        admin.post_bytes(&format!("{REBUILD}?facilityId=ALDER"), "").await.with_status(202);
    };
    for _ in 0..2 {
        admin.delete(&one).await.with_status(202);
        assert_eq!(
            column(&admin.records("encounters/current", "").await, "encounterStatus"),
            json!(["in-progress"])
        );
        assert_eq!(column(&admin.records("events", "").await, "eventType"), json!(["A01", "A02"]));
        assert_eq!(admin.get("/api/v1/facilities/ALDER/census").await.ok()["total"], 1);
        replay_and_rebuild().await;
    }
    for _ in 0..2 {
        admin.delete(&all).await.with_status(202);
        assert_eq!(admin.stays().await, "");
        admin.get(&format!("{EVENTS}?facilityId=ALDER")).await.with_status(404);
        replay_and_rebuild().await;
    }
    assert_eq!(admin.alerts_of("m-1").await, alerts);
    let unknown = "00000000-0000-4000-8000-000000000000";
    for (ending, status) in [
        (format!("/{unknown}"), 404),
        (format!("/visit/{unknown}"), 404),
        ("/7".into(), 404),
        (String::new(), 400),
        ("/visit".into(), 400),
        ("/visit/".into(), 400),
        ("/%20".into(), 400),
    ] {
        assert_eq!(admin.delete(&format!("{EVENTS}{ending}")).await.status, status, "{ending}");
    }
}

#[tokio::test]
async fn a_rebuild_mends_the_visits_and_keeps_their_ids() {
    let app = listed().await;
    app.report_all(&stay()).await;
    let facts = async || {
        let all = app.customer.records("encounters/current", "sortBy=id").await;
        ["id", "admitDate", "dischargeDate"].map(|field| column(&all, field))
    };
    let before = facts().await;
    app.database.as_ref().unwrap().execute("UPDATE visits SET encounter = NULL").await;
    app.customer
        .post_bytes(&format!("{REBUILD}?facilityId=ALDER&correlationId={}", text(&before[0][0])), "")
        .await
        .with_status(202);
    assert_eq!(facts().await[0], json!([before[0][0]]));
    app.customer.post_bytes(&format!("{REBUILD}?facilityId=ALDER"), "").await.with_status(202);
    assert_eq!(facts().await, before);
    app.customer.post_bytes(REBUILD, "").await.with_status(400);
}

#[tokio::test]
async fn a_timeout_that_is_deleted_is_not_made_again_and_holds_up_no_other() {
    let mut app = App::start().await;
    let registered = async |app: &mut App, visit: &str, events: usize| {
        app.report(&Adt::of(visit, "E", "A04", "202601011200")).await;
        app.pass_seconds(60).await;
        let all = async || app.customer.records("events", "").await.as_array().cloned();
        eventually("the timeout", async || all().await.filter(|all| all.len() == events)).await
    };
    let timeout = registered(&mut app, "V1", 2).await.remove(1);
    app.customer.delete(&format!("{EVENTS}/{}", text(&timeout["id"]))).await.with_status(202);
    registered(&mut app, "V2", 3).await;
    registered(&mut app, "V3", 5).await;
    assert_eq!(app.customer.records("encounters/current", "").await[0]["dischargeDate"], Value::Null);
}
