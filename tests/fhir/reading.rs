//! Reads, searches and exports, and whose they are.

use super::*;

const TYPES: [&str; 7] =
    ["Encounter", "Patient", "Location", "Practitioner", "Organization", "Condition", "Coverage"];

fn in_full(message: Adt) -> Adt {
    message
        .with("PV1-7", "1234567893^HOLT^ADA")
        .and("DG1|1||I50.9^Heart failure^I10")
        .and("IN1|1||42|Lakeshore Mutual")
        .with("IN1-36", "S-1")
}

async fn paths(caller: &Caller) -> Vec<String> {
    let mut paths = Vec::new();
    for kind in TYPES {
        paths.extend(
            all(&caller.fhir(kind).await, kind)
                .iter()
                .map(|one| format!("/fhir/{kind}/{}", text(&one["id"]))),
        );
    }
    paths
}

#[tokio::test]
async fn an_organization_reads_no_visit_that_is_not_its_own_or_matched_to_it() {
    let app = App::start().await;
    let member =
        async || app.organization(json!({"mode": "production", "monitoring_starts": "immediately"})).await;
    let (hospital, subscriber, stranger) = (member().await, member().await, member().await);
    let source = app.source(&hospital, json!({"share_with_network": true})).await;
    source.report(&Adt::of("V0", "I", "A01", "202601010800").with("PV1-3", "PSYCH"), &hospital).await;
    source.report(&Adt::of("V1", "E", "A04", "202603020800").with("PV1-3", "DETOX"), &hospital).await;
    subscriber.follow(json!({})).await;
    stranger
        .follow(json!({"given_name": "Orsolya", "family_name": "Vantongeren", "date_of_birth": "1990-01-02"}))
        .await;
    source.report(&in_full(Adt::of("V1", "I", "A01", "202603021000")), &hospital).await;
    source
        .report(
            &Adt::of("V2", "I", "A01", "202604011000").with("PV1-3", "SHELTER").and("PD1||||||||||||Y"),
            &hospital,
        )
        .await;
    source.report(&Adt::new("A01").about_a_stranger().with("PV1-3", "2N"), &hospital).await;

    let (owned, matched) = (paths(&hospital).await, paths(&subscriber).await);
    assert_eq!((owned.len(), matched.len()), (4 + 2 + 5 + 1 + 2 + 1 + 1, 8));
    for path in &owned {
        hospital.get(path).await.fhir(200);
        let reply = subscriber.get(path).await;
        reply.fhir(if matched.contains(path) { 200 } else { 404 });
        assert!(
            !["DETOX", "PSYCH", "SHELTER", "EMER"].iter().any(|word| reply.text.contains(word)),
            "{}",
            reply.text
        );
        for outsider in [&stranger, &app.customer] {
            outsider.get(path).await.fhir(404);
            assert_eq!(outsider.fhir(&path[6..].replace('/', "?_id=")).await["total"], 0);
        }
    }
    for (caller, visits) in [(&hospital, 3), (&subscriber, 1), (&stranger, 0)] {
        let patient = &first(&hospital.fhir("Patient?identifier=0048213").await, "Patient")["id"];
        assert_eq!(
            caller.fhir(&format!("Encounter?patient=Patient/{}", text(patient))).await["total"],
            visits
        );
        assert_eq!(caller.fhir("Patient?identifier=0048213").await["total"], visits.min(1));
    }
    assert!(subscriber.items("/api/v1/audit?action=fhir.read").await[0]["particle_patient_id"].is_string());

    subscriber.put("/api/v1/patients/m-1/opt-out", json!({})).await.ok();
    for path in &matched {
        subscriber.get(path).await.fhir(404);
    }
}

