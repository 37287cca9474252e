//! The sender: which events make which bundles, and what each reply leads to.

use super::*;

fn code_and_status(asked: &Asked) -> String {
    let (header, encounter) = (first(&asked.json(), "MessageHeader"), first(&asked.json(), "Encounter"));
    format!(
        "{} {}",
        text(&header["eventCoding"]["code"]).trim_start_matches("notification-"),
        text(&encounter["status"])
    )
}

#[tokio::test]
async fn a_stay_is_told_as_admits_a_transfer_and_a_discharge_and_more_only_on_request() {
    let (app, plain, eager) = (App::start().await, Peer::start().await, Peer::start().await);
    app.customer.follow(json!({})).await;
    let destination = app.customer.notifies(&plain.url, json!({})).await;
    app.customer
        .notifies(&eager.url, json!({"event_codes": "detailed", "bed_moves": true, "corrections": true}))
        .await;
    let step = |class, trigger, hour: u8, place| {
        Adt::of("V1", class, trigger, &format!("20260302{hour:02}00")).with("PV1-3", place)
    };
    app.report_all(&[
        step("E", "A04", 8, "ED^1"),
        step("I", "A02", 9, "4W^412^A"),
        step("I", "A02", 10, "ICU^2^A"),
        step("I", "A12", 11, "4W^412^A"),
        step("I", "A08", 12, "4W^412^A"),
        step("I", "A03", 13, "4W^412^A").with("PV1-36", "3"),
        step("I", "A13", 14, "4W^412^A"),
        step("I", "A02", 15, "2N^1^A^BIRCH"),
        step("V", "A01", 16, "OBS").with("PV1-19", "V2"),
        step("V", "A11", 17, "OBS").with("PV1-19", "V2"),
    ])
    .await;
    let told = plain.requests(5).await;
    let expected = [
        "admit arrived",
        "transfer in-progress",
        "discharge finished",
        "transfer in-progress",
        "admit in-progress",
    ];
    assert_eq!(Vec::from_iter(told.iter().map(code_and_status)), expected);
    assert_eq!(app.customer.attempted(&destination, 5).await.len(), 5);
    assert_eq!(
        Vec::from_iter(eager.requests(9).await.iter().map(code_and_status)).join(", "),
        "admit-er arrived, transfer in-progress, transfer in-progress, transfer in-progress, discharge finished, \
         admit-inpatient in-progress, transfer in-progress, admit-forobservation in-progress, admit-forobservation cancelled"
    );

    assert_eq!(
        [&told[0].method, &told[0].path, told[0].header("content-type")],
        ["POST", "/fhir/$process-message", "application/fhir+json"]
    );
    let [arrival, discharge] = [0, 2].map(|number| first(&told[number].json(), "Encounter"));
    assert_eq!(
        (&arrival["id"], &arrival["meta"]["source"]),
        (&discharge["id"], &json!(format!("{}/fhir", app.url)))
    );
    assert_eq!(
        arrival["period"],
        json!({"start": "2026-03-02T08:00:00Z"}),
        "later events are not in an earlier bundle"
    );
    assert_eq!(column(&discharge["statusHistory"], "status"), json!(["arrived", "in-progress", "finished"]));
    assert_eq!(column(&column(&discharge["classHistory"], "class"), "code"), json!(["EMER", "IMP"]));
    assert_eq!(column(&column(&discharge["location"], "location"), "display"), json!(["ED 1", "4W 412 A"]));
    assert_eq!(
        discharge["location"][1]["period"],
        json!({"start": "2026-03-02T09:00:00Z", "end": "2026-03-02T13:00:00Z"})
    );
    assert_eq!(
        column(&discharge["hospitalization"]["dischargeDisposition"]["coding"], "code"),
        json!(["03", "snf"])
    );
    assert_eq!(discharge["hospitalization"]["admitSource"]["coding"][0]["code"], "emd");
}

