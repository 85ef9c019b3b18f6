//! What an earlier release stored opens whole.

use std::process::Command;

use hss_fe::internals::openldap::standalone::Installation;
use hss_fe::internals::sh::{self, dictionary as avp};

use crate::harness::*;

/// `format-1.tar.gz` is the folder of `standalone --sample` as release 0.1 left it, after these requests:
/// as2 subscribed to alice's references 0 and 12 and went away, and as1 stored `<before/>` with sequence number 4.
fn with_old_data_folder() -> Hss {
    let hss = Hss::new();
    let archive = format!("{}/tests/system/operations/format-1.tar.gz", env!("CARGO_MANIFEST_DIR"));
    assert!(
        Command::new("tar")
            .args(["--no-same-owner", "-xzf", &archive, "-C"])
            .arg(hss.path(""))
            .status()
            .unwrap()
            .success()
    );
    hss
}

#[tokio::test]
async fn a_data_folder_of_format_1_keeps_its_data_subscriptions_and_pending_notifications() {
    let mut hss = with_old_data_folder();
    hss.words = vec!["standalone"];
    hss.set("api.listen", format!("\"{}\"", fresh_address()));
    hss.start().await;
    let (as1, mut as2) = (hss.connect("as1").await, hss.connect("as2").await);
    assert_eq!(as2.push().await.texts("ServiceData"), ["<before/>"]);
    as2.stays_quiet().await;
    assert_eq!(as1.store(ALICE, MMTEL, 5, Some("<after/>")).await, OK);
    assert_eq!(as2.push().await.texts("ServiceData"), ["<after/>"]);
    hss.move_alice("sip:scscf2.ims.example.org").await;
    assert_eq!(as2.push().await.texts("SCSCFName"), ["sip:scscf2.ims.example.org"]);
    assert_eq!(hss.cli(&["subscriber", "export"]).await.ok().lines().count(), 4);
    // Expiry rests on an index that was built anew.
    assert_eq!(
        as1.subscribe(BOB, 11, &[avp::EXPIRY_TIME.time(jiff::Timestamp::now().as_second() + 2)]).await.code(),
        OK
    );
    let stored = async || hss.ldapsearch("front-end", "ou=subscriptions,dc=hss", "(hssDataReference=11)").await;
    eventually("the subscription expires", async || stored().await.is_empty()).await;
    let by_start = hss.ldapsearch("provisioning", "ou=subscribers,dc=hss", "(hssPublicIdentity=sip:ali*)").await;
    assert!(by_start.contains(ALICE), "{by_start}");
    hss.cli(&["check"]).await.ok();
}

#[tokio::test]
async fn a_front_end_serves_a_directory_that_still_has_the_old_schema_and_rules() {
    let mut hss = with_old_data_folder();
    let old = std::fs::read_to_string(hss.path("data/slapd.conf")).unwrap();
    let conf = hss.write("old.conf", old.replace("/tmp/rel/data", hss.path("data").to_str().unwrap()));
    let mut slapd = tokio::process::Command::new(Installation::find(None).unwrap().slapd);
    slapd.args(["-f", &conf, "-d", "0", "-h", &format!("ldap://{}", hss.ldap)]);
    let _slapd = slapd.kill_on_drop(true).spawn().unwrap();
    hss.words = vec!["serve"];
    hss.start().await;
    let _agent = hss.command(&["udr-agent"]).stderr(std::process::Stdio::null()).spawn().unwrap();
    let mut as1 = hss.connect("as1").await;
    eventually("the agent takes Subscribe", async || as1.subscribe(ALICE, 12, &[]).await.code() == OK).await;
    hss.move_alice("sip:scscf2.ims.example.org").await;
    assert_eq!(as1.push().await.texts("SCSCFName"), ["sip:scscf2.ims.example.org"]);
    assert_eq!(as1.pull(ALICE, 11, &[]).await.texts("IMSUserState"), ["1"]);
    assert_eq!(as1.pull("extid-meter@example.org", 32, &[]).await.code(), 5001);
    assert_eq!(as1.update(BOB, 24, &sh::client::gateway_document(Some("1555"))).await.code(), OK);
    assert_eq!(as1.update(BOB, 27, &sh::client::stn_sr_document("1556")).await.code(), OK);
    assert_eq!(as1.subscribe(BOB, 25, &[]).await.code(), OK);
    hss.import(&[sample("bob")]).await.ok();
    let checked = hss.cli(&["check"]).await.stdout;
    let finding = checked.lines().find(|line| line.contains("the schema is"));
    assert!(finding.is_some_and(|line| line.contains("of an earlier release")), "{checked}");
}
