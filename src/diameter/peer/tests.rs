//! Two state machines on an in-memory link, in virtual time.

use super::*;

const INTERVAL: Duration = Duration::from_secs(30);

struct Pair {
    now: Instant,
    ours: Peer,
    theirs: Peer,
    work: Outstanding,
    muted: bool,
    /// What our side sent: the command, and whether as a request.
    sent: Vec<(u32, bool)>,
}

impl Pair {
    fn open() -> Self {
        let now = Instant::now();
        fastrand::seed(1);
        let side = |own: &str, other: &str, interval| {
            Peer::open(Arc::new(LocalNode::new(own, "example.org")), other.into(), Vec::new(), interval, now)
        };
        let (ours, theirs) = (side("ours", "theirs", INTERVAL), side("theirs", "ours", INTERVAL * 100));
        Self { now, ours, theirs, work: Outstanding::default(), muted: false, sent: Vec::new() }
    }

    fn settle(&mut self) {
        loop {
            self.ours.advance(self.now, self.work);
            self.theirs.advance(self.now, Outstanding::default());
            if let Some(message) = self.ours.poll_message() {
                self.sent.push((message.command, message.is_request()));
                if !self.muted {
                    self.theirs.handle_message(self.now, message, None);
                }
            } else if let Some(message) = self.theirs.poll_message() {
                self.ours.handle_message(self.now, message, None);
            } else {
                return;
            }
        }
    }

    fn wait_for_next_deadline(&mut self) -> Duration {
        let waited = self.ours.poll_deadline() - self.now;
        self.now += waited;
        self.settle();
        waited
    }

    fn receive_traffic(&mut self) {
        assert!(self.ours.handle_message(self.now, Message::request(272, 4, Vec::new()), None).is_some());
        self.settle();
    }
}

const DWR: (u32, bool) = (command::DEVICE_WATCHDOG, true);
const DPR: (u32, bool) = (command::DISCONNECT_PEER, true);
const DPA: (u32, bool) = (command::DISCONNECT_PEER, false);

#[test]
fn an_idle_link_is_probed_with_jitter_and_stays_open() {
    let mut pair = Pair::open();
    let waits: Vec<_> = (0..50).map(|_| pair.wait_for_next_deadline()).collect();
    assert!(waits.iter().all(|wait| wait.abs_diff(INTERVAL) <= JITTER));
    assert!(waits.iter().any(|wait| *wait != waits[0]));
    assert_eq!((pair.ours.state(), pair.sent), (LinkState::Open, vec![DWR; 50]));
}

#[test]
fn traffic_stands_in_for_the_watchdog() {
    let mut pair = Pair::open();
    for _ in 0..10 {
        pair.now += INTERVAL / 2;
        pair.receive_traffic();
    }
    assert_eq!(pair.sent, []);
}

#[test]
fn a_silent_peer_turns_suspect_and_then_down() {
    let mut pair = Pair { muted: true, ..Pair::open() };
    for expected in [LinkState::Open, LinkState::Suspect, LinkState::Closed] {
        pair.wait_for_next_deadline();
        assert_eq!(pair.ours.state(), expected);
    }
    assert_eq!((pair.ours.close_reason(), pair.sent), (Some(CloseReason::WatchdogTimeout), vec![DWR]));
}

#[test]
fn any_message_brings_a_suspect_peer_back() {
    let mut pair = Pair { muted: true, ..Pair::open() };
    pair.wait_for_next_deadline();
    pair.wait_for_next_deadline();
    pair.receive_traffic();
    assert_eq!(pair.ours.state(), LinkState::Open);
}

#[test]
fn a_reopened_link_needs_three_watchdog_answers() {
    let mut pair = Pair::open();
    pair.ours.reopen(pair.now);
    assert_eq!(pair.ours.state(), LinkState::Reopening);
    pair.settle();
    assert_eq!((pair.ours.state(), pair.sent), (LinkState::Open, vec![DWR; 3]));

    let mut pair = Pair { muted: true, ..Pair::open() };
    pair.ours.reopen(pair.now);
    pair.receive_traffic();
    pair.wait_for_next_deadline();
    assert_eq!(pair.ours.state(), LinkState::Reopening);
    pair.wait_for_next_deadline();
    assert_eq!(pair.ours.close_reason(), Some(CloseReason::WatchdogTimeout));
}

#[test]
fn a_late_watchdog_answer_is_not_one_of_the_three() {
    let mut pair = Pair::open();
    pair.ours.reopen(pair.now);
    pair.wait_for_next_deadline();
    assert_eq!((pair.ours.state(), pair.sent), (LinkState::Open, vec![DWR; 4]));
}

#[test]
fn an_idle_link_disconnects_at_once() {
    let mut pair = Pair::open();
    pair.ours.handle_stop(pair.now, Stop::Shutdown);
    pair.settle();
    assert_eq!((pair.ours.close_reason(), &pair.sent[..]), (Some(CloseReason::LocalDisconnect), &[DPR][..]));
    pair.theirs.handle_end_of_input(pair.now);
    pair.settle();
    assert_eq!(pair.theirs.close_reason(), Some(CloseReason::PeerDisconnect(DisconnectCause::Rebooting)));
}

#[test]
fn a_busy_link_outlives_its_disconnect_until_all_is_answered() {
    let mut pair = Pair::open();
    pair.work.answers_to_send = 1;
    pair.ours.handle_stop(pair.now, Stop::Shutdown);
    pair.settle();
    assert!(pair.sent.is_empty() && pair.ours.takes_requests());
    pair.wait_for_next_deadline();
    assert_eq!((pair.ours.close_reason(), &pair.sent[..]), (None, &[DPR][..]));
    assert!(!pair.ours.takes_requests());
    pair.work.answers_to_send = 0;
    pair.settle();
    assert_eq!(pair.ours.close_reason(), Some(CloseReason::LocalDisconnect));
}

#[test]
fn an_unanswered_disconnect_ends_the_link_anyway() {
    let mut pair = Pair { muted: true, ..Pair::open() };
    pair.ours.handle_stop(pair.now, Stop::NoLongerAdmitted);
    pair.settle();
    assert!(!pair.ours.takes_requests());
    assert_eq!(pair.wait_for_next_deadline(), DPA_WAIT);
    assert_eq!(pair.ours.close_reason(), Some(CloseReason::LocalDisconnect));
}

#[test]
fn a_disconnect_is_answered_after_the_requests_before_it() {
    let mut pair = Pair::open();
    pair.work.answers_to_send = 1;
    let dpr = pair.theirs.local.request(command::DISCONNECT_PEER, [base::DISCONNECT_CAUSE.u32(1)]);
    pair.ours.handle_message(pair.now, dpr, None);
    pair.settle();
    assert_eq!((pair.ours.state(), pair.sent.len()), (LinkState::Closing, 0));
    pair.work.answers_to_send = 0;
    pair.settle();
    assert_eq!(pair.sent, [DPA]);
    pair.wait_for_next_deadline();
    assert_eq!(pair.ours.close_reason(), Some(CloseReason::PeerDisconnect(DisconnectCause::Busy)));
}

#[test]
fn disconnects_may_cross() {
    let mut pair = Pair::open();
    pair.ours.handle_stop(pair.now, Stop::Shutdown);
    pair.theirs.handle_stop(pair.now, Stop::Shutdown);
    pair.settle();
    assert_eq!([pair.ours.close_reason(), pair.theirs.close_reason()], [Some(CloseReason::LocalDisconnect); 2]);
}
