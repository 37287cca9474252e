//! The `wardbell` command.

mod admin;
mod client;
mod clock;
mod data_dir;
mod demo;
mod hl7_files;
mod import;
mod inspect;
mod listen;
mod match_files;
mod output;
mod roster_flags;
mod send;
mod serve;
mod signals;
mod simulate;

use std::io::IsTerminal;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};
use tracing_subscriber::EnvFilter;

/// Hospital admissions, discharges and transfers, as signed webhooks.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// What to log: error, warn, info or debug
    #[arg(long, global = true, env = "WARDBELL_LOG", value_name = "LEVEL")]
    log: Option<tracing::Level>,
}

#[derive(Subcommand)]
enum Command {
    /// Show the whole path, from an HL7 message to a signed webhook, on a throwaway database
    Demo(demo::Arguments),
    /// Run the service
    Serve(Box<serve::Settings>),
    /// Send HL7 files over MLLP, and sum up the acknowledgements
    Send(send::Arguments),
    /// Receive webhooks on a local port, verify them and print them
    Listen(listen::Arguments),
    /// Print what intake reads from each HL7 message, as a line of JSON. Needs no server
    Inspect(inspect::Arguments),
    /// Match a file of people against a roster, and print the outcomes as CSV. Needs no server
    Match(match_files::Arguments),
    /// Load a roster through the API, and subscribe everybody on it
    Import(import::Arguments),
    /// Send a seeded, invented hospital's feed over MLLP
    Simulate(simulate::Arguments),
    /// Create, list and change organizations, clients, sources and users
    Admin(Box<admin::Arguments>),
}

#[tokio::main]
async fn main() -> ExitCode {
    let Arguments { command, log } = Arguments::parse();
    let usual =
        if matches!(command, Command::Serve(_)) { tracing::Level::INFO } else { tracing::Level::WARN };
    start_logging(log.unwrap_or(usual));
    // An error means only that a provider is installed already.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    match run(command).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if output::reader_has_left(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

async fn run(command: Command) -> Result<()> {
    match command {
        Command::Demo(arguments) => demo::run(arguments).await,
        Command::Serve(settings) => serve::run(*settings).await,
        Command::Send(arguments) => send::run(arguments).await,
        Command::Listen(arguments) => listen::run(arguments).await,
        Command::Inspect(arguments) => inspect::run(&arguments),
        Command::Match(arguments) => match_files::run(arguments),
        Command::Import(arguments) => import::run(arguments).await,
        Command::Simulate(arguments) => simulate::run(arguments).await,
        Command::Admin(arguments) => admin::run(*arguments).await,
    }
}

/// Other crates stay silent: at `debug`, the database driver would log patients' details.
fn start_logging(level: tracing::Level) {
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(format!("off,poem=error,wardbell={level}")))
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .with_target(false)
        .init();
}
