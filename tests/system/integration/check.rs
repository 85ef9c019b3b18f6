//! `hss-fe check`, each finding against a slapd that has the fault.

use std::fs::{Permissions, set_permissions};
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use super::slapd::{Fault, Slapd};
use crate::harness::*;

const FIRST_RULE: &str = "# A front end reads subscribers";

/// With no agent to look for.
pub fn site() -> Hss {
    Hss::new().with("ud.subscribe-url", "[]")
}

async fn checked(faults: &[Fault<'_>]) -> Ran {
    let hss = site();
    let _slapd = Slapd::start(&hss, faults).await;
    // Under some faults this fails too.
    hss.import(&[sample("alice")]).await;
    hss.cli(&["check"]).await
}

async fn under_rule(rule: &str) -> Ran {
    checked(&[("access.conf", FIRST_RULE, &format!("{rule}\n#"))]).await
}

#[track_caller]
pub fn finds(ran: &Ran, level: &str, words: &[&str]) {
    let is_it = |line: &str| line.starts_with(level) && words.iter().all(|word| line.contains(word));
    assert!(ran.stdout.lines().any(is_it), "no {level} with {words:?} in\n{}{}", ran.stdout, ran.stderr);
    let has_errors = ran.stdout.lines().any(|line| line.starts_with("error"));
    assert_eq!(ran.succeeded, !has_errors, "{}{}", ran.stdout, ran.stderr);
}

/// It also passes.
#[track_caller]
pub fn remarks(ran: &Ran, level: &str, words: &[&str]) {
    finds(ran, level, words);
    assert!(ran.succeeded, "{}", ran.stdout);
}

#[tokio::test]
async fn standalone_passes_every_check() {
    let ran = Hss::sample().await.cli(&["check"]).await;
    for words in ["schema", "indexes", "transactions", "content sync", "anonymous", "agent: http", "provisioning"] {
        remarks(&ran, "ok", &[words]);
    }
    let complaints = ran.stdout.lines().filter(|line| line.starts_with("warning") || line.starts_with("note"));
    assert!(complaints.into_iter().all(|line| line.contains("leaks memory")), "{}", ran.stdout);
    assert!(ran.stdout.contains("OpenLDAP 2."), "{}", ran.stdout);
}

#[tokio::test]
async fn nothing_is_changed_even_by_an_account_that_may_do_anything() {
    let hss = site();
    let slapd = Slapd::start(&hss, &[("access.conf", FIRST_RULE, "access to * by users write by * auth\n#")]).await;
    hss.import(&[sample("alice")]).await.ok();
    let before = slapd.dump().await;
    let ran = hss.cli(&["check"]).await;
    assert!(before.contains(ALICE));
    assert_eq!(slapd.dump().await, before);
    remarks(&ran, "warning", &["front-end account may", "write hssPublicIdentity"]);
    remarks(&ran, "warning", &["agent account may", "below ou=subscribers"]);
    remarks(&ran, "warning", &["provisioning account may read passwords"]);
}

#[tokio::test]
async fn a_server_that_is_down_and_a_refused_bind() {
    let mut hss = site();
    finds(&hss.cli(&["check"]).await, "error", &["cannot connect", "ud.ldap"]);
    remarks(&hss.cli(&["check", "--offline"]).await, "ok", &["is valid"]);
    let _slapd = Slapd::start(&hss, &[]).await;
    hss.set("agent.bind-password", "'wrong'");
    finds(&hss.cli(&["check"]).await, "error", &["cn=agent", "invalidCredentials", "agent.bind-dn"]);
    std::fs::remove_dir_all(hss.path("data")).unwrap();
    hss.set("agent.bind-password", "'secret'");
    let ran = hss.cli(&["check"]).await;
    remarks(&ran, "note", &["front-end account is skipped"]);
    remarks(&ran, "note", &["rights to hssSubscriber"]);
    assert!(!ran.stdout.contains("'secret'"));
}

#[tokio::test]
async fn faults_of_the_tree() {
    finds(&checked(&[("tree.ldif", "Version: 1", "Version: 99")]).await, "error", &["version 99", "upgrade"]);
    finds(&checked(&[("tree.ldif", "hss-fe", "other")]).await, "error", &["cn=hss-fe,dc=hss is missing"]);
    finds(&checked(&[("tree.ldif", "front-ends", "other")]).await, "error", &["ou=front-ends,dc=hss is missing"]);
    let ran = checked(&[("tree.ldif", "placeholder", "other")]).await;
    for branch in ["ou=subscribers", "ou=subscriptions", "cn=agent"] {
        finds(&ran, "error", &[&format!("cn=placeholder,{branch}"), "tree.ldif"]);
    }
}

#[tokio::test]
async fn faults_of_schema_and_indexes() {
    let ran = checked(&[("hss.schema", "hssCsrn", "hssOther"), ("indexes.conf", "hssWildcardKey,", "")]).await;
    finds(&ran, "error", &["schema lacks hssCsrn in hssDevice, hssCsrn."]);
    finds(&ran, "error", &["index on hssWildcardKey eq."]);
    let ran = checked(&[("monitor.conf", "olcSuffix,olcDbIndex", "cn")]).await;
    remarks(&ran, "note", &["cannot tell whether the indexes"]);
}

#[tokio::test]
async fn too_few_rights() {
    let ran = under_rule(
        "access to attrs=hssServiceData,hssSyncCookie,children \
         by dn=cn=provisioning,ou=accounts,dc=hss break by users read",
    )
    .await;
    finds(&ran, "error", &["front-end account may not", "hssServiceData", "below ou=subscriptions", "a subscriber"]);
    finds(&ran, "error", &["agent account may not write hssSyncCookie"]);
    let ran = under_rule("access to attrs=hssPublicIdentity by dn=cn=agent,ou=accounts,dc=hss none by * break").await;
    finds(&ran, "error", &["agent account may not read hssPublicIdentity"]);
    finds(&checked(&[("access.conf", "size=unlimited", "size=2")]).await, "error", &["cut short", "limits"]);
}

#[tokio::test]
async fn the_rights_for_serving_nodes_are_needed_only_with_s6a() {
    let mut hss = site();
    let rule = "access to attrs=hssUrrpMme by dn=cn=front-end,ou=accounts,dc=hss read by * break\n#";
    let _slapd = Slapd::start(&hss, &[("access.conf", FIRST_RULE, rule)]).await;
    hss.import(&[sample("alice")]).await.ok();
    remarks(&hss.cli(&["check"]).await, "ok", &["front-end"]);
    hss.set("s6a", "{}");
    finds(&hss.cli(&["check"]).await, "error", &["front-end account may not write hssUrrpMme"]);
}

#[tokio::test]
async fn anonymous_reading() {
    let ran = under_rule("access to * by anonymous read by * break").await;
    finds(&ran, "error", &["anybody may read ou=subscribers", "passwords"]);
    remarks(&checked(&[("slapd.conf", "threads 3\n", "threads 3\ndisallow bind_anon\n")]).await, "ok", &["anonymous"]);
}

#[tokio::test]
async fn the_thread_hazard() {
    let many = ("slapd.conf", "threads 3\n", "threads 16\n");
    remarks(&checked(&[many]).await, "note", &["16 threads"]);
    let hidden = ("slapd.conf", "include monitor.conf", "");
    let ran = checked(&[many, hidden]).await;
    finds(&ran, "error", &["crash slapd", "cn=Monitor", "threads 3"]);
    finds(&ran, "note", &["cannot tell its version"]);
    let hss = site().with("ud.slapd-threads", 3);
    let _slapd = Slapd::start(&hss, &[hidden]).await;
    remarks(&hss.cli(&["check"]).await, "ok", &["transactions"]);
}

#[tokio::test]
async fn faults_of_overlays() {
    let ran = checked(&[("slapd.conf", "include overlays.conf", "")]).await;
    finds(&ran, "error", &["without syncprov"]);
    finds(&ran, "warning", &["without the unique overlay"]);
    finds(&ran, "warning", &["without the constraint overlay"]);
    let log = "moduleload accesslog\ndatabase ldif\nsuffix cn=log\ndirectory .\ndatabase mdb";
    let hss = site();
    let faults = [
        ("slapd.conf", "database mdb", log),
        ("slapd.conf", "include overlays.conf", "include overlays.conf\noverlay accesslog\nlogdb cn=log"),
    ];
    let _slapd = Slapd::start(&hss, &faults).await;
    finds(&hss.cli(&["check"]).await, "error", &["accesslog", "plain syncrepl"]);
}

#[tokio::test]
async fn a_checkpoint_is_warned_of_and_the_shipped_files_have_none() {
    let with_checkpoint = ("overlays.conf", "overlay syncprov\n", "overlay syncprov\nsyncprov-checkpoint 100 10\n");
    remarks(&checked(&[with_checkpoint]).await, "warning", &["checkpoint hangs slapd", "remove olcSpCheckpoint"]);
    let shipped = checked(&[]).await.ok();
    assert!(!shipped.contains("checkpoint") && !shipped.contains("session log"), "{shipped}");
}

#[tokio::test]
async fn a_session_log_beside_replicas() {
    let hss = site();
    let replicas = format!(r#"["ldap://{}"]"#, hss.ldap);
    let hss = hss.with("ud.read-replicas", replicas);
    let _slapd = Slapd::start(&hss, &[]).await;
    remarks(&hss.cli(&["check"]).await, "warning", &["session log hides deletions", "to 0"]);
}

#[tokio::test]
async fn a_server_without_transactions_or_assertions() {
    let hss = site();
    let behind = Slapd::start_at(&hss, fresh_address(), &[]).await;
    let _proxy = behind.proxy(hss.ldap).await;
    finds(&hss.cli(&["check"]).await, "error", &["transactions (RFC 5805) do not work"]);
    let other_backend = [("database mdb", "database ldif"), ("maxsize", "#"), ("include indexes.conf", "")];
    let ran = checked(&other_backend.map(|(before, after)| ("slapd.conf", before, after))).await;
    finds(&ran, "error", &["assertions (RFC 4528) do not work"]);
}

#[tokio::test]
async fn a_nearly_full_database() {
    let hss = site();
    let _slapd = Slapd::start(&hss, &[("slapd.conf", "68719476736", "4194304")]).await;
    let bulky = |number: usize| {
        let data = [serde_json::json!({"service": "s", "sequence": 0, "data": "x".repeat(60_000)})];
        serde_json::json!({"id": format!("u{number}"), "private-identities": [{"impi": format!("u{number}")}],
            "public-identities": [{"uri": format!("sip:u{number}@{REALM}"), "repository-data": data}]})
    };
    hss.import(&(0..80).map(bulky).collect::<Vec<_>>()).await.failure();
    finds(&hss.cli(&["check"]).await, "warning", &["% full", "olcDbMaxSize"]);
}

#[tokio::test]
async fn each_writer_and_replica_is_checked_in_its_role() {
    let mut hss = site();
    let _writer = Slapd::start(&hss, &[]).await;
    let shadow = "include indexes.conf\nupdatedn cn=provider\nupdateref ldap://provider.invalid";
    let replica = Slapd::start_at(&hss, fresh_address(), &[("slapd.conf", "include indexes.conf", shadow)]).await;
    let url = format!("ldap://{}", replica.address);
    hss.set("ud.read-replicas", format!("[{url:?}]"));
    remarks(&hss.cli(&["check"]).await, "ok", &[&url, "indexes"]);
    hss.set("ud.ldap", format!("['ldap://{}', {url:?}]", hss.ldap));
    finds(&hss.cli(&["check"]).await, "error", &[&url, "takes no writes"]);
}

#[tokio::test]
async fn an_agent_out_of_reach() {
    let hss = Hss::new().with("ud.token", "'right'").started().await;
    finds(&hss.beside("fe2").with("ud.token", "'wrong'").cli(&["check"]).await, "error", &["401", "ud.token-file"]);
    let (mut other, dead) = (hss.beside("fe3").with("ud.token", "'right'"), fresh_address());
    other.set("ud.subscribe-url", format!("['http://{dead}/']"));
    finds(&other.cli(&["check"]).await, "error", &["out of reach", "udr-agent"]);
    other.set("ud.subscribe-url", format!("['http://{dead}/', 'http://{}/']", hss.agent));
    remarks(&other.cli(&["check"]).await, "warning", &["out of reach"]);
}

#[tokio::test]
async fn faults_of_the_configuration() {
    let offline = async |hss: Hss| hss.cli(&["check", "--offline"]).await;
    finds(&offline(site().with("ud.notify-listen", "'0.0.0.0:1'")).await, "error", &["ud.notify-listen", "loopback"]);
    finds(&offline(site().with("ud.bind-password-file", "'absent'")).await, "error", &["ud.bind-password-file"]);
    remarks(&offline(site().with("agent.bind-password-file", "'absent'")).await, "note", &["agent", "absent"]);
    remarks(&offline(site().with("application-server", "[]")).await, "warning", &["no application server"]);
    let remote = site().with("ud.ldap", "['ldap://a.invalid']").with("ud.subscribe-url", "'http://a.invalid'");
    set_permissions(remote.config(), Permissions::from_mode(0o644)).unwrap();
    let ran = offline(remote.with("ud.bind-password", "'hunter2'")).await;
    for words in ["in the clear", "cannot send Notify", "chmod o-r"] {
        remarks(&ran, "warning", &[words]);
    }
}

#[tokio::test]
async fn faults_of_certificates() {
    let with_certificate = async |name: &str, days: i64| {
        let (key, mut hss) = (rcgen::KeyPair::generate().unwrap(), site());
        let mut parameters = rcgen::CertificateParams::new([host(name)]).unwrap();
        let today = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() / 86_400;
        parameters.not_after =
            rcgen::date_time_ymd(1970, 1, 1) + Duration::from_hours(24 * today.strict_add_signed(days));
        let certificate = hss.write("own.pem", parameters.self_signed(&key).unwrap().pem());
        hss.set("diameter.tls-key", format!("{:?}", hss.write("own.key", key.serialize_pem())));
        hss.set("diameter.tls-certificate", format!("{certificate:?}"));
        hss.with("diameter.tls-ca", format!("{certificate:?}")).cli(&["check", "--offline"]).await
    };
    finds(&with_certificate("hss", -2).await, "error", &["diameter.tls-certificate has expired"]);
    remarks(&with_certificate("hss", 10).await, "warning", &["within 30 days"]);
    remarks(&with_certificate("other", 90).await, "warning", &["does not name hss."]);
    assert!(!with_certificate("hss", 90).await.ok().contains("tls-certificate"));
}

#[tokio::test]
async fn the_data_is_searched_for_what_cannot_be_served() {
    let hss = site();
    let _slapd = Slapd::start(
        &hss,
        &[("overlays.conf", "unique_uri \"ldap:///ou=subscribers", "unique_uri \"ldap:///ou=accounts")],
    )
    .await;
    hss.import(&[sample("alice"), sample("bob"), sample("pbx")]).await.ok();
    remarks(&hss.cli(&["check", "--data"]).await, "ok", &["all 3 subscribers"]);
    let edits = format!(
        "add: hssPublicIdentity\nhssPublicIdentity: {ALICE}\nhssPublicIdentity: sip:robert@IMS.example.org\n-\n\
         add: hssScscfName\nhssScscfName: sip:%zz"
    );
    hss.ldapmodify(&format!("dn: {}\nchangetype: modify\n{edits}\n", subscriber_dn("bob"))).await.ok();
    let ran = hss.cli(&["check", "--data"]).await;
    finds(&ran, "error", &["\"bob\"", ALICE, "also belongs to \"alice\""]);
    finds(&ran, "error", &["sip:robert@ims.example.org", "canonical form"]);
    finds(&ran, "error", &["\"bob\"", "scscf"]);
}

#[tokio::test]
async fn a_notify_that_cannot_arrive_fails_the_check_and_shows_in_the_status() {
    let hss = Hss::new().with("ud.notify-url", format!("'http://{}/'", fresh_address())).started().await;
    finds(&hss.cli(&["check"]).await, "error", &["no Notify gets", &host("hss"), "cannot connect", "ud.notify-url"]);
    assert_eq!(hss.connect("as1").await.subscribe(ALICE, 12, &[]).await.code(), OK);
    hss.move_alice("sip:elsewhere").await;
    eventually("status shows it", async || hss.cli(&["status"]).await.ok().contains("wait in the agent")).await;
    let _reachable = hss.beside("hss2").started().await;
    let _guarded = hss.beside("hss3").with("ud.notify-addresses", "['192.0.2.1']").started().await;
    let ran = hss.cli(&["check"]).await;
    finds(&ran, "ok", &["a Notify gets", &host("hss2")]);
    finds(&ran, "error", &["no Notify gets", &host("hss3"), "403"]);
}

#[tokio::test]
async fn a_wrong_base_and_a_missing_configuration_are_named() {
    let mut hss = Hss::sample().await;
    hss.set("ud.base", "'dc=typo'");
    finds(&hss.cli(&["check"]).await, "error", &["no database", "only dc=hss", "ud.base"]);
    let said = hss.cli(&["subscriber", "list"]).await.failure();
    assert!(said.contains("ud.base") && !said.contains("password"), "{said}");
    let mut bare = tokio::process::Command::new(env!("CARGO_BIN_EXE_hss-fe"));
    bare.args(["subscriber", "list"]).env("HSS_FE_UD_LDAP", format!("ldap://{}", fresh_address()));
    assert!(Ran::of(bare.env_remove("HSS_FE_CONFIG"), "").await.failure().contains("No configuration was given"));
}
