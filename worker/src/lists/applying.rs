//! A stored snapshot to events, in one transaction.

use std::collections::{BTreeSet, HashMap, HashSet};

use wardbell_domain::clock::Moment;
use wardbell_domain::event::person::Person;
use wardbell_domain::event::trigger::Trigger;
use wardbell_domain::ids::MessageId;
use wardbell_domain::link::Listing;
use wardbell_domain::link::acquisition::{Run, RunStatus, Stored};
use wardbell_domain::link::rules::{Change, DISCHARGE_LIST_LAG, Known, Plan};
use wardbell_domain::link::snapshot::{Listings, Snapshot};
use wardbell_domain::source::Source;
use wardbell_fhir::received::parse_json;
use wardbell_store::intake::events::Reported;
use wardbell_store::intake::{messages, sources};
use wardbell_store::link::lists::{self, Applied, Open};
use wardbell_store::link::runs::{self, Lease};
use wardbell_store::{Connection, visits};

use super::{Runner, Stop};
use crate::processing::Batch;

const PATIENTS_IN_A_STEP: usize = 1000;

/// By their FHIR ids, each in JSON, which takes far less room than the value.
pub type People = HashMap<String, Box<[u8]>>;

/// A snapshot, with all that it is held against.
struct Situation {
    stored: Stored,
    tracking_id: Option<String>,
    now: Listings,
    before: Listings,
    held: usize,
    open: Vec<Open>,
    lately_absent: HashSet<String>,
}

impl Situation {
    /// None if a later snapshot has been applied.
    async fn of(connection: &mut Connection, run: &Run) -> Result<Option<Self>, Stop> {
        let gone = || Stop::Failed("the snapshot is no longer kept".into());
        let stored = run.snapshot.ok_or_else(gone)?;
        let last = lists::last_applied(connection, run).await?;
        if last.as_ref().is_some_and(|last| run.is_outdated_by(last.taken_at)) {
            return Ok(None);
        }
        let (_, raw) =
            messages::find(connection, run.organization, stored.message).await?.ok_or_else(gone)?;
        let mut snapshot =
            parse_json(&raw.body).ok().and_then(|body| Snapshot::read(&body).ok()).ok_or_else(gone)?;
        let (tracking_id, now) = (snapshot.tracking_id.take(), snapshot.into_listings());
        let Applied { listings: before, held, .. } = last.unwrap_or_default();
        let leaving = now.newly_discharged(&before).collect();
        let lately_absent =
            lists::absent_since(connection, run, leaving, stored.taken_at - DISCHARGE_LIST_LAG).await?;
        Ok(Some(Self {
            stored,
            tracking_id,
            now,
            before,
            held,
            open: lists::open_visits(connection, run).await?,
            lately_absent,
        }))
    }

    fn plan(&self, is_forced: bool) -> Plan<'_> {
        let open = BTreeSet::from_iter(self.open.iter().map(|visit| visit.patient.as_str()));
        self.now.plan(
            &Known { before: &self.before, open, lately_absent: &self.lately_absent, held: self.held },
            is_forced,
        )
    }

    fn open_visits_of<'a>(&'a self, patient: &'a str) -> impl Iterator<Item = &'a Open> {
        let first = self.open.partition_point(|visit| visit.patient.as_str() < patient);
        self.open.get(first..).unwrap_or_default().iter().take_while(move |visit| visit.patient == patient)
    }
}

/// Gives each event an id of its own in place of a message's, since an alert names one and the snapshot names everybody.
struct Events<'a> {
    run: &'a Run,
    source: &'a Source,
    now: Moment,
    next: MessageId,
    made: Vec<Reported>,
}

impl Events<'_> {
    fn add(&mut self, listing: Listing, trigger: Trigger, at: Moment, person: Person) {
        let event = listing.event(trigger, at, &self.run.facility, person);
        self.made.extend(Reported::all(self.source, self.next, self.now, vec![event]));
        self.next = self.next.plus(1);
    }
}

