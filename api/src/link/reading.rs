//! Who was admitted, and the encounters and events of a facility, whether lists or ADT feed it.
#![expect(clippy::too_many_arguments, reason = "each is a parameter of the query")]

use poem::http::StatusCode;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use serde_json::{Value, json};
use wardbell_domain::clock::Moment;
use wardbell_domain::ids::VisitId;
use wardbell_domain::link;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::link::records::{self, Selection};

use super::Reader;
use super::paging::PageOut;
use super::records::{PatientEncounter, PatientEvent};
use super::wire::LinkResult;
use crate::census::facility;
use crate::wire::{ApiError, Faults, Optional, Required, Tag};

const PERIOD: &str = "http://www.cdc.gov/nhsn/fhirportal/dqm/ig/StructureDefinition/link-patient-list-applicable-period-extension";

pub struct Reading;

/// A FHIR List.
#[derive(Object)]
#[oai(rename_all = "camelCase")]
struct AdmittedList {
    resource_type: String,
    status: String,
    mode: String,
    extension: Vec<Value>,
    entry: Vec<ListEntry>,
}

#[derive(Object)]
struct ListEntry {
    item: ListItem,
}

#[derive(Object)]
struct ListItem {
    reference: String,
}

fn subject(visit: VisitId, mrn: Option<&String>) -> Subject {
    Subject { visit: Some(visit), mrn: mrn.cloned(), ..Subject::default() }
}

#[OpenApi(tag = "Tag::Link", ignore_case = true)]
impl Reading {
    /// List the patients whose stay overlaps a period
    ///
    /// Status 404 if there are none. A time with no zone is UTC, and a date alone is all of its day.
    #[oai(path = "/api/census/:facilityId/history/admitted", method = "get", operation_id = "list_admitted")]
    async fn admitted(
        &self,
        caller: Reader,
        #[oai(name = "facilityId")] code: Path<String>,
        #[oai(name = "startDate")] start: Query<Required>,
        #[oai(name = "endDate")] end: Query<Required>,
    ) -> LinkResult<Json<AdmittedList>> {
        let (period, mut connection) =
            (Faults::only(|faults| faults.dates([&start, &end]))?, caller.connection().await?);
        let facility = facility(&mut connection, caller.organization.id, &code).await?;
        let stayed =
            records::stayed_in(&mut connection, facility.organization, &facility.code, period.clone())
                .await?;
        if stayed.is_empty() {
            return Err(ApiError::new(StatusCode::NOT_FOUND, "nobody was admitted in that period").into());
        }
        caller
            .audit(
                &mut connection,
                Action::ReadVisit,
                &Vec::from_iter(stayed.iter().map(|one| subject(one.visit, one.mrn.as_ref()))),
            )
            .await?;
        let [start, end] =
            [period.start(), period.end()].map(|at| at.to_rfc3339_opts(chrono::SecondsFormat::Secs, true));
        Ok(Json(AdmittedList {
            resource_type: "List".into(),
            status: "current".into(),
            mode: "snapshot".into(),
            extension: vec![json!({"url": PERIOD, "valuePeriod": {"start": start, "end": end}})],
            entry: stayed
                .into_iter()
                .map(|one| ListEntry { item: ListItem { reference: format!("Patient/{}", one.patient) } })
                .collect(),
        }))
    }

