//! Rate limits. Each process counts for itself.

use std::collections::HashMap;
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use governor::clock::Clock;
use governor::{DefaultDirectRateLimiter, DefaultKeyedRateLimiter, Quota, RateLimiter};
use uuid::Uuid;
use wardbell_domain::ids::ClientId;

use crate::Limits;
use crate::wire::{ApiError, ApiResult};

/// Past this many remembered peers, those that have gone quiet are forgotten.
const PEERS_KEPT: usize = 10_000;

pub struct Throttle {
    limits: Limits,
    calls: Mutex<HashMap<Uuid, (u32, DefaultDirectRateLimiter)>>,
    failed_logins: DefaultKeyedRateLimiter<(Option<IpAddr>, Option<ClientId>)>,
}

fn at_least_one(count: u32) -> NonZeroU32 {
    NonZeroU32::new(count).unwrap_or(NonZeroU32::MIN)
}

impl Throttle {
    pub fn new(limits: &Limits) -> Self {
        let failed_logins =
            RateLimiter::keyed(Quota::per_minute(at_least_one(limits.failed_logins_a_minute)));
        Self { limits: *limits, calls: Mutex::default(), failed_logins }
    }

    /// `caller` is a client, a user or a source.
    pub fn count_call(&self, caller: Uuid, organizations_limit: Option<u32>) -> ApiResult<()> {
        let limit = organizations_limit.unwrap_or(self.limits.calls_a_second);
        let fresh = || (limit, RateLimiter::direct(Quota::per_second(at_least_one(limit))));
        let mut calls = self.calls.lock().unwrap_or_else(PoisonError::into_inner);
        let counter = calls.entry(caller).or_insert_with(fresh);
        if counter.0 != limit {
            *counter = fresh();
        }
        let refusal = |_| {
            ApiError::too_often(format!("over the limit of {limit} calls a second"), Duration::from_secs(1))
        };
        counter.1.check().map_err(refusal)
    }

    /// Only failures count and only failures are refused, so nobody can lock a client out. Secrets are
    /// 256 random bits: the limit is there to slow a misconfigured program, since guessing is hopeless.
    pub fn count_failed_login(&self, peer: Option<IpAddr>, known_client: Option<ClientId>) -> ApiResult<()> {
        if self.failed_logins.len() > PEERS_KEPT {
            self.failed_logins.retain_recent();
        }
        self.failed_logins.check_key(&(peer, known_client)).map_err(|until| {
            let message =
                format!("over the limit of {} failed logins a minute", self.limits.failed_logins_a_minute);
            ApiError::too_often(message, until.wait_time_from(self.failed_logins.clock().now()))
        })
    }
}
