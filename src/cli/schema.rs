//! `schema`: writes the files of ldap-schema/, for a binary that has no checkout beside it.

use std::fs;
use std::io::{Write, stdout};
use std::path::PathBuf;

use anyhow::{Context, ensure};

use crate::config::Config;
use crate::openldap::schema_files;
use crate::support::file;

#[derive(clap::Args)]
pub struct Schema {
    /// Where to write the files, which are made for the tree at ud.base
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Replace files that are there and differ
    #[arg(long)]
    force: bool,
}

impl Schema {
    pub fn run(self, config: &Config) -> anyhow::Result<()> {
        let files = schema_files::files(&config.ud.base)?;
        for (name, text) in &files {
            let path = self.folder.join(name);
            let may_write = self.force
                || !path.exists()
                || file::read(&path, file::MAX_SETTINGS_BYTES).is_ok_and(|found| found == text.as_bytes());
            ensure!(may_write, "{} is there and differs; choose another folder, or give --force", path.display());
        }
        fs::create_dir_all(&self.folder).with_context(|| format!("cannot create {}", self.folder.display()))?;
        for (name, text) in files {
            let path = self.folder.join(name);
            fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
            writeln!(stdout(), "{}", path.display())?;
        }
        Ok(())
    }
}
