use fastrand::Rng;

use super::*;

fn holding(term: u64, csn: u32) -> Holding {
    Holding { term, complete: format!("{csn:06}"), newest: format!("{csn:06}"), is_exact: true, is_partial: false }
}

/// Server 1 writes in term 1, which began at CSN 10, and the others have joined.
fn running() -> State {
    let mut state = State::new(3);
    [Some(holding(0, 10)), None, None].into_iter().zip(1..).for_each(|(own, position)| state.report(position, own));
    state.elect(true);
    State { phase: Phase::Writing, standbys: [2, 3].into(), ..state }
}

fn winner(mut state: State, reports: &[(usize, Option<Holding>)]) -> Option<usize> {
    reports.iter().for_each(|(position, holding)| state.report(*position, holding.clone()));
    state.elect(false);
    (state.phase == Phase::Promotion).then(|| state.term().unwrap().writer)
}

#[test]
fn the_first_election_needs_every_server_and_some_data() {
    let first = |reports: &[_]| winner(State::new(3), reports);
    assert_eq!(first(&[(1, Some(holding(0, 10))), (2, None)]), None);
    assert_eq!(first(&[(1, None), (2, None), (3, None)]), None);
    assert_eq!(first(&[(1, Some(holding(4, 99))), (2, Some(holding(5, 20))), (3, None)]), Some(2));
}

#[test]
fn without_the_writer_every_standby_must_report_its_data() {
    assert_eq!(winner(running(), &[(2, Some(holding(1, 20)))]), None);
    assert_eq!(winner(running(), &[(1, None), (2, Some(holding(1, 20))), (3, None)]), None);
    assert_eq!(winner(running(), &[(2, Some(holding(1, 20))), (3, Some(holding(1, 21)))]), Some(3));
}

#[test]
fn a_writer_that_crashed_stays_unless_a_majority_has_lost_it() {
    let crashed = (1, Some(Holding { is_exact: false, ..holding(1, 22) }));
    let all = [crashed.clone(), (2, Some(holding(1, 22))), (3, Some(holding(1, 21)))];
    assert_eq!(winner(running(), &[crashed, (2, Some(holding(1, 23)))]), Some(1));
    assert_eq!(winner(running(), &all), Some(1));
    let mut state = running();
    state.complain(2);
    assert_eq!(state.phase, Phase::Writing);
    state.complain(3);
    assert_eq!(winner(state, &all), Some(2));
}

#[test]
fn standbys_take_over_from_a_writer_that_is_lost_just_after_its_restart() {
    let (mut state, standbys) = (running(), [(2, Some(holding(1, 20))), (3, Some(holding(1, 21)))]);
    state.report(1, Some(Holding { is_exact: false, ..holding(1, 22) }));
    standbys.iter().for_each(|(position, holding)| state.report(*position, holding.clone()));
    state.elect(true);
    assert_eq!(state.term().unwrap().writer, 1);
    assert_eq!(winner(state.clone(), &standbys[..1]), None);
    assert_eq!(winner(state, &standbys), Some(3));
}

#[test]
fn a_standby_with_half_a_refresh_wins_only_by_force() {
    let partial = |csn| Some(Holding { is_partial: true, ..holding(1, csn) });
    assert_eq!(winner(running(), &[(2, partial(20)), (3, Some(holding(1, 20)))]), Some(3));
    assert_eq!(winner(running(), &[(2, partial(21)), (3, Some(holding(1, 20)))]), None);
    assert_eq!(winner(running(), &[(1, Some(holding(1, 22))), (2, partial(21)), (3, partial(21))]), Some(1));
    let phase = Phase::Election(Election { is_forced: true, ..Election::default() });
    assert_eq!(winner(State { phase, ..running() }, &[(2, partial(21))]), Some(2));
}

#[test]
fn a_successor_takes_over_only_with_all_that_the_writer_has() {
    let switch = |csn| {
        let state = State { phase: Phase::Switchover(3), ..running() };
        winner(state, &[(1, Some(holding(1, 22))), (3, Some(holding(1, csn)))])
    };
    assert_eq!([switch(22), switch(21)], [Some(3), Some(1)]);
    let mut state = State { phase: Phase::Switchover(3), ..running() };
    let awaited = [1, 3].map(|position| {
        state.report(position, Some(holding(1, 22)));
        state.awaits_successor()
    });
    assert_eq!(awaited, [true, false]);
}

#[test]
fn a_forced_election_takes_what_there_is() {
    let phase = Phase::Election(Election { is_forced: true, ..Election::default() });
    assert_eq!(winner(State { phase, ..running() }, &[(2, Some(holding(1, 20)))]), Some(2));
}

