//! Patients, their subscriptions, and what their alerts point to.

mod alerted_messages;
mod forms;
mod links;
mod records;
mod subscriptions;
mod transitions;

use alerted_messages::AlertedMessages;
pub use alerted_messages::alerted_text;
pub use forms::PatientOut;
use links::MrnLinks;
use records::Records;
use subscriptions::{AdtSubscriptions, MonitoringSubscriptions};
use transitions::Transitions;

pub const ROUTES: (
    Records,
    AdtSubscriptions,
    MonitoringSubscriptions,
    AlertedMessages,
    Transitions,
    MrnLinks,
) = (Records, AdtSubscriptions, MonitoringSubscriptions, AlertedMessages, Transitions, MrnLinks);
