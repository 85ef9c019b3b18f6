//! A tree unlike the two that are shipped: entries joined by DN attributes, and data in an attribute.

use super::*;

const IVY: &str = "sip:ivy@ims.example.org";
const LINE: &str = "cn=1,ou=lines,o=rel,dc=hss";

#[tokio::test]
async fn a_user_is_found_through_linked_entries() {
    let hss = Hss::mapped("relational").started().await;
    let as1 = hss.connect("as1").await;
    assert_eq!(as1.pull(IVY, 17, &[]).await.texts("MSISDN"), ["447700900123"]);
    assert!(as1.pull("447700900123", 10, &[]).await.texts("IMSPublicIdentity").contains(&IVY));
    assert_eq!(
        as1.pull("sip:room-7@ims.example.org", 12, &[]).await.texts("SCSCFName"),
        ["sip:scscf1.ims.example.org"]
    );
    assert_eq!(as1.pull("sip:hall-7@ims.example.org", 12, &[]).await.code(), 5001);
}

#[tokio::test]
async fn one_service_is_an_attribute_and_the_rest_is_kept_beside_the_tree() {
    let hss = Hss::mapped("relational").started().await;
    let as1 = hss.connect("as1").await;
    for (name, sequence, data) in [(MMTEL, 0, "<a/>"), (MMTEL, 1, "<b/>"), ("other", 0, "<c/>")] {
        assert_eq!(as1.store(IVY, name, sequence, Some(data)).await, OK);
        let answer = as1.pull(IVY, 0, &[service(name)]).await;
        assert_eq!([answer.texts("SequenceNumber"), answer.texts("ServiceData")], [[&*sequence.to_string()], [data]]);
    }
    let tree = hss.dump("o=rel,dc=hss").await;
    assert!(tree.contains("simservs:: PGIvPg==\n") && tree.matches("simservs").count() == 1, "{tree}");
    assert_eq!(as1.store(IVY, MMTEL, 2, None).await, OK);
    assert!(!hss.dump("o=rel,dc=hss").await.contains("simservs"));
}

#[tokio::test]
async fn a_change_to_a_linked_entry_is_pushed() {
    let hss = Hss::mapped("relational").started().await;
    let mut as1 = hss.connect("as1").await;
    assert_eq!([as1.subscribe(IVY, 10, &[]).await.code(), as1.subscribe(IVY, 11, &[]).await.code()], [OK; 2]);
    hss.replace(LINE, "lineUp", &["N"]).await;
    assert_eq!(as1.push().await.texts("IMSUserState"), ["0"]);
    let attributes = "objectClass: line\nlineUri: sip:ivy2@ims.example.org\nowner: uid=ivy,ou=customers,o=rel,dc=hss";
    hss.ldapmodify(&format!("dn: cn=3,ou=lines,o=rel,dc=hss\nchangetype: add\n{attributes}\n")).await.ok();
    assert!(as1.push().await.texts("IMSPublicIdentity").contains(&"sip:ivy2@ims.example.org"));
    hss.ldapmodify(&format!("dn: {LINE}\nchangetype: delete\n")).await.ok();
    assert!(as1.push().await.data().contains("DeletedIdentities"));
}
