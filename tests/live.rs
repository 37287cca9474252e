//! The census over its WebSocket.

use crate::harness::*;

const LIVE: &str = "/api/v1/facilities/ALDER/census/live";

#[tokio::test]
async fn a_socket_gets_a_snapshot_and_then_only_the_changed_units_whichever_process_works() {
    let app = App::start_with(&["--role", "api"]).await;
    let _worker = app.add_worker().await;
    app.report(&Adt::new("A01")).await;
    app.customer.put("/api/v1/facilities/ALDER/units/ICU", json!({"capacity": 1})).await.ok();
    let viewer = format!("Bearer {}", app.client("viewer").await.token);
    let mut socket =
        Socket::open(&format!("{}{LIVE}", app.url), &[("authorization", &viewer)]).await.unwrap();

    let snapshot = socket.next().await.unwrap();
    assert_eq!(
        [&snapshot["type"], &snapshot["total"], &column(&snapshot["units"], "code")],
        [&json!("snapshot"), &json!(1), &json!(["4W", "ICU"])]
    );
    app.report(&Adt::new("A08")).await;
    app.report(&Adt::new("A01").about_a_stranger().with("PV1-3", "ICU^1^A")).await;
    let change = socket.next().await.unwrap();
    assert_eq!(
        merged(change, json!({"at": null})),
        json!({"type": "change", "facility": "ALDER", "at": null, "total": 2, "emergency": 0, "on_leave": 0,
            "units": [{"code": "ICU", "name": null, "census": 1, "capacity": 1, "utilization": 1.0, "level": "red"}]})
    );
    app.customer.put("/api/v1/facilities/ALDER/units/ICU", json!({"capacity": 4})).await.ok();
    assert_eq!(socket.next().await.unwrap()["units"][0]["level"], "green");
}

#[tokio::test]
async fn a_socket_is_for_its_own_organization_and_pages_and_ends_with_the_login() {
    let app = App::start_with(&["--max-websockets", "2"]).await;
    app.report(&Adt::new("A01")).await;
    let (url, user) = (format!("{}{LIVE}", app.url), app.user("viewer").await);
    let with_token = async |token: &str| Socket::open(&format!("{url}?access_token={token}"), &[]).await;
    let from_page =
        async |origin: &str| Socket::open(&url, &[("cookie", &user.cookie), ("origin", origin)]).await;
    assert_eq!(Socket::open(&url, &[]).await.err(), Some(401));
    assert_eq!(with_token(&app.organization(json!({})).await.token).await.err(), Some(404));
    assert_eq!(with_token(&app.client("integrator").await.token).await.err(), Some(403));
    assert_eq!(from_page("http://127.0.0.1:1").await.err(), Some(403));
    app.customer.get(LIVE).await.with_status(426);

    let (mut ours, _second) =
        (from_page(&app.url).await.unwrap(), with_token(&app.customer.token).await.unwrap());
    assert_eq!(with_token(&app.customer.token).await.err(), Some(503));
    ours.next().await.unwrap();
    app.customer
        .patch(&format!("/api/v1/users/{}", text(&user.user["id"])), json!({"disabled": true}))
        .await
        .ok();
    assert_eq!(ours.next().await, Err(1008));
    eventually("the seat to be free", async || with_token(&app.customer.token).await.ok()).await;
}
