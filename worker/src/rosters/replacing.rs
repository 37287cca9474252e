//! Who is missing from a roster that replaces the list.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use wardbell_domain::ids::PatientId;
use wardbell_domain::matching::spelling::plain;
use wardbell_domain::patient::Patient;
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
        let mut digests: Vec<_> = row.pieces.iter().chain([&row.id]).map(|id| self.of_id(id)).collect();
        // With no id to go by, a refused row still shows whom it means.
        if !row.is_accepted() {
            let names = row
                .pieces
                .iter()
                .zip(row.pieces.iter().skip(1))
                .chain([(&row.demographics.given_name, &row.demographics.family_name)]);
            digests.extend(names.map(|(a, b)| self.of_name(a, b)));
        }
        self.digests.extend(digests);
    }

    fn include(&self, Patient { external_id, demographics, .. }: &Patient) -> bool {
        self.digests.contains(&self.of_id(external_id))
            || self.digests.contains(&self.of_name(&demographics.given_name, &demographics.family_name))
    }

    fn of_id(&self, id: &str) -> u64 {
        self.hasher.hash_one(id.trim_start_matches('0'))
    }

    /// In either order.
    fn of_name(&self, a: &str, b: &str) -> u64 {
        let (a, b) = (plain(a), plain(b));
        self.hasher.hash_one(if a < b { (a, b) } else { (b, a) })
    }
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
        let page = patients::list(
            connection,
            import.organization,
            &Default::default(),
            PageRequest { after, limit: 5000 },
        )
        .await?;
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
