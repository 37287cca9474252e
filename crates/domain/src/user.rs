//! A person who logs in to the console, with their password and their sessions.

use argon2::{Argon2, PasswordHasher, PasswordVerifier};
use chrono::TimeDelta;

use crate::access::Role;
use crate::clock::Moment;
use crate::delivery::letter;
use crate::ids::{OrganizationId, UserId};
use crate::secret::digest_of_parts;

const PASSWORD_LENGTHS: std::ops::RangeInclusive<usize> = 12..=1024;
/// A shift. After it even a busy user logs in again.
const LONGEST_SESSION: TimeDelta = TimeDelta::hours(12);
pub const LONGEST_SESSION_OF_A_VIEWER: TimeDelta = TimeDelta::days(30);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    pub id: UserId,
    pub organization: OrganizationId,
    /// In lower case. It is what they log in with.
    pub email: String,
    pub name: String,
    pub role: Role,
    pub disabled: bool,
}

impl User {
    pub fn label(&self) -> &str {
        if self.name.is_empty() { &self.email } else { &self.name }
    }
}

pub fn email(text: &str) -> Result<String, &'static str> {
    letter::address(text).map(|address| address.to_lowercase())
}

pub fn password(text: &str) -> Result<String, &'static str> {
    PASSWORD_LENGTHS
        .contains(&text.chars().count())
        .then(|| text.to_owned())
        .ok_or("must be 12 to 1,024 characters")
}

/// Argon2id with 19 MiB and two passes. It takes tens of milliseconds, so keep it off an async thread.
pub fn hash_password(password: &str) -> Option<String> {
    Argon2::default().hash_password(password.as_bytes()).ok().map(|hash| hash.to_string())
}

/// With no hash it takes just as long, so the time does not tell who has an account.
pub fn is_password(offered: &str, hash: Option<&str>) -> bool {
    match hash {
        Some(hash) => Argon2::default().verify_password(offered.as_bytes(), hash).is_ok(),
        None => {
            std::hint::black_box(hash_password(offered));
            false
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Session {
    pub began_at: Moment,
    pub last_used_at: Moment,
}

impl Session {
    pub fn is_alive(self, role: Role, idle_limit: TimeDelta, now: Moment) -> bool {
        let longest = if role.sees_patients() { LONGEST_SESSION } else { LONGEST_SESSION_OF_A_VIEWER };
        now - self.last_used_at < idle_limit && now - self.began_at < longest
    }
}

/// What a page sends back to show that it is ours. Only who has the session's cookie can work it out.
pub fn csrf_token(session_token: &str) -> String {
    hex::encode(digest_of_parts::<32>([b"csrf".as_slice(), session_token.as_bytes()]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_salted_and_only_itself_passes() {
        let [first, second] = ["correct horse battery"; 2].map(|text| hash_password(text).unwrap());
        assert!(first.starts_with("$argon2id$v=19$m=19456,t=2,p=1$") && first != second);
        assert!(is_password("correct horse battery", Some(&first)));
        assert!(!is_password("correct horse batterY", Some(&first)) && !is_password("", None));
    }
}
