//! The queries that we put to a notification's sender, and the pages that come back.

use percent_encoding::utf8_percent_encode;
use serde_json::Value;

use crate::json::{ESCAPED_IN_AN_ID, Element, is_id};
use crate::received::Received;

/// The query with the notification's ids in it.
pub fn fill(query: &str, received: &Received) -> Result<String, String> {
    let encounter =
        received.subject().map(|subject| subject.encounter).or_else(|| received.the_only("Encounter"));
    let mut filled = query.to_owned();
    for (placeholder, resource) in [("{patient}", received.patient()), ("{encounter}", encounter)] {
        if filled.contains(placeholder) {
            let id = resource.and_then(|resource| resource["id"].text()).filter(|id| is_id(id));
            let id = id.ok_or_else(|| format!("the notification has no usable id for {placeholder}"))?;
            filled = filled.replace(placeholder, &utf8_percent_encode(&id, ESCAPED_IN_AN_ID).to_string());
        }
    }
    Ok(filled)
}

/// The resources in a search's page or a read's reply, and the address of the next page.
pub fn page(body: Value) -> Result<(Vec<Value>, Option<String>), &'static str> {
    match body["resourceType"].as_str() {
        None | Some("OperationOutcome") => Err("the reply holds no resource"),
        Some("Bundle") => {
            let next = body["link"].items().iter().find(|link| link["relation"] == "next");
            let found = body["entry"].items().iter().filter_map(|entry| entry.get("resource")).cloned();
            Ok((found.collect(), next.and_then(|link| link["url"].as_str()).map(str::to_owned)))
        }
        Some(_) => Ok((vec![body], None)),
    }
}
