//! Events that we write ourselves. They are kept with the hospital's, so a rebuild gives the same visits.

use chrono::TimeDelta;

use super::Visit;
use crate::clock::Moment;
use crate::event::trigger::Trigger;
use crate::event::{Event, Origin};

impl Visit {
    pub fn our_event(&self, origin: Origin, trigger: Trigger, at: Moment) -> Event {
        let mut event = Event { origin, ..Event::new(trigger, at, &self.facility) };
        event.person.identifiers.extend(self.mrn.clone());
        (event.visit.number, event.visit.account) = (self.number.clone(), self.account.clone());
        event.listing.clone_from(&self.listing);
        event
    }

    /// Many feeds never discharge an emergency or outpatient visit.
    pub fn timeout(&self, after: TimeDelta) -> Option<Event> {
        let at = self.last_event_at.checked_add_signed(after)?;
        Some(Event {
            undoes: Some(self.last_event_at),
            ..self.our_event(Origin::Timeout, Trigger::Discharge, at)
        })
    }
}
