//! The census, as a fold of the feed.

use chrono::{DateTime, TimeDelta, Utc};

use crate::harness::*;

const ALDER: &str = "/api/v1/facilities/ALDER";

/// Of a stay of its own, at a time in 2026 such as `03021430`, in UTC.
fn event(trigger: &str, visit: &str, place: &str, time: &str) -> Adt {
    let about = Adt::new(trigger).with("PID-3", &format!("mrn-{visit}^^^ALDER^MR")).with("PV1-19", visit);
    about.with("PV1-3", place).with("EVN-2", &format!("2026{time}"))
}

async fn census(app: &App, query: &str) -> Value {
    app.customer.get(&format!("{ALDER}/census?{query}")).await.ok()
}

async fn visits_of(app: &App, mrn: &str) -> Value {
    app.customer.get(&format!("/api/v1/visits?mrn={mrn}")).await.ok()["items"].clone()
}

async fn discrepancies(app: &App) -> Value {
    column(&app.customer.get(&format!("{ALDER}/discrepancies")).await.ok()["items"], "kind")
}

async fn run_check(app: &App, kind: &str) -> Value {
    let id =
        app.customer.post_bytes(&format!("/api/v1/census/{kind}"), "").await.with_status(202)["id"].clone();
    let finished = async || {
        let checks = app.customer.get("/api/v1/census/checks").await.ok()["items"].clone();
        checks
            .as_array()
            .unwrap()
            .iter()
            .find(|check| check["id"] == id && check["status"] == "done")
            .cloned()
    };
    eventually("the check to end", finished).await
}

#[tokio::test]
async fn the_census_counts_now_and_at_any_past_moment() {
    let app = App::start().await;
    app.customer.get(&format!("{ALDER}/census")).await.with_status(404);
    let emergency = |trigger, visit, place, time| event(trigger, visit, place, time).with("PV1-2", "E");
    let day = [
        event("A01", "1", "ICU^1^A", "03020600"),
        event("A01", "2", "ICU^2^A", "03020800"),
        event("A03", "1", "", "03021200"),
        emergency("A04", "3", "", "03021300"),
        emergency("A04", "4", "ED^7", "03021300"),
        event("A01", "4", "ED^7", "03021400"),
        event("A01", "5", "ICU^1^A", "03021410"),
        event("A15", "2", "", "03021415"),
        event("A21", "5", "", "03021420"),
        event("A05", "6", "ICU^3^A", "03021420"),
        event("A01", "7", "4W^1^A^ELM", "03021420"),
    ];
    app.report_all(&day).await;
    app.customer
        .put(&format!("{ALDER}/units/ICU"), json!({"name": "Intensive care", "capacity": 2}))
        .await
        .ok();

    let then = census(&app, "at=2026-03-02T14:30:00Z").await;
    assert_eq!(["total", "emergency", "on_leave"].map(|count| then[count].clone()), [3, 1, 1]);
    let units = json!([
        {"code": "ED", "name": null, "census": 1, "capacity": null, "utilization": null, "level": null},
        {"code": "ICU", "name": "Intensive care", "census": 2, "capacity": 2, "utilization": 1.0, "level": "red"},
    ]);
    assert_eq!([&then["units"], &census(&app, "").await["units"]], [&units; 2]);
    let flow = ["hour", "shift", "day"]
        .map(|period| ["admissions", "discharges", "ratio"].map(|count| then["flow"][period][count].clone()));
    assert_eq!(json!(flow), json!([[2, 0, null], [3, 1, 3.0], [4, 1, 4.0]]));
    assert_eq!(then["pending_transfers"], json!([{"unit": "ICU", "waiting_minutes": 15}]));
    assert_eq!(then["ed_boarding"], json!([{"unit": "ED", "waiting_minutes": 30}]));
    assert_eq!(
        [&then["turnaround"]["beds"], &then["turnaround"]["average_minutes"]],
        [&json!(1), &json!(130.0)]
    );
    for (time, total) in [("05:59", 0), ("06:00", 1), ("11:59", 2), ("12:00", 1)] {
        assert_eq!(census(&app, &format!("at=2026-03-02T{time}:00Z")).await["total"], total, "{time}");
    }

    let viewer = app.client("viewer").await;
    let roll_up = viewer.get("/api/v1/census").await;
    assert_eq!(
        (&roll_up.ok()["total"], column(&roll_up.ok()["facilities"], "facility")),
        (&json!(4), json!(["ALDER", "ELM"]))
    );
    assert!(!roll_up.text.contains("mrn"));
    viewer.get(&format!("{ALDER}/occupants")).await.with_status(403);
    app.organization(json!({})).await.get(&format!("{ALDER}/census")).await.with_status(404);
}

