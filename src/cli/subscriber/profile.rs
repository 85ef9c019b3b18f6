//! `profile`: the shared profiles of the built-in model.

use std::io::{Write, stdout};
use std::path::PathBuf;

use anyhow::bail;

use super::connect::connect;
use crate::config::Config;
use crate::provisioning::{Criteria, Outcome, formats};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print each shared profile with its filter criteria, as one JSON object a line
    List,
    /// Create a shared profile, or change it for every identity that has it
    Set {
        name: String,
        /// A Cx user profile with one ServiceProfile
        file: PathBuf,
    },
    /// Delete a shared profile that no identity has
    Delete { name: String },
}

impl Command {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        let provisioner = connect(config).await?;
        match self {
            Self::List => {
                for (name, ifcs) in provisioner.store.shared_profiles().await? {
                    writeln!(stdout(), "{}", serde_json::json!({ "name": name, "ifcs": ifcs }))?;
                }
            }
            Self::Set { name, file } => {
                let Criteria::ForAll(ifcs) = formats::filter_criteria(&file)? else {
                    bail!("{} has several ServiceProfiles; a shared profile takes one", file.display());
                };
                let outcome = match provisioner.set_profile(&name, ifcs, &|_| true).await? {
                    Outcome::Created => "created",
                    Outcome::Unchanged => "unchanged",
                    _ => "changed",
                };
                writeln!(stdout(), "{outcome}")?;
            }
            Self::Delete { name } => {
                provisioner.delete_profile(&name, &|_| true).await?;
                writeln!(stdout(), "deleted")?;
            }
        }
        Ok(())
    }
}
