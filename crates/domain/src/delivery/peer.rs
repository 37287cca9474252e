//! Somebody else's FHIR server: how we prove who we are to it, and what we send to it or ask of it.

use serde::{Deserialize, Serialize};

use crate::care::Occasion;

crate::coded! {
    #[derive(Default)]
    pub enum AuthKind {
        #[default]
        None = "none",
        Basic = "basic",
        Bearer = "bearer",
        ClientCredentials = "client_credentials",
        /// SMART Backend Services.
        Smart = "smart",
    }
}

crate::coded! {
    #[derive(Default)]
    pub enum SigningAlgorithm {
        #[default]
        Rs384 = "RS384",
        Es384 = "ES384",
        /// Not SMART's, but some EHRs take no other.
        Rs256 = "RS256",
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Auth {
    pub kind: AuthKind,
    /// A user name, or a client's id.
    pub name: String,
    /// A password, a token or a client's secret.
    pub secret: String,
    /// Unless it is given, it is looked up in the server's SMART configuration.
    pub token_url: Option<String>,
    /// None for the usual one, and empty for none.
    pub scope: Option<String>,
    pub algorithm: SigningAlgorithm,
    /// None for the usual one, and empty for none.
    pub key_id: Option<String>,
    /// In PEM. It signs in place of the installation's.
    pub private_key: Option<String>,
    pub tls: PeerTls,
}

/// All in PEM.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct PeerTls {
    /// For mutual TLS: our certificate chain, and its key.
    pub identity: Option<(String, String)>,
    /// Trusted beside the system's.
    pub authority: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Purpose {
    Sending,
    Reading,
}

impl Auth {
    /// Servers that want RS256 fix the scopes when the client is registered.
    pub fn scope_for(&self, purpose: Purpose) -> Option<&str> {
        let usual = match purpose {
            _ if self.kind != AuthKind::Smart || self.algorithm == SigningAlgorithm::Rs256 => "",
            Purpose::Sending => "system/*.write",
            Purpose::Reading => "system/*.read",
        };
        Some(self.scope.as_deref().unwrap_or(usual)).filter(|scope| !scope.is_empty())
    }
}

crate::coded! {
    #[derive(Default)]
    pub enum EventCodes {
        #[default]
        Standard = "standard",
        /// The finer admit codes of the 2019 draft.
        Detailed = "detailed",
    }
}

crate::coded! {
    pub enum Omitted {
        Coverage = "Coverage",
        Condition = "Condition",
    }
}

/// The most notifications in one transaction, either way.
pub const MOST_IN_A_BATCH: u16 = 500;

/// The settings of a FHIR destination.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Recipient {
    pub auth: Auth,
    pub event_codes: EventCodes,
    pub bed_moves: bool,
    pub corrections: bool,
    pub omit: Vec<Omitted>,
    /// None unless it takes transactions.
    pub batch_size: Option<u16>,
}

impl Recipient {
    pub fn wants(&self, occasion: Occasion) -> bool {
        match occasion {
            Occasion::Notifiable => true,
            Occasion::BedMove => self.bed_moves,
            Occasion::Correction => self.corrections,
        }
    }
}

crate::coded! {
    /// How a source's notification is answered.
    #[derive(Default)]
    pub enum FhirReply {
        #[default]
        Outcome = "outcome",
        Message = "message",
    }
}

/// What is asked of a source's server after each of its notifications.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FollowUp {
    pub url: String,
    pub auth: Auth,
    /// Relative to `url`, with `{patient}` and `{encounter}` for the ids in the notification.
    pub queries: Vec<String>,
}

/// What one query gave. With an error, the resources are those that came before it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Answer {
    pub query: String,
    pub resources: Vec<serde_json::Value>,
    pub error: Option<String>,
}

/// This installation, as other FHIR servers know it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub id: uuid::Uuid,
    /// Ends in `/fhir`.
    pub base: String,
}

/// `path` under a server's base, which may end in a slash.
pub fn under(base: &str, path: &str) -> String {
    format!("{}/{path}", base.trim_end_matches('/'))
}

pub fn follow_up_query(text: &str) -> Result<String, &'static str> {
    let text = text.trim().trim_start_matches('/');
    let bare = text.replace("{patient}", "x").replace("{encounter}", "x");
    let path = bare.split('?').next().unwrap_or_default();
    if bare.contains(['{', '}']) {
        return Err("may have only the placeholders {patient} and {encounter}");
    }
    let is_relative = path.starts_with(|first: char| first.is_ascii_uppercase())
        && !path.contains([':', '\\', '%', '#'])
        && !path.contains("..");
    let query = Some(text.to_owned()).filter(|_| is_relative && text.len() <= 1000);
    query.ok_or("must begin with a resource type, such as MedicationRequest?patient={patient}")
}
