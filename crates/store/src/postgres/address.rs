//! Reading `DATABASE_URL`, with libpq's settings for TLS, which the driver does not know.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;
use wardbell_tls::{Check, Identity, client_config};

const TLS_SETTINGS: [&str; 4] = ["sslmode", "sslrootcert", "sslcert", "sslkey"];

pub struct Address {
    pub(crate) config: Config,
    pub(crate) tls: MakeRustlsConnect,
    tls_settings: BTreeMap<String, String>,
    check: Check,
}

/// The text without the settings for TLS, and those. It may be a URL, or `name=value` pairs.
fn part_with_tls(text: &str) -> (String, BTreeMap<String, String>) {
    let is_a_url = text.starts_with("postgres://") || text.starts_with("postgresql://");
    let ((head, pairs), separator) =
        if is_a_url { (text.split_once('?').unwrap_or((text, "")), "&") } else { (("", text), " ") };
    let (mut others, mut settings) = (Vec::new(), BTreeMap::new());
    for pair in pairs.split(separator) {
        match pair.split_once('=').filter(|(name, _)| TLS_SETTINGS.contains(name)) {
            Some((name, value)) => drop(settings.insert(
                name.into(),
                percent_decode_str(value.trim_matches('\'')).decode_utf8_lossy().into(),
            )),
            None => others.push(pair),
        }
    }
    let others = others.join(separator);
    (
        if is_a_url && !others.is_empty() { format!("{head}?{others}") } else { format!("{head}{others}") },
        settings,
    )
}

impl Address {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (rest, tls_settings) = part_with_tls(text.trim());
        let mut config: Config = rest.parse().map_err(|error| crate::postgres::database::describe(&error))?;
        let setting = |name| tls_settings.get(name).map(String::as_str);
        let (mode, check) = match (setting("sslmode"), setting("sslrootcert")) {
            (Some("disable"), _) => (SslMode::Disable, Check::Nothing),
            (Some("verify-full"), _) | (None | Some("require"), Some("system")) => {
                (SslMode::Require, Check::IssuerAndName)
            }
            (Some("verify-ca"), _) | (None | Some("require"), Some(_)) => (SslMode::Require, Check::Issuer),
            (Some("require"), None) => (SslMode::Require, Check::Nothing),
            (None | Some("allow" | "prefer"), _) => (SslMode::Prefer, Check::Nothing),
            _ => return Err("sslmode must be disable, prefer, require, verify-ca or verify-full".into()),
        };
        let identity = setting("sslcert")
            .map(|file| Identity { certificate: file.into(), key: setting("sslkey").unwrap_or(file).into() });
        let authority = setting("sslrootcert").filter(|file| *file != "system").map(Path::new);
        let tls = client_config(check, authority, identity.as_ref()).map_err(|error| error.to_string())?;

        // Without these, a server that vanishes is waited for until the kernel gives up, hours later.
        config
            .keepalives_idle(Duration::from_secs(20))
            .keepalives_interval(Duration::from_secs(5))
            .keepalives_retries(3);
        config.tcp_user_timeout(Duration::from_secs(30)).ssl_mode(mode);
        if config.get_hosts().len() > 1 {
            // The primary is whichever takes writes, and a dead host must leave time to try the next.
            config
                .target_session_attrs(TargetSessionAttrs::ReadWrite)
                .connect_timeout(Duration::from_secs(2));
        }
        if config.get_application_name().is_none() {
            config.application_name("wardbell");
        }
        Ok(Self { config, tls: MakeRustlsConnect::new(tls), tls_settings, check })
    }

    /// Whether the server is across a network, and need not prove who it is.
    pub fn is_exposed(&self) -> bool {
        let is_local = |host: &Host| match host {
            Host::Tcp(name) => {
                name == "localhost" || name.parse().is_ok_and(|address: IpAddr| address.is_loopback())
            }
            Host::Unix(_) => true,
        };
        self.check == Check::Nothing && !self.config.get_hosts().iter().all(is_local)
    }

    /// The same, as the variables that PostgreSQL's own programs read. An argument would show the password to everybody.
    pub(crate) fn variables(&self) -> Vec<(String, String)> {
        let config = &self.config;
        let hosts = config.get_hosts().iter().map(|host| match host {
            Host::Tcp(name) => name.clone(),
            Host::Unix(folder) => PathBuf::from(folder).display().to_string(),
        });
        let known = [
            ("host", Some(Vec::from_iter(hosts).join(","))),
            ("port", Some(Vec::from_iter(config.get_ports().iter().map(u16::to_string)).join(","))),
            ("user", config.get_user().map(Into::into)),
            ("password", config.get_password().map(|bytes| String::from_utf8_lossy(bytes).into())),
            ("database", config.get_dbname().map(Into::into)),
            ("options", config.get_options().map(Into::into)),
            ("targetsessionattrs", Some("read-write".into())),
        ];
        let given = known
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_owned(), value.filter(|value| !value.is_empty())?)));
        given
            .chain(self.tls_settings.clone())
            .map(|(name, value)| (format!("PG{}", name.to_uppercase()), value))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_for_tls_are_taken_out_of_either_form() {
        for (text, rest) in [
            ("postgres://u:p@db/w?sslmode=verify-full&sslrootcert=%2Fca.pem", "postgres://u:p@db/w"),
            (
                "postgresql://db/w?sslrootcert=/ca.pem&connect_timeout=3&sslmode=verify-full",
                "postgresql://db/w?connect_timeout=3",
            ),
            ("host='a  b' sslmode=verify-full sslrootcert='/ca.pem' user=u", "host='a  b' user=u"),
        ] {
            let settings = [("sslmode", "verify-full"), ("sslrootcert", "/ca.pem")]
                .map(|(name, value)| (name.into(), value.into()));
            assert_eq!(part_with_tls(text), (rest.into(), settings.into()));
        }
    }
}
