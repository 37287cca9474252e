//! Loading a whole list of patients.

use nix::sys::signal::Signal;

use crate::harness::*;

const HEADER: &str = "patient_id,given_name,family_name,date_of_birth,postal_code,cohort\n";

fn roster(numbers: impl IntoIterator<Item = u32>) -> String {
    let row = |number| format!("p{number},Given{number},Family{number},1961-04-23,43604,\n");
    HEADER.to_owned() + &numbers.into_iter().map(row).collect::<String>()
}

async fn upload(caller: &Caller, query: &str, file: &str) -> String {
    format!(
        "/api/v1/rosters/{}",
        text(&caller.post_bytes(&format!("/api/v1/rosters?{query}"), file).await.with_status(202)["id"])
    )
}

async fn outcome(caller: &Caller, path: &str) -> Value {
    eventually("the import to end", async || {
        Some(caller.get(path).await.ok()).filter(|report| report["status"] != "running")
    })
    .await
}

async fn import(caller: &Caller, query: &str, file: &str) -> Value {
    outcome(caller, &upload(caller, query, file).await).await
}

fn counts(report: &Value) -> [u64; 4] {
    assert_eq!(report["status"], "done", "{report}");
    ["created", "updated", "unchanged", "unsubscribed"].map(|count| report[count].as_u64().unwrap())
}

async fn is_subscribed(caller: &Caller, id: &str) -> bool {
    caller.get(&format!("/api/v1/subscriptions/adt/{id}")).await.status == 200
}

#[tokio::test]
async fn a_roster_creates_updates_and_subscribes_and_reports_each_bad_row() {
    let app = App::start().await;
    let marisol = app.customer.register(json!({})).await;
    app.customer
        .follow(json!({"patient_id": "m-2", "given_name": "Ines", "date_of_birth": "1990-01-05"}))
        .await;
    let file = roster(1..=2)
        + "m-1,Marisol,Tervane,4/23/1961,1970,Heart failure\nm-2,Odile,Quill,1950-06-30,,\np3,Anselm,Quill,someday,,\n"
        + &format!("{},Anselm,Quill,1950-06-30,,\n", text(&marisol["particle_patient_id"]));
    let dry = import(&app.customer, "dry_run=true", &file).await;
    assert!(!is_subscribed(&app.customer, "m-1").await && !is_subscribed(&app.customer, "p1").await);

    let report = import(&app.customer, "", &file).await;
    assert_eq!([counts(&report), counts(&dry)], [[2, 1, 0, 0]; 2]);
    assert_eq!(
        [column(&report["errors"], "row"), column(&report["warnings"], "column")],
        [json!([5, 6, 7]), json!(["postal_code"])]
    );
    assert!(
        text(&report["errors"][0]["cause"]).starts_with("Overlay detected")
            && report["errors"] == dry["errors"]
    );
    let changes = json!({"postal_code": "01970", "cohort": "Heart failure"});
    assert_eq!(
        app.customer.get("/api/v1/patients/m-1").await.ok(),
        merged(marisol, changes),
        "absent columns keep their values"
    );
    app.report(&Adt::new("A01")).await;
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A01"]));
    assert_eq!(counts(&import(&app.customer, "", &file).await), [0, 0, 3, 0]);
    app.organization(json!({}))
        .await
        .get(&format!("/api/v1/rosters/{}", text(&report["id"])))
        .await
        .with_status(404);
}

