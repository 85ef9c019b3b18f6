//! How far back a search for pending PNRs looks, while the search of all entries is too slow to repeat.

use super::queued::LEASE_MILLIS;

/// Between this machine and the directory server, with a margin.
const CLOCK_DIFFERENCE_MILLIS: i64 = 2000;
/// For this long after a slow search of all entries that found nothing, it is not repeated.
const AFTER_EMPTY_MILLIS: i64 = 15_000;

#[derive(Default)]
pub struct SweepWindow {
    /// When a slow search of all entries found nothing pending.
    empty_at: i64,
    /// When the searches since then last found nothing either.
    still_empty_at: i64,
}

impl SweepWindow {
    pub fn was_just_empty(&self, now: i64) -> bool {
        now - self.empty_at < AFTER_EMPTY_MILLIS
    }

    pub fn since(&self, now: i64) -> i64 {
        let start = if self.was_just_empty(now) { self.still_empty_at } else { now - LEASE_MILLIS };
        start - CLOCK_DIFFERENCE_MILLIS
    }

    /// For a search that began at `now` and also asked for what is not due yet.
    pub fn found_nothing(&mut self, now: i64, is_slow_search_of_all: bool) {
        self.still_empty_at = now;
        if is_slow_search_of_all {
            self.empty_at = now;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_writes_that_cleared_a_backlog_are_not_searched_again_and_again() {
        let mut window = SweepWindow::default();
        window.found_nothing(100_000, true);
        assert_eq!(window.since(100_250), 98_000);
        window.found_nothing(103_000, false);
        assert_eq!(window.since(103_250), 101_000);
    }

    #[test]
    fn a_pending_write_stays_in_the_search_until_its_lease_has_ended() {
        let (mut window, written) = (SweepWindow::default(), 110_000);
        window.found_nothing(100_000, true);
        window.found_nothing(written - 1, false);
        for now in (written..=written + LEASE_MILLIS + 1000).step_by(250) {
            assert!(window.since(now) <= written, "at {now}");
        }
        assert!(!window.was_just_empty(115_000));
    }
}
