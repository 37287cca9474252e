//! The settings of `wardbell serve`. Each is a flag and a variable.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use chrono::TimeDelta;
use clap::{Args, Parser, ValueEnum};
use humantime::parse_duration;
use ipnet::IpNet;
use reqwest::Url;
use wardbell_api::Limits;
use wardbell_domain::delivery::RetryPolicy;
use wardbell_domain::delivery::address_guard::AddressGuard;
use wardbell_domain::source;
use wardbell_store::privacy::retention::Retention;
use wardbell_worker::{ChoreSettings, DeliverySettings, Mailer};

use super::listeners::ListenerFlags;
use super::mail::MailFlags;
use crate::storage::StorageFlags;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Role {
    All,
    /// Only listen: HTTP and MLLP
    Api,
    /// Only work in the background: processing and delivery
    Worker,
}

#[derive(Parser)]
pub struct Settings {
    #[command(flatten)]
    pub storage: StorageFlags,
    /// The most connections that this process keeps in its pool
    #[arg(long, env = "WARDBELL_DATABASE_CONNECTIONS", value_name = "N", default_value = "16",
        value_parser = clap::value_parser!(u16).range(2..))]
    pub database_connections: u16,
    /// Where people and FHIR peers reach the service, such as https://wardbell.example.org. Only an http:// address lets a login
    /// travel without HTTPS beyond loopback
    #[arg(long, env = "WARDBELL_PUBLIC_URL", value_name = "URL", value_parser = web_address)]
    pub public_url: Option<Url>,
    #[arg(long, env = "WARDBELL_ROLE", default_value = "all")]
    pub role: Role,
    /// Replace the operator's token, and write the new one to credentials.json
    #[arg(long, env = "WARDBELL_NEW_OPERATOR_TOKEN")]
    pub new_operator_token: bool,
    /// The operator's token, of 32 random characters or more, in place of a generated one
    #[arg(
        long,
        env = "WARDBELL_OPERATOR_TOKEN",
        hide_env_values = true,
        conflicts_with = "new_operator_token",
        value_name = "TOKEN"
    )]
    pub operator_token: Option<String>,
    #[arg(long, env = "WARDBELL_CLOCK_OFFSET_FILE", hide = true)]
    pub clock_offset_file: Option<PathBuf>,
    /// For the demo: mail is handed over, and not sent.
    #[arg(skip)]
    pub shows_mail: bool,
    #[command(flatten)]
    pub listeners: ListenerFlags,
    #[command(flatten)]
    pub delivery: Delivery,
    #[command(flatten)]
    pub mail: MailFlags,
    #[command(flatten)]
    pub chores: Chores,
    #[command(flatten)]
    pub limits: LimitFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Delivery")]
pub struct Delivery {
    /// A private range that callbacks may be in. Repeat it for more
    #[arg(long, env = "WARDBELL_ALLOW_CALLBACK_NET", value_name = "CIDR", value_delimiter = ',', value_parser = source::network)]
    allow_callback_net: Vec<IpNet>,
    /// The wait after each failed attempt
    #[arg(long, env = "WARDBELL_RETRY_SCHEDULE", value_name = "WAITS", value_delimiter = ',',
        default_value = "5s,5m,30m,2h,5h,10h,10h", value_parser = wait)]
    retry_schedule: Vec<Duration>,
    /// The least wait after a timeout or a 429
    #[arg(long, env = "WARDBELL_OVERLOAD_WAIT", value_name = "TIME", default_value = "60s", value_parser = wait)]
    overload_wait: Duration,
    /// How long a callback may fail, with no success, before it is disabled
    #[arg(long, env = "WARDBELL_DISABLE_AFTER", value_name = "TIME", default_value = "120h", value_parser = wait)]
    disable_after: Duration,
    /// How long a callback has to answer
    #[arg(long, env = "WARDBELL_DELIVERY_TIMEOUT", value_name = "TIME", default_value = "30s", value_parser = wait)]
    delivery_timeout: Duration,
    /// How much of its answer is read
    #[arg(long, env = "WARDBELL_MAX_REPLY_SIZE", value_name = "SIZE", default_value = "64KiB", value_parser = size)]
    max_reply_size: usize,
}

impl Delivery {
    pub fn guard(&self) -> AddressGuard {
        AddressGuard { allowed: self.allow_callback_net.clone() }
    }

