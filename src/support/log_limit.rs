//! Bounds on what a peer can make the process log.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::locks::Unpoisoned;

const MAX_CLIPPED_BYTES: usize = 512;
const THROTTLED_A_SECOND: u32 = 10;

/// The start of a text whose length a peer chose.
pub fn clipped(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_CLIPPED_BYTES)]
}

/// For an event that a peer can cause at will.
#[derive(Default)]
pub struct Throttle(Mutex<Option<(Instant, u32)>>);

impl Throttle {
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub fn allows(&self, now: Instant) -> bool {
        let mut window = self.0.locked();
        window.take_if(|(start, _)| now.duration_since(*start) >= Duration::from_secs(1));
        let (_, count) = window.get_or_insert((now, 0));
        *count = count.saturating_add(1);
        *count <= THROTTLED_A_SECOND
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_throttle_opens_again_each_second() {
        let (throttle, start) = (Throttle::new(), Instant::now());
        let passed = |millis| (0..50).filter(|_| throttle.allows(start + Duration::from_millis(millis))).count();
        assert_eq!([0, 999, 1000].map(passed), [10, 0, 10]);
    }

    #[test]
    fn a_text_is_clipped_between_characters() {
        assert_eq!(clipped(&"€".repeat(1000)), "€".repeat(170));
        assert_eq!(clipped("short"), "short");
    }
}
