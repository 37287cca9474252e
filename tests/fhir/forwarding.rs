//! The intermediary.

use super::*;

fn agents(provenance: &Value) -> Vec<String> {
    provenance["agent"]
        .as_array()
        .unwrap()
        .iter()
        .map(|agent| text(&agent["type"]["coding"][0]["code"]))
        .collect()
}

#[tokio::test]
async fn a_bundle_goes_on_intact_under_a_new_header_and_causes_nothing_if_it_comes_back() {
    let (app, whole, abridged) = (App::start().await, Peer::start().await, Peer::start().await);
    let source = app.source(&app.customer, json!({})).await;
    app.customer.follow(json!({})).await;
    app.customer.notifies(&whole.url, json!({})).await;
    app.customer.notifies(&abridged.url, json!({"omit": ["Coverage", "Condition"]})).await;
    let sent = notification("admit-inpatient", json!({"length": {"value": 1.5}}));
    source.post_bytes("/fhir/$process-message", format!("{sent:#}").replace("1.5", "1.50")).await.fhir(200);

    let asked = whole.requests(1).await.remove(0);
    let (on, header) = (asked.json(), first(&asked.json(), "MessageHeader"));
    assert!(
        asked.body.contains("1.50")
            && on["id"] != sent["id"]
            && header["id"] != sent["entry"][0]["resource"]["id"]
    );
    assert_eq!(on["entry"].as_array().unwrap()[3..], sent["entry"].as_array().unwrap()[1..]);
    assert_eq!(
        [&header["eventCoding"]["code"], &header["destination"][0]["endpoint"]],
        ["notification-admit", &whole.url]
    );
    assert_eq!(
        [&header["sender"]["reference"], &header["focus"][0]["reference"]],
        [&on["entry"][2]["fullUrl"], &sent["entry"][1]["fullUrl"]]
    );
    let provenance = first(&on, "Provenance");
    assert_eq!(
        [&provenance["target"][0]["reference"], &provenance["agent"][0]["who"]["reference"]],
        [&on["entry"][0]["fullUrl"], &sent["entry"][4]["fullUrl"]]
    );
    assert_eq!(agents(&provenance), ["author", "transmitter"]);

    let short = abridged.requests(1).await.remove(0);
    assert!(
        !["Coverage", "Condition", "Mutual", "diagnosis"].iter().any(|word| short.body.contains(word)),
        "{}",
        short.body
    );
    assert_eq!(agents(&first(&short.json(), "Provenance")), ["author", "assembler"]);

    assert!(source.notify(&on).await.text.contains("causes nothing"));
    app.customer.wait_until_processed().await;
    assert_eq!(
        (app.customer.newest_message().await["events"].take(), app.customer.alerts_of("m-1").await),
        (json!([]), json!(["A01"]))
    );
    assert_eq!(
        app.customer.fhir("Patient/p1").await["id"],
        "p1",
        "the next hop asks by the ids that it was given"
    );
    assert_eq!(
        first(&app.customer.fhir("Condition?encounter=e1").await, "Condition")["encounter"]["reference"],
        "Encounter/e1"
    );
}

/// Returns the destination at `from`.
async fn link(from: &App, to: &App) -> String {
    let jwks = from.customer.get("/fhir/.well-known/jwks.json").await.ok();
    let source = to.source(&to.customer, json!({"jwks": jwks})).await;
    from.customer
        .notifies(
            &format!("{}/fhir", to.url),
            json!({"auth": {"type": "smart", "client_id": source.credentials["id"]}}),
        )
        .await
}

#[tokio::test]
async fn two_wardbells_carry_an_admission_from_mllp_to_a_webhook_and_pointed_at_each_other_they_stop() {
    let (one, two) = tokio::join!(App::start(), App::start());
    one.customer.follow(json!({})).await;
    let callback = two.customer.follow_marisol().await;
    let (there, back) = (link(&one, &two).await, link(&two, &one).await);
    one.report(&Adt::new("A01")).await;
    let hl7 = two.customer.hl7(&callback.request(1).await.json()["data"]["message_id"]).await;
    assert!(
        ["ADT^A01", "TERVANE^MARISOL", "PV1|1|I|4W^412^A^ALDER", "|V1|"]
            .iter()
            .all(|part| hl7.contains(part)),
        "{hl7}"
    );

    assert_eq!(two.customer.attempted(&back, 1).await[0]["status"], "succeeded");
    one.customer.wait_until_processed().await;
    assert_eq!(
        [&one.customer.messages("").await["total"], &two.customer.messages("").await["total"]],
        [2, 1]
    );
    assert_eq!(
        (one.customer.attempted(&there, 1).await.len(), one.customer.alerts_of("m-1").await),
        (1, json!(["A01"]))
    );
}

#[tokio::test]
async fn what_only_refers_to_a_visit_of_ours_goes_on_and_grows_little() {
    let (app, peer) = (App::start().await, Peer::start().await);
    app.customer.follow(json!({})).await;
    app.customer.notifies(&peer.url, json!({"omit": ["Condition"]})).await;
    let mut sent = notification("admit", json!({"partOf": {"reference": "Encounter/earlier"}}));
    sent["entry"][0]["resource"]["focus"]
        .as_array_mut()
        .unwrap()
        .extend(vec![json!({"reference": "Encounter/earlier"}); 500]);
    sent["entry"].as_array_mut().unwrap().extend([
        json!({"fullUrl": format!("urn:{}", "x".repeat(20_000)), "resource": {"resourceType": "Encounter", "id": "earlier", "meta": {"source": format!("{}/fhir", app.url)}}}),
        json!({"resource": {"resourceType": "Provenance", "target": [{"reference": "Condition/c1"}], "agent": [{"who": {"reference": "Organization/birch"}}]}}),
        json!({"resource": {"resourceType": "Condition", "subject": {"reference": "Patient/other"}, "code": {"text": "Gout"}}}),
    ]);
    app.source(&app.customer, json!({})).await.notify(&sent).await.fhir(200);
    let on = peer.requests(1).await.remove(0);
    assert!(on.body.len() < 200_000 && all(&on.json(), "Provenance").len() == 1);
    assert_eq!(app.customer.fhir("Condition").await["total"], 1);
}
