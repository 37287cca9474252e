//! The census from lists, and Link's routes.

mod configuration;
mod fetching;
mod records;
mod snapshots;

use crate::harness::*;

const RUNS: &str = "/api/v1/facilities/ALDER/census-runs";
const SOURCE: &str = "/api/v1/facilities/ALDER/census-source";

fn list(kind: &str, frame: &str, patients: &[&str]) -> Value {
    json!({"listType": kind, "timeFrame": frame, "patientIds": patients})
}

fn snapshot(admit: &[&str], discharge: &[&str]) -> Value {
    json!({"patientLists": [list("Admit", "LessThan24Hours", admit), list("Discharge", "LessThan24Hours", discharge)]})
}

fn at(time: &str, snapshot: Value) -> Value {
    merged(snapshot, json!({"acquisitionTimestamp": time}))
}

/// A run's status, admissions and discharges.
fn outcome(run: &Value) -> Value {
    json!([run["status"], run["admitted"], run["discharged"]])
}

impl Caller {
    async fn finished(&self, run: Reply) -> Value {
        let path = format!("{RUNS}/{}", text(&run.with_status(202)["id"]));
        eventually("a run to end", async || {
            Some(self.get(&path).await.ok()).filter(|run| run["status"] != "running")
        })
        .await
    }

    async fn apply(&self, snapshot: Value) -> Value {
        self.finished(self.post(RUNS, snapshot).await).await
    }

    async fn poll(&self) -> Value {
        self.finished(self.post_bytes(RUNS, "").await).await
    }

    /// ALDER's, from the route with this ending.
    async fn records(&self, ending: &str, query: &str) -> Value {
        self.get(&format!("/api/census/patient-{ending}?facilityId=ALDER&{query}")).await.ok()["records"]
            .take()
    }

    /// Each visit's patient, in order, with a minus before those that are over.
    async fn stays(&self) -> String {
        let records = self.records("encounters/current", "pageSize=1000&sortBy=admitDate").await;
        let mut stays = Vec::from_iter(records.as_array().unwrap().iter().map(|one| {
            (
                text(&one["patientIdentifiers"][0]["identifier"]),
                if one["dischargeDate"].is_null() { "" } else { "-" },
            )
        }));
        stays.sort_by_key(|(patient, _)| patient.clone());
        Vec::from_iter(stays.iter().map(|(patient, sign)| format!("{sign}{patient}"))).join(" ")
    }
}
