//! Invented alerts for developers.

use crate::harness::*;

const TEST: &str = "/hl7v2/notification/test";
const WORKFLOW: &str = "/api/v1/patients/m-1/subscriptions/trigger-sandbox-workflow";

#[tokio::test]
async fn a_sample_of_each_type_is_about_the_patient_and_goes_to_the_named_url_alone() {
    let app = App::start().await;
    let (registered, receiver) = (app.customer.follow_marisol().await, Receiver::start().await);
    let key = text(&app.customer.get("/v1/sandbox/signaturekey").await.ok()["signature_key"]);
    let triggers = ["A04", "A01", "A02", "A12", "A21", "A52", "A22", "A53", "A08", "A03", "A13", "A11"];
    for (position, trigger) in triggers.into_iter().enumerate() {
        let reply = app
            .customer
            .post(TEST, json!({"patient_id": "m-1", "event_type": trigger, "callback_url": receiver.url}))
            .await
            .ok();
        let message = Ack(app.customer.hl7(&reply["message_id"]).await);
        assert!(message.fields("MSH", 9)[0].starts_with(&format!("ADT^{trigger}")));
        assert_eq!(
            [3, 5, 7].map(|number| message.fields("PID", number)[0]),
            ["m-1^^^WARDBELL^MR", "Tervane^Marisol", "19610423"]
        );
        assert_eq!(
            message.fields("EVN", 4) == ["CREATE_PRESENTED"] && message.fields("PV1", 2) == ["E"],
            trigger == "A04"
        );
        let webhook = receiver.request(position + 1).await;
        webhook.assert_signed_by(&[&key]);
        assert_eq!(webhook.json()["data"]["message_id"], reply["message_id"]);
    }
    let replay = format!("/api/v1/messages/{}/replay", text(&app.customer.newest_message().await["id"]));
    app.customer.post_bytes(&replay, "").await.ok();
    app.customer.wait_until_processed().await;
    assert!(app.customer.deliveries(&registered).await.is_empty());
    assert_eq!(
        app.customer.get("/v1/notifications").await.ok()["notifications"].as_array().unwrap().len(),
        1
    );
}

#[tokio::test]
async fn workflows_make_one_visit_and_use_the_key_of_a_registered_url() {
    let app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    let steps = [("ADMIT", "Admit Alert"), ("TRANSFER", "Transfer Alert"), ("DISCHARGE", "Discharge Alert")];
    for (position, (step, subject)) in steps.into_iter().enumerate() {
        let reply = app
            .customer
            .post(
                WORKFLOW,
                json!({"workflow": format!("{step}_TRANSITION_ALERT"), "callback_url": callback.url}),
            )
            .await;
        assert_eq!(
            (reply.text.as_str(), reply.header("content-type")),
            ("success", "text/plain; charset=utf-8")
        );
        assert_eq!(
            app.customer.get("/api/v2/patients/m-1/flat").await.ok()["transitions"].as_array().unwrap().len(),
            position + 1
        );
        let webhook = callback.request(position + 1).await;
        webhook.assert_signed_by(&[&callback.key]);
        assert_eq!(
            (&webhook.json()["subject"], &webhook.json()["data"]["event_sequence"]),
            (&json!(subject), &json!(position + 1))
        );
    }
    app.customer
        .post(WORKFLOW, json!({"workflow": "ADT", "event_type": "A08", "callback_url": callback.url}))
        .await;
    assert_eq!(callback.request(4).await.json()["subject"], "HL7v2 A08 Message for m-1");
}

#[tokio::test]
async fn triggers_need_a_sandbox_a_subscription_and_a_workflow_that_we_have() {
    let app = App::start().await;
    let url = Receiver::start().await.url;
    let test = json!({"patient_id": "m-1", "event_type": "A01", "callback_url": url});
    app.customer.post(TEST, test.clone()).await.with_status(404);
    app.customer.register(json!({})).await;
    assert_eq!(app.customer.post(TEST, test.clone()).await.faulty_fields(), json!(["patient_id"]));
    assert_eq!(
        app.customer.post(TEST, json!({"event_type": "A40"})).await.faulty_fields(),
        json!(["patient_id", "event_type", "callback_url"])
    );
    for (workflow, field) in [("REFERRAL_ALERT", "workflow"), ("ADT", "event_type")] {
        assert_eq!(
            app.customer
                .post(WORKFLOW, json!({"workflow": workflow, "callback_url": url}))
                .await
                .faulty_fields(),
            json!([field])
        );
    }
    let production = app.organization(json!({"mode": "production"})).await;
    production.post(TEST, test).await.with_status(403);
    production.post(WORKFLOW, json!({})).await.with_status(403);
}
