//! The report on follow-up, readmissions and emergency visits.

use std::ops::RangeInclusive;

use chrono::{Days, NaiveDate};
use poem_openapi::param::Query;
use poem_openapi::payload::{Json, PlainText};
use poem_openapi::{ApiResponse, Object, OpenApi};
use wardbell_domain::patient::fields;
use wardbell_domain::report::{Grouping, Report, Share, Tally};
use wardbell_store::audit::{Action, Subject};
use wardbell_store::care::reports;

use crate::access::{Caller, may};
use crate::wire::{ApiError, ApiResult, Faults, Optional, Tag};

const USUAL_DAYS: u64 = 90;
const MOST_DAYS: i64 = 366;

pub struct Reports;

#[derive(Object)]
struct ReportOut {
    from: String,
    to: String,
    by: String,
    groups: Vec<TallyOut>,
    total: TallyOut,
}

#[derive(Object)]
struct TallyOut {
    /// The month, the cohort or the facility. Empty for patients in no cohort, and for the total.
    group: String,
    tasks: u32,
    /// Of the deadlines that were met or have passed.
    contacts_on_time: ShareOut,
    visits_on_time: ShareOut,
    /// Of inpatient discharges, those followed by an admission 2 to 30 days later.
    readmissions: ShareOut,
    /// Of emergency visits, those within 72 hours of another.
    ed_returns: ShareOut,
    frequent_ed_patients: usize,
}

#[derive(Object)]
struct ShareOut {
    count: u32,
    of: u32,
    /// From 0 to 1.
    #[oai(nullable)]
    share: Option<f64>,
}

fn tally_out((group, tally): (String, Tally)) -> TallyOut {
    let out = |share: Share| ShareOut { count: share.part, of: share.whole, share: share.ratio() };
    TallyOut {
        group,
        tasks: tally.tasks,
        contacts_on_time: out(tally.contacts_on_time),
        visits_on_time: out(tally.visits_on_time),
        readmissions: out(tally.readmissions),
        ed_returns: out(tally.ed_returns),
        frequent_ed_patients: tally.frequent_ed_patients.len(),
    }
}

#[derive(ApiResponse)]
enum Download {
    #[oai(status = 200, content_type = "text/csv; charset=utf-8")]
    Csv(PlainText<String>, #[oai(header = "Content-Disposition")] String),
}

#[OpenApi(tag = "Tag::Worklist")]
impl Reports {
    /// Report on follow-up, readmissions and emergency visits
    #[oai(path = "/api/v1/reports", method = "get", operation_id = "get_report")]
    async fn json(
        &self,
        caller: Caller<may::Worklist>,
        /// A day in the organization's time zone. Unless given, the period has 90 days. It may have 366.
        from: Query<Optional>,
        /// Today, unless given.
        to: Query<Optional>,
        cohort: Query<Optional>,
        /// `month` (the default), `cohort` or `facility`.
        by: Query<Optional>,
    ) -> ApiResult<Json<ReportOut>> {
        let (days, report) = compile(&caller, [&from, &to, &cohort, &by]).await?;
        Ok(Json(ReportOut {
            from: days.start().to_string(),
            to: days.end().to_string(),
            by: report.by.to_string(),
            groups: report.groups.into_iter().map(tally_out).collect(),
            total: tally_out((String::new(), report.total)),
        }))
    }

    /// The same report, as CSV
    #[oai(path = "/api/v1/reports.csv", method = "get", operation_id = "get_report_csv")]
    async fn csv(
        &self,
        caller: Caller<may::Worklist>,
        from: Query<Optional>,
        to: Query<Optional>,
        cohort: Query<Optional>,
        by: Query<Optional>,
    ) -> ApiResult<Download> {
        let (days, report) = compile(&caller, [&from, &to, &cohort, &by]).await?;
        let name = format!("attachment; filename=\"wardbell-{}-to-{}.csv\"", days.start(), days.end());
        // Excel takes a file with no byte order mark for Windows-1252.
        let text = report.csv();
        Ok(Download::Csv(PlainText(if text.is_ascii() { text } else { format!("\u{feff}{text}") }), name))
    }
}

pub async fn compile(
    caller: &Caller<may::Worklist>,
    [from, to, cohort, by]: [&Optional; 4],
) -> ApiResult<(RangeInclusive<NaiveDate>, Report)> {
    let (from, to, cohort, by) = Faults::only(|faults| {
        let (from, to) = (faults.check("from", from, fields::date), faults.check("to", to, fields::date));
        (from, to, faults.take("cohort", cohort), faults.check("by", by, str::parse))
    })?;
    let to = to.unwrap_or(caller.organization.day_of(caller.now()));
    let from = from.or(to.checked_sub_days(Days::new(USUAL_DAYS - 1))).unwrap_or(to);
    if !(0..MOST_DAYS).contains(&(to - from).num_days()) {
        return Err(ApiError::invalid(
            "from",
            format!("must begin a period of 1 to {MOST_DAYS} days, which ends with to"),
        ));
    }
    let (mut connection, by) = (caller.connection().await?, by.unwrap_or(Grouping::Month));
    let report = reports::compile(
        &mut connection,
        &caller.organization,
        from..=to,
        cohort.map(String::as_str),
        by,
        caller.now(),
    )
    .await?;
    caller.audit(&mut connection, Action::ReadReport, &[Subject::default()]).await?;
    Ok((from..=to, report))
}