#[tokio::test]
async fn a_replace_drops_the_missing_but_nobody_whose_row_is_bad() {
    let app = App::start().await;
    import(&app.customer, "", &(roster(1..=6) + "007,Odile,Quill,1950-06-30,,\n")).await;
    let bad_rows = "p2,Given2,Family2,someday,,\n,Given3,Family3,1961-04-23,,\np4,Given4,Jr,Family4,1961-04-23,43604,x\n";
    let file = roster([1, 9]) + bad_rows + "7,Odile,Quill,1950-06-30,,\n";
    assert_eq!(counts(&import(&app.customer, "mode=replace&dry_run=true", &file).await), [1, 0, 2, 2]);
    assert!(is_subscribed(&app.customer, "p5").await);
    assert_eq!(counts(&import(&app.customer, "mode=replace", &file).await), [1, 0, 2, 2]);
    for (id, expected) in
        [("p2", true), ("p3", true), ("p4", true), ("007", true), ("7", false), ("p5", false), ("p6", false)]
    {
        assert_eq!(is_subscribed(&app.customer, id).await, expected, "{id}");
    }
}

#[tokio::test]
async fn a_mangled_row_keeps_its_patient_and_an_ignored_value_erases_nothing() {
    let app = App::start().await;
    import(&app.customer, "", &roster(1..=5)).await;
    let rows = "\"p1,Given1,Family1,1961-04-23\"\np2;Given2;Family2;1961-04-23\nGiven3,Family3,1961-04-23\np4,Given4,Family4,1961-04-23,4360x,\np5,Given5,Family5,1961-04-23\n";
    assert_eq!(
        counts(&import(&app.customer, "mode=replace", &format!("{HEADER}{rows}")).await),
        [0, 0, 2, 0]
    );
}

#[tokio::test]
async fn a_replace_that_drops_over_half_changes_nothing_without_force() {
    let app = App::start().await;
    import(&app.customer, "", &roster(1..=4)).await;
    let refused = import(&app.customer, "mode=replace", &roster([1, 9])).await;
    assert_eq!(refused["status"], "failed");
    assert!(
        text(&refused["reason"]).contains("3 of 4")
            && text(&refused["errors"][0]["cause"]).contains("force=true")
    );
    assert!(is_subscribed(&app.customer, "p2").await && !is_subscribed(&app.customer, "p9").await);
    assert_eq!(
        counts(&import(&app.customer, "mode=replace&force=true", &roster([1, 9])).await),
        [1, 0, 1, 3]
    );
}

#[tokio::test]
async fn limits_and_bad_requests_are_named() {
    let app = App::start_with(&["--max-roster-size", "1KiB"]).await;
    app.customer.post_bytes("/api/v1/rosters", roster(1..100)).await.with_status(413);
    let wrong = app.customer.post_bytes("/api/v1/rosters?mode=swap&dry_run&force=please", roster([1])).await;
    assert_eq!(wrong.faulty_fields(), json!(["mode", "dry_run", "force"]));
    assert!(text(&import(&app.customer, "", "Dear colleague").await["reason"]).starts_with("no header"));
    let report = import(&app.organization(json!({"max_patients": 2})).await, "", &roster(1..=3)).await;
    assert_eq!((counts(&report), column(&report["errors"], "row")), ([2, 0, 0, 0], json!([4])));
}

#[tokio::test]
async fn after_a_crash_the_old_roster_is_in_force_and_the_import_resumes() {
    let mut app = App::start().await;
    import(&app.customer, "", &roster([0, 2500, 3000])).await;
    // The second batch of rows will wait for this lock, so the crash comes in the middle for certain.
    let lock = app
        .database
        .as_ref()
        .unwrap()
        .execute("BEGIN; SELECT FROM patients WHERE external_id = 'p2500' FOR UPDATE")
        .await;
    let path = upload(&app.customer, "mode=replace", &roster(1..=4500)).await;
    eventually("the first batch", async || {
        (app.customer.get(&path).await.ok()["rows_done"] == 2000).then_some(())
    })
    .await;
    assert!(is_subscribed(&app.customer, "p0").await);
    app.process.signal(Signal::SIGKILL).await;
    drop(lock);

    app.restart(&[]).await;
    assert_eq!(counts(&outcome(&app.customer, &path).await), [4498, 0, 2, 1]);
    assert!(is_subscribed(&app.customer, "p4500").await && !is_subscribed(&app.customer, "p0").await);
}
