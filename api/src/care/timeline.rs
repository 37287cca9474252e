//! One patient's visits across facilities, and who is in a hospital now.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;
use wardbell_domain::care::{Outline, Stay, Timeline};
use wardbell_domain::clock::wire_time;
use wardbell_store::alerts::{self, Disclosed};
use wardbell_store::audit::Action;
use wardbell_store::care::stays;

use super::{AboutOut, ClinicalOut, FlagOut, optional_time, subjects};
use crate::access::{Caller, may};
use crate::wire::{ApiResult, Faults, ListOut, Optional, Tag};

pub struct Timelines;

#[derive(Object)]
struct StayOut {
    id: Uuid,
    facility: String,
    /// Null if only updates or cancellations were alerted.
    #[oai(nullable)]
    state: Option<String>,
    #[oai(nullable)]
    patient_class: Option<String>,
    started_at: String,
    /// As an inpatient.
    #[oai(nullable)]
    admitted_at: Option<String>,
    #[oai(nullable)]
    discharged_at: Option<String>,
    #[oai(flatten)]
    clinical: ClinicalOut,
    /// By all that is known now.
    flags: Vec<FlagOut>,
    /// In the order that they happened.
    alerts: Vec<StepInStayOut>,
}

#[derive(Object)]
struct StepInStayOut {
    id: String,
    trigger: String,
    event_time: String,
}

fn stay_out(timeline: &Timeline<'_>, stay: &Stay<'_>) -> StayOut {
    let steps = stay.alerts.iter().map(|alert| StepInStayOut {
        id: alert.id.0.to_string(),
        trigger: alert.event.trigger.to_string(),
        event_time: wire_time(alert.event.occurred_at),
    });
    StayOut {
        id: stay.id.0,
        facility: stay.visit.facility.clone(),
        state: stay.visit.state().map(|state| state.to_string()),
        patient_class: stay.class.map(|class| class.to_string()),
        started_at: wire_time(stay.started_at),
        admitted_at: optional_time(stay.admitted_at().as_ref()),
        discharged_at: optional_time(stay.ended_at.as_ref()),
        clinical: ClinicalOut::new(
            &stay.visit.details,
            stay.visit.standing().map(|standing| &standing.place),
        ),
        flags: timeline.flags(stay).into_iter().map(FlagOut::from).collect(),
        alerts: steps.collect(),
    }
}

#[derive(Object)]
struct PresentOut {
    #[oai(flatten)]
    about: AboutOut,
    visit_id: Uuid,
    facility: String,
    #[oai(nullable)]
    patient_class: Option<String>,
    #[oai(nullable)]
    unit: Option<String>,
    since: String,
    /// The codes of the visit's flags.
    flags: Vec<String>,
}

impl From<(Outline, Disclosed)> for PresentOut {
    fn from((stay, Disclosed { patient, .. }): (Outline, Disclosed)) -> Self {
        Self {
            about: patient.into(),
            visit_id: stay.id.0,
            facility: stay.facility,
            patient_class: stay.class.map(|class| class.to_string()),
            unit: stay.unit,
            since: wire_time(stay.started_at),
            flags: stay.flags.iter().map(ToString::to_string).collect(),
        }
    }
}

#[OpenApi(tag = "Tag::Alerts")]
impl Timelines {
    /// List a patient's visits across facilities, the latest first
    ///
    /// Each is folded from your own alerts alone.
    #[oai(path = "/api/v1/patients/:id/timeline", method = "get", operation_id = "get_timeline")]
    async fn timeline(
        &self,
        caller: Caller<may::Alerts>,
        id: Path<String>,
    ) -> ApiResult<Json<ListOut<StayOut>>> {
        let mut connection = caller.connection().await?;
        let patient = caller.patient(&mut connection, &id).await?;
        let alerts = alerts::of_patient(&mut connection, &patient, caller.now()).await?;
        caller.audit(&mut connection, Action::ReadTimeline, &subjects([&patient])).await?;
        let timeline = Timeline::of(&alerts, caller.organization.time_zone);
        Ok(ListOut::whole(timeline.stays.iter().rev().map(|stay| stay_out(&timeline, stay))))
    }

    /// List who is in a hospital now, the latest arrival first
    #[oai(path = "/api/v1/in-hospital", method = "get", operation_id = "list_patients_in_hospital")]
    async fn present(
        &self,
        caller: Caller<may::Alerts>,
        cohort: Query<Optional>,
        cursor: Query<Optional>,
        limit: Query<Optional>,
    ) -> ApiResult<Json<ListOut<PresentOut>>> {
        let (cohort, request) =
            Faults::only(|faults| (faults.take("cohort", &cohort), faults.page(&cursor, &limit)))?;
        let mut connection = caller.connection().await?;
        let found = stays::present(
            &mut connection,
            caller.organization.id,
            cohort.map(String::as_str),
            request,
            caller.now(),
        )
        .await?;
        caller
            .audit(
                &mut connection,
                Action::ListPresent,
                &subjects(found.0.items.iter().map(|(_, one)| &one.patient)),
            )
            .await?;
        Ok(ListOut::reply(found, PresentOut::from))
    }
}
