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
    /// Where to write the files, which are made for ud.base and ud.mapping. Without it, the indexes and access rules
    /// are printed
    #[arg(value_name = "DIR")]
    folder: Option<PathBuf>,
    /// With a mapping: the number in cn=config of the database that holds the mapped tree
    #[arg(long, default_value = "1", value_name = "N", requires = "folder")]
    database: u16,
    /// Replace files that are there and differ
    #[arg(long)]
    force: bool,
}

impl Schema {
    pub fn run(self, config: &Config) -> anyhow::Result<()> {
        let (base, mapping) = (&config.ud.base, config.ud.mapping());
        let mut files = schema_files::files(base, mapping)?;
        let Some(folder) = &self.folder else {
            files.retain(|(name, _)| ["indexes.conf", "access.conf"].contains(name));
            return Ok(files.iter().try_for_each(|(_, text)| writeln!(stdout(), "{text}"))?);
        };
        if let Some(mapping) = mapping {
            files.extend(schema_files::for_existing_database(base, mapping, self.database)?);
        }
        for (name, text) in &files {
            let path = folder.join(name);
            let may_write = self.force
                || !path.exists()
                || file::read(&path, file::MAX_SETTINGS_BYTES).is_ok_and(|found| found == text.as_bytes());
            ensure!(may_write, "{} is there and differs; choose another folder, or give --force", path.display());
        }
        fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
        for (name, text) in files {
            let path = folder.join(name);
            fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
            writeln!(stdout(), "{}", path.display())?;
        }
        Ok(())
    }
}
