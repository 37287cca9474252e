//! Opt-outs and consents, and asking what they allow.

use std::collections::BTreeSet;

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Date, Text};
use diesel_async::RunQueryDsl;
use serde_json::json;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::consent::{Consent, Consents, Decision, Disclosure, OptOut, Record};
use wardbell_domain::ids::{ConsentId, OptOutId, OrganizationId};
use wardbell_domain::patient::Patient;

use crate::postgres::paging::counted;
use crate::postgres::statement::{Body, from_bodies, statement};
use crate::schema::{consents, opt_outs, own_opt_outs};
use crate::{Connection, Page, PageRequest, Result};

const ON_RECORD: &str = "
    SELECT jsonb_build_object('own_opt_out', jsonb_build_array(subscriber, id)) AS body FROM unnest($1, $2) AS wanted (subscriber, id),
        LATERAL (SELECT FROM own_opt_outs WHERE organization_id = subscriber AND external_id = id OFFSET 0) AS found
    UNION ALL SELECT jsonb_build_object('opt_out', body) FROM opt_outs WHERE birth_date = ANY ($3)
    UNION ALL SELECT jsonb_build_object('programme', jsonb_build_array(organization_id, code)) FROM facilities
        WHERE part_2 AND organization_id = ANY ($4)
    UNION ALL SELECT jsonb_build_object('consent', found.body) FROM unnest($4, $5) AS wanted (sender, number),
        LATERAL (SELECT body FROM consents WHERE sender_id = sender AND mrn = number OFFSET 0) AS found";

/// One decision for each, in order.
pub(crate) async fn decide(
    connection: &mut Connection,
    asked: &[Disclosure<'_>],
    now: Moment,
) -> Result<Vec<Decision>> {
    if asked.is_empty() {
        return Ok(Vec::new());
    }
    let patients = BTreeSet::from_iter(
        asked.iter().map(|one| (one.patient.organization.0, one.patient.external_id.as_str())),
    );
    let from_elsewhere = asked.iter().filter(|one| one.sender != one.patient.organization);
    let records = BTreeSet::from_iter(
        from_elsewhere.map(|one| (one.sender.0, one.event.person.mrn().map_or("", |mrn| &mrn.value))),
    );
    let birth_dates = BTreeSet::from_iter(asked.iter().flat_map(Disclosure::birth_dates));
    let (subscribers, external_ids): (Vec<_>, Vec<_>) = patients.into_iter().unzip();
    let (senders, mrns): (Vec<_>, Vec<_>) = records.into_iter().unzip();
    let query = statement(ON_RECORD)
        .bind::<Array<sql_types::Uuid>, _>(subscribers)
        .bind::<Array<Text>, _>(external_ids)
        .bind::<Array<Date>, _>(Vec::from_iter(birth_dates))
        .bind::<Array<sql_types::Uuid>, _>(senders)
        .bind::<Array<Text>, _>(mrns);
    let consents = Consents::from_iter(Body::read_all::<Record>(query.load(connection).await?)?);
    Ok(asked.iter().map(|disclosure| consents.decide(*disclosure, now)).collect())
}

/// Since when the organization has had this patient opted out.
pub async fn own_opt_out(connection: &mut Connection, patient: &Patient) -> Result<Option<Moment>> {
    let own = own_opt_outs::table.find((patient.organization.0, &patient.external_id));
    Ok(own.select(own_opt_outs::created_at).first(connection).await.optional()?)
}

pub async fn set_own_opt_out(
    connection: &mut Connection,
    patient: &Patient,
    since: Option<Moment>,
) -> Result<()> {
    use own_opt_outs::{created_at, external_id, organization_id, table};
    match since {
        Some(since) => {
            let row = (
                organization_id.eq(patient.organization.0),
                external_id.eq(&patient.external_id),
                created_at.eq(since),
            );
            diesel::insert_into(table).values(row).on_conflict_do_nothing().execute(connection).await?
        }
        None => {
            diesel::delete(table.find((patient.organization.0, &patient.external_id)))
                .execute(connection)
                .await?
        }
    };
    Ok(())
}

pub async fn add_opt_out(connection: &mut Connection, new: &OptOut) -> Result<()> {
    let row = (
        opt_outs::id.eq(new.id.0),
        opt_outs::birth_date.eq(new.person.date_of_birth),
        opt_outs::body.eq(json!(new)),
    );
    diesel::insert_into(opt_outs::table).values(row).execute(connection).await?;
    Ok(())
}

/// Oldest first.
pub async fn opt_outs(
    connection: &mut Connection,
    request: PageRequest<OptOutId>,
) -> Result<(Page<OptOut, OptOutId>, i64)> {
    let later = opt_outs::table.filter(opt_outs::id.gt(request.after.map_or(Uuid::nil(), |id| id.0)));
    let bodies =
        later.order(opt_outs::id).limit(request.rows()).select(opt_outs::body).load(connection).await?;
    let total = counted(opt_outs::table.select(opt_outs::id)).get_result(connection).await?;
    Ok((request.page(from_bodies(bodies)?, |one: &OptOut| one.id), total))
}

pub async fn delete_opt_out(connection: &mut Connection, id: OptOutId) -> Result<bool> {
    Ok(diesel::delete(opt_outs::table.find(id.0)).execute(connection).await? == 1)
}

pub async fn save(connection: &mut Connection, consent: &Consent) -> Result<()> {
    let body = consents::body.eq(json!(consent));
    let row = (
        consents::id.eq(consent.id.0),
        consents::sender_id.eq(consent.sender.0),
        consents::mrn.eq(&consent.mrn),
        body.clone(),
    );
    diesel::insert_into(consents::table)
        .values(row)
        .on_conflict(consents::id)
        .do_update()
        .set(body)
        .execute(connection)
        .await?;
    Ok(())
}

/// `sender` is none for the operator, who sees every organization's.
fn recorded_by(
    sender: Option<OrganizationId>,
) -> consents::BoxedQuery<'static, diesel::pg::Pg, sql_types::Jsonb> {
    let query = consents::table.select(consents::body).into_boxed();
    sender.into_iter().fold(query, |query, sender| query.filter(consents::sender_id.eq(sender.0)))
}

pub async fn find(
    connection: &mut Connection,
    sender: Option<OrganizationId>,
    id: ConsentId,
) -> Result<Option<Consent>> {
    Ok(from_bodies(recorded_by(sender).filter(consents::id.eq(id.0)).load(connection).await?)?.pop())
}

/// Newest first.
pub async fn list(
    connection: &mut Connection,
    sender: Option<OrganizationId>,
    mrn: Option<&str>,
    request: PageRequest<ConsentId>,
) -> Result<(Page<Consent, ConsentId>, i64)> {
    let matching = || {
        mrn.into_iter().fold(recorded_by(sender), |query, mrn| query.filter(consents::mrn.eq(mrn.to_owned())))
    };
    let earlier = matching().filter(consents::id.lt(request.after.map_or(Uuid::max(), |id| id.0)));
    let bodies = earlier.order(consents::id.desc()).limit(request.rows()).load(connection).await?;
    Ok((
        request.page(from_bodies(bodies)?, |one: &Consent| one.id),
        counted(matching()).get_result(connection).await?,
    ))
}
