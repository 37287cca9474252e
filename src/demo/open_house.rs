//! `wardbell demo --keep`: two busy hospitals and a roster of their patients, to look at in the console.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, ensure};
use reqwest::Method;
use serde_json::json;
use wardbell_domain::csv;
use wardbell_domain::event::person::Person;

use super::hospital::Hospital;
use super::{FREE_PORT, step, text, wait_until_processed};
use crate::client::Client;
use crate::data_dir::{Addresses, Credentials, DataDir};
use crate::listen::Receiver;
use crate::output::print;

const EMAIL: &str = "admin@example.org";
const BETWEEN_EVENTS: Duration = Duration::from_secs(4);
/// Of the simulated people, one in this many is on the roster.
const MEMBERS_ARE_ONE_IN: usize = 4;

pub async fn hold(mut admin: Client, addresses: &Addresses, data_dir: &DataDir) -> Result<()> {
    let (url, credentials) = (addresses.url(), data_dir.read::<Credentials>()?);
    let (operator, organization) =
        (Client::new(&url, None, credentials.operator_token.clone())?, &credentials.organization_id);
    operator
        .call(
            Method::PATCH,
            &format!("/admin/v1/organizations/{organization}"),
            &json!({"name": "Alder Creek Health"}),
        )
        .await?;
    let mut hospitals = Vec::new();
    for (code, name, beds, seed) in
        [("GENERAL", "Alder Creek General", 160, 1), ("NORTH", "Alder Creek North", 60, 2)]
    {
        let source = json!({"organization_id": organization, "name": name, "room_roster": code == "NORTH", "silence_alarm_minutes": 30});
        let source = operator.call(Method::POST, "/admin/v1/sources", &source).await?;
        let hospital =
            Hospital::new(code, beds, seed, Client::new(&url, None, text(&source, "token")?.into())?);
        hospital.register(name, &admin).await?;
        hospitals.push(hospital);
    }
    print("")?;
    step(
        "customer",
        format!("uploads a roster of {} invented patients", upload_roster(&admin, &hospitals).await?),
    )?;
    let mut receiver = Receiver::start(FREE_PORT.parse()?)?;
    let webhook = json!({"kind": "webhook", "name": "Care platform",
        "url": format!("http://{}/alerts", receiver.address), "alarms": true});
    admin.call(Method::POST, "/api/v1/destinations", &webhook).await?;
    tokio::spawn(async move {
        while let Ok(webhook) = receiver.next().await {
            webhook.accept();
        }
    });
    step("hospital", "sends six simulated days of two facilities, and goes on sending")?;
    for hospital in &mut hospitals {
        hospital.send_history().await?;
        wait_until_processed(&admin).await?;
        hospital.add_troubles(&admin).await?;
    }

    let user = json!({"email": EMAIL, "name": "Demo user", "role": "admin"});
    let user = admin.call(Method::POST, "/api/v1/users", &user).await?;
    work_some_tasks(&admin, text(&user, "id")?).await?;
    print(format_args!(
        "\nConsole:   {url}/console\nEmail:     {EMAIL}\nPassword:  {}",
        text(&user, "password")?
    ))?;
    print(format_args!(
        "\nFor other commands: --data-dir {}\nCtrl-C stops it, and deletes everything.",
        data_dir.path.display()
    ))?;
    loop {
        for hospital in &mut hospitals {
            tokio::time::sleep(BETWEEN_EVENTS).await;
            hospital.go_on(&admin).await?;
        }
        // A token lasts only an hour.
        admin = Client::log_in(&url, &credentials).await?;
    }
}

/// So that the worklist and the reports show a team at work.
async fn work_some_tasks(admin: &Client, user: &str) -> Result<()> {
    let tasks = admin.get("/api/v1/tasks").await?;
    for (task, number) in tasks["items"].as_array().into_iter().flatten().zip(0..).step_by(2) {
        let path = format!("/api/v1/tasks/{}", text(task, "id")?);
        admin.call(Method::PATCH, &path, &json!({"assignee_id": user})).await?;
        let attempt = json!({"reached": number % 6 != 2, "at": task["discharged_at"]});
        admin.call(Method::POST, &format!("{path}/attempts"), &attempt).await?;
        if number % 6 == 4 {
            admin
                .call(Method::POST, &format!("{path}/complete"), &json!({"outcome": "visit_completed"}))
                .await?;
        }
    }
    Ok(())
}

async fn upload_roster(admin: &Client, hospitals: &[Hospital]) -> Result<usize> {
    let events = hospitals.iter().flat_map(|hospital| &hospital.history);
    let people: BTreeMap<_, _> = events
        .map(|event| {
            (
                (
                    event.person.birth_date.value().map(ToString::to_string),
                    event.person.name().map(|name| &name.family),
                ),
                &event.person,
            )
        })
        .collect();
    let rows: Vec<_> =
        people.into_values().step_by(MEMBERS_ARE_ONE_IN).enumerate().filter_map(member).collect();
    let file = format!(
        "patient_id,given_name,family_name,date_of_birth,gender,address,city,state,zip,cohort,phone\n{}\n",
        rows.join("\n")
    );
    let started: serde_json::Value =
        admin.send(admin.request(Method::POST, "/api/v1/rosters").body(file)).await?.json().await?;
    loop {
        let import = admin.get(&format!("/api/v1/rosters/{}", text(&started, "id")?)).await?;
        if import["status"] != "running" {
            ensure!(import["created"] == rows.len(), "the roster was not loaded whole");
            return Ok(rows.len());
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// A few have moved away, so that there is something to review.
fn member((number, person): (usize, &Person)) -> Option<String> {
    let (name, address) = (person.name()?, person.addresses.items().first()?);
    let home = match number % 50 {
        7 => ["12 Harbor Road", "Erie", "PA", "16501"],
        _ => {
            [address.lines.first()?, &address.city, &address.state, &address.postal_code].map(String::as_str)
        }
    };
    let (id, born) = (format!("member-{}", 2001 + number), person.birth_date.value()?.to_string());
    let cohort = ["Medicare ACO", "Heart failure", "Commercial"].get(number % 3)?;
    let [street, city, state, zip] = home;
    Some(csv::line([
        &id,
        &name.given,
        &name.family,
        &born,
        person.sex.value()?,
        street,
        city,
        state,
        zip,
        cohort,
        &format!("419-555-01{:02}", number % 100),
    ]))
}
