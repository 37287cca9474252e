//! Verdicts that wait for a person.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::code::Code;
use wardbell_domain::ids::{OrganizationId, ReviewId};
use wardbell_domain::matching::{Evidence, Outcome};
use wardbell_domain::patient::Patient;
use wardbell_domain::source::Source;

use crate::intake::events::Reported;
use crate::patients::PatientRow;
use crate::postgres::paging::counted;
use crate::schema::{events, matches, patients};
use crate::{Connection, Error, Page, PageRequest, Result};

/// Whose queue a review is in. It shows both the message and the patient, so it is an organization's only if
/// both are that organization's.
#[derive(Clone, Copy, Debug)]
pub enum Reviewer {
    Organization(OrganizationId),
    Operator,
}

impl Reviewer {
    pub(crate) fn of(source: &Source, patient: &Patient) -> Self {
        if source.organization == patient.organization {
            Self::Organization(patient.organization)
        } else {
            Self::Operator
        }
    }

    pub(crate) fn id(self) -> Uuid {
        match self {
            Self::Organization(id) => id.0,
            Self::Operator => Uuid::nil(),
        }
    }
}

pub struct Review {
    pub id: ReviewId,
    pub reported: Reported,
    pub patient: Patient,
    pub score: f64,
    pub evidence: Vec<Evidence>,
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = matches)]
struct ReviewRow {
    id: Uuid,
    message_id: Uuid,
    ordinal: i16,
    received_at: Moment,
    score: f64,
    evidence: serde_json::Value,
    #[diesel(select_expression = events::organization_id)]
    sender: Uuid,
    #[diesel(select_expression = events::source_id)]
    source: Uuid,
    #[diesel(select_expression = events::visit_key)]
    visit_key: Uuid,
    #[diesel(select_expression = events::body)]
    event: serde_json::Value,
    #[diesel(embed)]
    patient: PatientRow,
}

impl TryFrom<ReviewRow> for Review {
    type Error = Error;

    fn try_from(row: ReviewRow) -> Result<Self> {
        let (message, visit, event) =
            (row.message_id.into(), row.visit_key.into(), serde_json::from_value(row.event)?);
        Ok(Self {
            id: row.id.into(),
            reported: Reported {
                message,
                ordinal: row.ordinal,
                source: row.source.into(),
                sender: row.sender.into(),
                received_at: row.received_at,
                visit,
                event,
            },
            patient: row.patient.try_into()?,
            score: row.score,
            evidence: serde_json::from_value(row.evidence)?,
        })
    }
}

#[diesel::dsl::auto_type(no_type_alias)]
fn waiting_for(reviewer: Uuid) -> _ {
    matches::table
        .inner_join(
            events::table
                .on(events::message_id.eq(matches::message_id).and(events::ordinal.eq(matches::ordinal))),
        )
        .inner_join(patients::table.on(patients::id.eq(matches::patient_id)))
        .filter(matches::reviewer_id.eq(reviewer))
}

/// Oldest first.
pub async fn list(
    connection: &mut Connection,
    reviewer: Reviewer,
    request: PageRequest<ReviewId>,
) -> Result<(Page<Review, ReviewId>, i64)> {
    let rows: Vec<ReviewRow> = waiting_for(reviewer.id())
        .filter(matches::id.gt(request.after.map_or(Uuid::nil(), |id| id.0)))
        .order(matches::id)
        .limit(request.rows())
        .select(ReviewRow::as_select())
        .load(connection)
        .await?;
    let waiting = matches::table.filter(matches::reviewer_id.eq(reviewer.id()));
    let total = counted(waiting.select(matches::ordinal)).get_result(connection).await?;
    let items = rows.into_iter().map(Review::try_from).collect::<Result<_>>()?;
    Ok((request.page(items, |review| review.id), total))
}

pub async fn find(connection: &mut Connection, reviewer: Reviewer, id: ReviewId) -> Result<Option<Review>> {
    let row = waiting_for(reviewer.id()).filter(matches::id.eq(id.0)).select(ReviewRow::as_select());
    row.first(connection).await.optional()?.map(Review::try_from).transpose()
}

/// Takes the review off its queue. A message is about one person, so confirming one patient dismisses the
/// organization's others. False if somebody else settled it first.
pub async fn settle(connection: &mut Connection, review: &Review, confirmed: bool) -> Result<bool> {
    let of_the_event = matches::table
        .filter(
            matches::message_id
                .eq(review.reported.message.0)
                .and(matches::ordinal.eq(review.reported.ordinal)),
        )
        .filter(
            matches::organization_id
                .eq(review.patient.organization.0)
                .and(matches::reviewer_id.is_not_null()),
        );
    let waiting: Vec<Uuid> =
        of_the_event.order(matches::id).select(matches::id).for_update().load(connection).await?;
    if !waiting.contains(&review.id.0) {
        return Ok(false);
    }
    let settled = |outcome: Outcome| {
        (
            matches::outcome.eq(outcome.code()),
            matches::reviewer_id.eq(None::<Uuid>),
            matches::reviewed.eq(true),
        )
    };
    let (outcome, finding) = if confirmed {
        (Outcome::Match, "confirmed by a person")
    } else {
        (Outcome::None, "dismissed by a person")
    };
    let evidence: Vec<_> =
        review.evidence.iter().cloned().chain([Evidence::new("review", finding, 0.0)]).collect();
    diesel::update(of_the_event.filter(matches::id.eq(review.id.0)))
        .set((settled(outcome), matches::evidence.eq(serde_json::to_value(evidence)?)))
        .execute(connection)
        .await?;
    if confirmed {
        diesel::update(of_the_event).set(settled(Outcome::None)).execute(connection).await?;
    }
    Ok(true)
}
