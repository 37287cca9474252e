//! What a subscriber has of its patients' alerts.

pub mod charts;
pub mod cohorts;
pub mod exports;
pub mod reports;
pub mod stays;
pub mod tasks;
