//! Admission control for reads or for writes: which requests run, which are queued and which are refused.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

/// Beyond this, a request that waits for another node keeps its slot.
const MAX_SUSPENDED: usize = 8192;
/// A long queue takes up a burst. Under lasting overload it serves no more and delays every request. So a peer's queue
/// loses a place for every few refusals, down to the shortest.
const REFUSALS_A_PLACE: usize = 4;
const SHORTEST_QUEUE: usize = 512;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Load {
    pub running: usize,
    pub queued: usize,
    /// Of all requests: running, suspended and queued.
    pub bytes: usize,
}

#[derive(Clone, Debug)]
pub struct RequestCost {
    pub peer: Arc<str>,
    /// 0 is the highest.
    pub priority: u8,
    pub bytes: usize,
}

#[derive(Debug)]
pub struct RequestQueue<T> {
    limit: Load,
    peer_limit: Load,
    pub load: Load,
    suspended: usize,
    /// Only for peers that have a request here.
    shares: HashMap<Arc<str>, Share<T>>,
    /// Only for peers whose queue has been overflowing.
    overflows: HashMap<Arc<str>, Overflow>,
    arrivals: u64,
}

#[derive(Debug, Default)]
struct Overflow {
    refusals: usize,
    /// One of them came after the last call of `expire`.
    is_recent: bool,
}

#[derive(Debug)]
struct Share<T> {
    running: usize,
    bytes: usize,
    /// By priority, then by arrival.
    queue: BTreeMap<(u8, u64), (RequestCost, T)>,
}

impl<T> RequestQueue<T> {
    pub fn new(limit: Load, peer_percent: usize) -> Self {
        let part = |whole: usize| (whole as u64 * peer_percent as u64).div_ceil(100) as usize;
        let peer_limit = Load { running: part(limit.running), queued: part(limit.queued), bytes: part(limit.bytes) };
        let (load, shares, overflows) = Default::default();
        Self { limit, peer_limit, load, suspended: 0, shares, overflows, arrivals: 0 }
    }

    pub fn in_flight(&self) -> usize {
        self.load.running + self.suspended
    }

    /// Returns the request if it may run now. Otherwise it is queued, and whatever no longer fits goes to `refused`.
    pub fn offer(&mut self, cost: RequestCost, request: T, refused: &mut Vec<T>) -> Option<(RequestCost, T)> {
        let places = self.peer_limit.queued - self.overflows.get(&cost.peer).map_or(0, |own| self.places_lost(own));
        let empty = || Share { running: 0, bytes: 0, queue: BTreeMap::new() };
        let share = self.shares.entry(cost.peer.clone()).or_insert_with(empty);
        let has_room = self.load.running < self.limit.running && share.running < self.peer_limit.running;
        let ranks_last = || share.queue.last_key_value().is_some_and(|((last, _), _)| *last <= cost.priority);
        if !has_room && share.queue.len() >= places && ranks_last() {
            self.note_overflow(cost.peer);
            refused.push(request);
            return None;
        }
        // However small its share, a peer can have one message served.
        let fits = share.bytes == 0 || share.bytes + cost.bytes <= self.peer_limit.bytes;
        share.bytes += cost.bytes;
        self.load.bytes += cost.bytes;
        if has_room && fits && self.load.bytes <= self.limit.bytes {
            share.running += 1;
            self.load.running += 1;
            return Some((cost, request));
        }
        let peer = cost.peer.clone();
        self.arrivals += 1;
        self.load.queued += 1;
        share.queue.insert((cost.priority, self.arrivals), (cost, request));
        while let Some(request) = self.evict(&peer) {
            refused.push(request);
        }
        None
    }

    /// Frees the slot of a running request, but not its bytes. Returns false if too many are suspended already.
    pub fn suspend(&mut self, cost: &RequestCost) -> bool {
        if self.suspended == MAX_SUSPENDED {
            return false;
        }
        self.suspended += 1;
        self.free_slot(cost);
        true
    }

    /// From 0 to 1. One half is for the slots that are taken, and the other for the queue.
    pub fn utilization(&self) -> f64 {
        let share = |used: usize, limit: usize| if limit == 0 { None } else { Some(used as f64 / limit as f64) };
        let running = share(self.load.running, self.limit.running).unwrap_or(1.0);
        let lost: usize = self.overflows.values().map(|overflow| self.places_lost(overflow)).sum();
        (running + share((self.load.queued + lost).min(self.limit.queued), self.limit.queued).unwrap_or(running)) / 2.0
    }

