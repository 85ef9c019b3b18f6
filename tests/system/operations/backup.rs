//! `backup`, `restore` and `resend`.

use std::os::unix::fs::PermissionsExt;

use rustix::process::Signal;

use crate::harness::*;

const FIRST_SCSCF: &str = "sip:scscf1.ims.example.org";

fn without_sample() -> Hss {
    let mut hss = Hss::new();
    hss.words = vec!["standalone"];
    hss
}

async fn backed_up(hss: &Hss) -> String {
    let file = hss.path("backup").display().to_string();
    hss.cli(&["backup", &file]).await.ok();
    file
}

#[tokio::test]
async fn a_backup_restores_on_a_new_machine_and_servers_get_its_data() {
    let hss = Hss::sample().await;
    let mut as1 = hss.connect("as1").await;
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    let (file, exported) = (backed_up(&hss).await, hss.cli(&["subscriber", "export"]).await.ok());
    assert_eq!(std::fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    hss.move_alice("sip:later").await;
    assert_eq!(as1.push().await.texts("SCSCFName"), ["sip:later"]);

    let mut other = without_sample();
    other.cli(&["restore", &file]).await.ok();
    assert_eq!(std::fs::read(other.path("data/restored-hss-fe.toml")).unwrap(), std::fs::read(hss.config()).unwrap());
    other.start().await;
    let mut as1 = other.connect("as1").await;
    assert_eq!(as1.push().await.texts("SCSCFName"), [FIRST_SCSCF]);
    assert_eq!(other.cli(&["subscriber", "export"]).await.ok(), exported);
    eventually("the marker goes", async || !other.path("data/database/resend").exists()).await;
    other.move_alice("sip:next").await;
    assert_eq!(as1.push().await.texts("SCSCFName"), ["sip:next"]);
}

#[tokio::test]
async fn a_backup_of_a_mapped_tree_holds_its_mapping_and_schemas() {
    let hss = Hss::mapped("carrier").started().await;
    let (file, other) = (backed_up(&hss).await, without_sample());
    assert!(other.cli(&["restore", &file]).await.failure().contains("tar -xf"));
    let mut tar = tokio::process::Command::new("tar");
    Ran::of(tar.args(["-xf", &file, "--exclude", "hss-fe.toml", "-C"]).arg(other.path("")), "").await.ok();
    let [mapping, schema] = ["mapping.toml", "schemas/1-carrier.schema"].map(|name| other.path(name));
    let other = other
        .with("ud.mapping", format!("{mapping:?}"))
        .with("standalone.schemas", format!(r#"["cosine", "inetorgperson", {schema:?}]"#));
    other.cli(&["restore", &file]).await.ok();
    let export = async |hss: &Hss| hss.cli(&["subscriber", "export"]).await.ok();
    assert_eq!(export(&other.started().await).await, export(&hss).await);
}

#[tokio::test]
async fn a_backup_under_updates_holds_whole_transactions() {
    let hss = Hss::sample().await;
    let as1 = hss.connect("as1").await;
    assert_eq!(as1.subscribe(ALICE, 0, &[service(MMTEL)]).await.code(), OK);
    let mut sequence = 3;
    let updating = async {
        loop {
            sequence += 1;
            assert_eq!(as1.store(ALICE, MMTEL, sequence, Some("<a/>")).await, OK);
        }
    };
    let file = tokio::select! { file = backed_up(&hss) => file, () = updating => unreachable!() };
    let mut other = without_sample();
    other.cli(&["restore", &file]).await.ok();
    other.start().await;
    // With a subscription, each update raises the root's version and the sequence number below it together.
    let ldif = other.ldapsearch("provisioning", &subscriber_dn("alice"), "(objectClass=*)").await;
    let number = |name: &str| ldif.lines().find_map(|line| line.strip_prefix(name)?.parse::<u32>().ok()).unwrap();
    assert_eq!(number("hssSequenceNumber: ") - 3, number("hssVersion: ") - 2);
}

#[tokio::test]
async fn a_restore_replaces_data_only_when_told_and_only_with_a_whole_backup() {
    let mut hss = Hss::sample().await;
    let file = backed_up(&hss).await;
    hss.move_alice("sip:later").await;
    assert!(hss.cli(&["restore", "--force", &file]).await.failure().contains("is using it"));
    assert!(hss.cli(&["backup", &hss.config().display().to_string()]).await.failure().contains("is no backup"));
    hss.stop(Signal::TERM).await;
    assert!(hss.cli(&["restore", &file]).await.failure().contains("--force"));
    let whole = std::fs::read(&file).unwrap();
    let end = whole.iter().rposition(|byte| *byte != 0).unwrap();
    let mut damaged = whole.clone();
    damaged[end - 100] ^= 1;
    for bad in [&whole[..1024], &whole[..end - 100], &damaged] {
        let said = hss.cli(&["restore", "--force", &hss.write("bad", bad)]).await.failure();
        assert!(said.contains("nothing is changed"), "{said}");
    }
    assert!(hss.cli(&["restore", "--force", "/dev/zero"]).await.failure().contains("is no file that"));
    let scscf = async |hss: &Hss| hss.connect("as1").await.pull(ALICE, 12, &[]).await.texts("SCSCFName").concat();
    hss.start().await;
    assert_eq!(scscf(&hss).await, "sip:later");
    hss.stop(Signal::TERM).await;
    assert!(hss.cli(&["restore", "--force", &file]).await.ok().contains("before-restore"));
    assert!(hss.cli(&["restore", "--force", &file]).await.ok().contains("before-restore-2"));
    assert!(hss.path("data/before-restore/database/data.mdb").exists());
    hss.start().await;
    assert_eq!(scscf(&hss).await, FIRST_SCSCF);
}

#[tokio::test]
async fn resend_sends_data_but_no_event() {
    let hss = Hss::sample().await;
    let (mut as1, as2) = (hss.connect("as1").await, hss.connect("as2").await);
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    assert_eq!(as1.subscribe(BOB, 25, &[]).await.code(), OK);
    assert_eq!(as2.subscribe(ALICE, 12, &[]).await.code(), OK);
    assert!(hss.cli(&["resend", "--server", &host("as1")]).await.ok().starts_with("1 "));
    assert_eq!(as1.push().await.texts("SCSCFName"), [FIRST_SCSCF]);
}
