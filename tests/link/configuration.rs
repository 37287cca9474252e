//! Schedules, census sources, and who may set them.

use super::{RUNS, SOURCE, snapshot};
use crate::harness::*;

fn config(facility: &str, trigger: &str) -> Value {
    json!({"facilityId": facility, "scheduledTrigger": trigger})
}

#[tokio::test]
async fn a_configuration_is_made_read_changed_and_deleted_under_both_prefixes() {
    let app = App::start().await;
    let admin = &app.customer;
    for (root, code) in [("/census/config", "ALDER"), ("/api/census/config", "BIRCH")] {
        let (path, wanted) = (format!("{root}/{code}"), config(code, "0 0 6 ? * 2"));
        for missing in
            [admin.get(&path).await, admin.put(&path, wanted.clone()).await, admin.delete(&path).await]
        {
            missing.with_status(404);
        }
        let made = admin.post(root, wanted.clone()).await.with_status(201);
        let shown = merged(wanted.clone(), json!({"enabled": true}));
        assert_eq!(made, merged(shown.clone(), json!({"id": text(&made["id"])})));
        assert_eq!(admin.get(&path).await.ok(), shown);
        admin.get(&format!("/api/v1/facilities/{code}")).await.ok();
        admin.post(root, wanted).await.with_status(400);

        let changed = admin
            .put(&path, json!({"FacilityId": code, "ScheduledTrigger": "0 6 * * 0", "Enabled": false}))
            .await
            .ok();
        assert_eq!(changed, merged(config(code, "0 6 * * 0"), json!({"enabled": false})));
        admin.put(&path, config("OTHER", "0 6 * * 0")).await.with_status(400);
        admin.put(&path, config(code, "often")).await.with_status(400);
        assert_eq!(admin.get(&path).await.ok(), changed);

        admin.apply(snapshot(&["p1"], &[])).await;
        admin.delete(&path).await.ok();
        admin.get(&path).await.with_status(404);
        assert_eq!(admin.stays().await, "p1");
    }
}

#[tokio::test]
async fn a_bad_configuration_gets_400_with_its_field_and_makes_no_facility() {
    let app = App::start().await;
    for (body, field) in [
        (json!({"scheduledTrigger": "0 0 6 * * ?"}), "facilityId"),
        (json!({"facilityId": "ALDER"}), "scheduledTrigger"),
        (config("ALDER", "0 0 25 * * ?"), "scheduledTrigger"),
        (config("ALDER", "0 0 6 ? * 0"), "scheduledTrigger"),
        (config("ALDER", "0 0 6 30 FEB ?"), "scheduledTrigger"),
        (config("ALDER", "0 0 6 * * ? 2001"), "scheduledTrigger"),
        (merged(config("ALDER", "0 0 6 * * ?"), json!({"enabled": []})), "enabled"),
        (json!([]), "body"),
    ] {
        let refusal = app.customer.post("/census/config", body.clone()).await.with_status(400);
        assert_eq!(column(&refusal["errors"], "field"), json!([field]), "{body}");
    }
    app.customer.post_bytes("/census/config", "{").await.with_status(400);
    assert_eq!(app.customer.items("/api/v1/facilities").await, json!([]));
}

#[tokio::test]
async fn a_census_source_is_checked_and_keeps_its_secret() {
    let app = App::start().await;
    let admin = &app.customer;
    let lists = json!([{"list_id": "in", "list_type": "Admit", "time_frame": "MoreThan48Hours"}]);
    let source = json!({"method": "list", "url": "http://127.0.0.1:9/fhir", "lists": lists, "auth": {"type": "bearer", "token": "hush-hush"}});
    admin.get(SOURCE).await.with_status(404);
    for (change, field) in [
        (json!({"method": "ftp"}), "method"),
        (json!({"url": null}), "url"),
        (json!({"url": "file:///lists"}), "url"),
        (json!({"lists": []}), "lists"),
        (json!({"lists": [{"list_id": "../in", "list_type": "Admit"}]}), "lists[0].list_id"),
        (json!({"lists": [{"list_id": "in", "list_type": "Both"}]}), "lists[0].list_type"),
        (json!({"method": "bulk"}), "group_id"),
    ] {
        let refusal = admin.put(SOURCE, merged(source.clone(), change)).await.with_status(400);
        assert_eq!(column(&refusal["errors"], "field"), json!([field]));
    }
    let (set, read) = (admin.put(SOURCE, source).await, admin.get(SOURCE).await);
    assert_eq!((set.ok(), &read.ok()["lists"]), (read.ok(), &lists));
    assert!(!read.text.contains("hush"));
    admin.delete(SOURCE).await.ok();
    admin.delete(SOURCE).await.with_status(404);
    admin.post_bytes(RUNS, "").await.with_status(400);
}

