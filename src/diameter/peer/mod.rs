//! The state machine of an open link: the watchdog of RFC 3539 and the disconnect of RFC 6733 §5.4.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::capabilities::{check_flags, origin};
use super::codec::dictionary::{self as base, command};
use super::codec::{Avp, AvpList, Failure, Message, ResultCode};
use super::local::LocalNode;

/// RFC 3539 §3.4.1: Tw is Twinit, give or take this.
const JITTER: Duration = Duration::from_secs(2);
const ANSWERS_TO_REOPEN: i8 = 3;
/// Many stacks close as soon as they get a DPR or DPA, so we delay either by up to this for outstanding answers.
const ANSWER_WAIT: Duration = Duration::from_secs(1);
const DPA_WAIT: Duration = Duration::from_secs(2);
/// How long the receiver of our DPA has to close the connection.
const CLOSE_WAIT: Duration = Duration::from_secs(1);
const DRAIN_WAIT: Duration = Duration::from_secs(10);

/// Disconnect-Cause (RFC 6733 §5.4.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DisconnectCause {
    Rebooting = 0,
    Busy = 1,
    DoNotWantToTalkToYou = 2,
}

/// Why this node disconnects. Its DPR says REBOOTING for both: after any other cause a peer may stay away for hours
/// (RFC 6733 §5.4.3), even if the next reload admits it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Shutdown,
    NoLongerAdmitted,
}

