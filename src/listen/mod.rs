//! `wardbell listen`.

mod receiver;

use std::net::SocketAddr;

use anyhow::{Context, Result};
use clap::Args;
pub use receiver::Receiver;
use serde_json::Value;
use wardbell_domain::delivery::signing::SigningKey;

use crate::client::ClientFlags;
use crate::output::print;

#[derive(Args)]
pub struct Arguments {
    /// Where to listen
    #[arg(long, env = "WARDBELL_ADDR", default_value = "127.0.0.1:9000", value_parser = crate::serve::address)]
    addr: SocketAddr,
    /// A signature_key or webhook_secret to verify with. Repeat it for more [default: ask the service for the
    /// organization's keys]
    #[arg(long, env = "WARDBELL_SECRET", hide_env_values = true, value_name = "KEY")]
    secret: Vec<String>,
    #[command(flatten)]
    client: ClientFlags,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let mut keys: Vec<_> =
        arguments.secret.iter().map(|secret| SigningKey::from_either_form(secret)).collect();
    let asks_the_service = keys.is_empty();
    if asks_the_service {
        keys = organizations_keys(&arguments.client)
            .await
            .context("no key to verify with: give one with --secret")?;
    }
    let mut receiver = Receiver::start(arguments.addr)?;
    eprintln!("Listening on http://{}/. Each verified event is printed as a line of JSON.", receiver.address);
    loop {
        let webhook = receiver.next().await?;
        // The callback may have been registered, or its key rotated, since we last asked.
        if asks_the_service && webhook.verify(&keys).is_err() {
            keys = organizations_keys(&arguments.client).await.unwrap_or(keys);
        }
        match webhook.verify(&keys) {
            Ok(()) => {
                print(String::from_utf8_lossy(&webhook.body))?;
                webhook.accept();
            }
            Err(cause) => eprintln!("Refused a request: {cause}."),
        }
    }
}

async fn organizations_keys(flags: &ClientFlags) -> Result<Vec<SigningKey>> {
    let client = flags.log_in().await?;
    // Only a sandbox has this one.
    let mut keys = Vec::from_iter(client.get("/v1/sandbox/signaturekey").await);
    let notifications = client.get("/v1/notifications").await?;
    for name in
        items(&notifications["notifications"]).filter_map(|notification| notification["name"].as_str())
    {
        keys.extend(
            items(&client.get(&format!("/v1/{name}/signaturekeys")).await?["signature_keys"]).cloned(),
        );
    }
    Ok(keys.iter().filter_map(|key| key["signature_key"].as_str()).map(SigningKey::new).collect())
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}
