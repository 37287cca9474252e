//! Who is missing from a roster that replaces the list.

use wardbell_domain::ids::PatientId;
use wardbell_domain::roster::Import;
use wardbell_roster::mentions::Mentions;
use wardbell_store::{Connection, PageRequest, patients};

use super::Halt;
use super::file::RosterFile;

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
