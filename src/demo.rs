//! `wardbell demo`: the main job from end to end, over real sockets, as a customer and a hospital would do it.

use std::ffi::{OsStr, OsString};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use chrono::Utc;
use clap::Parser;
use cloudevents::AttributesReader;
use reqwest::Method;
use serde_json::{Value, json};
use wardbell_domain::event::Event;
use wardbell_domain::patient::Demographics;
use wardbell_domain::signing::SigningKey;
use wardbell_domain::trigger::Trigger;
use wardbell_hl7::{samples, writing};

use crate::client::Client;
use crate::data_dir::{Addresses, DataDir};
use crate::listen::Receiver;
use crate::output::print;
use crate::send::Link;
use crate::serve::{Service, Settings};
use crate::{signals, simulate};

const PATIENCE: Duration = Duration::from_secs(30);
const FREE_PORT: &str = "127.0.0.1:0";
const PATIENT_ID: &str = "member-1001";

pub async fn run() -> Result<()> {
    let stop = signals::stop_requested()?;
    let folder = tempfile::Builder::new()
        .prefix("wardbell-demo-")
        .tempdir()
        .context("cannot make a temporary folder")?;
    let flags =
        ["demo", "--http", FREE_PORT, "--mllp", FREE_PORT, "--allow-callback-net", "127.0.0.1", "--data-dir"];
    let settings: Settings =
        from_flags_alone(flags.map(OsStr::new).into_iter().chain([folder.path().as_os_str()]))?;
    let data_dir = settings.data_dir.clone();
    let service = Service::start(settings).await?;
    let addresses = service.addresses.context("the service does not listen")?;
    service.run_until(stop.run_until_cancelled(story(addresses, &data_dir))).await?.context("interrupted")?
}

/// Whatever the environment holds: the demo must never touch a real database.
fn from_flags_alone<T: Parser>(flags: impl IntoIterator<Item: Into<OsString> + Clone>) -> Result<T> {
    Ok(T::from_arg_matches(&T::command().mut_args(|flag| flag.env(None)).try_get_matches_from(flags)?)?)
}

async fn story(addresses: Addresses, data_dir: &DataDir) -> Result<()> {
    print(format_args!(
        "Wardbell is up on a throwaway database: HTTP at {}, MLLP at {}.\n",
        addresses.http, addresses.mllp
    ))?;
    let customer = Client::log_in(&format!("http://{}", addresses.http), &data_dir.read()?).await?;
    let patient = json!({
        "patient_id": PATIENT_ID, "given_name": "Marisol", "family_name": "Tervane", "date_of_birth": "1961-04-23",
        "gender": "FEMALE", "address_city": "Toledo", "address_state": "OH", "postal_code": "43604",
    });
    customer.call(Method::POST, "/api/v1/patients", &patient).await?;
    step("customer", format!("registers Marisol Tervane, an invented patient, as {PATIENT_ID}"))?;
    let subscription =
        customer.call(Method::POST, &format!("/api/v1/subscriptions/adt/{PATIENT_ID}"), &json!({})).await?;
    step("customer", format!("subscribes her, from {}", text(&subscription, "StartsAt")?))?;
    let receiver = Receiver::start(FREE_PORT.parse()?)?;
    let url = format!("http://{}/alerts", receiver.address);
    let callback = customer
        .call(Method::POST, "/v1/notifications", &json!({"notification_type": "hl7v2", "callback_url": url}))
        .await?;
    step("customer", format!("registers the callback {url}"))?;

    let mut cast = Cast {
        hospital: Link::new(addresses.mllp.to_string(), PATIENCE),
        key: SigningKey::new(text(&callback, "signature_key")?),
        customer,
        receiver,
    };
    let patient: Demographics = serde_json::from_value(patient)?;
    let admission =
        samples::event(Trigger::Admit, "0048213", &patient, None, Utc::now() - chrono::TimeDelta::days(3));
    cast.report("an admission", &admission).await?;
    cast.report(
        "a discharge",
        &samples::event(Trigger::Discharge, "0048213", &patient, Some(&admission), Utc::now()),
    )
    .await?;
    census_of_a_simulated_day(&cast.customer, addresses).await?;
    Ok(print("\nTo keep a service running: wardbell serve")?)
}

