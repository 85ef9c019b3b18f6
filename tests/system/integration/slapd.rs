//! An operator's own slapd, made from what `hss-fe schema` writes, with any fault put in.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use hss_fe::internals::openldap::standalone::Installation;
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use crate::harness::*;

pub const ACCOUNTS: [&str; 3] = ["front-end", "agent", "provisioning"];

/// In a file, the first text gives way to the second.
pub type Fault<'a> = (&'a str, &'a str, &'a str);

pub struct Slapd {
    folder: PathBuf,
    pub address: SocketAddr,
    _process: Child,
}

impl Slapd {
    /// At the address of `hss`, with the passwords where its commands find them.
    pub async fn start(hss: &Hss, faults: &[Fault<'_>]) -> Self {
        Self::start_at(hss, hss.ldap, faults).await
    }

    pub async fn start_at(hss: &Hss, address: SocketAddr, faults: &[Fault<'_>]) -> Self {
        let (folder, installation) =
            (hss.path(&format!("slapd-{}", address.port())), Installation::find(None).unwrap());
        hss.cli(&["schema", folder.to_str().unwrap()]).await.ok();
        let modules = installation.modules[0].parent().unwrap().display().to_string();
        let head =
            format!("include {}\nmodulepath {modules}\nmoduleload back_mdb\n", installation.core_schema.display());
        edit(&folder, ("slapd.conf", "include hss.schema", &format!("{head}include hss.schema")));
        edit(&folder, ("slapd.conf", "/var/lib/ldap/hss", "."));
        fs::create_dir_all(hss.path("data/credentials")).unwrap();
        for account in ACCOUNTS {
            hss.write(&format!("data/credentials/{account}.password"), "secret");
            edit(
                &folder,
                ("tree.ldif", &format!("sn: {account}\n"), &format!("sn: {account}\nuserPassword: secret\n")),
            );
        }
        faults.iter().for_each(|fault| edit(&folder, *fault));
        tool(&folder, "add", &["-w", "-b", "dc=hss", "-l", "tree.ldif"], "").await;
        Self::launch(folder, address).await
    }

    async fn launch(folder: PathBuf, address: SocketAddr) -> Self {
        let mut command = Command::new(Installation::find(None).unwrap().slapd);
        command.current_dir(&folder).args(["-f", "slapd.conf", "-d", "none", "-h", &format!("ldap://{address}")]);
        let log = File::create(folder.join("log")).unwrap();
        let mut process = command.stdout(Stdio::null()).stderr(log).kill_on_drop(true).spawn().unwrap();
        eventually("slapd listens", async || {
            assert!(process.try_wait().unwrap().is_none(), "{}", fs::read_to_string(folder.join("log")).unwrap());
            TcpStream::connect(address).await.is_ok()
        })
        .await;
        Self { folder, address, _process: process }
    }

    /// Another slapd, which passes on all that back-ldap can.
    pub async fn proxy(&self, address: SocketAddr) -> Self {
        let (folder, own) = (self.folder.join("proxy"), fs::read_to_string(self.folder.join("slapd.conf")).unwrap());
        let global = own.split_once("database mdb").unwrap().0.replace("hss.schema", "../hss.schema");
        let database = format!("moduleload back_ldap\ndatabase ldap\nsuffix dc=hss\nuri ldap://{}\n", self.address);
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("slapd.conf"), format!("{global}{database}include ../monitor.conf\n")).unwrap();
        Self::launch(folder, address).await
    }

    /// All that it stores, with the times of the last changes.
    pub async fn dump(&self) -> String {
        tool(&self.folder, "cat", &["-b", "dc=hss"], "").await
    }
}

fn edit(folder: &Path, (file, before, after): Fault<'_>) {
    let text = fs::read_to_string(folder.join(file)).unwrap();
    assert!(text.contains(before), "{file} lacks {before:?}");
    fs::write(folder.join(file), text.replace(before, after)).unwrap();
}

async fn tool(folder: &Path, name: &str, arguments: &[&str], input: &str) -> String {
    let mut command = Command::from(Installation::find(None).unwrap().tool(name));
    Ran::of(command.current_dir(folder).args(["-f", "slapd.conf"]).args(arguments), input).await.ok()
}
