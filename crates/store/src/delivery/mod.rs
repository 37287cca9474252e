//! Destinations, and the queue of what is owed to them.

pub mod deliveries;
pub mod destinations;
pub mod digests;
pub mod fan_out;
pub mod leases;
pub mod outbox;
pub mod signing_keys;
