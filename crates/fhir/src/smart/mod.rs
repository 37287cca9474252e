//! SMART Backend Services, both ways: a program proves who it is with a JWT that it has signed.

mod checking;
mod scopes;
mod signing;

pub use checking::{ACCEPTED_ALGORITHMS, Assertion, Refusal, check_jwks};
pub use scopes::{Access, Scopes};
pub use signing::{Keys, assertion, check_private_key};

pub const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
/// Of an assertion at most, and of a token.
pub const LIFETIME_SECONDS: i64 = 300;

pub fn token_url(base: &str) -> String {
    format!("{base}/auth/token")
}
