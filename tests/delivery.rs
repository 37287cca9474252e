//! Getting an alert to a callback that may be slow, down or gone.

use crate::harness::*;

fn seconds_between(earlier: &Value, later: &Value) -> i64 {
    let read = |time: &Value| chrono::DateTime::parse_from_rfc3339(&text(time)).unwrap();
    (read(later) - read(earlier)).num_seconds()
}

#[tokio::test]
async fn a_receiver_that_fails_and_then_recovers_gets_the_same_event_again() {
    let mut app = App::start_with(&["--retry-schedule", "5m,5m"]).await;
    let callback = app.customer.follow_marisol().await;
    callback.answer(503);
    app.report(&Adt::new("A01")).await;
    assert_eq!(app.customer.delivery_after(1, &callback).await["status"], "pending");
    callback.answer(204);
    app.pass_seconds(400).await;

    let delivery = app.customer.delivery_after(2, &callback).await;
    assert_eq!([&delivery["status"], &delivery["next_attempt_time"]], [&json!("succeeded"), &Value::Null]);
    assert_eq!(column(&delivery["attempts"], "status_code"), json!([503, 204]));
    let (first, second) = (callback.request(1).await, callback.request(2).await);
    assert_eq!(first.body, second.body);
    assert_ne!(first.header("webhook-timestamp"), second.header("webhook-timestamp"));
    second.assert_signed_by(&[&callback.key]);
}

#[tokio::test]
async fn eight_attempts_follow_the_schedule_and_recover_starts_it_afresh() {
    let mut app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    callback.answer(302);
    app.report(&Adt::new("A01")).await;
    for (position, planned) in [5, 300, 1800, 7200, 18_000, 36_000, 36_000].into_iter().enumerate() {
        let delivery = app.customer.delivery_after(position + 1, &callback).await;
        let wait = seconds_between(&delivery["attempts"][position]["time"], &delivery["next_attempt_time"]);
        assert!(
            (planned * 4 / 5..=planned * 6 / 5 + 3).contains(&wait),
            "waits {wait} s for a planned {planned} s"
        );
        app.pass_seconds(wait + 1).await;
    }
    let failed = app.customer.delivery_after(8, &callback).await;
    assert_eq!(failed["status"], "failed");
    assert_eq!(callback.so_far().len(), 8, "no redirect was followed");

    callback.answer(200);
    let (recover, period) = (format!("{}/recover", callback.path), json!({"since": failed["create_time"]}));
    assert_eq!(app.customer.post(&recover, period.clone()).await.with_status(202), json!({"queued": 1}));
    assert_eq!(app.customer.delivery_after(9, &callback).await["status"], "succeeded");
    assert_eq!(app.customer.post(&recover, period).await.with_status(202), json!({"queued": 0}));
    assert_eq!(
        app.customer.post(&recover, json!({"since": "2020-01-01T00:00:00Z"})).await.faulty_fields(),
        json!(["since"])
    );
}

#[tokio::test]
async fn a_410_disables_the_callback_and_what_it_misses_can_be_recovered() {
    let app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    callback.answer(410);
    app.report(&Adt::new("A01")).await;
    let first = app.customer.delivery_after(1, &callback).await;
    let state = app.customer.get(&callback.path).await.ok();
    assert_eq!([&state["active"], &state["disabled_reason"]], [&json!(false), &json!("gone")]);
    app.report(&Adt::new("A03")).await;
    assert_eq!(
        column(&app.customer.deliveries(&callback).await.into(), "status"),
        json!(["failed", "failed"])
    );
    let (recover, period) = (format!("{}/recover", callback.path), json!({"since": first["create_time"]}));
    app.customer.post(&recover, period.clone()).await.with_status(422);

    callback.answer(200);
    app.customer.patch(&callback.path, json!({"active": true})).await.ok();
    assert_eq!(app.customer.post(&recover, period).await.with_status(202)["queued"], 2);
    assert!(
        app.customer.hl7(&callback.request(3).await.json()["data"]["message_id"]).await.contains("ADT^A03")
    );
}

#[tokio::test]
async fn five_days_of_failures_disable_the_callback() {
    let mut app = App::start_with(&["--retry-schedule", "1h,1h"]).await;
    let callback = app.customer.follow_marisol().await;
    callback.answer(500);
    app.report(&Adt::new("A01")).await;
    app.customer.delivery_after(1, &callback).await;
    app.pass_seconds(120 * 3600).await;
    assert_eq!(app.customer.delivery_after(2, &callback).await["status"], "failed");
    assert_eq!(app.customer.get(&callback.path).await.ok()["disabled_reason"], "failing");
}