/// Only an open link carries our requests. The order is from best to worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum LinkState {
    #[default]
    Open,
    Reopening,
    Suspect,
    Closing,
    Closed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CloseReason {
    #[error("this node disconnected")]
    LocalDisconnect,
    #[error("the peer disconnected, with the cause {0:?}")]
    PeerDisconnect(DisconnectCause),
    #[error("the peer closed the connection")]
    PeerClosed,
    #[error("the peer did not answer the watchdog")]
    WatchdogTimeout,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Outstanding {
    pub answers_to_send: usize,
    pub answers_awaited: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Okay,
    Suspect,
    /// Holds NumDWA of RFC 3539.
    Reopen(i8),
    SendDpr(Stop),
    WaitDpa(Stop),
    SendDpa(DisconnectCause),
    WaitClose(DisconnectCause),
    /// The connection stays only until we have answered every request.
    Draining(CloseReason),
    Down(CloseReason),
}

/// It has no socket and no clock. After any `handle_*` method, when `poll_deadline` is due, and when what is
/// outstanding has changed: call `advance`, then `poll_message` until it returns `None`, then `close_reason`.
#[derive(Debug)]
pub struct Peer {
    local: Arc<LocalNode>,
    host: Arc<str>,
    capabilities: Vec<Avp>,
    state: State,
    deadline: Instant,
    dwa_pending: bool,
    /// Held back in `SendDpa`.
    dpa: Option<Message>,
    twinit: Duration,
    outgoing: VecDeque<Message>,
}

impl Peer {
    pub fn open(local: Arc<LocalNode>, host: Arc<str>, capabilities: Vec<Avp>, twinit: Duration, now: Instant) -> Self {
        Self {
            local,
            host,
            capabilities,
            state: State::Okay,
            deadline: now + jittered(twinit),
            dwa_pending: false,
            dpa: None,
            twinit,
            outgoing: VecDeque::new(),
        }
    }

    /// The link carries none of our requests until three DWRs have been answered.
    pub fn reopen(&mut self, now: Instant) {
        self.state = State::Reopen(0);
        self.send_watchdog(now);
    }

    /// Takes every message of the link, and returns those that belong to an application.
    pub fn handle_message(&mut self, now: Instant, message: Message, defect: Option<&Failure>) -> Option<Message> {
        self.handle_activity(now, message.command == command::DEVICE_WATCHDOG && !message.is_request());
        match message.command {
            command::CAPABILITIES_EXCHANGE | command::DEVICE_WATCHDOG | command::DISCONNECT_PEER => {}
            _ => return Some(message),
        }
        if message.is_request() {
            if let Err(failure) = defect.cloned().map_or_else(|| self.serve(now, &message), Err) {
                self.outgoing.push_back(self.local.refusal(&message, &failure));
            }
        } else if message.command == command::DISCONNECT_PEER && matches!(self.state, State::WaitDpa(_)) {
            self.enter(State::Draining(CloseReason::LocalDisconnect), now + DRAIN_WAIT);
        }
        None
    }

    pub fn handle_stop(&mut self, now: Instant, stop: Stop) {
        if self.state() < LinkState::Closing {
            self.enter(State::SendDpr(stop), now + ANSWER_WAIT);
        }
    }

    /// The peer sends no more, but may still read.
    pub fn handle_end_of_input(&mut self, now: Instant) {
        let reason = match self.state {
            State::Okay | State::Suspect | State::Reopen(_) => CloseReason::PeerClosed,
            State::SendDpr(_) | State::WaitDpa(_) => CloseReason::LocalDisconnect,
            State::SendDpa(cause) | State::WaitClose(cause) => CloseReason::PeerDisconnect(cause),
            State::Draining(_) | State::Down(_) => return,
        };
        self.outgoing.extend(self.dpa.take());
        self.enter(State::Draining(reason), now + DRAIN_WAIT);
    }

    pub fn advance(&mut self, now: Instant, outstanding: Outstanding) {
        let expired = now >= self.deadline;
        let all_answered = outstanding.answers_to_send == 0;
        match self.state {
            State::Okay | State::Suspect | State::Reopen(_) if expired => self.watchdog_expired(now),
            State::SendDpr(stop) if expired || (all_answered && outstanding.answers_awaited == 0) => {
                let cause = base::DISCONNECT_CAUSE.u32(DisconnectCause::Rebooting as u32);
                self.outgoing.push_back(self.local.request(command::DISCONNECT_PEER, [cause]));
                self.enter(State::WaitDpa(stop), now + DPA_WAIT);
            }
            State::WaitDpa(_) if expired => self.drain(now, CloseReason::LocalDisconnect, outstanding),
            State::SendDpa(cause) if expired || all_answered => {
                self.outgoing.extend(self.dpa.take());
                self.enter(State::WaitClose(cause), now + CLOSE_WAIT);
            }
            State::WaitClose(cause) if expired => self.drain(now, CloseReason::PeerDisconnect(cause), outstanding),
            State::Draining(reason) if expired || all_answered => self.state = State::Down(reason),
            _ => {}
        }
    }

    pub fn poll_message(&mut self) -> Option<Message> {
        self.outgoing.pop_front()
    }

    pub fn poll_deadline(&self) -> Instant {
        self.deadline
    }

    pub fn close_reason(&self) -> Option<CloseReason> {
        if let State::Down(reason) = self.state { Some(reason) } else { None }
    }

    pub fn state(&self) -> LinkState {
        match self.state {
            State::Okay => LinkState::Open,
            State::Suspect => LinkState::Suspect,
            State::Reopen(_) => LinkState::Reopening,
            State::SendDpr(_) | State::WaitDpa(_) | State::SendDpa(_) | State::WaitClose(_) => LinkState::Closing,
            State::Draining(_) | State::Down(_) => LinkState::Closed,
        }
    }

    /// Requests that cross the DPR of a shutdown are served. So are those in REOPEN, which the RFC throws away.
    pub fn takes_requests(&self) -> bool {
        self.state() < LinkState::Closing
            || matches!(self.state, State::SendDpr(Stop::Shutdown) | State::WaitDpa(Stop::Shutdown))
    }

    /// RFC 3539 Appendix A, the rows "Receive DWA" and "Receive non-DWA".
    fn handle_activity(&mut self, now: Instant, dwa: bool) {
        let awaited = dwa && std::mem::take(&mut self.dwa_pending);
        match self.state {
            State::Reopen(_) if !awaited => {}
            // The RFC sends the next DWR after Tw, which would leave a working link unused for a minute.
            State::Reopen(answers) if answers + 1 < ANSWERS_TO_REOPEN => {
                self.state = State::Reopen(answers + 1);
                self.send_watchdog(now);
            }
            State::Okay | State::Suspect | State::Reopen(_) => self.enter(State::Okay, now + jittered(self.twinit)),
            _ => {}
        }
    }

    /// RFC 3539 Appendix A, the rows "Timer expires".
    fn watchdog_expired(&mut self, now: Instant) {
        let state = match self.state {
            State::Okay if !self.dwa_pending => return self.send_watchdog(now),
            State::Okay => State::Suspect,
            State::Reopen(0..) => State::Reopen(-1),
            _ => State::Down(CloseReason::WatchdogTimeout),
        };
        self.enter(state, now + jittered(self.twinit));
    }

    fn serve(&mut self, now: Instant, request: &Message) -> Result<(), Failure> {
        check_flags(request)?;
        request.avps.reject_unknown(&[base::ALL])?;
        let (host, _) = origin(request)?;
        let avps = match request.command {
            command::DEVICE_WATCHDOG => vec![self.local.state_id()],
            command::DISCONNECT_PEER => return self.handle_dpr(now, request),
            // RFC 3588 let a peer repeat its CER.
            _ if host.eq_ignore_ascii_case(&self.host) => self.capabilities.clone(),
            _ => return Err(Failure::new(ResultCode::AUTHORIZATION_REJECTED, "a link cannot change its Origin-Host")),
        };
        self.outgoing.push_back(self.local.answer(request, ResultCode::SUCCESS, avps));
        Ok(())
    }

    fn handle_dpr(&mut self, now: Instant, dpr: &Message) -> Result<(), Failure> {
        let avp = dpr.avps.required(&base::DISCONNECT_CAUSE)?;
        let causes = [DisconnectCause::Rebooting, DisconnectCause::Busy, DisconnectCause::DoNotWantToTalkToYou];
        let cause = *causes.get(avp.as_u32()? as usize).ok_or_else(|| avp.invalid("is no Disconnect-Cause"))?;
        let dpa = self.local.answer(dpr, ResultCode::SUCCESS, []);
        if self.state() < LinkState::Closing {
            self.dpa = Some(dpa);
            self.enter(State::SendDpa(cause), now + ANSWER_WAIT);
        } else {
            self.outgoing.push_back(dpa);
        }
        Ok(())
    }

    fn drain(&mut self, now: Instant, reason: CloseReason, outstanding: Outstanding) {
        self.enter(State::Draining(reason), now + DRAIN_WAIT);
        self.advance(now, outstanding);
    }

    fn send_watchdog(&mut self, now: Instant) {
        self.outgoing.push_back(self.local.request(command::DEVICE_WATCHDOG, [self.local.state_id()]));
        self.dwa_pending = true;
        self.deadline = now + jittered(self.twinit);
    }

    fn enter(&mut self, state: State, deadline: Instant) {
        self.state = state;
        self.deadline = deadline;
    }
}

fn jittered(twinit: Duration) -> Duration {
    (twinit + JITTER.mul_f64(2.0 * fastrand::f64())).saturating_sub(JITTER)
}
