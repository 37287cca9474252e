//! Polling an EHR, which may be down, slow or wrong.

use super::{RUNS, SOURCE, outcome};
use crate::harness::*;

const KICK_OFF: &str = "Group/all/$export?_type=Patient";

fn fhir_list(references: &[&str]) -> Value {
    json!({"resourceType": "List", "entry": Vec::from_iter(references.iter().map(|one| json!({"item": {"reference": one}})))})
}

async fn polling(settings: Value) -> (App, Peer) {
    let (app, ehr) = (App::start().await, Peer::start().await);
    let lists =
        json!([{"list_id": "in", "list_type": "Admit"}, {"list_id": "out", "list_type": "Discharge"}]);
    let source = json!({"method": "list", "url": ehr.url, "lists": lists, "group_id": "all", "auth": {"type": "bearer", "token": "ours"}});
    app.customer.put(SOURCE, merged(source, settings)).await.ok();
    ehr.answers("List/out", [answer(200, json!({"resourceType": "List"}))]);
    ehr.answers(KICK_OFF, [answer(202, "").with("content-location", "/status")]);
    (app, ehr)
}

fn manifest(urls: &[&str], more: Value) -> Value {
    let output = Vec::from_iter(urls.iter().map(|url| json!({"type": "Patient", "url": url})));
    merged(
        json!({"transactionTime": "2026-01-05T10:00:00Z", "requiresAccessToken": true, "output": output, "error": []}),
        more,
    )
}

fn patients(ids: &[&str]) -> String {
    ids.iter().map(|id| format!("{}\r\n", json!({"resourceType": "Patient", "id": id}))).collect()
}

#[tokio::test]
async fn lists_are_read_in_every_form_of_reference_after_passing_faults() {
    let (app, ehr) = polling(json!({})).await;
    let mut listed = fhir_list(&[
        "Patient/a",
        "https://ehr.example/fhir/Patient/b",
        "Patient/c/_history/2",
        "Encounter/d",
        "Patient/e",
    ]);
    listed["entry"][4]["deleted"] = json!(true);
    ehr.answers("List/in", [answer(503, ""), answer(429, "").with("retry-after", "1"), answer(200, listed)]);
    assert_eq!(outcome(&app.customer.poll().await), json!(["done", 3, 0]));
    assert_eq!(app.customer.stays().await, "a b c");
    assert!(ehr.so_far().iter().all(|asked| asked.header("authorization") == "Bearer ours"));
}

#[tokio::test]
async fn an_ehr_that_fails_or_answers_nonsense_fails_the_run_and_changes_no_visit() {
    let (app, ehr) = polling(json!({})).await;
    ehr.answers("List/in", [answer(200, fhir_list(&["Patient/a"]))]);
    app.customer.poll().await;
    ehr.answers("List/in", [answer(200, fhir_list(&["Patient/b"]))]);
    for (reply, reason) in [
        (answer(404, ""), "404"),
        (answer(500, ""), "500"),
        (answer(200, "<html>Sign in</html>"), "not a List"),
        (answer(200, json!({"resourceType": "OperationOutcome"})), "not a List"),
        (answer(200, json!({"resourceType": "List", "entry": "none"})), "not a List"),
    ] {
        ehr.answers("List/out", [reply]);
        let run = app.customer.poll().await;
        assert_eq!(outcome(&run), json!(["failed", 0, 0]));
        assert!(
            text(&run["reason"]).starts_with("List/out: ") && text(&run["reason"]).contains(reason),
            "{run}"
        );
    }
    assert_eq!(app.customer.stays().await, "a");
}

#[tokio::test]
async fn patients_who_are_read_alert_their_subscribers_and_show_nobody_else() {
    let (app, ehr) = polling(json!({"read_patients": true})).await;
    let callback = app.customer.follow_marisol().await;
    let marisol = json!({
        "resourceType": "Patient", "id": "a", "name": [{"family": "Tervane", "given": ["Marisol"]}], "birthDate": "1961-04-23", "gender": "female",
        "address": [{"line": ["48 Larch Street"], "city": "Toledo", "state": "OH", "postalCode": "43604"}],
        "identifier": [{"type": {"coding": [{"code": "MR"}]}, "value": "0048213"}],
    });
    ehr.answers("Patient/a", [answer(200, marisol)]);
    ehr.answers("Patient/other-one", [answer(200, json!({"resourceType": "Patient", "id": "other-one"}))]);
    ehr.answers(
        "List/in",
        [["Patient/a", "Patient/other-one"].as_slice(), &["Patient/other-one"]]
            .map(|listed| answer(200, fhir_list(listed))),
    );
    for (number, trigger) in [(1, "A01"), (2, "A03")] {
        app.customer.poll().await;
        let data = callback.request(number).await.json()["data"].take();
        let message = app.customer.hl7(&data["message_id"]).await;
        assert!(message.contains(&format!("ADT^{trigger}")), "{message}");
        assert!(message.contains("Tervane") && !message.contains("other-one"), "{message}");
    }
    assert_eq!(ehr.so_far().iter().filter(|asked| asked.path.contains("Patient/")).count(), 2);
    assert_eq!(
        app.customer.records("encounters/current", "sortBy=medicalRecordNumber").await[1]["medicalRecordNumber"],
        "0048213"
    );
}

