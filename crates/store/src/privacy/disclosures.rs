//! The account of who was told what about whom, and of what was withheld.

use std::collections::BTreeSet;

use diesel::prelude::*;
use diesel::sql_types::Jsonb;
use diesel_async::RunQueryDsl;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wardbell_domain::clock::Moment;
use wardbell_domain::consent::Withheld;
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::ids::{AlertId, ConsentId, MessageId, OrganizationId, PatientId};
use wardbell_domain::patient::{Patient, SearchTerms};
use wardbell_domain::secret::digest_of_parts;

use crate::alerts::Matched;
use crate::audit::{self, Action, OPERATORS_LOG, Subject};
use crate::postgres::paging::counted;
use crate::postgres::statement::statement;
use crate::schema::disclosures;
use crate::{Connection, Page, PageRequest, Result, alerts};

/// The alert that was made, with the consent that it needed.
pub type Fate = Result<(AlertId, Option<ConsentId>), Withheld>;

#[derive(Debug, Serialize, Deserialize)]
pub struct Entry {
    pub at: Moment,
    pub subscriber: OrganizationId,
    pub patient: PatientId,
    pub sender: OrganizationId,
    pub message: MessageId,
    pub trigger: Trigger,
    pub facility: String,
    pub fate: Fate,
}

pub enum About {
    Patient(PatientId),
    /// Across all organizations.
    Person(SearchTerms),
}

impl About {
    fn key(&self) -> i64 {
        match self {
            Self::Patient(id) => i64::from_be_bytes(digest_of_parts([id.0.as_bytes().as_slice()])),
            Self::Person(terms) => terms.key(OPERATORS_LOG),
        }
    }
}

pub(crate) async fn record(
    connection: &mut Connection,
    fates: &[(Matched<'_>, Fate)],
    now: Moment,
) -> Result<()> {
    let row = |&((reported, patient), fate): &(Matched<'_>, Fate)| {
        let (person, event) = (&reported.event.person, &reported.event);
        let as_reported = person.name().zip(person.birth_date.value().and_then(|born| born.date()));
        let as_reported =
            as_reported.map(|(name, born)| About::Person(SearchTerms::new(&name.given, &name.family, born)));
        let about = [About::Patient(patient.id), About::Person(patient.demographics.search_terms())]
            .into_iter()
            .chain(as_reported);
        let entry = Entry {
            at: now,
            subscriber: patient.organization,
            patient: patient.id,
            sender: reported.sender,
            message: reported.message,
            trigger: event.trigger,
            facility: event.facility.code.clone(),
            fate,
        };
        json!({"person_keys": BTreeSet::from_iter(about.map(|about| about.key())), "body": entry})
    };
    statement("INSERT INTO disclosures (person_keys, body) SELECT person_keys, body FROM jsonb_populate_recordset(NULL::disclosures, $1)")
        .bind::<Jsonb, Value>(fates.iter().map(row).collect())
        .execute(connection)
        .await?;
    for ((reported, patient), _) in fates.iter().filter(|(_, fate)| fate.is_err()) {
        // In the subscriber's log it would tell that there is something to hide, and in the sender's who is following.
        let log = if reported.sender == patient.organization { reported.sender } else { OPERATORS_LOG };
        let subject = Subject { patient: Some(patient.id), ..reported.message.into() };
        audit::record(connection, log, None, Action::WithholdAlert, &[subject], now).await?;
    }
    Ok(())
}

/// Newest first.
async fn list(
    connection: &mut Connection,
    about: &About,
    with_withheld: bool,
    request: PageRequest<i64>,
) -> Result<(Page<Entry, i64>, i64)> {
    let matching = || {
        let query =
            disclosures::table.filter(disclosures::person_keys.contains(vec![about.key()])).into_boxed();
        if with_withheld {
            query
        } else {
            query.filter(disclosures::body.retrieve_as_object("fate").has_key("Ok"))
        }
    };
    let earlier = matching()
        .filter(disclosures::id.lt(request.after.unwrap_or(i64::MAX)))
        .order(disclosures::id.desc());
    let rows: Vec<(i64, Value)> =
        earlier.limit(request.rows()).select((disclosures::id, disclosures::body)).load(connection).await?;
    let Page { items, next } = request.page(rows, |(id, _)| *id);
    let items = items.into_iter().map(|(_, body)| serde_json::from_value(body)).collect::<Result<_, _>>()?;
    Ok((Page { items, next }, counted(matching().select(disclosures::id)).get_result(connection).await?))
}

/// For the operator, who alone may know of every subscriber and of what was withheld.
pub async fn to_anybody(
    connection: &mut Connection,
    about: &About,
    request: PageRequest<i64>,
) -> Result<(Page<Entry, i64>, i64)> {
    list(connection, about, true, request).await
}

/// Those made to the patient's own organization, each with whether it may still be read.
pub async fn to_the_subscriber(
    connection: &mut Connection,
    patient: &Patient,
    request: PageRequest<i64>,
    now: Moment,
) -> Result<(Page<(Entry, bool), i64>, i64)> {
    let (Page { mut items, next }, total) =
        list(connection, &About::Patient(patient.id), false, request).await?;
    items.retain(|entry| entry.patient == patient.id);
    let made = Vec::from_iter(items.iter().filter_map(|entry| Some(entry.fate.ok()?.0)));
    let readable = alerts::read(connection, patient.organization, made, now).await?;
    let with_state = |entry: Entry| {
        let is_readable = entry.fate.is_ok_and(|(alert, _)| readable.contains_key(&alert));
        (entry, is_readable)
    };
    Ok((Page { items: items.into_iter().map(with_state).collect(), next }, total))
}