    /// Ends a running or suspended request, and returns the next one that may run.
    pub fn finish(&mut self, cost: &RequestCost, suspended: bool) -> Option<(RequestCost, T)> {
        if suspended {
            self.suspended -= 1
        } else {
            self.free_slot(cost)
        }
        self.free_bytes(cost);
        self.start_next()
    }

    /// The highest priority goes first; among equals, the peer that has the least running, then the oldest.
    pub fn start_next(&mut self) -> Option<(RequestCost, T)> {
        if self.load.queued == 0 || self.load.running >= self.limit.running {
            return None;
        }
        let ready = self.shares.values_mut().filter(|share| share.running < self.peer_limit.running);
        let ranked = ready.filter_map(|share| {
            let &(priority, arrival) = share.queue.keys().next()?;
            Some(((priority, share.running, arrival), share))
        });
        let (_, share) = ranked.min_by_key(|(rank, _)| *rank)?;
        share.running += 1;
        self.load.running += 1;
        self.load.queued -= 1;
        let (_, (cost, request)) = share.queue.pop_first()?;
        // What empties between its overflows meets bursts, and no lasting overload.
        if share.queue.is_empty() {
            self.overflows.remove(&cost.peer);
        }
        Some((cost, request))
    }

    /// A queue that has not overflowed since the last call also gets all its places back.
    pub fn expire(&mut self, overdue: impl Fn(&RequestCost, &T) -> bool, refused: &mut Vec<T>) {
        self.overflows.retain(|_, overflow| std::mem::take(&mut overflow.is_recent));
        let queues = self.shares.values_mut().map(|share| &mut share.queue);
        let expired: Vec<_> =
            queues.flat_map(|queue| queue.extract_if(.., |_, (cost, request)| overdue(cost, request))).collect();
        for (_, (cost, request)) in expired {
            self.load.queued -= 1;
            self.free_bytes(&cost);
            refused.push(request);
        }
    }

    /// If a limit is exceeded, removes the newest request of the lowest priority. It is the sender's if that is over
    /// its share, and otherwise from the peer with the longest queue.
    fn evict(&mut self, sender: &str) -> Option<T> {
        let own = self.shares.get_mut(sender).filter(|share| {
            share.queue.len() > self.peer_limit.queued
                || (share.bytes > self.peer_limit.bytes && share.running + share.queue.len() > 1)
        });
        let share = match own {
            Some(share) => share,
            None if self.load.queued <= self.limit.queued && self.load.bytes <= self.limit.bytes => return None,
            None => self.shares.values_mut().max_by_key(|share| {
                share.queue.keys().next_back().map(|&(priority, arrival)| (priority, share.queue.len(), arrival))
            })?,
        };
        let (_, (cost, request)) = share.queue.pop_last()?;
        self.load.queued -= 1;
        self.free_bytes(&cost);
        self.note_overflow(cost.peer);
        Some(request)
    }

    fn note_overflow(&mut self, peer: Arc<str>) {
        let overflow = self.overflows.entry(peer).or_default();
        (overflow.refusals, overflow.is_recent) = (overflow.refusals.saturating_add(1), true);
    }

    fn places_lost(&self, overflow: &Overflow) -> usize {
        (overflow.refusals / REFUSALS_A_PLACE).min(self.peer_limit.queued.saturating_sub(SHORTEST_QUEUE))
    }

    fn free_slot(&mut self, cost: &RequestCost) {
        self.load.running -= 1;
        self.shares.entry(cost.peer.clone()).and_modify(|share| share.running -= 1);
    }