#[tokio::test]
async fn an_event_that_makes_no_sense_is_listed_and_alerts_until_a_late_one_explains_it() {
    let app = App::start().await;
    app.customer.follow(json!({})).await;
    app.report_all(&[
        event("A03", "1", "", "03021200"),
        event("A01", "2", "ICU^1^A", "03021300"),
        event("A01", "3", "ICU^1^A", "03021400"),
    ])
    .await;
    assert_eq!(discrepancies(&app).await, json!(["bed_taken", "no_admission"]));
    app.report_all(&[event("A01", "1", "4W^1^A", "03020600"), event("A02", "2", "4W^1^A", "03021330")]).await;
    assert_eq!(discrepancies(&app).await, json!([]));
    app.report_all(&[event("A01", "1", "4W^2^A", "03021500")]).await;
    assert_eq!(
        (discrepancies(&app).await, census(&app, "").await["total"].clone()),
        (json!(["visit_is_closed"]), json!(2))
    );
    assert_eq!(app.customer.alerts_of("m-1").await.as_array().unwrap().len(), 6);
}

#[tokio::test]
async fn visits_follow_a_merge_whenever_it_arrives() {
    let app = App::start().await;
    let unnumbered = |trigger, mrn: &str, time| event(trigger, mrn, "4W^1^A", time).with("PV1-19", "");
    let merge = event("A40", "new", "", "03021000").and("MRG|mrn-old");
    app.report_all(&[
        unnumbered("A01", "old", "03020600"),
        unnumbered("A03", "new", "03021200"),
        event("A01", "old", "4W^2^A", "03020700"),
    ])
    .await;
    assert_eq!(census(&app, "").await["total"], 2);
    app.report_all(&[merge]).await;
    assert_eq!((census(&app, "").await["total"].clone(), discrepancies(&app).await), (json!(1), json!([])));
    app.report_all(&[unnumbered("A01", "old", "03030600")]).await;
    assert_eq!(
        column(&visits_of(&app, "mrn-new").await, "state"),
        json!(["admitted", "discharged", "admitted"])
    );
    assert_eq!(
        (visits_of(&app, "mrn-old").await, run_check(&app, "checks").await["differing"].clone()),
        (json!([]), json!(0))
    );
}

#[tokio::test]
async fn a_swap_moves_two_and_a_change_of_class_ends_the_earlier_number() {
    let app = App::start().await;
    let swap = event("A17", "1", "4W^2^A", "03020900")
        .and("PID|2||mrn-2^^^ALDER^MR")
        .and("PV1|2|I|4W^1^A||||||||||||||||2");
    let renumbered = event("A06", "4", "4W^3^A", "03020900").and("MRG|||||3");
    let arrivals = [
        event("A01", "1", "4W^1^A", "03020600"),
        event("A01", "2", "4W^2^A", "03020600"),
        event("A04", "3", "ED", "03020600").with("PV1-2", "E"),
    ];
    app.report_all(&[&arrivals[..], &[swap, renumbered]].concat()).await;
    assert_eq!(
        column(&app.customer.get(&format!("{ALDER}/occupants")).await.ok()["items"], "visit_number"),
        json!(["2", "1", "4"])
    );
}

