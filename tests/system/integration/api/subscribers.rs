//! Creating, changing and deleting.

use futures_util::future::join_all;
use hss_fe::internals::sh::dictionary::SERVER_NAME;
use rustix::process::Signal;
use serde_json::json;

use super::client::*;
use crate::harness::*;
use crate::mapping::{AS1, filter_criterion};

const ONLY_NEW: &str = "If-None-Match: *\r\n";

#[tokio::test]
async fn a_subscriber_with_any_id_is_created_replaced_and_deleted() {
    let (_hss, api) = Api::sample().await;
    let (mut document, path) = (person("a/b,c=*)(é"), "/subscribers/a%2Fb%2Cc%3D%2A%29%28%C3%A9");
    assert_eq!(api.call("POST", "/subscribers?dry-run=true", "", &document).await.json(200)["outcome"], "created");
    let created = api.call("POST", "/subscribers", "", &document).await;
    assert_eq!(created.json(201), document);
    assert_eq!(created.header("location"), format!("/api/v1{path}"));
    api.call("POST", "/subscribers", "", &document).await.problem(409);
    api.call("PUT", path, "If-None-Match: *\r\n", &document).await.problem(412);
    assert!(api.call("PUT", "/subscribers/other", "", &document).await.problem(422).contains("renamed"));

    document["private-identities"][0]["imsi"] = json!("001");
    assert!(api.call("PUT", path, "", &document).await.problem(422).contains("imsi"));
    document["private-identities"][0] = json!({"impi": "x", "msisdn": "15550100001"});
    assert!(api.call("PUT", path, "", &document).await.problem(409).contains("alice"));
    api.call("PUT", path, "", "{").await.problem(400);
    document["private-identities"][0] = json!({"impi": "x"});
    assert_eq!(api.call("PUT", path, &created.if_match(), &document).await.json(200), document);

    api.call("DELETE", path, &created.if_match(), "").await.problem(412);
    assert_eq!(api.call("DELETE", path, "", "").await.status, 204);
    api.get(path).await.problem(404);
}

#[tokio::test]
async fn a_patch_ends_in_a_pnr_and_in_the_audit_log() {
    let (hss, api) = Api::sample().await;
    let mut as1 = hss.connect("as1").await;
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    assert_eq!(api.get("/subscribers/alice/subscriptions").await.json(200)["items"][0]["server"], host("as1"));
    let patch = json!({"scscf": "sip:moved.example.org"});
    let preview = api.call("PATCH", "/subscribers/alice?dry-run=true", MERGE, &patch).await.json(200);
    assert_eq!(preview["differences"].as_array().unwrap().len(), 1, "{preview}");
    api.call("PATCH", "/subscribers/alice?dryrun=true", MERGE, &patch).await.problem(422);
    api.call("PATCH", "/subscribers/alice", MERGE, &patch).await.json(200);
    assert_eq!(as1.push().await.texts("SCSCFName"), ["sip:moved.example.org"]);
    let is_audit = |line: &str| ["orders", "alice", "scscf"].iter().all(|word| line.contains(word));
    eventually("the audit line", async || hss.log().lines().filter(|line| is_audit(line)).count() == 1).await;
    let test = json!([{"op": "test", "path": "/scscf", "value": "other"}]);
    api.call("PATCH", "/subscribers/alice", JSON_PATCH, test).await.problem(409);
}

