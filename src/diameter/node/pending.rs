//! Accepted connections that have not yet sent their CER.

use std::collections::HashMap;
use std::net::IpAddr;

use tokio_util::sync::CancellationToken;

const MAX_PENDING: usize = 512;

/// Oldest first. A new connection evicts an old one if need be, so sockets that never send a CER lock nobody out.
#[derive(Debug, Default)]
pub struct PendingConnections(Vec<(IpAddr, CancellationToken)>);

impl PendingConnections {
    pub fn count(&mut self) -> usize {
        self.0.retain(|(_, token)| !token.is_cancelled());
        self.0.len()
    }

    /// The connection is pending until `token` is cancelled, by its task or by an eviction.
    pub fn add(&mut self, source: IpAddr, token: CancellationToken) {
        if self.count() == MAX_PENDING {
            self.evict();
        }
        self.0.push((source, token));
    }

    /// Closes the oldest connection of the address that has the most.
    pub fn evict(&mut self) {
        self.0.retain(|(_, token)| !token.is_cancelled());
        let mut counts = HashMap::<IpAddr, usize>::new();
        self.0.iter().for_each(|(source, _)| *counts.entry(*source).or_default() += 1);
        if let Some((_, token)) = self.0.iter().rev().max_by_key(|(source, _)| counts[source]) {
            token.cancel();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_evicts_only_its_own() {
        let mut pending = PendingConnections::default();
        let tokens: Vec<_> = (0..MAX_PENDING + 2).map(|_| CancellationToken::new()).collect();
        for (n, token) in tokens.iter().enumerate() {
            pending.add(IpAddr::from([192, 0, 2, u8::from(n == 0)]), token.clone());
        }
        let evicted: Vec<_> = (0..tokens.len()).filter(|n| tokens[*n].is_cancelled()).collect();
        assert_eq!((evicted, pending.count()), (vec![1, 2], MAX_PENDING));
    }
}
