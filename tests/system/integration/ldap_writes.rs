//! What plain LDAP writes may do to the tree, and what Sh then shows.

use serde_json::json;

use super::slapd::Slapd;
use crate::harness::*;

const TEL: &str = "tel:+15550100001";
const FAMILY: &str = "sip:alice.family@ims.example.org";

async fn edit_alice(hss: &Hss, edits: &[(&str, &str, &str)]) {
    let edits: String = edits.iter().map(|(how, name, value)| format!("{how}: {name}\n{name}: {value}\n-\n")).collect();
    hss.ldapmodify(&format!("dn: {}\nchangetype: modify\n{edits}", subscriber_dn("alice"))).await.ok();
}

async fn data(server: &AppServer, user: &str) -> Vec<String> {
    server.pull(user, 0, &[service(MMTEL)]).await.texts("SequenceNumber").into_iter().map(str::to_owned).collect()
}

#[tokio::test]
async fn data_stays_with_its_alias_set_when_the_identity_that_stored_it_is_removed() {
    let hss = Hss::sample().await;
    let (as1, mut as2) = (hss.connect("as1").await, hss.connect("as2").await);
    assert_eq!(as2.subscribe(TEL, 0, &[service(MMTEL)]).await.code(), OK);
    edit_alice(&hss, &[("delete", "hssPublicIdentity", ALICE), ("delete", "hssAliasSet", &format!("{ALICE} main"))])
        .await;
    as2.stays_quiet().await;
    assert_eq!(data(&as1, TEL).await, ["3"]);
    assert_eq!(as1.store(TEL, MMTEL, 4, Some("<kept/>")).await, OK);
    assert_eq!(as2.push().await.texts("ServiceData"), ["<kept/>"]);
    // The identity returns outside the set, and its own data would have the name of the entry that it left.
    edit_alice(&hss, &[("add", "hssPublicIdentity", ALICE)]).await;
    assert_eq!(as1.store(ALICE, MMTEL, 0, Some("<own/>")).await, OK);
    assert_eq!([data(&as1, ALICE).await, data(&as1, TEL).await], [["0"], ["4"]]);
}

#[tokio::test]
async fn all_aliases_see_and_update_one_value_after_two_sets_with_data_have_joined() {
    let hss = Hss::sample().await;
    let as1 = hss.connect("as1").await;
    assert_eq!(as1.store(FAMILY, MMTEL, 0, Some("<apart/>")).await, OK);
    edit_alice(&hss, &[("add", "hssAliasSet", &format!("{FAMILY} main"))]).await;
    for (writer, sequence) in [(FAMILY, 3), (TEL, 4), (ALICE, 5)] {
        for user in [ALICE, TEL, FAMILY] {
            assert_eq!(data(&as1, user).await, [sequence.to_string()], "{user}");
        }
        assert_eq!(as1.store(writer, MMTEL, sequence + 1, Some("<joined/>")).await, OK);
    }
    assert_eq!(as1.store(FAMILY, MMTEL, 7, None).await, OK);
    assert_eq!([data(&as1, ALICE).await, data(&as1, FAMILY).await].concat(), [""; 0]);
}

#[tokio::test]
async fn a_subscriber_cannot_be_renamed_moved_or_put_in_a_branch() {
    let hss = Hss::sample().await;
    let branch = "ou=west,ou=subscribers,dc=hss";
    hss.ldapmodify(&format!("dn: {branch}\nchangetype: add\nobjectClass: organizationalUnit\nou: west\n")).await.ok();
    let rename = |id: &str, deletes: u8, more: &str| {
        let alice = subscriber_dn("alice");
        format!("dn: {alice}\nchangetype: modrdn\nnewrdn: hssSubscriberId={id}\ndeleteoldrdn: {deletes}\n{more}\n")
    };
    let add = |parent: &str| format!("dn: hssSubscriberId=x,{parent}\nchangetype: add\nobjectClass: hssSubscriber\n");
    let moved = format!("newsuperior: {branch}");
    for ldif in [
        rename("other", 1, ""),
        rename("alice", 1, &moved),
        rename("alice", 0, &moved),
        add(branch),
        add(&subscriber_dn("bob")),
    ] {
        let refusal = hss.ldapmodify(&ldif).await.failure();
        assert!(refusal.contains("Insufficient access"), "{ldif}: {refusal}");
    }
}

#[tokio::test]
async fn a_referral_entry_fails_no_request_and_is_reported() {
    let hss = Hss::sample().await;
    let referral = format!(
        "dn: ou=west,ou=subscribers,dc=hss\nobjectClass: referral\nobjectClass: extensibleObject\nou: west\nref: ldap://{}/o=other\n",
        hss.ldap
    );
    hss.ldap_tool("ldapadd", "provisioning", &["-M"], &referral).await.ok();
    let as1 = hss.connect("as1").await;
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    assert_eq!(as1.store(ALICE, MMTEL, 4, Some("<a/>")).await, OK);
    assert_eq!(
        [as1.pull(ALICE, 12, &[]).await.code(), as1.pull("sip:x@example.org", 12, &[]).await.code()],
        [OK, 5001]
    );
    assert!(hss.cli(&["check"]).await.stdout.contains("holds a referral entry"));
    assert!(hss.cli(&["subscriber", "export"]).await.stderr.contains("a referral entry is not followed"));
}

