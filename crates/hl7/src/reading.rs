//! The gate: which parts of a stream are messages that can be stored.

use wardbell_domain::clock::Moment;
use wardbell_domain::message::NewMessage;
use wardbell_domain::source::Source;

use crate::ack::{Refusal, is_ack};
use crate::charset::{Charset, Hints};
use crate::fingerprint::fingerprint;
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
                Some(message) if hides_another(&message) => refused(Refusal::RunTogether, Some(message)),
                Some(message) if message.kind().is_some() => Ok((message, bytes)),
                Some(message) => refused(Refusal::NoType, Some(message)),
                None => refused(Unreadable.into(), None),
            },
            Self::TooLarge(head) => refused(Refusal::MessageTooLarge(limit), parse(&head)),
            Self::Headless => refused(Unreadable.into(), None),
        }
    }
}

/// As joining two files gives, when the first has no line end. A header in mid-line may be only quoted text,
/// but with a second patient after it, accepting the whole would lose that patient's message.
fn hides_another(message: &Message) -> bool {
    let Some(opening) = message.header().text.get(..9) else { return false };
    let mut from_there = message.segments().skip(1).skip_while(|segment| !segment.text.contains(opening));
    from_there.any(|segment| segment.is("PID"))
        && message.segments().filter(|segment| segment.is("PID")).count() > 1
}

/// With its fingerprint. None for an acknowledgement, which is not stored.
pub fn to_store(
    source: &Source,
    message: &Message,
    body: Vec<u8>,
    now: Moment,
) -> Option<(NewMessage, [u8; 16])> {
    (!is_ack(message)).then(|| (filed(source, message, body, now), fingerprint(source.id, message)))
}

/// The message with what the log files it under.
pub fn filed(source: &Source, message: &Message, body: Vec<u8>, now: Moment) -> NewMessage {
    NewMessage {
        charset: message.charset().name(),
        trigger: message.trigger(),
        control_id: message.control_id(),
        mrns: crate::events::mrns(message),
        ..NewMessage::new(source, &message.kind().unwrap_or_default(), body, now)
    }
}
