//! What may be told, what was, and what must go.

pub mod consent;
pub mod disclosures;
pub mod erasure;
pub mod retention;
