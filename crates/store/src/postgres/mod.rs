//! Talking to PostgreSQL, whatever the table.

pub(crate) mod address;
pub(crate) mod backups;
pub(crate) mod database;
pub(crate) mod document;
pub(crate) mod migrations;
pub(crate) mod paging;
pub(crate) mod statement;
pub(crate) mod sweeping;
pub(crate) mod transaction;
pub(crate) mod turns;
pub mod wakeups;
