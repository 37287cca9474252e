//! What a snapshot does to the visits.

use super::{RUNS, at, list, outcome, snapshot};
use crate::harness::*;

#[tokio::test]
async fn each_row_of_the_table_holds_and_the_same_snapshot_twice_changes_nothing() {
    let app = App::start().await;
    let steps: [(&[&str], &[&str], &str); 7] = [
        (&["a", "b", "c", "d"], &[], "a b c d"),
        // b is newly on a discharge list, c on no list, and e was never seen before.
        (&["a", "b", "d"], &["b", "e"], "a -b -c d -e"),
        // c's discharge is listed late, and is the one that absence has made.
        (&["a", "b", "d"], &["b", "c", "e"], "a -b -c d -e"),
        // b has left the discharge list and is still on the admit list, and c is back.
        (&["a", "b", "c", "d"], &["c", "e"], "a -b b -c c d -e"),
        // c is only on a discharge list, where they were before.
        (&["a", "b", "d"], &["c", "e"], "a -b b -c -c d -e"),
        (&["a", "b", "d", "f"], &["f"], "a -b b -c -c d -e -f"),
        (&[], &[], "-a -b -b -c -c -d -e -f"),
    ];
    for (hour, (admit, discharge, expected)) in steps.into_iter().enumerate() {
        app.customer.apply(at(&format!("2026-01-05T{hour:02}:00:00"), snapshot(admit, discharge))).await;
        let again =
            app.customer.apply(at(&format!("2026-01-05T{hour:02}:30:00"), snapshot(admit, discharge))).await;
        assert_eq!(
            (app.customer.stays().await.as_str(), outcome(&again)),
            (expected, json!(["done", 0, 0])),
            "step {hour}"
        );
    }
}

#[tokio::test]
async fn a_more_recent_time_frame_is_new_and_a_late_discharge_counts_after_48_hours() {
    let app = App::start().await;
    let both = |day: u8, admitted: &str, discharged: &str| {
        at(
            &format!("2026-01-{day:02}"),
            json!({"patientLists": [list("Admit", admitted, &["a"]), list("Discharge", discharged, &["a"])]}),
        )
    };
    for (snapshot, admitted, discharged) in [
        (both(1, "LessThan24Hours", "LessThan24Hours"), 1, 1),
        (both(2, "Between24To48Hours", "Between24To48Hours"), 0, 0),
        (both(3, "LessThan24Hours", "MoreThan48Hours"), 1, 0),
        (both(4, "Between24To48Hours", "LessThan24Hours"), 0, 1),
        (at("2026-01-05", snapshot(&["b"], &[])), 1, 0),
        (at("2026-01-06", snapshot(&[], &[])), 0, 1),
        (at("2026-01-09", snapshot(&[], &["b"])), 1, 1),
    ] {
        assert_eq!(
            outcome(&app.customer.apply(snapshot.clone()).await),
            json!(["done", admitted, discharged]),
            "{snapshot}"
        );
    }
}

#[tokio::test]
async fn an_older_snapshot_is_stored_and_skipped_and_a_bad_one_is_refused() {
    let app = App::start().await;
    app.customer.apply(at("2026-01-05T10:00:00Z", snapshot(&["a"], &[]))).await;
    let older = app.customer.apply(at("2026-01-05T10:00:00+01:00", snapshot(&["b"], &[]))).await;
    assert_eq!(
        (outcome(&older), text(&older["reason"])),
        (json!(["done", 0, 0]), "skipped: a later snapshot has been applied".into())
    );
    app.customer.get(&format!("/api/v1/messages/{}", text(&older["message_id"]))).await.ok();
    for bad in [
        json!({"patientLists": []}),
        json!({"patientLists": [{"listType": "Admit"}]}),
        json!({"patientLists": [{"listType": 2, "patientIds": []}]}),
        merged(snapshot(&[], &[]), json!({"facilityId": "BIRCH"})),
        at("yesterday", snapshot(&[], &[])),
    ] {
        app.customer.post(RUNS, bad).await.with_status(400);
    }
    assert_eq!(app.customer.stays().await, "a");
    app.customer.apply(json!([{"ListType": 0, "TIMEFRAME": 1, "PatientIds": ["a", "Patient/b"]}])).await;
    assert_eq!(app.customer.stays().await, "a b");
    app.customer.get(&format!("{RUNS}/{}", text(&older["message_id"]))).await.with_status(404);
}

