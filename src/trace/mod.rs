//! Shows what happens for one subscriber, at all front ends. docs/tools.md has its use and limits.
//!
//! A [`Trace`] runs where it is watched, in `hss-fe trace` or in the API. It finds the front ends in the repository,
//! and polls each at its Notify listener. While it is polled, a front end's [`Tracer`] hands out a [`Recorder`] for the
//! work on that subscriber. Nothing is stored, and a front end forgets a trace that is no longer polled.

mod collector;
mod describe;
mod event;
mod pcap;
mod poll;
mod recorder;
mod subject;
mod tracer;

pub use collector::{DEFAULT_DURATION, LONGEST_DURATION, Progress, Trace};
pub use event::{Direction, Event, Protocol};
pub use recorder::Recorder;
pub use tracer::Tracer;
