//! Finds this machine's OpenLDAP.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, ensure};

const PROGRAM_FOLDERS: &[&str] =
    &["/usr/sbin", "/usr/local/sbin", "/usr/local/libexec", "/usr/libexec", "/usr/lib/openldap"];
const SCHEMA_FOLDERS: &[&str] = &["/etc/ldap/schema", "/etc/openldap/schema", "/usr/local/etc/openldap/schema"];
const MODULE_FOLDERS: &[&str] =
    &["/usr/lib/ldap", "/usr/lib64/openldap", "/usr/lib/openldap", "/usr/local/libexec/openldap"];
const MODULES: &[&str] = &["back_mdb", "back_monitor", "syncprov", "unique", "constraint"];
const APPARMOR_PROFILE: &str = "/etc/apparmor.d/usr.sbin.slapd";

#[derive(Clone, Debug)]
pub struct Installation {
    pub slapd: PathBuf,
    pub core_schema: PathBuf,
    /// Those that are not built in.
    pub modules: Vec<PathBuf>,
}

impl Installation {
    /// The schema and modules of a `slapd` that is given are looked for under its own prefix first.
    pub fn find(slapd: Option<&Path>) -> anyhow::Result<Self> {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let folders = std::env::split_paths(&path).chain(PROGRAM_FOLDERS.iter().map(PathBuf::from));
        let slapd = match slapd {
            Some(given) => {
                given.canonicalize().with_context(|| format!("standalone.slapd: cannot find {}", given.display()))?
            }
            None => folders.map(|folder| folder.join("slapd")).find(|program| program.is_file()).context(
                "slapd is not installed. On Debian: sudo DEBIAN_FRONTEND=noninteractive apt-get install slapd. \
                 Elsewhere, install OpenLDAP 2.5 or later and name its slapd in standalone.slapd",
            )?,
        };
        let prefix = slapd.ancestors().nth(2).unwrap_or(Path::new("/")).to_owned();
        let within = |own: &str, usual: &[&str]| {
            [prefix.join(own)].into_iter().chain(usual.iter().map(PathBuf::from)).collect::<Vec<_>>()
        };
        let core_schema = within("etc/openldap/schema", SCHEMA_FOLDERS)
            .into_iter()
            .map(|folder| folder.join("core.schema"))
            .find(|file| file.is_file());
        let module_folder =
            within("libexec/openldap", MODULE_FOLDERS).into_iter().find(|folder| folder.join("syncprov.so").exists());
        let modules = MODULES.iter().filter_map(|name| Some(module_folder.as_ref()?.join(format!("{name}.so"))));
        Ok(Self {
            core_schema: core_schema
                .with_context(|| format!("OpenLDAP's core.schema is in none of {}", SCHEMA_FOLDERS.join(", ")))?,
            modules: modules.filter(|module| module.exists()).collect(),
            slapd,
        })
    }

    /// One of slapd's offline tools: "add" for slapadd, "cat" for slapcat, "passwd" for slappasswd.
    pub fn tool(&self, name: &str) -> Command {
        let mut command = Command::new(&self.slapd);
        command.args(["-T", name]);
        command
    }

    /// `tree`, which is tree.ldif, with the hash of the password in `file` for this account.
    pub fn with_password(&self, tree: &str, account: &str, file: &Path, folder: &Path) -> anyhow::Result<String> {
        let hash = self.run(self.tool("passwd").arg("-T").arg(file), folder)?;
        Ok(tree.replace(&format!("sn: {account}\n"), &format!("sn: {account}\nuserPassword: {hash}\n")))
    }

    /// Runs a tool, and gives its output.
    pub fn run(&self, tool: &mut Command, folder: &Path) -> anyhow::Result<String> {
        let output = tool.output().with_context(|| format!("cannot run {}", self.slapd.display()))?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{tool:?} failed: {}{}", complaint.trim(), self.confinement_hint(folder));
        Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
    }

    /// Ubuntu confines slapd to its own folders.
    pub fn confinement_hint(&self, folder: &Path) -> String {
        if !Path::new(APPARMOR_PROFILE).exists() {
            return String::new();
        }
        format!(
            "\nAppArmor may keep slapd out of the data folder. If so, add the line `\"{}/{{,**}}\" rwk,` to \
             /etc/apparmor.d/local/usr.sbin.slapd and run `sudo apparmor_parser -r {APPARMOR_PROFILE}`",
            folder.display()
        )
    }
}
