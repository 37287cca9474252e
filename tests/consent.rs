//! One rule decides who may be told, for every destination and every read.

use crate::harness::{
    Adt, App, Browser, Callback, Caller, PASSWORD, Value, column, eventually, json, merged, text,
};

struct Network {
    app: App,
    hospital: Caller,
    source: Caller,
    subscriber: Caller,
    callback: Callback,
}

async fn member(app: &App) -> Caller {
    app.organization(json!({"mode": "production", "monitoring_starts": "immediately"})).await
}

impl Network {
    async fn start() -> Self {
        let app = App::start().await;
        let (hospital, subscriber) = (member(&app).await, member(&app).await);
        let (source, callback) = (
            app.source(&hospital, json!({"share_with_network": true})).await,
            subscriber.follow_marisol().await,
        );
        Self { app, hospital, source, subscriber, callback }
    }

    async fn report(&self, message: Adt) -> String {
        self.source.report(&message, &self.hospital).await;
        text(&self.hospital.newest_message().await["id"])
    }

    /// For each route that shows anything made from an alert, whether it does.
    async fn visible(&self, message: &str) -> Vec<bool> {
        let mut found = vec![self.subscriber.get(&format!("/hl7v2/{message}")).await.status == 200];
        for (path, sign) in [
            ("/hl7v2/patient/m-1", "A03"),
            ("/api/v1/patients/m-1/flat", "ALDER"),
            ("/api/v1/alerts", "ALDER"),
            ("/api/v1/patients/m-1/timeline", "ALDER"),
            ("/api/v1/patients/m-1/links", "ALDER"),
            ("/api/v1/patients/m-1/disclosures", "ALDER"),
            ("/api/v1/in-hospital", "ALDER"),
            ("/api/v1/tasks?patient_id=m-1", "ALDER"),
            ("/api/v1/reports.csv?by=facility&from=2026-01-01&to=2026-12-31", "ALDER"),
        ] {
            found.push(self.subscriber.get(path).await.text.contains(sign));
        }
        found
    }

    async fn disclosures(&self) -> Value {
        let person =
            json!({"given_name": "marisol", "family_name": "TERVANE", "date_of_birth": "1961-04-23"});
        self.app.operator.post("/admin/v1/disclosures/search", person).await.ok()["items"].take()
    }
}

fn protected(trigger: &str) -> Adt {
    Adt::new(trigger).and("PD1||||||||||||Y")
}

#[tokio::test]
async fn a_protected_message_needs_a_consent_that_only_its_sender_can_record() {
    let mut net = Network::start().await;
    net.hospital.follow(json!({})).await;
    let messages =
        [net.report(protected("A03")).await, net.report(protected("A01").with("PV1-19", "V2")).await];
    assert_eq!(net.visible(&messages[0]).await, [false; 10]);
    assert_eq!(net.subscriber.deliveries(&net.callback).await.len(), 0);
    assert_eq!(net.hospital.alerts_of("m-1").await, json!(["A01", "A03"]));
    let withheld = |log: Value| {
        column(&log, "action").as_array().unwrap().iter().filter(|action| *action == "alert.withhold").count()
    };
    assert_eq!(withheld(net.app.operator.items("/admin/v1/audit").await), 2);
    assert_eq!(
        [
            withheld(net.subscriber.items("/api/v1/audit").await),
            withheld(net.hospital.items("/api/v1/audit").await)
        ],
        [0, 0]
    );

    let in_a_day = (chrono::Utc::now() + chrono::TimeDelta::days(1)).to_rfc3339();
    let consent =
        json!({"subscriber_id": net.subscriber.organization_id(), "mrn": "0048213", "expires_at": in_a_day});
    net.subscriber.post("/api/v1/consents", consent.clone()).await.with_status(403);
    let unending = merged(consent.clone(), json!({"expires_at": null}));
    assert_eq!(net.hospital.post("/api/v1/consents", unending).await.faulty_fields(), json!(["expires_at"]));
    member(&net.app).await.post("/api/v1/consents", consent.clone()).await.with_status(201);
    net.report(protected("A08")).await;
    assert_eq!(
        net.subscriber.alerts_of("m-1").await,
        json!([]),
        "a third party's consent counts for nothing"
    );

    let recorded = net.hospital.post("/api/v1/consents", consent).await.with_status(201);
    for message in &messages {
        net.hospital.post(&format!("/api/v1/messages/{message}/replay"), json!({})).await;
    }
    net.callback.request(2).await;
    assert_eq!(net.visible(&messages[0]).await, [true; 10]);
    assert_eq!(net.disclosures().await[0]["consent_id"], recorded["id"]);
    net.subscriber.delete(&format!("/api/v1/consents/{}", text(&recorded["id"]))).await.with_status(404);

    net.app.pass_seconds(24 * 3600).await;
    net.subscriber.log_in_again().await;
    assert_eq!(net.visible(&messages[0]).await, [false; 10]);
}

