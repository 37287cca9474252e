//! Organizations, clients and sources.

use nix::sys::signal::Signal;
use reqwest::Method;

use crate::harness::*;

#[tokio::test]
async fn an_organization_is_changed_and_disabled_but_keeps_its_mode() {
    let app = App::start().await;
    let wrong = json!({"mode": "live", "time_zone": "Mars/Olympus", "max_patients": -1});
    let faults = app.operator.post("/admin/v1/organizations", wrong).await.faulty_fields();
    assert_eq!(faults, json!(["name", "mode", "time_zone", "max_patients"]));
    let customer = app.organization(json!({"max_patients": 5})).await;
    let hospital = app.source(&customer, json!({})).await;
    let path = format!("/admin/v1/organizations/{}", customer.organization_id());
    assert_eq!(
        app.operator.patch(&path, json!({"mode": "production"})).await.faulty_fields(),
        json!(["mode"])
    );
    app.operator.patch(&path, json!({"max_patients": null, "disabled": true})).await.ok();

    let listed = &app.operator.get("/admin/v1/organizations").await.ok()["items"];
    assert_eq!(
        [column(listed, "disabled"), column(listed, "max_patients")],
        [json!([false, true]), json!([null, null])]
    );
    customer.get("/api/v1/patients").await.with_status(401);
    hospital.post_bytes("/api/v1/messages", Adt::new("A01").to_string()).await.with_status(401);
}

#[tokio::test]
async fn a_new_secret_or_role_counts_at_once() {
    let mut app = App::start().await;
    let client = app.client("integrator").await;
    let path = format!("/admin/v1/clients/{}", text(&client.credentials["id"]));
    app.operator.patch(&path, json!({"role": "viewer"})).await.ok();
    client.get("/api/v1/patients").await.with_status(403);
    Caller::log_in(&app.url, &app.operator.post_bytes(&format!("{path}/rotate"), "").await.ok()).await;
    client.get("/api/v1/patients").await.with_status(401);
    Reply::to(client.login(Method::GET)).await.with_status(401);

    let hospital = app.source(&app.customer, json!({})).await;
    let rotated = app
        .operator
        .post_bytes(&format!("/admin/v1/sources/{}/rotate", text(&hospital.credentials["id"])), "")
        .await
        .ok();
    hospital.post_bytes("/api/v1/messages", "").await.with_status(401);
    Caller::with_token(&app.url, &text(&rotated["token"])).report(&Adt::new("A01"), &app.customer).await;

    app.process.signal(Signal::SIGTERM).await;
    app.restart(&["--new-operator-token"]).await;
    app.operator.get("/admin/v1/clients").await.with_status(401);
    Caller::with_token(&app.url, &text(&app.credentials["operator_token"]))
        .get("/admin/v1/clients")
        .await
        .ok();

    let given = "a-token-from-a-secret-store-0123456789";
    app.restart(&["--operator-token", given]).await;
    Caller::with_token(&app.url, given).get("/admin/v1/clients").await.ok();
}

#[tokio::test]
async fn two_sources_cannot_have_one_net_and_the_starter_stays_retired() {
    let app = App::start().await;
    let production = app.organization(json!({"mode": "production"})).await;
    app.source(&production, json!({"peer_nets": ["127.0.0.0/8", "127.0.0.0/8"]})).await;
    let rival = json!({"organization_id": app.customer.organization_id(), "name": "Rival", "peer_nets": ["127.1.2.3/8"]});
    app.operator.post("/admin/v1/sources", rival.clone()).await.with_status(409);
    let wrong = merged(rival, json!({"peer_nets": ["nearby"], "charset": "Klingon"}));
    assert_eq!(
        app.operator.post("/admin/v1/sources", wrong).await.faulty_fields(),
        json!(["charset", "peer_nets"])
    );

    let sources = &app.operator.get("/admin/v1/sources").await.ok()["items"];
    assert_eq!(
        [column(sources, "disabled"), column(sources, "peer_nets")],
        [json!([true, false]), json!([[], ["127.0.0.0/8"]])]
    );
    assert!(sources[1].get("token").is_none());
    let starter = format!("/admin/v1/sources/{}", text(&sources[0]["id"]));
    assert_eq!(
        app.operator.patch(&starter, json!({"disabled": false})).await.faulty_fields(),
        json!(["disabled"])
    );
}