#[tokio::test]
async fn the_etag_follows_every_writer_and_repository_data_has_its_own_route() {
    let (hss, api) = Api::sample().await;
    let as1 = hss.connect("as1").await;
    let mut dots = person("erin");
    dots["id"] = json!("..");
    assert!(api.call("POST", "/subscribers", "", dots).await.problem(422).contains("URL"));
    let first = api.get("/subscribers/alice").await;
    assert_eq!(as1.store(ALICE, MMTEL, 4, Some("<new/>")).await, OK);
    api.call("PUT", "/subscribers/alice", &first.if_match(), &first.body).await.problem(412);
    assert!(api.call("PUT", "/subscribers/alice", "", &first.body).await.header("hss-warning").contains("keeps"));
    let path = format!("/subscribers/alice/repository-data/{ALICE}/{MMTEL}");
    let second = api.get(&path).await;
    assert_eq!(second.json(200)["data"], "<new/>");
    hss.move_alice("sip:elsewhere.example.org").await;
    api.call("DELETE", &path, &second.if_match(), "").await.problem(412);

    api.call("PUT", &path, "", json!({"data": "<newer/>"})).await.json(200);
    assert_eq!(as1.pull(ALICE, 0, &[service(MMTEL)]).await.texts("SequenceNumber"), ["5"]);
    api.call("DELETE", &path, "", "").await.json(200);
    api.get(&path).await.problem(404);
    api.call("PUT", &path, ONLY_NEW, json!({"data": "<first/>"})).await.json(200);
    api.call("PUT", &path, ONLY_NEW, json!({"data": "<again/>"})).await.problem(412);
    assert_eq!(api.get(&path).await.json(200)["sequence"], 0);

    let edit = json!([{"op": "replace", "path": "/public-identities/0/repository-data/0/data", "value": "<edited/>"}]);
    api.call("PATCH", "/subscribers/alice", JSON_PATCH, edit).await.json(200);
    assert_eq!(as1.store(ALICE, MMTEL, 1, Some("<stale/>")).await, 5105);
}

#[tokio::test]
async fn patches_that_race_through_two_processes_all_hold() {
    let (hss, first) = Api::sample().await;
    let mut other = hss.beside("api");
    other.words = vec!["api"];
    let second = Api::start(&mut other).await;
    let add = |number: usize| {
        let patch = json!([{"op": "add", "path": "/public-identities/-", "value": {"uri": format!("sip:bob{number}@{REALM}")}}]);
        [first, second][number % 2].call("PATCH", "/subscribers/bob", JSON_PATCH, patch)
    };
    join_all((0..16).map(add)).await.iter().for_each(|answer| _ = answer.json(200));
    assert_eq!(first.get("/subscribers/bob").await.json(200)["public-identities"].as_array().unwrap().len(), 17);
    assert!(other.stop(Signal::TERM).await.success());
}

#[tokio::test]
async fn a_shared_profile_is_changed_for_all_and_deleted_only_when_unused() {
    let (hss, api) = Api::sample().await;
    let profile = |priority: u32| json!({"name": "gold", "ifcs": [filter_criterion(priority)]});
    let mut erin = person("erin");
    erin["public-identities"][0]["shared-profile"] = json!("gold");
    assert!(api.call("PUT", "/subscribers/erin", "", &erin).await.problem(422).contains("gold"));
    api.get("/shared-profiles/gold").await.problem(404);
    api.call("PUT", "/shared-profiles/gold?dry-run=true", "", profile(1)).await.problem(422);
    api.call("PUT", "/shared-profiles/gold", "", json!({"ifcs": ["<a/>"]})).await.problem(422);
    assert_eq!(api.call("PUT", "/shared-profiles/gold", "", profile(1)).await.json(201), profile(1));
    api.call("PUT", "/subscribers/erin", "", &erin).await.json(201);

    let mut as1 = hss.connect("as1").await;
    let uri = erin["public-identities"][0]["uri"].as_str().unwrap();
    assert_eq!(as1.subscribe(uri, 13, &[SERVER_NAME.text(AS1)]).await.code(), OK);
    let first = api.get("/shared-profiles/gold").await.if_match();
    api.call("PUT", "/shared-profiles/gold", &first, profile(2)).await.json(200);
    for condition in [&first, ONLY_NEW] {
        api.call("PUT", "/shared-profiles/gold", condition, profile(3)).await.problem(412);
    }
    assert_eq!(as1.push().await.texts("Priority"), ["2"]);
    assert_eq!(api.get("/shared-profiles").await.json(200)["items"], json!([profile(2)]));

    api.call("DELETE", "/shared-profiles/gold", "", "").await.problem(409);
    let leave = json!([{"op": "remove", "path": "/public-identities/0/shared-profile"}]);
    assert_eq!(api.call("PATCH", "/subscribers/erin", JSON_PATCH, leave).await.json(200), person("erin"));
    api.call("DELETE", "/shared-profiles/gold", &first, "").await.problem(412);
    assert_eq!(api.call("DELETE", "/shared-profiles/gold", "", "").await.status, 204);
    api.call("DELETE", "/shared-profiles/gold", "", "").await.problem(404);
}

