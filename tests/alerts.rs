//! Who is told of what.

use crate::harness::*;

#[tokio::test]
async fn each_alerting_trigger_becomes_a_signed_event_that_leads_to_the_message() {
    let app = App::start().await;
    let patient = app.customer.follow(json!({})).await;
    let callback = app.customer.callback(json!({})).await;
    let triggers =
        ["A04", "A01", "A02", "A12", "A21", "A52", "A22", "A53", "A08", "A06", "A07", "A03", "A13", "A11"];
    let mut feed = app.feed().await;
    for (position, trigger) in triggers.into_iter().enumerate() {
        let message = Adt::new(trigger);
        assert_eq!(feed.send(&message).await.code(), "AA");
        let webhook = callback.request(position + 1).await;
        webhook.assert_signed_by(&[&callback.key]);
        assert_eq!(webhook.header("content-type"), "application/cloudevents+json");
        assert_eq!(webhook.header("content-length"), webhook.body.len().to_string());
        let mut event = webhook.json();
        let names_another =
            ["cancels", "follows"].map(|name| event.as_object_mut().unwrap().remove(name).is_some());
        assert_eq!(
            names_another,
            [["A11", "A12", "A13", "A52", "A53"].contains(&trigger), trigger == "A08"],
            "{trigger}"
        );
        let data = json!({
            "patient_id": "m-1", "external_patient_id": "m-1", "particle_patient_id": patient["particle_patient_id"],
            "message_id": event["data"]["message_id"],
        });
        let expected = json!({
            "specversion": "1.0", "id": event["id"], "source": "api/notifications", "time": event["time"],
            "type": "com.particlehealth.api.v1.hl7v2", "datacontenttype": "application/json", "data": data,
        });
        assert_eq!(event, expected);
        assert_eq!(app.customer.hl7(&event["data"]["message_id"]).await, message.to_string());
    }
    assert!(!app.process.log().to_uppercase().contains("TERVANE"), "the log names no patient");
}

#[tokio::test]
async fn other_messages_and_other_people_alert_nobody() {
    let app = App::start().await;
    app.customer.follow_marisol().await;
    for message in [
        Adt::new("A05"),
        Adt::new("A31"),
        Adt::new("A99"),
        Adt::new("A01").with("MSH-9", "ORU^R01"),
        Adt::new("A01").about_a_stranger(),
        Adt::new("A40").and("MRG|55^^^ALDER^MR"),
    ] {
        app.report(&message).await;
    }
    assert_eq!(app.customer.alerts_of("m-1").await, json!([]));
}

#[tokio::test]
async fn in_production_monitoring_starts_on_the_first_of_next_month() {
    let mut app = App::start().await;
    let mut customer = app.organization(json!({"mode": "production", "time_zone": "America/Chicago"})).await;
    let (hospital, callback) = (app.source(&customer, json!({})).await, customer.follow_marisol().await);
    let subscription = customer.get("/api/v1/subscriptions/adt/m-1").await.ok();
    assert_eq!(subscription["State"], "SUBSCRIBE_PENDING");
    let starts_at = text(&subscription["StartsAt"]);
    assert!(
        starts_at.ends_with("-01T05:00:00.000000Z") || starts_at.ends_with("-01T06:00:00.000000Z"),
        "{starts_at}"
    );
    hospital.report(&Adt::new("A01"), &customer).await;

    app.pass_seconds(32 * 86_400).await;
    customer.log_in_again().await;
    let early = customer.newest_message().await;
    customer.post_bytes(&format!("/api/v1/messages/{}/replay", text(&early["id"])), "").await.ok();
    hospital.report(&Adt::new("A03"), &customer).await;

    assert_eq!(customer.get("/api/v1/subscriptions/adt/m-1").await.ok()["State"], "SUBSCRIBED");
    assert_eq!(customer.alerts_of("m-1").await, json!(["A03"]));
    callback.request(1).await.assert_signed_by(&[&callback.key]);
}

#[tokio::test]
async fn only_what_arrives_while_subscribed_alerts() {
    let app = App::start().await;
    app.customer.register(json!({})).await;
    app.report(&Adt::new("A04")).await;
    let callback = app.customer.follow_marisol().await;
    app.report(&Adt::new("A01")).await;
    app.customer.delete("/api/v1/subscriptions/adt/m-1").await.ok();
    app.report(&Adt::new("A03")).await;

    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A01"]));
    assert_eq!(app.customer.deliveries(&callback).await.len(), 1);
    assert!(
        app.customer.hl7(&callback.request(1).await.json()["data"]["message_id"]).await.contains("ADT^A01")
    );
}

#[tokio::test]
async fn a_resend_or_a_replay_makes_no_second_alert_but_a_reused_control_id_does() {
    let app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    let admit = Adt::new("A01");
    app.report(&admit).await;
    app.report(&admit).await;
    app.report(&admit.clone().with("MSH-7", "20260401120000").with("PV1-19", "V1  ")).await;
    let replay = format!("/api/v1/messages/{}/replay", text(&app.customer.newest_message().await["id"]));
    assert_eq!(app.customer.post_bytes(&replay, "").await.ok()["status"], "received");
    app.report(&Adt::new("A03").with("MSH-10", admit.control_id())).await;

    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A03", "A01"]));
    assert_eq!(app.customer.deliveries(&callback).await.len(), 2);
}

