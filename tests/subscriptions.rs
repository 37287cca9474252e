//! One subscription, seen through two families of routes.

use crate::harness::*;

const ADT: &str = "/api/v1/subscriptions/adt/m-1";
const MONITORING: &str = "/api/v1/patients/m-1/subscriptions";

#[tokio::test]
async fn both_families_show_the_same_subscription() {
    let app = App::start().await;
    app.customer.post_bytes(ADT, "").await.with_status(404);
    let patient = app.customer.register(json!({})).await;
    app.customer.get(ADT).await.with_status(404);
    assert_eq!(app.customer.get(MONITORING).await.ok(), json!({"subscriptions": []}));

    let created = app.customer.post_bytes(ADT, "").await.ok();
    assert_eq!(
        [&created["State"], &created["PatientID"], &created["SubscriptionType"]],
        ["SUBSCRIBE_PENDING", "m-1", "ADT"]
    );
    let read = app.customer.get(ADT).await.ok();
    assert_eq!(read, merged(created.clone(), json!({"State": "SUBSCRIBED"})));
    assert_eq!(app.customer.post_bytes(ADT, "").await.ok(), read);
    let listed = json!({
        "id": created["SubscriptionID"], "type": "MONITORING", "particle_patient_id": patient["particle_patient_id"],
        "starts_at": created["StartsAt"],
    });
    assert_eq!(
        app.customer.get(&format!("{MONITORING}?type=MONITORING")).await.ok(),
        json!({"subscriptions": [listed]})
    );

    let repeat = app.customer.post(MONITORING, json!({"subscriptions": [{"type": "MONITORING"}]})).await;
    let cause = "subscription already exists";
    assert_eq!(
        repeat.with_status(400),
        json!({"message": cause, "subscriptions": [{"type": "MONITORING", "error": cause}]})
    );
    assert_eq!(app.customer.delete(MONITORING).await.ok(), json!({"message": "delete successful"}));
    app.customer.delete(ADT).await.with_status(404);
    for wrong in [json!({}), json!({"type": "WEEKLY"})] {
        assert_eq!(app.customer.post(MONITORING, wrong).await.faulty_fields(), json!(["type"]));
    }
}

#[tokio::test]
async fn many_are_subscribed_at_once_with_an_answer_for_each_in_order() {
    let app = App::start().await;
    app.customer.register(json!({})).await;
    app.customer.register(json!({"patient_id": "m-2"})).await;
    let item = |id, kind| json!({"particle_patient_id": id, "type": kind});
    let asked = [
        item("m-2", "ADT"),
        item("nobody", "ADT"),
        item("m-1", "WEEKLY"),
        item("m-1", "MONITORING"),
        item("m-2", "ADT"),
    ];
    let answers = &app
        .customer
        .post("/api/v1/patients/subscriptions", json!({"subscriptions": asked}))
        .await
        .ok()["subscriptions"];
    let errors = json!([
        null,
        "patient not found",
        "type must be MONITORING or ADT",
        null,
        "subscription already exists"
    ]);
    assert_eq!(column(answers, "error"), errors);
    assert_eq!(app.customer.get(ADT).await.ok()["SubscriptionID"], answers[3]["id"]);
    let too_many = json!({"subscriptions": vec![item("m-1", "ADT"); 1001]});
    assert_eq!(
        app.customer.post("/api/v1/patients/subscriptions", too_many).await.faulty_fields(),
        json!(["subscriptions"])
    );
}
