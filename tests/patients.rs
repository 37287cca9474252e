//! The patient routes, and the conventions of every JSON route.

use reqwest::Method;

use crate::harness::*;

#[tokio::test]
async fn a_patient_is_echoed_in_normal_form_and_found_by_either_id_under_both_versions() {
    let app = App::start().await;
    let consent = json!([{"partner": "a network", "permission": "permit", "consent_date": "2026-01-15"}]);
    let untidy = json!({"gender": "Female", "address_state": "ohio", "ssn": null, "email": "", "npi": "1", "consent": consent});
    let patient = app.customer.register(untidy).await;
    let ours = &patient["particle_patient_id"];
    let filled_in =
        json!({"ssn": "", "telephone": "", "email": "", "consent": consent, "particle_patient_id": ours});
    assert_eq!(patient, merged(marisol(), filled_in));
    for path in [
        "/api/v1/patients/m-1".into(),
        "/api/v2/patients/m-1/".into(),
        format!("/api/v2/patients/{}", text(ours)),
    ] {
        assert_eq!(app.customer.get(&path).await.ok(), patient);
    }
    app.customer.get("/api/v1/patients/M-1").await.with_status(404);
    app.organization(json!({})).await.get(&format!("/api/v1/patients/{}", text(ours))).await.with_status(404);

    let search = json!({"given_name": "MARISOL", "family_name": "tervane", "date_of_birth": "1961-04-23"});
    assert_eq!(app.customer.post("/api/v2/patients/search", search.clone()).await.ok(), json!([patient]));
    assert_eq!(
        app.customer
            .post("/api/v1/patients/search", merged(search, json!({"given_name": "Mari"})))
            .await
            .ok(),
        json!([])
    );
}

#[tokio::test]
async fn any_text_can_be_a_customers_id() {
    let app = App::start().await;
    for (id, in_a_path) in [
        ("search", "search"),
        ("subscriptions", "subscriptions"),
        ("a/b c?é%", "a%2Fb%20c%3F%C3%A9%25"),
        ("x'; --", "x';%20--"),
    ] {
        app.customer.register(json!({"patient_id": id})).await;
        let path = format!("/api/v2/patients/{in_a_path}");
        app.customer.post(&format!("{path}/subscriptions"), json!({"type": "ADT"})).await.ok();
        assert_eq!(app.customer.get(&path).await.ok()["patient_id"], id);
        app.customer.delete(&path).await.ok();
    }
    for unreadable in ["%00", "%FF"] {
        app.customer.get(&format!("/api/v1/patients/{unreadable}")).await.with_status(404);
    }
}

#[tokio::test]
async fn an_update_replaces_the_record_unless_it_is_another_person() {
    let app = App::start().await;
    let first = app.customer.register(json!({"telephone": "(419) 555-0142"})).await;
    let married = app.customer.register(json!({"family_name": "Quill"})).await;
    assert_eq!(
        [&married["particle_patient_id"], &married["telephone"]],
        [&first["particle_patient_id"], &json!("")]
    );

    let overlay =
        app.customer.post("/api/v1/patients", merged(marisol(), json!({"given_name": "Delphine"}))).await;
    assert!(
        text(&overlay.with_status(400)["message"]).starts_with("Overlay detected")
            && !overlay.text.contains("Delphine")
    );
    assert_eq!(app.customer.get("/api/v1/patients/m-1").await.ok(), married);
    let ambiguous = merged(marisol(), json!({"patient_id": first["particle_patient_id"]}));
    assert_eq!(app.customer.post("/api/v1/patients", ambiguous).await.faulty_fields(), json!(["patient_id"]));
}

#[tokio::test]
async fn a_refusal_names_every_wrong_field_and_repeats_no_value() {
    let app = App::start().await;
    let wrong = json!({
        "given_name": " ", "family_name": "Ter\u{0}vane", "date_of_birth": "2999-01-01", "gender": "X", "address_lines": "48 Larch",
        "address_state": "Ontario", "postal_code": 43604, "ssn": "12345", "telephone": "555", "email": "nobody",
        "consent": [{"partner": "p", "permission": "maybe"}],
    });
    let reply = app.customer.post("/api/v1/patients", wrong).await;
    let fields = "patient_id given_name family_name date_of_birth gender address_lines address_city address_state \
        postal_code ssn telephone email consent[0].permission";
    assert_eq!(reply.faulty_fields(), fields.split(' ').collect::<Value>());
    assert!(["2999", "Ontario", "43604", "Larch"].iter().all(|value| !reply.text.contains(value)));
}

#[tokio::test]
async fn every_error_is_a_json_object() {
    let app = App::start().await;
    let nested =
        |depth: usize| format!("{{\"a\":{}{}}}", "[".repeat(depth - 1), "]".repeat(depth - 1)).into_bytes();
    for body in [
        b"{\"patient_id\":".to_vec(),
        b"[]".to_vec(),
        b"null".to_vec(),
        b"{\"a\":\"\xFF\"}".to_vec(),
        nested(65),
        nested(100_000),
    ] {
        assert_eq!(app.customer.post_bytes("/api/v1/patients", body).await.faulty_fields(), json!(["body"]));
    }
    app.customer.post_bytes("/api/v1/patients", vec![b' '; (1 << 20) + 1]).await.with_status(413);
    app.customer.get("/api/v1/patients/m-1/query").await.with_status(404);
    app.customer.patch("/api/v1/patients", json!({})).await.with_status(405);
    let from_notepad = app.customer.request(Method::POST, "/api/v1/patients").header("accept", "text/csv");
    Reply::to(from_notepad.body(format!("\u{FEFF}{}", marisol()))).await.ok();
}

#[tokio::test]
async fn patients_are_listed_oldest_first_a_hundred_a_page_and_up_to_the_organizations_limit() {
    let app = App::start().await;
    let customer = app.organization(json!({"max_patients": 101})).await;
    for number in 0..101 {
        customer.register(json!({"patient_id": format!("p{number}")})).await;
    }
    customer.post("/api/v1/patients", marisol()).await.with_status(403);
    let first = customer.get("/api/v1/patients?continuation_token=").await.ok();
    assert_eq!(
        column(&first["patients"], "external_patient_id"),
        (0..100).map(|number| format!("p{number}")).collect::<Value>()
    );
    let last = customer
        .get(&format!("/api/v2/patients?continuation_token={}", text(&first["continuation_token"])))
        .await
        .ok();
    assert_eq!(
        (column(&last["patients"], "patient_id"), &last["continuation_token"]),
        (json!(["p100"]), &json!(""))
    );
}
