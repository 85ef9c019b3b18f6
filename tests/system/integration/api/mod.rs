//! The provisioning API.

mod access;
mod client;
mod files;
mod search;
mod subscribers;
mod traces;
