//! The settings of email.

use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use percent_encoding::percent_decode_str;
use reqwest::Url;
use wardbell_worker::{Mailer, Security, SmtpServer};

use crate::data_dir::Addresses;

#[derive(Args)]
#[command(next_help_heading = "Email")]
pub struct MailFlags {
    /// smtp://user:password@host for STARTTLS on port 587, or smtps://… for TLS on 465. Only loopback, or ?tls=none,
    /// goes without TLS
    #[arg(long, env = "WARDBELL_SMTP_URL", hide_env_values = true, value_name = "URL")]
    smtp_url: Option<String>,
    /// The sender, such as "Wardbell <alerts@example.org>" [default: wardbell@ the host of --public-url]
    #[arg(long, env = "WARDBELL_SMTP_FROM", value_name = "ADDRESS")]
    smtp_from: Option<String>,
    /// A PEM file with the certificate of a private authority that signed the server's
    #[arg(long, env = "WARDBELL_SMTP_CA_FILE", value_name = "FILE")]
    smtp_ca_file: Option<PathBuf>,
}

impl MailFlags {
    /// None if no server is set. `here` is where this process serves the console, if it does.
    pub fn mailer(&self, public_url: Option<&Url>, here: Option<&Addresses>) -> Result<Option<Mailer>> {
        let Some(url) = self.smtp_url.as_deref().filter(|url| !url.is_empty()) else { return Ok(None) };
        let read =
            |path: &PathBuf| std::fs::read(path).with_context(|| format!("cannot read {}", path.display()));
        let server = SmtpServer {
            authority: self.smtp_ca_file.as_ref().map(read).transpose()?,
            ..server(url).context("--smtp-url cannot be used")?
        };
        let console = console_address(public_url, here)
            .context("an email links to the console: give --public-url beside --smtp-url")?;
        let usual_sender =
            format!("Wardbell <wardbell@{}>", public_url.and_then(Url::domain).unwrap_or("localhost"));
        Ok(Some(
            Mailer::through(server, self.smtp_from.as_ref().unwrap_or(&usual_sender), console)
                .context("email cannot be set up")?,
        ))
    }
}

pub fn console_address(public_url: Option<&Url>, here: Option<&Addresses>) -> Option<String> {
    let own = here.filter(|here| !here.http.ip().is_unspecified()).map(|here| here.url() + "/");
    public_url.map(Url::to_string).or(own).map(|root| root + "console")
}

/// No error quotes the URL, which may hold a password.
fn server(text: &str) -> Result<SmtpServer> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "smtp" | "smtps"));
    let (url, host) = url
        .and_then(|url| url.host_str().map(|host| host.trim_matches(['[', ']']).to_owned()).map(|host| (url, host)))
        .context("it must be like smtp://user:password@mail.example.org:587, with any special character in the login percent-encoded")?;
    let is_here = host == "localhost" || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback());
    let (security, usual_port) = match (url.scheme(), url.query()) {
        ("smtps", None) => (Security::Tls, 465),
        ("smtp", Some("tls=none")) => (Security::None, 25),
        ("smtp", None) if is_here => (Security::None, 25),
        ("smtp", None | Some("tls=required")) => (Security::StartTls, 587),
        _ => bail!("its only options are ?tls=required and ?tls=none, with smtp://"),
    };
    let decoded = |part: &str| percent_decode_str(part).decode_utf8_lossy().into_owned();
    let login = (!url.username().is_empty())
        .then(|| (decoded(url.username()), decoded(url.password().unwrap_or_default())));
    ensure!(
        login.is_none() || is_here || security != Security::None,
        "a login is never sent to another machine without TLS"
    );
    Ok(SmtpServer { port: url.port().unwrap_or(usual_port), host, security, login, authority: None })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tls_is_required_beyond_this_machine_unless_it_is_declined() {
        let read = |url| server(url).map(|server| (server.security, server.port)).ok();
        assert_eq!(read("smtp://mail.example.org"), Some((Security::StartTls, 587)));
        assert_eq!(read("smtps://me:pw@mail.example.org"), Some((Security::Tls, 465)));
        assert_eq!(read("smtp://mail.example.org?tls=none"), Some((Security::None, 25)));
        assert_eq!(read("smtp://[::1]:1025"), Some((Security::None, 1025)));
        for bad in [
            "smtp://me:pw@mail.example.org?tls=none",
            "smtp://mail.example.org?tls=maybe",
            "mail.example.org:25",
        ] {
            assert_eq!(read(bad), None, "{bad}");
        }
        assert_eq!(
            server("smtp://me%40example.org:p%2Fw@localhost").unwrap().login,
            Some(("me@example.org".into(), "p/w".into()))
        );
    }
}