#[tokio::test]
async fn the_only_entry_below_a_subscriber_can_be_removed() {
    let (hss, uri) = (Hss::sample().await, "sip:psi@ims.example.org");
    let attributes = format!("objectClass: hssSubscriber\nhssPublicIdentity: {uri}\nhssServiceIdentity: {uri}");
    hss.ldapmodify(&format!("dn: {}\nchangetype: add\n{attributes}\n", subscriber_dn("psi"))).await.ok();
    let as1 = hss.connect("as1").await;
    for _ in 0..2 {
        assert_eq!([as1.store(uri, MMTEL, 0, Some("<a/>")).await, as1.store(uri, MMTEL, 1, None).await], [OK; 2]);
        assert_eq!(data(&as1, uri).await, [""; 0]);
    }
}

#[tokio::test]
async fn an_identity_with_two_owners_gets_an_error_and_nobodys_data() {
    let hss = Hss::new();
    let _slapd = Slapd::start(
        &hss,
        &[("overlays.conf", "unique_uri \"ldap:///ou=subscribers", "unique_uri \"ldap:///ou=accounts")],
    )
    .await;
    let wildcard = "sip:room-!.*!@ims.example.org";
    let wildcard_key = "hssWildcardKey: sip:room-!@ims.example.org";
    for id in ["one", "two"] {
        let identities =
            format!("hssPublicIdentity: {ALICE}\nhssPublicIdentity: {wildcard}\nhssWildcardedIdentity: {wildcard}");
        let dn = subscriber_dn(id);
        let device = format!("dn: hssPrivateIdentity={id},{dn}\nobjectClass: hssDevice\nhssBasicMsisdn: 1555\n");
        let ldif =
            format!("dn: {dn}\nobjectClass: hssSubscriber\n{identities}\n{wildcard_key}\nhssMsisdn: 1555\n\n{device}");
        hss.ldap_tool("ldapadd", "provisioning", &[], &ldif).await.ok();
    }
    let front_end = hss.beside("a").with("ud.subscribe-url", "[]").started().await;
    let as1 = front_end.connect("as1").await;
    for user in [ALICE, "1555", "sip:room-1@ims.example.org"] {
        assert_eq!(
            [as1.pull(user, 10, &[]).await.code(), as1.subscribe(user, 10, &[]).await.code()],
            [5012; 2],
            "{user}"
        );
    }
    assert_eq!(as1.store(ALICE, MMTEL, 0, Some("<a/>")).await, 5012);
    assert!(["one", "two"].iter().all(|id| front_end.log().contains(&subscriber_dn(id))));
}

#[tokio::test]
async fn a_device_that_is_unreachable_for_a_moment_is_announced_again() {
    let hss = Hss::sample().await;
    let device = format!("hssPrivateIdentity=bob@{REALM},{}", subscriber_dn("bob"));
    let set = |name: &str, value: &str| format!("dn: {device}\nchangetype: modify\nreplace: {name}\n{value}\n");
    let (reachable, mut as1) = (set("hssEpsReachable", "hssEpsReachable: TRUE\n"), hss.connect("as1").await);
    hss.ldapmodify(&reachable).await.ok();
    assert_eq!(as1.subscribe(BOB, 25, &[]).await.code(), OK);
    for unreachable in ["hssEpsReachable: FALSE\n", ""] {
        hss.ldapmodify(&(set("hssEpsReachable", unreachable) + &reachable)).await.ok();
        assert_eq!(as1.push().await.texts("UEIPReachabilityMME"), ["0"]);
    }
    hss.ldapmodify(&(set("hssCsrn", "hssCsrn: 1555\n") + &reachable)).await.ok();
    as1.stays_quiet().await;
}

#[tokio::test]
async fn the_work_for_a_change_grows_only_with_the_number_of_its_subscriptions() {
    const IDENTITIES: usize = 60;
    let hss = Hss::new().with("log.level", r#""info,hss_fe::ldap=debug""#).started().await;
    let uris: Vec<String> = (0..IDENTITIES).map(|number| format!("sip:ddi{number}@{REALM}")).collect();
    let identities: Vec<_> = uris.iter().map(|uri| json!({ "uri": uri })).collect();
    let trunk = json!({ "id": "trunk", "private-identities": [{ "impi": "trunk" }], "public-identities": identities });
    hss.import(&[trunk]).await.ok();
    let mut as1 = hss.connect("as1").await;
    for uri in &uris {
        assert_eq!(as1.subscribe(uri, 12, &[]).await.code(), OK);
    }
    as1.stays_quiet().await;
    let whole_reads = || hss.log().matches("(hssWatchedSubscriber=trunk)").count();
    let before = whole_reads();
    let change = "changetype: modify\nreplace: hssScscfName\nhssScscfName: sip:s2.example.org";
    hss.ldapmodify(&format!("dn: {}\n{change}\n", subscriber_dn("trunk"))).await.ok();
    for _ in &uris {
        assert_eq!(as1.push().await.texts("SCSCFName"), ["sip:s2.example.org"]);
    }
    as1.stays_quiet().await;
    assert!((1..IDENTITIES / 6).contains(&(whole_reads() - before)), "{}", whole_reads() - before);
}
