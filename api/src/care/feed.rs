//! Alerts as plain JSON, for customers who ask and are not called.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::clock::wire_time;
use wardbell_domain::ids::AlertId;
use wardbell_store::Page;
use wardbell_store::alerts::{self, Disclosed, Selection};
use wardbell_store::audit::Action;

use super::{AboutOut, ClinicalOut, FlagOut, optional_time, subjects};
use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, ListOut, Optional, Tag, path_id};

pub struct Feed;

#[derive(Object)]
struct FeedItemOut {
    /// Also the cursor from which the feed goes on after this alert.
    id: String,
    #[oai(flatten)]
    about: AboutOut,
    message_id: Uuid,
    /// Such as `A01`.
    trigger: String,
    /// `CREATE_PRESENTED` for an emergency A04, and otherwise EVN-4.
    #[oai(nullable)]
    event_reason: Option<String>,
    #[oai(nullable)]
    visit_id: Option<Uuid>,
    facility: String,
    /// `emergency`, `inpatient`, `outpatient`, `observation` or `skilled_nursing`.
    #[oai(nullable)]
    patient_class: Option<String>,
    event_time: String,
    #[oai(nullable)]
    admitted_at: Option<String>,
    #[oai(nullable)]
    discharged_at: Option<String>,
    received_at: String,
    created_at: String,
    #[oai(flatten)]
    clinical: ClinicalOut,
    flags: Vec<FlagOut>,
    /// False for an update that changes nothing that a care team acts on.
    meaningful: bool,
    /// The alert that this cancellation takes back.
    #[oai(nullable)]
    cancels: Option<String>,
    /// The alert that this update follows.
    #[oai(nullable)]
    follows: Option<String>,
}

impl From<Disclosed> for FeedItemOut {
    fn from(Disclosed { alert, patient }: Disclosed) -> Self {
        let (event_reason, visit) = (alert.event_reason().map(String::from), &alert.event.visit);
        Self {
            id: alert.id.0.to_string(),
            about: patient.into(),
            message_id: alert.message.0,
            trigger: alert.event.trigger.to_string(),
            event_reason,
            visit_id: alert.assessment.visit.map(|id| id.0),
            patient_class: alert.assessment.class.map(|class| class.to_string()),
            event_time: wire_time(alert.event.occurred_at),
            admitted_at: optional_time(visit.details.admitted_at.value()),
            discharged_at: optional_time(visit.details.discharged_at.value()),
            received_at: wire_time(alert.received_at),
            created_at: wire_time(alert.created_at),
            clinical: ClinicalOut::new(&visit.details, visit.place.value()),
            facility: alert.event.facility.code,
            flags: alert.assessment.flags.into_iter().map(FlagOut::from).collect(),
            meaningful: !alert.assessment.is_routine,
            cancels: alert.assessment.cancels.map(|earlier| earlier.alert.0.to_string()),
            follows: alert.assessment.follows.map(|earlier| earlier.alert.0.to_string()),
        }
    }
}

#[OpenApi(tag = "Tag::Alerts")]
impl Feed {
    /// Follow the alerts, oldest first
    ///
    /// Pass `next` as `cursor`. A page with no items has no `next`: keep your cursor, and ask again later. Following it
    /// never skips an alert.
    #[oai(path = "/api/v1/alerts", method = "get", operation_id = "list_alerts")]
    #[expect(clippy::too_many_arguments, reason = "each is a parameter of the query")]
    async fn list(
        &self,
        caller: Caller<may::Alerts>,
        /// Your id or ours.
        patient_id: Query<Optional>,
        trigger: Query<Optional>,
        flag: Query<Optional>,
        cohort: Query<Optional>,
        meaningful_only: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<FeedItemOut>>> {
        let (patient, mut selection, request) = Faults::only(|faults| {
            let selection = Selection {
                trigger: faults.check("trigger", &trigger, str::parse),
                flag: faults.check("flag", &flag, str::parse),
                cohort: faults.take("cohort", &cohort).cloned(),
                meaningful_only: faults.switch("meaningful_only", &meaningful_only),
                ..Selection::default()
            };
            (faults.take("patient_id", &patient_id), selection, faults.page(&cursor, &limit))
        })?;
        let (mut connection, owner) = (caller.connection().await?, caller.organization.id);
        if let Some(either_id) = patient {
            selection.patient = Some(caller.patient(&mut connection, either_id).await?.id);
        }
        let items = alerts::list(&mut connection, owner, &selection, request, caller.now()).await?.items;
        caller
            .audit(&mut connection, Action::ReadAlerts, &subjects(items.iter().map(|one| &one.patient)))
            .await?;
        let page = Page { next: items.last().map(|last| last.alert.id.0), items };
        Ok(ListOut::reply(
            (page, alerts::count(&mut connection, owner, &selection).await?),
            FeedItemOut::from,
        ))
    }

    /// Get an alert
    #[oai(path = "/api/v1/alerts/:id", method = "get", operation_id = "get_alert")]
    async fn get(&self, caller: Caller<may::Alerts>, id: Path<String>) -> ApiResult<Json<FeedItemOut>> {
        let (mut connection, id) = (caller.connection().await?, AlertId(path_id(&id, "alert")?));
        let found =
            alerts::read(&mut connection, caller.organization.id, [id], caller.now()).await?.remove(&id);
        let found = found.ok_or_else(|| ApiError::not_found("alert"))?;
        caller.audit(&mut connection, Action::ReadAlerts, &subjects([&found.patient])).await?;
        Ok(Json(found.into()))
    }
}
