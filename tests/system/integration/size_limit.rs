//! A search that the server cuts off never passes for complete.

use serde_json::json;

use super::slapd::Slapd;
use crate::harness::*;

#[tokio::test]
async fn export_and_the_audit_say_that_they_were_cut_off() {
    let hss = Hss::new();
    // The size of a page, so that the limit ends the search with an empty one.
    let _slapd = Slapd::start(
        &hss,
        &[("access.conf", "size=unlimited", "size=500"), ("slapd.conf", "maxsize", "dbnosync\nmaxsize")],
    )
    .await;
    let (mut subscribers, mut subscriptions) = (Vec::new(), String::new());
    for number in 0..510 {
        let (id, uri) = (format!("u{number}"), format!("sip:u{number}@{REALM}"));
        subscribers
            .push(json!({ "id": id, "private-identities": [{ "impi": id }], "public-identities": [{ "uri": uri }] }));
        subscriptions += &format!(
            "dn: cn={id},cn=agent,dc=hss\nobjectClass: hssUdSubscription\nhssUdTarget: {}\nhssUdCondition: add\n\
             hssFrontEndId: gone\nhssExpiresAt: 1\n\n",
            subscriber_dn(&id)
        );
    }
    hss.import(&subscribers).await.ok();
    assert!(hss.cli(&["subscriber", "export"]).await.failure().contains("sizeLimitExceeded"));
    hss.ldap_tool("ldapadd", "agent", &[], &subscriptions).await.ok();
    let mut agent = hss.beside("agent");
    agent.words = vec!["udr-agent"];
    agent.spawn();
    eventually("the audit ends", async || agent.log().contains("audit")).await;
    assert!(agent.log().contains("the audit was cut off") && !agent.log().contains("audit done"));
}
