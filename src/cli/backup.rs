//! `backup`, `restore` and `resend`.

use std::io::{Write, stdout};
use std::path::Path;
use std::time::Duration;

use anyhow::Context;

use crate::config::{Account, Config};
use crate::notifications;
use crate::openldap::standalone::backup;

const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(5);

pub fn back_up(config: &Config, file: &Path) -> anyhow::Result<()> {
    let size = backup::back_up(config, file)?;
    Ok(writeln!(stdout(), "wrote {} ({size} bytes), which holds user data and passwords", file.display())?)
}

pub fn restore(config: &Config, file: &Path, force: bool) -> anyhow::Result<()> {
    let restored = backup::restore(config, file, force)?;
    writeln!(stdout(), "restored {} into {}", file.display(), config.standalone.data_dir.display())?;
    if let Some(folder) = restored.replaced {
        writeln!(stdout(), "The data that it replaced is in {}.", folder.display())?;
    }
    if let Some(copy) = restored.configuration {
        writeln!(stdout(), "A copy of the backup's configuration is {}.", copy.display())?;
    }
    Ok(writeln!(stdout(), "Start `hss-fe standalone`: it sends every subscribed server its current data.")?)
}

pub async fn resend(config: &Config, server: Option<&str>) -> anyhow::Result<()> {
    let count = set_all_pending(config, server).await?;
    Ok(writeln!(stdout(), "{count} notifications are pending; `hss-fe status` shows them until they are delivered")?)
}

/// For `standalone`. The marker goes only at the end, so a start that is cut short does it again.
pub async fn resend_after_restore(config: Config) {
    let marker = backup::resend_marker(&config);
    while marker.exists() {
        let resending = async {
            let count = set_all_pending(&config, None).await?;
            tracing::info!(subscriptions = count, "after the restore, each subscribed server is sent its current data");
            std::fs::remove_file(&marker).with_context(|| format!("cannot remove {}", marker.display()))
        };
        if let Err(error) = resending.await {
            tracing::error!(
                error = format!("{error:#}"),
                "cannot yet send the restored data to the subscribed servers"
            );
            tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
        }
    }
}

async fn set_all_pending(config: &Config, server: Option<&str>) -> anyhow::Result<u64> {
    let store = config.store(Account::FrontEnd, None)?;
    store.directory.connect().await?;
    Ok(notifications::resend(&store, server).await?)
}
