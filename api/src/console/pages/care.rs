//! The pieces that the pages of a care team share.

use chrono::{Datelike, NaiveDate};
use maud::{Markup, html};
use wardbell_domain::care::FlagCode;
use wardbell_domain::care::disposition::Disposition;
use wardbell_domain::event::visit::{PatientClass, VisitDetails};
use wardbell_store::Connection;
use wardbell_store::care::cohorts;

use crate::access::Need;
use crate::console::forms::Field;
use crate::console::parts::{Tone, badge, fact};
use crate::console::view::View;
use crate::console::words;
use crate::wire::ApiResult;

pub fn flag_name(code: FlagCode) -> &'static str {
    match code {
        FlagCode::PossibleReadmission => "Readmission",
        FlagCode::FrequentEd => "Frequent ED",
        FlagCode::EdReturn => "ED return",
        FlagCode::PostAcute => "Post-acute",
        FlagCode::LeftAgainstAdvice => "Left against advice",
        FlagCode::Deceased => "Deceased",
    }
}

pub fn flags(codes: &[FlagCode]) -> Markup {
    let tone = |code| match code {
        FlagCode::PostAcute => Tone::Info,
        FlagCode::Deceased => Tone::Plain,
        _ => Tone::Warning,
    };
    html! { span.badges { @for code in codes { (badge(tone(*code), flag_name(*code))) } } }
}

pub fn class(class: Option<PatientClass>) -> String {
    words::or_nothing(class.map(words::title))
}

pub fn day(day: NaiveDate, today: NaiveDate) -> String {
    day.format(if day.year() == today.year() { "%a, %b %-d" } else { "%a, %b %-d %Y" }).to_string()
}

/// Only what the hospital has said.
pub fn clinical(details: &VisitDetails) -> Markup {
    let diagnoses = details.admitting_diagnoses.items().iter().chain(details.discharge_diagnoses.items());
    let mut diagnoses =
        Vec::from_iter(diagnoses.map(|one| words::joined([one.code.as_str(), &one.description], " ")));
    diagnoses.dedup();
    html! {
        @if let Some(reason) = details.reason.value() { (fact("Reason", reason)) }
        @if !diagnoses.is_empty() { (fact("Diagnoses", diagnoses.join("; "))) }
        @if let Some(doctor) = details.attending.value() {
            (fact("Attending", words::joined([doctor.given.as_str(), &doctor.family], " ")))
        }
        @if let Some(code) = details.disposition.value() {
            (fact("Disposition", html! { (words::title(Disposition::of(details))) " " span.muted { "(" (code) ")" } }))
        }
        @if let Some(place) = details.discharged_to.value() { (fact("Discharged to", place)) }
    }
}

/// Nothing, for an organization with no cohorts.
pub async fn cohort_field<N: Need>(view: &View<N>, connection: &mut Connection) -> ApiResult<Markup> {
    let all = cohorts::list(connection, view.organization.id).await?;
    let field = Field::new("cohort", "Cohort")
        .or_any()
        .choices(all.iter().map(|(name, _)| (name, name)))
        .value(view.asked("cohort"));
    Ok(html! { @if !all.is_empty() { (field) } })
}
