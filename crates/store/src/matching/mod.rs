//! What the matcher reads, and what it and its reviewers have decided.

pub mod candidates;
pub mod matches;
pub mod mrn_links;
pub mod reviews;
