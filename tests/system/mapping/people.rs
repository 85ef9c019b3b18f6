//! One entry a person, which hss-fe only reads.

use super::*;

const ERIN: &str = "sip:erin@ims.example.org";
const ERINS_NUMBER: &str = "tel:+15550100201";
const ERINS_ENTRY: &str = "uid=erin,ou=sales,o=people,dc=hss";

fn person(name: &str, uri: &str) -> String {
    let classes = "objectClass: inetOrgPerson\nobjectClass: SIPIdentity";
    format!(
        "dn: uid={name},ou=sales,o=people,dc=hss\nchangetype: add\n{classes}\ncn: {name}\nsn: {name}\nSIPIdentitySIPURI: {uri}\nSIPIdentityUserName: {name}\n"
    )
}

#[tokio::test]
async fn a_person_is_found_by_each_identity_and_users_text_stays_text() {
    let hss = Hss::mapped("people").started().await;
    let as1 = hss.connect("as1").await;
    for user in [ERIN, ERINS_NUMBER, "15550100201"] {
        let answer = as1.pull(user, 10, &[]).await;
        assert_eq!(sorted(answer.texts("IMSPublicIdentity")), [ERIN, "sip:sales@ims.example.org", ERINS_NUMBER]);
    }
    assert_eq!(as1.pull(ERIN, 12, &[]).await.texts("SCSCFName"), ["sip:scscf1.ims.example.org"]);
    assert_eq!(as1.pull("sip:frank@ims.example.org", 11, &[]).await.texts("IMSUserState"), ["0"]);
    for user in ["15550100203", "sip:*@ims.example.org", "sip:x)(sn=*@ims.example.org", "sip:ERIN@ims.example.org"] {
        assert_eq!(as1.pull(user, 10, &[]).await.code(), 5001, "{user}");
    }
    hss.ldapmodify(&person("twin", ERIN)).await.ok();
    assert_eq!(as1.pull(ERIN, 12, &[]).await.code(), 5012);
}

#[tokio::test]
async fn each_kind_of_change_is_pushed() {
    let hss = Hss::mapped("people").started().await;
    let mut as1 = hss.connect("as1").await;
    assert_eq!([as1.subscribe(ERIN, 11, &[]).await.code(), as1.subscribe(ERIN, 10, &[]).await.code()], [OK; 2]);
    hss.replace(ERINS_ENTRY, "description", &["not mapped"]).await;
    as1.stays_quiet().await;
    hss.replace(ERINS_ENTRY, "SIPIdentityRegistrarAddress", &[]).await;
    assert_eq!(as1.push().await.texts("IMSUserState"), ["0"]);
    hss.replace(ERINS_ENTRY, "mobile", &["+1 555 010-0209"]).await;
    assert!(as1.push().await.texts("IMSPublicIdentity").contains(&"tel:+15550100209"));
    hss.ldapmodify(&format!("dn: {ERINS_ENTRY}\nchangetype: delete\n")).await.ok();
    assert!(as1.push().await.data().contains("DeletedIdentities"));
}

#[tokio::test]
async fn data_follows_a_move_and_a_new_entry_under_an_old_name_inherits_nothing() {
    let hss = Hss::mapped("people").started().await;
    let (as1, mut as2) = (hss.connect("as1").await, hss.connect("as2").await);
    let before = hss.dump("o=people,dc=hss").await;
    assert_eq!(as1.store(ERIN, MMTEL, 0, Some("<one/>")).await, OK);
    assert_eq!(as2.subscribe(ERIN, 0, &[service(MMTEL)]).await.code(), OK);
    assert_eq!(hss.dump("o=people,dc=hss").await, before);

    let rename = "changetype: modrdn\nnewrdn: uid=erin2\ndeleteoldrdn: 1\nnewsuperior: o=people,dc=hss";
    hss.ldapmodify(&format!("dn: {ERINS_ENTRY}\n{rename}\n")).await.ok();
    as2.stays_quiet().await;
    assert_eq!(as1.store(ERINS_NUMBER, MMTEL, 1, Some("<two/>")).await, OK);
    assert_eq!(as2.push().await.texts("ServiceData"), ["<two/>"]);

    hss.ldapmodify(&format!("dn: uid=erin2,o=people,dc=hss\nchangetype: delete\n\n{}", person("erin", ERIN)))
        .await
        .ok();
    assert_eq!(as1.pull(ERIN, 0, &[service(MMTEL)]).await.texts("ServiceData"), [""; 0]);
    assert_eq!(as1.store(ERIN, MMTEL, 0, Some("<new/>")).await, OK);
}

#[tokio::test]
async fn prune_removes_only_the_data_of_deleted_subscribers() {
    let hss = Hss::mapped("people").started().await;
    let as1 = hss.connect("as1").await;
    for name in ["gone", "suspended"] {
        let uri = format!("sip:{name}@ims.example.org");
        hss.ldapmodify(&person(name, &uri)).await.ok();
        assert_eq!(as1.store(&uri, MMTEL, 0, Some("<a/>")).await, OK);
    }
    assert_eq!(as1.store(ERIN, MMTEL, 0, Some("<a/>")).await, OK);
    let unmapping =
        "delete: objectClass\nobjectClass: SIPIdentity\n-\ndelete: SIPIdentitySIPURI\n-\ndelete: SIPIdentityUserName";
    hss.ldapmodify(&format!("dn: uid=suspended,ou=sales,o=people,dc=hss\nchangetype: modify\n{unmapping}\n"))
        .await
        .ok();
    hss.ldapmodify("dn: uid=gone,ou=sales,o=people,dc=hss\nchangetype: delete\n").await.ok();

    for (flags, found, kept) in [(&["--dry-run"][..], 1, 3), (&[], 1, 2), (&[], 0, 2)] {
        let said = hss.cli(&[&["subscriber", "prune"], flags].concat()).await.ok();
        assert_eq!(said.matches("the data of entryUUID").count(), found, "{said}");
        assert_eq!(hss.dump("ou=subscribers,dc=hss").await.matches("hssServiceData:").count(), kept);
    }
    assert_eq!(as1.pull(ERIN, 0, &[service(MMTEL)]).await.texts("ServiceData"), ["<a/>"]);
    assert!(Hss::sample().await.cli(&["subscriber", "prune"]).await.failure().contains("ud.mapping is not set"));
}

#[tokio::test]
async fn a_change_while_hss_fe_is_down_is_pushed_later() {
    let mut hss = Hss::mapped("people").started().await;
    assert_eq!(hss.connect("as1").await.subscribe(ERIN, 12, &[]).await.code(), OK);
    hss.replace(ERINS_ENTRY, "SIPIdentityRegistrarAddress", &["scscf2.ims.example.org"]).await;
    hss.stop(rustix::process::Signal::KILL).await;
    hss.start().await;
    assert_eq!(hss.connect("as1").await.push().await.texts("SCSCFName"), ["sip:scscf2.ims.example.org"]);
}