#[tokio::test]
async fn a_schedule_fires_once_in_the_facilitys_zone_and_missed_firings_become_one() {
    let (mut app, ehr) = (App::start().await, Peer::start().await);
    let _second = app.add_worker().await;
    ehr.answers("List/in", [answer(200, json!({"resourceType": "List"}))]);
    app.set_clock("2026-01-04T12:00:00Z").await;
    app.customer
        .put(
            SOURCE,
            json!({"method": "list", "url": ehr.url, "lists": [{"list_id": "in", "list_type": "Admit"}]}),
        )
        .await
        .ok();
    app.customer
        .put("/api/v1/facilities/ALDER", json!({"name": "Alder Creek", "time_zone": "America/Chicago"}))
        .await
        .ok();
    app.customer.post("/census/config", config("ALDER", "0 0 6 ? * 2")).await.with_status(201);

    // A run that is asked for comes after whatever was due, so it shows that nothing more is coming.
    let scheduled_by = async |app: &mut App, time: &str, expected: usize| {
        app.set_clock(time).await;
        let count = async || {
            app.customer
                .items(RUNS)
                .await
                .as_array()
                .unwrap()
                .iter()
                .filter(|run| run["cause"] == "schedule")
                .count()
        };
        eventually("the firing", async || (count().await >= expected).then_some(())).await;
        app.customer.poll().await;
        assert_eq!(count().await, expected, "by {time}");
    };
    scheduled_by(&mut app, "2026-01-05T11:50:00Z", 0).await;
    scheduled_by(&mut app, "2026-01-05T12:00:01Z", 1).await;
    scheduled_by(&mut app, "2026-02-04T12:00:00Z", 2).await;
    app.customer
        .put("/census/config/ALDER", merged(config("ALDER", "0 0 6 ? * 2"), json!({"enabled": false})))
        .await
        .ok();
    scheduled_by(&mut app, "2026-03-04T12:00:00Z", 2).await;
    app.customer.put("/census/config/ALDER", config("ALDER", "0 7 * * *")).await.ok();
    scheduled_by(&mut app, "2026-03-04T13:00:01Z", 3).await;
    assert_eq!(ehr.so_far().len(), 8);
}

#[tokio::test]
async fn a_bed_manager_only_reads_and_another_organization_finds_nothing() {
    let app = App::start().await;
    app.customer.post("/census/config", config("ALDER", "0 0 6 1 1 ?")).await.with_status(201);
    let run = format!("{RUNS}/{}", text(&app.customer.apply(snapshot(&["p1"], &[])).await["id"]));
    let event = app.customer.records("events", "").await[0].take();
    let reads = [
        "/census/config/ALDER",
        RUNS,
        &run,
        "/api/census/patient-events?facilityId=ALDER",
        "/api/census/ALDER/history/admitted?startDate=2000-01-01&endDate=2999-01-01",
    ];
    let deletes = [
        "/census/config/ALDER".into(),
        format!("/api/census/patient-events/{}", text(&event["id"])),
        format!("/api/census/patient-events/visit/{}", text(&event["correlationId"])),
    ];
    let (manager, stranger) = (app.client("bed_manager").await, app.organization(json!({})).await);
    for path in reads {
        assert_eq!([manager.get(path).await.status, stranger.get(path).await.status], [200, 404], "{path}");
    }
    for path in &deletes {
        assert_eq!(
            [manager.delete(path).await.status, stranger.delete(path).await.status],
            [403, 404],
            "{path}"
        );
    }
    manager.post(RUNS, snapshot(&[], &[])).await.with_status(403);
    stranger.apply(snapshot(&["p2"], &["p1"])).await;
    assert_eq!([manager.stays().await, stranger.stays().await], ["p1", "-p1 p2"]);
}
