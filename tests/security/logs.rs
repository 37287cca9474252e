//! Logs and metrics.

use super::routes::filled;
use super::{DETAILS, assert_has_none_of, furnish};
use crate::harness::*;
use crate::openapi::operations;

fn metric(metrics: &str, name: &str) -> f64 {
    let value = metrics
        .lines()
        .find_map(|line| line.strip_prefix("wardbell_")?.strip_prefix(name)?.strip_prefix(' '));
    value.unwrap_or_else(|| panic!("no {name} in {metrics}")).parse().unwrap()
}

#[tokio::test]
async fn neither_has_a_patients_details_whatever_is_sent_or_asked() {
    let app = App::start_with(&["--log-format", "json"]).await;
    let mut ids = furnish(&app).await;
    ids.insert("patients", "member-marisol".into());
    for bad in [
        Adt::new("A01").with("MSH-9", "TERVANE"),
        Adt::new("A01").with("EVN-2", "MARISOL"),
        Adt::new("A01").with("MSH-18", "LARCH"),
    ] {
        app.feed().await.send(&bad).await;
    }
    app.feed().await.send("PID|1||0048213||TERVANE").await;
    app.database
        .as_ref()
        .unwrap()
        .execute("ALTER TABLE alerts ADD CONSTRAINT staged CHECK (false) NOT VALID")
        .await;
    app.report(&Adt::new("A01").with("PV1-19", "V4")).await;
    let all = operations(&app.customer.get("/openapi.json").await.ok());
    for (method, path, _) in all.into_iter().filter(|(_, path, _)| !path.starts_with("/admin")) {
        for (path, body) in [
            (filled(&path, &ids), marisol().to_string()),
            (format!("{path}/tervane?mrn=0048213"), "Tervane".into()),
        ] {
            Reply::to(
                app.customer
                    .request(method.parse().unwrap(), &path)
                    .header("x-request-id", "Marisol Tervane")
                    .body(body),
            )
            .await;
        }
    }
    let (log, metrics) = (app.process.log(), app.customer.get("/metrics").await.text);
    assert!(
        log.contains("a message was set aside")
            && log.contains("a message was refused")
            && metrics.contains("/api/v1/patients/")
    );
    assert_has_none_of(&DETAILS, &log, "the log");
    assert_has_none_of(&DETAILS, &metrics, "/metrics");
    assert_has_none_of(
        &[
            &app.customer.token,
            &text(&app.credentials["client_secret"]),
            &text(&app.credentials["operator_token"]),
        ],
        &log,
        "the log",
    );
}

#[tokio::test]
async fn each_line_is_json_and_a_request_is_found_by_its_id() {
    let app = App::start_with(&["--log-format", "json"]).await;
    let made = app.customer.get("/api/v1/patients/nobody").await.header("x-request-id").to_owned();
    let given = Reply::to(
        app.customer.request(reqwest::Method::GET, "/fhir/Patient/nobody").header("x-request-id", "trace-7"),
    )
    .await;
    assert_eq!(given.header("x-request-id"), "trace-7");
    let lines =
        Vec::from_iter(app.process.log().lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    for (id, route) in [(made.as_str(), "/api/v1/patients/"), ("trace-7", "/fhir/")] {
        let line = lines.iter().find(|line| line["span"]["request_id"] == id).unwrap();
        assert!(
            line["status"] == 404 && line["app"] == "wardbell" && text(&line["route"]).starts_with(route),
            "{line}"
        );
    }
}

#[tokio::test]
async fn metrics_follow_a_message_and_have_all_that_the_alert_rules_use() {
    let mut app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    app.source(&app.customer, json!({"silence_alarm_minutes": 1})).await;
    app.report_all(&[Adt::new("A01"), Adt::new("A01").about_a_stranger()]).await;
    app.feed().await.send("nonsense").await;
    app.customer.delivery_after(1, &callback).await;
    app.pass_seconds(120).await;
    let scrape = async || Reply::to(app.customer.anonymous(reqwest::Method::GET, "/metrics")).await.text;
    let metrics = eventually("the silence", async || {
        Some(scrape().await).filter(|metrics| metric(metrics, "silent_feeds") == 1.0)
    })
    .await;
    for (name, value) in [
        (r#"messages_received_total{outcome="stored"}"#, 2.0),
        (r#"messages_received_total{outcome="refused"}"#, 1.0),
        (r#"messages_processed_total{status="processed"}"#, 2.0),
        (r#"match_outcomes_total{outcome="match"}"#, 1.0),
        (r#"match_outcomes_total{outcome="none"}"#, 1.0),
        (r#"delivery_attempts_total{kind="webhook",outcome="succeeded"}"#, 1.0),
        ("delivery_lag_seconds_count", 1.0),
        ("backlog_age_seconds", 0.0),
        ("database_up", 1.0),
    ] {
        assert_eq!(metric(&metrics, name), value, "{name}");
    }
    let words = include_str!("../../deploy/alerts.yml")
        .split(|letter: char| !letter.is_ascii_lowercase() && letter != '_');
    words
        .filter(|word| word.starts_with("wardbell_"))
        .for_each(|name| assert!(metrics.contains(&format!("\n{name}")), "{name}"));
}

#[tokio::test]
async fn a_source_that_we_are_far_behind_with_is_slowed_and_loses_nothing() {
    let mut app = App::start_with(&["--role", "api"]).await;
    let mut feed = app.feed().await;
    feed.send(&Adt::new("A01")).await;
    app.pass_seconds(700).await;
    let slowed = async || {
        metric(&app.customer.get("/metrics").await.text, r#"messages_received_total{outcome="slowed"}"#)
    };
    let same = Adt::new("A08");
    eventually("backpressure", async || {
        (feed.send(&same).await.code() == "AA" && slowed().await > 0.0).then_some(())
    })
    .await;
    assert!(metric(&app.customer.get("/metrics").await.text, "backlog_age_seconds") >= 700.0);
    let _worker = app.add_worker().await;
    app.customer.wait_until_processed().await;
    eventually("its end", async || {
        let before = slowed().await;
        (feed.send(&same).await.code() == "AA" && slowed().await == before).then_some(())
    })
    .await;
    assert_eq!(app.customer.messages("status=processed").await["total"], 2);
}
