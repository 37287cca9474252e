//! Taking messages in, over MLLP and HTTP. Nothing is acknowledged before it is committed.

mod budget;
mod commits;
pub mod fhir;
mod http;
mod json;
mod mllp;
mod submission;

use std::sync::Arc;

pub use http::HttpIntake;
use thiserror::Error;
use wardbell_hl7::charset::UTF8_BOM;
use wardbell_store::Database;

use crate::Limits;
use crate::wire::{ApiResult, Chunks};
use budget::{Budget, Share};
use commits::Commits;

pub struct Intake {
    commits: Commits,
    budget: Arc<Budget>,
}

impl Intake {
    pub fn start(database: Database, limits: &Limits) -> Self {
        Self { commits: Commits::start(database), budget: Budget::new(limits.buffered_bytes) }
    }

    pub async fn buffer(&self, mut chunks: Chunks) -> ApiResult<Buffered> {
        let (mut bytes, mut share) = (Vec::new(), self.budget.share());
        while let Some(chunk) = chunks.next().await? {
            bytes.extend_from_slice(&chunk);
            share.resize(bytes.len())?;
        }
        Ok(Buffered { bytes, _share: share })
    }
}

/// A whole body, which counts against what senders together may have in memory.
pub struct Buffered {
    bytes: Vec<u8>,
    _share: Share,
}

impl Buffered {
    pub fn bytes(&self) -> &[u8] {
        self.bytes.strip_prefix(UTF8_BOM).unwrap_or(&self.bytes)
    }
}

/// Why a sender gets no acknowledgement at all. Engines send again after that, but shelve what is refused.
#[derive(Clone, Copy, Debug, Error)]
pub enum NotStored {
    #[error("the database is not available")]
    DatabaseAway,
    #[error("the source is disabled")]
    SourceDisabled,
    #[error("senders together are over the limit of {0} buffered bytes")]
    Overloaded(usize),
}
