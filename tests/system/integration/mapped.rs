//! The carrier's tree on an operator's own slapd: what `check` finds there, and updates across two databases.

use super::check::{finds, remarks, site};
use super::slapd::{Fault, Slapd};
use crate::harness::*;

const MAPPING: &str = include_str!("../../../ldap-schema/mappings/carrier.toml");
const TREE: &str = include_str!("../mapping/trees/carrier.ldif");
const SCHEMA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/system/mapping/trees/carrier.schema");
const GINA: &str = "sip:gina@ims.example.org";
const FIRST_RULE: &str = "# With a mapping, front ends";

fn with_mapping(hss: Hss, text: &str) -> Hss {
    let path = hss.write("mapping.toml", text);
    hss.with("ud.mapping", format!("{path:?}"))
}

async fn in_one_database(hss: &Hss, faults: &[Fault<'_>]) -> Slapd {
    let schemas = format!("include hss.schema\ninclude {SCHEMA}");
    let entries = format!("o: HSS\n\n{TREE}\n");
    let setup = [("slapd.conf", "include hss.schema", &*schemas), ("tree.ldif", "o: HSS\n", &*entries)];
    Slapd::start(hss, &[&setup, faults].concat()).await
}

async fn in_two_databases(hss: &Hss, faults: &[Fault<'_>]) -> Slapd {
    std::fs::create_dir(hss.path("carrier")).unwrap();
    let schemas = format!("include hss.schema\ninclude {SCHEMA}");
    let databases = "database mdb\nsuffix o=carrier,dc=hss\nrootdn cn=provisioning,ou=accounts,dc=hss\n\
        directory ../carrier\nindex objectClass eq\ninclude mapped-database.conf\n\ndatabase mdb";
    let setup = [("slapd.conf", "include hss.schema", &*schemas), ("slapd.conf", "database mdb", databases)];
    let slapd = Slapd::start(hss, &[&setup, faults].concat()).await;
    hss.ldap_tool("ldapadd", "provisioning", &[], TREE).await.ok();
    slapd
}

async fn checked(faults: &[Fault<'_>]) -> Ran {
    let hss = with_mapping(site(), MAPPING);
    let _slapd = in_one_database(&hss, faults).await;
    hss.cli(&["check"]).await
}

#[tokio::test]
async fn the_files_of_schema_pass_and_check_changes_nothing() {
    let hss = with_mapping(site(), MAPPING);
    let slapd = in_one_database(&hss, &[]).await;
    let before = slapd.dump().await;
    let ran = hss.cli(&["check"]).await;
    for words in ["every mapped attribute", "are indexed", "that the mapping needs", "all 2 subscribers"] {
        remarks(&ran, "ok", &[words]);
    }
    assert!(!ran.stdout.contains("overlay") && !ran.stdout.contains("may not"), "{}", ran.stdout);
    assert_eq!(slapd.dump().await, before);
    let printed = hss.cli(&["schema"]).await.ok();
    assert!(printed.contains("index hssMappedEntry eq") && printed.contains("attrs=carStnSr"), "{printed}");
}

#[tokio::test]
async fn names_that_the_server_lacks_and_an_unindexed_lookup() {
    let hss = with_mapping(site(), MAPPING);
    let _slapd = in_one_database(&hss, &[]).await;
    let wrong = (MAPPING.replace("\"carCcf\"", "\"carCfc\"").replace("\"carScscf\"", "\"commonName\""))
        .replace("[\"carTransparentData\"]", "[\"carData2\"]")
        .replace("ou=profiles", "ou=profile")
        + "[[find]]\nby = \"imsi\"\nentry = \"impu\"\nfilter = \"(carIrs={value})\"\n";
    let ran = with_mapping(hss, &wrong).cli(&["check"]).await;
    finds(&ran, "error", &["lacks the mapped attribute carCfc"]);
    finds(&ran, "error", &["commonName as cn"]);
    finds(&ran, "error", &["lacks the class carData2"]);
    finds(&ran, "error", &["ou=profile,o=carrier,dc=hss is missing"]);
    finds(&ran, "error", &["will scan", "carIrs eq"]);
}

#[tokio::test]
async fn missing_rights_to_read_and_to_write() {
    let denied = |what: &str, account: &str, level: &str| {
        format!("access to {what} by dn=cn={account},ou=accounts,dc=hss {level} by * break\n")
    };
    let rules = [
        denied("attrs=carProfile", "front-end", "none"),
        denied("attrs=carRegState", "agent", "search"),
        denied("attrs=carStnSr", "front-end", "read"),
        denied("filter=(objectClass=carImpu) attrs=children", "front-end", "read"),
        denied("filter=(objectClass=carServiceProfile)", "agent", "none"),
        denied("attrs=carSqn", "provisioning", "read"),
    ];
    let ran = checked(&[("access.conf", FIRST_RULE, &(rules.concat() + "#"))]).await;
    finds(&ran, "error", &["front-end account may not read carProfile of the impu entries"]);
    finds(&ran, "error", &["agent account may not read carRegState"]);
    finds(&ran, "error", &["front-end account may not write carStnSr of the eps entries"]);
    finds(&ran, "error", &["front-end account may not add and delete the data entries"]);
    finds(&ran, "error", &["agent account may not read the profile entries"]);
    finds(&ran, "warning", &["provisioning account may not write carSqn"]);
}

#[tokio::test]
async fn values_that_do_not_decode_and_an_identity_without_its_alias() {
    let alias = "dn: impu=sip:hugo@ims.example.org,ou=identities,o=carrier,dc=hss\nobjectClass: alias\n\
        objectClass: carIdentity\nimpu: sip:hugo@";
    let renamed = alias.replace("hugo", "other");
    let ran = checked(&[("tree.ldif", "carRegState: 2", "carRegState: 9"), ("tree.ldif", alias, &renamed)]).await;
    finds(&ran, "error", &["1001", "carRegState of", "not in the mapping's table"]);
    finds(&ran, "warning", &["no [[find]] leads from the public identity sip:hugo@"]);
}

#[tokio::test]
async fn the_first_releases_schema_fails_only_with_a_mapping() {
    let hss = site();
    let earlier = [("hss.schema", "hssMappedEntry", "hssUnrelated")];
    let _slapd = Slapd::start(&hss, &earlier).await;
    remarks(&hss.cli(&["check"]).await, "warning", &["earlier release", "hssMappedEntry"]);
    finds(&with_mapping(hss, MAPPING).cli(&["check"]).await, "error", &["the schema lacks hssMappedEntry"]);
}

#[tokio::test]
async fn another_database_needs_its_own_syncprov_indexes_and_rules() {
    let hss = with_mapping(site(), MAPPING);
    let faults = [
        ("mapped-database.conf", "overlay syncprov", ""),
        ("mapped-database.conf", ",entryUUID", ""),
        ("mapped-database.conf", "objectClass,contextCSN", "objectClass"),
    ];
    let _slapd = in_two_databases(&hss, &faults).await;
    let ran = hss.cli(&["check"]).await;
    finds(&ran, "error", &["learns of no change below ou=subscribers,o=carrier"]);
    finds(&ran, "error", &["will scan the mapped tree", "entryUUID eq"]);
    finds(&ran, "error", &["agent account may not read contextCSN of o=carrier,dc=hss"]);
}

#[tokio::test]
async fn across_two_databases_updates_have_one_winner_and_are_pushed() {
    let tools = with_mapping(Hss::new(), MAPPING);
    let _slapd = in_two_databases(&tools, &[]).await;
    let mut agent = with_mapping(tools.beside("agent"), MAPPING);
    agent.words = vec!["udr-agent"];
    agent.spawn();
    eventually("the agent follows", async || agent.log().contains("following the directory")).await;
    let first = with_mapping(tools.beside("a"), MAPPING).started().await;
    let second = with_mapping(tools.beside("b"), MAPPING).started().await;
    remarks(&tools.cli(&["check"]).await, "note", &["two commits"]);

    let (as1, as2, mut as3) = (first.connect("as1").await, second.connect("as2").await, first.connect("as3").await);
    assert_eq!(as3.subscribe(GINA, 0, &[service(MMTEL)]).await.code(), OK);
    for sequence in 8..20 {
        let (one, other) = tokio::join!(
            as1.store(GINA, MMTEL, sequence, Some("<one/>")),
            as2.store(GINA, MMTEL, sequence, Some("<other/>"))
        );
        assert_eq!((one.min(other), one.max(other)), (OK, 5105));
        let pnr = as3.push().await;
        assert_eq!(pnr.texts("SequenceNumber"), [sequence.to_string()]);
        assert_eq!(pnr.texts("ServiceData"), [if one == OK { "<one/>" } else { "<other/>" }]);
    }
    assert_eq!(as1.store(GINA, MMTEL, 20, None).await, OK);
    assert_eq!(as3.push().await.texts("ServiceData"), [""; 0]);
    let (one, other) = tokio::join!(as1.store(GINA, MMTEL, 0, Some("<a/>")), as2.store(GINA, MMTEL, 0, Some("<a/>")));
    assert_eq!((one.min(other), one.max(other)), (OK, 5105));
    assert_eq!(as3.pull(GINA, 0, &[service(MMTEL)]).await.texts("ServiceData"), ["<a/>"]);

    assert_eq!(as3.subscribe(GINA, 12, &[]).await.code(), OK);
    tools.replace("serv=IMS,subId=1001,ou=subscribers,o=carrier,dc=hss", "carScscf", &["sip:new.example.org"]).await;
    assert_eq!(as3.push().await.texts("SCSCFName"), ["sip:new.example.org"]);

    let has_cookie =
        async || tools.ldapsearch("agent", "cn=agent,dc=hss", "(hssBranchCookies=*)").await.contains("dn:");
    eventually("the agent stores a cookie for the other database", has_cookie).await;
    agent.stop(rustix::process::Signal::KILL).await;
    tools.replace("serv=IMS,subId=1001,ou=subscribers,o=carrier,dc=hss", "carScscf", &["sip:later.example.org"]).await;
    agent.spawn();
    assert_eq!(as3.push().await.texts("SCSCFName"), ["sip:later.example.org"]);
}
