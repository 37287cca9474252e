//! JSON ADT has no header to fall back on, and a discharge or a merge need not name its facility.

use std::collections::HashMap;

use uuid::Uuid;
use wardbell_domain::event::Event;
use wardbell_domain::ids::{MessageId, OrganizationId};
use wardbell_domain::matching::links::Mrn;
use wardbell_store::intake::events;
use wardbell_store::{Connection, Result, visits};

/// By the key of an MRN, for the batch's earlier messages, which no visit has yet.
#[derive(Default)]
pub struct LastFacilities(HashMap<Uuid, String>);

impl LastFacilities {
    pub async fn fill_in(
        &mut self,
        connection: &mut Connection,
        owner: OrganizationId,
        message: MessageId,
        event: &mut Event,
    ) -> Result<()> {
        let mrns = Vec::from_iter(Mrn::of(owner, event).into_iter().chain(Mrn::retired_by(owner, event)));
        let code = &mut event.facility.code;
        // By the time of a replay the patient may be elsewhere.
        if code.is_empty()
            && let Some((_, as_first_read)) = events::of_message(connection, owner, message).await?.pop()
        {
            *code = as_first_read.facility.code;
        }
        for mrn in &mrns {
            if code.is_empty() {
                *code = match self.0.get(&mrn.key) {
                    Some(in_this_batch) => in_this_batch.clone(),
                    None => visits::latest_facility(connection, owner, mrn).await?.unwrap_or_default(),
                };
            }
        }
        self.0.extend(mrns.iter().map(|mrn| (mrn.key, code.clone())));
        Ok(())
    }
}
