//! The record of who read whose data. A row is committed before the data is shown.

pub mod chains;

use std::collections::HashSet;

use chrono::SubsecRound;
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel_async::{AnsiTransactionManager, AsyncConnection, RunQueryDsl, TransactionManager};
use serde::Serialize;
use uuid::Uuid;
use wardbell_domain::access::Actor;
use wardbell_domain::census::Occupant;
use wardbell_domain::chain::Link;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{MessageId, OrganizationId, PatientId, UserId, VisitId};
use wardbell_domain::visits::Visit;

use crate::postgres::paging::counted;
use crate::schema::audit_log;
use crate::{Connection, Page, PageRequest, Result};

/// Stands where an organization would, for what the operator does across them.
pub const OPERATORS_LOG: OrganizationId = OrganizationId(Uuid::nil());

wardbell_domain::coded! {
    pub enum Action {
        SavePatient = "patient.save",
        ReadPatient = "patient.read",
        ListPatients = "patient.list",
        SearchPatients = "patient.search",
        DeletePatient = "patient.delete",
        ErasePatient = "patient.erase",
        Subscribe = "subscription.start",
        ReadSubscription = "subscription.read",
        Unsubscribe = "subscription.end",
        ReadTransitions = "transitions.read",
        ReadAlerts = "alert.list",
        WithholdAlert = "alert.withhold",
        ReadTimeline = "timeline.read",
        ListPresent = "in_hospital.list",
        ReadTasks = "task.read",
        ChangeTask = "task.change",
        ReadReport = "report.read",
        OptOut = "opt_out.add",
        ReadOptOuts = "opt_out.read",
        LiftOptOut = "opt_out.lift",
        RecordConsent = "consent.record",
        ReadConsents = "consent.read",
        RevokeConsent = "consent.revoke",
        ReadDisclosures = "disclosure.list",
        ListMessages = "message.list",
        ReadMessage = "message.read",
        ReplayMessage = "message.replay",
        ImportRoster = "roster.import",
        ReadReview = "review.read",
        ConfirmReview = "review.confirm",
        DismissReview = "review.dismiss",
        ReadLinks = "link.list",
        DeleteLink = "link.delete",
        ReadVisit = "visit.read",
        DeleteEvents = "event.delete",
        ReadFhir = "fhir.read",
        ExportFhir = "fhir.export",
        ReadOutcomes = "delivery.read",
        ListOccupants = "occupant.list",
        ReadReconciliation = "reconciliation.read",
        AcceptDifference = "reconciliation.accept",
        ReadRoomRoster = "room_roster.read",
        StartMonitor = "monitor.start",
        StopMonitor = "monitor.stop",
        ReadAudit = "audit.read",
        ExportAudit = "audit.export",
        LogIn = "user.log_in",
        ChangeUser = "user.change",
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Subject {
    pub patient: Option<PatientId>,
    pub message: Option<MessageId>,
    pub visit: Option<VisitId>,
    /// For a hospital's own patient, who may have no id of ours.
    pub mrn: Option<String>,
}

impl Subject {
    pub fn with_mrn(mrn: &str) -> Self {
        Self { mrn: Some(mrn.into()), ..Self::default() }
    }
}

impl From<&Visit> for Subject {
    fn from(visit: &Visit) -> Self {
        Self {
            visit: Some(visit.id),
            mrn: visit.mrn.as_ref().map(|mrn| mrn.value.clone()),
            ..Self::default()
        }
    }
}

impl From<&Occupant> for Subject {
    fn from(occupant: &Occupant) -> Self {
        Self { visit: Some(occupant.visit), mrn: occupant.mrn.clone(), ..Self::default() }
    }
}

impl From<PatientId> for Subject {
    fn from(patient: PatientId) -> Self {
        Self { patient: Some(patient), ..Self::default() }
    }
}

impl From<MessageId> for Subject {
    fn from(message: MessageId) -> Self {
        Self { message: Some(message), ..Self::default() }
    }
}

/// One row for each subject. `actor` is none for the operator, and for the service itself.
pub async fn record(
    connection: &mut Connection,
    organization: OrganizationId,
    actor: Option<Actor>,
    action: Action,
    subjects: &[Subject],
    now: Moment,
) -> Result<()> {
    let contents = Vec::from_iter(subjects.iter().map(|subject| Content {
        organization_id: organization.0,
        actor_id: actor.map(Actor::id),
        actor_is_a_user: matches!(actor, Some(Actor::User(_))),
        action: action.to_string(),
        patient_id: subject.patient.map(|id| id.0),
        message_id: subject.message.map(|id| id.0),
        visit_id: subject.visit.map(|id| id.0),
        mrn: subject.mrn.clone(),
        at: now.trunc_subsecs(6),
    }));
    match AnsiTransactionManager::transaction_manager_status_mut(connection).transaction_depth()? {
        _ if contents.is_empty() => Ok(()),
        Some(_) => chains::append(connection, &contents).await,
        None => connection.transaction(async |connection| chains::append(connection, &contents).await).await,
    }
}

#[derive(Queryable, Selectable, Serialize)]
#[diesel(table_name = audit_log)]
pub struct Content {
    pub organization_id: Uuid,
    pub actor_id: Option<Uuid>,
    pub actor_is_a_user: bool,
    pub action: String,
    pub patient_id: Option<Uuid>,
    pub message_id: Option<Uuid>,
    pub visit_id: Option<Uuid>,
    pub mrn: Option<String>,
    pub at: Moment,
}

impl Content {
    /// What its MAC is of. Any change to this makes every stored entry look tampered with.
    fn bytes(&self) -> Vec<u8> {
        let Self {
            organization_id,
            actor_id,
            actor_is_a_user,
            action,
            patient_id,
            message_id,
            visit_id,
            mrn,
            at,
        } = self;
        let fields = (
            organization_id,
            actor_id,
            actor_is_a_user,
            action,
            patient_id,
            message_id,
            visit_id,
            mrn,
            at.timestamp_micros(),
        );
        serde_json::json!(fields).to_string().into_bytes()
    }
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = audit_log)]
pub struct Entry {
    id: i64,
    #[diesel(embed)]
    pub content: Content,
    pub chain: i16,
    position: i64,
    mac: Vec<u8>,
}

impl Entry {
    pub fn link(&self) -> Link {
        Link { position: self.position, mac: self.mac.clone() }
    }
}

/// For the operator: the entries that follow this one, oldest first in each organization's log.
pub async fn export(
    connection: &mut Connection,
    only: Option<OrganizationId>,
    after: Option<&Entry>,
) -> Result<Vec<Entry>> {
    use diesel::sql_types::{self, BigInt, Bool};
    let (first, last) = only.map_or((Uuid::nil(), Uuid::max()), |id| (id.0, id.0));
    let (organization, id) = after.map_or((first, 0), |entry| (entry.content.organization_id, entry.id));
    let is_later = diesel::dsl::sql::<Bool>("(organization_id, id) > (")
        .bind::<sql_types::Uuid, _>(organization)
        .sql(", ")
        .bind::<BigInt, _>(id)
        .sql(")");
    let later = audit_log::table.filter(is_later).filter(audit_log::organization_id.le(last));
    Ok(later
        .order((audit_log::organization_id, audit_log::id))
        .limit(2000)
        .select(Entry::as_select())
        .load(connection)
        .await?)
}

#[derive(Debug, Default)]
pub struct Filter {
    pub patient: Option<PatientId>,
    pub mrn: Option<String>,
    /// A client or a user.
    pub actor: Option<Uuid>,
    pub action: Option<Action>,
    pub from: Option<Moment>,
    pub to: Option<Moment>,
}

impl Filter {
    fn apply(&self, organization: OrganizationId) -> audit_log::BoxedQuery<'_, Pg> {
        let query = audit_log::table.filter(audit_log::organization_id.eq(organization.0)).into_boxed();
        let query = self.patient.iter().fold(query, |query, id| query.filter(audit_log::patient_id.eq(id.0)));
        let query = self.mrn.iter().fold(query, |query, mrn| query.filter(audit_log::mrn.eq(mrn)));
        let query = self.actor.iter().fold(query, |query, id| query.filter(audit_log::actor_id.eq(id)));
        let query =
            self.action.iter().fold(query, |query, action| query.filter(audit_log::action.eq(action.code())));
        let query = self.from.iter().fold(query, |query, from| query.filter(audit_log::at.ge(from)));
        self.to.iter().fold(query, |query, to| query.filter(audit_log::at.le(to)))
    }
}

