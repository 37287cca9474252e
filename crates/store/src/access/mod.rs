//! Who may call, and how they have proved it.

pub mod assertions;
pub mod clients;
pub mod sessions;
pub mod users;
