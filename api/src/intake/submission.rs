//! One MLLP frame or HTTP request: the messages in it, and the one reply that it is owed.

use std::sync::Arc;

use wardbell_domain::clock::Moment;
use wardbell_domain::source::Source;
use wardbell_hl7::ack::{self, Refusal};
use wardbell_hl7::charset::{Charset, Hints};
use wardbell_hl7::splitting::{Part, Splitter};
use wardbell_hl7::to_store;

use super::NotStored;
use super::budget::Share;
use super::commits::{self, Fingerprinted};
use crate::Api;

/// A long batch is committed as it streams in, this much at a time.
const BYTES_BETWEEN_COMMITS: usize = 512 * 1024;

pub struct Submission {
    api: Arc<Api>,
    source: Source,
    transport_charset: Option<String>,
    splitter: Splitter,
    received_bytes: u64,
    parts: usize,
    uncommitted: Vec<Fingerprinted>,
    acks: Vec<Vec<u8>>,
    ack_bytes: usize,
    charset: Charset,
    share: Share,
}

/// The replies may be sent only once the messages are committed.
pub struct Finished {
    pub uncommitted: Vec<Fingerprinted>,
    /// One, unless the source has strict acknowledgements or sent an acknowledgement itself.
    pub replies: Vec<Vec<u8>>,
    pub charset: Charset,
    _share: Share,
}

impl Submission {
    pub fn new(api: Arc<Api>, source: Source, transport_charset: Option<String>) -> Self {
        Self {
            splitter: Splitter::new(api.limits.message_bytes),
            share: api.intake.budget.share(),
            api,
            source,
            transport_charset,
            received_bytes: 0,
            parts: 0,
            uncommitted: Vec::new(),
            acks: Vec::new(),
            ack_bytes: 0,
            charset: Charset::UTF8,
        }
    }

    pub async fn push(&mut self, bytes: &[u8]) -> Result<(), NotStored> {
        self.received_bytes += bytes.len() as u64;
        if self.is_too_large() {
            return Ok(());
        }
        self.splitter.push(bytes).into_iter().for_each(|part| self.take(part));
        let uncommitted_bytes = commits::size(&self.uncommitted);
        self.share.resize(self.splitter.buffered_bytes() + uncommitted_bytes + self.ack_bytes)?;
        if uncommitted_bytes >= BYTES_BETWEEN_COMMITS {
            self.api.intake.commits.commit(std::mem::take(&mut self.uncommitted)).await?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Finished {
        let now = self.api.clock.now();
        if self.is_too_large() {
            self.parts += 1;
            self.acks.push(ack::refuse_unread(Refusal::BatchTooLarge(self.api.limits.batch_bytes), now));
        } else {
            self.splitter.finish().into_iter().for_each(|part| self.take(part));
        }
        let wrapping = self.splitter.wrapping();
        if wrapping.miscounted {
            tracing::warn!(source = %self.source.id, "a batch's BTS-1 does not match the number of its messages");
        }
        let is_batch = self.parts != 1 || wrapping.batch_header.is_some() || wrapping.file_header.is_some();
        let replies = if is_batch { vec![ack::batch(wrapping, &self.acks, now)] } else { self.acks };
        Finished { uncommitted: self.uncommitted, replies, charset: self.charset, _share: self.share }
    }

    fn is_too_large(&self) -> bool {
        self.received_bytes > self.api.limits.batch_bytes
    }

    fn take(&mut self, part: Part) {
        let acks = self.answer(part, self.api.clock.now());
        self.parts += 1;
        self.ack_bytes += acks.iter().map(Vec::len).sum::<usize>();
        self.acks.extend(acks);
    }

    fn answer(&mut self, part: Part, now: Moment) -> Vec<Vec<u8>> {
        let hints = Hints {
            has_bom: self.splitter.is_marked_utf8(),
            transport: self.transport_charset.as_deref(),
            source: self.source.settings.charset.as_deref(),
        };
        let strict = self.source.settings.strict_acks;
        match part.read(hints, self.api.limits.message_bytes) {
            Ok((message, body)) => {
                self.charset = message.charset();
                self.uncommitted.extend(to_store(&self.source, &message, body, now));
                ack::answers(&message, None, strict, now)
            }
            Err(refused) => {
                crate::metrics::count_received("refused", 1);
                tracing::info!(source = %self.source.id, cause = %refused.cause, "a message was refused");
                match &refused.header {
                    Some(header) => ack::answers(header, Some(refused.cause), strict, now),
                    None => vec![ack::refuse_unread(refused.cause, now)],
                }
            }
        }
    }
}