#[test]
fn data_beyond_the_start_of_a_later_term_has_diverged() {
    let mut state = running();
    state.begin(Term { number: 2, writer: 2, start: holding(1, 20).complete, acknowledged: String::new() });
    assert!(state.continues(1, &holding(1, 20)) && state.continues(1, &holding(2, 30)));
    assert!(!state.continues(1, &holding(1, 21)));
    assert!(!state.continues(1, &Holding { is_exact: false, ..holding(1, 20) }));
    assert!(state.continues(3, &holding(0, 10)) && !state.continues(3, &holding(0, 9)));
}

#[test]
fn a_stored_state_must_fit_the_list_of_servers() {
    let parse = |state: &State, servers| State::parse(&serde_json::to_vec(state).unwrap(), servers);
    assert_eq!(parse(&running(), 3), Ok(running()));
    assert!(parse(&running(), 4).unwrap_err().contains("ud.ldap lists 4"));
    assert!(parse(&State { standbys: [0].into(), ..running() }, 3).unwrap_err().contains("position 0"));
    assert!(parse(&State { terms: Vec::new(), ..running() }, 3).unwrap_err().contains("no writer"));
    assert!(State::parse(b"other", 3).is_err());
}

/// A database as the list of its changes, each with its term and CSN.
#[derive(Clone, Default)]
struct Server {
    changes: Vec<(u64, u32)>,
    /// The term that it writes or follows in, and that term's writer.
    serves: Option<(u64, usize)>,
}

impl Server {
    fn holding(&self) -> Option<Holding> {
        self.changes.last().map(|(term, csn)| holding(*term, *csn))
    }
}

/// Servers write, copy, join, report and lose their data in any order, each knowing only what it last read.
#[test]
fn every_new_writer_holds_every_acknowledged_write() {
    let mut terms = 0;
    for mut rng in (0..300).map(Rng::with_seed) {
        let (mut state, mut servers, mut acknowledged) = (State::new(3), vec![Server::default(); 4], Vec::new());
        servers[1].changes.push((0, 0));
        for csn in 1..600 {
            let (at, before) = (rng.usize(1..=3), state.term().cloned());
            let serves = servers[at].serves;
            match (rng.u8(..40), serves, before.as_ref().filter(|_| !matches!(state.phase, Phase::Election(_)))) {
                (0, _, _) => servers[at] = Server::default(),
                (1, _, Some(_)) => state.complain(at),
                (2..15, Some((term, writer)), _) if writer == at => servers[at].changes.push((term, csn)),
                (2..25, Some((term, writer)), _) if servers[writer].serves == serves && writer != at => {
                    let (source, own) = (servers[writer].changes.clone(), &mut servers[at].changes);
                    assert!(source.starts_with(own), "a server that has diverged follows");
                    // A first load counts only once it is whole.
                    let length = if own.is_empty() { source.len() } else { rng.usize(own.len()..=source.len()) };
                    *own = source[..length].to_vec();
                    let is_current = before.as_ref().is_some_and(|current| current.number == term);
                    if is_current && own.last().is_some_and(|last| last.0 == term) {
                        state.standbys.extend((state.phase == Phase::Writing).then_some(at));
                        acknowledged.extend(own.last().filter(|_| state.standbys.contains(&at)));
                    }
                }
                (25.., _, Some(term)) if serves != Some((term.number, term.writer)) => {
                    let is_usable = servers[at].holding().is_some_and(|own| state.continues(at, &own));
                    servers[at].serves = Some((term.number, term.writer));
                    match (term.writer == at, state.phase == Phase::Promotion, is_usable) {
                        (true, true, true) => {
                            servers[at].changes.push((term.number, csn));
                            state.phase = Phase::Writing;
                        }
                        (true, _, _) => {
                            servers[at].serves = None;
                            state.report(at, servers[at].holding());
                        }
                        (false, _, true) => {}
                        (false, _, false) => servers[at].changes.clear(),
                    }
                }
                (25.., _, None) => {
                    servers[at].serves = None;
                    state.report(at, servers[at].holding());
                    state.elect(rng.bool());
                }
                _ => {}
            }
            if let Some(term) = state.term().filter(|term| Some(*term) != before.as_ref()) {
                let held = &servers[term.writer].changes;
                assert!(held.is_empty() || acknowledged.iter().all(|change| held.contains(change)), "{state:?}");
                terms += 1;
            }
        }
    }
    assert!(terms > 600, "only {terms} elections were tried");
}
