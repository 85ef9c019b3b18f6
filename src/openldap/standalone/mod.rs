//! A private slapd: its folder, its configuration and its supervision.

pub mod backup;
mod contents;
mod data_dir;
mod hang;
mod installation;
pub mod process;
mod reindex;
mod slapd_conf;
mod supervisor;

pub use data_dir::DataDir;
pub use installation::Installation;
pub use supervisor::Slapd;
pub(super) use {
    data_dir::{lock, private_folder, replace},
    slapd_conf::quoted,
    supervisor::end_orphan,
};

/// The subscribers of `standalone --sample`.
pub const SAMPLE: &str = include_str!("../../../sample/subscribers.json");
