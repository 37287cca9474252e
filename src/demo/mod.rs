//! `wardbell demo`: a service on a throwaway database, used over real sockets as customers and hospitals would.

mod hospital;
mod open_house;
mod story;

use std::ffi::{OsStr, OsString};
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, Parser};
use serde_json::Value;

use crate::client::Client;
use crate::output::print;
use crate::serve::{self, Service, Settings};
use crate::signals;

const PATIENCE: Duration = Duration::from_secs(60);
const FREE_PORT: &str = "127.0.0.1:0";

#[derive(Args)]
pub struct Arguments {
    /// Stay up with a simulated hospital, and print the console's address and a login
    #[arg(long, env = "WARDBELL_KEEP")]
    keep: bool,
    /// Where to serve HTTP [default: a free port]
    #[arg(long, value_name = "ADDR", default_value = FREE_PORT, hide_default_value = true, value_parser = serve::address)]
    http: SocketAddr,
}

pub async fn run(Arguments { keep, http }: Arguments) -> Result<()> {
    let stop = signals::stop_requested()?;
    let folder = tempfile::Builder::new()
        .prefix("wardbell-demo-")
        .tempdir()
        .context("cannot make a temporary folder")?;
    let http = http.to_string();
    let flags =
        ["demo", "--http", &http, "--mllp", FREE_PORT, "--allow-callback-net", "127.0.0.1", "--data-dir"];
    let settings: Settings =
        from_flags_alone(flags.map(OsStr::new).into_iter().chain([folder.path().as_os_str()]))?;
    let data_dir = settings.storage.data_dir.clone();
    let mut service = Service::start(Settings { shows_mail: true, ..settings }).await?;
    let mut mail = service.shown_mail.take().context("the service shows no mail")?;
    let addresses = &service.addresses.clone().context("the service does not listen")?;
    let show = async {
        print(format_args!(
            "Wardbell is up on a throwaway database: HTTP at {}, MLLP at {}.\n",
            addresses.http, addresses.mllp
        ))?;
        let customer = Client::log_in(&addresses.url(), &data_dir.read()?).await?;
        story::alert(&customer, addresses, &mut mail).await?;
        // What is sent later is in the console's delivery log.
        drop(mail);
        if keep {
            return open_house::hold(customer, addresses, &data_dir).await;
        }
        story::census(&customer, addresses).await?;
        Ok(print("\nTo look around the console: wardbell demo --keep")?)
    };
    let outcome = service.run_until(stop.run_until_cancelled(show)).await?;
    outcome.or_else(|| keep.then_some(Ok(()))).context("interrupted")?
}

/// Whatever the environment holds: the demo must never touch a real database.
fn from_flags_alone<T: Parser>(flags: impl IntoIterator<Item: Into<OsString> + Clone>) -> Result<T> {
    Ok(T::from_arg_matches(&T::command().mut_args(|flag| flag.env(None)).try_get_matches_from(flags)?)?)
}

async fn wait_until_processed(client: &Client) -> Result<()> {
    let processed = async {
        while client.get("/api/v1/messages?status=received").await?["total"] != 0 {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok(())
    };
    tokio::time::timeout(PATIENCE, processed).await.context("processing did not end")?
}

fn step(who: &str, what: impl std::fmt::Display) -> Result<()> {
    Ok(print(format_args!("{who:<10}{what}"))?)
}

fn text<'a>(object: &'a Value, field: &str) -> Result<&'a str> {
    object[field].as_str().with_context(|| format!("the reply has no {field}"))
}
