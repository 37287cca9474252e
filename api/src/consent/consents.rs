//! Consents, which only the sending organization or the operator records. No reply tells whether the subscriber follows
//! the patient.

use std::sync::Arc;

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::access::Actor;
use wardbell_domain::clock::wire_time;
use wardbell_domain::consent::Consent;
use wardbell_domain::ids::{ConsentId, OrganizationId};
use wardbell_domain::patient::fields;
use wardbell_store::audit::{self, Action, Subject};
use wardbell_store::privacy::consent;
use wardbell_store::{Connection, organizations};

use crate::Api;
use crate::access::{Caller, Operator, may};
use crate::wire::{
    ApiError, ApiResult, Created, Faults, JsonBody, ListOut, Optional, Required, Tag, path_id,
};

pub struct Consents;

#[derive(Object)]
struct ConsentIn {
    /// The id of the organization that the patient's consent names.
    subscriber_id: Required,
    /// As the messages have it.
    mrn: Required,
    /// Any, unless given.
    assigning_authority: Optional,
    /// A facility's code. Any, unless given.
    facility: Optional,
    expires_at: Required,
}

#[derive(Object)]
struct OperatorsConsentIn {
    /// The organization whose sources send the messages.
    organization_id: Required,
    #[oai(flatten)]
    consent: ConsentIn,
}

#[derive(Object)]
struct ConsentOut {
    id: Uuid,
    organization_id: Uuid,
    subscriber_id: Uuid,
    mrn: String,
    #[oai(nullable)]
    assigning_authority: Option<String>,
    #[oai(nullable)]
    facility: Option<String>,
    created_at: String,
    expires_at: String,
    #[oai(nullable)]
    revoked_at: Option<String>,
}

impl From<Consent> for ConsentOut {
    fn from(consent: Consent) -> Self {
        Self {
            id: consent.id.0,
            organization_id: consent.sender.0,
            subscriber_id: consent.subscriber.0,
            mrn: consent.mrn,
            assigning_authority: consent.authority,
            facility: consent.facility,
            created_at: wire_time(consent.created_at),
            expires_at: wire_time(consent.expires_at),
            revoked_at: consent.revoked_at.map(wire_time),
        }
    }
}

/// Whoever keeps consents: an organization its own, or the operator everybody's.
struct Registrar {
    api: Arc<Api>,
    own: Option<(OrganizationId, Actor)>,
}

impl From<Caller<may::Consents>> for Registrar {
    fn from(caller: Caller<may::Consents>) -> Self {
        Self { own: Some((caller.organization.id, caller.actor)), api: caller.api }
    }
}

impl From<Operator> for Registrar {
    fn from(Operator { api }: Operator) -> Self {
        Self { api, own: None }
    }
}

impl Registrar {
    fn scope(&self) -> Option<OrganizationId> {
        self.own.map(|(organization, _)| organization)
    }

    async fn record(&self, sender: OrganizationId, given: &ConsentIn) -> ApiResult<Created<ConsentOut>> {
        let (mut faults, now) = (Faults::default(), self.api.clock.now());
        let (subscriber, mrn) = (
            faults.id("subscriber_id", &given.subscriber_id),
            faults.check("mrn", &given.mrn, fields::label),
        );
        let authority = faults.check("assigning_authority", &given.assigning_authority, fields::label);
        let (facility, expires_at) = (
            faults.check("facility", &given.facility, fields::label),
            faults.moment("expires_at", &given.expires_at),
        );
        if expires_at.is_some_and(|end| end <= now) {
            faults.add("expires_at", "must be in the future");
        }
        let ((subscriber, mrn), expires_at) = faults.finish(subscriber.zip(mrn).zip(expires_at))?;
        if subscriber == sender {
            return Err(ApiError::forbidden(
                "a subscriber cannot grant its own consent: the sending organization or the operator records it",
            ));
        }
        let mut transaction = self.api.database.begin().await?;
        let mut modes = Vec::new();
        for (field, id) in [("organization_id", sender), ("subscriber_id", subscriber)] {
            let found = organizations::find(&mut transaction, id)
                .await?
                .filter(|one| modes.iter().all(|mode| *mode == one.mode));
            modes.push(
                found
                    .ok_or_else(|| {
                        ApiError::invalid(field, "must be an organization's, in the same mode as the other")
                    })?
                    .mode,
            );
        }
        let new = Consent {
            id: ConsentId::generate(),
            sender,
            subscriber,
            mrn,
            authority,
            facility,
            created_at: now,
            expires_at,
            revoked_at: None,
        };
        consent::save(&mut transaction, &new).await?;
        self.audit(&mut transaction, Action::RecordConsent, &[&new]).await?;
        transaction.commit().await?;
        Ok(Created::Body(Json(new.into())))
    }

