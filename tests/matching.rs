//! Matching in the service: reviews, and what is remembered about MRNs.

use crate::harness::*;

const REVIEWS: &str = "/api/v1/reviews";

/// She could be Marisol under another name, or her twin.
fn ines(trigger: &str) -> Adt {
    Adt::new(trigger).with("PID-5", "TERVANE^INES")
}

/// Too little to match by itself: a new family name, and no address.
fn remarried(trigger: &str, mrn: &str) -> Adt {
    Adt::new(trigger).with("PID-3", mrn).with("PID-5", "QUILL^MARISOL").with("PID-11", "")
}

async fn settle(caller: &Caller, queue: &str, review: &Value, decision: &str) -> Reply {
    caller.post_bytes(&format!("{queue}/{}/{decision}", text(&review["id"])), "").await
}

#[tokio::test]
async fn an_untidy_message_matches_and_keeps_its_evidence() {
    let app = App::start().await;
    app.customer.follow(json!({"given_name": "Margaret"})).await;
    app.report(&Adt::new("A01").with("PID-5", "TERVNAE^PEGGY")).await;
    let evidence = &app.customer.newest_message().await["matches"][0]["evidence"];
    assert_eq!(
        column(evidence, "field"),
        json!(["rival", "given_name", "family_name", "birth_date", "sex", "home"])
    );
    assert_eq!(evidence[1]["finding"], "a nickname");
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A01"]));
}

#[tokio::test]
async fn a_review_sends_nothing_until_it_is_confirmed_and_then_the_mrn_is_remembered() {
    let app = App::start().await;
    let (callback, reviewer) = (app.customer.follow_marisol().await, app.client("care_manager").await);
    let admit = ines("A01");
    app.report(&admit).await;
    let review = reviewer.get(REVIEWS).await.ok()["items"][0].clone();
    assert_eq!(
        [&review["person"]["names"][0]["given"], &review["patient"]["given_name"]],
        ["INES", "Marisol"]
    );
    assert!(app.customer.deliveries(&callback).await.is_empty());
    app.customer.get(&format!("/hl7v2/{}", text(&review["message_id"]))).await.with_status(404);
    settle(&app.organization(json!({})).await, REVIEWS, &review, "confirm").await.with_status(404);

    assert_eq!(settle(&reviewer, REVIEWS, &review, "confirm").await.ok()["status"], "confirmed");
    assert_eq!(
        app.customer.hl7(&callback.request(1).await.json()["data"]["message_id"]).await,
        admit.to_string()
    );
    settle(&reviewer, REVIEWS, &review, "confirm").await.with_status(404);
    app.customer
        .post_bytes(&format!("/api/v1/messages/{}/replay", text(&review["message_id"])), "")
        .await
        .ok();
    app.report(&ines("A03")).await;
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A03", "A01"]));
    assert_eq!(reviewer.get(REVIEWS).await.ok()["total"], 0);
}

#[tokio::test]
async fn a_dismissed_mrn_is_not_asked_about_again() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    app.report(&ines("A01").with("PID-3", "55")).await;
    settle(&app.customer, REVIEWS, &app.customer.get(REVIEWS).await.ok()["items"][0], "dismiss").await.ok();
    app.report(&ines("A03").with("PID-3", "55")).await;
    assert_eq!(app.customer.get(REVIEWS).await.ok()["total"], 0);
    assert_eq!(app.customer.get("/api/v1/patients/m-1/links").await.ok()["items"], json!([]));
    app.report(&ines("A08").with("PID-3", "")).await;
    let review = app.customer.get(REVIEWS).await.ok()["items"][0].clone();
    settle(&app.customer, REVIEWS, &review, "dismiss").await.ok();
    app.customer
        .post_bytes(&format!("/api/v1/messages/{}/replay", text(&review["message_id"])), "")
        .await
        .ok();
    app.report(&Adt::new("A04")).await;
    assert_eq!(app.customer.get(REVIEWS).await.ok()["total"], 0);
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A04"]));
}

