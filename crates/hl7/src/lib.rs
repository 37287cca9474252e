//! HL7 v2: bytes to events, acknowledgements, and messages written from events. No I/O.
//!
//! Bytes pass through [`mllp`] (frames), [`splitting`] (batches into messages), [`charset`] (text),
//! [`Message`] (fields) and [`events`] (meaning).
//!
//! The parser is our own because a feed must be read generously and kept whole. The `hl7-parser` crate
//! refuses byte order marks and batches, and silently drops what follows a blank line or a raw line break.

pub mod ack;
pub mod charset;
mod delimiters;
mod escapes;
pub mod events;
mod fingerprint;
pub mod glossary;
mod message;
pub mod mllp;
pub mod notices;
mod reading;
pub mod samples;
pub mod splitting;
mod timestamp;
pub mod writing;

pub use fingerprint::fingerprint;
pub use message::{Field, Message, Segment, Unreadable};
pub use reading::{Reading, Refused, filed, to_store};
pub use timestamp::Zones;

#[cfg(test)]
mod properties;
