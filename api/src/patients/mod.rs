//! Patients, their subscriptions, and what their alerts point to.

mod alerted_messages;
mod forms;
mod records;
mod subscriptions;
mod transitions;

use alerted_messages::AlertedMessages;
use records::Records;
use subscriptions::{AdtSubscriptions, MonitoringSubscriptions};
use transitions::Transitions;

pub const ROUTES: (Records, AdtSubscriptions, MonitoringSubscriptions, AlertedMessages, Transitions) =
    (Records, AdtSubscriptions, MonitoringSubscriptions, AlertedMessages, Transitions);
