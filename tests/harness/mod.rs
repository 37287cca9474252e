//! What the tests are made of. They use only what a customer, a hospital or an operator can reach, and they
//! wait on conditions, never for a fixed time.

mod adt;
mod app;
mod browser;
mod caller;
mod database;
mod feed;
mod peer;
mod receiver;
mod relay;
mod socket;

use std::time::{Duration, Instant};

pub use adt::{Adt, marisol};
pub use app::{App, Process, complaint, printed, wardbell};
pub use browser::{Browser, PASSWORD};
pub use caller::{Caller, Reply, text};
pub use feed::{Ack, Feed};
pub use peer::{Asked, Peer, answer};
pub use receiver::{Callback, Receiver};
pub use relay::Relay;
pub use serde_json::{Value, json};
pub use socket::Socket;

const PATIENCE: Duration = Duration::from_secs(180);

pub async fn eventually<T>(what: &str, mut look: impl AsyncFnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = look().await {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(15)).await;
    }
}

/// One field of each item in a list.
pub fn column(list: &Value, field: &str) -> Value {
    list.as_array().expect("a list").iter().map(|item| item[field].clone()).collect()
}

pub fn merged(mut base: Value, changes: Value) -> Value {
    base.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    base
}