    pub fn settings(&self, mailer: Option<Mailer>) -> DeliverySettings {
        let Self { overload_wait, disable_after, .. } = *self;
        DeliverySettings {
            retries: RetryPolicy { waits: self.retry_schedule.clone(), overload_wait, disable_after },
            guard: self.guard(),
            timeout: self.delivery_timeout,
            most_reply_bytes: self.max_reply_size,
            mailer,
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Chores")]
pub struct Chores {
    /// How long a raw message is kept
    #[arg(long, env = "WARDBELL_KEEP_MESSAGES", value_name = "TIME", default_value = "30d", value_parser = period)]
    keep_messages: TimeDelta,
    /// How long finished deliveries, imports, alarms and reconciliations are kept
    #[arg(long, env = "WARDBELL_KEEP_LOGS", value_name = "TIME", default_value = "90d", value_parser = period)]
    keep_logs: TimeDelta,
    /// How long events are kept, with their visits, alerts and tasks
    #[arg(long, env = "WARDBELL_KEEP_EVENTS", value_name = "TIME", default_value = "7y", value_parser = period)]
    keep_events: TimeDelta,
    /// How long the audit log and the account of disclosures are kept
    #[arg(long, env = "WARDBELL_KEEP_AUDIT", value_name = "TIME", default_value = "7y", value_parser = period)]
    keep_audit: TimeDelta,
    /// How long after its last event an emergency or outpatient visit is closed
    #[arg(long, env = "WARDBELL_CLOSE_VISITS_AFTER", value_name = "TIME", default_value = "72h", value_parser = period)]
    close_visits_after: TimeDelta,
    /// How often the census is checked against its events
    #[arg(long, env = "WARDBELL_CHECK_CENSUS_EVERY", value_name = "TIME", default_value = "24h", value_parser = period)]
    check_census_every: TimeDelta,
    /// How long a census run may take to get its lists
    #[arg(long, env = "WARDBELL_CENSUS_RUN_DEADLINE", value_name = "TIME", default_value = "2h", value_parser = period)]
    census_run_deadline: TimeDelta,
}

impl Chores {
    pub fn settings(&self) -> ChoreSettings {
        let Self { close_visits_after, check_census_every, census_run_deadline, .. } = *self;
        let keep = Retention {
            messages: self.keep_messages,
            logs: self.keep_logs,
            events: self.keep_events,
            audit: self.keep_audit,
        };
        ChoreSettings { keep, close_visits_after, check_census_every, census_run_deadline }
    }
}

#[derive(Args, Clone, Copy)]
pub struct MessageLimit {
    /// The largest HL7 message or FHIR bundle
    #[arg(long, env = "WARDBELL_MAX_MESSAGE_SIZE", value_name = "SIZE", default_value = "16MiB", value_parser = size)]
    pub max_message_size: usize,
}

#[derive(Args, Clone, Copy)]
pub struct RosterLimit {
    /// The largest roster. A workbook is measured unpacked
    #[arg(long, env = "WARDBELL_MAX_ROSTER_SIZE", value_name = "SIZE", default_value = "512MiB", value_parser = size)]
    pub max_roster_size: usize,
}

#[derive(Args)]
#[command(next_help_heading = "Limits")]
pub struct LimitFlags {
    #[command(flatten)]
    message: MessageLimit,
    #[command(flatten)]
    roster: RosterLimit,
    /// The largest HL7 batch
    #[arg(long, env = "WARDBELL_MAX_BATCH_SIZE", value_name = "SIZE", default_value = "512MiB", value_parser = size)]
    max_batch_size: usize,
    /// The largest JSON body
    #[arg(long, env = "WARDBELL_MAX_JSON_SIZE", value_name = "SIZE", default_value = "1MiB", value_parser = size)]
    max_json_size: usize,
    /// How deeply JSON may nest
    #[arg(long, env = "WARDBELL_MAX_JSON_DEPTH", value_name = "N", default_value = "64",
        value_parser = clap::value_parser!(u8).range(4..128))]
    max_json_depth: u8,
    /// How long an unfinished MLLP frame or request body may be silent
    #[arg(long, env = "WARDBELL_MAX_SILENCE", value_name = "TIME", default_value = "60s", value_parser = wait)]
    max_silence: Duration,
    /// The most MLLP connections
    #[arg(long, env = "WARDBELL_MAX_MLLP_CONNECTIONS", value_name = "N", default_value = "1000")]
    max_mllp_connections: usize,
    /// The most HTTP connections
    #[arg(long, env = "WARDBELL_MAX_HTTP_CONNECTIONS", value_name = "N", default_value = "2000")]
    max_http_connections: usize,
    /// A source whose oldest message has waited longer than this gets each answer a second late
    #[arg(long, env = "WARDBELL_MAX_BACKLOG_AGE", value_name = "TIME", default_value = "10m", value_parser = period)]
    max_backlog_age: TimeDelta,
    /// What all senders together may have in memory, beyond 64 KiB each
    #[arg(long, env = "WARDBELL_MAX_BUFFERED_SIZE", value_name = "SIZE", default_value = "128MiB", value_parser = size)]
    max_buffered_size: usize,
    /// API calls a second by one client
    #[arg(long, env = "WARDBELL_RATE_LIMIT", value_name = "N", default_value = "1000")]
    rate_limit: u32,
    /// Failed logins a minute, from one address as one client
    #[arg(long, env = "WARDBELL_FAILED_LOGIN_LIMIT", value_name = "N", default_value = "20")]
    failed_login_limit: u32,
    /// Wrong passwords in five minutes, from one address for one user
    #[arg(long, env = "WARDBELL_WRONG_PASSWORD_LIMIT", value_name = "N", default_value = "10")]
    wrong_password_limit: u32,
    /// How long a console login lasts when nobody uses it
    #[arg(long, env = "WARDBELL_SESSION_IDLE_TIMEOUT", value_name = "TIME", default_value = "15m", value_parser = period)]
    session_idle_timeout: TimeDelta,
    /// The most open WebSockets
    #[arg(long, env = "WARDBELL_MAX_WEBSOCKETS", value_name = "N", default_value = "1000")]
    max_websockets: usize,
}

impl LimitFlags {
    pub fn limits(&self) -> Limits {
        Limits {
            message_bytes: self.message.max_message_size,
            batch_bytes: self.max_batch_size as u64,
            roster_bytes: self.roster.max_roster_size as u64,
            json_bytes: self.max_json_size,
            json_depth: self.max_json_depth.into(),
            silence: self.max_silence,
            mllp_connections: self.max_mllp_connections,
            http_connections: self.max_http_connections,
            backlog_age: self.max_backlog_age,
            buffered_bytes: self.max_buffered_size,
            calls_a_second: self.rate_limit,
            failed_logins_a_minute: self.failed_login_limit,
            password_guesses: self.wrong_password_limit,
            session_idle: self.session_idle_timeout,
            live_sockets: self.max_websockets,
        }
    }
}

pub fn address(text: &str) -> Result<SocketAddr, &'static str> {
    text.replacen("localhost:", "127.0.0.1:", 1)
        .parse()
        .map_err(|_| "must be an IP address and a port, such as 127.0.0.1:8080")
}

