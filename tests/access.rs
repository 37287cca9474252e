//! Tokens, roles, rate limits and the audit log.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use reqwest::Method;

use crate::harness::*;

#[tokio::test]
async fn both_logins_give_a_token_that_lasts_an_hour() {
    let mut app = App::start().await;
    let scope = text(&app.credentials["scope"]);
    let plain = Reply::to(app.customer.login(Method::GET).header("scope", &scope)).await;
    assert!(plain.header("content-type").starts_with("text/plain"));
    let claims: Value =
        serde_json::from_slice(&URL_SAFE_NO_PAD.decode(plain.text.split('.').nth(1).unwrap()).unwrap())
            .unwrap();
    assert_eq!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap(), 3600);
    let form =
        Reply::to(app.customer.login(Method::POST).header("scope", app.customer.organization_id())).await;
    assert_eq!(form.header("content-type"), "application/x-www-form-urlencoded");
    let token = form.text.strip_prefix("access_token=").unwrap().strip_suffix("&expires_in=3600").unwrap();

    let customer = app.customer.clone();
    let call = |authorization: String| {
        Reply::to(customer.anonymous(Method::GET, "/api/v1/patients").header("authorization", authorization))
    };
    call(token.into()).await.ok();
    call(format!("bEaReR {token}")).await.ok();
    let unsigned =
        format!("{}.{}.", URL_SAFE_NO_PAD.encode(r#"{"alg":"none"}"#), token.split('.').nth(1).unwrap());
    call(unsigned).await.with_status(401);
    let other = app.organization(json!({})).await;
    Reply::to(other.login(Method::GET).header("scope", scope)).await.with_status(403);
    app.pass_seconds(3601).await;
    call(token.into()).await.with_status(401);
}

#[tokio::test]
async fn each_role_reaches_only_its_own_routes() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    let paths = [
        "/api/v1/patients",
        "/hl7v2/patient/m-1",
        "/api/v1/subscriptions/adt/m-1",
        "/v1/notifications",
        "/api/v1/messages",
        "/api/v1/audit",
    ];
    for (role, reached) in
        [("admin", 6), ("integrator", 5), ("care_manager", 2), ("bed_manager", 0), ("viewer", 0)]
    {
        let client = app.client(role).await;
        for (position, path) in paths.into_iter().enumerate() {
            assert_eq!(
                client.get(path).await.status,
                if position < reached { 200 } else { 403 },
                "{role} at {path}"
            );
        }
    }
}

#[tokio::test]
async fn limits_are_kept_for_each_client_and_failed_logins_lock_nobody_out() {
    let mut app = App::start_with(&["--failed-login-limit", "2"]).await;
    let limited = app.organization(json!({"rate_limit": 1})).await;
    let refused = eventually("a refusal", async || {
        Some(limited.get("/v1/notifications").await).filter(|reply| reply.status != 200)
    })
    .await;
    refused.with_status(429);
    assert_eq!(refused.header("retry-after"), "1");
    app.customer.get("/v1/notifications").await.ok();

    let guesser = Caller {
        credentials: merged(app.credentials.clone(), json!({"client_secret": "guess"})),
        ..app.customer.clone()
    };
    for status in [401, 401, 429] {
        Reply::to(guesser.login(Method::GET)).await.with_status(status);
    }
    app.customer.log_in_again().await;
}

#[tokio::test]
async fn every_read_of_a_patient_is_audited_or_else_refused() {
    let app = App::start().await;
    let ours = text(&app.customer.follow(json!({})).await["particle_patient_id"]);
    app.report(&Adt::new("A01")).await;
    let message = text(&app.customer.messages("").await["items"][0]["id"]);
    let reader = app.client("integrator").await;
    let reads = [
        ("/api/v1/patients/m-1".into(), "patient.read"),
        ("/api/v1/patients".into(), "patient.list"),
        ("/api/v1/subscriptions/adt/m-1".into(), "subscription.read"),
        ("/api/v2/patients/m-1/flat".into(), "transitions.read"),
        ("/hl7v2/patient/m-1".into(), "message.list"),
        (format!("/hl7v2/message/{message}"), "message.read"),
        (format!("/api/v1/messages/{message}"), "message.read"),
    ];
    for (position, (path, action)) in reads.iter().enumerate() {
        assert_eq!(reader.get(path).await.status, 200);
        let log = app.customer.get(&format!("/api/v1/audit?particle_patient_id={ours}")).await.ok();
        assert_eq!(
            (&log["items"][0]["action"], &log["total"]),
            (&json!(action), &json!(position + 3)),
            "{path}"
        );
        assert_eq!(log["items"][0]["client_id"], reader.credentials["client_id"]);
    }
    app.database.as_ref().unwrap().execute("ALTER TABLE audit_log ADD CHECK (false) NOT VALID").await;
    for (path, _) in &reads {
        reader.get(path).await.with_status(500);
    }
}
