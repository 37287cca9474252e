//! Sources, their messages, and the events in those.

pub mod events;
pub mod feeds;
pub mod follow_ups;
pub mod header_ids;
pub mod inbox;
pub mod messages;
pub mod sources;