#[tokio::test]
async fn a_resend_is_one_more_attempt_even_after_a_success() {
    let app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    app.report(&Adt::new("A01")).await;
    let event = text(&app.customer.delivery_after(1, &callback).await["event_id"]);
    callback.answer(500);
    let resend = app.customer.post_bytes(&format!("{}/deliveries/{event}/resend", callback.path), "").await;
    assert_eq!(resend.with_status(202), json!({}));
    let delivery = app.customer.delivery_after(2, &callback).await;
    assert_eq!([&delivery["status"], &delivery["next_attempt_time"]], [&json!("succeeded"), &Value::Null]);
    assert_eq!(callback.request(2).await.header("webhook-id"), event);
}

#[tokio::test]
async fn a_callback_that_hangs_delays_no_other_and_each_gets_a_patients_alerts_in_order() {
    let app = App::start_with(&["--delivery-timeout", "10m"]).await;
    let (slow, healthy) = (app.customer.follow_marisol().await, app.customer.callback(json!({})).await);
    slow.hang();
    let batch: String = (0..40).map(|_| Adt::new("A08").to_string()).collect();
    app.feed().await.send(&batch).await;
    healthy.request(40).await;
    assert_eq!(slow.request(1).await.body, healthy.request(1).await.body);
    assert_eq!(slow.so_far().len(), 1);
    slow.answer(200);
    slow.request(40).await;

    let newest_first = column(&app.customer.messages("").await["items"], "id");
    for callback in [slow, healthy] {
        let arrived: Value = callback
            .so_far()
            .iter()
            .rev()
            .map(|webhook| webhook.json()["data"]["message_id"].clone())
            .collect();
        assert_eq!(arrived, newest_first);
    }
}

#[tokio::test]
async fn after_a_timeout_the_next_attempt_waits_a_minute() {
    let app = App::start_with(&["--delivery-timeout", "100ms"]).await;
    let callback = app.customer.follow_marisol().await;
    callback.hang();
    app.report(&Adt::new("A01")).await;
    let delivery = app.customer.delivery_after(1, &callback).await;
    assert!(text(&delivery["attempts"][0]["error"]).starts_with("timeout"));
    assert!(seconds_between(&delivery["attempts"][0]["time"], &delivery["next_attempt_time"]) >= 60);
}

#[tokio::test]
async fn a_private_address_is_refused_as_a_literal_and_behind_a_name() {
    let database = App::new_database().await;
    let url = database.url();
    let app = App::start_on(Some(database), &["--database-url", &url]).await;
    let receiver = Receiver::start().await;
    let literal = json!({"notification_type": "hl7v2", "callback_url": receiver.url});
    assert_eq!(
        app.customer.post("/v1/notifications", literal).await.faulty_fields(),
        json!(["callback_url"])
    );

    app.customer.follow(json!({})).await;
    let named =
        app.customer.callback(json!({"callback_url": receiver.url.replace("127.0.0.1", "localhost")})).await;
    app.report(&Adt::new("A01")).await;
    let delivery = app.customer.delivery_after(1, &named).await;
    assert!(text(&delivery["attempts"][0]["error"]).contains("private or reserved address"), "{delivery}");
    assert!(receiver.so_far().is_empty());
}

#[tokio::test]
async fn hundreds_of_callbacks_that_hang_hold_few_connections_and_stop_no_other() {
    const HANGING: usize = 300;
    let (app, hanging) = (App::start_with(&["--delivery-timeout", "10m"]).await, Receiver::start().await);
    hanging.hang();
    for number in 0..HANGING {
        app.customer
            .post(
                "/api/v1/destinations",
                json!({"kind": "webhook", "url": format!("{}?{number}", hanging.url)}),
            )
            .await
            .with_status(201);
    }
    let healthy = app.customer.callback(json!({})).await;
    let mut admissions = Vec::new();
    for (number, name) in ["Ada", "Bea", "Cleo", "Dora"].into_iter().enumerate() {
        app.customer.follow(json!({"patient_id": name, "given_name": name, "date_of_birth": format!("19{number}0-01-01")})).await;
        admissions.push(
            Adt::new("A01")
                .with("PID-3", name)
                .with("PV1-19", name)
                .with("PID-5", &format!("TERVANE^{name}"))
                .with("PID-7", &format!("19{number}00101")),
        );
    }
    app.report_all(&admissions).await;
    hanging.request(HANGING).await;
    app.report_all(&admissions.into_iter().map(|one| one.with("MSH-9", "ADT^A03")).collect::<Vec<_>>()).await;
    healthy.request(8).await;
    assert!(hanging.so_far().len() <= HANGING + 256, "{}", hanging.so_far().len());
}
