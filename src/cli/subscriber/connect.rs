//! The provisioning account, as used by whoever runs the command.

use crate::config::Config;
use crate::provisioning::Provisioner;

pub async fn connect(config: &Config) -> anyhow::Result<Provisioner> {
    Provisioner::connect(config, &operator()).await.map_err(|error| config.with_note_on_defaults(error))
}

/// The name comes from the environment, which the user controls, so the user id goes with it.
fn operator() -> String {
    let uid = rustix::process::getuid().as_raw();
    match ["SUDO_USER", "LOGNAME", "USER"].into_iter().find_map(|variable| std::env::var(variable).ok()) {
        Some(name) => format!("{name} (uid {uid})"),
        None => format!("uid {uid}"),
    }
}
