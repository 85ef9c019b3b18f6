//! The bounded set of a server's connections, and their timeouts.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

pub(super) const MAX_CONNECTIONS: usize = 256;
/// From the accept to the end of the first request's headers, TLS included.
const OPENING_TIME: Duration = Duration::from_secs(10);
/// From a response to the end of the next request's headers.
const IDLE_TIME: Duration = Duration::from_secs(60);
/// Once the server stops: to finish sending a request, or to take a response.
const STOPPING_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Opening,
    Receiving,
    Handling,
    Idle,
}

pub(super) struct Connection {
    /// Whether its address passes the guard.
    is_allowed: bool,
    phase: watch::Sender<(Phase, Instant)>,
    evicted: CancellationToken,
}

impl Connection {
    pub(super) fn enter(&self, phase: Phase) {
        self.phase.send_replace((phase, Instant::now()));
    }

    /// Resolves when the connection is to be dropped, which is never while a handler runs.
    pub(super) async fn expired(&self, stop: &CancellationToken) {
        let mut changes = self.phase.subscribe();
        loop {
            let (phase, since) = *changes.borrow_and_update();
            let stopping = stop.is_cancelled();
            let deadline = match phase {
                Phase::Handling => None,
                Phase::Opening if stopping => return,
                _ if stopping => Some(Instant::now() + STOPPING_TIME),
                Phase::Opening => Some(since + OPENING_TIME),
                // The body has a shorter limit of its own, which ends in an answer.
                Phase::Receiving | Phase::Idle => Some(since + IDLE_TIME),
            };
            tokio::select! {
                biased;
                _ = changes.changed() => {}
                () = self.evicted.cancelled(), if deadline.is_some() => return,
                () = stop.cancelled(), if !stopping => {}
                () = sleep_until(deadline.unwrap_or(since)), if deadline.is_some() => return,
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Connections(Vec<Weak<Connection>>);

impl Connections {
    /// When full, a waiting connection makes room, so that idle and slow ones lock nobody out.
    pub(super) fn admit(&mut self, is_allowed: bool) -> Option<Arc<Connection>> {
        self.0.retain(|connection| connection.strong_count() > 0);
        if self.0.len() >= MAX_CONNECTIONS {
            let evicted = self.0.swap_remove(self.longest_waiting(is_allowed)?);
            if let Some(connection) = evicted.upgrade() {
                connection.evicted.cancel();
            }
        }
        let phase = watch::Sender::new((Phase::Opening, Instant::now()));
        let connection = Arc::new(Connection { is_allowed, phase, evicted: CancellationToken::new() });
        self.0.push(Arc::downgrade(&connection));
        Some(connection)
    }

    /// Connections from unlisted addresses are evicted first, and such a newcomer can evict only those.
    fn longest_waiting(&self, newcomer_is_allowed: bool) -> Option<usize> {
        let candidates = self.0.iter().enumerate().filter_map(|(index, connection)| {
            let connection = connection.upgrade()?;
            let (phase, since) = *connection.phase.borrow();
            let is_evictable = phase != Phase::Handling && (newcomer_is_allowed || !connection.is_allowed);
            is_evictable.then_some((connection.is_allowed, since, index))
        });
        candidates.min().map(|(_, _, index)| index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_running_request_is_never_evicted_and_an_unlisted_address_evicts_no_listed_one() {
        let mut connections = Connections::default();
        let held: Vec<_> = (0..MAX_CONNECTIONS).map(|_| connections.admit(true).unwrap()).collect();
        assert!(connections.admit(false).is_none());
        held.iter().for_each(|connection| connection.enter(Phase::Handling));
        assert!(connections.admit(true).is_none());
        held[7].enter(Phase::Idle);
        assert!(connections.admit(true).is_some());
        let evicted: Vec<_> = (0..MAX_CONNECTIONS).filter(|&index| held[index].evicted.is_cancelled()).collect();
        assert_eq!(evicted, [7]);
    }

    #[tokio::test]
    async fn each_phase_but_handling_has_its_time() {
        let expires = async |phase, waited: Duration| {
            let connection = Connections::default().admit(true).unwrap();
            connection.phase.send_replace((phase, Instant::now() - waited));
            tokio::time::timeout(Duration::from_millis(20), connection.expired(&CancellationToken::new())).await.is_ok()
        };
        assert!(expires(Phase::Opening, OPENING_TIME).await);
        assert!(!expires(Phase::Idle, OPENING_TIME).await);
        assert!(expires(Phase::Idle, IDLE_TIME).await);
        assert!(!expires(Phase::Handling, IDLE_TIME).await);
    }
}
