//! The three Da Vinci roles.

mod forwarding;
mod reading;
mod receiving;
mod sending;

use std::sync::atomic::{AtomicU32, Ordering};

use crate::harness::*;

const EVENTS: &str = "http://hl7.org/fhir/us/davinci-alerts/CodeSystem/notification-event";

/// Another system's notification about Marisol, with these changes to its Encounter.
fn notification(code: &str, encounter: Value) -> Value {
    static MADE: AtomicU32 = AtomicU32::new(0);
    let id = format!("header-{}", MADE.fetch_add(1, Ordering::Relaxed));
    let to = |path: &str| json!({"reference": path});
    let resources = [
        json!({"resourceType": "MessageHeader", "id": id, "eventCoding": {"system": EVENTS, "code": format!("notification-{code}")},
            "source": {"endpoint": "https://birch.example.org/fhir"}, "sender": to("Organization/birch"), "focus": [to("Encounter/e1")]}),
        merged(
            json!({"resourceType": "Encounter", "id": "e1", "identifier": [{"system": "urn:oid:1.2.3", "value": "V7"}], "status": "in-progress",
                "class": {"code": "IMP"}, "type": [{"text": "Stay"}], "subject": to("Patient/p1"), "serviceProvider": to("Organization/birch"),
                "period": {"start": "2026-03-02T08:00:00-05:00"}, "location": [{"location": to("Location/l1")}],
                "diagnosis": [{"condition": to("Condition/c1"), "rank": 1}]}),
            encounter,
        ),
        json!({"resourceType": "Patient", "id": "p1", "gender": "female", "birthDate": "1961-04-23", "name": [{"family": "Tervane", "given": ["Marisol"]}],
            "identifier": [{"system": "http://hl7.org/fhir/sid/us-ssn", "value": "219099999"}, {"system": "urn:oid:1.2.4", "value": "77"}],
            "address": [{"line": ["48 Larch Street"], "city": "Toledo", "state": "OH", "postalCode": "43604"}]}),
        json!({"resourceType": "Location", "id": "l1", "name": "ICU"}),
        json!({"resourceType": "Organization", "id": "birch", "name": "BIRCH"}),
        json!({"resourceType": "Condition", "id": "c1", "subject": to("Patient/p1"), "encounter": to("Encounter/e1"),
            "code": {"coding": [{"system": "http://hl7.org/fhir/sid/icd-10-cm", "code": "I50.9"}], "text": "Heart failure"}}),
        json!({"resourceType": "Coverage", "id": "k1", "beneficiary": to("Patient/p1"), "payor": [to("Organization/payer")], "subscriberId": "S1"}),
        json!({"resourceType": "Organization", "id": "payer", "name": "Lakeshore Mutual"}),
    ];
    let entry = |one: Value| json!({"fullUrl": format!("https://birch.example.org/fhir/{}/{}", text(&one["resourceType"]), text(&one["id"])), "resource": one});
    json!({"resourceType": "Bundle", "id": "b", "type": "message", "timestamp": "2026-03-03T09:00:00Z", "entry": resources.map(entry)})
}

fn all(bundle: &Value, kind: &str) -> Vec<Value> {
    let entries = bundle["entry"].as_array().into_iter().flatten();
    entries.map(|entry| entry["resource"].clone()).filter(|one| one["resourceType"] == kind).collect()
}

fn first(bundle: &Value, kind: &str) -> Value {
    all(bundle, kind).into_iter().next().unwrap_or_else(|| panic!("no {kind} in {bundle}"))
}

impl Reply {
    #[track_caller]
    pub fn fhir(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        assert!(self.header("content-type").starts_with("application/fhir+json"), "{self:?}");
        let body: Value = serde_json::from_str(&self.text).unwrap();
        assert!(status < 400 || body["resourceType"] == "OperationOutcome", "{body}");
        body
    }
}

impl Caller {
    async fn notify(&self, bundle: &Value) -> Reply {
        self.post("/fhir/$process-message", bundle.clone()).await
    }

    async fn fhir(&self, path: &str) -> Value {
        self.get(&format!("/fhir/{path}")).await.fhir(200)
    }

    /// Returns the destination's path.
    async fn notifies(&self, url: &str, settings: Value) -> String {
        let made = self
            .post("/api/v1/destinations", merged(json!({"kind": "fhir", "url": url}), settings))
            .await
            .with_status(201);
        format!("/api/v1/destinations/{}", text(&made["id"]))
    }

    /// Oldest first, once there are this many and none is waiting for its first attempt.
    async fn attempted(&self, destination: &str, count: usize) -> Vec<Value> {
        eventually("attempts", async || {
            let all = self.items(&format!("{destination}/deliveries")).await.as_array().unwrap().clone();
            (all.len() >= count && all.iter().all(|one| one["attempts"] != json!([])))
                .then(|| all.into_iter().rev().collect())
        })
        .await
    }
}
