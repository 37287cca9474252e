//! A patient has at most one subscription, which is kept on the patient's row.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use uuid::Uuid;
use wardbell_domain::clock::Moment;
use wardbell_domain::patient::Patient;
use wardbell_domain::subscription::Subscription;

use crate::schema::patients;
use crate::{Connection, Result};

/// False if the patient already has one.
pub async fn start(
    connection: &mut Connection,
    patient: &Patient,
    subscription: &Subscription,
) -> Result<bool> {
    let update =
        diesel::update(patients::table.find(patient.id.0).filter(patients::subscription_id.is_null())).set((
            patients::subscription_id.eq(subscription.id.0),
            patients::subscribed_at.eq(subscription.created_at),
            patients::monitoring_starts_at.eq(subscription.starts_at),
        ));
    Ok(update.execute(connection).await? == 1)
}

/// False if the patient has none.
pub async fn end(connection: &mut Connection, patient: &Patient) -> Result<bool> {
    let subscribed = patients::table.find(patient.id.0).filter(patients::subscription_id.is_not_null());
    Ok(diesel::update(subscribed).set(none()).execute(connection).await? == 1)
}

#[diesel::dsl::auto_type(no_type_alias)]
pub(crate) fn none() -> _ {
    let (id, time): (Option<Uuid>, Option<Moment>) = (None, None);
    (
        patients::subscription_id.eq(id),
        patients::subscribed_at.eq(time),
        patients::monitoring_starts_at.eq(time),
    )
}
