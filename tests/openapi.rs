//! The OpenAPI document, and what it lets us check of every route at once.

use crate::harness::*;

pub fn operations(document: &Value) -> Vec<(String, String, Value)> {
    let paths = document["paths"].as_object().unwrap();
    let of_path = |(path, methods): (&String, &Value)| -> Vec<_> {
        methods
            .as_object()
            .unwrap()
            .iter()
            .map(|(method, operation)| (method.to_uppercase(), path.clone(), operation.clone()))
            .collect()
    };
    paths.iter().flat_map(of_path).collect()
}

fn shows_only_counts(method: &str, path: &str) -> bool {
    let endings = [
        "/census",
        "/facilities",
        "/facilities/{code}",
        "/units",
        "/rooms",
        "/beds",
        "/midnights",
        "/live",
        "/alarms",
    ];
    method == "GET" && endings.iter().any(|ending| path.ends_with(ending))
}

#[tokio::test]
async fn every_route_turns_away_the_wrong_kind_of_token_and_a_viewer() {
    let app = App::start().await;
    let tokens = [
        ("client", app.client("viewer").await),
        ("operator", app.operator.clone()),
        ("source", app.source(&app.customer, json!({})).await),
        ("none", Caller::with_token(&app.url, "invented")),
    ];
    let mut open = Vec::new();
    for (method, path, operation) in operations(&app.customer.get("/openapi.json").await.ok()) {
        let Some(scheme) = operation["security"][0].as_object() else {
            open.push(path);
            continue;
        };
        for (kind, caller) in &tokens {
            let expected = match (scheme.contains_key(*kind), *kind) {
                (false, "client" | "source") if path.starts_with("/fhir") => 403,
                (false, _) => 401,
                (true, "client") if !shows_only_counts(&method, &path) => 403,
                (true, _) => continue,
            };
            let reply =
                Reply::to(caller.request(method.parse().unwrap(), &path.replace(['{', '}'], ""))).await;
            assert_eq!(reply.status, expected, "{method} {path} with the token of {kind}");
        }
    }
    open.sort();
    let for_fhir =
        "/fhir/.well-known/jwks.json /fhir/.well-known/smart-configuration /fhir/auth/token /fhir/metadata";
    assert_eq!(open.join(" "), format!("/auth /auth {for_fhir} /healthz /metrics /readyz"));
}

/// The example of a schema, which for a list is made of its item's.
pub fn example(schema: &Value, document: &Value) -> Option<Value> {
    let Some(reference) = schema["$ref"].as_str() else { return example(schema.get("items")?, document) };
    let named = document.pointer(&reference[1..])?;
    let of_items =
        || named["properties"].as_object()?.values().find_map(|field| example(field.get("items")?, document));
    named.get("example").cloned().or_else(of_items)
}

#[tokio::test]
async fn every_json_body_has_an_example_that_fits_its_schema() {
    let app = App::start().await;
    let document = app.customer.get("/openapi.json").await.ok();
    for (method, path, operation) in operations(&document) {
        assert!(operation["summary"].is_string(), "{method} {path}");
        for body in operation["responses"].as_object().unwrap().values().chain(operation.get("requestBody")) {
            for (_, content) in body["content"]
                .as_object()
                .into_iter()
                .flatten()
                .filter(|(kind, _)| kind.contains("json") && !kind.contains("ndjson"))
            {
                assert!(
                    example(&content["schema"], &document).is_some(),
                    "{method} {path}: {}",
                    content["schema"]
                );
            }
        }
    }
    for (name, schema) in document["components"]["schemas"].as_object().unwrap() {
        let Some(example) = schema["example"].as_object() else { continue };
        assert!(
            example.keys().all(|field| schema["properties"].get(field).is_some()),
            "{name} has an unknown field"
        );
        assert!(
            schema["required"]
                .as_array()
                .into_iter()
                .flatten()
                .all(|field| example.contains_key(&text(field))),
            "{name} lacks a field"
        );
    }
    app.customer
        .post("/api/v1/patients", document["components"]["schemas"]["PatientIn"]["example"].clone())
        .await
        .ok();
    assert!(app.customer.get("/docs").await.text.contains("<title>Wardbell API</title>"));
}

/// A reader of JSON keeps only the last of two equal keys, which would hide a route from the tests above too.
#[tokio::test]
async fn no_path_is_in_the_document_twice() {
    let app = App::start().await;
    let reply = app.customer.get("/openapi.json").await;
    let times = |path: &String| reply.text.matches(&format!("\"{path}\":")).count();
    let paths = serde_json::from_str::<Value>(&reply.text).unwrap()["paths"].take();
    assert_eq!(paths.as_object().unwrap().keys().find(|path| times(path) != 1), None);
    assert!(paths["/api/v1/messages"]["post"].is_object() && paths["/api/v1/messages"]["get"].is_object());
}
