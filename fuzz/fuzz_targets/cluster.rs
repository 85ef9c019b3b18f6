//! A state from etcd that is accepted survives an election, and can be stored and read again.
#![no_main]

use hss_fe::internals::cluster::{Holding, State};
use hss_fe::internals::ldap::{csn_at, csn_time, newest_csn};

const SERVERS: usize = 3;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (csn, json) = text.split_once('\n').unwrap_or_default();
    _ = newest_csn(csn);
    if let Some(millis) = csn_time(csn).filter(|millis| *millis >= 0) {
        assert_eq!(csn_time(&csn_at(millis)), Some(millis));
    }
    let Ok(mut state) = State::parse(json.as_bytes(), SERVERS) else { return };
    let term = state.term().map_or(0, |term| term.number);
    for position in 1..=SERVERS {
        state.complain(position);
        state.report(
            position,
            Some(Holding { term, complete: csn.into(), newest: csn.into(), is_exact: true, is_partial: false }),
        );
        state.elect(position == 1);
        assert_eq!(State::parse(&serde_json::to_vec(&state).unwrap(), SERVERS).as_ref(), Ok(&state));
    }
});
