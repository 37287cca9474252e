//! What a care team is told: the feed, flags, filters and timelines.

use std::collections::BTreeSet;

use crate::harness::{Adt, App, Caller, Receiver, Value, column, eventually, json, merged, text};

const FEED: &str = "/api/v1/alerts";

fn flags(alert: &Value) -> String {
    Vec::from_iter(alert["flags"].as_array().unwrap().iter().map(|flag| text(&flag["code"]))).join(" ")
}

async fn destination(customer: &Caller, settings: Value) -> (Receiver, String) {
    let receiver = Receiver::start().await;
    let made = customer
        .post("/api/v1/destinations", merged(json!({"kind": "webhook", "url": receiver.url}), settings))
        .await;
    (receiver, format!("/api/v1/destinations/{}", text(&made.with_status(201)["id"])))
}

/// The numbers, from 1, of the feed's alerts that a destination gets.
async fn received(customer: &Caller, (receiver, path): &(Receiver, String)) -> Vec<usize> {
    let queued = customer.get(&format!("{path}/deliveries")).await.ok()["total"].as_u64().unwrap();
    let all =
        eventually("the webhooks", async || Some(receiver.so_far()).filter(|all| all.len() as u64 == queued))
            .await;
    let messages = column(&customer.items(FEED).await, "message_id");
    let number = |id: &Value| messages.as_array().unwrap().iter().position(|one| one == id).unwrap() + 1;
    all.iter().map(|webhook| number(&webhook.json()["data"]["message_id"])).collect()
}

#[tokio::test]
async fn the_feed_has_each_alert_as_plain_json_and_names_the_alerts_that_it_concerns() {
    let app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    let arrival = Adt::of("V1", "E", "A04", "202603020800").with("PV1-7", "1999999992^Sample^Avery");
    app.report_all(&[
        arrival.and("PV2|||^Chest pain").and("DG1|1||R07.9^Chest pain^I10|||A"),
        Adt::of("V1", "", "A08", "202603020900").with("EVN-4", "02"),
        Adt::of("V1", "E", "A03", "202603021200").with("PV1-36", "07"),
        Adt::of("V1", "E", "A13", "202603021210"),
    ])
    .await;
    let alerts = app.customer.items(FEED).await;
    let expected = json!({
        "patient_id": "m-1", "trigger": "A04", "event_reason": "CREATE_PRESENTED", "facility": "ALDER", "unit": "4W",
        "event_time": "2026-03-02T08:00:00.000000Z", "reason": "Chest pain",
        "diagnoses": [{"code": "R07.9", "description": "Chest pain", "system": "I10", "type": "admitting"}],
        "attending_doctor": {"family_name": "Sample", "given_name": "Avery", "npi": "1999999992"},
    });
    assert_eq!(merged(alerts[0].clone(), expected), alerts[0]);
    assert!(!app.customer.hl7(&alerts[0]["message_id"]).await.contains("CREATE_PRESENTED"));
    assert_eq!(column(&alerts, "patient_class"), json!(vec!["emergency"; 4]));
    assert_eq!(column(&alerts, "meaningful"), json!([true, false, true, true]));
    assert_eq!([&alerts[1]["event_reason"], &alerts[2]["disposition"]], ["02", "07"]);
    assert_eq!([&alerts[1]["follows"], &alerts[3]["cancels"]], [&alerts[0]["id"], &alerts[2]["id"]]);
    let (update, cancellation) = (callback.request(2).await.json(), callback.request(4).await.json());
    assert_eq!(
        [&update["follows"], &cancellation["cancels"]],
        [&alerts[0]["message_id"], &alerts[2]["message_id"]]
    );

    let first = app.customer.get(&format!("{FEED}?limit=3")).await.ok();
    let rest = app.customer.get(&format!("{FEED}?cursor={}", text(&first["next"]))).await.ok();
    assert_eq!((&rest["items"], &rest["total"]), (&json!([alerts[3]]), &json!(4)));
    assert_eq!(
        app.customer.get(&format!("{FEED}?cursor={}", text(&rest["next"]))).await.ok()["next"],
        Value::Null
    );
    assert_eq!(
        app.customer.items(&format!("{FEED}?flag=left_against_advice&patient_id=m-1")).await,
        json!([alerts[2]])
    );

    let stranger = app.organization(json!({})).await;
    assert_eq!(stranger.items(FEED).await, json!([]));
    stranger.get(&format!("{FEED}/{}", text(&alerts[0]["id"]))).await.with_status(404);
    assert_ne!(app.customer.items("/api/v1/audit?action=alert.list").await, json!([]));
}