    async fn list(&self, [mrn, cursor, limit]: [&Optional; 3]) -> ApiResult<Json<ListOut<ConsentOut>>> {
        let (mrn, request) = Faults::only(|faults| (faults.take("mrn", mrn), faults.page(cursor, limit)))?;
        let mut connection = self.api.database.connection().await?;
        let found = consent::list(&mut connection, self.scope(), mrn.map(String::as_str), request).await?;
        self.audit(&mut connection, Action::ReadConsents, &Vec::from_iter(&found.0.items)).await?;
        Ok(ListOut::reply(found, ConsentOut::from))
    }

    async fn revoke(&self, id: &str) -> ApiResult<Json<ConsentOut>> {
        let mut transaction = self.api.database.begin().await?;
        let found = consent::find(&mut transaction, self.scope(), path_id(id, "consent")?).await?;
        let mut revoked = found.ok_or_else(|| ApiError::not_found("consent"))?;
        revoked.revoked_at.get_or_insert(self.api.clock.now());
        consent::save(&mut transaction, &revoked).await?;
        self.audit(&mut transaction, Action::RevokeConsent, &[&revoked]).await?;
        transaction.commit().await?;
        Ok(Json(revoked.into()))
    }

    async fn audit(&self, connection: &mut Connection, action: Action, about: &[&Consent]) -> ApiResult<()> {
        let subjects = Vec::from_iter(about.iter().map(|consent| Subject::with_mrn(&consent.mrn)));
        let (log, actor) = (self.scope().unwrap_or(audit::OPERATORS_LOG), self.own.map(|(_, actor)| actor));
        Ok(audit::record(connection, log, actor, action, &subjects, self.api.clock.now()).await?)
    }
}

#[OpenApi(tag = "Tag::Consent")]
impl Consents {
    /// Record a patient's consent for one subscriber
    ///
    /// It lets your protected messages about this MRN, and those of your Part 2 facilities, alert that subscriber until
    /// it ends. To send what was withheld before, replay the messages.
    #[oai(path = "/api/v1/consents", method = "post", operation_id = "record_consent")]
    async fn record(
        &self,
        caller: Caller<may::Consents>,
        body: JsonBody<ConsentIn>,
    ) -> ApiResult<Created<ConsentOut>> {
        let sender = caller.organization.id;
        Registrar::from(caller).record(sender, &body.0).await
    }

    /// List the consents to your messages, newest first
    #[oai(path = "/api/v1/consents", method = "get", operation_id = "list_consents")]
    async fn list(
        &self,
        caller: Caller<may::Consents>,
        mrn: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<ConsentOut>>> {
        Registrar::from(caller).list([&mrn, &cursor, &limit]).await
    }

    /// Revoke a consent
    ///
    /// The subscriber can no longer read the alerts that it allowed. The record stays.
    #[oai(path = "/api/v1/consents/:id", method = "delete", operation_id = "revoke_consent")]
    async fn revoke(&self, caller: Caller<may::Consents>, id: Path<String>) -> ApiResult<Json<ConsentOut>> {
        Registrar::from(caller).revoke(&id).await
    }

    /// Record a consent for a sending organization
    #[oai(path = "/admin/v1/consents", method = "post", operation_id = "record_consent_as_operator")]
    async fn record_as_operator(
        &self,
        operator: Operator,
        body: JsonBody<OperatorsConsentIn>,
    ) -> ApiResult<Created<ConsentOut>> {
        let mut faults = Faults::default();
        let sender = faults.id("organization_id", &body.0.organization_id);
        Registrar::from(operator).record(faults.finish(sender)?, &body.0.consent).await
    }

    /// List every organization's consents, newest first
    #[oai(path = "/admin/v1/consents", method = "get", operation_id = "list_all_consents")]
    async fn list_as_operator(
        &self,
        operator: Operator,
        mrn: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<ConsentOut>>> {
        Registrar::from(operator).list([&mrn, &cursor, &limit]).await
    }

    /// Revoke any organization's consent
    #[oai(path = "/admin/v1/consents/:id", method = "delete", operation_id = "revoke_consent_as_operator")]
    async fn revoke_as_operator(&self, operator: Operator, id: Path<String>) -> ApiResult<Json<ConsentOut>> {
        Registrar::from(operator).revoke(&id).await
    }
}
