//! Enums that travel as fixed words, on the wire and in the database.

use thiserror::Error;

pub trait Code: Copy + 'static {
    const ALL: &'static [Self];

    fn code(self) -> &'static str;

    /// Reads a code in any case.
    fn from_code(text: &str) -> Result<Self, UnknownCode> {
        let known = Self::ALL.iter().copied();
        known
            .clone()
            .find(|value| value.code().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| UnknownCode { choices: known.map(Self::code).collect() })
    }
}

#[derive(Debug, Error, PartialEq, Eq)]
#[error("must be one of {}", choices.join(", "))]
pub struct UnknownCode {
    pub choices: Vec<&'static str>,
}

/// Declares an enum with its [`Code`], and the text and serde forms that follow from it.
#[macro_export]
macro_rules! coded {
    ($(#[$meta:meta])* $vis:vis enum $name:ident { $($(#[$doc:meta])* $variant:ident = $code:literal),+ $(,)? }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        $(#[$meta])*
        $vis enum $name {
            $($(#[$doc])* #[serde(rename = $code)] $variant),+
        }

        impl $crate::code::Code for $name {
            const ALL: &'static [Self] = &[$(Self::$variant),+];

            fn code(self) -> &'static str {
                match self {
                    $(Self::$variant => $code),+
                }
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::code::UnknownCode;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $crate::code::Code::from_code(text)
            }
        }

        impl TryFrom<String> for $name {
            type Error = $crate::code::UnknownCode;

            fn try_from(text: String) -> Result<Self, $crate::code::UnknownCode> {
                text.parse()
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str($crate::code::Code::code(*self))
            }
        }
    };
}
