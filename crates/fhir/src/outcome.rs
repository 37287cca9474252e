//! OperationOutcome: how FHIR says what is wrong.

use std::fmt::Display;

use serde_json::{Value, json};

use crate::json::{Element, tidy};

/// Its words never quote what was sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Issue {
    pub severity: &'static str,
    pub code: &'static str,
    /// The element at fault, in FHIRPath.
    pub element: Option<String>,
    pub text: String,
}

impl Issue {
    pub fn error(code: &'static str, text: impl Display) -> Self {
        Self { severity: "error", code, element: None, text: text.to_string() }
    }

    pub fn information(text: impl Display) -> Self {
        Self { severity: "information", ..Self::error("informational", text) }
    }

    pub fn at(self, element: impl Display) -> Self {
        Self { element: Some(element.to_string()), ..self }
    }

    pub fn as_a_warning(self) -> Self {
        Self { severity: "warning", ..self }
    }

    /// For a bundle that is an entry of another.
    pub fn within_entry(self, position: usize) -> Self {
        let inner =
            self.element.as_deref().and_then(|element| element.strip_prefix("Bundle")).unwrap_or_default();
        Self { element: Some(format!("Bundle.entry[{position}].resource{inner}")), ..self }
    }
}

impl Display for Issue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.element.iter().try_for_each(|element| write!(f, "{element} "))?;
        f.write_str(&self.text)
    }
}

/// Why a request is refused, with its HTTP status.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub status: u16,
    pub issue: Issue,
}

impl Problem {
    pub fn invalid(element: impl Display, text: impl Display) -> Self {
        Self { status: 400, issue: Issue::error("invalid", text).at(element) }
    }

    pub fn new(status: u16, code: &'static str, text: impl Display) -> Self {
        Self { status, issue: Issue::error(code, text) }
    }

    pub fn at(self, element: impl Display) -> Self {
        Self { issue: self.issue.at(element), ..self }
    }

    pub fn within_entry(self, position: usize) -> Self {
        Self { issue: self.issue.within_entry(position), ..self }
    }
}

pub fn outcome<'a>(issues: impl IntoIterator<Item = &'a Issue>) -> Value {
    let issue = |issue: &Issue| {
        json!({
            "severity": issue.severity,
            "code": issue.code,
            "diagnostics": issue.to_string(),
            "expression": [issue.element],
        })
    };
    tidy(json!({"resourceType": "OperationOutcome", "issue": Vec::from_iter(issues.into_iter().map(issue))}))
}

pub(crate) fn has_an_error(outcome: &Value) -> bool {
    outcome.is_a("OperationOutcome")
        && outcome["issue"]
            .items()
            .iter()
            .any(|issue| issue["severity"] == "error" || issue["severity"] == "fatal")
}
