//! `udr-node --init`: the first data of a cluster.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, ensure};

use super::database::{Database, History};
use super::slapd_conf::{Role, SlapdConf};
use crate::config::{Account, Config};
use crate::openldap::schema_files;
use crate::openldap::standalone::{Installation, end_orphan, replace};

/// Loads `ldif`, or else the empty tree with the configured passwords of the accounts.
pub async fn init(config: &Config, ldif: Option<&Path>) -> anyhow::Result<()> {
    let (conf, installation) = (SlapdConf::new(config)?, Installation::find(config.node.slapd.as_deref())?);
    let database = Database::open(&config.node.data_dir)?;
    let (folder, path) = (&database.folder, database.path());
    ensure!(database.history()?.is_none(), "{} has data already; to replace it, remove that folder", path.display());
    end_orphan(&folder.join("slapd.conf")).await;
    let mut entries = tempfile::NamedTempFile::new_in(folder)?;
    match ldif {
        Some(ldif) => (File::open(ldif).and_then(|file| copy_without_csns(BufReader::new(file), &mut entries)))
            .with_context(|| format!("cannot read {}", ldif.display()))?,
        None => entries.write_all(empty_tree(config, &installation, folder)?.as_bytes())?,
    }
    database.discard(false)?;
    let file = folder.join("slapd.conf");
    replace(&file, &conf.render(&Role::Writer { has_session_log: false }, &path))?;
    let mut slapadd = installation.tool("add");
    slapadd.args(["-q", "-w", "-b", &conf.suffix.to_string(), "-f"]).arg(file).arg("-l").arg(entries.path());
    installation.run(&mut slapadd, folder)?;
    File::open(path.join("data.mdb"))?.sync_all()?;
    database.record(&History::default())
}

fn empty_tree(config: &Config, installation: &Installation, folder: &Path) -> anyhow::Result<String> {
    let files = schema_files::sources(&config.ud.base, config.ud.mapping())?;
    let mut tree: String = files.into_iter().filter(|(name, _)| *name == "tree.ldif").map(|(_, text)| text).collect();
    for account in Account::ALL {
        let (name, table) = (account.name(), account.table());
        let password = config.directory(account)?.link.password;
        let password = password.with_context(|| format!("{table}.bind-password-file: --init needs it for {name}"))?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(password.expose().as_bytes())?;
        tree = installation.with_password(&tree, name, file.path(), folder)?;
    }
    Ok(tree)
}

/// The servers of a cluster have no server ids, so that one CSN tells how far each has come. slapadd makes new ones.
pub fn copy_without_csns(ldif: impl BufRead, out: impl Write) -> std::io::Result<()> {
    let (mut out, mut is_left_out) = (BufWriter::new(out), false);
    for line in ldif.split(b'\n') {
        let line = line?;
        if !line.starts_with(b" ") {
            let name = line.split(|byte| *byte == b':').next().unwrap_or_default();
            is_left_out =
                ["entryCSN", "contextCSN", "hssJournal"].iter().any(|own| name.eq_ignore_ascii_case(own.as_bytes()));
        }
        if !is_left_out {
            out.write_all(&line)?;
            out.write_all(b"\n")?;
        }
    }
    out.flush()
}
