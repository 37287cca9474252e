//! Every route, with another organization's ids. `openapi.rs` tries each with no token and the wrong role, and
//! `browser/every-page.test.js` does all three for the console.

use std::collections::HashMap;

use super::{DETAILS, assert_has_none_of, furnish};
use crate::harness::*;
use crate::openapi::{example, operations};

/// A facility's code is each organization's own, so these may make the stranger one of that name.
fn may_make_a_facility(method: &str, path: &str) -> bool {
    ["PUT", "POST"].contains(&method) && path.contains("{code}") && !path.contains("{id}")
}

/// The path with the owner's ids in it, and every parameter that could lead to her.
pub fn filled(path: &str, ids: &HashMap<&str, String>) -> String {
    let mut parts: Vec<&str> = Vec::new();
    for part in path.split('/') {
        parts.push(match (part, parts.last()) {
            ("{file}", _) => "0",
            (_, Some(before)) if part.starts_with('{') => {
                ids.get(before).unwrap_or_else(|| panic!("{path} is new: give `furnish` one of its {before}"))
            }
            _ => part,
        });
    }
    let query = match path {
        _ if path.starts_with("/api/census") => {
            "?facilityId=ALDER&startDate=2000-01-01&endDate=2999-01-01&dateThreshold=2999-01-01"
        }
        "/api/v1/visits" => "?mrn=0048213",
        _ => "",
    };
    parts.join("/") + query
}

#[tokio::test]
async fn no_route_shows_or_changes_anything_for_another_organization() {
    let app = App::start().await;
    let (ids, stranger) = (furnish(&app).await, app.organization(json!({})).await);
    let document = app.customer.get("/openapi.json").await.ok();
    let mut for_clients = operations(&document);
    for_clients.retain(|(_, _, operation)| {
        operation["security"].as_array().into_iter().flatten().any(|scheme| scheme.get("client").is_some())
    });
    for_clients.sort_by_key(|(method, path, _)| may_make_a_facility(method, path));
    let owners_view = async || {
        let mut seen = Vec::new();
        for (_, path, _) in for_clients
            .iter()
            .filter(|(method, path, _)| method == "GET" && path.contains('{') && !path.ends_with("/live"))
        {
            let reply = app.customer.get(&filled(path, &ids)).await;
            assert_eq!(reply.status, 200, "the owner has {path}: {}", reply.text);
            seen.push((path.clone(), reply.text.matches("\":").count()));
        }
        seen
    };
    let before = owners_view().await;

    for (method, path, operation) in &for_clients {
        let route = format!("{method} {path}");
        let body = example(&operation["requestBody"]["content"]["application/json"]["schema"], &document)
            .unwrap_or_default();
        // Those with no id would make the stranger things of their own, which tell nothing.
        if method != "GET" && !path.contains('{') {
            continue;
        }
        let request = stranger.request(method.parse().unwrap(), &filled(path, &ids));
        let reply = Reply::to(if path.ends_with("/reconciliations") || path.ends_with("/places") {
            request.body("mrn,unit,room,bed\n1,A,1,A\n")
        } else {
            request.json(&body)
        })
        .await;
        assert_has_none_of(&DETAILS, &reply.text, &route);
        let names_a_thing = path.replace("{type}", "").contains('{') && !may_make_a_facility(method, path);
        assert!(
            if names_a_thing { reply.status == 404 } else { reply.status < 500 },
            "{route}: {} {}",
            reply.status,
            reply.text
        );
    }
    assert_eq!(owners_view().await, before);
}
