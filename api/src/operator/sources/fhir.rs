//! A source's FHIR settings on the wire.

use poem_openapi::Object;
use serde_json::Value;
use wardbell_domain::delivery::peer::{Auth, FollowUp, follow_up_query};
use wardbell_domain::source::SourceSettings;
use wardbell_fhir::smart::check_jwks;

use crate::peers::{AddressRules, AuthIn, AuthOut};
use crate::wire::{Faults, Optional, Required};

const MOST_QUERIES: usize = 10;

#[derive(Object)]
pub struct SourceFhirIn {
    /// `outcome` (the default), or `message` for a sender that needs a response message.
    fhir_reply: Optional,
    follow_up: Optional<FollowUpIn>,
    /// A JSON Web Key Set. With it, the source can get tokens from `/fhir/auth/token`, with its id as the client id.
    jwks: Optional<Value>,
}

/// What is asked of the source's own server after each of its notifications.
#[derive(Object)]
struct FollowUpIn {
    /// The server's base.
    url: Required,
    auth: Optional<AuthIn>,
    /// Such as `MedicationRequest?patient={patient}`. `{encounter}` is filled in too.
    queries: Optional<Vec<String>>,
}

impl SourceFhirIn {
    pub fn apply(&self, settings: &mut SourceSettings, rules: AddressRules<'_>, faults: &mut Faults) {
        faults.set("fhir_reply", &self.fhir_reply, str::parse, &mut settings.fhir_reply);
        faults.set_or_clear("jwks", &self.jwks, check_jwks, &mut settings.jwks);
        if !self.follow_up.is_absent() {
            settings.follow_up =
                faults.take("follow_up", &self.follow_up).and_then(|given| given.read(rules, faults));
        }
    }
}

impl FollowUpIn {
    fn read(&self, rules: AddressRules<'_>, faults: &mut Faults) -> Option<FollowUp> {
        let mut auth = Auth::default();
        AuthIn::apply(&self.auth, "follow_up.auth", rules, faults, &mut auth);
        let queries = faults.list("follow_up.queries", &self.queries, follow_up_query);
        if self.queries.is_missing()
            || queries.as_ref().is_some_and(|queries| !(1..=MOST_QUERIES).contains(&queries.len()))
        {
            faults.add("follow_up.queries", format!("must have from 1 to {MOST_QUERIES} items"));
        }
        Some(FollowUp {
            url: faults.check("follow_up.url", &self.url, |url| rules.base(url))?,
            auth,
            queries: queries?,
        })
    }
}

#[derive(Object)]
pub struct FollowUpOut {
    url: String,
    auth: AuthOut,
    queries: Vec<String>,
}

impl From<FollowUp> for FollowUpOut {
    fn from(FollowUp { url, auth, queries }: FollowUp) -> Self {
        Self { url, auth: auth.into(), queries }
    }
}
