//! The pages, each with the permission that it needs in its argument's type.

mod alarms;
mod alerts;
mod audit;
mod beds;
mod bundle;
mod care;
mod census;
mod consents;
mod decoded;
mod destination_form;
mod destinations;
mod discrepancies;
mod facilities;
mod feeds;
mod in_hospital;
mod message;
mod messages;
mod patient;
mod patients;
mod reports;
mod reviews;
mod room_roster;
mod rosters;
mod sandbox;
mod schedules;
mod task;
mod timeline;
mod users;
mod visit;
mod worklist;

use poem::{Route, get};

pub fn add_to(routes: Route) -> Route {
    routes
        .at("/census", get(census::page))
        .at("/beds", get(beds::page))
        .at("/visits/:id", get(visit::page))
        .at("/alarms", get(alarms::page))
        .at("/discrepancies", get(discrepancies::page))
        .at("/reconciliations/:id", get(discrepancies::reconciliation))
        .at("/room-roster", get(room_roster::page))
        .at("/facilities", get(facilities::page))
        .at("/schedules", get(schedules::page))
        .at("/worklist", get(worklist::page))
        .at("/tasks/:id", get(task::page))
        .at("/alerts", get(alerts::list))
        .at("/alerts/:id", get(alerts::detail))
        .at("/in-hospital", get(in_hospital::page))
        .at("/reports", get(reports::page))
        .at("/consents", get(consents::page))
        .at("/patients/:id/disclosures", get(patient::disclosures))
        .at("/patients", get(patients::page))
        .at("/patients/:id", get(patient::page))
        .at("/alerted-messages/:id", get(patient::alerted_message))
        .at("/rosters", get(rosters::list))
        .at("/rosters/:id", get(rosters::progress))
        .at("/reviews", get(reviews::page))
        .at("/messages", get(messages::page))
        .at("/messages/:id", get(message::page))
        .at("/feeds", get(feeds::page))
        .at("/destinations", get(destinations::list))
        .at("/destinations/:id", get(destinations::log))
        .at("/sandbox", get(sandbox::page))
        .at("/users", get(users::list))
        .at("/account", get(users::account))
        .at("/audit", get(audit::page))
}