#[tokio::test]
async fn searches_filter_and_page_and_a_read_shows_an_update() {
    let app = App::start().await;
    let ours = text(&app.customer.follow(json!({})).await["particle_patient_id"]);
    app.report_all(&[
        Adt::of("V1", "E", "A04", "202601050800"),
        Adt::of("V1", "E", "A03", "202601051100"),
        in_full(Adt::of("V2", "I", "A01", "202603020800")),
        Adt::of("V2", "I", "A21", "202603030800"),
        Adt::of("V2", "I", "A08", "202603030900").with("PID-13", "419-555-0100"),
        Adt::of("V3", "P", "A05", "202603030700"),
    ])
    .await;
    let patient = first(&app.customer.fhir("Patient?identifier=0048213").await, "Patient");
    assert_eq!(patient["telecom"][0]["value"], "419-555-0100");
    let (id, system) = (text(&patient["id"]), text(&patient["identifier"][0]["system"]));
    for (query, statuses) in [
        ("", "finished onleave planned"),
        ("&_sort=-date", "planned onleave finished"),
        ("&status=finished,planned", "finished planned"),
        ("&class=http://terminology.hl7.org/CodeSystem/v3-ActCode|IMP", "onleave"),
        ("&class=urn:other|IMP", ""),
        ("&identifier=V1", "finished"),
        ("&date=2026-01", "finished"),
        ("&date=ge2026-01-06&date=lt2026-03-03", "onleave"),
        ("&date=gt2026-01-05T11:00:00%2B01:00&date=le2026-01-05", "finished"),
    ] {
        let found = all(&app.customer.fhir(&format!("Encounter?patient={id}{query}")).await, "Encounter");
        assert_eq!(
            Vec::from_iter(found.iter().map(|one| text(&one["status"]))).join(" "),
            statuses,
            "{query}"
        );
    }
    for query in [
        format!("Patient?identifier={system}|0048213"),
        format!("Coverage?patient={id}"),
        format!("Condition?patient={ours}"),
    ] {
        assert_eq!(app.customer.fhir(&query).await["total"], 1, "{query}");
    }
    let page = app.customer.fhir(&format!("Encounter?patient={id}&_count=2")).await;
    let rest = app.customer.get(text(&page["link"][1]["url"]).trim_start_matches(&app.url)).await.fhir(200);
    assert_eq!(
        (&rest["total"], all(&rest, "Encounter").len(), column(&rest["link"], "relation")),
        (&json!(3), 1, json!(["self"]))
    );

    assert_eq!(
        app.customer.get("/fhir/MedicationRequest?patient=1").await.fhir(404)["issue"][0]["code"],
        "not-supported"
    );
    for query in ["date=soon", "_count=-1", "patient=", "practitioner=7"] {
        app.customer.get(&format!("/fhir/Encounter?{query}")).await.fhir(400);
    }
    for (role, visits) in [("bed_manager", 3), ("care_manager", 2)] {
        assert_eq!(app.client(role).await.fhir("Encounter").await["total"], visits, "{role}");
    }
}

#[tokio::test]
async fn an_export_has_each_notification_once_and_is_its_owners_alone() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    let export =
        async |query: &str| {
            let begun = app.customer.get(&format!("/fhir/$export?_type=Bundle{query}")).await;
            assert_eq!(begun.status, 202, "{}", begun.text);
            let status = begun.header("content-location").replace(&app.url, "");
            let (manifest, mut codes) = (app.customer.get(&status).await.ok(), Vec::new());
            for file in manifest["output"].as_array().unwrap() {
                let lines = app.customer.get(&text(&file["url"]).replace(&app.url, "")).await;
                assert_eq!(lines.header("content-type"), "application/fhir+ndjson");
                codes.extend(lines.text.lines().map(|line| {
                    first(&line.parse().unwrap(), "MessageHeader")["eventCoding"]["code"].take()
                }));
            }
            (status, text(&manifest["transactionTime"]), json!(codes))
        };
    app.report_all(&["A01", "A02", "A08"].map(Adt::new)).await;
    let source = app.source(&app.customer, json!({})).await;
    source
        .post_bytes("/fhir/$process-message", format!("{:#}", notification("transfer", json!({}))))
        .await
        .fhir(200);
    app.customer.wait_until_processed().await;
    let (status, time, codes) = export("").await;
    assert_eq!(codes, json!(["notification-admit", "notification-transfer"]));

    let stranger = app.organization(json!({})).await;
    stranger.get(&status).await.fhir(404);
    stranger.get(&format!("{status}/0")).await.fhir(404);
    assert_eq!(app.customer.delete(&status).await.status, 202);
    app.customer.get(&status).await.fhir(404);
    app.report(&Adt::new("A03")).await;
    assert_eq!(export(&format!("&_since={time}")).await.2, json!(["notification-discharge"]));
    assert_eq!(export("&_since=2999-01-01T00:00:00Z").await.2, json!([]));
    app.customer.get("/fhir/$export?_type=Patient").await.fhir(400);
}
