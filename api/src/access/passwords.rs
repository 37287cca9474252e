//! Hashing and checking passwords, a few at a time, and limiting guesses.

use std::sync::Arc;

use poem::Request;
use tokio::sync::Semaphore;
use uuid::Uuid;
use wardbell_domain::secret::digest_of_parts;
use wardbell_domain::user::{self, User};
use wardbell_store::access::sessions::{self, ATTEMPTS_COUNT_FOR};
use wardbell_store::access::users;

use crate::Api;
use crate::wire::{ApiError, ApiResult};

/// Each takes 19 MiB and a core.
const HASHES_AT_ONCE: usize = 2;

pub struct Passwords(Arc<Semaphore>);

impl Default for Passwords {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(HASHES_AT_ONCE)))
    }
}

impl Passwords {
    async fn in_turn<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> ApiResult<T> {
        let turn = self.0.clone().acquire_owned().await.map_err(ApiError::internal)?;
        let done = tokio::task::spawn_blocking(move || (work(), turn)).await;
        Ok(done.map_err(ApiError::internal)?.0)
    }

    pub async fn hash(&self, password: String) -> ApiResult<String> {
        self.in_turn(move || user::hash_password(&password))
            .await?
            .ok_or_else(|| ApiError::internal("a password could not be hashed"))
    }
}

/// The user, if that is their password. Guesses count by address too, so that a stranger locks nobody out.
pub async fn check(request: &Request, email: &str, password: &str) -> ApiResult<Option<User>> {
    let (api, email) = (Api::of(request)?, user::email(email).unwrap_or_default());
    let peer = request.remote_addr().as_socket_addr().map(|peer| peer.ip().to_string()).unwrap_or_default();
    let key = Uuid::from_bytes(digest_of_parts([email.as_bytes(), peer.as_bytes()]));
    let mut connection = api.database.connection().await?;
    if sessions::count_attempt(&mut connection, key, api.clock.now()).await? > api.limits.password_guesses {
        let message = format!(
            "over the limit of {} wrong passwords: wait {} minutes",
            api.limits.password_guesses,
            ATTEMPTS_COUNT_FOR.num_minutes()
        );
        return Err(ApiError::too_often(message, ATTEMPTS_COUNT_FOR.to_std().unwrap_or_default()));
    }
    let (user, hash) = users::logging_in_as(&mut connection, &email).await?.unzip();
    drop(connection);
    let password = password.to_owned();
    if !api.passwords.in_turn(move || user::is_password(&password, hash.as_deref())).await? {
        return Ok(None);
    }
    sessions::forget_attempts(&mut *api.database.connection().await?, key).await?;
    Ok(user)
}