#[tokio::test]
async fn a_code_map_joins_two_names_of_one_facility_and_a_replay_applies_it() {
    let app = App::start().await;
    let hospital = app.source(&app.customer, json!({})).await;
    hospital.report(&event("A01", "1", "4W^1^A^AC", "03020600"), &app.customer).await;
    let source = format!("/admin/v1/sources/{}", text(&hospital.credentials["id"]));
    app.operator.patch(&source, json!({"facility_codes": {"AC": "ALDER"}})).await.ok();
    app.customer
        .post_bytes(
            &format!("/api/v1/messages/{}/replay", text(&app.customer.newest_message().await["id"])),
            "",
        )
        .await
        .ok();
    app.customer.wait_until_processed().await;
    assert_eq!(column(&app.customer.get("/api/v1/census").await.ok()["facilities"], "total"), json!([0, 1]));
}

#[tokio::test]
async fn a_reorder_window_lets_alerts_leave_in_event_order() {
    let mut app = App::start().await;
    app.customer.follow(json!({})).await;
    let hospital = app.source(&app.customer, json!({"reorder_window_seconds": 60})).await;
    for message in [
        event("A03", "1", "", "03021200"),
        event("A02", "1", "ICU", "03020900"),
        event("A01", "1", "4W", "03020600"),
    ] {
        hospital.post_bytes("/api/v1/messages", message.to_string()).await;
    }
    app.pass_seconds(60).await;
    app.customer.wait_until_processed().await;
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A03", "A02", "A01"]));
}

#[tokio::test]
async fn a_quiet_emergency_visit_is_closed_and_a_real_discharge_replaces_that() {
    let mut app = App::start().await;
    app.customer.follow(json!({})).await;
    let hours_ago = |message: Adt, hours| {
        message.with("EVN-2", &(Utc::now() - TimeDelta::hours(hours)).format("%Y%m%d%H%M").to_string())
    };
    let arrival = |visit, hours| hours_ago(event("A04", visit, "ED", "").with("PV1-2", "E"), hours);
    app.report_all(&[arrival("1", 73), arrival("2", 70), hours_ago(event("A01", "3", "4W", ""), 900)]).await;
    app.pass_seconds(60).await;
    eventually("the closing", async || (census(&app, "").await["emergency"] == 1).then_some(())).await;
    assert_eq!(
        (visits_of(&app, "mrn-1").await[0]["closed_by_us"].clone(), census(&app, "").await["total"].clone()),
        (json!(true), json!(1))
    );

    app.report_all(&[hours_ago(event("A03", "1", "", ""), 0).with("PV1-36", "01")]).await;
    let visit = &visits_of(&app, "mrn-1").await[0];
    assert_eq!(
        [&visit["closed_by_us"], &visit["disposition"], &visit["discrepancies"]],
        [&json!(false), &json!("01"), &json!([])]
    );
    assert_eq!(
        app.customer.alerts_of("m-1").await,
        json!(["A03", "A01", "A04", "A04"]),
        "our closing alerts nobody"
    );
}

#[tokio::test]
async fn a_daylight_saving_night_is_read_and_counted_by_the_facilitys_clock() {
    let app = App::start().await;
    app.customer.put(ALDER, json!({"name": "Alder Creek", "time_zone": "America/Chicago"})).await.ok();
    let hospital = app.source(&app.customer, json!({"time_zone": "America/Chicago"})).await;
    // The clocks went back at 02:00, so the discharge at 01:10 came after the admission at 01:40.
    for message in [
        event("A03", "1", "", "11010110-0600"),
        event("A01", "1", "4W", "11010140"),
        event("A01", "2", "4W", "10312330"),
    ] {
        hospital.report(&message, &app.customer).await;
    }
    assert_eq!(census(&app, "at=2026-11-01T07:00:00Z").await["total"], 2);
    let second_time_round = census(&app, "at=2026-11-01T07:30:00Z").await;
    let flow = ["hour", "shift", "day"].map(|period| {
        ["admissions", "discharges"].map(|count| second_time_round["flow"][period][count].clone())
    });
    assert_eq!((json!(flow), &second_time_round["total"]), (json!([[0, 1], [2, 1], [1, 1]]), &json!(1)));
}

