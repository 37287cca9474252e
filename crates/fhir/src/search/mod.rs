//! Searches: what is asked, which resources answer it, and the page that they go out in.

mod values;

use std::collections::BTreeMap;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use values::{DateRange, Token};

use crate::json::{Element, tidy, type_and_id};
use crate::outcome::Problem;
use crate::resources::Resource;
use crate::resources::ResourceType::{self, *};

const PAGE_SIZE: usize = 50;
const LARGEST_PAGE: usize = 1000;
const MOST_VALUES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Token,
    Reference(ResourceType),
    Date,
}

/// Each parameter of a type, with its form and the element that it looks at.
pub fn parameters(kind: ResourceType) -> Vec<(&'static str, Form, &'static str)> {
    let patient = Form::Reference(Patient);
    let own: &[_] = match kind {
        Patient => &[("identifier", Form::Token, "identifier")],
        Encounter => &[
            ("patient", patient, "subject"),
            ("subject", patient, "subject"),
            ("identifier", Form::Token, "identifier"),
            ("status", Form::Token, "status"),
            ("class", Form::Token, "class"),
            ("date", Form::Date, "period"),
        ],
        Condition => &[
            ("patient", patient, "subject"),
            ("subject", patient, "subject"),
            ("encounter", Form::Reference(Encounter), "encounter"),
            ("category", Form::Token, "category"),
        ],
        Coverage => &[("patient", patient, "beneficiary"), ("beneficiary", patient, "beneficiary")],
        Location | Practitioner | Organization => &[],
    };
    [&[("_id", Form::Token, "id")], own].concat()
}

/// It holds if any of its values does.
enum Criterion {
    Tokens(Vec<Token>),
    Ids(ResourceType, Vec<String>),
    Dates(Vec<DateRange>),
}

pub struct Search {
    pub kind: ResourceType,
    criteria: Vec<(&'static str, Criterion)>,
    count: usize,
    newest_first: bool,
    after: Option<String>,
    /// All but the cursor.
    asked: Vec<(String, String)>,
}

pub struct Found {
    pub page: Vec<Resource>,
    total: usize,
    next: Option<String>,
}

impl Search {
    pub fn by_id(kind: ResourceType, id: &str) -> Self {
        let criteria = vec![("id", Criterion::Ids(kind, vec![id.into()]))];
        Self { kind, criteria, count: 1, newest_first: false, after: None, asked: Vec::new() }
    }

    /// A parameter that was ignored would widen the answer unseen, so one is refused unless the caller `is_lenient`.
    pub fn parse(
        kind: ResourceType,
        query: Vec<(String, String)>,
        is_lenient: bool,
    ) -> Result<Self, Problem> {
        let mut search = Self { count: PAGE_SIZE, criteria: Vec::new(), ..Self::by_id(kind, "") };
        if query.iter().map(|(_, value)| 1 + value.matches(',').count()).sum::<usize>() > MOST_VALUES {
            return Err(Problem::new(
                400,
                "too-costly",
                format!("the search is over the limit of {MOST_VALUES} values"),
            ));
        }
        for (name, value) in query {
            let wrong =
                |wanted: &str| Problem::new(400, "value", format!("the parameter {name} must be {wanted}"));
            let bare = name.trim_end_matches(":Patient").trim_end_matches(":Encounter");
            match (
                parameters(kind).into_iter().find(|(known, ..)| *known == bare),
                name.as_str(),
                value.as_str(),
            ) {
                (Some(_), _, "") => return Err(wrong("given a value")),
                (Some((_, form, element)), ..) => {
                    let criterion =
                        Criterion::parse(if element == "id" { Form::Reference(kind) } else { form }, &value);
                    search
                        .criteria
                        .push((element, criterion.ok_or_else(|| wrong("a date such as ge2026-03-02"))?));
                }
                (_, "_count", _) => {
                    search.count = LARGEST_PAGE.min(value.parse().map_err(|_| wrong("a whole number"))?)
                }
                (_, "_summary", "count") => search.count = 0,
                (_, "_sort", "date" | "-date") if kind == Encounter => search.newest_first = value == "-date",
                (_, "_cursor", _) => {
                    search.after = Some(value);
                    continue;
                }
                (_, "_format" | "_pretty" | "_total" | "_totalMethod", _) | (_, "_summary", "false") => {
                    continue;
                }
                _ if is_lenient => continue,
                _ => {
                    let known =
                        Vec::from_iter(parameters(kind).into_iter().map(|(name, ..)| name)).join(", ");
                    let shown: String = name.chars().take(40).collect();
                    return Err(Problem::new(
                        400,
                        "not-supported",
                        format!("the parameter {shown} is not supported: {kind} has {known} and _count"),
                    ));
                }
            }
            search.asked.push((name, value));
        }
        Ok(search)
    }

