//! The routes of Link's Census service, and ours for where a facility's lists come from and how each run went.

mod config;
mod corrections;
mod paging;
mod reading;
mod records;
mod runs;
mod source;
mod wire;

pub use config::Configs;
use wardbell_domain::census::Facility;
use wardbell_domain::link::topics::Audited;
use wardbell_store::census::facilities;
use wardbell_store::{Connection, kafka};

use crate::access::{Caller, may};
use crate::census::facility;
use crate::wire::{ApiResult, Faults};

pub const ROUTES: (reading::Reading, corrections::Corrections, source::CensusSources, runs::Runs) =
    (reading::Reading, corrections::Corrections, source::CensusSources, runs::Runs);

type Admin = Caller<may::Facilities>;
type Reader = Caller<may::Beds>;

/// The facility, which is made if it is not known.
async fn configured_facility(caller: &Admin, connection: &mut Connection, code: &str) -> ApiResult<Facility> {
    Faults::only(|faults| faults.place_code("facilityId", code))?;
    facilities::note(connection, caller.organization.id, [code].into(), caller.now()).await?;
    facility(connection, caller.organization.id, code).await
}

/// On Link's audit topic, if the organization has Kafka.
async fn announce(caller: &Admin, connection: &mut Connection, done: Audited<'_>) -> ApiResult<()> {
    if let Some(cluster) = &caller.organization.kafka {
        let name = caller
            .user
            .as_ref()
            .map_or_else(|| format!("client {}", caller.actor.id()), |user| user.email.clone());
        let record = cluster.audited(&done, (caller.actor, &name), caller.now());
        kafka::enqueue(connection, &caller.organization, &[record], caller.now()).await?;
    }
    Ok(())
}
