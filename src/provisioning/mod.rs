//! Provisioning.

pub mod batch;
mod duplicates;
pub mod formats;
mod keep_data;
mod provision;

pub use provision::{Imported, ProvisionError, Provisioner, tidy};