#[tokio::test]
async fn a_deletion_that_races_a_first_use_leaves_no_identity_without_its_profile() {
    let (hss, api) = Api::sample().await;
    let mut used = None;
    for round in 0..20 {
        let (name, path) = (format!("p{round}"), format!("/shared-profiles/p{round}"));
        api.call("PUT", &path, "", json!({"ifcs": [filter_criterion(1)]})).await.json(201);
        let mut user = person(&name);
        user["public-identities"][0]["shared-profile"] = json!(name);
        let (created, _) = tokio::join!(api.call("POST", "/subscribers", "", &user), async {
            tokio::time::sleep(std::time::Duration::from_millis(20 - round)).await;
            api.call("DELETE", &path, "", "").await
        });
        assert_eq!(api.get(&path).await.status == 200, created.status == 201, "{}", created.body);
        used = used.or((created.status == 201).then_some(name));
    }
    let name = used.unwrap();
    hss.ldapmodify(&format!("dn: hssSharedProfileName={name},ou=subscribers,dc=hss\nchangetype: delete\n")).await.ok();
    let checked = hss.cli(&["check", "--data"]).await;
    assert!(checked.stdout.contains(&format!("shared profile {name:?} does not exist")), "{}", checked.stdout);
}

#[tokio::test]
async fn a_mapped_tree_is_read_searched_and_written_as_far_as_its_mapping_allows() {
    let mut hss = Hss::mapped("carrier");
    let api = Api::start(&mut hss).await;
    assert_eq!(api.list("limit=1").await, ["1001", "1002"]);
    for typed in ["1001", "sip:gina@ims.example.org", "gin"] {
        assert_eq!(api.list(&format!("q={typed}")).await, ["1001"], "{typed}");
    }
    let gina = api.get("/subscribers/1001").await;
    let stn_sr = json!([{"op": "add", "path": "/private-identities/0/stn-sr", "value": "15550100999"}]);
    api.call("PATCH", "/subscribers/1001", JSON_PATCH, stn_sr).await.json(200);
    api.call("PUT", "/subscribers/1001", &gina.if_match(), &gina.body).await.problem(412);
    let data = "/subscribers/1001/repository-data/sip:gina@ims.example.org/new";
    api.call("PUT", data, "", json!({"data": "<a/>"})).await.json(200);
    let (as1, uri) = (hss.connect("as1").await, "sip:gina@ims.example.org");
    assert_eq!(as1.pull(uri, 27, &[]).await.texts("STN-SR"), ["15550100999"]);
    assert_eq!(as1.pull(uri, 0, &[service("new")]).await.texts("ServiceData"), ["<a/>"]);

    assert_eq!(
        [as1.store(uri, "a b", 0, Some("<a/>")).await, as1.store(uri, "a  b", 0, Some("<a/>")).await],
        [OK, 5103]
    );

    let moved = api.call("PATCH", "/subscribers/1001", MERGE, json!({"scscf": "sip:x.example.org"})).await;
    assert!(moved.problem(422).contains("scscf"));
    assert!(api.call("POST", "/subscribers", "", person("erin")).await.problem(422).contains("mapping"));
    assert!(api.call("DELETE", "/subscribers/1001", "", "").await.problem(422).contains("mapping"));
    assert_eq!(api.get("/export").await.body.lines().count(), 2);
}
