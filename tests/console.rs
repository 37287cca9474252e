//! Users, their sessions, and who may see which page. What needs a real browser is in `browser/`.

use reqwest::Method;

use crate::harness::*;

const ACCOUNT: &str = "/console/account";

#[tokio::test]
async fn the_first_administrator_comes_from_the_command_line_and_gets_a_safe_cookie() {
    let app = App::start().await;
    let made =
        app.run(&["admin", "users", "create", "--email", "First@Example.org", "--role", "admin"]).await;
    let password = text(&serde_json::from_slice::<Value>(&made.stdout).unwrap()["password"]);
    let mut browser = Browser::new(&app.url);
    assert_eq!(browser.get("/").await.header("location"), "/console/login");
    assert_eq!(
        browser.get("/console/audit?mrn=7").await.header("location"),
        "/console/login?next=%2Faudit%3Fmrn%3D7"
    );
    for (next, expected) in [
        ("/audit?mrn=7", "/console/audit?mrn=7"),
        ("https://example.org", "/console"),
        ("/..//example.org", "/console"),
    ] {
        let reply = browser
            .try_logging_in(&[("email", " first@example.ORG"), ("password", &password), ("next", next)])
            .await;
        assert_eq!(reply.header("location"), expected);
        assert!(reply.header("set-cookie").ends_with("; Path=/; HttpOnly; SameSite=Lax"));
        assert!(
            reply.header("content-security-policy").starts_with("default-src 'none'; script-src 'self';")
        );
    }
    let by_name = Reply::to(
        Browser::new(&app.url).request(Method::GET, "/console/login").header("host", "wardbell.example.org"),
    )
    .await;
    assert!(by_name.header("set-cookie").ends_with("; Secure"));
    app.customer
        .post("/api/v1/users", json!({"email": "first@example.org", "role": "viewer"}))
        .await
        .with_status(409);
    assert_eq!(
        app.customer.post("/api/v1/users", json!({"email": "x", "password": "short"})).await.faulty_fields(),
        json!(["email", "role", "password"])
    );
}

#[tokio::test]
async fn guessing_stops_at_the_limit_and_does_not_tell_who_has_an_account() {
    let mut app = App::start_with(&["--wrong-password-limit", "2"]).await;
    app.user("admin").await;
    let mut browser = Browser::new(&app.url);
    let mut status = async |email, password| {
        browser.try_logging_in(&[("email", email), ("password", password)]).await.status
    };
    for email in ["admin@example.org", "nobody@example.org"] {
        assert_eq!(
            [status(email, "a").await, status(email, "b").await, status(email, PASSWORD).await],
            [401, 401, 429]
        );
    }
    app.pass_seconds(301).await;
    assert_eq!(status("admin@example.org", PASSWORD).await, 303);
}

#[tokio::test]
async fn a_cookie_alone_changes_nothing() {
    let app = App::start().await;
    let (admin, other) = (app.user("admin").await, app.user("integrator").await);
    for csrf in ["", &other.csrf] {
        Browser { csrf: csrf.into(), ..admin.clone() }
            .call(Method::POST, "/api/v1/patients", marisol())
            .await
            .with_status(403);
        assert_eq!(admin.submit("/console/logout", &[("csrf", csrf)]).await.status, 403);
    }
    let forged = [("email", "admin@example.org"), ("password", PASSWORD), ("csrf", "")];
    assert_eq!(Browser::new(&app.url).submit("/console/login", &forged).await.status, 403);
    admin.call(Method::POST, "/api/v1/patients", marisol()).await.ok();
    admin.get("/admin/v1/users").await.with_status(401);
    admin.submit("/console/logout", &[("csrf", &admin.csrf)]).await;
    admin.get("/api/v1/patients").await.with_status(401);
}

#[tokio::test]
async fn a_session_ends_when_idle_unless_it_is_a_wall_screen() {
    let mut app = App::start().await;
    let (busy, away, wall) =
        (app.user("admin").await, app.user("bed_manager").await, app.user("viewer").await);
    for expected in [200, 303] {
        app.pass_seconds(14 * 60).await;
        assert_eq!(
            [
                busy.get(ACCOUNT).await.status,
                away.refresh(ACCOUNT).await.status,
                wall.refresh(ACCOUNT).await.status
            ],
            [200, expected, 200]
        );
    }
    app.pass_seconds(16 * 60).await;
    assert_eq!(wall.refresh(ACCOUNT).await.header("location"), "/console/login?next=%2Faccount&ended=1");
}

#[tokio::test]
async fn a_new_role_or_password_counts_at_once() {
    let app = App::start().await;
    let (admin, user) = (app.user("admin").await, app.user("integrator").await);
    let path = |browser: &Browser| format!("/api/v1/users/{}", text(&browser.user["id"]));
    admin.call(Method::PATCH, &path(&admin), json!({"role": "viewer"})).await.with_status(403);
    app.organization(json!({})).await.patch(&path(&user), json!({"role": "admin"})).await.with_status(404);
    admin.call(Method::PATCH, &path(&user), json!({"role": "viewer"})).await.ok();
    assert_eq!(user.get("/console/patients").await.status, 403);

    let elsewhere = Browser::log_in(&app.url, user.user.clone(), PASSWORD).await;
    let change = async |current| {
        user.call(
            Method::POST,
            "/api/v1/account/password",
            json!({"current_password": current, "new_password": "a new long password"}),
        )
        .await
    };
    assert_eq!(change("a guess").await.faulty_fields(), json!(["current_password"]));
    change(PASSWORD).await.ok();
    assert_eq!([user.get(ACCOUNT).await.status, elsewhere.get(ACCOUNT).await.status], [200, 303]);
    let reset = admin.call(Method::POST, &format!("{}/rotate", path(&user)), json!({})).await.ok();
    assert_eq!(user.get(ACCOUNT).await.status, 303);
    Browser::log_in(&app.url, reset.clone(), &text(&reset["password"])).await;
}

#[tokio::test]
async fn each_view_of_a_patient_is_audited_and_a_refresh_adds_only_newcomers() {
    let app = App::start().await;
    app.report(&Adt::new("A01")).await;
    let user = app.user("bed_manager").await;
    user.get("/console/beds").await;
    app.report(&Adt::new("A01").about_a_stranger().with("PV1-3", "4W^9^A")).await;
    for _ in 0..2 {
        assert!(user.refresh("/console/beds").await.text.contains("OKONKWO"));
    }
    let audited = app
        .customer
        .get(&format!("/api/v1/audit?action=occupant.list&actor={}", text(&user.user["id"])))
        .await
        .ok();
    assert_eq!(column(&audited["items"], "mrn"), json!(["7700451", "0048213"]));
    assert_eq!(
        [&audited["items"][0]["user_id"], &audited["items"][0]["client_id"]],
        [&user.user["id"], &Value::Null]
    );
    let found = app.user("admin").await.get("/console/audit?mrn=0048213").await.text;
    assert!(found.contains("<td>bed_manager@example.org</td>") && !found.contains("7700451"));
}
