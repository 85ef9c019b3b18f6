//! Serves Sh. `handler` takes each request, and `udr`, `pur` and `snr` carry it out.

mod call;
mod handler;
mod metrics;
mod pur;
mod service;
mod snr;
mod status;
mod udr;
mod write_token;

pub use service::Service;
#[cfg(feature = "internals")]
pub use status::Backlog;
pub use status::Status;