#[tokio::test]
async fn midnight_is_recorded_and_accepted_differences_correct_the_census() {
    let mut app = App::start().await;
    let admits: Vec<_> = ["1", "2", "3"]
        .iter()
        .map(|visit| event("A01", visit, &format!("4W^0{visit}^A"), "03020600"))
        .collect();
    app.report_all(&admits).await;
    app.pass_seconds(86_400).await;
    let midnights = async || {
        Some(app.customer.get(&format!("{ALDER}/midnights")).await.ok()["items"][0].clone())
            .filter(Value::is_object)
    };
    let recorded = eventually("the midnight record", midnights).await;
    assert_eq!(recorded["total"], 3);

    let report = "Midnight census\r\nMRN;Unit;Room;Bed\r\nmrn-1;4W;1;a\r\nmrn-2;ICU;9;B\r\n;4W;7;A\r\nmrn-9;4W;8;A\r\nTotal;3\r\n";
    let compare = async || app.customer.post_bytes(&format!("{ALDER}/reconciliations"), report).await.ok();
    let first = compare().await;
    assert_eq!(
        [column(&first["differences"], "kind"), column(&first["differences"], "mrn")],
        [json!(["wrong_bed", "missing", "extra"]), json!(["mrn-2", "mrn-9", "mrn-3"])]
    );
    assert_eq!(
        (text(&first["at"]).parse::<DateTime<Utc>>().unwrap() - TimeDelta::days(1))
            .format("%F %R")
            .to_string(),
        format!("{} 00:00", text(&recorded["date"]))
    );
    for number in [0, 1, 2, 2] {
        app.customer
            .post_bytes(
                &format!("/api/v1/reconciliations/{}/differences/{number}/accept", text(&first["id"])),
                "",
            )
            .await
            .ok();
    }
    assert_eq!(run_check(&app, "rebuild").await["differing"], 0);
    assert_eq!(compare().await["differences"], json!([]));
    assert_eq!(
        column(&app.customer.get(&format!("{ALDER}/occupants")).await.ok()["items"], "mrn"),
        json!(["mrn-1", "mrn-9", "mrn-2"])
    );
    app.customer
        .post_bytes(&format!("{ALDER}/reconciliations"), "Name,Ward\nTervane,4W\n")
        .await
        .with_status(422);
}

#[tokio::test]
async fn the_periodic_check_reports_a_damaged_view_and_a_rebuild_repairs_it() {
    let mut app = App::start().await;
    app.report_all(&["1", "2", "3"].map(|visit| event("A01", visit, "4W", "03020600"))).await;
    let damage = "DELETE FROM visits WHERE number = '1'; UPDATE visit_spans SET until = now() WHERE occupant ->> 'number' = '2'";
    app.database.as_ref().unwrap().execute(damage).await;
    app.pass_seconds(86_401).await;
    let reported = async || {
        Some(app.customer.get("/api/v1/census/checks").await.ok()["items"][0].clone())
            .filter(|check| check["differing"] == 2)
    };
    assert_eq!(eventually("the daily check", reported).await["kind"], "check");
    assert_eq!(census(&app, "").await["total"], 1);
    run_check(&app, "rebuild").await;
    assert_eq!(
        (census(&app, "").await["total"].clone(), run_check(&app, "checks").await["differing"].clone()),
        (json!(3), json!(0))
    );
}