#[tokio::test]
async fn two_patients_that_fit_are_both_for_review_unless_one_is_an_unsubscribed_copy() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    app.customer.follow(json!({"patient_id": "m-2", "telephone": "419-555-0117"})).await;
    app.report(&Adt::new("A01")).await;
    let reviews = app.customer.get(REVIEWS).await.ok()["items"].clone();
    assert_eq!(column(&reviews, "patient_id"), json!(["m-1", "m-2"]));
    app.customer.delete("/api/v1/subscriptions/adt/m-2").await.ok();
    app.report(&Adt::new("A02").with("PID-3", "another")).await;
    settle(&app.customer, REVIEWS, &reviews[1], "confirm").await.with_status(409);
    settle(&app.customer, REVIEWS, &reviews[0], "confirm").await.ok();
    assert_eq!(app.customer.get(REVIEWS).await.ok()["total"], 0);
    assert_eq!(
        [app.customer.alerts_of("m-1").await, app.customer.alerts_of("m-2").await],
        [json!(["A01", "A02"]), json!([])]
    );
}

#[tokio::test]
async fn a_review_across_organizations_is_seen_by_the_operator_alone() {
    let app = App::start().await;
    let live = json!({"mode": "production", "monitoring_starts": "immediately"});
    let (hospital, subscriber) = (app.organization(live.clone()).await, app.organization(live).await);
    let callback = subscriber.follow_marisol().await;
    app.source(&hospital, json!({"share_with_network": true})).await.report(&ines("A01"), &hospital).await;

    let review = app.operator.get("/admin/v1/reviews").await.ok()["items"][0].clone();
    for side in [&hospital, &subscriber] {
        assert_eq!(side.get(REVIEWS).await.ok()["total"], 0);
        settle(side, REVIEWS, &review, "confirm").await.with_status(404);
        assert!(!side.get("/api/v1/audit").await.text.contains("review"));
    }
    assert_eq!(hospital.newest_message().await["matches"], json!([]));
    settle(&app.operator, "/admin/v1/reviews", &review, "confirm").await.ok();
    callback.request(1).await.assert_signed_by(&[&callback.key]);
    assert_eq!(
        column(&app.operator.get("/admin/v1/audit").await.ok()["items"], "action"),
        json!(["review.confirm", "review.read"])
    );
}

#[tokio::test]
async fn a_link_follows_merges_within_one_batch_and_can_be_undone() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    let merge = |from: &str, to: &str| {
        Adt::new("A40").with("PID-3", &format!("{to}^^^ALDER^MR")).and(&format!("MRG|{from}"))
    };
    let story = [
        Adt::new("A04"),
        remarried("A01", "0048213^^^ALDER^MR"),
        remarried("A06", "0048213^^^ELSEWHERE^MR"),
        Adt::new("A07").about_a_stranger().with("PID-3", "0048213^^^ALDER^MR"),
        merge("0048213", "77"),
        merge("77", "77"),
        remarried("A02", "77^^^ALDER^MR"),
        remarried("A08", "0048213^^^ALDER^MR"),
    ];
    app.feed().await.send(&story.map(|message| message.to_string()).concat()).await;
    app.customer.wait_until_processed().await;
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A02", "A01", "A04"]));

    app.report(&merge("77", "88")).await;
    let links = app.customer.get("/api/v1/patients/m-1/links").await.ok()["items"].clone();
    assert_eq!(column(&links, "mrn"), json!(["88"]));
    app.customer.delete(&format!("/api/v1/patients/m-1/links/{}", text(&links[0]["id"]))).await.ok();
    app.report(&remarried("A03", "88^^^ALDER^MR")).await;
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A02", "A01", "A04"]));
}

#[tokio::test]
async fn links_go_when_the_identity_is_edited_and_stay_after_a_move() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    app.report(&Adt::new("A01")).await;
    for (change, links) in
        [(json!({"address_city": "Akron"}), 1), (json!({"date_of_birth": "1961-04-24"}), 0)]
    {
        app.customer.register(change).await;
        assert_eq!(app.customer.get("/api/v1/patients/m-1/links").await.ok()["total"], links);
    }
}

#[tokio::test]
async fn the_customers_id_counts_only_under_the_sources_authority_and_never_alone() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    let trusted = app.source(&app.customer, json!({"patient_id_authority": "LAKESHORE"})).await;
    app.report(&remarried("A04", "m-1^^^LAKESHORE")).await;
    for message in [
        remarried("A02", "m-1^^^OTHER"),
        Adt::new("A03").about_a_stranger().with("PID-3", "m-1^^^LAKESHORE"),
        remarried("A08", "m-1^^^LAKESHORE").with("PID-7", "19620423"),
        remarried("A01", "9^^^ALDER^MR~m-1^^^LAKESHORE"),
    ] {
        trusted.report(&message, &app.customer).await;
    }
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A01"]));
}
