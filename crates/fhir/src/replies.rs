//! What a recipient's reply means. Real ones refuse with status 200 too.

use std::time::Duration;

use serde_json::{Value, json};
use wardbell_domain::delivery::{Refusal, Reply};

use crate::json::{Element, tidy};
use crate::outcome::has_an_error;

const MOST_ISSUES: usize = 10;

/// An HTTP response, with as much of its body as was read.
#[derive(Clone, Debug, Default)]
pub struct Response {
    pub status: u16,
    pub retry_after: Option<Duration>,
    pub body: Vec<u8>,
}

fn is_transient(status: u16) -> bool {
    matches!(status, 408 | 429 | 500..)
}

impl Response {
    pub fn json(&self) -> Option<Value> {
        serde_json::from_slice(self.body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&self.body)).ok()
    }

    /// For a reply that is of no use, whatever its status.
    pub fn refusal(&self, reason: String) -> Reply {
        let Self { status: code, retry_after, .. } = *self;
        Reply::Refused(Refusal {
            code: Some(code),
            reason,
            outcome: None,
            is_final: !is_transient(code),
            retry_after,
        })
    }

    pub fn judge(&self) -> Reply {
        judge(self.status, self.retry_after, &self.json().unwrap_or_else(|| self.gist()))
    }

    /// For a body that was cut short at the limit, since a refusal says so early on.
    fn gist(&self) -> Value {
        let text = String::from_utf8_lossy(&self.body).replace(char::is_whitespace, "");
        let says = |name: &str, value: &&str| text.contains(&format!(r#""{name}":"{value}""#));
        match ["ok", "fatal-error", "transient-error"].iter().find(|code| says("code", code)) {
            Some(code) => json!({"entry": [{"resource": {"response": {"code": code}}}]}),
            None if ["error", "fatal"].iter().any(|severity| says("severity", severity)) => {
                json!({"resourceType": "OperationOutcome", "issue": [{"severity": "error", "code": "unknown"}]})
            }
            None => Value::Null,
        }
    }

    /// One reply for each of a transaction's bundles. None if they are to be sent singly, to find which is at fault.
    pub fn judge_each(&self, count: usize) -> Option<Vec<Reply>> {
        let body = self.json().unwrap_or_default();
        let entries = body["entry"].items();
        if (200..300).contains(&self.status) && entries.len() == count && body["type"] != "message" {
            let each = |entry: &Value| {
                let status = entry["response"]["status"].text().and_then(|text| text.get(..3)?.parse().ok());
                let said = [&entry["resource"], &entry["response"]["outcome"]]
                    .map(|said| judge(status.unwrap_or(self.status), None, said));
                let worse = |reply: &Reply| {
                    (!reply.is_success(), matches!(reply, Reply::Refused(Refusal { outcome: Some(_), .. })))
                };
                said.into_iter().max_by_key(worse)
            };
            return entries.iter().map(each).collect();
        }
        match self.judge() {
            // It answers for some other number of entries, so it does not say which were taken.
            whole if whole.is_success() && !entries.is_empty() && body["type"] != "message" => None,
            Reply::Refused(Refusal { is_final: true, .. }) => None,
            whole => Some(vec![whole; count]),
        }
    }
}

fn judge(code: u16, retry_after: Option<Duration>, body: &Value) -> Reply {
    let header = &body["entry"][0]["resource"];
    let inside =
        body["entry"].items().iter().map(|entry| &entry["resource"]).chain(header["contained"].items());
    let outcome = [body].into_iter().chain(inside).find(|resource| resource.is_a("OperationOutcome"));
    let (how, is_final) = match (code, header["response"]["code"].as_str()) {
        (300..400, _) => (": redirects are not followed", true),
        (..200 | 400.., _) => ("", !is_transient(code)),
        (_, Some("fatal-error")) => (" with fatal-error", true),
        (_, Some("transient-error")) => (" with transient-error", false),
        _ if has_an_error(body) => (" with an error", true),
        _ => return Reply::Status { code, retry_after: None },
    };
    let reason = format!("the recipient answered {code}{how}");
    Reply::Refused(Refusal {
        code: Some(code),
        reason,
        outcome: outcome.map(abridged),
        is_final,
        retry_after,
    })
}

fn abridged(outcome: &Value) -> Value {
    let issue = |issue: &Value| {
        json!({
            "severity": issue["severity"].text(), "code": issue["code"].text(), "details": {"text": issue["details"].words()},
            "diagnostics": issue["diagnostics"].text(), "expression": [issue["expression"][0].text().or(issue["location"][0].text())],
        })
    };
    let issues = Vec::from_iter(outcome["issue"].items().iter().take(MOST_ISSUES).map(issue));
    tidy(json!({"resourceType": "OperationOutcome", "issue": issues}))
}
