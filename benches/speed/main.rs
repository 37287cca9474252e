//! The whole path over sockets, with durability on, against what PostgreSQL alone commits in the same run.
//! docs/reference/speed.md has the method. Linux only.

mod load;
mod processors;
mod service;
mod sockets;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use load::{Load, Message};
use service::Service;
use sockets::{Receiver, acknowledged_a_second, send};

const CONNECTIONS: usize = 32;
const BURST: Duration = Duration::from_secs(8);
/// In a sustained run, the senders wait whenever this many messages do.
const MOST_BACKLOG: usize = 2000;
const PACED_A_SECOND: u32 = 200;

#[derive(Parser)]
struct Arguments {
    #[arg(long, default_value = "1000000")]
    subscribed: usize,
    /// How many messages are stored before the last run
    #[arg(long, default_value = "1000000")]
    stored: usize,
    /// How many are in a sustained run
    #[arg(long, default_value = "64000")]
    messages: usize,
    /// Another MLLP listener on this machine, whose acknowledgements are measured too
    #[arg(long, value_name = "ADDR")]
    peer: Option<String>,
    /// Cargo passes it
    #[arg(long, hide = true)]
    bench: bool,
}

/// Messages a second, from the first until the last is processed and the last webhook has come.
async fn sustained(
    service: &Service,
    receiver: &Receiver,
    feeds: &[Vec<Message>],
    what: &str,
) -> Result<f64> {
    let (before, sent, began) = (service.processed().await?, Cell::new(0), Instant::now());
    let (progress, watched) = tokio::sync::watch::channel(0);
    let gate = async |_| {
        sent.set(sent.get() + 1);
        sent.get() <= *watched.borrow() + MOST_BACKLOG
            || watched.clone().wait_for(|done| sent.get() <= done + MOST_BACKLOG).await.is_ok()
    };
    let watching = async {
        while let Ok(processed) = service.processed().await {
            progress.send_replace(processed - before);
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    receiver.take();
    let ticks = service.ticks()?;
    let count = tokio::select! {
        count = send(&service.mllp, feeds, gate) => count?,
        () = watching => anyhow::bail!("the service stopped"),
    };
    let last_sent = Instant::now();
    service.drain().await?;
    let (rate, webhooks) = (count as f64 / began.elapsed().as_secs_f64(), receiver.take().len());
    ensure!(webhooks > count / 8, "only {webhooks} of {count} messages alerted");
    eprintln!(
        "{what}: {rate:.0} a second; {webhooks} webhooks of {count} messages; drained in {:.1?}",
        last_sent.elapsed()
    );
    eprintln!("  {}", service.ticks()?.for_each_message_since(&ticks, count));
    Ok(rate)
}

/// Acknowledgements a second, while the same process works on what it has acknowledged.
async fn burst(service: &Service, feeds: &[Vec<Message>]) -> Result<f64> {
    let (ticks, began) = (service.ticks()?, Instant::now());
    let rate = acknowledged_a_second(&service.mllp, feeds, BURST).await?;
    let count = (rate * began.elapsed().as_secs_f64()) as usize;
    eprintln!("a burst on {}: {rate:.0} a second", feeds.len());
    eprintln!("  {}", service.ticks()?.for_each_message_since(&ticks, count));
    service.drain().await?;
    Ok(rate)
}

/// The 99th percentile in milliseconds, from when a message was due to be sent until its webhook came.
async fn latency(service: &Service, receiver: &Receiver, feeds: &[Vec<Message>]) -> Result<f64> {
    let (began, due) = (Instant::now(), RefCell::new(HashMap::new()));
    receiver.take();
    let gate = async |control_id: u64| {
        let at = began + Duration::from_secs(due.borrow().len() as u64) / PACED_A_SECOND;
        due.borrow_mut().insert(control_id.to_string(), at);
        tokio::time::sleep_until(at.into()).await;
        true
    };
    send(&service.mllp, feeds, gate).await?;
    service.drain().await?;
    let (session, due, mut lags) = (service.session().await?, due.into_inner(), Vec::new());
    for (came_at, body) in receiver.take() {
        let event: serde_json::Value = serde_json::from_slice(&body)?;
        let row = session
            .query_one(
                "SELECT control_id FROM messages WHERE id = $1::text::uuid",
                &[&event["data"]["message_id"].as_str()],
            )
            .await?;
        lags.push(
            came_at - *due.get(row.get::<_, &str>(0)).context("a webhook for a message of another run")?,
        );
    }
    lags.sort();
    eprintln!(
        "at {PACED_A_SECOND} a second: {} webhooks, median {:.1?}",
        lags.len(),
        lags.get(lags.len() / 2).context("no webhook came")?
    );
    Ok(lags[lags.len() * 99 / 100].as_secs_f64() * 1000.0)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let (arguments, mut load, receiver) = (Arguments::parse(), Load::default(), Receiver::start().await?);
    let steady = load.feeds(CONNECTIONS, arguments.messages);
    let few = Service::start("all", &receiver.url).await?;
    tokio::time::sleep(Duration::from_secs(3)).await;
    let idle = few.megabytes("VmRSS")?;
    few.subscribe(&load, 10_000).await?;
    let with_few = sustained(&few, &receiver, &steady, "10,000 subscribed").await?;
    drop(few);

    let (one, many, paced) = (
        load.feeds(1, 32_000),
        load.feeds(CONNECTIONS, 128_000),
        load.feeds(4, 30 * PACED_A_SECOND as usize),
    );
    let api_alone = Service::start("api", &receiver.url).await?;
    let alone_on_one = acknowledged_a_second(&api_alone.mllp, &one, BURST).await?;
    let alone_on_many = acknowledged_a_second(&api_alone.mllp, &many, BURST).await?;
    drop(api_alone);

    let (history, later) =
        (load.feeds(CONNECTIONS, arguments.stored), load.feeds(CONNECTIONS, arguments.messages));
    let service = Service::start("all", &receiver.url).await?;
    service.subscribe(&load, arguments.subscribed).await?;
    let roster_bytes = service.bytes_stored().await?;
    let (floor_of_one, floor) = (service.floor(1, BURST).await?, service.floor(CONNECTIONS, BURST).await?);
    service.megabytes("VmHWM")?;
    let with_many = sustained(&service, &receiver, &steady, "all subscribed").await?;
    let p99 = latency(&service, &receiver, &paced).await?;
    let (on_one, on_many) = (burst(&service, &one).await?, burst(&service, &many).await?);
    let rest = arguments.stored.saturating_sub(service.processed().await?).div_ceil(CONNECTIONS);
    if rest > 0 {
        sustained(
            &service,
            &receiver,
            &Vec::from_iter(history.iter().map(|feed| feed.iter().take(rest).cloned().collect())),
            "filling",
        )
        .await?;
    }
    let reader = service.session().await?;
    reader.batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM sources").await?;
    let when_full = sustained(&service, &receiver, &later, "full, with a long reader").await?;
    let peak = service.megabytes("VmHWM")?;
    eprintln!(
        "on disk: {} bytes a subscription, and {} a message",
        roster_bytes / arguments.subscribed,
        (service.bytes_stored().await? - roster_bytes) / service.processed().await?
    );
    drop((reader, service));

    println!(
        "The floor, in commits a second: {floor_of_one:.0} on 1 connection, and {floor:.0} on {CONNECTIONS}"
    );
    let ratios = [
        ("Acknowledged a second, 1 connection", on_one, floor_of_one, 0.5),
        ("Acknowledged a second, 32 connections", on_many, floor, 0.8),
        ("Sustained to the webhook", with_many, floor, 0.25),
        ("That, against 10,000 subscribed", with_many, with_few, 0.8),
        ("Full with a long reader, against empty", when_full, with_many, 0.7),
    ];
    let verdict = |is_met| if is_met { "met" } else { "MISSED" };
    for (what, rate, base, least) in ratios {
        println!(
            "{what:<42}{rate:>7.0} / {base:>6.0} = {:.2}  at least {least}: {}",
            rate / base,
            verdict(rate / base >= least)
        );
    }
    for (what, value, most) in [
        ("Message to webhook, p99 in ms", p99, 100.0),
        ("Memory under load, in MB", peak, 200.0),
        ("Memory when idle, in MB", idle, 40.0),
    ] {
        println!("{what:<42}{value:>7.0}  under {most}: {}", verdict(value < most));
    }
    println!(
        "With no worker on the machine: {alone_on_one:.0} acknowledged a second ({:.2}), and {alone_on_many:.0} ({:.2})",
        alone_on_one / floor_of_one,
        alone_on_many / floor
    );
    if let Some(peer) = &arguments.peer {
        let (one, many) = (
            acknowledged_a_second(peer, &one, BURST).await?,
            acknowledged_a_second(peer, &many, BURST).await?,
        );
        println!("The peer acknowledged {one:.0} a second on 1 connection, and {many:.0} on {CONNECTIONS}");
    }
    Ok(())
}
