//! `wardbell import`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use reqwest::{Body, Method};
use serde::Deserialize;
use tokio_util::io::ReaderStream;
use wardbell_domain::roster::{ImportMode, ImportStatus, Problem, ReadingOptions};

use crate::client::{Client, ClientFlags};
use crate::output::print;
use crate::roster_flags::RosterFlags;

#[derive(Args)]
pub struct Arguments {
    /// The roster, as CSV or xlsx
    file: PathBuf,
    /// add, or replace, which also unsubscribes whoever is not in the file
    #[arg(long, env = "WARDBELL_MODE", default_value = "add")]
    mode: ImportMode,
    /// The same as --mode replace
    #[arg(long)]
    replace: bool,
    /// Only report what would change
    #[arg(long, env = "WARDBELL_DRY_RUN")]
    dry_run: bool,
    /// Replace even if that unsubscribes over half of the roster
    #[arg(long, env = "WARDBELL_FORCE")]
    force: bool,
    #[command(flatten)]
    reading: RosterFlags,
    #[command(flatten)]
    client: ClientFlags,
}

#[derive(Deserialize)]
struct Report {
    id: String,
    status: ImportStatus,
    rows: u64,
    rows_done: u64,
    created: u64,
    updated: u64,
    unchanged: u64,
    unsubscribed: u64,
    error_count: u64,
    warning_count: u64,
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
    reason: Option<String>,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let name = arguments.file.display().to_string();
    let file = tokio::fs::File::open(&arguments.file).await.with_context(|| format!("cannot open {name}"))?;
    let client = arguments.client.log_in().await?;
    let ReadingOptions { charset, date_order, sheet } = arguments.reading.into();
    let mode = if arguments.replace { ImportMode::Replace } else { arguments.mode };
    let query = [
        ("mode", Some(mode.to_string())),
        ("dry_run", Some(arguments.dry_run.to_string())),
        ("force", Some(arguments.force.to_string())),
        ("charset", charset),
        ("date_order", date_order.map(|order| order.to_string())),
        ("sheet", sheet),
    ];
    let bar = progress_bar("Sending", "{bytes}/{total_bytes}", file.metadata().await?.len())?;
    let request =
        client.request(Method::POST, "/api/v1/rosters").query(&query).header("content-type", "text/csv");
    let started = client
        .send(
            request
                .body(Body::wrap_stream(ReaderStream::with_capacity(bar.wrap_async_read(file), 256 * 1024))),
        )
        .await?;
    bar.finish_and_clear();

    let report = follow(client, &arguments.client, started.json().await?).await?;
    if let Some(reason) = &report.reason {
        bail!("{name} was not loaded: {reason}");
    }
    list(&name, "warning", &report.warnings, report.warning_count);
    list(&name, "error", &report.errors, report.error_count);
    let Report { created, updated, unchanged, unsubscribed, error_count, warning_count, .. } = report;
    let nothing_changed = if arguments.dry_run { "Dry run, so nothing was changed: " } else { "" };
    print(format_args!(
        "{nothing_changed}{created} created, {updated} updated, {unchanged} unchanged, {unsubscribed} unsubscribed, \
        {error_count} errors, {warning_count} warnings"
    ))?;
    ensure!(error_count == 0, "the rows with errors were left out: correct them, and import the file again");
    Ok(())
}

async fn follow(mut client: Client, flags: &ClientFlags, mut report: Report) -> Result<Report> {
    let (bar, path) = (
        progress_bar("Loading", "{human_pos}/{human_len} rows", 0)?,
        format!("/api/v1/rosters/{}", report.id),
    );
    let mut pause = Duration::from_millis(20);
    while report.status == ImportStatus::Running {
        tokio::time::sleep(pause).await;
        pause = (pause * 2).min(Duration::from_millis(500));
        let lost_touch = || format!("the import goes on, and {path} shows how it ends");
        report = serde_json::from_value(match client.get(&path).await {
            Ok(report) => report,
            // A long import outlasts a token.
            Err(_) => {
                client = flags.log_in().await.with_context(lost_touch)?;
                client.get(&path).await.with_context(lost_touch)?
            }
        })?;
        bar.set_length(report.rows);
        bar.set_position(report.rows_done);
    }
    bar.finish_and_clear();
    Ok(report)
}

/// Drawn only on a terminal.
fn progress_bar(doing: &str, amount: &str, length: u64) -> Result<ProgressBar> {
    Ok(ProgressBar::new(length)
        .with_style(ProgressStyle::with_template(&format!("{doing} {{wide_bar}} {amount}, {{eta}} left"))?))
}

fn list(file: &str, kind: &str, problems: &[Problem], count: u64) {
    problems.iter().for_each(|problem| eprintln!("{file}: {kind}: {problem}"));
    if let unlisted @ 1.. = count.saturating_sub(problems.len() as u64) {
        eprintln!("{file}: and {unlisted} more {kind}s");
    }
}
