//! Reads and searches.

use std::collections::{BTreeSet, HashMap, HashSet};

use poem::Request;
use poem_openapi::OpenApi;
use poem_openapi::param::Path;
use wardbell_domain::chart::{Chart, Course, Holder};
use wardbell_domain::code::Code;
use wardbell_fhir::outcome::Problem;
use wardbell_fhir::resources::{Resource, ResourceType, Resources};
use wardbell_fhir::search::{Found, Search};
use wardbell_fhir::smart::Access;
use wardbell_store::audit::{Action, Subject};
use wardbell_store::care::charts::{self, MOST_SEARCHED, Wanted};

use super::access::Reader;
use super::wire::{Fhir, FhirResult};
use super::{not_held, query};
use crate::wire::{ApiError, Chunks, RawBody, Tag};

pub struct Reading;

#[OpenApi(tag = "Tag::Fhir")]
impl Reading {
    /// Read a resource
    ///
    /// The types are Patient, Encounter, Location, Practitioner, Organization, Condition and Coverage, of the caller's
    /// own visits and those that it was alerted to.
    #[oai(path = "/fhir/:type/:id", method = "get", operation_id = "read_fhir")]
    async fn read(
        &self,
        reader: Reader,
        #[oai(name = "type")] kind: Path<String>,
        id: Path<String>,
    ) -> FhirResult {
        let kind = ResourceType::named(&kind).ok_or_else(not_held)?;
        reader.needs(Access::Read, kind.code())?;
        let found = find(&reader, &mut Search::by_id(kind, &id)).await?.page.pop();
        Ok(Fhir(found.ok_or_else(|| ApiError::not_found(kind.code()))?.body))
    }

    /// Search for resources
    ///
    /// `/fhir/metadata` lists each type's parameters. `_count` is 50 unless given, and at most 1,000.
    #[oai(path = "/fhir/:type", method = "get", operation_id = "search_fhir")]
    async fn search(
        &self,
        reader: Reader,
        request: &Request,
        #[oai(name = "type")] kind: Path<String>,
    ) -> FhirResult {
        searchset(&reader, request, &kind, query(request)).await
    }

    /// Search, with the parameters in a form
    #[oai(path = "/fhir/:type/_search", method = "post", operation_id = "search_fhir_by_post")]
    async fn search_by_post(
        &self,
        reader: Reader,
        request: &Request,
        #[oai(name = "type")] kind: Path<String>,
        body: RawBody,
    ) -> FhirResult {
        let limits = reader.caller.api.limits;
        let form = Chunks::open(request, body.0, limits.json_bytes as u64)?.whole().await?;
        let parameters = query(request).into_iter().chain(url::form_urlencoded::parse(&form).into_owned());
        searchset(&reader, request, &kind, parameters.collect()).await
    }
}

async fn searchset(
    reader: &Reader,
    request: &Request,
    kind: &str,
    parameters: Vec<(String, String)>,
) -> FhirResult {
    let kind = ResourceType::named(kind).ok_or_else(not_held)?;
    reader.needs(Access::Search, kind.code())?;
    let is_lenient =
        request.header("prefer").is_some_and(|preference| preference.contains("handling=lenient"));
    let mut search = Search::parse(kind, parameters, is_lenient)?;
    let found = find(reader, &mut search).await?;
    Ok(Fhir(search.searchset(found, &reader.caller.api.fhir_base_for(request))))
}

/// Audits what it finds, and remembers the ids in it.
async fn find(Reader { caller, reach, .. }: &Reader, search: &mut Search) -> FhirResult<Found> {
    let (mut connection, anchors) = (caller.connection().await?, search.anchors());
    let wanted = match anchors.as_slice() {
        [] => Wanted::All,
        named if search.kind.is_shared() => Wanted::Few(named),
        named => Wanted::Each(named),
    };
    let charts = charts::find(&mut connection, caller.organization.id, *reach, wanted, caller.now()).await?;
    let charts = charts.ok_or_else(|| {
        let limit = format!("the search is over the limit of {MOST_SEARCHED} visits and patients");
        Problem::new(400, "too-costly", format!("{limit}: name a patient or an identifier"))
    })?;
    let write =
        |chart: Chart| Some((Resources::of(&chart, &Course::of(&chart)?, caller.api.identity()), chart));
    let mut visits = Vec::from_iter(charts.into_iter().filter_map(write));
    follow_other_ids(search, &mut visits)?;
    let found = search.answer(visits.iter().flat_map(|(resources, _)| resources.all()));

    let origins: HashMap<_, _> = visits
        .iter()
        .flat_map(|(resources, chart)| resources.all().map(move |one| (&one.id, chart)))
        .collect();
    let shown = Vec::from_iter(found.page.iter().filter_map(|one| Some((one, *origins.get(&one.id)?))));
    let subjects = HashSet::<_>::from_iter(shown.iter().map(|(_, chart)| subject(chart)));
    caller.audit(&mut connection, Action::ReadFhir, &Vec::from_iter(subjects)).await?;
    let ids = Vec::from_iter(
        shown.iter().flat_map(|(one, chart)| one.ids_in_it().into_iter().map(|id| (id, chart.holder))),
    );
    charts::remember(&mut connection, caller.organization.id, ids).await?;
    Ok(found)
}

fn subject(chart: &Chart) -> Subject {
    let own_mrn = chart.mrn.as_ref().filter(|_| matches!(chart.holder, Holder::Stream(_)));
    Subject {
        patient: chart.followed_as,
        visit: Some(chart.id),
        mrn: own_mrn.map(|mrn| mrn.value.clone()),
        message: None,
    }
}

/// A caller may know a patient by the id in its webhooks, and a Patient or an Encounter by the one in a forwarded bundle.
fn follow_other_ids(search: &mut Search, visits: &mut [(Resources, Chart)]) -> Result<(), Problem> {
    let is_for_patients = search.kind == ResourceType::Patient;
    for kind in [ResourceType::Patient, ResourceType::Encounter] {
        let ours = |resources: &Resources| -> String {
            let Resource { id, .. } =
                if kind == ResourceType::Patient { &resources.patient } else { &resources.encounter };
            id.clone()
        };
        for ids in search.ids_of(kind) {
            for id in ids.clone() {
                if visits.iter().any(|(resources, _)| ours(resources) == id) {
                    continue;
                }
                let is_followed_as = |chart: &Chart| {
                    kind == ResourceType::Patient
                        && !is_for_patients
                        && chart.followed_as.is_some_and(|patient| patient.to_string() == id)
                };
                ids.extend(
                    visits
                        .iter()
                        .filter(|(_, chart)| is_followed_as(chart))
                        .map(|(resources, _)| ours(resources)),
                );
                let was_sent_as = |chart: &Chart| {
                    let mut given =
                        chart.events.iter().filter_map(|(_, event)| event.particulars.senders_ids.as_ref());
                    given.any(|given| {
                        if kind == ResourceType::Patient { &given.patient } else { &given.encounter }.as_ref()
                            == Some(&id)
                    })
                };
                let meant = BTreeSet::from_iter(
                    visits
                        .iter()
                        .filter(|(_, chart)| was_sent_as(chart))
                        .map(|(resources, _)| ours(resources)),
                );
                if meant.len() > 1 {
                    return Err(Problem::new(
                        409,
                        "multiple-matches",
                        format!("senders have given that id to more than one {kind}: search by identifier"),
                    ));
                }
                visits
                    .iter_mut()
                    .filter(|(resources, _)| meant.contains(&ours(resources)))
                    .for_each(|(resources, _)| resources.rename(kind, &id));
            }
        }
    }
    Ok(())
}
