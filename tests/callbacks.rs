//! Registering callbacks, and their keys.

use crate::harness::*;

const OWN_KEY: &str = "a-key-of-the-customers-own-choosing";

#[tokio::test]
async fn a_callback_is_created_wrapped_changed_by_mask_and_deleted() {
    let app = App::start().await;
    let fields = json!({"display_name": "Care team", "notification_type": "hl7v2", "callback_url": "https://hooks.example.test/adt"});
    let created = app.customer.post("/v1/notifications", json!({"notification": fields})).await.ok();
    assert_eq!(merged(created.clone(), merged(fields, json!({"active": true}))), created);
    assert!(text(&created["webhook_secret"]).starts_with("whsec_"));
    let path = format!("/v1/{}", text(&created["name"]));
    let stored = app.customer.get(&path).await.ok();
    assert!(stored.get("signature_key").is_none());
    assert_eq!(app.customer.get("/v1/notifications").await.ok(), json!({"notifications": [stored]}));

    let change = json!({"active": false, "display_name": "Renamed"});
    let masked = app.customer.patch(&format!("{path}?update_mask=active"), change.clone()).await.ok();
    assert_eq!([&masked["display_name"], &masked["disabled_reason"]], ["Care team", "manual"]);
    assert_eq!(
        app.customer.patch(&path, json!({"notification": change})).await.ok()["display_name"],
        "Renamed"
    );
    assert_eq!(
        app.customer.patch(&format!("{path}?update_mask=colour"), json!({})).await.faulty_fields(),
        json!(["update_mask"])
    );

    app.organization(json!({})).await.delete(&path).await.with_status(404);
    assert_eq!(app.customer.delete(&path).await.ok(), json!({}));
    app.customer.get(&path).await.with_status(404);
}

#[tokio::test]
async fn a_bad_callback_is_refused_with_every_fault() {
    let app = App::start().await;
    let wrong = json!({"notification_type": "fax", "callback_url": "https://me:pw@hooks.example.test", "active": "yes"});
    let faults = app.customer.post("/v1/notifications", wrong).await.faulty_fields();
    assert_eq!(faults, json!(["notification_type", "callback_url", "active"]));
    assert_eq!(
        app.customer.post_bytes("/v1/notifications", "").await.faulty_fields(),
        json!(["notification_type", "callback_url"])
    );
    let plain = json!({"notification_type": "hl7v2", "callback_url": "http://hooks.example.test/"});
    let production = app.organization(json!({"mode": "production"})).await;
    assert_eq!(production.post("/v1/notifications", plain).await.faulty_fields(), json!(["callback_url"]));
}

#[tokio::test]
async fn an_added_key_replaces_only_a_generated_key_that_never_signed() {
    let app = App::start().await;
    let used = app.customer.follow_marisol().await;
    app.report(&Adt::new("A01")).await;
    used.request(1).await;
    let unused = app.customer.callback(json!({})).await;
    for (callback, key) in [(&used, json!(OWN_KEY)), (&unused, json!({"signature_key": OWN_KEY}))] {
        let keys = format!("{}/signaturekeys", callback.path);
        app.customer.post(&keys, json!({"signature_key": "short"})).await.with_status(422);
        assert_eq!(
            app.customer.post(&keys, json!({"signature_key": key})).await.ok()["signature_key"],
            OWN_KEY
        );
    }
    app.report(&Adt::new("A03")).await;
    used.request(2).await.assert_signed_by(&[OWN_KEY, &used.key]);
    unused.request(1).await.assert_signed_by(&[OWN_KEY]);
}

#[tokio::test]
async fn a_rotated_key_signs_alongside_until_its_grace_ends() {
    let mut app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    let new = app.customer.post_bytes(&format!("{}/signaturekeys/rotate", callback.path), "").await.ok();
    let new_key = text(&new["signature_key"]);
    app.report(&Adt::new("A01")).await;
    callback.request(1).await.assert_signed_by(&[&new_key, &callback.key]);
    app.pass_seconds(86_401).await;
    app.report(&Adt::new("A03")).await;
    callback.request(2).await.assert_signed_by(&[&new_key]);

    let path = format!("/v1/{}", text(&new["name"]));
    assert_eq!(app.customer.get(&path).await.ok(), new);
    assert_eq!(app.customer.delete(&path).await.ok(), json!({}));
    let keys = column(
        &app.customer.get(&format!("{}/signaturekeys", callback.path)).await.ok()["signature_keys"],
        "signature_key",
    );
    assert!(keys.as_array().unwrap().len() == 1 && keys[0] != new_key, "the last key was replaced");
}

#[tokio::test]
async fn the_two_thousandth_callback_is_the_last() {
    let app = App::start().await;
    let fields = json!({"notification_type": "hl7v2", "callback_url": "https://hooks.example.test/adt"});
    app.customer.post("/v1/notifications", fields.clone()).await.ok();
    let copies = "
        INSERT INTO destinations SELECT copy.* FROM destinations AS d, generate_series(1, 1998) AS n,
            jsonb_populate_record(d, jsonb_build_object('id', md5(n::text))) AS copy";
    app.database.as_ref().unwrap().execute(copies).await;
    app.customer.post("/v1/notifications", fields.clone()).await.ok();
    let refusal = app.customer.post("/v1/notifications", fields).await.with_status(403);
    assert_eq!(refusal["message"], "the organization is at its limit of 2000 destinations");
}