    fn free_bytes(&mut self, cost: &RequestCost) {
        self.load.bytes -= cost.bytes;
        if let Some(share) = self.shares.get_mut(&cost.peer) {
            share.bytes -= cost.bytes;
            if share.bytes == 0 {
                self.shares.remove(&cost.peer);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cost(peer: &str, priority: u8) -> RequestCost {
        RequestCost { peer: peer.into(), priority, bytes: 1 }
    }

    /// Offers requests numbered from 0, and returns those that were started and those that were refused.
    fn offer_all(queue: &mut RequestQueue<usize>, costs: &[(&str, u8)]) -> (Vec<usize>, Vec<usize>) {
        let mut refused = Vec::new();
        let offers = costs.iter().enumerate();
        let started = offers.filter_map(|(n, &(peer, priority))| queue.offer(cost(peer, priority), n, &mut refused));
        (started.map(|(_, n)| n).collect(), refused)
    }

    #[test]
    fn the_highest_priority_runs_first_and_the_lowest_is_refused_first() {
        let mut queue = RequestQueue::new(Load { running: 1, queued: 2, bytes: 99 }, 100);
        let outcome = offer_all(&mut queue, &[("a", 5), ("a", 9), ("b", 5), ("a", 0), ("b", 15)]);
        assert_eq!(outcome, (vec![0], vec![1, 4]));
        assert_eq!(queue.finish(&cost("a", 5), false).unwrap().1, 3);
        assert_eq!(queue.finish(&cost("a", 0), false).unwrap().1, 2);
    }

    #[test]
    fn one_peer_cannot_take_all() {
        let mut queue = RequestQueue::new(Load { running: 2, queued: 2, bytes: 99 }, 50);
        let outcome = offer_all(&mut queue, &[("a", 0), ("a", 0), ("a", 0), ("b", 15), ("b", 15)]);
        assert_eq!(outcome, (vec![0, 3], vec![2]));
        assert_eq!(queue.finish(&cost("b", 15), false).unwrap().1, 4);
    }

    #[test]
    fn a_queue_is_short_under_lasting_overload_and_takes_a_whole_burst_again_after_it() {
        let mut queue = RequestQueue::new(Load { running: 1, queued: 2000, bytes: 9999 }, 100);
        assert_eq!(offer_all(&mut queue, &[("a", 5); 2001]), (vec![0], vec![]));
        for _ in 0..5000 {
            assert!(queue.finish(&cost("a", 5), false).is_some());
            assert!(offer_all(&mut queue, &[("a", 5); 3]).1.len() >= 2);
            queue.expire(|_, _| false, &mut Vec::new());
        }
        assert_eq!((queue.load.queued, queue.utilization()), (SHORTEST_QUEUE, 1.0));
        assert_eq!(offer_all(&mut queue, &[("a", 0), ("b", 5)]), (vec![], vec![]));
        queue.expire(|_, _| false, &mut Vec::new());
        assert_eq!(offer_all(&mut queue, &[("a", 5); 2000 - SHORTEST_QUEUE - 2]), (vec![], vec![]));
    }

    #[test]
    fn a_queue_that_has_emptied_takes_a_whole_burst() {
        let mut queue = RequestQueue::new(Load { running: 1, queued: 2000, bytes: 9999 }, 100);
        assert_eq!(offer_all(&mut queue, &[("a", 5); 9001]).1.len(), 7000);
        while queue.finish(&cost("a", 5), false).is_some() {}
        assert_eq!(offer_all(&mut queue, &[("a", 5); 2001]), (vec![0], vec![]));
    }

    #[test]
    fn limits_hold_and_nothing_is_lost() {
        let (mut random, limit) = (fastrand::Rng::with_seed(3), Load { running: 6, queued: 20, bytes: 900 });
        let (mut queue, mut running, mut ended) = (RequestQueue::new(limit, 60), Vec::new(), Vec::new());
        for n in 0..20_000 {
            let peer = ["a", "a", "b", "c"][random.usize(..4)];
            let cost = RequestCost { bytes: random.usize(1..100), ..cost(peer, random.u8(..16)) };
            running.extend(queue.offer(cost, n, &mut ended));
            while !running.is_empty() && (random.u8(..5) < 2 || n == 19_999) {
                let (cost, request) = running.swap_remove(random.usize(..running.len()));
                ended.push(request);
                let suspended = random.bool() && queue.suspend(&cost);
                running.extend(queue.finish(&cost, suspended));
            }
            queue.expire(|_, request| request + 200 < n, &mut ended);
            let load = queue.load;
            assert!(load.running == running.len() && load.running <= limit.running);
            assert!(load.queued <= limit.queued && load.bytes <= limit.bytes);
        }
        ended.sort_unstable();
        assert_eq!(ended, (0..20_000).collect::<Vec<_>>());
        assert!(queue.load == Load::default() && queue.shares.is_empty() && queue.in_flight() == 0);
    }
}
