//! The follow-up worklist and its reports, on a clock that is moved.

use crate::harness::{Adt, App, Value, column, json, text};

async fn following_in_chicago(now: &str) -> App {
    let mut app = App::start().await;
    app.set_clock(now).await;
    let organization = format!("/admin/v1/organizations/{}", app.customer.organization_id());
    app.operator.patch(&organization, json!({"time_zone": "America/Chicago"})).await.ok();
    app.customer.follow(json!({})).await;
    app
}

async fn tasks(app: &App, query: &str) -> Value {
    app.customer.items(&format!("/api/v1/tasks?{query}")).await
}

fn path(task: &Value) -> String {
    format!("/api/v1/tasks/{}", text(&task["id"]))
}

#[tokio::test]
async fn a_friday_evening_discharge_is_due_until_tuesday_ends() {
    let mut app = following_in_chicago("2026-03-07T04:00:00Z").await;
    // Saturday in UTC.
    app.report(&Adt::of("V1", "I", "A03", "202603070300+0000")).await;
    let task = tasks(&app, "").await[0].take();
    assert_eq!(
        [&task["kind"], &task["contact_due"], &task["visit_due"]],
        ["transitional_care", "2026-03-10", "2026-03-20"]
    );
    assert_eq!(
        [tasks(&app, "due_by=2026-03-09").await, tasks(&app, "due_by=2026-03-10").await],
        [json!([]), json!([task])]
    );
    for (time, is_overdue) in [("2026-03-11T04:58:00Z", false), ("2026-03-11T05:01:00Z", true)] {
        app.set_clock(time).await;
        assert_eq!(app.customer.get(&path(&task)).await.ok()["overdue"], is_overdue, "{time}");
    }
    assert_eq!(
        app.customer.get("/api/v1/reports").await.ok()["total"]["contacts_on_time"],
        json!({"count": 0, "of": 1, "share": 0.0})
    );
}

#[tokio::test]
async fn a_holiday_is_no_business_day_and_the_most_urgent_task_comes_first() {
    let app = following_in_chicago("2026-11-25T20:00:00Z").await;
    app.report_all(&[
        Adt::of("V1", "I", "A03", "202611251000"),
        Adt::of("V0", "E", "A03", "202611101000"),
        Adt::of("V2", "E", "A03", "202611251300"),
    ])
    .await;
    // The first emergency visit was overtaken by the admission.
    let open = tasks(&app, "").await;
    assert_eq!(column(&open, "next_due"), json!(["2026-11-30", "2026-12-02"]));
    assert_eq!([&open[1]["kind"], &open[1]["contact_due"]], [&json!("ed_follow_up"), &Value::Null]);
    let next = text(&app.customer.get("/api/v1/tasks?limit=1").await.ok()["next"]);
    assert_eq!(tasks(&app, &format!("cursor={next}")).await, json!([open[1]]));
}

#[tokio::test]
async fn a_cancelled_discharge_a_readmission_and_a_death_each_close_a_task_and_say_why() {
    let mut app = following_in_chicago("2026-03-02T12:00:00Z").await;
    for (visit, trigger, day, disposition, open) in [
        ("V1", "A03", "03-02", "01", 1),
        ("V1", "A13", "03-03", "", 0),
        ("V1", "A03", "03-04", "06", 1),
        ("V2", "A01", "03-09", "", 0),
        ("V2", "A03", "03-12", "01", 1),
        ("V2", "A08", "03-15", "20", 0),
    ] {
        app.set_clock(&format!("2026-{day}T18:00:00Z")).await;
        app.report(
            &Adt::of(visit, "I", trigger, &format!("2026{}1000", day.replace('-', "")))
                .with("PV1-36", disposition),
        )
        .await;
        assert_eq!(app.customer.get("/api/v1/tasks").await.ok()["total"], open, "{visit} {trigger}");
    }
    let closed = tasks(&app, "status=closed").await;
    assert_eq!(column(&closed, "closed_reason"), json!(["deceased", "readmitted", "discharge_cancelled"]));
    app.customer
        .post(&format!("{}/complete", path(&closed[0])), json!({"outcome": "declined"}))
        .await
        .with_status(409);
}

#[tokio::test]
async fn a_task_is_assigned_tried_and_completed_and_the_report_counts_it() {
    let mut app = following_in_chicago("2026-03-02T18:00:00Z").await;
    app.customer.put("/api/v1/patients/m-1/cohort", json!({"cohort": "=cmd|' /C calc'!A0"})).await.ok();
    app.report(&Adt::of("V1", "I", "A03", "202603021000")).await;
    let (task, manager, viewer) =
        (path(&tasks(&app, "").await[0]), app.user("care_manager").await, app.user("viewer").await);
    assert_eq!(manager.get("/console").await.header("location"), "/console/worklist");
    assert_eq!(
        app.customer.patch(&task, json!({"assignee_id": viewer.user["id"]})).await.faulty_fields(),
        json!(["assignee_id"])
    );
    let assigned = app
        .customer
        .patch(&task, json!({"assignee_id": manager.user["id"], "complexity": "high"}))
        .await
        .ok();
    assert_eq!(assigned["visit_due"], "2026-03-09");
    assert_eq!(
        [
            tasks(&app, &format!("assignee_id={}", text(&manager.user["id"]))).await,
            tasks(&app, "assignee_id=none").await
        ],
        [json!([assigned]), json!([])]
    );

    let attempts = format!("{task}/attempts");
    assert_eq!(
        app.customer.post(&attempts, json!({"reached": true, "at": "2026-03-01"})).await.faulty_fields(),
        json!(["at"])
    );
    assert_eq!(app.customer.post(&attempts, json!({"reached": false})).await.ok()["next_due"], "2026-03-04");
    app.set_clock("2026-03-04T18:00:00Z").await;
    assert_eq!(
        app.customer.post(&attempts, json!({"reached": true, "note": "Booked"})).await.ok()["next_due"],
        "2026-03-09"
    );
    // An update from the hospital leaves the team's work alone.
    app.report(&Adt::of("V1", "I", "A08", "202603041000").with("PV1-36", "06")).await;
    app.set_clock("2026-03-12T18:00:00Z").await;
    let done = app
        .customer
        .post(&format!("{task}/complete"), json!({"outcome": "visit_completed", "visit_date": "2026-03-10"}))
        .await
        .ok();
    assert_eq!(
        [&done["status"], &done["entries"][1]["note"], &done["flags"][0]],
        ["done", "Booked", "post_acute"]
    );

    let file = app.customer.get("/api/v1/reports.csv?by=cohort").await;
    assert!(file.header("content-type").starts_with("text/csv"));
    assert_eq!(file.text.lines().nth(1), Some("'=cmd|' /C calc'!A0,1,1,1,1,0,1,0,0,1,0,0,0,,0"));
    assert_eq!(app.customer.get("/api/v1/reports?from=2020-01-01").await.faulty_fields(), json!(["from"]));
    assert_eq!(app.customer.post(&format!("{task}/reopen"), json!({})).await.ok()["overdue"], true);
    app.client("integrator").await.get(&task).await.with_status(403);
    app.organization(json!({})).await.post(&attempts, json!({"reached": true})).await.with_status(404);
}