impl Runner {
    pub(super) async fn newcomers(&self, run: &Run) -> Result<Vec<String>, Stop> {
        let Some(situation) = Situation::of(&mut *self.database.connection().await?, run).await? else {
            return Ok(Vec::new());
        };
        let admitted =
            situation.plan(run.is_forced).changes.into_iter().filter(|(_, change)| change.admits());
        Ok(admitted.map(|(patient, _)| patient.to_owned()).collect())
    }

    pub(super) async fn apply(&self, lease: Lease, run: &Run, people: People) -> Result<(), Stop> {
        let (mut transaction, mut after) = (self.hold(lease, run).await?, run.clone());
        visits::take_turn(&mut transaction, run.organization).await?;
        let (status, reason) = match Situation::of(&mut transaction, run).await? {
            None => (RunStatus::Done, Some("skipped: a later snapshot has been applied".into())),
            Some(situation) => {
                let Plan { changes, held } = situation.plan(run.is_forced);
                (after.admitted, after.discharged) =
                    self.make_events(&mut transaction, run, &situation, &changes, &people).await?;
                let Situation { stored, now, before, open, .. } = situation;
                let next_before = if held > 0 { now.on_top_of(before) } else { now };
                lists::record_applied(&mut transaction, run, stored.taken_at, &next_before, held).await?;
                let warning = format!(
                    "{held} of {} open visits are missing from the lists, and their discharges wait",
                    open.len()
                );
                if held > 0 { (RunStatus::Held, Some(warning)) } else { (RunStatus::Done, None) }
            }
        };
        after.finish(status, reason, self.clock.now());
        runs::save(&mut transaction, &after).await?;
        transaction.commit().await?;
        self.database.wakeups.census.ring(run.organization);
        self.database.wakeups.deliveries.ring();
        Ok(())
    }

    /// Returns how many admissions and discharges there were.
    async fn make_events(
        &self,
        connection: &mut Connection,
        run: &Run,
        situation: &Situation,
        changes: &[(&str, Change)],
        people: &People,
    ) -> Result<(usize, usize), Stop> {
        let enabled =
            sources::find_enabled(connection, Source::of_lists(run.organization, &run.facility).id).await?;
        let (source, owner) =
            enabled.ok_or(Stop::Failed("the operator has disabled the facility's source of lists".into()))?;
        let (now, at) = (self.clock.now(), situation.stored.taken_at);
        let batch = Batch {
            source: &source,
            owner: &owner,
            tracking_id: situation.tracking_id.as_deref(),
            beside: None,
            now,
        };
        let mut events = Events {
            run,
            source: &source,
            now,
            next: MessageId::standing_for(run.id.0, 0),
            made: Vec::new(),
        };
        let (mut admitted, mut discharged) = (0, 0);
        for step in changes.chunks(PATIENTS_IN_A_STEP) {
            let closing = step
                .iter()
                .flat_map(|(patient, _)| situation.open_visits_of(patient))
                .map(|visit| visit.stream.0);
            let mut leaving = lists::people_in(connection, owner.id, closing.collect()).await?;
            for &(patient, change) in step {
                if change.admits() {
                    let person: Person = people
                        .get(patient)
                        .and_then(|json| serde_json::from_slice(json).ok())
                        .unwrap_or_default();
                    let listing = Listing::new(patient, events.next);
                    events.add(listing.clone(), Trigger::Admit, at, person.clone());
                    if change == Change::AdmitAndDischarge {
                        events.add(listing, Trigger::Discharge, at, person);
                    }
                }
                for visit in situation.open_visits_of(patient) {
                    let listing = Listing {
                        patient: patient.into(),
                        stream: visit.stream,
                        by_absence: change == Change::Absence,
                    };
                    events.add(
                        listing,
                        Trigger::Discharge,
                        at.max(visit.last_event_at),
                        leaving.remove(&visit.stream).unwrap_or_default(),
                    );
                }
            }
            let made = std::mem::take(&mut events.made);
            let admissions = made.iter().filter(|one| one.event.trigger == Trigger::Admit).count();
            (admitted, discharged) = (admitted + admissions, discharged + made.len() - admissions);
            batch.take_effect(connection, made, &[]).await?;
        }
        Ok((admitted, discharged))
    }
}