/// What a user has been shown under this action since then.
pub async fn seen_since(
    connection: &mut Connection,
    user: UserId,
    action: Action,
    since: Moment,
) -> Result<HashSet<Subject>> {
    let rows: Vec<(Option<Uuid>, Option<Uuid>, Option<Uuid>, _)> = audit_log::table
        .filter(audit_log::actor_is_a_user.and(audit_log::actor_id.eq(user.0)).and(audit_log::at.gt(since)))
        .filter(audit_log::action.eq(action.code()))
        .select((audit_log::patient_id, audit_log::message_id, audit_log::visit_id, audit_log::mrn))
        .load(connection)
        .await?;
    let subjects = rows.into_iter().map(|(patient, message, visit, mrn)| Subject {
        patient: patient.map(PatientId),
        message: message.map(MessageId),
        visit: visit.map(VisitId),
        mrn,
    });
    Ok(subjects.collect())
}

/// Newest first.
pub async fn list(
    connection: &mut Connection,
    organization: OrganizationId,
    filter: &Filter,
    request: PageRequest<i64>,
) -> Result<(Page<Content, i64>, i64)> {
    let matching = || filter.apply(organization);
    let items = matching()
        .filter(audit_log::id.lt(request.after.unwrap_or(i64::MAX)))
        .order(audit_log::id.desc())
        .limit(request.rows())
        .select(Entry::as_select())
        .load(connection)
        .await?;
    let total = counted(matching().select(audit_log::id)).get_result(connection).await?;
    let Page { items, next } = request.page(items, |entry: &Entry| entry.id);
    Ok((Page { items: items.into_iter().map(|entry| entry.content).collect(), next }, total))
}
