//! slapd's configuration for each role: the operator's files, and what the node adds to their last database.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use url::Url;

use crate::config::Config;
use crate::ldap::{Dn, LinkSettings};
use crate::openldap::schema_files;
use crate::openldap::schema_files::directives::{self, Directive};
use crate::openldap::standalone::quoted;
use crate::support::text::read_to_string;

/// The changes for which a standby may be away without a comparison of all entries.
const SESSION_LOG: usize = 100_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    /// Neither writes nor replicates.
    ReadOnly,
    Writer {
        has_session_log: bool,
    },
    Standby(Url),
}

pub struct SlapdConf {
    pub position: usize,
    pub listen: Vec<Url>,
    pub suffix: Dn,
    /// Without TLS.
    pub root: LinkSettings,
    /// For every role.
    start: String,
    overlays: PathBuf,
    syncrepl_options: String,
    end: String,
}

impl SlapdConf {
    pub fn new(config: &Config) -> anyhow::Result<Self> {
        let (node, ud) = (&config.node, &config.ud);
        let position = node.position.context("node.position: it is missing; give this server's place in ud.ldap")?;
        let suffix = suffix_in(&read_to_string(&node.slapd_conf).context("node.slapd-conf")?, &ud.base)
            .with_context(|| format!("node.slapd-conf: {}", node.slapd_conf.display()))?;
        read_to_string(&node.overlays_conf).context("node.overlays-conf")?;
        let (root, password) = (suffix.child("cn", "admin"), node.password()?);
        let [base, root_dn, accounts] = [&suffix, &root, &ud.base.child("ou", "accounts")].map(schema_files::quoted);
        let mut syncrepl_options =
            format!("searchbase={base} bindmethod=simple binddn={root_dn} credentials=\"{}\"", password.expose());
        if ud.starttls {
            syncrepl_options += " starttls=critical";
        }
        if ud.starttls || ud.ldap.iter().any(|url| url.scheme() == "ldaps") {
            let ca = ud.tls_ca.as_deref().context("ud.tls-ca: it is missing, and replication over TLS needs it")?;
            syncrepl_options += &format!(" tls_reqcert=demand tls_cacert={}", quoted(ca));
            if let Some(own) = ud.identity() {
                syncrepl_options += &format!(" tls_cert={} tls_key={}", quoted(own.certificate), quoted(own.key));
            }
        }
        Ok(Self {
            position,
            listen: if node.listen.is_empty() { vec![ud.ldap[position - 1].clone()] } else { node.listen.clone() },
            start: format!("include {}\nrootdn {root_dn}\nrootpw \"{}\"", quoted(&node.slapd_conf), password.expose()),
            overlays: node.overlays_conf.clone(),
            end: format!("database monitor\naccess to * by dn.exact={root_dn} read by dn.children={accounts} read"),
            root: LinkSettings { bind_dn: root.to_string(), password: Some(password), ..LinkSettings::default() },
            syncrepl_options,
            suffix,
        })
    }

    /// Only the writer has syncprov, which would make up a contextCSN for a database that is half loaded.
    pub fn render(&self, role: &Role, database: &Path) -> String {
        let of_role = match role {
            Role::ReadOnly => "readonly on".to_owned(),
            Role::Writer { has_session_log } => {
                let size = if *has_session_log { SESSION_LOG } else { 0 };
                format!("include {}\nsyncprov-sessionlog {size}", quoted(&self.overlays))
            }
            // It must not connect again by itself: see `Standby::join`.
            Role::Standby(writer) => format!(
                "syncrepl rid=001 provider={writer} type=refreshAndPersist {}\n  \
                 retry=\"86400 1\" network-timeout=2 timeout=3 keepalive=10:3:3",
                self.syncrepl_options
            ),
        };
        let (start, end, database) = (&self.start, &self.end, quoted(database));
        format!(
            "# Written by `hss-fe udr-node` at each start of slapd.\n{start}\ndirectory {database}\n{of_role}\n{end}\n"
        )
    }
}

/// That of the last database.
pub fn suffix_in(conf: &str, base: &Dn) -> anyhow::Result<Dn> {
    const OURS: [&str; 7] = ["serverid", "syncrepl", "multiprovider", "mirrormode", "rootdn", "rootpw", "directory"];
    let mut suffix = None;
    for Directive { name, value } in directives::parse(conf) {
        match name.as_str() {
            "database" => suffix = None,
            "suffix" => suffix = value.trim_matches('"').parse::<Dn>().ok(),
            name => ensure!(!OURS.contains(&name), "leave out `{name}`, since the node sets up replication"),
        }
    }
    let suffix = suffix.filter(|suffix| base.below(suffix).is_some());
    suffix.with_context(|| format!("it must end with the database that holds {base}, and name its `suffix`"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_database_must_hold_the_tree_and_leave_replication_to_the_node() {
        let suffix = |conf| suffix_in(conf, &"ou=hss,o=a".parse().unwrap()).map_err(|error| error.to_string());
        assert_eq!(suffix("database mdb\n# rootdn x\nsuffix\t\"o=a\" ").unwrap().to_string(), "o=a");
        assert!(suffix("database mdb\nsuffix o=b").unwrap_err().contains("ou=hss,o=a"));
        assert!(suffix("database mdb\nsuffix o=a\ndatabase monitor").unwrap_err().contains("must end"));
        assert!(suffix("serverID 1\ndatabase mdb\nsuffix o=a").unwrap_err().contains("serverid"));
    }
}
