//! Spaces out a periodic search by what it costs.

use std::time::{Duration, Instant};

/// So that the search takes at most 0.5% of the time.
const PAUSE_FACTOR: u32 = 200;
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

#[derive(Default)]
pub struct Pace {
    took: Duration,
    next: Option<Instant>,
}

impl Pace {
    pub fn is_due(&self, now: Instant) -> bool {
        self.next.is_none_or(|next| next <= now)
    }

    /// A search that found work is repeated at once. One slow search alone may be due to a busy machine.
    pub fn searched(&mut self, started: Instant, ended: Instant, found_work: bool) {
        let took = ended - started;
        let pause = (self.took.min(took) * PAUSE_FACTOR).min(LONGEST_PAUSE);
        self.took = took;
        self.next = (!found_work).then_some(ended + pause);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_search_that_stays_slow_and_finds_nothing_is_put_off() {
        let (mut pace, start) = (Pace::default(), Instant::now());
        let at = |millis| start + Duration::from_millis(millis);
        let mut is_due_a_second_after = |found_work| {
            pace.searched(start, at(50), found_work);
            pace.is_due(at(1050))
        };
        assert_eq!([false, false, true, false].map(&mut is_due_a_second_after), [true, false, true, false]);
        assert!(pace.is_due(at(10_050)));
    }
}
