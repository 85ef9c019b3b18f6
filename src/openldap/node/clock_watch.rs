//! Notices that this host's clock was set back. CSNs are times, so a standby ignores what the writer stores then.

use std::time::{Duration, Instant, SystemTime};

/// Less than lies between two commits.
const TOLERANCE: Duration = Duration::from_micros(50);

/// The wall clock, read between two readings of the monotonic one.
#[derive(Clone, Copy)]
pub struct Reading {
    before: Instant,
    wall: SystemTime,
    after: Instant,
}

impl Reading {
    pub fn now() -> Self {
        Self { before: Instant::now(), wall: SystemTime::now(), after: Instant::now() }
    }

    /// If the clock was set back since `earlier`, the earliest time that it can have shown, in milliseconds since 1970.
    pub fn set_back_to(self, earlier: Self) -> Option<i64> {
        let is_set_back = self.wall + TOLERANCE < earlier.wall + (self.before - earlier.after);
        let earliest = (self.wall - (self.after - earlier.before)).duration_since(SystemTime::UNIX_EPOCH);
        is_set_back.then(|| earliest.unwrap_or_default().as_millis() as i64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_step_back_counts_however_slowly_the_clocks_are_read() {
        let (start, millis) = (Instant::now(), Duration::from_millis);
        let reading = |before, wall, after| Reading {
            before: start + millis(before),
            wall: SystemTime::UNIX_EPOCH + millis(wall),
            after: start + millis(after),
        };
        let earlier = reading(0, 9000, 40);
        let found = [9250, 9210, 20_000, 9200, 5000].map(|wall| reading(250, wall, 260).set_back_to(earlier));
        assert_eq!(found, [None, None, None, Some(8940), Some(4740)]);
    }
}