#[tokio::test]
async fn a_source_reaches_other_organizations_only_through_the_production_network() {
    let app = App::start().await;
    let live = json!({"mode": "production", "monitoring_starts": "immediately"});
    let (hospital, member) = (app.organization(live.clone()).await, app.organization(live.clone()).await);
    let outsider = app.organization(merged(live, json!({"network_access": false}))).await;
    let (sandbox, other_sandbox) = (&app.customer, app.organization(json!({})).await);
    for organization in [&hospital, &member, &outsider, sandbox, &other_sandbox] {
        organization.follow_marisol().await;
    }
    let sharing = json!({"share_with_network": true});
    app.source(sandbox, sharing.clone()).await.report(&Adt::new("A04"), sandbox).await;
    app.source(&hospital, json!({})).await.report(&Adt::new("A01"), &hospital).await;
    let private = hospital.newest_message().await;
    let shared_feed = app.source(&hospital, sharing).await;
    shared_feed.report(&Adt::new("A02").with("MSH-11", "T"), &hospital).await;
    shared_feed.report(&Adt::new("A03"), &hospital).await;
    let shared = hospital.newest_message().await;

    assert_eq!(hospital.alerts_of("m-1").await, json!(["A03", "A01"]));
    assert_eq!(member.alerts_of("m-1").await, json!(["A03"]));
    assert_eq!(sandbox.alerts_of("m-1").await, json!(["A04"]));
    assert!(member.hl7(&shared["id"]).await.contains("ADT^A03"));
    member.get(&format!("/hl7v2/{}", text(&private["id"]))).await.with_status(404);
    member.get(&format!("/api/v1/messages/{}", text(&shared["id"]))).await.with_status(404);
    assert_eq!(
        column(&member.get("/api/v2/patients/m-1/flat").await.ok()["transitions"], "status"),
        json!(["Discharge"])
    );
    for stranger in [&outsider, &other_sandbox] {
        assert_eq!(stranger.alerts_of("m-1").await, json!([]));
        stranger.get(&format!("/hl7v2/{}", text(&shared["id"]))).await.with_status(404);
    }
    let counts = ["matches", "alerts", "deliveries"].map(|list| shared[list].as_array().unwrap().len());
    assert_eq!(counts, [1, 1, 1], "the hospital sees its own subscription, and not the member's");
}

#[tokio::test]
async fn a_subscriber_never_gets_a_second_patient_along_with_its_own() {
    let app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    app.report(&Adt::new("A02").and("PID|2||7700451||OKONKWO^DELPHINE||19780902|F").and("DG1|1||F32.9"))
        .await;
    let fetched = app.customer.hl7(&callback.request(1).await.json()["data"]["message_id"]).await;
    assert!(
        fetched.contains("TERVANE") && !fetched.contains("OKONKWO") && !fetched.contains("F32.9"),
        "{fetched}"
    );
    app.report(&Adt::new("A08").and("MRG|7700451||||||OKONKWO^DELPHINE")).await;
    assert!(
        !app.customer.hl7(&callback.request(2).await.json()["data"]["message_id"]).await.contains("OKONKWO")
    );
}

#[tokio::test]
async fn each_callback_gets_the_one_type_that_it_asked_for() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    let v2 = app.customer.callback(json!({"event_version": "v2"})).await;
    let transitions = app.customer.callback(json!({"notification_type": "networkalert"})).await;
    let query = app.customer.callback(json!({"notification_type": "query"})).await;
    app.report(&Adt::new("A08")).await;
    app.report(&Adt::new("A03")).await;

    let event = v2.request(2).await.json();
    assert_eq!(
        [&event["type"], &event["subject"]],
        ["com.particlehealth.api.v2.hl7v2", "HL7v2 A03 Message for m-1"]
    );
    assert_eq!(transitions.request(1).await.json()["subject"], "Discharge Alert");
    for (callback, count) in [(&v2, 2), (&transitions, 1), (&query, 0)] {
        assert_eq!(app.customer.deliveries(callback).await.len(), count);
    }
}

#[tokio::test]
async fn deleting_a_patient_ends_deliveries_and_hides_the_messages() {
    let app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    callback.answer(500);
    app.report(&Adt::new("A01")).await;
    let data = callback.request(1).await.json()["data"].clone();
    assert_eq!(
        app.customer.delete("/api/v1/patients/m-1").await.ok(),
        json!({"message": "delete successful"})
    );

    assert!(app.customer.deliveries(&callback).await.is_empty());
    assert_ne!(app.customer.register(json!({})).await["particle_patient_id"], data["particle_patient_id"]);
    app.customer.get(&format!("/hl7v2/{}", text(&data["message_id"]))).await.with_status(404);
}
