//! The recipient.

use reqwest::Method;

use super::*;

#[tokio::test]
async fn bundles_move_the_census_and_alert_webhooks_once() {
    let app = App::start().await;
    let (callback, source) =
        (app.customer.follow_marisol().await, app.source(&app.customer, json!({})).await);
    let moved = |hour: u8| json!({"location": [{"location": {"reference": "Location/l1"}, "period": {"start": format!("2026-03-02T{hour}:00:00Z")}}]});
    let admit = notification(
        "admit-er",
        json!({"class": {"code": "EMER"}, "period": {"start": "2026-03-02T13:00:00Z", "end": "2026-03-02T13:30:00Z"}}),
    );
    let resent = merged(admit.clone(), json!({"id": "another", "timestamp": "2026-03-04T00:00:00Z"}));
    for bundle in [
        &admit,
        &resent,
        &notification("transfer", moved(15)),
        &notification("transfer", moved(16)),
        &notification("lab-report", json!({})),
    ] {
        assert_eq!(
            column(&source.notify(bundle).await.fhir(200)["issue"], "severity"),
            json!(["information"])
        );
    }
    app.customer.wait_until_processed().await;
    assert_eq!(
        column(&app.customer.messages("mrn=77").await["items"], "trigger"),
        json!(["notification-lab-report", "A02", "A06", "A04"])
    );
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A02", "A06", "A04"]));
    assert_eq!(app.customer.get("/api/v1/facilities/BIRCH/census").await.ok()["total"], 1);
    assert!(
        app.customer
            .hl7(&callback.request(1).await.json()["data"]["message_id"])
            .await
            .contains("PV1|1|E|ICU^^^BIRCH")
    );

    let left = json!({"status": "finished", "period": {"end": "2026-03-05"}, "hospitalization": {"dischargeDisposition": {"coding": [{"code": "snf"}]}}});
    source.notify(&notification("discharge", left)).await.fhir(200);
    app.customer.wait_until_processed().await;
    let event = app.customer.newest_message().await["events"][0].take();
    assert_eq!(
        [&event["trigger"], &event["occurred_at"], &event["visit"]["details"]["disposition"]],
        ["A03", "2026-03-05T00:00:00Z", "03"]
    );
    assert_eq!(app.customer.get("/api/v1/facilities/BIRCH/census").await.ok()["total"], 0);
}

fn changed(mut bundle: Value, pointer: &str, value: Value) -> Value {
    *bundle.pointer_mut(pointer).unwrap() = value;
    bundle
}

#[tokio::test]
async fn each_refusal_is_an_outcome_that_names_the_element_and_stores_nothing() {
    let app = App::start_with(&["--max-message-size", "8KiB"]).await;
    let (source, good) = (app.source(&app.customer, json!({})).await, notification("admit", json!({})));
    source.notify(&good).await.fhir(200);
    for (pointer, value, status, element) in [
        ("/resourceType", json!("Patient"), 400, "Bundle.resourceType"),
        ("/type", json!("collection"), 400, "Bundle.type"),
        ("/entry/0", good["entry"][1].clone(), 400, "Bundle.entry[0].resource"),
        ("/entry/0/resource/eventCoding", json!({}), 400, "Bundle.entry[0].resource.eventCoding"),
        (
            "/entry/0/resource/focus/0/reference",
            json!("Encounter/other"),
            422,
            "Bundle.entry[0].resource.focus",
        ),
        (
            "/entry/1/resource/subject/reference",
            json!("Patient/other"),
            422,
            "Bundle.entry[1].resource.subject",
        ),
        (
            "/entry/3/resource/name",
            json!({"contained": [{"resourceType": "Patient"}]}),
            422,
            "Bundle.entry[3].resource",
        ),
        ("/entry/3/resource/name", json!("CCU"), 409, "Bundle.entry[0].resource.id"),
    ] {
        assert_eq!(
            source.notify(&changed(good.clone(), pointer, value)).await.fhir(status)["issue"][0]["expression"],
            json!([element])
        );
    }
    let posted = |kind, body: String| {
        Reply::to(
            source.request(Method::POST, "/fhir/%24process-message").header("content-type", kind).body(body),
        )
    };
    posted("application/fhir+json", format!("\u{FEFF}{good:#}")).await.fhir(200);
    posted("application/fhir+json", "{".into()).await.fhir(400);
    posted("application/fhir+json", "[".repeat(100)).await.fhir(400);
    posted("application/fhir+json", " ".repeat(9000)).await.fhir(413);
    posted("application/fhir+xml", good.to_string()).await.fhir(415);
    source.post("/fhir/$process-message?async=true", good.clone()).await.fhir(400);
    Caller::with_token(&app.url, "invented").notify(&good).await.fhir(401);
    app.customer.notify(&good).await.fhir(403);
    source.post("/fhir/$validate", good.clone()).await.fhir(404);
    source.get("/fhir/$process-message").await.fhir(405);
    app.customer.put("/fhir/Patient/p1", json!({})).await.fhir(405);
    assert_eq!(app.customer.messages("").await["total"], 1);

    app.operator
        .patch(
            &format!("/admin/v1/organizations/{}", app.customer.organization_id()),
            json!({"rate_limit": 1}),
        )
        .await
        .ok();
    let refused =
        eventually("a 429", async || Some(source.notify(&good).await).filter(|reply| reply.status != 200))
            .await;
    assert_eq!(
        (&refused.fhir(429)["issue"][0]["code"], refused.header("retry-after")),
        (&json!("throttled"), "1")
    );
}

