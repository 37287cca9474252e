//! The record of who read whose data. A row is committed before the data is shown.

use std::collections::HashSet;

use diesel::pg::Pg;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::access::Actor;
use wardbell_domain::census::Occupant;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{MessageId, OrganizationId, PatientId, UserId, VisitId};
use wardbell_domain::visits::Visit;

use crate::paging::counted;
use crate::schema::audit_log;
use crate::{Connection, Page, PageRequest, ROWS_AT_ONCE, Result};

/// Stands where an organization would, for what the operator does across them.
pub const OPERATORS_LOG: OrganizationId = OrganizationId(Uuid::nil());

wardbell_domain::coded! {
    pub enum Action {
        SavePatient = "patient.save",
        ReadPatient = "patient.read",
        ListPatients = "patient.list",
        SearchPatients = "patient.search",
        DeletePatient = "patient.delete",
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
    for chunk in subjects.chunks(ROWS_AT_ONCE) {
        let row = |subject: &Subject| {
            (
                audit_log::organization_id.eq(organization.0),
                audit_log::actor_id.eq(actor.map(Actor::id)),
                audit_log::actor_is_a_user.eq(matches!(actor, Some(Actor::User(_)))),
                audit_log::action.eq(action.code()),
                audit_log::patient_id.eq(subject.patient.map(|id| id.0)),
                audit_log::message_id.eq(subject.message.map(|id| id.0)),
                audit_log::visit_id.eq(subject.visit.map(|id| id.0)),
                audit_log::mrn.eq(subject.mrn.clone()),
                audit_log::at.eq(now),
            )
        };
        diesel::insert_into(audit_log::table)
            .values(chunk.iter().map(row).collect::<Vec<_>>())
            .execute(connection)
            .await?;
    }
    Ok(())
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = audit_log)]
pub struct Entry {
    id: i64,
    pub actor_id: Option<Uuid>,
    pub actor_is_a_user: bool,
    pub action: String,
    pub patient_id: Option<Uuid>,
    pub message_id: Option<Uuid>,
    pub visit_id: Option<Uuid>,
    pub mrn: Option<String>,
    pub at: Moment,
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
) -> Result<(Page<Entry, i64>, i64)> {
    let matching = || filter.apply(organization);
    let items = matching()
        .filter(audit_log::id.lt(request.after.unwrap_or(i64::MAX)))
        .order(audit_log::id.desc())
        .limit(request.rows())
        .select(Entry::as_select())
        .load(connection)
        .await?;
    let total = counted(matching().select(audit_log::id)).get_result(connection).await?;
    Ok((request.page(items, |entry| entry.id), total))
}
