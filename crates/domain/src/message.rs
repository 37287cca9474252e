//! What a source sent, with what the log files it under.

use crate::clock::Moment;
use crate::ids::{MessageId, OrganizationId, SourceId};
use crate::source::Source;

pub struct NewMessage {
    pub id: MessageId,
    pub organization: OrganizationId,
    pub source: SourceId,
    pub received_at: Moment,
    /// Decided on arrival, since the transport has a say and is not kept.
    pub charset: &'static str,
    pub kind: String,
    pub trigger: Option<String>,
    pub control_id: Option<String>,
    pub mrns: [Option<String>; 2],
    pub body: Vec<u8>,
}

impl NewMessage {
    /// In UTF-8, and filed under nothing but its kind.
    pub fn new(source: &Source, kind: &str, body: Vec<u8>, now: Moment) -> Self {
        Self {
            id: MessageId::generate(),
            organization: source.organization,
            source: source.id,
            received_at: now,
            charset: "UTF-8",
            kind: kind.into(),
            trigger: None,
            control_id: None,
            mrns: [None, None],
            body,
        }
    }

    /// An index entry has a size limit, and a message must not be refused for a field that only files it.
    pub fn indexed_mrn(&self, position: usize) -> Option<&str> {
        self.mrns.get(position)?.as_deref().filter(|mrn| mrn.len() <= 1024)
    }
}
