//! What the private slapd is set up with: our own files, and with a mapping the operator's schemas and entries.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::installation::Installation;
use crate::config::Config;
use crate::ldap::Dn;
use crate::openldap::schema_files;
use crate::support::text::TextReader;

pub struct Contents {
    /// The one database holds `ud.base` and the mapped tree.
    pub suffix: Dn,
    /// Beside core.schema and ours.
    pub schemas: Vec<PathBuf>,
    /// Those of ldap-schema/, by name.
    pub files: BTreeMap<&'static str, String>,
}

impl Contents {
    pub fn new(config: &Config, installation: &Installation) -> anyhow::Result<Self> {
        let (base, mapping) = (&config.ud.base, config.ud.mapping());
        ensure!(
            mapping.is_some() || base.names("dc=hss"),
            "ud.base: without a mapping, standalone's directory is always dc=hss"
        );
        let branches = mapping.map(|mapping| mapping.bases()).unwrap_or_default();
        let holds_all = |dn: &Dn| branches.iter().all(|branch| branch.below(dn).is_some());
        let suffix = [base.clone()].into_iter().chain(base.ancestors()).find(holds_all).with_context(|| {
            let top = branches[0].ancestors().last().unwrap_or_else(|| branches[0].clone());
            format!("ud.base: standalone has one database, so put it inside the mapped tree, such as ou=hss-fe,{top}")
        })?;
        let schemas =
            config.standalone.schemas.iter().filter(|name| *name != "core").map(|name| schema_file(name, installation));
        let mut files: BTreeMap<_, _> = schema_files::sources(base, mapping)?.into_iter().collect();
        if mapping.is_some() {
            let own: BTreeMap<_, _> = schema_files::sources(base, None)?.into_iter().collect();
            let (own, all) = (&own["access.conf"], &files["access.conf"]);
            files.insert("access.conf", all.replacen(own, &(own.clone() + &provisioning_access(base, &suffix)), 1));
        }
        if mapping.is_some() || !config.has_standalone_api() {
            files.insert("indexes.conf", schema_files::without_search_indexes(&files["indexes.conf"]));
        }
        Ok(Self { suffix, schemas: schemas.collect::<Result<_, _>>()?, files })
    }

    /// Writes the entries of a new database, parents first. `own` is our tree.
    pub fn write_ldif(&self, config: &Config, own: &str, out: &mut impl Write) -> anyhow::Result<()> {
        let is_own_first = self.suffix == config.ud.base;
        if is_own_first {
            writeln!(out, "{own}")?;
        }
        for path in &config.standalone.load {
            copy_entries(path, out).with_context(|| format!("standalone.load: {}", path.display()))?;
        }
        if !is_own_first {
            writeln!(out, "{own}")?;
        }
        Ok(out.flush()?)
    }
}

/// Nobody else can write the copy of a mapped tree. These rules follow those for our own.
fn provisioning_access(base: &Dn, suffix: &Dn) -> String {
    let accounts = base.child("ou", "accounts");
    format!(
        "access to dn.subtree=\"{accounts}\"\n  by * none\n\
         access to dn.subtree=\"{suffix}\"\n  by dn.subtree=\"cn=provisioning,{accounts}\" write\n  by * break\n"
    )
}

pub fn is_path(schema: &str) -> bool {
    schema.contains(['/', '.'])
}

/// One of slapd's own by its name, or any other by its path.
fn schema_file(name: &str, installation: &Installation) -> anyhow::Result<PathBuf> {
    let file = if is_path(name) {
        name.into()
    } else {
        installation.core_schema.with_file_name(format!("{}.schema", name.to_lowercase()))
    };
    ensure!(file.is_file(), "standalone.schemas: there is no file {}", file.display());
    Ok(file)
}

/// Takes LDIF as editors and `ldapsearch` write it, of which slapadd refuses some lines.
fn copy_entries(path: &Path, out: &mut impl Write) -> anyhow::Result<()> {
    ensure!(path.is_file(), "there is no such file");
    for line in BufReader::new(TextReader::new(File::open(path)?, None)?).lines() {
        let line = line?;
        let is_for_clients = ["version: 1", "changetype: add"].contains(&line.trim_end())
            || line.starts_with("search: ")
            || line.starts_with("result: 0 ");
        if !is_for_clients {
            writeln!(out, "{}", if line.trim().is_empty() { "" } else { &line })?;
        }
    }
    Ok(writeln!(out)?)
}