#[tokio::test]
async fn each_flag_is_raised_and_its_near_miss_is_not() {
    let mut app = App::start().await;
    app.set_clock("2025-01-01T00:00:00Z").await;
    app.customer.follow(json!({})).await;
    let story = [
        ("1", "I", "A03", "2025-01-01T10:00", "01", ""),
        ("2", "I", "A01", "2025-01-02T23:00", "", ""),
        ("2", "I", "A03", "2025-01-05T10:00", "03", "post_acute"),
        ("3", "I", "A01", "2025-02-05T09:00", "", ""),
        ("3", "I", "A03", "2025-02-06T10:00", "04", ""),
        ("4", "I", "A01", "2025-03-08T23:00", "", "possible_readmission"),
        ("4", "I", "A03", "2025-03-10T10:00", "07", "possible_readmission left_against_advice"),
        ("5", "E", "A04", "2025-05-01T08:00", "", ""),
        ("5", "E", "A03", "2025-05-01T10:00", "01", ""),
        ("6", "E", "A04", "2025-05-04T10:01", "", ""),
        ("7", "E", "A04", "2025-07-04T08:00", "", ""),
        ("7", "E", "A03", "2025-07-04T10:00", "01", ""),
        ("8", "E", "A04", "2025-07-07T10:00", "", "ed_return"),
        ("9", "E", "A04", "2025-09-02T10:00", "", "frequent_ed"),
        ("9", "E", "A03", "2025-09-02T12:00", "20", "frequent_ed deceased"),
    ];
    for (visit, class, trigger, time, disposition, _) in story {
        app.set_clock(&format!("{time}:00Z")).await;
        app.report(
            &Adt::of(visit, class, trigger, &time.replace(['-', 'T', ':'], "")).with("PV1-36", disposition),
        )
        .await;
    }
    let alerts = app.customer.items(FEED).await;
    assert_eq!(Vec::from_iter(alerts.as_array().unwrap().iter().map(flags)), story.map(|step| step.5));
    assert_eq!(
        alerts[13]["flags"][0]["visit_ids"],
        json!([alerts[10]["visit_id"], alerts[12]["visit_id"], alerts[13]["visit_id"]])
    );

    let timeline = app.customer.items("/api/v1/patients/m-1/timeline").await;
    assert_eq!((timeline.as_array().unwrap().len(), &timeline[0]["id"]), (9, &alerts[14]["visit_id"]));
    let report = app.customer.get("/api/v1/reports?from=2025-01-01").await.ok();
    assert_eq!(report["total"]["readmissions"], json!({"count": 1, "of": 3, "share": 0.3333}));
    assert_eq!([&report["total"]["ed_returns"]["of"], &report["total"]["frequent_ed_patients"]], [5, 1]);
}

#[tokio::test]
async fn a_destination_gets_only_what_its_filters_admit() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    app.customer.put("/api/v1/patients/m-1/cohort", json!({"cohort": "Heart failure"})).await.ok();
    let cases: [(Value, &[usize]); 7] = [
        (json!({"meaningful_only": true}), &[1, 2, 4, 5, 6]),
        (json!({"filters": {"events": ["A01", "A03"]}}), &[2, 5]),
        (json!({"filters": {"patient_classes": ["E"]}}), &[1]),
        (json!({"filters": {"facilities": ["north"]}}), &[1]),
        (json!({"filters": {"flags": ["post_acute"]}}), &[5, 6]),
        (json!({"filters": {"cohorts": ["heart failure"], "events": ["A08"]}}), &[3, 4]),
        (json!({"filters": {"cohorts": ["Commercial"]}}), &[]),
    ];
    let mut destinations = Vec::new();
    for (settings, _) in &cases {
        destinations.push(destination(&app.customer, settings.clone()).await);
    }
    app.report_all(&[
        Adt::new("A04").with("PV1-2", "E").with("PV1-19", "V0").with("MSH-4", "NORTH"),
        Adt::new("A01"),
        Adt::new("A08").and("IN1|1|NEW PLAN"),
        Adt::new("A08").and("DG1|1||I50.9^Heart failure^I10"),
        Adt::new("A03").with("PV1-36", "03"),
        Adt::new("A13"),
    ])
    .await;
    for (destination, (settings, expected)) in destinations.iter().zip(&cases) {
        assert_eq!(received(&app.customer, destination).await, *expected, "{settings}");
    }

    let path = &destinations[1].1;
    for (filters, field) in [
        (json!({"event": ["A01"]}), "filters"),
        (json!({"events": ["A17"]}), "filters.events"),
        (json!({"flags": "deceased"}), "filters.flags"),
    ] {
        assert_eq!(
            app.customer.patch(path, json!({"filters": filters})).await.faulty_fields(),
            json!([field])
        );
    }
    assert_eq!(
        app.customer.patch(path, json!({"name": "Kept"})).await.ok()["filters"]["events"],
        json!(["A01", "A03"])
    );
    assert_eq!(app.customer.patch(path, json!({"filters": null})).await.ok()["filters"]["events"], json!([]));
    let email = app
        .customer
        .post("/api/v1/destinations", json!({"kind": "email", "address": "team@example.org"}))
        .await;
    assert!(text(&email.with_status(422)["message"]).contains("no SMTP server"), "{email:?}");
}

