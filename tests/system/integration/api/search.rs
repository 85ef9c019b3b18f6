//! Search and paging.

use serde_json::{Value, json};

use super::client::*;
use crate::harness::*;
use crate::integration::slapd::{Fault, Slapd};

#[tokio::test]
async fn pages_hold_each_subscriber_once_and_can_be_asked_for_again() {
    let (hss, api) = Api::sample().await;
    let before = api.list("").await.len();
    hss.import(&(0..25).map(|number| person(&format!("user{number}"))).collect::<Vec<_>>()).await.ok();
    let all = api.list("limit=7").await;
    assert_eq!((all.len(), &all), (before + 25, &api.list("limit=1000").await));
    assert_eq!(api.list("q=user1&limit=1").await.len(), 11);
    for typed in ["ali", "%2B1+555+010+0001", "sip:alice@", "001010000000011"] {
        assert_eq!(api.list(&format!("q={typed}")).await, ["alice"], "{typed}");
    }
    assert!(api.list("q=*").await.is_empty());
    let next = api.get("/subscribers?limit=9").await.json(200)["next"].as_str().unwrap().to_owned();
    let path = format!("/subscribers?limit=2&after={next}");
    assert_eq!(api.get(&path).await.json(200), api.get(&path).await.json(200));
    api.get("/subscribers?after=nonsense").await.problem(422);
}

/// Its devices and its own entry all match the start of its numbers.
fn family(number: usize) -> Value {
    let device = |last: usize| {
        json!({"impi": format!("phone{number}-{last}@{REALM}"), "imsi": format!("0010100000{number}00{last}"),
            "msisdn": format!("155502{number}00{last}")})
    };
    json!({"id": format!("Family {number}"), "private-identities": [device(1), device(2)],
        "public-identities": [{"uri": format!("sip:zoë{number}@{REALM}")}]})
}

/// Each search is for one of 60 families, on an operator's slapd with these faults.
async fn starts_of_names_are_found(faults: &[Fault<'_>]) -> (Hss, Slapd, Api) {
    let mut hss = Hss::new();
    hss.words = vec!["api"];
    let slapd = Slapd::start(&hss, faults).await;
    hss.import(&(10..70).map(family).collect::<Vec<_>>()).await.ok();
    let api = Api::start(&mut hss).await;
    for typed in
        ["family+42", "phone42", "zo%C3%AB42", "SIP:zo%C3%AB42@", "001010000042", "%2B1+555+0242", "001555024200"]
    {
        assert_eq!(api.list(&format!("q={typed}&limit=1")).await, ["Family 42"], "{typed}");
    }
    assert_eq!(api.list("q=1555024&limit=3").await.len(), 10);
    assert!(api.list("q=nobody").await.is_empty());
    (hss, slapd, api)
}

#[tokio::test]
async fn the_start_of_a_name_is_found_by_index() {
    // slapd then refuses a search that has to look at more entries.
    let limit = ("access.conf", "size=unlimited", "size=unlimited size.unchecked=50");
    let (_hss, _slapd, api) = starts_of_names_are_found(&[limit]).await;
    for typed in ["zz", "sip:q", "99", "%2B44", "phonez"] {
        assert!(api.list(&format!("q={typed}")).await.is_empty(), "{typed}");
    }
    api.get("/subscribers").await.problem(503);
}

#[tokio::test]
async fn the_start_of_a_name_is_found_on_the_schema_of_the_first_release() {
    let first_release = [
        ("hss.schema", "SUBSTR caseExactSubstringsMatch ", ""),
        ("hss.schema", "SUBSTR caseExactIA5SubstringsMatch ", ""),
        ("indexes.conf", "index hssSubscriberId sub\n", ""),
        ("indexes.conf", "eq,sub", "eq"),
    ];
    let (hss, _slapd, _) = starts_of_names_are_found(&first_release).await;
    assert!(hss.cli(&["check"]).await.stdout.contains("the indexes are of an earlier release"));
}

#[tokio::test]
async fn standalone_builds_the_indexes_once_it_runs_the_api() {
    let mut hss = Hss::sample().await;
    let has_indexes = |hss: &Hss| std::fs::read_to_string(hss.path("data/slapd.conf")).unwrap().contains("sub\n");
    assert!(!has_indexes(&hss));
    hss.stop(rustix::process::Signal::TERM).await;
    let api = Api::start(&mut hss).await;
    assert!(has_indexes(&hss) && hss.cli(&["check"]).await.ok().contains("the indexes are configured"));
    assert_eq!(api.list("q=sip:ali").await, ["alice"]);
}
