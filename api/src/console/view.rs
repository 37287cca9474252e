//! One user's request for one page.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::Deref;
use std::str::FromStr;

use chrono::{NaiveDate, NaiveTime, TimeDelta};
use maud::{Markup, html};
use poem::web::Html;
use poem::{FromRequest, Request, RequestBody};
use url::form_urlencoded;
use wardbell_domain::census::Facility;
use wardbell_domain::clock::{Moment, from_wall_clock};
use wardbell_domain::patient::fields;
use wardbell_store::audit::{self, Action, Subject};
use wardbell_store::census::facilities;
use wardbell_store::{Connection, Page, PageRequest};

use super::layout::Screen;
use super::{ROOT, words};
use crate::access::{Caller, Credential, Need, browser};
use crate::wire::{ApiError, ApiResult, Faults, Optional};

const ROWS_ON_A_PAGE: u16 = 50;
/// A page that keeps itself current shows the same patients every few seconds.
const ONE_LOOK: TimeDelta = TimeDelta::minutes(15);

pub type Rendered = ApiResult<Html<String>>;

pub struct View<N> {
    caller: Caller<N>,
    /// Below the console's root.
    path: String,
    query: BTreeMap<String, String>,
    is_a_refresh: bool,
}

impl<N> Deref for View<N> {
    type Target = Caller<N>;

    fn deref(&self) -> &Caller<N> {
        &self.caller
    }
}

pub fn parameters(encoded: &[u8]) -> BTreeMap<String, String> {
    form_urlencoded::parse(encoded).into_owned().collect()
}

impl<'a, N: Need> FromRequest<'a> for View<N> {
    async fn from_request(request: &'a Request, _: &mut RequestBody) -> poem::Result<Self> {
        let token = browser::session_token(request).ok_or_else(|| ApiError::unauthorized("log in"))?;
        let caller = Caller::admit(request, Credential::Session(token.into())).await?;
        let query = parameters(request.uri().query().unwrap_or_default().as_bytes());
        if query.values().any(|value| value.contains('\0')) {
            return Err(ApiError::invalid("the address", "must not hold a NUL character").into());
        }
        Ok(Self {
            caller,
            path: request.uri().path().into(),
            query,
            is_a_refresh: browser::is_in_the_background(request),
        })
    }
}

impl<N: Need> View<N> {
    pub fn show(&self, screen: Screen, content: Markup) -> Rendered {
        Ok(screen.render(Some(&self.caller), &self.path, content))
    }

    /// None if it is absent or blank.
    pub fn asked(&self, name: &str) -> Option<&str> {
        self.query.get(name).map(|value| value.trim()).filter(|value| !value.is_empty())
    }

    pub fn parsed<T: FromStr>(&self, name: &str) -> ApiResult<Option<T>> {
        self.asked(name)
            .map(str::parse)
            .transpose()
            .map_err(|_| ApiError::invalid(name, "is not one that this page knows"))
    }

    /// The days `from` and `to`, whole, in the organization's time zone.
    pub fn period(&self) -> ApiResult<[Option<Moment>; 2]> {
        let last_instant = NaiveTime::MIN - TimeDelta::microseconds(1);
        Faults::only(|faults| {
            [("from", NaiveTime::MIN), ("to", last_instant)].map(|(name, time)| {
                let day = faults.check(
                    name,
                    &Optional::<String>::read(self.asked(name).map(Into::into)),
                    fields::date,
                )?;
                from_wall_clock(day.and_time(time), self.organization.time_zone)
            })
        })
    }

    pub fn page_request<Cursor: FromStr>(&self) -> ApiResult<PageRequest<Cursor>> {
        Ok(PageRequest { after: self.parsed("cursor")?, limit: ROWS_ON_A_PAGE })
    }

    pub fn is_filtered(&self) -> bool {
        self.query.keys().any(|name| name != "cursor" && self.asked(name).is_some())
    }

    /// This page from its start, with one parameter changed. An empty value takes it away.
    pub fn with(&self, name: &str, value: &str) -> String {
        let kept = self
            .query
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()))
            .filter(|(own, _)| ![name, "cursor"].contains(own));
        let pairs = kept.chain([(name, value)]).filter(|(_, value)| !value.is_empty());
        words::address(&format!("{ROOT}{}", self.path), pairs)
    }

    pub fn pager<T>(&self, page: &Page<T, impl Display>, total: Option<i64>) -> Markup {
        html! {
            @if !page.items.is_empty() || self.asked("cursor").is_some() {
                nav.pager aria-label="Pages" {
                    span.muted { @if let Some(total) = total { (words::total(total)) " in all" } }
                    @if self.asked("cursor").is_some() { a.button href=(self.with("cursor", "")) { "First page" } }
                    @if let Some(next) = &page.next {
                        a.button rel="next" href=(self.with("cursor", &next.to_string())) { "Next page" }
                    }
                }
            }
        }
    }

    pub fn today(&self) -> NaiveDate {
        self.organization.day_of(self.now())
    }

    pub fn time(&self, moment: Moment) -> Markup {
        words::time(moment, self.organization.time_zone, self.now())
    }

    /// The one that was asked for, or else the first, with all of them. None if there is none yet.
    pub async fn facility(
        &self,
        connection: &mut Connection,
    ) -> ApiResult<Option<(Facility, Vec<Facility>)>> {
        let all = facilities::list(connection, self.organization.id).await?;
        let chosen = match self.query.get("facility") {
            Some(code) => Some(
                all.iter().find(|one| one.code == *code).ok_or_else(|| ApiError::not_found("facility"))?,
            ),
            None => all.first(),
        };
        Ok(chosen.cloned().map(|chosen| (chosen, all)))
    }

    /// Call it before showing a patient. A refresh records only whom the user has not just been shown.
    pub async fn record(
        &self,
        connection: &mut Connection,
        action: Action,
        mut subjects: Vec<Subject>,
    ) -> ApiResult<()> {
        if let Some(user) = self.user.as_ref().filter(|_| self.is_a_refresh) {
            let seen = audit::seen_since(connection, user.id, action, self.now() - ONE_LOOK).await?;
            subjects.retain(|subject| !seen.contains(subject));
        }
        self.audit(connection, action, &subjects).await
    }
}
