//! The census from lists, and Link's view of every visit.

pub mod configs;
pub mod corrections;
pub mod lists;
pub mod records;
pub mod runs;
