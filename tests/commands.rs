//! The command line.

use crate::harness::*;

#[test]
fn the_demo_runs_on_its_own_database_below_a_long_private_path_and_leaves_nothing() {
    let private = tempfile::tempdir().unwrap();
    let folder = private.path().join("a long name, it's true, ".repeat(6));
    std::fs::create_dir(&folder).unwrap();
    let mut demo = wardbell(&["demo"]);
    demo.env("TMPDIR", &folder)
        .env("DATABASE_URL", "not to be used")
        .env("WARDBELL_DATABASE_URL", "nor this");
    assert_eq!(printed(&demo.output().unwrap()).matches("verifies both signatures").count(), 2);
    assert_eq!(folder.read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn send_reads_a_file_however_it_was_saved() {
    let app = App::start().await;
    let clean =
        ["A01", "A03"].map(|trigger| Adt::new(trigger).with("PID-5", "NÚÑEZ^JOSÉ").to_string()).concat();
    let windows = clean.replace('\r', "\r\n");
    app.file("clean.hl7", &clean);
    app.file("notepad.hl7", format!("\u{FEFF}{windows}\r\n"));
    app.file(
        "utf16.hl7",
        format!("\u{FEFF}{windows}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    app.file(
        "latin1.hl7",
        clean.replace('\r', "\n").chars().map(|letter| u8::try_from(letter).unwrap()).collect::<Vec<_>>(),
    );
    app.file("capture.hl7", Feed::framed(&clean));
    let output =
        app.run(&["send", "clean.hl7", "notepad.hl7", "utf16.hl7", "latin1.hl7", "capture.hl7"]).await;
    assert_eq!(printed(&output), "10 sent: 10 accepted, 0 refused (10 AA)\n");
    assert_eq!(app.customer.messages("").await["total"], 2, "each copy was known for the same message");
}

#[tokio::test]
async fn a_command_that_fails_names_the_cause() {
    let app = App::start_with(&["--max-message-size", "100"]).await;
    app.file("long.hl7", Adt::new("A01").to_string());
    app.file("letter.txt", "Dear colleague");
    for (arguments, cause) in [
        (
            vec!["send", "long.hl7"],
            "long.hl7, message 1: AR, the message is over the size limit of 100 bytes",
        ),
        (vec!["send", "letter.txt"], "not sent: no readable MSH"),
        (vec!["send", "long.hl7", "missing.hl7"], "cannot open missing.hl7"),
        (
            vec!["serve", "--http", app.url.trim_start_matches("http://")],
            "choose another address with --http",
        ),
        (vec!["admin", "organizations", "create", "--mode", "live"], "name is required; mode must be one of"),
        (vec!["admin", "sources", "list", "--data-dir", "elsewhere"], "--operator-token"),
    ] {
        let complaint = complaint(&app.run(&arguments).await);
        assert!(complaint.contains(cause), "{complaint}");
    }
}

#[tokio::test]
async fn admin_creates_lists_and_changes() {
    let app = App::start().await;
    let admin = async |words: String| printed(&app.run(&words.split(' ').collect::<Vec<_>>()).await);
    let json = |text: String| serde_json::from_str::<Value>(&text).unwrap();
    let organization = text(
        &json(admin("admin organizations create --name Lakeshore --mode production".into()).await)["id"],
    );
    let client =
        json(admin(format!("admin clients create --organization-id {organization} --role integrator")).await);
    Caller::log_in(&app.url, &client).await;
    let create = format!(
        "admin sources create --organization-id {organization} --name Alder --peer-net 127.0.0.9 --time-zone America/Chicago"
    );
    let source = text(&json(admin(create).await)["id"]);
    let changed = json(admin(format!("admin sources update {source} --disabled true")).await);
    assert_eq!([&changed["disabled"], &changed["time_zone"]], [&json!(true), &json!("America/Chicago")]);
    assert!(json(admin(format!("admin sources rotate {source}")).await)["token"].is_string());
    assert_eq!(admin("admin clients list".into()).await.lines().count(), 3);
}

#[tokio::test]
async fn listen_finds_the_keys_by_itself_and_prints_only_what_they_signed() {
    let app = App::start().await;
    let mut listener = Process::spawn(app.command(&["listen", "--addr", "127.0.0.1:0"]));
    let url = listener.says("Listening on ").await.split_once("/. ").unwrap().0.to_owned();
    assert_eq!(Caller::with_token(&url, "").post("/", json!({"forged": true})).await.status, 401);
    app.customer.follow(json!({})).await;
    let callback = app.customer.callback(json!({"callback_url": url})).await;
    app.report(&Adt::new("A01")).await;
    assert_eq!(app.customer.delivery_after(1, &callback).await["status"], "succeeded");
    assert!(listener.log().contains(r#""patient_id":"m-1""#) && !listener.log().contains("forged"));
}

#[test]
fn inspect_prints_a_line_for_each_message_or_its_error() {
    let folder = tempfile::tempdir().unwrap();
    let readable = Adt::new("A01")
        .with("PID-5", "ALIAS^AN~O\\T\\HARA^ZO\\XC3AB\\^^^^^L")
        .with("PID-8", "\"\"")
        .with("PV1-44", "202607010830");
    std::fs::write(
        folder.path().join("feed.hl7"),
        format!("{readable}\n\n{}", Adt::new("A02").with("MSH-9", "")),
    )
    .unwrap();
    let output = wardbell(&["inspect", "feed.hl7", "missing.hl7", "--time-zone", "America/Chicago"])
        .current_dir(&folder)
        .output()
        .unwrap();
    assert!(complaint(&output).contains("2 could not be read"));
    let lines: Vec<Value> = output
        .stdout
        .trim_ascii()
        .split(|byte| *byte == b'\n')
        .map(|line| serde_json::from_slice(line).unwrap())
        .collect();
    let expected = json!({
        "file": "feed.hl7", "index": 0, "trigger": "A01", "control_id": readable.control_id(), "version": "2.5.1",
        "sending_facility": "ALDER", "family": "O&HARA", "given": "ZOë", "birth_date": "1961-04-23", "sex": null,
        "patient_class": "I", "identifiers": [{"value": "0048213", "authority": "ALDER", "type": "MR"}],
        "visit_number": "V1", "point_of_care": "4W", "room": "412", "bed": "A", "event_time": "2026-07-01T13:30:00.000000Z",
    });
    assert_eq!(
        lines[..2],
        [expected, json!({"file": "feed.hl7", "index": 1, "error": "MSH-9, the message type, is empty"})]
    );
    assert!(text(&lines[2]["error"]).starts_with("cannot open missing.hl7"));
}

#[test]
fn match_gives_each_probe_an_outcome_and_starts_no_cell_with_a_formula() {
    let folder = tempfile::tempdir().unwrap();
    let probes = std::fs::read_to_string("examples/probes.csv").unwrap().replace("arrival-1", "=1+1");
    std::fs::write(folder.path().join("probes.csv"), probes).unwrap();
    let output = printed(
        &wardbell(&["match", "examples/roster.csv"]).arg(folder.path().join("probes.csv")).output().unwrap(),
    );
    let without_scores: Vec<_> = output.lines().map(|line| line.rsplit_once(',').unwrap().0).collect();
    let expected = [
        "probe_id,patient_id,outcome",
        "'=1+1,member-1002,match",
        "arrival-2,member-1003,review",
        "arrival-3,,none",
    ];
    assert_eq!(without_scores, expected);
}

#[tokio::test]
async fn import_reports_what_it_did_and_fails_if_a_row_was_left_out() {
    let app = App::start().await;
    let roster = std::fs::read_to_string("examples/roster.csv").unwrap();
    app.file("roster.csv", &roster);
    app.file("flawed.csv", roster.replace("4/23/1961", "soon"));
    let counts = "3 created, 0 updated, 0 unchanged, 0 unsubscribed, 0 errors, 1 warnings\n";
    assert!(printed(&app.run(&["import", "roster.csv", "--dry-run"]).await).ends_with(counts));
    assert_eq!(printed(&app.run(&["import", "roster.csv", "--replace"]).await), counts);
    assert!(
        complaint(&app.run(&["import", "flawed.csv"]).await)
            .contains("flawed.csv: error: row 2, date_of_birth: must be a date")
    );
}
