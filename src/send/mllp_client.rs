//! An MLLP client that does as interface engines do: one message, one answer, and on silence, again.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_util::either::Either;
use wardbell_hl7::Message;
use wardbell_hl7::ack::Acknowledgement;
use wardbell_hl7::charset::{Charset, Hints};
use wardbell_hl7::mllp::{self, Deframer, Piece};
use wardbell_tls::{Check, Identity, client_config};

const PAUSES: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(1)];
const LARGEST_ANSWER: usize = 1024 * 1024;

#[derive(Args)]
pub struct ReceiverFlags {
    /// The MLLP receiver's host and port
    #[arg(long, env = "WARDBELL_TO", value_name = "ADDR", default_value = "127.0.0.1:2575")]
    to: String,
    /// Speak TLS. The next three imply it
    #[arg(long, env = "WARDBELL_TLS")]
    tls: bool,
    /// An authority's certificate, in PEM, to trust in place of the system's
    #[arg(long, env = "WARDBELL_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// The certificate that the source is known by, in PEM
    #[arg(long, env = "WARDBELL_CLIENT_CERT", value_name = "FILE", requires = "client_key")]
    client_cert: Option<PathBuf>,
    #[arg(long, env = "WARDBELL_CLIENT_KEY", value_name = "FILE", requires = "client_cert")]
    client_key: Option<PathBuf>,
}

#[derive(Clone)]
pub struct Receiving {
    address: String,
    tls: Option<(TlsConnector, ServerName<'static>)>,
}

impl Receiving {
    pub fn plain(address: String) -> Self {
        Self { address, tls: None }
    }
}

impl ReceiverFlags {
    pub fn read(&self) -> Result<Receiving> {
        let identity = self
            .client_cert
            .clone()
            .zip(self.client_key.clone())
            .map(|(certificate, key)| Identity { certificate, key });
        if !self.tls && self.ca_file.is_none() && identity.is_none() {
            return Ok(Receiving::plain(self.to.clone()));
        }
        let config = client_config(Check::IssuerAndName, self.ca_file.as_deref(), identity.as_ref())?;
        let host = self
            .to
            .rsplit_once(':')
            .and_then(|(host, _)| host.trim_matches(['[', ']']).to_owned().try_into().ok());
        Ok(Receiving {
            address: self.to.clone(),
            tls: Some((Arc::new(config).into(), host.context("--to must be a host and a port")?)),
        })
    }
}

pub struct MllpClient {
    to: Receiving,
    patience: Duration,
    connection: Option<Connection>,
}

struct Connection {
    socket: Either<TcpStream, TlsStream<TcpStream>>,
    deframer: Deframer,
    pieces: VecDeque<Piece>,
    last_answered: Option<String>,
}

impl MllpClient {
    pub fn new(to: Receiving, patience: Duration) -> Self {
        Self { to, patience, connection: None }
    }

    pub async fn exchange(&mut self, message: &[u8], control_id: Option<String>) -> Result<Acknowledgement> {
        let mut pauses = PAUSES.into_iter();
        loop {
            let attempt = tokio::time::timeout(self.patience, self.attempt(message, &control_id)).await;
            match (attempt, pauses.next()) {
                (Ok(Ok(answer)), _) => return Ok(answer),
                (Ok(Err(_)), Some(pause)) => tokio::time::sleep(pause).await,
                (Ok(Err(error)), None) => return Err(error),
                (Err(_), _) => bail!(
                    "{} gave no answer within {:?} (--timeout waits longer)",
                    self.to.address,
                    self.patience
                ),
            }
        }
    }

    async fn attempt(&mut self, message: &[u8], control_id: &Option<String>) -> Result<Acknowledgement> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => Connection::open(&self.to).await?,
        };
        let hung_up = "the receiver hung up, as Wardbell does when no source has this address in its peer_nets, \
            when it expects TLS, or when its database is away";
        let answer = connection.exchange(message, control_id).await.context(hung_up)?;
        self.connection = Some(connection);
        answer.context("the receiver's answer is not an HL7 acknowledgement")
    }
}

impl Connection {
    async fn open(Receiving { address, tls }: &Receiving) -> Result<Self> {
        let connecting = TcpStream::connect(address).await;
        let socket = connecting
            .with_context(|| format!("cannot connect to {address} (--to names another receiver)"))?;
        socket.set_nodelay(true)?;
        let socket = match tls {
            Some((tls, host)) => Either::Right(
                tls.connect(host.clone(), socket)
                    .await
                    .context("TLS failed (--ca-file names an authority)")?,
            ),
            None => Either::Left(socket),
        };
        Ok(Self { socket, deframer: Deframer::default(), pieces: VecDeque::new(), last_answered: None })
    }

    async fn exchange(
        &mut self,
        message: &[u8],
        control_id: &Option<String>,
    ) -> Result<Option<Acknowledgement>> {
        self.socket.write_all(&mllp::frame(message)).await?;
        self.socket.flush().await?;
        loop {
            let frame = self.next_frame().await?;
            let parsed = Message::parse(&frame, Charset::of(&frame, Hints::default())).ok();
            let Some(answer) = parsed.as_ref().and_then(Acknowledgement::read) else { return Ok(None) };
            // In enhanced mode the message before may get a second answer.
            if answer.control_id == *control_id
                || answer.control_id.is_none()
                || answer.control_id != self.last_answered
            {
                self.last_answered.clone_from(control_id);
                return Ok(Some(answer));
            }
        }
    }

    async fn next_frame(&mut self) -> Result<Vec<u8>> {
        let (mut frame, mut buffer) = (Vec::new(), [0; 4096]);
        loop {
            match self.pieces.pop_front() {
                Some(Piece::Start) => frame.clear(),
                Some(Piece::Content(content)) => frame.extend(content),
                Some(Piece::End) => return Ok(frame),
                None => {
                    let read = self.socket.read(&mut buffer).await?;
                    ensure!(read > 0, "the connection was closed");
                    ensure!(frame.len() < LARGEST_ANSWER, "the answer does not end");
                    self.pieces.extend(self.deframer.push(buffer.get(..read).unwrap_or_default()));
                }
            }
        }
    }
}
