//! Asking an EHR for its Lists and Patients.

use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use wardbell_domain::delivery::peer::{Purpose, under};
use wardbell_domain::delivery::{Refusal, Reply};
use wardbell_domain::link::acquisition::{CensusSource, WantedList};
use wardbell_domain::link::snapshot::{MOST_LISTED, PatientList};
use wardbell_domain::organization::Organization;
use wardbell_fhir::census::{listed_patients, path_to, read_patient};

use super::Stop;
use super::applying::People;
use crate::peers::{Peer, Peers};

const WAITS: [Duration; 3] = [Duration::from_secs(1), Duration::from_secs(2), Duration::from_secs(4)];
const LONGEST_WAIT: Duration = Duration::from_secs(300);
const MOST_LIST_BYTES: usize = 64 * 1024 * 1024;
/// A Patient may carry a photograph.
pub const MOST_RESOURCE_BYTES: usize = 4 * 1024 * 1024;
const PATIENTS_AT_ONCE: usize = 8;

pub struct Ehr<'a> {
    pub peers: &'a Peers,
    pub peer: Peer,
}

/// Tries again, with longer waits, after what may pass: a 429, a 5xx, a timeout or no connection.
pub async fn patiently<T, Attempt: Future<Output = Result<T, Reply>>>(
    what: &str,
    attempt: impl Fn() -> Attempt,
) -> Result<T, Stop> {
    let mut waits = WAITS.into_iter();
    loop {
        let failure = match attempt().await {
            Ok(done) => return Ok(done),
            Err(failure) => failure,
        };
        let wait =
            waits.next().filter(|_| !failure.is_final()).ok_or_else(|| Stop::asking_for(what, &failure))?;
        let asked =
            if let Reply::Refused(Refusal { retry_after, .. }) = failure { retry_after } else { None };
        tokio::time::sleep(asked.unwrap_or_default().clamp(wait, LONGEST_WAIT)).await;
    }
}

pub fn too_many() -> String {
    format!("the lists are over the limit of {MOST_LISTED} patients")
}

impl<'a> Ehr<'a> {
    pub fn of(peers: &'a Peers, source: &CensusSource, owner: &Organization) -> Option<Self> {
        let peer = Peer {
            base: source.url.clone()?,
            auth: source.auth.clone(),
            mode: owner.mode,
            purpose: Purpose::Reading,
        };
        Some(Self { peers, peer })
    }

    async fn read<T>(
        &self,
        what: &str,
        path: &str,
        limit: usize,
        parse: impl Fn(&[u8]) -> Result<T, &'static str>,
    ) -> Result<T, Stop> {
        let url = under(&self.peer.base, path);
        let response = patiently(what, || self.peers.get(&self.peer, &url, limit)).await?;
        parse(&response.body).map_err(|fault| Stop::Failed(format!("{what}: {fault}")))
    }

    pub async fn lists(&self, wanted: &[WantedList]) -> Result<Vec<PatientList>, Stop> {
        let (mut lists, mut room) = (Vec::new(), MOST_LISTED);
        for WantedList { id, kind, frame } in wanted {
            let path = path_to("List", id);
            let patients = self.read(&path, &path, MOST_LIST_BYTES, listed_patients).await?;
            room = room.checked_sub(patients.len()).ok_or_else(|| Stop::Failed(too_many()))?;
            lists.push(PatientList { kind: *kind, frame: *frame, patients });
        }
        Ok(lists)
    }

    pub async fn people(&self, patients: Vec<String>) -> Result<People, Stop> {
        let read = async |id: String| {
            let person = self
                .read("a listed Patient", &path_to("Patient", &id), MOST_RESOURCE_BYTES, |body| {
                    read_patient(body, &id)
                })
                .await?;
            Ok::<_, Stop>((id, serde_json::to_vec(&person).unwrap_or_default().into_boxed_slice()))
        };
        stream::iter(patients).map(read).buffer_unordered(PATIENTS_AT_ONCE).try_collect().await
    }
}