#[tokio::test]
async fn a_part_2_programme_and_each_mark_of_protection_withhold() {
    let net = Network::start().await;
    net.hospital.put("/api/v1/facilities/HAVEN", json!({"name": "Haven", "part_2": true})).await.ok();
    assert_eq!(
        net.hospital.put("/api/v1/facilities/HAVEN", json!({"name": "The Haven"})).await.ok()["part_2"],
        true
    );
    for message in [
        Adt::new("A01").with("PV1-3", "2N^1^A^Haven"),
        Adt::new("A01").with("MSH-4", "HAVEN").with("PV1-3", "2N^1^A^ANNEX"),
        Adt::new("A01").and("ARV|1|A|PSY"),
        Adt::new("A01").and("PV2").with("PV2-22", "Y"),
        Adt::new("A02").and("PD1||||||||||||N").and("ARV|1|D|ALL"),
    ] {
        net.report(message).await;
    }
    assert_eq!(net.subscriber.alerts_of("m-1").await, json!(["A02"]));
    assert_eq!(
        column(&net.disclosures().await, "withheld"),
        json!([null, "protected", "protected", "part_2", "part_2"])
    );
    assert_eq!(net.subscriber.get("/api/v1/patients/m-1/disclosures").await.ok()["total"], 1);

    let consent = json!({
        "organization_id": net.hospital.organization_id(), "subscriber_id": net.subscriber.organization_id(),
        "mrn": "0048213", "facility": "HAVEN", "expires_at": "2099-01-01",
    });
    let id = text(&net.app.operator.post("/admin/v1/consents", consent).await.with_status(201)["id"]);
    net.report(Adt::new("A03").with("MSH-4", "HAVEN")).await;
    assert_eq!(net.subscriber.alerts_of("m-1").await, json!(["A03", "A02"]));
    net.hospital.delete(&format!("/api/v1/consents/{id}")).await.ok();
    assert_eq!(net.subscriber.alerts_of("m-1").await, json!(["A02"]));
}

#[tokio::test]
async fn an_opt_out_stops_alerts_reads_and_retries_and_outlasts_the_patient() {
    let net = Network::start().await;
    let other = member(&net.app).await;
    other.follow(json!({})).await;
    net.callback.answer(410);
    let message = net.report(Adt::new("A03")).await;
    net.report(Adt::new("A01").with("PV1-19", "V2")).await;
    eventually("the disabling", async || {
        (net.subscriber.get(&net.callback.path).await.ok()["active"] == false).then_some(())
    })
    .await;

    net.subscriber.put("/api/v1/patients/m-1/opt-out", json!({})).await.ok();
    assert_eq!(net.visible(&message).await, [false; 10]);
    net.subscriber.patch(&net.callback.path, json!({"active": true})).await.ok();
    net.subscriber
        .post(
            &format!("{}/recover", net.callback.path),
            json!({"since": (chrono::Utc::now() - chrono::TimeDelta::hours(1)).to_rfc3339()}),
        )
        .await;
    let refused = net.subscriber.delivery_after(1, &net.callback).await;
    assert!(
        text(&refused["attempts"][0]["error"]).starts_with("withheld") && refused["status"] == "failed",
        "{refused}"
    );
    assert_eq!(net.callback.so_far().len(), 1);
    let user = net
        .subscriber
        .post("/api/v1/users", json!({"email": "a@example.org", "role": "admin", "password": PASSWORD}))
        .await;
    let browser = Browser::log_in(&net.app.url, user.with_status(201), PASSWORD).await;
    let log = net.callback.path.replace("/v1/notifications", "/console/destinations");
    assert!(!browser.get(&log).await.text.contains(&message));
    net.subscriber.delete("/api/v1/patients/m-1/opt-out").await.ok();
    assert_eq!(net.visible(&message).await, [true; 10]);
    assert!(browser.get(&log).await.text.contains(&message));

    net.subscriber.put("/api/v1/patients/m-1/opt-out", json!({})).await.ok();
    net.subscriber.delete("/api/v1/patients/m-1").await.ok();
    net.subscriber.follow(json!({})).await;
    net.report(Adt::new("A02")).await;
    assert_eq!(
        [net.subscriber.alerts_of("m-1").await, other.alerts_of("m-1").await],
        [json!([]), json!(["A02", "A01", "A03"])]
    );
    assert_eq!(net.disclosures().await.as_array().unwrap().len(), 6, "the deleted patient's are kept");
}

#[tokio::test]
async fn the_operator_opts_a_person_out_of_one_organization_or_all() {
    let net = Network::start().await;
    let person = json!({"given_name": "Marisol", "family_name": "Tervane", "date_of_birth": "1961-04-23"});
    let opt_out =
        async |body| text(&net.app.operator.post("/admin/v1/opt-outs", body).await.with_status(201)["id"]);
    assert_eq!(
        net.app.operator.post("/admin/v1/opt-outs", json!({"given_name": "M"})).await.faulty_fields(),
        json!(["family_name", "date_of_birth"])
    );
    opt_out(merged(person, json!({"organization_id": net.subscriber.organization_id()}))).await;
    let latecomer = member(&net.app).await;
    let patient = latecomer.follow(json!({})).await;
    net.report(Adt::new("A01")).await;
    assert_eq!(
        [net.subscriber.alerts_of("m-1").await, latecomer.alerts_of("m-1").await],
        [json!([]), json!(["A01"])]
    );
    assert_eq!(net.subscriber.get("/api/v1/patients/m-1/opt-out").await.ok()["opted_out"], false);

    let everywhere = opt_out(json!({"particle_patient_id": patient["particle_patient_id"]})).await;
    net.report(Adt::new("A02")).await;
    assert_eq!(latecomer.alerts_of("m-1").await, json!([]));
    assert_eq!(net.hospital.get("/api/v1/facilities/ALDER/census").await.ok()["total"], 1);
    net.app.operator.delete(&format!("/admin/v1/opt-outs/{everywhere}")).await.ok();
    assert_eq!(latecomer.alerts_of("m-1").await, json!(["A01"]));
    assert_eq!(net.app.operator.get("/admin/v1/opt-outs").await.ok()["total"], 1);
}
