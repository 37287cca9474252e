//! Alarms, and the destinations that ask for them.

use crate::harness::*;

const DESTINATIONS: &str = "/api/v1/destinations";
const ROUTING_KEY: &str = "0123456789abcdef0123456789abcdef";

fn in_icu(trigger: &str, number: u32) -> Adt {
    Adt::new(trigger)
        .about_a_stranger()
        .with("PV1-19", &format!("V{number}"))
        .with("PV1-3", &format!("ICU^{number}^A"))
}

async fn destination(app: &App, settings: Value) -> (Receiver, Value) {
    let receiver = Receiver::start().await;
    let made = app
        .customer
        .post(DESTINATIONS, merged(json!({"url": receiver.url}), settings))
        .await
        .with_status(201);
    (receiver, made)
}

#[tokio::test]
async fn a_full_unit_raises_one_alarm_and_clears_it_once_with_two_workers() {
    let app = App::start().await;
    let _second = app.add_worker().await;
    let (webhook, made) = destination(&app, json!({"kind": "webhook", "alarms": true})).await;
    let (pager, _) = destination(&app, json!({"kind": "pagerduty", "routing_key": ROUTING_KEY})).await;
    let only_alerts = app.customer.callback(json!({})).await;
    app.customer.put("/api/v1/facilities/ALDER/units/ICU", json!({"capacity": 3})).await.ok();

    app.report_all(&[1, 2, 3].map(|number| in_icu("A01", number))).await;
    let raised = webhook.request(1).await;
    raised.assert_signed_by(&[&text(&made["signature_key"])]);
    let (kind, data) = (&raised.json()["type"], &raised.json()["data"]);
    assert_eq!(json!([kind, data["unit"], data["census"]]), json!(["wardbell.alarm.raised", "ICU", 3]));
    let trigger = pager.request(1).await;
    assert_eq!(trigger.header("content-type"), "application/json");
    let (trigger, payload) = (trigger.json(), &trigger.json()["payload"]);
    assert_eq!(
        json!([
            trigger["routing_key"],
            trigger["event_action"],
            payload["summary"],
            payload["source"],
            payload["severity"]
        ]),
        json!([ROUTING_KEY, "trigger", "ICU at ALDER has 3 patients in 3 beds", "ALDER", "critical"])
    );

    for (trigger, number) in [("A03", 3), ("A01", 4), ("A03", 4), ("A03", 2)] {
        app.report(&in_icu(trigger, number)).await;
    }
    let cleared = webhook.request(2).await.json();
    assert_eq!(
        json!([cleared["type"], cleared["data"]["alarm_id"], cleared["data"]["census"]]),
        json!(["wardbell.alarm.cleared", data["alarm_id"], 1])
    );
    assert_eq!(
        pager.request(2).await.json(),
        json!({"routing_key": ROUTING_KEY, "event_action": "resolve", "dedup_key": trigger["dedup_key"]})
    );
    assert_eq!(app.customer.get("/api/v1/alarms").await.ok()["total"], 1);
    assert_eq!(app.customer.get("/api/v1/alarms?open=true").await.ok()["total"], 0);
    assert!(app.customer.deliveries(&only_alerts).await.is_empty());
}

#[tokio::test]
async fn a_silent_feed_raises_an_alarm_and_pagerduty_never_gets_a_trigger_after_its_resolve() {
    let mut app = App::start().await;
    let source = app.source(&app.customer, json!({"silence_alarm_minutes": 30})).await;
    let (pager, made) = destination(&app, json!({"kind": "pagerduty", "routing_key": ROUTING_KEY})).await;
    pager.answer(500);
    app.pass_seconds(20 * 60).await;
    source.report(&Adt::new("A01"), &app.customer).await;
    app.pass_seconds(31 * 60).await;
    let trigger = pager.request(1).await.json();
    assert_eq!(trigger["payload"]["summary"], "The feed Alder Creek has sent nothing for 30 minutes");
    let feed = &app.customer.get("/api/v1/feeds").await.ok()["items"][1];
    assert_eq!(
        [&feed["last_message_at"], &feed["messages_by_hour"][23]],
        [&trigger["payload"]["custom_details"]["last_heard_at"], &json!(1)]
    );

    source.report(&Adt::new("A03"), &app.customer).await;
    eventually("the resolve", async || {
        pager.so_far().into_iter().find(|request| request.json()["event_action"] == "resolve")
    })
    .await;
    let log = app.customer.get(&format!("{DESTINATIONS}/{}/deliveries", text(&made["id"]))).await.ok();
    assert_eq!(log["total"], 1, "only the resolve is still owed");
}

#[tokio::test]
async fn destinations_and_notifications_are_one_list_with_one_log() {
    let app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    let (_, pager) = destination(&app, json!({"kind": "pagerduty", "routing_key": ROUTING_KEY})).await;
    let all = app.customer.get(DESTINATIONS).await;
    assert_eq!(column(&all.ok()["items"], "kind"), json!(["webhook", "pagerduty"]));
    assert!(!all.text.contains(ROUTING_KEY));
    assert_eq!(
        app.customer.get("/v1/notifications").await.ok()["notifications"].as_array().unwrap().len(),
        1
    );
    app.customer.get(&format!("/v1/notifications/{}", text(&pager["id"]))).await.with_status(404);

    let path = format!("{DESTINATIONS}/{}", text(&all.ok()["items"][0]["id"]));
    assert_eq!(app.customer.patch(&path, json!({"active": false})).await.ok()["disabled_reason"], "manual");
    app.report(&Adt::new("A01")).await;
    app.customer.patch(&path, json!({"active": true})).await.ok();
    let since = chrono::Utc::now() - chrono::TimeDelta::hours(1);
    assert_eq!(
        app.customer.post(&format!("{path}/recover"), json!({"since": since})).await.with_status(202)["queued"],
        1
    );
    let event = text(&app.customer.delivery_after(1, &callback).await["event_id"]);
    app.customer.post_bytes(&format!("{path}/deliveries/{event}/resend"), "").await.with_status(202);
    assert_eq!(callback.request(2).await.json()["id"], event);
    app.organization(json!({})).await.delete(&path).await.with_status(404);
    app.customer.delete(&path).await.ok();
    app.customer.get(&callback.path).await.with_status(404);

    for (body, fields) in [
        (json!({"kind": "fax"}), json!(["kind"])),
        (json!({"kind": "webhook"}), json!(["url"])),
        (
            json!({"kind": "pagerduty", "url": "ftp://127.0.0.1/", "alerts": true}),
            json!(["routing_key", "url", "alerts"]),
        ),
    ] {
        assert_eq!(app.customer.post(DESTINATIONS, body).await.faulty_fields(), fields);
    }
}