#[tokio::test]
async fn emptied_lists_are_held_with_an_alarm_until_a_sound_snapshot_or_a_release() {
    let (app, pager) = (App::start().await, Receiver::start().await);
    let admin = &app.customer;
    admin
        .post("/api/v1/destinations", json!({"kind": "webhook", "url": pager.url, "alarms": true}))
        .await
        .with_status(201);
    let names = Vec::from_iter((0..20).map(|number| format!("p{number}")));
    let everybody = Vec::from_iter(names.iter().map(String::as_str));
    let census = async || admin.get("/api/v1/facilities/ALDER/census").await.ok()["total"].take();
    admin.apply(snapshot(&everybody, &[])).await;

    let held = admin.apply(snapshot(&["new"], &["p0"])).await;
    assert_eq!((outcome(&held), census().await), (json!(["held", 1, 1]), json!(20)));
    let raised = pager.request(1).await.json();
    assert_eq!(
        json!([raised["type"], raised["data"]["kind"]]),
        json!(["wardbell.alarm.raised", "held_census"])
    );
    assert_eq!(outcome(&admin.apply(snapshot(&everybody, &["p0"])).await), json!(["done", 0, 1]));
    assert_eq!(pager.request(2).await.json()["type"], "wardbell.alarm.cleared");
    let release =
        async |run: &Value| admin.post_bytes(&format!("{RUNS}/{}/release", text(&run["id"])), "").await;
    release(&held).await.with_status(400);

    let held = admin.apply(snapshot(&everybody[1..3], &[])).await;
    assert_eq!(outcome(&admin.finished(release(&held).await).await), json!(["done", 0, 17]));
    assert_eq!(census().await, 2);

    // Half is not over half.
    admin.apply(snapshot(&everybody, &[])).await;
    assert_eq!(outcome(&admin.apply(snapshot(&everybody[..10], &[])).await), json!(["done", 0, 10]));
    let forced = admin.post(&format!("{RUNS}?force=true"), snapshot(&[], &[])).await;
    assert_eq!(outcome(&admin.finished(forced).await), json!(["done", 0, 10]));
}

#[tokio::test]
async fn lists_close_no_adt_visit_and_nobody_counts_twice() {
    let app = App::start().await;
    let census = async || app.customer.get("/api/v1/facilities/ALDER/census").await.ok()["total"].take();
    app.customer.apply(snapshot(&["a", "b"], &[])).await;
    assert_eq!(census().await, 2);
    app.report(&Adt::new("A01")).await;
    assert_eq!(census().await, 1);
    let theirs =
        text(&app.customer.records("encounters/current", "").await[2]["patientIdentifiers"][0]["identifier"]);
    app.customer.apply(snapshot(&["c"], &[&theirs, "0048213"])).await;
    assert_eq!(census().await, 1);
    let open = app.customer.stays().await;
    assert_eq!(open.split(' ').filter(|stay| !stay.starts_with('-')).count(), 2, "{open}");
}

#[tokio::test]
async fn the_wrong_patients_stay_held_however_often_they_come() {
    let app = App::start().await;
    let ten = |prefix: &str| json!([{"listType": "Admit", "patientIds": Vec::from_iter((0..10).map(|number| format!("{prefix}{number}")))}]);
    app.customer.apply(ten("ours")).await;
    assert_eq!(outcome(&app.customer.apply(ten("theirs")).await), json!(["held", 10, 0]));
    assert_eq!(outcome(&app.customer.apply(ten("theirs")).await), json!(["held", 0, 0]));
}

#[tokio::test]
async fn a_snapshot_from_the_future_shuts_out_no_fresh_one() {
    let app = App::start().await;
    app.customer.apply(at("2262-01-01", snapshot(&["a"], &[]))).await;
    assert_eq!(outcome(&app.customer.apply(snapshot(&["a", "b"], &[])).await), json!(["done", 1, 0]));
    app.customer
        .post_bytes("/api/v1/facilities/ALDER/reconciliations", "mrn,unit,room,bed\n7,4W,1,A\n")
        .await
        .with_status(409);
}
