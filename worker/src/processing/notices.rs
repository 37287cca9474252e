//! Bed statuses and the surgical schedule.

use wardbell_domain::beds::BedKey;
use wardbell_domain::clock::Moment;
use wardbell_domain::event::notice::{Notice, Subject};
use wardbell_domain::ids::MessageId;
use wardbell_domain::source::Source;
use wardbell_store::census::plans;
use wardbell_store::census::{beds, facilities};
use wardbell_store::{Connection, Result, visits};

pub async fn record(
    connection: &mut Connection,
    source: &Source,
    notices: &[(MessageId, &Notice)],
    now: Moment,
) -> Result<()> {
    if notices.is_empty() {
        return Ok(());
    }
    let (owner, mut places, mut reports) = (source.organization, Vec::new(), Vec::new());
    visits::take_turn(connection, owner).await?;
    let booked = notices.iter().filter(|(_, notice)| matches!(notice.subject, Subject::Booking(..)));
    facilities::note(connection, owner, booked.map(|(_, notice)| notice.facility.as_str()).collect(), now)
        .await?;
    for (message, Notice { facility, subject, .. }) in notices {
        match subject {
            Subject::Bed(place, step) => {
                places.push((facility.as_str(), place));
                reports.extend(
                    BedKey::of(owner, facility, place)
                        .zip(Some(*step).filter(|step| step.status.can_be_reported())),
                );
            }
            Subject::Booking(id, news) => {
                plans::add_booking_news(connection, source, *message, id, (facility, news)).await?
            }
        }
    }
    facilities::add_places(connection, owner, places.into_iter().collect(), now).await?;
    beds::report(connection, &reports).await
}
