//! One attempt: a letter, in text and HTML, handed to the operator's SMTP server.

use std::time::Duration;

use lettre::message::header::{HeaderName, HeaderValue};
use lettre::message::{Mailbox, MultiPart};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use maud::{DOCTYPE, html};
use thiserror::Error;
use tokio::sync::mpsc;
use wardbell_domain::delivery::Reply;
use wardbell_domain::delivery::letter::Letter;
use wardbell_domain::ids::CloudEventId;

const FOOTNOTE: &str = "This email names no patient. Details are in the console, behind your login.";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Security {
    None,
    StartTls,
    Tls,
}

#[derive(Clone)]
pub struct SmtpServer {
    pub host: String,
    pub port: u16,
    pub security: Security,
    pub login: Option<(String, String)>,
    /// PEM, trusted beside the system's authorities.
    pub authority: Option<Vec<u8>>,
}

#[derive(Debug, Error)]
pub enum MailError {
    #[error("the sender must be an address, such as \"Wardbell <alerts@example.org>\"")]
    Sender,
    #[error("cannot set up TLS: {0}")]
    Tls(#[from] lettre::transport::smtp::Error),
}

#[derive(Clone)]
pub struct Mailer {
    post: Post,
    from: Mailbox,
    /// With no slash at its end.
    console: String,
}

#[derive(Clone)]
enum Post {
    Smtp(AsyncSmtpTransport<Tokio1Executor>),
    Shown(mpsc::UnboundedSender<Mail>),
}

pub struct Mail {
    pub to: String,
    pub subject: String,
    pub text: String,
}

impl Mailer {
    pub fn through(server: SmtpServer, from: &str, console: String) -> Result<Self, MailError> {
        let from: Mailbox = from.parse().map_err(|_| MailError::Sender)?;
        let parameters = || {
            let authority = server.authority.as_deref().map(Certificate::from_pem).transpose()?;
            authority
                .into_iter()
                .fold(TlsParameters::builder(server.host.clone()), |tls, one| tls.add_root_certificate(one))
                .build()
        };
        let tls = match server.security {
            Security::None => Tls::None,
            Security::StartTls => Tls::Required(parameters()?),
            Security::Tls => Tls::Wrapper(parameters()?),
        };
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&server.host)
            .port(server.port)
            .hello_name(ClientId::Domain(from.email.domain().into()))
            .tls(tls);
        if let Some((user, password)) = server.login {
            builder = builder.credentials(Credentials::new(user, password));
        }
        Ok(Self { post: Post::Smtp(builder.build()), from, console })
    }

    /// Sends nothing, and hands each mail to the receiver.
    pub fn showing(console: String) -> Result<(Self, mpsc::UnboundedReceiver<Mail>), MailError> {
        let (sender, receiver) = mpsc::unbounded_channel();
        let from = "wardbell@example.org".parse().map_err(|_| MailError::Sender)?;
        Ok((Self { post: Post::Shown(sender), from, console }, receiver))
    }

    pub(super) async fn send(
        &self,
        to: String,
        id: CloudEventId,
        letter: Letter,
        timeout: Duration,
    ) -> Reply {
        let link = format!("{}{}", self.console, letter.page);
        let text = format!("{}\n\n{link}\n\n{FOOTNOTE}\n", letter.paragraphs.join("\n"));
        let transport = match &self.post {
            Post::Smtp(transport) => transport,
            Post::Shown(sender) => {
                let _ = sender.send(Mail { to, subject: letter.subject, text });
                return Reply::Status { code: 250, retry_after: None };
            }
        };
        let Some(message) =
            self.message(&to, id, &letter, MultiPart::alternative_plain_html(text, page(&letter, &link)))
        else {
            return Reply::Unreachable("refused: this is no address that mail can go to".into());
        };
        match tokio::time::timeout(timeout, transport.send(message)).await {
            Ok(Ok(response)) => Reply::Status { code: response.code().into(), retry_after: None },
            Ok(Err(error)) => {
                // The server's own words are the operator's business, and not the organization's.
                tracing::warn!(%error, "the SMTP server did not take a mail");
                let answer =
                    error.status().map_or("could not be reached".into(), |code| format!("answered {code}"));
                Reply::Unreachable(format!("the SMTP server {answer}"))
            }
            Err(_) => Reply::TimedOut,
        }
    }

    /// Every attempt has the same Message-ID, by which mailboxes drop a repeat.
    fn message(&self, to: &str, id: CloudEventId, letter: &Letter, body: MultiPart) -> Option<Message> {
        Message::builder()
            .from(self.from.clone())
            .to(to.parse().ok()?)
            .subject(&letter.subject)
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .raw_header(HeaderValue::new(
                HeaderName::new_from_ascii_str("Auto-Submitted"),
                "auto-generated".into(),
            ))
            .multipart(body)
            .ok()
    }
}

fn page(letter: &Letter, link: &str) -> String {
    const BUTTON: &str = "display:inline-block;padding:10px 16px;border-radius:6px;background:#0b6b63;color:#fff;text-decoration:none";
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            body style="font-family:system-ui,sans-serif;color:#16212c;max-width:34em" {
                h1 style="font-size:20px" { (letter.subject) }
                @for paragraph in &letter.paragraphs { p { (paragraph) } }
                p { a href=(link) style=(BUTTON) { "Open in Wardbell" } }
                p style="color:#52606d;font-size:13px" { (FOOTNOTE) }
            }
        }
    };
    page.into_string()
}
