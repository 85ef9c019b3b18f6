//! A pull shows a state that the repository has had, also from a replica and also when it is large.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hss_fe::internals::openldap::standalone::Installation;
use hss_fe::internals::sh::{self, Features, dictionary as avp};

use super::rig::*;
use crate::harness::*;

/// Puts a copy of the first writer's entries into a stopped server.
async fn copy(cluster: &Cluster, to: &Slapd, edit: impl Fn(&str) -> Option<String>) {
    let installation = Installation::find(None).unwrap();
    let tool = |name, slapd: &Slapd| {
        let mut command = tokio::process::Command::from(installation.tool(name));
        command.arg("-f").arg(&slapd.conf).args(["-b", "dc=hss"]);
        command
    };
    let all = Ran::of(tool("cat", &cluster.writers[0]).args(["-o", "ldif-wrap=no"]), "").await.ok();
    let ldif: String = all.split("\n\n").filter_map(edit).map(|entry| entry + "\n\n").collect();
    Ran::of(&mut tool("add", to), &ldif).await.ok();
    // It must not catch up.
    let conf = std::fs::read_to_string(&to.conf).unwrap();
    std::fs::write(&to.conf, conf.replace(&cluster.tools.ldap.to_string(), &fresh_address().to_string())).unwrap();
    to.start().await;
}

fn half_loaded(entry: &str) -> Option<String> {
    let lines = entry.lines().filter(|line| !line.starts_with("contextCSN"));
    Some(lines.collect::<Vec<_>>().join("\n")).filter(|entry| !entry.contains("hssSubscriberId=user0"))
}

#[tokio::test]
async fn a_server_in_its_first_load_is_neither_read_nor_promoted() {
    let cluster = Cluster::single(1).await;
    copy(&cluster, &cluster.replica, half_loaded).await;
    let replica = urls(&[cluster.replica.address], "ldap");
    let a = cluster.tools.beside("a").with("ud.read-replicas", replica).started().await;
    assert_eq!(pulled(&a.connect("as1").await, 0).await, 0);
    let mut b = cluster.tools.beside("b").with("ud.ldap", urls(&[cluster.replica.address, fresh_address()], "ldap"));
    b.spawn();
    logs(&b, "in its first load").await;
    assert_eq!(b.get("/readyz").await.unwrap().0, 503);
}

fn several(sequence: u16, size: usize) -> String {
    let one = |name| {
        let head = format!("<ServiceIndication>{name}</ServiceIndication><SequenceNumber>{sequence}</SequenceNumber>");
        format!("<RepositoryData>{head}<ServiceData>{}</ServiceData></RepositoryData>", "x".repeat(size))
    };
    format!("<Sh-Data>{}</Sh-Data>", ["first", "second"].map(one).concat())
}

async fn store_both(server: &AppServer, sequence: u16, size: usize) {
    let avps = [avp::USER_DATA.text(&several(sequence, size)), sh::client::features(Features::UPDATE_EFF)];
    assert_eq!(server.ask(sh::PUR, &user(0), 0, &avps).await.code(), OK);
}

async fn pull_both(server: &AppServer) -> Reply {
    server.pull(&user(0), 0, &[service("first"), service("second"), sh::client::features(Features::NOTIF_EFF)]).await
}

#[tokio::test]
async fn a_replica_that_has_half_of_a_transaction_is_not_relied_on() {
    let cluster = Cluster::single(1).await;
    let writer = cluster.tools.beside("a").started().await;
    store_both(&writer.connect("as1").await, 0, 1).await;
    copy(&cluster, &cluster.replica, |entry| {
        Some(entry.to_owned()).filter(|entry| !entry.starts_with("dn: cn=second"))
    })
    .await;
    let reader =
        cluster.tools.beside("b").with("ud.read-replicas", urls(&[cluster.replica.address], "ldap")).started().await;
    assert_eq!(pull_both(&reader.connect("as1").await).await.texts("ServiceData"), ["x", "x"]);
}

#[tokio::test]
async fn a_large_read_is_made_again_if_an_entry_has_changed_meanwhile() {
    let hss = Hss::sample().await;
    provision(&hss, 1).await;
    store_both(&hss.connect("as1").await, 0, 50_000).await;
    // Makes the first large entry that passes look older, as if an update had come just behind it.
    let is_armed = Arc::new(AtomicBool::new(true));
    let editor = move || {
        let is_armed = is_armed.clone();
        move |_, bytes: &mut Vec<u8>| {
            let find = |bytes: &[u8], part: &[u8]| bytes.windows(part.len()).rposition(|window| window == part);
            if let Some((csn, data)) = find(bytes, b"Z#0000").zip(find(bytes, b"xxxx"))
                && data < csn
                && is_armed.swap(false, Relaxed)
            {
                (bytes[csn - 21], bytes[data]) = (b'1', b'y');
            }
            Verdict::Pass
        }
    };
    let proxy = Proxy::editing(hss.ldap, editor).await;
    let other = hss.beside("other").with("ud.ldap", urls(&[proxy.address], "ldap")).started().await;
    let as1 = other.connect("as1").await;
    for _ in 0..3 {
        assert!(pull_both(&as1).await.texts("ServiceData") == ["x".repeat(50_000), "x".repeat(50_000)]);
    }
}
