//! What one leased destination has under way: several patients at once, and each patient's events one by one.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use tokio_util::sync::{CancellationToken, DropGuard};
use uuid::Uuid;
use wardbell_domain::delivery::destination::{Destination, DestinationKind};
use wardbell_domain::ids::DestinationId;
use wardbell_store::delivery::outbox::{Due, Window};

const PATIENTS_AT_ONCE: usize = 16;
/// Each is a connection, and SMTP servers allow a client few.
const LETTERS_AT_ONCE: usize = 2;
const RECORDS_AT_ONCE: u16 = 500;
/// How far down the queue to look for patients who have no attempt out.
const LOOKAHEAD: u16 = 64;
/// How long an answer shows that a destination is alive, and how long without one shows that it hangs.
const PROMPT: Duration = Duration::from_secs(1);
/// So that a steady trickle does not take a new lease for each delivery.
const KEPT_IDLE: Duration = Duration::from_secs(2);

pub struct Lane {
    busy: HashSet<Uuid>,
    /// Requests that are out, or whose replies are not yet recorded.
    out: usize,
    /// Both as the destination was last seen.
    at_once: usize,
    batch_size: Option<u16>,
    floor: i64,
    answered_at: Option<Instant>,
    active_at: Instant,
    paused_until: Instant,
    /// A lane that is dropped has lost its lease, and its requests end.
    lease: DropGuard,
}

fn batch_size(destination: &Destination) -> Option<u16> {
    match destination.kind {
        DestinationKind::Kafka => Some(RECORDS_AT_ONCE),
        _ => destination.options.fhir.as_ref()?.batch_size,
    }
}

impl Lane {
    pub fn new() -> Self {
        let (now, lease) = (Instant::now(), CancellationToken::new().drop_guard());
        Self {
            busy: HashSet::new(),
            out: 0,
            at_once: 1,
            batch_size: None,
            floor: 0,
            answered_at: None,
            active_at: now,
            paused_until: now,
            lease,
        }
    }

    pub fn lost(&self) -> CancellationToken {
        self.lease.token().clone()
    }

    /// Its requests beyond the first.
    pub fn extra(&self) -> usize {
        self.out.saturating_sub(1)
    }

    pub fn is_idle(&self) -> bool {
        self.out == 0 && self.active_at.elapsed() > KEPT_IDLE
    }

    pub fn pause(&mut self, length: Duration) {
        self.paused_until = Instant::now() + length;
    }

    /// How many more requests it may start. One that is not answering gets its first, and beyond that only what the process
    /// can `spare`. So a thousand destinations that hang hold a connection each, and then cost nothing until they time out.
    fn room(&self, spare: usize) -> usize {
        let is_answering = self.answered_at.is_some_and(|at| at.elapsed() < PROMPT);
        let most = if is_answering { self.at_once } else { self.at_once.min(self.out.max(1) + spare) };
        most.saturating_sub(self.out)
    }

    /// None if it is not worth looking. A `thorough` look also finds what was queued out of turn, or recovered.
    pub fn window(&mut self, destination: DestinationId, spare: usize, thorough: bool) -> Option<Window> {
        if thorough {
            self.floor = 0;
        }
        let hangs = self.out > 0 && self.active_at.elapsed() > PROMPT;
        let is_ready = self.room(spare) > 0 && self.paused_until <= Instant::now() && (thorough || !hangs);
        is_ready.then(|| Window {
            destination,
            floor: self.floor,
            size: self.batch_size.unwrap_or(LOOKAHEAD),
        })
    }

    /// Keeps those that could start. None if the look must be made again, from the very head of the queue.
    ///
    /// Beginning at a floor spares the look what has been sent but cannot be vacuumed yet. Only alerts are sure to be
    /// committed in order of position, so with anything else in the queue an earlier one might lie below it.
    pub fn free_among(&mut self, mut due: Vec<Due>) -> Option<Vec<Due>> {
        if due.iter().all(|one| one.alert().is_some()) {
            self.floor = due
                .first()
                .filter(|first| first.is_a_first_attempt())
                .map_or(self.floor, |first| first.position);
        } else if std::mem::take(&mut self.floor) > 0 {
            return None;
        }
        due.retain(|one| !self.busy.contains(&one.subject_id));
        Some(due)
    }

    /// The requests to make, each with the deliveries in it.
    pub fn choose(&mut self, destination: &Destination, free: &[Due], spare: usize) -> Vec<Vec<Due>> {
        self.batch_size = batch_size(destination);
        self.at_once = match destination.kind {
            _ if self.batch_size.is_some() => 1,
            DestinationKind::Email => LETTERS_AT_ONCE,
            _ => PATIENTS_AT_ONCE,
        };
        let mut chosen = HashSet::new();
        let requests = match self.batch_size {
            // A batch keeps its order, so it may hold several of one patient's.
            Some(size) => vec![free.iter().take(size.into()).cloned().collect()],
            None => free
                .iter()
                .filter(|one| chosen.insert(one.subject_id))
                .take(self.at_once)
                .map(|one| vec![one.clone()])
                .collect(),
        };
        requests.into_iter().take(self.room(spare)).collect()
    }

    pub fn begin<'a>(&mut self, request: impl IntoIterator<Item = &'a Due>) {
        if self.out == 0 {
            self.active_at = Instant::now();
        }
        self.out += 1;
        self.busy.extend(request.into_iter().map(|one| one.subject_id));
    }

    pub fn end<'a>(&mut self, request: impl IntoIterator<Item = &'a Due>, was_answered: bool) {
        (self.out, self.active_at) = (self.out.saturating_sub(1), Instant::now());
        self.answered_at = was_answered.then_some(self.active_at);
        for delivery in request {
            self.busy.remove(&delivery.subject_id);
        }
    }
}
