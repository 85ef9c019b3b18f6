//! Filter criteria that many identities of the built-in model share, and those of a Cx profile.

use hss_fe::internals::sh::dictionary as avp;
use serde_json::{Value, json};

use crate::harness::*;

fn ifc(priority: u32, server: &str) -> String {
    format!(
        "<InitialFilterCriteria><Priority>{priority}</Priority><ApplicationServer><ServerName>sip:{server}</ServerName></ApplicationServer></InitialFilterCriteria>"
    )
}

fn uri(number: usize) -> String {
    format!("sip:u{number}@{REALM}")
}

fn user(number: usize, priority: u32) -> Value {
    json!({"id": format!("u{number}"), "private-identities": [{"impi": format!("u{number}")}],
        "public-identities": [{"uri": uri(number), "shared-profile": "gold, 1"}],
        "shared-profiles": {"gold, 1": [ifc(priority, "tas")]}})
}

async fn priorities(server: &AppServer, number: usize) -> String {
    server.pull(&uri(number), 13, &[avp::SERVER_NAME.text("sip:tas")]).await.texts("Priority").join(" ")
}

#[tokio::test]
async fn one_change_reaches_every_subscribed_identity() {
    // More than the agent takes for a few.
    const USERS: usize = 70;
    let hss = Hss::sample().await;
    hss.import(&(0..USERS).map(|number| user(number, 5)).collect::<Vec<_>>()).await.ok();
    let mut as1 = hss.connect("as1").await;
    for number in 0..USERS {
        assert_eq!(as1.subscribe(&uri(number), 13, &[avp::SERVER_NAME.text("sip:tas")]).await.code(), OK);
    }
    let file = hss.write(
        "cx.xml",
        format!("<IMSSubscription><ServiceProfile>{}</ServiceProfile></IMSSubscription>", ifc(6, "tas")),
    );
    assert_eq!(hss.cli(&["profile", "set", "gold, 1", &file]).await.ok(), "changed\n");
    for _ in 0..USERS {
        assert_eq!(as1.push().await.texts("Priority"), ["6"]);
    }
    as1.stays_quiet().await;
    assert!(hss.cli(&["profile", "delete", "gold, 1"]).await.failure().contains("still have"));
}

#[tokio::test]
async fn import_and_export_carry_a_profile_and_an_old_copy_does_not_change_it() {
    let hss = Hss::sample().await;
    let as1 = hss.connect("as1").await;
    let mut bare = user(1, 5);
    bare.as_object_mut().unwrap().remove("shared-profiles");
    assert!(hss.import(&[bare.clone()]).await.failure().contains("no shared profile"));
    hss.import(&[user(0, 5)]).await.ok();
    bare["public-identities"][0]["ifcs"] = json!([ifc(5, "other"), ifc(9, "tas")]);
    hss.import(&[bare]).await.ok();
    assert_eq!([priorities(&as1, 0).await, priorities(&as1, 1).await], ["5", "9"]);

    assert!(hss.import(&[user(0, 7)]).await.stderr.contains("keeps its stored criteria"));
    assert_eq!(priorities(&as1, 0).await, "5");
    hss.cli(&["subscriber", "import", "--overwrite", &hss.write("new.json", user(0, 7).to_string())]).await.ok();
    assert_eq!(priorities(&as1, 1).await, "7 9");

    let export = hss.write("all.json", hss.cli(&["subscriber", "export"]).await.ok());
    let ldif = hss.cli(&["subscriber", "import", "--ldif", &export]).await.ok();
    assert_eq!(ldif.matches("objectClass: hssSharedProfile").count(), 1);
    for words in [["subscriber", "delete", "u0"], ["subscriber", "delete", "u1"], ["profile", "delete", "gold, 1"]] {
        hss.cli(&words).await.ok();
    }
    assert_eq!(hss.cli(&["profile", "list"]).await.ok(), "");
    hss.cli(&["subscriber", "import", &export]).await.ok();
    assert_eq!([priorities(&as1, 0).await, priorities(&as1, 1).await], ["7", "7 9"]);
    hss.cli(&["check"]).await.ok();
}

#[tokio::test]
async fn each_service_profile_of_a_cx_profile_is_for_its_own_identities() {
    let hss = Hss::sample().await;
    let profile = |number: usize| {
        let (identity, criterion) = (uri(number), ifc(number as u32 + 1, "tas"));
        format!(
            "<ServiceProfile><PublicIdentity><Identity>{identity}</Identity></PublicIdentity>{criterion}</ServiceProfile>"
        )
    };
    let cx = hss.write("cx.xml", format!("<IMSSubscription>{}{}</IMSSubscription>", profile(0), profile(1)));
    let table = hss.write("users.csv", format!("id,impi,impu\nu,u,{} {} {}\n", uri(0), uri(1), uri(2)));
    let ran = hss.cli(&["subscriber", "import", "--ifcs", &cx, &table]).await;
    assert!(ran.succeeded && ran.stderr.contains(&format!("{} is in no ServiceProfile", uri(2))), "{ran:?}");
    let as1 = hss.connect("as1").await;
    assert_eq!([priorities(&as1, 0).await, priorities(&as1, 1).await, priorities(&as1, 2).await], ["1", "2", ""]);
}
