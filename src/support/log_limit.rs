//! Bounds on what a peer can make the process log.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The log target of the lines that say who changed what. They are never throttled, and hold no value.
pub const AUDIT: &str = "audit";

const MAX_CLIPPED_BYTES: usize = 512;
const MAX_LINE_CHARS: usize = 500;
const MAX_LINES_A_SECOND: u32 = 10;

/// The start of a text whose length a peer chose.
pub fn clipped(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_CLIPPED_BYTES)]
}

/// The start of a text, with spaces for its control characters: for a message that quotes its input.
pub fn one_line(text: &str) -> String {
    text.chars().take(MAX_LINE_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// With line breaks and other control characters escaped, so that a text cannot forge a line or steer a terminal.
pub fn printable(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        let is_special = c.is_control() || matches!(c, '\u{2028}' | '\u{2029}');
        if is_special { escaped.extend(c.escape_default()) } else { escaped.push(c) }
    }
    escaped
}

/// Limits the log lines about an event that a peer can cause at will.
#[derive(Default)]
pub struct Throttle(Mutex<Option<(Instant, u32)>>);

impl Throttle {
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub fn allows(&self, now: Instant) -> bool {
        let mut window = self.0.lock();
        window.take_if(|(start, _)| now.duration_since(*start) >= Duration::from_secs(1));
        let (_, count) = window.get_or_insert((now, 0));
        *count = count.saturating_add(1);
        *count <= MAX_LINES_A_SECOND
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