fn web_address(text: &str) -> Result<Url, &'static str> {
    let url =
        Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https") && url.path() == "/");
    url.ok_or("must be an address with no path, such as https://wardbell.example.org")
}

fn period(text: &str) -> Result<TimeDelta, &'static str> {
    let period = parse_duration(text).ok().and_then(|period| TimeDelta::from_std(period).ok());
    let bounds = TimeDelta::seconds(1)..=TimeDelta::days(36_525);
    period
        .filter(|period| bounds.contains(period))
        .ok_or("must be from a second to a century, such as 72h or 30d")
}

fn wait(text: &str) -> Result<Duration, &'static str> {
    let bounds = Duration::from_millis(1)..=Duration::from_hours(365 * 24);
    parse_duration(text)
        .ok()
        .filter(|wait| bounds.contains(wait))
        .ok_or("must be from a millisecond to a year, such as 30s")
}

fn size(text: &str) -> Result<usize, &'static str> {
    let units = [("KiB", 1 << 10), ("MiB", 1 << 20), ("GiB", 1 << 30), ("", 1)];
    let in_unit = |(unit, bytes): (&str, usize)| {
        text.strip_suffix(unit)?.trim().parse::<usize>().ok()?.checked_mul(bytes)
    };
    units.into_iter().find_map(in_unit).ok_or("must be a number of bytes, KiB, MiB or GiB, such as 16MiB")
}