#[tokio::test]
async fn an_unusual_bundle_is_taken_with_notes_and_may_get_a_response_message() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    let source =
        app.source(&app.customer, json!({"fhir_reply": "message", "time_zone": "America/New_York"})).await;
    let mut odd = notification(
        "outpatient-visit",
        json!({"class": [{"coding": [{"code": "AMB"}]}], "period": {"start": "2026-03-02T08:00"}, "location": null}),
    );
    odd["entry"].as_array_mut().unwrap().iter_mut().for_each(|entry| entry["fullUrl"] = Value::Null);
    odd["entry"][2]["resource"]["name"] = json!({"text": "Marisol Tervane\u{0}"});
    let reply = source.notify(&odd).await.fhir(200);
    let response = &first(&reply, "MessageHeader")["response"];
    assert_eq!(
        [&response["identifier"], &response["code"]],
        [&odd["entry"][0]["resource"]["id"], &json!("ok")]
    );
    assert_eq!(
        first(&reply, "OperationOutcome")["issue"][1]["expression"],
        json!(["Bundle.entry[1].resource.location"])
    );
    app.customer.wait_until_processed().await;
    assert_eq!(app.customer.newest_message().await["events"][0]["occurred_at"], "2026-03-02T13:00:00Z");
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A04"]));
}

#[tokio::test]
async fn a_transaction_is_all_or_none_and_a_batch_each_by_itself() {
    let app = App::start().await;
    let source = app.source(&app.customer, json!({})).await;
    let good = notification("admit", json!({}));
    let (broken, rival) = (
        changed(good.clone(), "/type", json!("document")),
        changed(good.clone(), "/entry/3/resource/name", json!("CCU")),
    );
    let send = async |kind: &str, bundles: &[&Value]| {
        let entry =
            |bundle| json!({"resource": bundle, "request": {"method": "POST", "url": "$process-message"}});
        source.post("/fhir", json!({"resourceType": "Bundle", "type": kind, "entry": Vec::from_iter(bundles.iter().map(entry))})).await
    };
    assert_eq!(
        send("transaction", &[&good, &broken]).await.fhir(400)["issue"][0]["expression"],
        json!(["Bundle.entry[1].resource.type"])
    );
    send("transaction", &[&good, &rival]).await.fhir(409);
    send("transaction", &[&good; 501]).await.fhir(413);
    assert_eq!(app.customer.messages("").await["total"], 0);
    let reply = send("batch", &[&rival, &broken, &good, &rival]).await.fhir(200);
    assert_eq!(
        column(&column(&reply["entry"], "response"), "status"),
        json!(["200 OK", "400", "409", "200 OK"])
    );
    assert_eq!(
        send("transaction", &[&rival, &notification("discharge", json!({}))]).await.fhir(200)["type"],
        "transaction-response"
    );
    assert_eq!(app.customer.messages("").await["total"], 2);
}

#[tokio::test]
async fn follow_up_queries_go_only_to_the_configured_host_and_are_shown_with_the_message() {
    let (mut app, ehr, stranger) = (App::start().await, Peer::start().await, Peer::start().await);
    let page = |id: &str, next: Option<String>| {
        let entry = [
            json!({"resource": {"resourceType": "MedicationRequest", "id": id, "note": [{"text": "<b>with food</b>"}]}}),
        ];
        answer(
            200,
            json!({"resourceType": "Bundle", "entry": entry, "link": Vec::from_iter(next.map(|url| json!({"relation": "next", "url": url})))}),
        )
    };
    ehr.answers(
        "MedicationRequest?patient=p1",
        [answer(503, ""), page("m1", Some(format!("{}/page/2", ehr.url)))],
    );
    ehr.answers("page/2", [page("m2", None)]);
    ehr.answers("Procedure?encounter=e1", [page("x1", Some(stranger.url.clone()))]);
    let queries = ["MedicationRequest?patient={patient}", "Procedure?encounter={encounter}"];
    let source = app.source(&app.customer, json!({"follow_up": {"url": ehr.url, "auth": {"type": "bearer", "token": "hush"}, "queries": queries}})).await;
    let callback = app.customer.follow_marisol().await;
    source
        .notify(&changed(
            notification("admit", json!({})),
            "/entry/0/resource/source/endpoint",
            json!(stranger.url),
        ))
        .await
        .fhir(200);
    callback.request(1).await;
    let results = async |app: &App, is_pending: bool| {
        let is_there = |asked: &Value| asked["pending"] == is_pending && asked["results"] != json!([]);
        eventually("answers", async || {
            Some(app.customer.newest_message().await["follow_up"].take()).filter(is_there)
        })
        .await["results"]
            .take()
    };
    assert_eq!(results(&app, true).await[0]["error"], "the server answered 503");
    app.pass_seconds(90).await;
    let results = results(&app, false).await;
    assert_eq!(
        (column(&results[0]["resources"], "id"), &results[0]["error"]),
        (json!(["m1", "m2"]), &Value::Null)
    );
    assert!(text(&results[1]["error"]).contains("another host") && stranger.so_far().is_empty());
    assert_eq!(ehr.so_far()[0].header("authorization"), "Bearer hush");

    let path = format!("/console/messages/{}", text(&app.customer.newest_message().await["id"]));
    let page = app.user("integrator").await.get(&path).await.text;
    assert!(
        ["Marisol Tervane", "Heart failure (I50.9)", "&lt;b&gt;with food", "Show the text"]
            .iter()
            .all(|words| page.contains(words)),
        "{page}"
    );
}
