//! Listing the disclosures about one patient. A hospital has no such list, since it would tell who follows its patients.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::privacy::disclosures::{self, About, Entry};

use super::PersonIn;
use crate::access::{Caller, Operator, may};
use crate::wire::{ApiResult, Faults, JsonBody, ListOut, Optional, Tag};

pub struct Disclosures;

#[derive(Object)]
struct DisclosureOut {
    time: String,
    /// The organization that was told, or would have been.
    subscriber_id: Uuid,
    particle_patient_id: Uuid,
    message_id: Uuid,
    #[oai(nullable)]
    alert_id: Option<String>,
    /// This and the facility are null where the subscriber may no longer read the alert.
    #[oai(nullable)]
    trigger: Option<String>,
    #[oai(nullable)]
    facility: Option<String>,
    /// This and the rest are for the operator alone.
    #[oai(skip_serializing_if_is_none)]
    sender_id: Option<Uuid>,
    #[oai(skip_serializing_if_is_none)]
    consent_id: Option<Uuid>,
    /// `opted_out`, `protected` or `part_2`.
    #[oai(skip_serializing_if_is_none)]
    withheld: Option<String>,
}

impl DisclosureOut {
    fn for_the_subscriber((entry, is_readable): (Entry, bool)) -> Self {
        Self {
            time: wire_time(entry.at),
            subscriber_id: entry.subscriber.0,
            particle_patient_id: entry.patient.0,
            message_id: entry.message.0,
            alert_id: entry.fate.ok().map(|(alert, _)| alert.0.to_string()),
            trigger: is_readable.then(|| entry.trigger.to_string()),
            facility: is_readable.then_some(entry.facility),
            sender_id: None,
            consent_id: None,
            withheld: None,
        }
    }

    fn for_the_operator(entry: Entry) -> Self {
        Self {
            sender_id: Some(entry.sender.0),
            consent_id: entry.fate.ok().and_then(|(_, consent)| Some(consent?.0)),
            withheld: entry.fate.err().map(|why| why.to_string()),
            ..Self::for_the_subscriber((entry, true))
        }
    }
}

#[OpenApi(tag = "Tag::Consent")]
impl Disclosures {
    /// List what has been disclosed to your organization about a patient, newest first
    #[oai(path = "/api/v1/patients/:id/disclosures", method = "get", operation_id = "list_disclosures")]
    async fn list(
        &self,
        caller: Caller<may::Alerts>,
        id: Path<String>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<DisclosureOut>>> {
        let (request, mut connection) = (Faults::only_page(&cursor, &limit)?, caller.connection().await?);
        let patient = caller.patient(&mut connection, &id).await?;
        caller.audit(&mut connection, Action::ReadDisclosures, &[patient.id.into()]).await?;
        let found = disclosures::to_the_subscriber(&mut connection, &patient, request, caller.now()).await?;
        Ok(ListOut::reply(found, DisclosureOut::for_the_subscriber))
    }

    /// List what has been disclosed about a person to anybody, and what was withheld, newest first
    ///
    /// It goes by the name and birth date that the subscriber or the hospital gave, so try each spelling. It is a POST to
    /// keep the name out of logs.
    #[oai(path = "/admin/v1/disclosures/search", method = "post", operation_id = "search_disclosures")]
    async fn search(
        &self,
        operator: Operator,
        body: JsonBody<PersonIn>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<DisclosureOut>>> {
        let (request, mut connection) =
            (Faults::only_page(&cursor, &limit)?, operator.api.database.connection().await?);
        let (person, _) = body.0.read(&mut connection).await?;
        let found =
            disclosures::to_anybody(&mut connection, &About::Person(person.search_terms()), request).await?;
        let patients = std::collections::BTreeSet::from_iter(found.0.items.iter().map(|entry| entry.patient));
        operator
            .audit(
                &mut connection,
                Action::ReadDisclosures,
                &Vec::from_iter(patients.into_iter().map(Subject::from)),
            )
            .await?;
        Ok(ListOut::reply(found, DisclosureOut::for_the_operator))
    }
}