#[tokio::test]
async fn a_hospital_and_an_exchange_that_report_one_stay_make_one_alert_for_each_event() {
    let app = App::start().await;
    let production = json!({"mode": "production", "monitoring_starts": "immediately"});
    let [customer, hospital, exchange] = [
        app.organization(production.clone()).await,
        app.organization(production.clone()).await,
        app.organization(production).await,
    ];
    customer.follow(json!({})).await;
    let direct = app.source(&hospital, json!({"share_with_network": true})).await;
    let relayed =
        app.source(&exchange, json!({"share_with_network": true, "facility_codes": {"1001": "ALDER"}})).await;
    let copy = |trigger, time| Adt::of("X7", "I", trigger, time).with("MSH-4", "1001");
    direct.report(&Adt::of("V1", "I", "A01", "20260302080010"), &hospital).await;
    relayed.report(&copy("A01", "202603020800"), &exchange).await;
    assert_eq!(column(&customer.items("/api/v1/in-hospital").await, "facility"), json!(["ALDER"]));
    relayed.report(&copy("A03", "202603041000"), &exchange).await;
    direct.report(&Adt::of("V1", "I", "A03", "202603041000"), &hospital).await;
    let echoed = text(&hospital.newest_message().await["id"]);
    hospital.post(&format!("/api/v1/messages/{echoed}/replay"), json!({})).await;
    hospital.wait_until_processed().await;

    assert_eq!(column(&customer.items(FEED).await, "trigger"), json!(["A01", "A03"]));
    assert_eq!(
        column(&customer.items("/api/v1/patients/m-1/timeline").await, "state"),
        json!(["discharged"])
    );
    assert_eq!(customer.items("/api/v1/in-hospital").await, json!([]));
    assert_eq!(customer.get("/api/v1/tasks").await.ok()["total"], 1);
    customer.get(&format!("/hl7v2/{echoed}")).await.with_status(404);
}

#[tokio::test]
async fn who_is_in_a_hospital_goes_by_cohort_and_forgets_a_quiet_emergency_visit() {
    let mut app = App::start().await;
    app.set_clock("2026-03-02T09:00:00Z").await;
    app.customer.follow(json!({})).await;
    let delphine = json!({
        "patient_id": "m-2", "given_name": "Delphine", "family_name": "Okonkwo", "date_of_birth": "1978-09-02",
        "address_lines": ["9 Mill Rd"], "address_city": "Akron", "postal_code": "44301",
    });
    app.customer.follow(delphine).await;
    app.customer.put("/api/v1/patients/m-1/cohort", json!({"cohort": "ACO"})).await.ok();
    app.report_all(&[
        Adt::of("V1", "I", "A01", "202603020700"),
        Adt::of("", "E", "A04", "202603020800").about_a_stranger(),
    ])
    .await;
    let present = async |app: &App, query: &str| {
        column(&app.customer.items(&format!("/api/v1/in-hospital?{query}")).await, "patient_id")
    };
    assert_eq!(
        [present(&app, "").await, present(&app, "cohort=aco").await],
        [json!(["m-2", "m-1"]), json!(["m-1"])]
    );
    let next = text(&app.customer.get("/api/v1/in-hospital?limit=1").await.ok()["next"]);
    assert_eq!(present(&app, &format!("cursor={next}")).await, json!(["m-1"]));
    assert_eq!(app.customer.items("/api/v1/cohorts").await, json!([{"name": "ACO", "patients": 1}]));
    app.pass_seconds(72 * 3600).await;
    assert_eq!(present(&app, "").await, json!(["m-1"]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_client_that_follows_the_feed_while_three_workers_write_misses_nothing() {
    const SOURCES: usize = 6;
    const ROUNDS: usize = 12;
    let app = App::start().await;
    let _workers = [app.add_worker().await, app.add_worker().await];
    let production = json!({"mode": "production", "monitoring_starts": "immediately"});
    let customer = app.organization(production.clone()).await;
    customer.follow(json!({})).await;
    let mut senders = Vec::new();
    for number in 0..SOURCES {
        // Each its own organization, so that nothing but the feed makes them take turns. Batches of unlike sizes overtake each other.
        let source = app
            .source(&app.organization(production.clone()).await, json!({"share_with_network": true}))
            .await;
        senders.push(async move {
            for _ in 0..ROUNDS {
                let batch: String = (0..=number * 2).map(|_| Adt::new("A08").to_string()).collect();
                assert_eq!(source.post_bytes("/api/v1/messages", batch).await.status, 200);
                tokio::task::yield_now().await;
            }
        });
    }
    let sending = tokio::spawn(futures_util::future::join_all(senders));
    let (expected, mut seen, mut cursor) = (SOURCES * SOURCES * ROUNDS, Vec::new(), String::new());
    eventually("the last alert", async || {
        let all_are_made = customer.get(&format!("{FEED}?limit=1")).await.ok()["total"] == expected;
        let page = customer.get(&format!("{FEED}?limit=1000&cursor={cursor}")).await.ok();
        seen.extend(page["items"].as_array().unwrap().iter().map(|alert| text(&alert["message_id"])));
        cursor = page["next"].as_str().unwrap_or(&cursor).to_owned();
        all_are_made.then_some(())
    })
    .await;
    sending.await.unwrap();
    assert_eq!((seen.len(), BTreeSet::from_iter(&seen).len()), (expected, expected));
}