    /// List a facility's encounters, open and closed
    #[oai(
        path = "/api/census/patient-encounters/current",
        method = "get",
        operation_id = "list_current_encounters"
    )]
    async fn current(
        &self,
        caller: Reader,
        #[oai(name = "facilityId")] facility: Query<Required>,
        #[oai(name = "correlationId")] visit: Query<Optional>,
        /// 10 unless given, and at most 1,000.
        #[oai(name = "pageSize")]
        size: Query<Optional>,
        /// From 1.
        #[oai(name = "pageNumber")]
        number: Query<Optional>,
        /// A record's field, or else the time of its creation.
        #[oai(name = "sortBy")]
        by: Query<Optional>,
        /// `Ascending` or `Descending`.
        #[oai(name = "sortOrder")]
        order: Query<Optional>,
    ) -> LinkResult<Json<PageOut<PatientEncounter>>> {
        encounters(
            &caller,
            &Faults::only(|faults| faults.selection(&facility, &visit, [&size, &number, &by, &order]))?,
            None,
        )
        .await
    }

    /// List a facility's encounters as the events up to a time make them
    #[oai(
        path = "/api/census/patient-encounters/historical",
        method = "get",
        operation_id = "list_historical_encounters"
    )]
    async fn historical(
        &self,
        caller: Reader,
        #[oai(name = "facilityId")] facility: Query<Required>,
        #[oai(name = "dateThreshold")] threshold: Query<Required>,
        #[oai(name = "correlationId")] visit: Query<Optional>,
        #[oai(name = "pageSize")] size: Query<Optional>,
        #[oai(name = "pageNumber")] number: Query<Optional>,
        #[oai(name = "sortBy")] by: Query<Optional>,
        #[oai(name = "sortOrder")] order: Query<Optional>,
    ) -> LinkResult<Json<PageOut<PatientEncounter>>> {
        let (selection, until) = Faults::only(|faults| {
            (
                faults.selection(&facility, &visit, [&size, &number, &by, &order]),
                faults.check("dateThreshold", &threshold, |text| link::moment(text, true)),
            )
        })?;
        encounters(&caller, &selection, until).await
    }

    /// List a facility's events
    ///
    /// Status 404 if there are none. The dates are those of the events, and both count.
    #[oai(path = "/api/census/patient-events", method = "get", operation_id = "list_patient_events")]
    async fn events(
        &self,
        caller: Reader,
        #[oai(name = "facilityId")] facility: Query<Required>,
        #[oai(name = "correlationId")] visit: Query<Optional>,
        #[oai(name = "startDate")] start: Query<Optional>,
        #[oai(name = "endDate")] end: Query<Optional>,
        #[oai(name = "pageSize")] size: Query<Optional>,
        #[oai(name = "pageNumber")] number: Query<Optional>,
        #[oai(name = "sortBy")] by: Query<Optional>,
        #[oai(name = "sortOrder")] order: Query<Optional>,
    ) -> LinkResult<Json<PageOut<PatientEvent>>> {
        let (selection, period) = Faults::only(|faults| {
            (faults.selection(&facility, &visit, [&size, &number, &by, &order]), faults.dates([&start, &end]))
        })?;
        let mut connection = caller.connection().await?;
        let (found, total) =
            records::events(&mut connection, caller.organization.id, &selection, period).await?;
        if total == 0 {
            return Err(ApiError::new(StatusCode::NOT_FOUND, "no event matches").into());
        }
        let subjects = std::collections::HashSet::<_>::from_iter(
            found.iter().map(|one| subject(one.visit_id, one.body.person.mrn().map(|mrn| &mrn.value))),
        );
        caller.audit(&mut connection, Action::ReadVisit, &Vec::from_iter(subjects)).await?;
        Ok(PageOut::reply(
            found.into_iter().map(|one| PatientEvent::of(one, selection.facility)).collect(),
            total,
            &selection,
        ))
    }
}

async fn encounters(
    caller: &Reader,
    selection: &Selection<'_>,
    until: Option<Moment>,
) -> LinkResult<Json<PageOut<PatientEncounter>>> {
    let mut transaction = caller.begin().await?;
    let (found, total) =
        records::encounters(&mut transaction, caller.organization.id, selection, until).await?;
    let subjects =
        Vec::from_iter(found.iter().map(|one| subject(one.id, one.encounter.medical_record_number.as_ref())));
    transaction.commit().await?;
    caller.audit(&mut *caller.connection().await?, Action::ReadVisit, &subjects).await?;
    Ok(PageOut::reply(
        found.into_iter().map(|one| PatientEncounter::of(one, selection.facility)).collect(),
        total,
        selection,
    ))
}
