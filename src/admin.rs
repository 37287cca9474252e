//! `wardbell admin`: the operator's routes as commands. The service checks the values.

use anyhow::Result;
use clap::{Args, Subcommand};
use reqwest::Method;
use serde::Serialize;
use serde_json::Value;
use uuid::Uuid;

use crate::client::{Client, ServiceFlags};
use crate::output::print;

#[derive(Args)]
pub struct Arguments {
    #[command(subcommand)]
    subject: Subject,
    #[command(flatten)]
    service: ServiceFlags,
    /// The operator's token [default: the one in credentials.json]
    #[arg(
        long,
        env = "WARDBELL_OPERATOR_TOKEN",
        hide_env_values = true,
        global = true,
        value_name = "TOKEN"
    )]
    operator_token: Option<String>,
}

#[derive(Subcommand)]
enum Subject {
    /// Tenants, each a sandbox or in production
    #[command(subcommand, alias = "organization")]
    Organizations(Action<Organization>),
    /// The programs that call the API, each with a role
    #[command(subcommand, alias = "client")]
    Clients(ActionWithSecret<ApiClient>),
    /// Feeds of messages
    #[command(subcommand, alias = "source")]
    Sources(ActionWithSecret<Box<Source>>),
    /// The people who log in to the console, each with a role
    #[command(subcommand, alias = "user")]
    Users(ActionWithSecret<User>),
}

#[derive(Subcommand)]
enum Action<Fields: Args> {
    /// Create one, and print it with its secret, which is shown only now
    Create(Fields),
    /// Print each as a line of JSON
    List,
    /// Change or disable one
    Update {
        id: Uuid,
        #[arg(long)]
        disabled: Option<bool>,
        #[command(flatten)]
        fields: Fields,
    },
}

#[derive(Subcommand)]
enum ActionWithSecret<Fields: Args> {
    #[command(flatten)]
    Usual(Action<Fields>),
    /// Replace its secret, and print the new one
    Rotate { id: Uuid },
}

#[derive(Args, Serialize)]
struct Organization {
    /// Required to create one
    #[arg(long)]
    name: Option<String>,
    /// sandbox or production. Required to create one
    #[arg(long)]
    mode: Option<String>,
    /// next_month or immediately
    #[arg(long, value_name = "WHEN")]
    monitoring_starts: Option<String>,
    /// Such as America/Chicago
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<String>,
    /// Whether its patients are matched against sources that share with the network
    #[arg(long)]
    network_access: Option<bool>,
    #[arg(long, value_name = "N")]
    max_patients: Option<u32>,
    /// Calls a second for each client
    #[arg(long, value_name = "N")]
    rate_limit: Option<u32>,
}

#[derive(Args, Serialize)]
struct ApiClient {
    /// Required to create one
    #[arg(long, alias = "organization", value_name = "ID")]
    organization_id: Option<Uuid>,
    /// admin, integrator, care_manager, bed_manager or viewer. Required to create one
    #[arg(long)]
    role: Option<String>,
    #[arg(long)]
    name: Option<String>,
    /// Its public keys for SMART Backend Services
    #[arg(long, value_name = "JSON", value_parser = json)]
    jwks: Option<Value>,
}

#[derive(Args, Serialize)]
struct User {
    /// Required to create one, once there are several organizations
    #[arg(long, alias = "organization", value_name = "ID")]
    organization_id: Option<Uuid>,
    /// What they log in with. Required to create one
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
    /// admin, integrator, care_manager, bed_manager or viewer. Required to create one
    #[arg(long)]
    role: Option<String>,
    #[arg(long)]
    name: Option<String>,
    /// At least 12 characters [default: one is generated and printed]
    #[arg(long, env = "WARDBELL_PASSWORD", hide_env_values = true)]
    password: Option<String>,
}

