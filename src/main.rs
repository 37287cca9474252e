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
mod logging;
mod match_files;
mod output;
mod roster_flags;
mod send;
mod serve;
mod signals;
mod simulate;
mod storage;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

/// The system's takes a third of a worker's time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Hospital admissions, discharges and transfers, as signed webhooks.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    log: logging::LogFlags,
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
    /// Make and rotate the key that seals stored data
    Key(storage::key::Arguments),
    /// Verify or export the audit log
    Audit(storage::audit::Arguments),
    /// Write the database to a file, while the service goes on
    Backup(storage::backup::Arguments),
    /// Load a backup into an empty database
    Restore(storage::backup::Arguments),
}

#[tokio::main]
async fn main() -> ExitCode {
    let Arguments { command, log } = Arguments::parse();
    log.start(matches!(command, Command::Serve(_)));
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
        Command::Key(arguments) => storage::key::run(arguments).await,
        Command::Audit(arguments) => storage::audit::run(arguments).await,
        Command::Backup(arguments) => storage::backup::back_up(arguments).await,
        Command::Restore(arguments) => storage::backup::restore(arguments).await,
    }
}
