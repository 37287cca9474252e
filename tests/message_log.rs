//! Looking back at what a source sent.

use crate::harness::*;

#[tokio::test]
async fn the_log_filters_and_pages_newest_first() {
    let app = App::start().await;
    for message in [Adt::new("A01"), Adt::new("A01").about_a_stranger(), Adt::new("A08").without("PID")] {
        app.report(&message).await;
    }
    let hospital = app.source(&app.customer, json!({})).await;
    hospital.report(&Adt::new("A03"), &app.customer).await;

    let first = app.customer.messages("limit=3").await;
    assert_eq!(
        (column(&first["items"], "trigger"), &first["total"]),
        (json!(["A03", "A08", "A01"]), &json!(4))
    );
    assert_eq!(first["items"][1]["reason"], "no patient: the PID segment is missing");
    let last = app.customer.messages(&format!("limit=3&cursor={}", text(&first["next"]))).await;
    assert_eq!((column(&last["items"], "status"), &last["next"]), (json!(["processed"]), &Value::Null));
    let middle = text(&first["items"][1]["received_at"]);
    for (query, total) in [
        ("status=rejected".into(), 1),
        ("status=processed&trigger=a01".into(), 2),
        ("mrn=0048213".into(), 2),
        ("mrn=48213".into(), 0),
        (format!("source={}", text(&hospital.credentials["id"])), 1),
        (format!("from={middle}"), 2),
        (format!("to={}", middle.replace('Z', "+00:00")), 3),
    ] {
        assert_eq!(app.customer.messages(&query).await["total"], total, "{query}");
    }
    let wrong =
        app.customer.get("/api/v1/messages?status=lost&source=1&mrn=%00&from=soon&cursor=x&limit=1001").await;
    assert_eq!(wrong.faulty_fields(), json!(["status", "source", "mrn", "from", "cursor", "limit"]));
    assert_eq!(app.organization(json!({})).await.messages("").await["total"], 0);
}

#[tokio::test]
async fn a_message_shows_what_was_read_and_what_came_of_it() {
    let app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    let (admit, discharge) = (Adt::new("A01"), Adt::new("A03"));
    app.report(&discharge).await;
    app.report(&admit).await;
    app.customer.delivery_after(1, &callback).await;

    let message = app.customer.newest_message().await;
    assert_eq!(message["raw"], admit.to_string());
    assert_eq!(message["events"][0]["person"]["names"][0]["family"], "TERVANE");
    assert_eq!(column(&message["visit"]["history"], "state"), json!(["admitted", "discharged"]));
    assert_eq!(column(&message["matches"], "outcome"), json!(["match"]));
    assert_eq!(column(&message["deliveries"], "status"), json!(["succeeded"]));
}
