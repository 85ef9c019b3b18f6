//! Local numbers and their phone-context.

use serde_json::{Value, json};

use super::fixture::*;

/// A subscriber whose S-CSCF is named after it.
fn owner(id: &str, uris: &[&str]) -> Value {
    let public = |uri: &&str| json!({ "uri": uri, "kind": if uri.contains('!') { "wildcarded-impu" } else { "impu" } });
    let identities: Vec<Value> = uris.iter().map(public).collect();
    json!({ "id": id, "scscf": format!("sip:{id}"), "private-identities": [{ "impi": id }], "public-identities": identities })
}

#[tokio::test]
async fn an_exact_context_wins_and_none_matches_any() {
    let (hss, as1, _) = start().await;
    let owners = [
        owner("a", &["tel:1234;phone-context=a", "sip:1234;phone-context=a@pbx;user=phone", "tel:77;phone-context=a"]),
        owner("any", &["tel:1234", "sip:1234@pbx", "tel:5!...!"]),
        owner("b", &["tel:1234;phone-context=b", "tel:5!...!;phone-context=b"]),
    ];
    hss.import(&owners).await.ok();
    let cases = [
        ("tel:12-34;phone-context=A", "a"),
        ("tel:1234;phone-context=b", "b"),
        ("tel:1234;phone-context=c", "any"),
        ("tel:1234", "any"),
        ("sip:1234@pbx;user=phone;phone-context=a", "a"),
        ("sip:1234;phone-context=c@pbx;user=phone", "any"),
        ("tel:5000;phone-context=b", "b"),
        ("tel:5000;phone-context=c", "any"),
    ];
    for (index, (user, id)) in cases.into_iter().enumerate() {
        assert_eq!(as1.pull(user, 12, &[]).await.texts("SCSCFName"), [format!("sip:{id}")], "{user}");
        assert_eq!(as1.pull(user, 33, &[]).await.texts("IMSPrivateUserIdentity"), [id], "{user}");
        let (name, data) = (format!("service-{index}"), format!("<stored-for-{id}/>"));
        assert_eq!(as1.store(user, &name, 0, Some(&data)).await, OK, "{user}");
        assert_eq!(as1.pull(user, 0, &[service(&name)]).await.texts("ServiceData"), [&data], "{user}");
        assert!(hss.cli(&["subscriber", "show", id]).await.ok().contains(&name), "{user}");
    }
    assert_eq!(as1.subscribe("tel:1234;phone-context=b", 12, &[]).await.code(), OK);
    assert_eq!(count_subscriptions(&hss, "(hssWatchedSubscriber=b)").await, 1);
    for user in ["tel:77;phone-context=b", "tel:77"] {
        assert_eq!([as1.pull(user, 12, &[]).await.code(), as1.store(user, "s", 0, Some("<a/>")).await], [5001; 2]);
    }
}

#[tokio::test]
async fn a_number_that_gains_its_context_keeps_its_data_and_subscriptions() {
    let (hss, as1, mut as2) = start().await;
    let (user, keys) = ("tel:1234;phone-context=a", [service("s")]);
    hss.import(&[owner("a", &["tel:1234"])]).await.ok();
    assert_eq!(as1.store(user, "s", 0, Some("<old/>")).await, OK);
    assert_eq!(as2.subscribe(user, 0, &keys).await.code(), OK);
    assert_eq!(as2.subscribe(user, 12, &[]).await.code(), OK);

    hss.import(&[owner("a", &[user])]).await.ok();
    assert_eq!(as1.store(user, "s", 1, Some("<new/>")).await, OK);
    assert_eq!(as2.push().await.texts("ServiceData"), ["<new/>"]);
    settles_at(&hss, 2).await;
    assert_eq!(as2.subscribe(user, 0, &keys).await.code(), OK);
    assert_eq!(as2.unsubscribe(user, 12, &[]).await.code(), OK);
    settles_at(&hss, 1).await;
    as2.stays_quiet().await;
    assert_eq!(as1.store(user, "s", 2, Some("<newer/>")).await, OK);
    assert_eq!(user_of(&as2.push().await), user);
}
