//! Crashes, outages, and more than one process.

use std::collections::HashSet;
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;

use crate::harness::*;

#[tokio::test]
async fn a_kill_between_acknowledgement_and_processing_loses_nothing() {
    let mut app = App::start_with(&["--role", "api"]).await;
    let callback = app.customer.follow_marisol().await;
    assert_eq!(app.feed().await.send(&Adt::new("A01")).await.code(), "AA");
    app.process.signal(Signal::SIGKILL).await;
    assert!(callback.so_far().is_empty());
    let _worker = app.add_worker().await;
    callback.request(1).await.assert_signed_by(&[&callback.key]);
}

#[tokio::test]
async fn a_kill_during_delivery_loses_nothing_and_the_private_cluster_is_adopted() {
    let mut app = App::start_on(None, &["--allow-callback-net", "127.0.0.1"]).await;
    let callback = app.customer.follow_marisol().await;
    callback.hang();
    let messages: Vec<_> = (0..20).map(|_| Adt::new("A08")).collect();
    let mut feed = app.feed().await;
    for message in &messages {
        assert_eq!(feed.send(message).await.code(), "AA");
    }
    let interrupted = callback.request(1).await;
    app.process.signal(Signal::SIGKILL).await;
    callback.answer(200);
    let credentials = app.credentials.clone();
    app.restart(&[]).await;

    assert_eq!(callback.request(2).await.body, interrupted.body);
    for (position, message) in messages.iter().enumerate() {
        let event = callback.request(position + 2).await.json();
        assert_eq!(app.customer.hl7(&event["data"]["message_id"]).await, message.to_string());
    }
    assert_eq!(app.credentials, credentials);
    assert_eq!(
        app.folder.path().join("credentials.json").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    assert!(app.process.signal(Signal::SIGTERM).await.success());
    assert!(postmaster(&app).is_none(), "the cluster stops with the service");
}

fn postmaster(app: &App) -> Option<nix::unistd::Pid> {
    let file = std::fs::read_to_string(app.folder.path().join("postgres/data/postmaster.pid")).ok()?;
    Some(nix::unistd::Pid::from_raw(file.lines().next()?.parse().ok()?))
}

#[tokio::test]
async fn a_private_cluster_that_is_killed_is_recovered_with_all_that_was_acknowledged() {
    let mut app = App::start_on(None, &[]).await;
    app.report(&Adt::new("A01")).await;
    let killed = postmaster(&app).unwrap();
    nix::sys::signal::kill(killed, Signal::SIGKILL).unwrap();
    eventually("another server", async || postmaster(&app).filter(|pid| *pid != killed)).await;
    let listed = eventually("recovery", async || {
        Some(app.customer.get("/api/v1/messages").await).filter(|reply| reply.status == 200)
    });
    assert_eq!(listed.await.ok()["total"], 1);
    assert!(app.process.signal(Signal::SIGINT).await.success());
}

#[tokio::test]
async fn while_the_database_is_away_nothing_is_acknowledged() {
    let database = App::new_database().await;
    let relay = Relay::to(database.socket()).await;
    let url = database.url_through(relay.port);
    let app =
        App::start_on(Some(database), &["--database-url", &url, "--allow-callback-net", "127.0.0.1"]).await;
    let (callback, hospital) =
        (app.customer.follow_marisol().await, app.source(&app.customer, json!({})).await);
    let (mut feed, discharge) = (app.feed().await, Adt::new("A03"));
    feed.send(&Adt::new("A01")).await;
    app.customer.delivery_after(1, &callback).await;

    relay.set_connected(false);
    app.customer.get("/readyz").await.with_status(503);
    app.customer.get("/healthz").await.ok();
    assert!(feed.try_bytes(discharge.to_string()).await.is_none());
    assert!(app.feed().await.try_bytes(discharge.to_string()).await.is_none());
    hospital.post_bytes("/api/v1/messages", discharge.to_string()).await.with_status(503);
    app.customer.get("/api/v1/patients").await.with_status(503);

    relay.set_connected(true);
    app.customer.get("/readyz").await.ok();
    app.report(&discharge).await;
    callback.request(2).await;
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A03", "A01"]));
}

#[tokio::test]
async fn a_message_that_the_database_refuses_to_process_is_set_aside_and_blocks_no_other() {
    let app = App::start().await;
    app.customer.follow_marisol().await;
    let database = app.database.as_ref().unwrap();
    database.execute("ALTER TABLE alerts ADD CONSTRAINT staged CHECK (trigger <> 'A02')").await;
    app.feed().await.send(&["A01", "A02", "A03"].map(|trigger| Adt::new(trigger).to_string()).concat()).await;
    app.customer.wait_until_processed().await;
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A03", "A01"]));
    let path = format!(
        "/api/v1/messages/{}",
        text(&app.customer.messages("status=rejected").await["items"][0]["id"])
    );
    assert_eq!(app.customer.get(&path).await.ok()["events"], json!([]), "all of its work, or none");

    database.execute("ALTER TABLE alerts DROP CONSTRAINT staged").await;
    app.customer.post_bytes(&format!("{path}/replay"), "").await.ok();
    app.customer.wait_until_processed().await;
    assert_eq!(app.customer.alerts_of("m-1").await, json!(["A02", "A03", "A01"]));
}

#[tokio::test]
async fn processes_that_start_at_once_set_up_one_installation() {
    let database = App::new_database().await;
    let folders = [(); 3].map(|()| tempfile::tempdir().unwrap());
    let flags = ["--database-url", &database.url(), "--key", &"7".repeat(64)];
    let mut processes = folders.each_ref().map(|folder| Process::serve(folder.path(), &flags));
    for process in &mut processes {
        process.says("ready: ").await;
    }
    assert_eq!(folders.iter().filter(|folder| folder.path().join("credentials.json").exists()).count(), 1);
}

#[tokio::test]
async fn several_workers_deliver_each_alert_once() {
    let app = App::start_with(&["--role", "api"]).await;
    let callback = app.customer.follow_marisol().await;
    let _workers = (app.add_worker().await, app.add_worker().await);
    let mut feed = app.feed().await;
    for _ in 0..60 {
        feed.send(&Adt::new("A08")).await;
    }
    callback.request(60).await;
    app.customer.delivery_after(1, &callback).await;
    let ids: Vec<_> =
        callback.so_far().iter().map(|webhook| webhook.json()["data"]["message_id"].to_string()).collect();
    assert_eq!((ids.len(), HashSet::<_>::from_iter(&ids).len()), (60, 60));
}

#[tokio::test]
async fn sigterm_lets_an_attempt_finish_and_records_it() {
    let mut app = App::start().await;
    let callback = app.customer.follow_marisol().await;
    callback.hang();
    let mut idle = app.feed().await;
    idle.send(&Adt::new("A01")).await;
    callback.request(1).await;
    let answer_while_draining = async {
        assert!(idle.answer().await.is_none());
        callback.answer(200);
    };
    assert!(tokio::join!(app.process.signal(Signal::SIGTERM), answer_while_draining).0.success());
    app.restart(&["--role", "api"]).await;
    assert_eq!(app.customer.deliveries(&callback).await[0]["status"], "succeeded");
}