#[derive(Args, Serialize)]
struct Source {
    /// Required to create one
    #[arg(long, alias = "organization", value_name = "ID")]
    organization_id: Option<Uuid>,
    /// Required to create one
    #[arg(long)]
    name: Option<String>,
    /// Where its MLLP connections come from. Repeat it for more
    #[arg(long = "peer-net", value_name = "CIDR", value_delimiter = ',')]
    peer_nets: Option<Vec<String>>,
    /// The zone of times that carry no offset
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<String>,
    /// The character set of messages that declare none
    #[arg(long)]
    charset: Option<String>,
    /// The assigning authority under which PID-3 carries a customer's own id of the patient
    #[arg(long, value_name = "AUTHORITY")]
    patient_id_authority: Option<String>,
    /// In production, match its events against every organization with network access
    #[arg(long)]
    share_with_network: Option<bool>,
    /// A topic of HL7 v2 to consume, on the organization's Kafka cluster
    #[arg(long, value_name = "TOPIC")]
    kafka_topic: Option<String>,
    /// Answer just what MSH-15 and MSH-16 ask for
    #[arg(long)]
    strict_acks: Option<bool>,
    /// Keep the room roster from its messages
    #[arg(long)]
    room_roster: Option<bool>,
    /// Hold its messages for up to 60 s, so that alerts leave in the order of their events
    #[arg(long, value_name = "N")]
    reorder_window_seconds: Option<u32>,
    /// Raise an alarm when it has sent nothing for this long
    #[arg(long, value_name = "N")]
    silence_alarm_minutes: Option<u32>,
    /// The fingerprint of the certificate that its MLLP connections show
    #[arg(long, value_name = "HEX")]
    client_cert_sha256: Option<String>,
    /// The facility codes in its messages that stand for others, such as {"ALD": "ALDER"}
    #[arg(long, value_name = "JSON", value_parser = json)]
    facility_codes: Option<Value>,
    /// Its codes that stand for a patient class
    #[arg(long, value_name = "JSON", value_parser = json)]
    class_codes: Option<Value>,
    /// How a FHIR notification is answered
    #[arg(long, value_name = "FORM")]
    fhir_reply: Option<String>,
    /// Where and how to ask it for more after a FHIR notification
    #[arg(long, value_name = "JSON", value_parser = json)]
    follow_up: Option<Value>,
    /// Its public keys for SMART Backend Services
    #[arg(long, value_name = "JSON", value_parser = json)]
    jwks: Option<Value>,
}

fn json(text: &str) -> serde_json::Result<Value> {
    serde_json::from_str(text)
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let client = arguments.service.as_operator(arguments.operator_token)?;
    match arguments.subject {
        Subject::Organizations(action) => action.run(&client, "/admin/v1/organizations").await,
        Subject::Clients(action) => action.run(&client, "/admin/v1/clients").await,
        Subject::Sources(action) => action.run(&client, "/admin/v1/sources").await,
        Subject::Users(action) => action.run(&client, "/admin/v1/users").await,
    }
}

impl<Fields: Args + Serialize> Action<Fields> {
    async fn run(self, client: &Client, path: &str) -> Result<()> {
        let reply = match self {
            Self::Create(fields) => client.call(Method::POST, path, &body(&fields, None)?).await?,
            Self::Update { id, disabled, fields } => {
                client.call(Method::PATCH, &format!("{path}/{id}"), &body(&fields, disabled)?).await?
            }
            Self::List => return list(client, path).await,
        };
        Ok(print(format_args!("{reply:#}"))?)
    }
}

impl<Fields: Args + Serialize> ActionWithSecret<Fields> {
    async fn run(self, client: &Client, path: &str) -> Result<()> {
        match self {
            Self::Usual(action) => action.run(client, path).await,
            Self::Rotate { id } => {
                let reply =
                    client.call(Method::POST, &format!("{path}/{id}/rotate"), &serde_json::json!({})).await?;
                Ok(print(format_args!("{reply:#}"))?)
            }
        }
    }
}

/// A flag that was not given is left out, since `null` would clear the setting.
fn body(fields: &impl Serialize, disabled: Option<bool>) -> Result<Value> {
    let given = serde_json::from_value::<serde_json::Map<_, _>>(serde_json::to_value(fields)?)?;
    Ok(given
        .into_iter()
        .chain([("disabled".into(), disabled.into())])
        .filter(|(_, value)| !value.is_null())
        .collect())
}

async fn list(client: &Client, path: &str) -> Result<()> {
    let mut cursor = String::new();
    loop {
        let page = client.get(&format!("{path}?limit=1000&cursor={cursor}")).await?;
        page["items"].as_array().into_iter().flatten().try_for_each(print)?;
        let Some(next) = page["next"].as_str() else { return Ok(()) };
        cursor = next.to_owned();
    }
}
