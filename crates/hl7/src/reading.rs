//! The gate: which parts of a stream are messages that can be stored.

use crate::ack::Refusal;
use crate::charset::{Charset, Hints};
use crate::message::{Message, Unreadable};
use crate::splitting::Part;

/// A message with its bytes, or why it cannot be stored.
pub type Reading = Result<(Message, Vec<u8>), Refused>;

#[derive(Debug)]
pub struct Refused {
    pub cause: Refusal,
    /// What could be read, to address the answer.
    pub header: Option<Box<Message>>,
}

impl Part {
    /// `limit` is the splitter's, and only names the cause.
    pub fn read(self, hints: Hints<'_>, limit: usize) -> Reading {
        let parse = |bytes: &[u8]| Message::parse(bytes, Charset::of(bytes, hints)).ok();
        let refused = |cause, header: Option<Message>| Err(Refused { cause, header: header.map(Box::new) });
        match self {
            Self::Message(bytes) => match parse(&bytes) {
                Some(message) if message.kind().is_some() => Ok((message, bytes)),
                Some(message) => refused(Refusal::NoType, Some(message)),
                None => refused(Unreadable.into(), None),
            },
            Self::TooLarge(head) => refused(Refusal::MessageTooLarge(limit), parse(&head)),
            Self::Headless => refused(Unreadable.into(), None),
        }
    }
}
