//! The cap on what all senders together have in memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::NotStored;

/// An ordinary message fits in this, so a few huge ones cannot shut everybody else out.
const FREE_BYTES: usize = 64 * 1024;

pub struct Budget {
    limit: usize,
    used: AtomicUsize,
}

/// One sender's part of the budget, given back when it is dropped.
pub struct Share {
    budget: Arc<Budget>,
    charged: usize,
}

impl Budget {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, used: AtomicUsize::new(0) })
    }

    pub fn share(self: &Arc<Self>) -> Share {
        Share { budget: self.clone(), charged: 0 }
    }
}

impl Share {
    /// Refuses rather than waits: senders that each wait for the others' half-read frames would wait for ever.
    pub fn resize(&mut self, bytes: usize) -> Result<(), NotStored> {
        let (Budget { limit, used }, charge) = (&*self.budget, bytes.saturating_sub(FREE_BYTES));
        let recharged = |used: usize| Some(used - self.charged + charge).filter(|used| used <= limit);
        used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, recharged)
            .map_err(|_| NotStored::Overloaded(*limit))?;
        self.charged = charge;
        Ok(())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.budget.used.fetch_sub(self.charged, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_budget_still_takes_ordinary_messages_and_frees_up_again() {
        let budget = Budget::new(1000);
        let (mut hog, mut other) = (budget.share(), budget.share());
        assert!(hog.resize(FREE_BYTES + 1000).is_ok());
        assert!(other.resize(FREE_BYTES).is_ok());
        assert!(other.resize(FREE_BYTES + 1).is_err());
        drop(hog);
        assert!(other.resize(FREE_BYTES + 1000).is_ok());
    }
}
