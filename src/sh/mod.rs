//! The Sh application (TS 29.328, TS 29.329) as pure functions: no directory, no sockets and no clock.
//!
//! A request runs through [`Request::decode`] and [`Request::authorize`]. The caller then reads the subscriber by
//! [`Request::lookup`] and [`Request::parts`], calls [`pull`], [`update`] or [`subscribe`], and ends with [`answer`].

mod answer;
pub mod client;
mod data;
mod decode;
mod dialect;
pub mod dictionary;
mod envelope;
mod features;
mod live;
mod notify;
mod permissions;
mod pull;
mod reference;
mod request;
pub mod results;
mod snapshot;
mod subscribe;
mod update;
mod user;
mod views;

pub use answer::{Refusal, Reply, answer, refusal_avps};
pub use dialect::Dialect;
#[cfg(feature = "internals")]
pub use dictionary::VENDOR_3GPP;
pub use dictionary::{APPLICATION_ID, PNR, PUR, SNR, UDR};
pub use envelope::{Origin, priority};
pub use features::Features;
pub use live::pull_live;
pub use notify::{PnaAction, notification};
pub use permissions::{Allowed, Permissions, Policy};
pub use pull::pull;
pub use reference::{Operation, Reference};
pub use request::Request;
pub use snapshot::Snapshot;
pub use subscribe::{Plan, subscribe};
pub use update::{Updated, update};

#[cfg(test)]
mod tests;
