//! What Sh asks of an MME or SGSN, and tells it.

mod delivery;
mod mapped;
pub mod mme;
mod retrieval;
mod simulator;
