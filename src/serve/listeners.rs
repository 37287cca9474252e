//! Where the service listens, and whether with TLS.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use wardbell_api::Listener;
use wardbell_tls::{Identity, Presented};

use super::{address, sockets};
use crate::data_dir::Addresses;

pub const USUAL_HTTP: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 8080);
const BETWEEN_READS: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Protocol {
    Http,
    Mllp,
}

#[derive(Args)]
#[command(next_help_heading = "Listening")]
pub struct ListenerFlags {
    /// Where to serve HTTP [default: 127.0.0.1:8080]. A worker serves its health and metrics only if this is given
    #[arg(long, env = "WARDBELL_HTTP", value_name = "ADDR", value_parser = address)]
    http: Option<SocketAddr>,
    /// Where to take MLLP
    #[arg(long, env = "WARDBELL_MLLP", value_name = "ADDR", default_value = "127.0.0.1:2575", value_parser = address)]
    mllp: SocketAddr,
    /// A certificate with its chain, in PEM. HTTP and MLLP then speak TLS. A renewed one needs no restart
    #[arg(long, env = "WARDBELL_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, env = "WARDBELL_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Serve these without TLS, even beyond loopback, since a proxy or a VPN encrypts. With no value, both
    #[arg(long, env = "WARDBELL_PLAINTEXT", value_name = "LISTENERS", value_delimiter = ',',
        num_args = 0..=1, default_missing_value = "http,mllp")]
    plaintext: Vec<Protocol>,
}

pub struct Listeners {
    pub http: Option<Listener>,
    pub mllp: Option<Listener>,
    /// None for a worker.
    pub addresses: Option<Addresses>,
    pub certificate: Option<Arc<Presented>>,
}

impl ListenerFlags {
    pub fn bind(&self, is_a_worker: bool) -> Result<Listeners> {
        sockets::allow_many_connections();
        let files = self
            .tls_cert
            .clone()
            .zip(self.tls_key.clone())
            .map(|(certificate, key)| Identity { certificate, key });
        let certificate = files.map(Presented::read).transpose()?;
        let listen = |protocol, name: &str, address: SocketAddr| {
            let is_plain_by_choice = self.plaintext.contains(&protocol);
            let tls = certificate
                .as_ref()
                .filter(|_| !is_plain_by_choice)
                .map(|own| own.config(protocol == Protocol::Mllp).map(Arc::new))
                .transpose()?;
            ensure!(
                tls.is_some() || is_plain_by_choice || address.ip().to_canonical().is_loopback(),
                "--{name} {address} is beyond loopback, and has no TLS: give --tls-cert and --tls-key, \
                 or, if a proxy or a VPN encrypts, --plaintext {name}"
            );
            let socket = sockets::listen(address).with_context(|| {
                format!("cannot listen on {address} (choose another address with --{name})")
            })?;
            Ok(Listener { socket, tls })
        };
        let http = self
            .http
            .or((!is_a_worker).then_some(USUAL_HTTP))
            .map(|address| listen(Protocol::Http, "http", address))
            .transpose()?;
        let mllp = (!is_a_worker).then(|| listen(Protocol::Mllp, "mllp", self.mllp)).transpose()?;
        let addresses = http.as_ref().zip(mllp.as_ref()).map(|(http, mllp)| {
            let https_certificate =
                http.tls.as_ref().and(self.tls_cert.as_ref()).map(std::path::absolute).transpose()?;
            anyhow::Ok(Addresses {
                http: http.socket.local_addr()?,
                mllp: mllp.socket.local_addr()?,
                https_certificate,
            })
        });
        Ok(Listeners { addresses: addresses.transpose()?, http, mllp, certificate })
    }
}

pub async fn follow_renewals(certificate: Option<&Presented>) {
    let mut was_sound = true;
    while let Some(certificate) = certificate {
        tokio::time::sleep(BETWEEN_READS).await;
        let read = certificate.read_again();
        if let (Err(error), true) = (&read, was_sound) {
            tracing::warn!(%error, "the certificate stays as it was");
        }
        was_sound = read.is_ok();
    }
}
