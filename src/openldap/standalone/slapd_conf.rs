//! The private slapd's configuration, made of the same files that an integrator takes from ldap-schema/.

use std::path::Path;

use super::Installation;
use super::contents::Contents;
use crate::config::Config;
use crate::openldap::schema_files;

pub fn quoted(path: &Path) -> String {
    schema_files::quoted(std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).display())
}

pub fn render(config: &Config, installation: &Installation, folder: &Path, database: &Path) -> anyhow::Result<String> {
    let Contents { suffix, schemas, files } = Contents::new(config, installation)?;
    let schemas: String = schemas.iter().map(|schema| format!("include {}\n", quoted(schema))).collect();
    let [indexes, access, overlays, monitor] =
        ["indexes.conf", "access.conf", "overlays.conf", "monitor.conf"].map(|name| &files[name]);
    let modules: String =
        installation.modules.iter().map(|module| format!("moduleload {}\n", quoted(module))).collect();
    let tls = config.ud.identity().map_or_else(String::new, |own| {
        format!("TLSCertificateFile {}\nTLSCertificateKeyFile {}\n", quoted(own.certificate), quoted(own.key))
    });
    let [core, schema, pid, database] =
        [&installation.core_schema, &folder.join("hss.schema"), &folder.join("slapd.pid"), database].map(quoted);
    let (threads, size) = (config.standalone.slapd_threads, config.standalone.max_size_bytes);
    Ok(format!(
        r#"# Written anew at each start of `hss-fe standalone`.
include {core}
{schemas}include {schema}
pidfile {pid}
loglevel 0
threads {threads}
# With shorter keys, times that are hours apart share one.
index_intlen 8
sockbuf_max_incoming_auth 33554431
{modules}{tls}
database mdb
suffix "{suffix}"
rootdn "cn=admin,{suffix}"
directory {database}
maxsize {size}

{indexes}
{access}
{overlays}
{monitor}"#
    ))
}
