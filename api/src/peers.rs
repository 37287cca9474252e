//! Somebody else's FHIR server on the wire: its address, and how we prove who we are to it.

use std::collections::BTreeMap;

use poem_openapi::Object;
use serde_json::Value;
use wardbell_domain::delivery::address_guard::AddressGuard;
use wardbell_domain::delivery::peer::{Auth, AuthKind, PeerTls};
use wardbell_domain::organization::Mode;
use wardbell_fhir::smart::check_private_key;

use crate::wire::{Faults, Optional, Required};

const MOST_CHARACTERS: usize = 8000;

/// What an organization's addresses are held to.
#[derive(Clone, Copy)]
pub struct AddressRules<'a>(pub &'a AddressGuard, pub Mode);

impl AddressRules<'_> {
    pub fn url(self, text: &str) -> Result<String, String> {
        self.0.check_url(text, self.1).map(|_| text.trim().to_owned()).map_err(|refusal| refusal.to_string())
    }

    /// One that ends in the operation is taken for its base.
    pub fn base(self, text: &str) -> Result<String, String> {
        if text.contains(['?', '#']) {
            return Err("must be the server's base, with no query".into());
        }
        self.url(text.trim().trim_end_matches("/$process-message").trim_end_matches("/%24process-message"))
    }
}

/// It replaces the one before, whole. Its secrets are never shown again.
#[derive(Object)]
pub struct AuthIn {
    /// `none`, `basic`, `bearer`, `client_credentials` or `smart`.
    r#type: Required,
    /// For `basic`.
    username: Optional,
    password: Optional,
    /// For `bearer`.
    token: Optional,
    /// For `client_credentials` and `smart`.
    client_id: Optional,
    /// For `client_credentials`.
    client_secret: Optional,
    /// Unless given, the `token_endpoint` in the server's SMART configuration.
    token_url: Optional,
    /// The same as `token_url`.
    token_endpoint: Optional,
    /// For `smart`, `system/*.write` to send and `system/*.read` to ask, unless given. Empty for none.
    scope: Optional,
    /// For `smart`: `RS384` (the default), `ES384` or `RS256`. With RS256, no `scope` or `kid` is sent unless given.
    alg: Optional,
    /// The key's thumbprint, unless given. Empty for none.
    kid: Optional,
    /// In PEM: a key of your own, in place of the installation's.
    private_key: Optional,
    /// For mutual TLS, in PEM.
    client_certificate: Optional,
    client_key: Optional,
    /// In PEM: an authority to trust beside the system's.
    ca_certificate: Optional,
    #[oai(flatten)]
    all: BTreeMap<String, Value>,
}

const FIELDS: [&str; 15] = [
    "type",
    "username",
    "password",
    "token",
    "client_id",
    "client_secret",
    "token_url",
    "token_endpoint",
    "scope",
    "alg",
    "kid",
    "private_key",
    "client_certificate",
    "client_key",
    "ca_certificate",
];

fn one_line(text: &str) -> Result<String, String> {
    let fits = text.len() <= MOST_CHARACTERS && !text.contains(char::is_control);
    fits.then(|| text.to_owned()).ok_or(format!("must be one line of at most {MOST_CHARACTERS} characters"))
}

fn in_pem(label: &'static str) -> impl Fn(&str) -> Result<String, String> {
    move |text| {
        let has_one = pem::parse_many(text).is_ok_and(|all| {
            all.iter().any(|one| one.tag().ends_with(label) && !one.tag().contains("ENCRYPTED"))
        });
        has_one
            .then(|| text.to_owned())
            .ok_or(format!("must be an unencrypted {} in PEM", label.to_lowercase()))
    }
}

impl AuthIn {
    /// Null takes it away. `prefix` is the field's own name.
    pub fn apply(
        given: &Optional<Self>,
        prefix: &str,
        rules: AddressRules<'_>,
        faults: &mut Faults,
        auth: &mut Auth,
    ) {
        if !given.is_absent() {
            *auth =
                faults.take(prefix, given).map(|given| given.read(prefix, rules, faults)).unwrap_or_default();
        }
    }

    fn read(&self, prefix: &str, rules: AddressRules<'_>, faults: &mut Faults) -> Auth {
        let named = |field: &str| format!("{prefix}.{field}");
        // A misspelt certificate or key would be left out unseen.
        if self.all.keys().any(|name| !FIELDS.contains(&name.as_str())) {
            faults.add(prefix, format!("may have only {}", FIELDS.join(", ")));
        }
        let kind = faults.check(&named("type"), &self.r#type, str::parse).unwrap_or_default();
        let [name, secret] = match kind {
            AuthKind::None => [None, None],
            AuthKind::Basic => [Some(("username", &self.username)), Some(("password", &self.password))],
            AuthKind::Bearer => [None, Some(("token", &self.token))],
            AuthKind::ClientCredentials => {
                [Some(("client_id", &self.client_id)), Some(("client_secret", &self.client_secret))]
            }
            AuthKind::Smart => [Some(("client_id", &self.client_id)), None],
        }
        .map(|needed| {
            let (field, value) = needed?;
            if value.is_missing() {
                faults.add(&named(field), format!("is required where type is {kind}"));
            }
            faults.check(&named(field), value, one_line)
        });
        let [scope, key_id] = [("scope", &self.scope), ("kid", &self.kid)].map(|(field, value)| {
            faults.check(&named(field), value, one_line).or((!value.is_absent()).then(String::new))
        });
        let [token_url, token_endpoint] =
            [("token_url", &self.token_url), ("token_endpoint", &self.token_endpoint)]
                .map(|(field, url)| faults.check(&named(field), url, |url| rules.url(url)));
        let algorithm = faults.check(&named("alg"), &self.alg, str::parse).unwrap_or_default();
        if self.client_certificate.is_missing() != self.client_key.is_missing() {
            faults.add(&named("client_key"), "and client_certificate must come together");
        }
        let certificate =
            faults.check(&named("client_certificate"), &self.client_certificate, in_pem("CERTIFICATE"));
        Auth {
            kind,
            name: name.unwrap_or_default(),
            secret: secret.unwrap_or_default(),
            token_url: token_url.or(token_endpoint),
            scope,
            algorithm,
            key_id,
            private_key: faults
                .check(&named("private_key"), &self.private_key, |pem| check_private_key(pem, algorithm)),
            tls: PeerTls {
                identity: certificate.zip(faults.check(
                    &named("client_key"),
                    &self.client_key,
                    in_pem("PRIVATE KEY"),
                )),
                authority: faults.check(
                    &named("ca_certificate"),
                    &self.ca_certificate,
                    in_pem("CERTIFICATE"),
                ),
            },
        }
    }
}

#[derive(Object)]
#[oai(skip_serializing_if_is_none)]
pub struct AuthOut {
    r#type: String,
    username: Option<String>,
    client_id: Option<String>,
    token_url: Option<String>,
    scope: Option<String>,
    alg: Option<String>,
    kid: Option<String>,
    mutual_tls: bool,
}

impl From<Auth> for AuthOut {
    fn from(Auth { kind, name, token_url, scope, algorithm, key_id, tls, .. }: Auth) -> Self {
        Self {
            r#type: kind.to_string(),
            username: (kind == AuthKind::Basic).then(|| name.clone()),
            client_id: matches!(kind, AuthKind::ClientCredentials | AuthKind::Smart).then_some(name),
            token_url,
            scope,
            alg: (kind == AuthKind::Smart).then(|| algorithm.to_string()),
            kid: key_id,
            mutual_tls: tls.identity.is_some(),
        }
    }
}
