//! The main job from end to end, told step by step.

use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use chrono::Utc;
use cloudevents::AttributesReader;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::sync::mpsc::UnboundedReceiver;
use wardbell_domain::delivery::signing::SigningKey;
use wardbell_domain::event::Event;
use wardbell_domain::event::news::News;
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::event::visit::Place;
use wardbell_domain::patient::Demographics;
use wardbell_hl7::{samples, writing};
use wardbell_worker::Mail;

use super::{FREE_PORT, PATIENCE, from_flags_alone, step, text, wait_until_processed};
use crate::client::Client;
use crate::data_dir::Addresses;
use crate::listen::Receiver;
use crate::output::print;
use crate::send::{MllpClient, Receiving};
use crate::simulate;

const MAILBOX: &str = "care-team@example.org";
const PATIENT_ID: &str = "member-1001";

pub async fn alert(
    customer: &Client,
    addresses: &Addresses,
    mail: &mut UnboundedReceiver<Mail>,
) -> Result<()> {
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
    let mailbox =
        json!({"kind": "email", "name": "Care team", "address": MAILBOX, "filters": {"events": ["A03"]}});
    customer.call(Method::POST, "/api/v1/destinations", &mailbox).await?;
    step("customer", format!("asks for an email to {MAILBOX} on each discharge"))?;

    let mut cast = Cast {
        hospital: MllpClient::new(Receiving::plain(addresses.mllp.to_string()), PATIENCE),
        key: SigningKey::new(text(&callback, "signature_key")?),
        customer,
        receiver,
    };
    let patient: Demographics = serde_json::from_value(patient)?;
    let mut admission =
        samples::event(Trigger::Admit, "0048213", &patient, None, Utc::now() - chrono::TimeDelta::days(3));
    // A bed of the simulated hospital, so that the console shows no facility that exists for her alone.
    admission.facility.code = "GENERAL".into();
    let [unit, room, bed] = ["MED", "1001", "A"].map(|code| Some(code.into()));
    admission.visit.place = News::Is(Place { unit, room, bed });
    cast.report("an admission", &admission).await?;
    let discharge = samples::event(Trigger::Discharge, "0048213", &patient, Some(&admission), Utc::now());
    cast.report("a discharge", &Event { facility: admission.facility, ..discharge }).await?;
    follow_up(customer, mail).await?;
    // Nothing will listen there any more.
    customer.call(Method::DELETE, &format!("/v1/{}", text(&callback, "name")?), &json!({})).await.map(drop)
}

async fn follow_up(customer: &Client, mail: &mut UnboundedReceiver<Mail>) -> Result<()> {
    let Mail { to, subject, text: body } =
        tokio::time::timeout(PATIENCE, mail.recv()).await.ok().flatten().context("no email came")?;
    step("mailbox", format!("{to} gets \"{subject}\", which is shown here and not sent:"))?;
    body.lines().filter(|line| !line.is_empty()).try_for_each(|line| step("", format!("  {line}")))?;
    let tasks = customer.get("/api/v1/tasks").await?;
    let task = &tasks["items"][0];
    step(
        "worklist",
        format!(
            "has a task: call her by {}, and see her by {}",
            text(task, "contact_due")?,
            text(task, "visit_due")?
        ),
    )
}

pub async fn census(client: &Client, addresses: &Addresses) -> Result<()> {
    let to = addresses.mllp.to_string();
    let flags = ["simulate", "--to", &to, "--beds", "60", "--days", "1", "--shuffle", "--resend", "10"];
    let outcome = simulate::simulate(&from_flags_alone(flags)?).await?;
    print("")?;
    step(
        "hospital",
        format!("sends a simulated day: {} messages, shuffled, and some of them twice", outcome.messages),
    )?;
    wait_until_processed(client).await?;
    let (census, (total, emergency)) =
        (client.get("/api/v1/facilities/GENERAL/census").await?, outcome.totals());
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

struct Cast<'a> {
    hospital: MllpClient,
    customer: &'a Client,
    receiver: Receiver,
    key: SigningKey,
}

impl Cast<'_> {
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

fn shortened(segment: &str) -> String {
    const WIDTH: usize = 80;
    segment
        .char_indices()
        .nth(WIDTH)
        .and_then(|(end, _)| segment.get(..end))
        .map_or(segment.into(), |start| format!("{start}..."))
}
