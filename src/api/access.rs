//! Tokens, their roles, and the limits on each.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use axum::Extension;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tracing::warn;

use super::problem::Problem;
use super::state::Caller;
use crate::config::{ApiToken, Role};
use crate::http::bearer_token;
use crate::support::digest::digest;
use crate::support::log_limit::Throttle;
use crate::support::secret::Secret;

const MAX_REQUESTS_AT_ONCE: usize = 64;
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(500);
/// More would take the connections of those who have a token.
const MAX_PAUSED: usize = 32;

static FAILURE_LINES: Throttle = Throttle::new();

struct Account {
    caller: Caller,
    /// Digests have one length, so comparing them does not show even the token's length.
    token_digest: Secret,
    rate: Mutex<Rate>,
    running: Semaphore,
}

pub struct Access {
    accounts: ArcSwap<Vec<Arc<Account>>>,
    requests_per_second: u32,
    paused: Semaphore,
}

impl Access {
    pub fn new(tokens: Vec<ApiToken>, requests_per_second: u32) -> Self {
        let access = Self { accounts: ArcSwap::default(), requests_per_second, paused: Semaphore::new(MAX_PAUSED) };
        access.set_tokens(tokens);
        access
    }

    pub fn set_tokens(&self, tokens: Vec<ApiToken>) {
        let account = |token: ApiToken| Account {
            caller: Caller { name: token.name, role: token.role },
            token_digest: Secret::new(digest([token.secret.expose().as_bytes()])),
            rate: Mutex::new(Rate::new(self.requests_per_second, Instant::now())),
            running: Semaphore::new(MAX_REQUESTS_AT_ONCE),
        };
        self.accounts.store(Arc::new(tokens.into_iter().map(account).map(Arc::new).collect()));
    }

    /// Compares with every token, whichever matches.
    fn account_of(&self, token: &[u8]) -> Option<Arc<Account>> {
        let offered = digest([token]);
        let mut found = None;
        for account in self.accounts.load().iter() {
            if account.token_digest.matches(offered.as_bytes()) {
                found = Some(account.clone());
            }
        }
        found
    }

    async fn sign_in(&self, headers: &HeaderMap, peer: SocketAddr) -> Result<Arc<Account>, Problem> {
        let token = bearer_token(headers);
        if let Some(account) = token.and_then(|token| self.account_of(token)) {
            return Ok(account);
        }
        let reason = if token.is_some() { "the token is not known" } else { "send Authorization: Bearer TOKEN" };
        if FAILURE_LINES.allows(Instant::now()) {
            warn!(%peer, reason, "a sign-in to the API failed");
        }
        if token.is_some() {
            let _paused = self.paused.try_acquire().map_err(|_| Problem::too_many("too many sign-ins have failed"))?;
            tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
        }
        Err(Problem::new(StatusCode::UNAUTHORIZED, reason))
    }
}

/// Runs before the body is read.
pub async fn admit(
    State(access): State<Arc<Access>>,
    Extension(peer): Extension<SocketAddr>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let account = access.sign_in(request.headers(), peer).await?;
    if !account.rate.lock().allows(Instant::now()) {
        return Err(Problem::too_many(format!("a token may make {} requests a second", access.requests_per_second)));
    }
    let Ok(_running) = account.running.try_acquire() else {
        return Err(Problem::too_many(format!("a token may make {MAX_REQUESTS_AT_ONCE} requests at once")));
    };
    if account.caller.role == Role::Read && !request.method().is_safe() {
        return Err(Problem::new(StatusCode::FORBIDDEN, format!("the token {:?} may only read", account.caller.name)));
    }
    request.extensions_mut().insert(account.caller.clone());
    Ok(next.run(request).await)
}

/// A token bucket that holds one second's requests.
struct Rate {
    per_second: f64,
    left: f64,
    counted_at: Instant,
}

impl Rate {
    fn new(per_second: u32, now: Instant) -> Self {
        Self { per_second: per_second.into(), left: per_second.into(), counted_at: now }
    }

    fn allows(&mut self, now: Instant) -> bool {
        let gained = now.duration_since(self.counted_at).as_secs_f64() * self.per_second;
        self.left = self.per_second.min(self.left + gained);
        self.counted_at = now;
        if self.left < 1.0 {
            return false;
        }
        self.left -= 1.0;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_refills_up_to_one_second() {
        let start = Instant::now();
        let mut rate = Rate::new(10, start);
        let passed = |millis| (0..50).filter(|_| rate.allows(start + Duration::from_millis(millis))).count();
        assert_eq!([0, 500, 60_000].map(passed), [10, 5, 10]);
    }
}
