//! The key, and backups.

use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;

use super::assert_has_none_of;
use crate::harness::*;

const NOTE: &str = "ZZZ|only-in-the-raw-message";

/// One of each kind of secret. Returns them, with the callback.
async fn store_secrets(app: &App) -> (Vec<String>, Callback) {
    let (admin, auth) = (&app.customer, json!({"type": "bearer", "token": "hush-token"}));
    let callback = admin.follow_marisol().await;
    admin
        .post("/api/v1/destinations", json!({"kind": "fhir", "url": "http://127.0.0.1:9", "auth": auth}))
        .await
        .with_status(201);
    admin
        .put(
            "/api/v1/facilities/ALDER/census-source",
            json!({"method": "bulk", "url": "http://127.0.0.1:9", "group_id": "all", "auth": auth}),
        )
        .await
        .ok();
    app.source(
        admin,
        json!({"follow_up": {"url": "http://127.0.0.1:9", "auth": auth, "queries": ["Patient/{patient}"]}}),
    )
    .await;
    let cluster = json!({"bootstrap.servers": "127.0.0.1:9", "security.protocol": "sasl_plaintext", "sasl.username": "u", "sasl.password": "hush-token"});
    app.operator
        .put(&format!("/admin/v1/organizations/{}/kafka", admin.organization_id()), cluster)
        .await
        .ok();
    admin.get("/fhir/.well-known/jwks.json").await.ok();
    app.report(&Adt::new("A01").and(NOTE)).await;
    callback.request(1).await;
    let sandbox_key = text(&admin.get("/v1/sandbox/signaturekey").await.ok()["signature_key"]);
    (
        vec![
            NOTE.into(),
            "hush-token".into(),
            "PRIVATE KEY".into(),
            "resourceType".into(),
            callback.key.clone(),
            sandbox_key,
        ],
        callback,
    )
}

async fn assert_all_opens(app: &App, callback: &Callback) {
    let message = &callback.request(1).await.json()["data"]["message_id"];
    assert!(app.customer.hl7(message).await.contains(NOTE));
    for path in [
        "/api/v1/destinations",
        "/api/v1/facilities/ALDER/census-source",
        "/api/v1/feeds",
        "/fhir/.well-known/jwks.json",
        "/v1/sandbox/signaturekey",
    ] {
        app.customer.get(path).await.ok();
    }
    let sent = callback.so_far().len();
    app.report(&Adt::new("A08")).await;
    callback.request(sent + 1).await.assert_signed_by(&[&callback.key]);
    printed(&app.run(&["audit", "verify"]).await);
}

#[tokio::test]
async fn the_database_shows_no_raw_message_or_secret_and_opens_only_with_its_key() {
    let mut app = App::start().await;
    let (secrets, callback) = store_secrets(&app).await;
    let (dump, path) = (app.database.as_ref().unwrap().as_text().await, app.folder.path().join("key"));
    assert!(dump.contains("TERVANE"), "events rely on the disk's encryption");
    assert_has_none_of(&Vec::from_iter(secrets.iter().map(String::as_str)), &dump, "the database");
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    app.process.signal(Signal::SIGTERM).await;

    let key = std::fs::read_to_string(&path).unwrap();
    std::fs::remove_file(&path).unwrap();
    let serve = ["serve", "--http", "127.0.0.1:0", "--mllp", "127.0.0.1:0"];
    assert!(complaint(&app.run(&serve).await).contains("the database is sealed") && !path.exists());
    app.file("key", printed(&app.run(&["key", "new"]).await));
    assert!(complaint(&app.run(&serve).await).contains("wrong key"));
    app.restart(&["--key", &key]).await;
    app.file("key", key);
    assert_all_opens(&app, &callback).await;
}

#[tokio::test]
async fn a_rotation_needs_no_restart_and_ends_the_need_for_the_old_key() {
    let mut app = App::start().await;
    let (_, callback) = store_secrets(&app).await;
    let path = app.folder.path().join("key");
    let old = std::fs::read_to_string(&path).unwrap();

    let flags = [
        "--role",
        "worker",
        "--database-url",
        &app.database.as_ref().unwrap().url(),
        "--key",
        &old,
        "--allow-callback-net",
        "127.0.0.1",
    ];
    let mut stubborn = Process::serve(app.folder.path(), &flags);
    stubborn.says("ready: ").await;
    assert!(complaint(&app.run(&["key", "rotate"]).await).contains("still seals with another key"));
    stubborn.signal(Signal::SIGTERM).await;
    assert!(!printed(&app.run(&["key", "reseal"]).await).starts_with("0 "));
    assert_all_opens(&app, &callback).await;

    app.process.signal(Signal::SIGTERM).await;
    let both = std::fs::read_to_string(&path).unwrap();
    assert!(complaint(&app.run(&["audit", "verify", "--key", &old]).await).contains("wrong key"));
    app.file("key", both.strip_suffix(&old).unwrap());
    app.restart(&[]).await;
    assert_all_opens(&app, &callback).await;
}

#[tokio::test]
async fn a_message_that_was_changed_in_the_database_is_set_aside() {
    let app = App::start_with(&["--role", "api"]).await;
    app.feed().await.send(&Adt::new("A01")).await;
    app.database
        .as_ref()
        .unwrap()
        .execute("UPDATE messages SET body = set_bit(body, 400, 1 - get_bit(body, 400))")
        .await;
    app.feed().await.send(&Adt::new("A03")).await;
    let _worker = app.add_worker().await;
    app.customer.wait_until_processed().await;
    assert_eq!(
        column(&app.customer.messages("").await["items"], "reason"),
        json!([null, "the stored message is not as it was sealed"])
    );
}

#[tokio::test]
async fn a_backup_of_a_private_cluster_is_restored_with_its_key_and_goes_on_where_it_was() {
    let mut app = App::start_on(None, &["--allow-callback-net", "127.0.0.1"]).await;
    let (_, callback) = store_secrets(&app).await;
    let resent = Adt::new("A02");
    app.report(&resent).await;
    callback.request(2).await;
    printed(&app.run(&["backup", "wardbell.dump"]).await);
    assert!(complaint(&app.run(&["restore", "wardbell.dump"]).await).contains("not empty"));
    app.process.signal(Signal::SIGTERM).await;
    std::fs::remove_dir_all(app.folder.path().join("postgres")).unwrap();

    let whole = std::fs::read(app.folder.path().join("wardbell.dump")).unwrap();
    app.file("cut.dump", &whole[..whole.len() / 2]);
    complaint(&app.run(&["restore", "cut.dump"]).await);
    printed(&app.run(&["restore", "wardbell.dump"]).await);
    app.restart(&[]).await;
    app.report(&resent).await;
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A02", "A01"]));
    assert_all_opens(&app, &callback).await;
}