async fn census_of_a_simulated_day(client: &Client, addresses: Addresses) -> Result<()> {
    let to = addresses.mllp.to_string();
    let flags = ["simulate", "--to", &to, "--beds", "60", "--days", "1", "--shuffle", "--resend", "10"];
    let outcome = simulate::simulate(&from_flags_alone(flags)?).await?;
    print("")?;
    step(
        "hospital",
        format!("sends a simulated day: {} messages, shuffled, and some of them twice", outcome.messages),
    )?;
    let processed = async {
        while client.get("/api/v1/messages?status=received").await?["total"] != 0 {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        client.get("/api/v1/facilities/GENERAL/census").await
    };
    let (census, (total, emergency)) = (
        tokio::time::timeout(PATIENCE, processed).await.context("processing did not end")??,
        outcome.totals(),
    );
    ensure!(
        census["total"] == total && census["emergency"] == emergency,
        "the census is not the simulator's"
    );
    step(
        "hospital",
        format!(
            "reads its census, which is right: {total} inpatients, and {emergency} in the emergency department"
        ),
    )
}

struct Cast {
    hospital: Link,
    customer: Client,
    receiver: Receiver,
    key: SigningKey,
}

impl Cast {
    async fn report(&mut self, what: &str, event: &Event) -> Result<()> {
        let (message, began) = (writing::message(event), Instant::now());
        let answer = self.hospital.exchange(message.as_bytes(), None).await?;
        ensure!(answer.is_positive(), "the message was refused: {}", answer.cause.unwrap_or_default());
        print("")?;
        step(
            "hospital",
            format!("sends {what} (ADT^{}) over MLLP, and gets {}", event.trigger, answer.code),
        )?;

        let webhook =
            tokio::time::timeout(PATIENCE, self.receiver.next()).await.context("no webhook came")??;
        let took = began.elapsed().as_millis();
        webhook
            .verify(std::slice::from_ref(&self.key))
            .map_err(|cause| anyhow!("the webhook was refused: {cause}"))?;
        let cloud_event: cloudevents::Event = serde_json::from_slice(&webhook.body)?;
        let data = Value::try_from(cloud_event.data().context("the event has no data")?.clone())?;
        webhook.accept();
        step(
            "callback",
            format!("gets {} for {} after {took} ms", cloud_event.ty(), text(&data, "patient_id")?),
        )?;
        step("callback", "verifies both signatures")?;

        let request = self.customer.request(Method::GET, &format!("/hl7v2/{}", text(&data, "message_id")?));
        let wrapped: Value =
            serde_json::from_slice(&BASE64.decode(self.customer.send(request).await?.text().await?)?)?;
        let fetched = text(&wrapped, "hl7Message")?;
        ensure!(fetched == message, "the fetched message is not the one that was sent");
        step("customer", "fetches the message and decodes it. It is what the hospital sent, with:")?;
        let mut telling =
            fetched.split('\r').filter(|segment| segment.starts_with("PID") || segment.starts_with("PV1"));
        telling.try_for_each(|segment| step("", format!("  {}", shortened(segment))))
    }
}

fn step(who: &str, what: impl std::fmt::Display) -> Result<()> {
    Ok(print(format_args!("{who:<10}{what}"))?)
}

fn shortened(segment: &str) -> String {
    const WIDTH: usize = 80;
    segment
        .char_indices()
        .nth(WIDTH)
        .and_then(|(end, _)| segment.get(..end))
        .map_or(segment.into(), |start| format!("{start}..."))
}

fn text<'a>(object: &'a Value, field: &str) -> Result<&'a str> {
    object[field].as_str().with_context(|| format!("the reply has no {field}"))
}
