//! Who is missing from a roster that replaces the list.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use wardbell_domain::ids::PatientId;
use wardbell_domain::matching::spelling::plain;
use wardbell_domain::patient::{Demographics, Patient};
use wardbell_domain::roster::Import;
use wardbell_roster::Row;
use wardbell_store::{Connection, PageRequest, patients};

use super::Halt;
use super::file::RosterFile;

/// Everybody whom the file mentions, in good rows and bad. It holds digests, to stay small.
#[derive(Default)]
struct Mentions {
    digests: HashSet<u64>,
    hasher: RandomState,
}

impl Mentions {
    fn add(&mut self, row: Row) {
        let ids = row.possible_ids.iter().chain([&row.id]).map(|id| self.hasher.hash_one(id));
        // With no id to go by, a row still shows whom it means.
        let person = row.id.is_empty().then(|| self.hasher.hash_one(name(&row.demographics)));
        self.digests.extend(ids.chain(person));
    }

    fn include(&self, patient: &Patient) -> bool {
        let ids = [patient.external_id.as_str(), patient.external_id.trim_start_matches('0')];
        let mut digests = ids.into_iter().filter(|id| !id.is_empty()).map(|id| self.hasher.hash_one(id));
        digests.any(|digest| self.digests.contains(&digest))
            || self.digests.contains(&self.hasher.hash_one(name(&patient.demographics)))
    }
}

fn name(demographics: &Demographics) -> (String, String) {
    (plain(&demographics.given_name), plain(&demographics.family_name))
}

/// Refuses a roster that would drop too many, before it has changed anything.
pub async fn missing_patients(
    connection: &mut Connection,
    import: &Import,
    file: RosterFile,
) -> Result<(RosterFile, Vec<PatientId>), Halt> {
    let (file, mentions) = file.fold(Mentions::default(), Mentions::add).await?;
    let (mut missing, mut subscribed, mut after) = (Vec::new(), 0, None);
    loop {
        let page =
            patients::list(connection, import.organization, PageRequest { after, limit: 5000 }).await?;
        for patient in page.items.iter().filter(|patient| patient.subscription.is_some()) {
            subscribed += 1;
            missing.extend((!mentions.include(patient)).then_some(patient.id));
        }
        after = page.next;
        if after.is_none() {
            import.options.check_drop(missing.len() as u64, subscribed).map_err(Halt::Refused)?;
            return Ok((file, missing));
        }
    }
}