#[tokio::test]
async fn a_visit_outlives_its_raw_messages_but_a_message_outlives_no_pending_delivery() {
    let mut app = App::start_with(&["--retry-schedule", "60d"]).await;
    let (callback, admit) = (app.customer.follow_marisol().await, Adt::new("A01").about_a_stranger());
    callback.answer(500);
    app.report_all(&[admit.clone(), Adt::new("A01").with("PV1-3", "ICU")]).await;
    app.customer.delivery_after(1, &callback).await;
    app.pass_seconds(30 * 86_400 + 1).await;
    eventually("the deletion", async || (app.customer.messages("").await["total"] == 1).then_some(())).await;
    assert!(app.customer.hl7(&callback.request(1).await.json()["data"]["message_id"]).await.contains("ICU"));

    app.report_all(&[admit, Adt::new("A02").about_a_stranger().with("PV1-3", "5E")]).await;
    assert_eq!(
        app.customer.messages("").await["total"],
        2,
        "a deleted message is still known when it is sent again"
    );
    assert_eq!(run_check(&app, "rebuild").await["differing"], 0);
    assert_eq!(column(&visits_of(&app, "7700451").await[0]["history"], "unit"), json!(["4W", "5E"]));
}

#[tokio::test]
async fn a_discharge_that_is_cancelled_and_entered_again_frees_the_bed() {
    let app = App::start().await;
    let discharge = |typed, left| Adt::of("V1", "I", "A03", typed).with("PV1-45", left);
    app.report_all(&[Adt::of("V1", "I", "A01", "202603020800"), discharge("202603041005", "202603041000")])
        .await;
    app.report(&Adt::of("V1", "I", "A13", "202603041100")).await;
    assert_eq!(census(&app, "").await["total"], 1);
    app.report(&discharge("202603041105", "202603041030")).await;
    assert_eq!(
        [&census(&app, "").await["total"], &census(&app, "at=2026-03-04T10:15:00Z").await["total"]],
        [0, 1]
    );
    assert_eq!(app.customer.items(&format!("{ALDER}/discrepancies")).await, json!([]));
}

#[tokio::test]
async fn places_load_from_a_file() {
    let app = App::start().await;
    let file = "\u{FEFF}Unit,Unit Name,Room,Bed,Capacity\nICU,Intensive care,1,A,\nICU,,1,B,\n4W,,412,A,20\n";
    assert_eq!(
        app.customer.post_bytes(&format!("{ALDER}/places"), file).await.ok(),
        json!({"units": 2, "rooms": 2, "beds": 3})
    );
    let units = json!([{"code": "4W", "name": null, "capacity": 20, "alarm_above_percent": 95},
        {"code": "ICU", "name": "Intensive care", "capacity": 2, "alarm_above_percent": 95}]);
    assert_eq!(app.customer.get(&format!("{ALDER}/units")).await.ok()["items"], units);
    assert_eq!(
        column(&app.customer.get(&format!("{ALDER}/rooms")).await.ok()["items"], "registered"),
        json!([true, true])
    );
    assert!(
        app.customer
            .post_bytes(&format!("{ALDER}/places"), file.replace("20", "many"))
            .await
            .text
            .contains("row 4, capacity")
    );
}

#[tokio::test]
async fn thirty_shuffled_days_of_500_beds_through_two_workers_end_in_the_true_census() {
    let app = App::start_with(&["--role", "api"]).await;
    let _workers = (app.add_worker().await, app.add_worker().await);
    let flags = "simulate --beds 500 --days 30 --shuffle --resend 10 --connections 8 --census true.csv";
    assert!(app.run(&flags.split(' ').collect::<Vec<_>>()).await.status.success());
    app.customer.wait_until_processed().await;

    let occupants = app.customer.get("/api/v1/facilities/GENERAL/occupants").await.ok()["items"].clone();
    let line = |one: &Value| {
        ["mrn", "visit_number", "unit", "room", "bed"]
            .map(|field| one[field].as_str().unwrap_or_default())
            .join(",")
    };
    let ours: Vec<_> = occupants.as_array().unwrap().iter().map(line).collect();
    let truth = std::fs::read_to_string(app.folder.path().join("true.csv")).unwrap();
    assert_eq!(ours, truth.lines().skip(1).collect::<Vec<_>>());
    assert!(ours.len() > 350, "the hospital is busy: {}", ours.len());
    assert_eq!(app.customer.get("/api/v1/facilities/GENERAL/discrepancies").await.ok()["items"], json!([]));
    assert_eq!(run_check(&app, "rebuild").await["differing"], 0);
}