#[tokio::test]
async fn a_bundle_has_the_doctors_diagnoses_and_insurance_less_what_is_omitted_and_never_an_ssn() {
    let (app, payer, meals) = (App::start().await, Peer::start().await, Peer::start().await);
    app.customer.follow(json!({})).await;
    app.customer.notifies(&payer.url, json!({})).await;
    app.customer
        .notifies(&meals.url, json!({"omit": ["Coverage", "Condition"], "event_codes": "detailed"}))
        .await;
    let source = app.source(&app.customer, json!({"class_codes": {"SDS": "SS"}})).await;
    let admit = Adt::new("A01")
        .with("PID-3", "219099999^^^^SS~0048213^^^ALDER&1.2.840.5&ISO^MR~219-09-9999")
        .with("PV1-7", "1234567893^HOLT^ADA")
        .with("PV1-17", "1234567890^MARSH^LEO")
        .with("PV1-18", "SDS")
        .and("DG1|1||I50.9^Heart failure^I10||202603020900")
        .and("IN1|2||9|Second Mutual")
        .and("IN1|1||42|Lakeshore Mutual||||G7")
        .and("ROL|1|AD|CP|^QUILL^BEA");
    let admit = admit.to_string().replace("G7", &format!("G7{}SEL{}S-1", "|".repeat(9), "|".repeat(19)));
    source.post_bytes("/api/v1/messages", admit).await;

    let full = payer.requests(1).await.remove(0);
    assert!(!full.body.contains("2190") && !full.body.contains("219-"), "{}", full.body);
    let (full, short) = (full.json(), meals.requests(1).await[0].json());
    assert_eq!(column(&first(&full, "Patient")["identifier"], "system"), json!(["urn:oid:1.2.840.5"]));
    assert_eq!(
        first(&full, "Condition")["code"]["coding"],
        json!([{"system": "http://hl7.org/fhir/sid/icd-10-cm", "code": "I50.9"}])
    );
    let coverage = first(&full, "Coverage");
    assert_eq!(
        [&coverage["subscriberId"], &coverage["payor"][0]["display"], &coverage["class"][0]["value"]],
        ["S-1", "Lakeshore Mutual", "G7"]
    );
    let doctors = all(&full, "Practitioner");
    let has_an_npi = |doctor: &Value| {
        (
            text(&doctor["name"][0]["family"]),
            doctor["identifier"][0]["system"] == "http://hl7.org/fhir/sid/us-npi",
        )
    };
    assert_eq!(
        Vec::from_iter(doctors.iter().map(has_an_npi)),
        [("MARSH".into(), false), ("HOLT".into(), true), ("QUILL".into(), false)]
    );
    assert_eq!(
        first(&full, "MessageHeader")["author"]["reference"],
        format!("urn:uuid:{}", text(&doctors[0]["id"]))
    );
    assert_eq!(first(&short, "MessageHeader")["eventCoding"]["code"], "notification-admit-short-stay");
    assert!(
        !["Heart failure", "Mutual", "Coverage"].iter().any(|word| short.to_string().contains(word)),
        "{short}"
    );
}

fn response_message(code: &str) -> Value {
    json!({"resourceType": "Bundle", "type": "message", "entry": [{"resource": {"resourceType": "MessageHeader", "response": {"code": code}}}]})
}

fn outcome(severity: &str) -> Value {
    json!({"resourceType": "OperationOutcome", "issue": [{"severity": severity, "code": "invalid", "diagnostics": "unknown member"}]})
}

#[tokio::test]
async fn each_reply_delivers_fails_or_retries_and_a_retry_has_the_same_bytes() {
    let (mut app, peer) = (App::start_with(&["--retry-schedule", "1h,1h"]).await, Peer::start().await);
    app.customer.follow(json!({})).await;
    let long = format!(
        "{}{}",
        response_message("fatal-error").to_string().trim_end_matches('}'),
        ", \"a\": 1".repeat(20_000)
    );
    let cases = [
        (answer(204, ""), "succeeded"),
        (answer(202, outcome("warning")), "succeeded"),
        (answer(200, response_message("ok")), "succeeded"),
        (answer(200, outcome("error")), "failed"),
        (answer(200, response_message("fatal-error")), "failed"),
        (answer(200, long), "failed"),
        (answer(302, "").with("location", "/elsewhere"), "failed"),
        (answer(401, ""), "failed"),
        (answer(410, ""), "failed"),
        (answer(422, outcome("error")), "failed"),
        (answer(200, response_message("transient-error")), "pending"),
        (answer(408, ""), "pending"),
        (answer(503, outcome("error")), "pending"),
    ];
    peer.answers("", cases.iter().map(|(answer, _)| answer.clone()).chain([answer(200, "")]));
    let destination = app.customer.notifies(&peer.url, json!({})).await;
    app.report_all(&Vec::from_iter(
        (0..cases.len()).map(|visit| Adt::new("A01").with("PV1-19", &visit.to_string())),
    ))
    .await;
    let log = app.customer.attempted(&destination, cases.len()).await;
    assert_eq!(column(&json!(log), "status"), json!(cases.each_ref().map(|(_, status)| status)));
    assert_eq!(log[9]["attempts"][0]["outcome"], outcome("error"));
    assert_eq!(app.customer.items("/api/v1/audit?action=delivery.read").await[0]["action"], "delivery.read");

    app.report(&Adt::new("A08").with("PV1-19", "10").with("PID-13", "419-555-0100")).await;
    app.pass_seconds(2 * 3600).await;
    let bodies = Vec::from_iter(peer.requests(cases.len() + 3).await.into_iter().map(|asked| asked.body));
    assert!(bodies[cases.len()..].iter().all(|again| bodies[10..cases.len()].contains(again)));
    assert!(!app.process.log().contains("unknown member"));
}

#[tokio::test]
async fn a_429_rests_the_whole_destination_for_as_long_as_it_asks() {
    let (mut app, peer) = (App::start().await, Peer::start().await);
    let witness = app.customer.follow_marisol().await;
    peer.answers("", [answer(429, "").with("retry-after", "1800"), answer(200, "")]);
    let destination = app.customer.notifies(&peer.url, json!({})).await;
    app.report(&Adt::new("A01")).await;
    app.customer.attempted(&destination, 1).await;
    app.pass_seconds(1700).await;
    app.report(&Adt::new("A03")).await;
    app.report(&Adt::new("A08")).await;
    witness.request(3).await;
    assert_eq!(peer.so_far().len(), 1);
    app.pass_seconds(120).await;
    peer.requests(3).await;
}

