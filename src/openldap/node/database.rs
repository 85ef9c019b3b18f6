//! A node's data folder. `database/` has slapd's files and their history, which are moved and lost together.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::{Deserialize, Serialize};

use super::refresh::BeforeRefresh;
use crate::openldap::standalone::{lock, private_folder, replace};
use crate::support::file;

const HISTORY: &str = "history.json";

/// What slapd's files do not tell.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct History {
    /// The latest that it wrote or followed in.
    pub term: u64,
    pub is_writer: bool,
    /// Set while it writes, and so after a crash.
    pub lacks_context: bool,
    /// Its contextCSN before a connection to the writer that may have missed a transaction.
    pub before_joining: Option<String>,
    /// Of the latest refresh, which has ended once the contextCSN is another.
    pub before_refresh: Option<BeforeRefresh>,
    /// The clock was set back to this CSN while it wrote, so the standbys may lack changes from there on.
    pub set_back_to: Option<String>,
}

pub struct Database {
    pub folder: PathBuf,
    _lock: File,
}

impl Database {
    pub fn open(folder: &Path) -> anyhow::Result<Self> {
        let opened = || {
            private_folder(&folder.join("database"))?;
            let lock = lock(folder)?.context("another `hss-fe udr-node` is using it; stop that first")?;
            anyhow::Ok(Self { folder: folder.canonicalize()?, _lock: lock })
        };
        opened().with_context(|| format!("node.data-dir: {}", folder.display()))
    }

    pub fn path(&self) -> PathBuf {
        self.folder.join("database")
    }

    /// `None` for a database that was never loaded.
    pub fn history(&self) -> anyhow::Result<Option<History>> {
        let path = self.path().join(HISTORY);
        let json = match file::read(&path, file::MAX_SETTINGS_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            read => read?,
        };
        serde_json::from_slice(&json).with_context(|| format!("{} is damaged", path.display()))
    }

    pub fn record(&self, history: &History) -> anyhow::Result<()> {
        replace(&self.path().join(HISTORY), &serde_json::to_string(history)?)
    }

    /// Leaves an empty database. With `keep`, the present one takes the place of `diverged/`. slapd must be stopped.
    pub fn discard(&self, keep: bool) -> anyhow::Result<()> {
        let aside = self.folder.join(if keep { "diverged" } else { "incomplete" });
        if aside.exists() {
            fs::remove_dir_all(&aside)?;
        }
        fs::rename(self.path(), &aside)?;
        private_folder(&self.path())?;
        File::open(&self.folder)?.sync_all()?;
        if keep {
            tracing::warn!(kept = %aside.display(), "this server's data differs from the writer's, and is loaded anew");
        } else {
            fs::remove_dir_all(&aside)?;
        }
        Ok(())
    }
}