#[tokio::test]
async fn an_export_is_polled_read_and_deleted_and_our_token_follows_no_redirect() {
    let ((app, ehr), storage) = (polling(json!({"method": "bulk"})).await, Peer::start().await);
    let done = manifest(
        &["/one", &format!("{}/two", ehr.url)],
        json!({"error": [{"type": "OperationOutcome", "url": "/errors"}]}),
    );
    let waits = [202, 429].map(|status| answer(status, "").with("retry-after", "0"));
    ehr.answers("/status", waits.into_iter().chain([answer(200, done)]));
    ehr.answers(
        "/errors",
        [answer(200, json!({"resourceType": "OperationOutcome", "issue": [{"severity": "warning"}]}))],
    );
    ehr.answers("/one", [answer(200, patients(&["a", "b"]))]);
    ehr.answers("/two", [answer(307, "").with("location", &format!("{}/signed", storage.url))]);
    storage.answers("/signed", [answer(200, patients(&["b", "c"]).trim_end())]);

    let run = app.customer.poll().await;
    assert_eq!((outcome(&run), app.customer.stays().await), (json!(["done", 3, 0]), "a b c".into()));
    assert_eq!(app.customer.records("encounters/current", "").await[0]["admitDate"], "2026-01-05T10:00:00Z");
    let asked = ehr.so_far();
    assert_eq!(
        [asked[0].header("prefer"), asked[0].header("accept")],
        ["respond-async", "application/fhir+json"]
    );
    assert!(asked.iter().all(|one| one.header("authorization") == "Bearer ours"));
    assert_eq!(asked.last().map(|last| [last.method.as_str(), &last.path]), Some(["DELETE", "/status"]));
    assert_eq!(storage.so_far()[0].header("authorization"), "");

    ehr.answers(
        "/status",
        [answer(
            200,
            manifest(
                &["/one"],
                json!({"requiresAccessToken": false, "transactionTime": "2026-01-06T10:00:00Z"}),
            ),
        )],
    );
    assert_eq!(outcome(&app.customer.poll().await), json!(["done", 0, 1]));
    assert_eq!(ehr.so_far().iter().rfind(|one| one.path == "/one").unwrap().header("authorization"), "");
}

#[tokio::test]
async fn an_export_that_is_not_whole_or_never_ends_fails_the_run() {
    let (mut app, ehr) = polling(json!({"method": "bulk"})).await;
    ehr.answers("/one", [answer(200, patients(&["a"]))]);
    ehr.answers("/cut", [answer(200, &patients(&["b"])[..20])]);
    ehr.answers(
        "/errors",
        [answer(200, json!({"resourceType": "OperationOutcome", "issue": [{"severity": "error"}]}))],
    );
    for (status, reason) in [
        (answer(410, ""), "410"),
        (answer(200, "{}"), "not a manifest"),
        (answer(200, manifest(&["/one", "/cut"], json!({}))), "not a Patient"),
        (
            answer(
                200,
                manifest(&["/one"], json!({"error": [{"type": "OperationOutcome", "url": "/errors"}]})),
            ),
            "reports an error",
        ),
        (
            answer(200, manifest(&[], json!({"output": [{"type": "Patient", "url": "/one", "count": 2}]}))),
            "fewer Patients",
        ),
    ] {
        ehr.answers("/status", [status]);
        let run = app.customer.poll().await;
        assert!(run["status"] == "failed" && text(&run["reason"]).contains(reason), "{run}");
    }
    ehr.answers("/status", [answer(202, "")]);
    let (slow, behind) =
        (app.customer.post_bytes(RUNS, "").await, app.customer.post_bytes(RUNS, "").await.with_status(202));
    eventually("the run to start", async || {
        app.customer.items(RUNS).await[1]["started_at"].as_str().map(drop)
    })
    .await;
    assert_eq!(
        app.customer.get(&format!("{RUNS}/{}", text(&behind["id"]))).await.ok()["started_at"],
        Value::Null
    );
    app.pass_seconds(2 * 3600 + 1).await;
    assert!(text(&app.customer.finished(slow).await["reason"]).contains("deadline"));
    assert_eq!(app.customer.stays().await, "");
}

#[tokio::test]
async fn an_export_is_resumed_after_a_crash_and_not_begun_again() {
    let (mut app, ehr) = polling(json!({"method": "bulk"})).await;
    ehr.answers("/status", [answer(202, "")]);
    let run = app.customer.post_bytes(RUNS, "").await;
    ehr.requests(2).await;
    app.process.signal(nix::sys::signal::Signal::SIGKILL).await;
    ehr.answers("/status", [answer(200, manifest(&["/one"], json!({})))]);
    ehr.answers("/one", [answer(200, patients(&["a"]))]);
    app.restart(&[]).await;
    assert_eq!(outcome(&app.customer.finished(run).await), json!(["done", 1, 0]));
    assert_eq!(ehr.so_far().iter().filter(|asked| asked.path.ends_with(KICK_OFF)).count(), 1);
}