#[tokio::test]
async fn a_token_is_kept_and_replaced_once_after_a_401() {
    let (app, peer) = (App::start().await, Peer::start().await);
    app.customer.follow(json!({})).await;
    peer.answers(
        "smart-configuration",
        [answer(200, json!({"token_endpoint": format!("{}/token", peer.url)}))],
    );
    peer.answers(
        "token",
        ["one", "two", "three"].map(|token| answer(200, json!({"access_token": token, "expires_in": 300}))),
    );
    peer.answers("message", [200, 200, 401, 200, 401].map(|status| answer(status, "")));
    let auth =
        json!({"type": "client_credentials", "client_id": "adt", "client_secret": "hush", "scope": "write"});
    let destination = app.customer.notifies(&peer.url, json!({"auth": auth})).await;
    app.report_all(&["1", "2", "3", "4"].map(|visit| Adt::new("A01").with("PV1-19", visit))).await;
    assert_eq!(
        column(&json!(app.customer.attempted(&destination, 4).await), "status"),
        json!(["succeeded", "succeeded", "succeeded", "failed"])
    );
    let (sent, others): (Vec<_>, Vec<_>) =
        peer.so_far().into_iter().partition(|asked| asked.path.ends_with("message"));
    assert_eq!(
        Vec::from_iter(sent.iter().map(|asked| &asked.header("authorization")[7..])),
        ["one", "one", "one", "two", "two", "three"]
    );
    assert_eq!(
        (others[1].header("authorization"), others[1].body.as_str()),
        ("Basic YWR0Omh1c2g=", "grant_type=client_credentials&scope=write")
    );
    assert!(!app.customer.get(&destination).await.text.contains("hush"));

    let wrong = json!({"kind": "fhir", "url": "http://10.0.0.1/fhir", "auth": {"type": "smart", "alg": "HS256", "client_key": "x"}, "omit": ["Patient"], "batch_size": 501});
    assert_eq!(
        app.customer.post("/api/v1/destinations", wrong).await.faulty_fields(),
        json!([
            "url",
            "auth.client_id",
            "auth.alg",
            "auth.client_key",
            "auth.client_key",
            "omit",
            "batch_size"
        ])
    );
}

#[tokio::test]
async fn a_transaction_is_judged_entry_by_entry_and_sent_singly_after_a_4xx() {
    let (app, peer) = (App::start().await, Peer::start().await);
    app.customer.follow(json!({})).await;
    let entries = [
        json!({"response": {"status": "200 OK"}}),
        json!({"resource": response_message("fatal-error"), "response": {"status": "200"}}),
    ];
    peer.answers(
        "/fhir",
        [
            answer(200, json!({"resourceType": "Bundle", "type": "transaction-response", "entry": entries})),
            answer(400, ""),
        ],
    );
    peer.answers("message", [answer(422, ""), answer(200, "")]);
    let destination = app.customer.notifies(&peer.url, json!({"batch_size": 2})).await;
    app.report_all(&["1", "2", "3", "4"].map(|visit| Adt::new("A01").with("PV1-19", visit))).await;
    assert_eq!(
        column(&json!(app.customer.attempted(&destination, 4).await), "status"),
        json!(["succeeded", "failed", "failed", "succeeded"])
    );
    let asked = peer.so_far();
    assert_eq!(asked[1].json()["entry"][1]["request"], json!({"method": "POST", "url": "$process-message"}));
    assert_eq!((asked.len(), &asked[1].json()["entry"][1]["resource"]), (4, &asked[3].json()));
}

#[tokio::test]
async fn two_people_under_one_visit_number_or_one_bare_mrn_are_never_mixed() {
    let (app, peer) = (App::start().await, Peer::start().await);
    app.customer.follow(json!({})).await;
    app.customer.notifies(&peer.url, json!({})).await;
    let stranger = || Adt::new("A01").about_a_stranger().and("DG1|1||B20^HIV disease^I10");
    let (number, mrn) =
        (stranger().with("PV1-19", "V1"), stranger().with("PID-3", "999").with("MSH-4", "BIRCH"));
    app.report_all(&[number, mrn, Adt::new("A01").with("PID-3", "999")]).await;
    let told = peer.requests(1).await.remove(0);
    assert!(!told.body.contains("HIV") && !told.body.contains("OKONKWO"), "{}", told.body);
    let patient = text(&first(&told.json(), "Patient")["id"]);
    assert_eq!(app.customer.fhir(&format!("Patient/{patient}")).await["name"][0]["family"], "TERVANE");
    assert_eq!(app.customer.fhir(&format!("Condition?patient={patient}")).await["total"], 0);
    assert_eq!(app.customer.fhir("Patient?identifier=999").await["total"], 2);
}
