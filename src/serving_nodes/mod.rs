//! Talks to MMEs and SGSNs. `sender` sends each IDR, for a pull or for `delivery`, and `nor` takes their reports.
//!
//! What must reach a node, a new STN-SR or a request for reachability, is stored by `instructions` in the transaction
//! of its PUR or SNR. Any front end then delivers it.

mod delivery;
mod instructions;
mod metrics;
mod nor;
mod sender;
mod service;

pub use delivery::keep_delivering;
pub use instructions::{pending_idrs, request_reachability};
pub use service::ServingNodes;
