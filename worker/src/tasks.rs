//! What the loops share: at most one task for each source, run or organization, and waiting for more to do.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};
use wardbell_store::Result;

/// The safety net behind wake-ups, and how soon a retry that falls due is noticed.
pub const POLL: Duration = Duration::from_millis(200);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

pub struct KeyedTasks<Key> {
    tasks: JoinSet<()>,
    running: HashMap<Key, AbortHandle>,
}

impl<Key: Copy + Eq + Hash> KeyedTasks<Key> {
    pub fn new() -> Self {
        Self { tasks: JoinSet::new(), running: HashMap::new() }
    }

    pub fn len(&self) -> usize {
        self.running.len()
    }

    /// Does nothing if `key` already has a task.
    pub fn start(
        &mut self,
        key: Key,
        job: &'static str,
        work: impl Future<Output = Result<()>> + Send + 'static,
    ) {
        self.running.entry(key).or_insert_with(|| {
            self.tasks.spawn(async move {
                if let Err(error) = work.await {
                    pause_after(job, &error).await;
                }
            })
        });
    }

    /// Waits for a wake-up, the end of a task or the next poll. Returns the keys whose tasks have ended.
    pub async fn wait(&mut self, wakeups: &mut watch::Receiver<()>) -> Vec<Key> {
        self.wait_up_to(POLL, wakeups).await
    }

    pub async fn wait_up_to(&mut self, poll: Duration, wakeups: &mut watch::Receiver<()>) -> Vec<Key> {
        tokio::select! {
            Some(_) = self.tasks.join_next() => {}
            Ok(()) = wakeups.changed() => {}
            () = tokio::time::sleep(poll) => {}
        }
        self.take_ended()
    }

    pub fn take_ended(&mut self) -> Vec<Key> {
        while self.tasks.try_join_next().is_some() {}
        self.running.extract_if(|_, task| task.is_finished()).map(|(key, _)| key).collect()
    }
}

pub async fn pause_after(job: &str, error: &wardbell_store::Error) {
    tracing::warn!(%error, "{job} is held up; trying again");
    tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
}

/// Keeps something that grows with the installation to a fifth of a loop's time, and to a least interval.
pub struct Pace {
    least: Duration,
    next: Instant,
}

/// The time until it is dropped counts.
pub struct Turn<'a>(&'a mut Pace, Instant);

impl Pace {
    pub fn at_most_every(least: Duration) -> Self {
        Self { least, next: Instant::now() }
    }

    pub fn wait(&self) -> Duration {
        self.next.saturating_duration_since(Instant::now())
    }

    pub fn turn(&mut self) -> Option<Turn<'_>> {
        self.wait().is_zero().then(|| Turn(self, Instant::now()))
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let Self(pace, began) = self;
        pace.next = *began + (began.elapsed() * 5).clamp(pace.least, pace.least + Duration::from_secs(1));
    }
}
