//! Several notifications in one request, either way.

use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use wardbell_domain::delivery::peer::MOST_IN_A_BATCH;

use crate::json::extent;
use crate::outcome::{Problem, outcome};
use crate::received::MOST_VALUES;

pub struct Batch<'a> {
    /// A transaction is all or none.
    pub is_a_transaction: bool,
    /// Each bundle as it was written, or what is wrong with its entry.
    pub entries: Vec<Result<&'a [u8], Problem>>,
}

#[derive(Deserialize)]
struct Outer<'a> {
    #[serde(rename = "resourceType")]
    resource_type: Option<String>,
    #[serde(rename = "type")]
    kind: Option<String>,
    #[serde(borrow, default)]
    entry: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
struct Entry<'a> {
    #[serde(borrow)]
    resource: &'a RawValue,
    request: Request,
}

#[derive(Deserialize)]
struct Request {
    method: String,
    url: String,
}

impl<'a> Batch<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Problem> {
        if extent(bytes).0 > 2 * MOST_VALUES {
            return Err(Problem::new(
                413,
                "too-long",
                format!("the bundle is over the limit of {} JSON values", 2 * MOST_VALUES),
            ));
        }
        let outer: Outer<'_> = serde_json::from_slice(bytes).map_err(|error| {
            let text = format!(
                "the body is not a Bundle in JSON: see line {}, column {}",
                error.line(),
                error.column()
            );
            Problem::new(400, "structure", text)
        })?;
        if outer.resource_type.as_deref() != Some("Bundle") {
            return Err(Problem::invalid("Bundle.resourceType", "must be Bundle"));
        }
        let Some(kind @ ("transaction" | "batch")) = outer.kind.as_deref() else {
            return Err(Problem::invalid(
                "Bundle.type",
                "must be transaction or batch: one message goes to $process-message",
            ));
        };
        if outer.entry.len() > MOST_IN_A_BATCH.into() {
            return Err(Problem::new(
                413,
                "too-long",
                format!("is over the limit of {MOST_IN_A_BATCH} entries"),
            )
            .at("Bundle.entry"));
        }
        let entries =
            outer.entry.into_iter().enumerate().map(|(position, raw)| message_in(raw, position)).collect();
        Ok(Self { is_a_transaction: kind == "transaction", entries })
    }

    /// With an answer or a problem for each entry, in order.
    pub fn response(&self, answers: Vec<Result<Value, Problem>>) -> Value {
        let entry = |answer: Result<Value, Problem>| match answer {
            Ok(message) if message["resourceType"] == "Bundle" => {
                json!({"resource": message, "response": {"status": "200 OK"}})
            }
            Ok(outcome) => json!({"response": {"status": "200 OK", "outcome": outcome}}),
            Err(Problem { status, issue }) => {
                json!({"response": {"status": status.to_string(), "outcome": outcome([&issue])}})
            }
        };
        let kind = if self.is_a_transaction { "transaction-response" } else { "batch-response" };
        crate::json::tidy(
            json!({"resourceType": "Bundle", "type": kind, "entry": Vec::from_iter(answers.into_iter().map(entry))}),
        )
    }
}

fn message_in(raw: &RawValue, position: usize) -> Result<&[u8], Problem> {
    let element = format!("Bundle.entry[{position}]");
    let Entry { resource, request } = serde_json::from_str(raw.get()).map_err(|_| {
        Problem::invalid(&element, "must have a resource, and a request with a method and a url")
    })?;
    let operation = request.url.rsplit('/').next().unwrap_or_default().replace("%24", "$");
    match (request.method.as_str(), operation.as_str()) {
        ("POST", "$process-message" | "$process-message?async=false") => Ok(resource.get().as_bytes()),
        _ => Err(Problem::invalid(
            format!("{element}.request"),
            "must be POST $process-message: nothing else can be written",
        )),
    }
}

/// Each bundle keeps its bytes.
pub fn transaction<'a>(bundles: impl IntoIterator<Item = &'a str>) -> String {
    let entry =
        |bundle| format!(r#"{{"resource":{bundle},"request":{{"method":"POST","url":"$process-message"}}}}"#);
    let entries = Vec::from_iter(bundles.into_iter().map(entry)).join(",");
    format!(r#"{{"resourceType":"Bundle","type":"transaction","entry":[{entries}]}}"#)
}