    /// The ids and the identifiers' values that it names. Whatever it finds belongs to one of them, unless there are none.
    pub fn anchors(&self) -> Vec<&str> {
        fn of<'a>((element, criterion): &'a (&str, Criterion)) -> Option<Vec<&'a str>> {
            match criterion {
                Criterion::Ids(_, ids) => Some(ids.iter().map(String::as_str).collect()),
                Criterion::Tokens(tokens) if *element == "identifier" => {
                    tokens.iter().map(Token::code).collect()
                }
                _ => None,
            }
        }
        self.criteria.iter().filter_map(of).flatten().collect()
    }

    /// The ids that it names of one type, for a caller to add to or replace.
    pub fn ids_of(&mut self, wanted: ResourceType) -> impl Iterator<Item = &mut Vec<String>> {
        self.criteria.iter_mut().filter_map(move |(_, criterion)| match criterion {
            Criterion::Ids(kind, ids) if *kind == wanted => Some(ids),
            _ => None,
        })
    }

    /// Of several with one id, the last counts.
    pub fn answer<'a>(&self, resources: impl IntoIterator<Item = &'a Resource>) -> Found {
        let distinct: BTreeMap<_, _> =
            resources.into_iter().filter(|one| one.kind == self.kind).map(|one| (&one.id, one)).collect();
        let fits = |one: &&Resource| {
            self.criteria.iter().all(|(element, criterion)| criterion.holds(&one.body[element]))
        };
        let place = |one: &Resource| {
            format!("{}{}", one.body["period"]["start"].as_str().unwrap_or_default(), one.id)
        };
        let mut found = Vec::from_iter(distinct.into_values().filter(fits).map(|one| (place(one), one)));
        found.sort_by(|(a, _), (b, _)| if self.newest_first { b.cmp(a) } else { a.cmp(b) });
        let total = found.len();
        found.retain(|(place, _)| {
            self.after
                .as_ref()
                .is_none_or(|after| if self.newest_first { place < after } else { place > after })
        });
        let has_more = found.len() > self.count;
        found.truncate(self.count);
        let next = found.last().filter(|_| has_more).map(|(place, _)| place.clone());
        Found { page: found.into_iter().map(|(_, one)| one.clone()).collect(), total, next }
    }

    pub fn searchset(&self, Found { page, total, next }: Found, base: &str) -> Value {
        let link = |relation: &str, cursor: Option<&String>| {
            let pairs = self
                .asked
                .iter()
                .map(|(name, value)| (name.as_str(), value))
                .chain(cursor.map(|cursor| ("_cursor", cursor)));
            let query = Vec::from_iter(
                pairs.map(|(name, value)| format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC))),
            );
            json!({"relation": relation, "url": format!("{base}/{}?{}", self.kind, query.join("&")).trim_end_matches('?')})
        };
        let entry = |one: Resource| {
            json!({
                "fullUrl": format!("{base}/{}", one.path()),
                "resource": one.body,
                "search": {"mode": "match"},
            })
        };
        tidy(json!({
            "resourceType": "Bundle", "type": "searchset", "total": total,
            "link": [link("self", self.after.as_ref()), next.map(|next| link("next", Some(&next)))],
            "entry": Vec::from_iter(page.into_iter().map(entry)),
        }))
    }
}

impl Criterion {
    fn parse(form: Form, value: &str) -> Option<Self> {
        let each = values::split(value, ',');
        let id = |kind: ResourceType, text: &String| match type_and_id(text) {
            Some((named, id)) if ResourceType::named(named) == Some(kind) => id.to_owned(),
            _ => text.trim_start_matches("urn:uuid:").to_owned(),
        };
        Some(match form {
            Form::Token => Self::Tokens(each.iter().map(|text| Token::parse(text)).collect()),
            Form::Reference(kind) => Self::Ids(kind, each.iter().map(|text| id(kind, text)).collect()),
            Form::Date => Self::Dates(each.iter().map(|text| DateRange::parse(text)).collect::<Option<_>>()?),
        })
    }

    fn holds(&self, element: &Value) -> bool {
        match self {
            Self::Tokens(tokens) => tokens.iter().any(|token| element.codings().any(|one| token.fits(one))),
            Self::Dates(ranges) => ranges.iter().any(|range| range.fits(element)),
            Self::Ids(_, ids) => {
                let named = element["reference"]
                    .as_str()
                    .and_then(type_and_id)
                    .map(|(_, id)| id)
                    .or(element.as_str());
                ids.iter().any(|id| Some(id.as_str()) == named)
            }
        }
    }
}
