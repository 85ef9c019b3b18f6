//! What an operator relies on: probes, metrics, logs, and the files that the package installs.

mod backup;
mod health;
mod logs;
mod metrics;
mod shipped_files;
mod upgrade;

fn project_file(path: &str) -> String {
    std::fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}
