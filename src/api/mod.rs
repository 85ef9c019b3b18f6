//! The provisioning API: JSON over HTTP, on the code that the `subscriber` commands use. docs/api.md describes it.

mod access;
mod conditions;
mod console;
mod export;
mod extract;
mod import;
mod listing;
mod openapi;
mod patch;
mod problem;
mod replay;
mod repository_data;
mod routes;
mod service;
mod shared_profiles;
mod state;
mod status;
mod subscribers;
mod traces;
mod write;

pub use service::Service;
