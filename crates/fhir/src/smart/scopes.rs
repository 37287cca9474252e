//! System scopes, in the words of SMART 1 (`read`, `write`) and the letters of SMART 2 (`cruds`).

use serde::{Deserialize, Serialize};

const MOST_SCOPES: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Create,
    Read,
    Search,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scopes(String);

/// The type and the letters. A scope that a query narrows is not understood, and so grants nothing.
fn parts(scope: &str) -> Option<(&str, &str)> {
    let (kind, rights) = scope.strip_prefix("system/")?.split_once('.')?;
    let letters = match rights {
        "read" => "rs",
        "write" => "cud",
        "*" => "cruds",
        letters => letters,
    };
    let is_a_type =
        kind == "*" || ((1..40).contains(&kind.len()) && kind.bytes().all(|byte| byte.is_ascii_alphabetic()));
    let mut in_order = "cruds".chars();
    (is_a_type && !letters.is_empty() && letters.chars().all(|letter| in_order.any(|known| known == letter)))
        .then_some((kind, letters))
}

impl Scopes {
    /// What a token that is not SMART's has.
    pub fn all() -> Self {
        Self("system/*.*".into())
    }

    /// Those that are understood, if any is.
    pub fn granted(asked: &str) -> Option<Self> {
        let understood =
            Vec::from_iter(asked.split_whitespace().filter(|scope| parts(scope).is_some()).take(MOST_SCOPES));
        (!understood.is_empty()).then(|| Self(understood.join(" ")))
    }

    pub fn allow(&self, access: Access, kind: &str) -> bool {
        let letter = match access {
            Access::Create => 'c',
            Access::Read => 'r',
            Access::Search => 's',
        };
        self.0
            .split(' ')
            .filter_map(parts)
            .any(|(named, letters)| (named == "*" || named == kind) && letters.contains(letter))
    }
}

impl std::fmt::Display for Scopes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}
