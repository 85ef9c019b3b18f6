//! One member of etcd, as deploy/cluster/etcd.env describes it.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::Mutex;

pub struct EtcdMember {
    variables: Vec<(String, String)>,
    log: PathBuf,
    process: Mutex<Option<Child>>,
}

impl EtcdMember {
    pub fn new(environment: &str, log: PathBuf) -> Self {
        let variables = environment.lines().filter(|line| !line.starts_with('#')).flat_map(|line| line.split_once('='));
        let variables = variables.map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        Self { variables, log, process: Mutex::default() }
    }

    pub fn start(&self) {
        let log = File::options().create(true).append(true).open(&self.log).unwrap();
        let child = Command::new("etcd").envs(self.variables.clone()).stderr(log).spawn().expect("etcd is installed");
        *self.process.lock().unwrap() = Some(child);
    }

    pub fn kill(&self) {
        if let Some(mut child) = self.process.lock().unwrap().take() {
            _ = child.kill();
            _ = child.wait();
        }
    }

    pub fn pid(&self) -> Option<u32> {
        self.process.lock().unwrap().as_ref().map(Child::id)
    }
}

/// Which of the members has opened the connection that comes from `address`. It is slow.
pub fn source_of(address: SocketAddr, members: &[EtcdMember]) -> Option<usize> {
    let (port, sockets) = (format!(":{:04X}", address.port()), BufReader::new(File::open("/proc/net/tcp").unwrap()));
    let owner = |line: String| {
        let row: Vec<&str> = line.split_whitespace().collect();
        let name = PathBuf::from(format!("socket:[{}]", row[1].ends_with(&port).then_some(row[9])?));
        let has_it = |pid| {
            let mut files = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
            files.any(|file| fs::read_link(file.path()).is_ok_and(|own| own == name))
        };
        members.iter().position(|member| member.pid().is_some_and(has_it))
    };
    sockets.lines().map_while(Result::ok).filter(|line| line.contains(&port)).find_map(owner)
}

impl Drop for EtcdMember {
    fn drop(&mut self) {
        self.kill();
    }
}
