//! A private slapd: its folder, its configuration and its supervision.

pub mod backup;
mod contents;
mod data_dir;
mod installation;
pub mod process;
mod reindex;
mod slapd_conf;
mod supervisor;

pub use data_dir::DataDir;
pub use installation::Installation;
pub use supervisor::Slapd;

/// The subscribers of `standalone --sample`.
pub const SAMPLE: &str = include_str!("../../../sample/subscribers.json");
