//! The wall clock, in the form that is stored.

use std::time::{SystemTime, UNIX_EPOCH};

pub fn now_millis() -> i64 {
    now_micros() / 1000
}

pub fn now_micros() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as i64)
}
