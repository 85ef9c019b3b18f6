//! Traces, and the replay that shows its PNRs by one.

use serde_json::{Value, json};

use super::client::*;
use crate::harness::*;

const NOTIFY: &str = include_str!("../../../../soap/examples/scscf-changed.xml");

fn diameter_names(answer: &Value) -> Vec<&str> {
    let events = answer["events"].as_array().unwrap().iter().filter(|event| event["protocol"] == "diameter");
    events.map(|event| event["name"].as_str().unwrap()).collect()
}

#[tokio::test]
async fn a_trace_is_followed_stopped_and_deleted() {
    let (hss, api) = Api::sample().await;
    let start = async |body: Value| api.call("POST", "/traces", "", body).await;
    start(json!({"subscriber": "nobody"})).await.problem(404);
    start(json!({"subscriber": "alice", "seconds": 3601})).await.problem(422);
    let started = start(json!({"subscriber": ALICE})).await;
    assert_eq!(started.json(201)["subscriber"], "alice");
    let path = started.header("location").strip_prefix("/api/v1").unwrap();
    let as1 = hss.connect("as1").await;
    for user in [ALICE, BOB] {
        assert_eq!(as1.pull(user, 11, &[]).await.code(), OK);
    }
    assert_eq!(api.call("POST", &format!("{path}/stop"), "", "").await.status, 204);
    let ended = api.with_token(READER).get(path).await.json(200);
    assert_eq!((diameter_names(&ended), &ended["ended"]), (vec!["UDR", "UDA"], &json!("It was stopped.")));
    assert_eq!(api.get(&format!("{path}?after={}", ended["next"])).await.json(200)["events"], json!([]));
    assert_eq!(api.call("DELETE", path, "", "").await.status, 204);
    api.get(path).await.problem(404);
}

#[tokio::test]
async fn only_an_ended_trace_makes_room_for_another() {
    let (_hss, api) = Api::sample().await;
    let start = async || api.call("POST", "/traces", "", json!({"subscriber": "alice"})).await;
    let mut last = Value::Null;
    for _ in 0..8 {
        last = start().await.json(201);
    }
    start().await.problem(429);
    let path = format!("/traces/{}", last["id"].as_str().unwrap());
    api.call("POST", &format!("{path}/stop"), "", "").await;
    start().await.json(201);
    api.get(&path).await.problem(404);
    assert_eq!(api.get("/traces").await.json(200)["items"].as_array().unwrap().len(), 8);
}

#[tokio::test]
async fn a_replay_shows_its_pnr_or_the_reason_for_none() {
    let (hss, api) = Api::sample().await;
    let replay = async |document: &str| api.call("POST", "/replay", "", document).await.json(200);
    assert_eq!(replay(NOTIFY).await["no-pnr"], "nobody subscribed to \"alice\"");
    assert!(replay("<a/>").await["fault"].is_string());
    let mut as1 = hss.connect("as1").await;
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    let (replayed, pnr) = tokio::join!(replay(NOTIFY), as1.push());
    assert_eq!(pnr.texts("SCSCFName"), ["sip:scscf2.ims.example.org"]);
    assert_eq!(diameter_names(&replayed), ["PNR", "PNA"]);
}

#[tokio::test]
async fn without_the_front_ends_trace_token_a_replay_is_sent_but_shows_no_user_data() {
    let hss = Hss::sample().await;
    let mut alone = hss.beside("api").with("ud.notify-listen", format!("\"{}\"", hss.notify));
    alone.set("ud.trace-token", "\"not-the-token-of-the-front-end\"");
    alone.words = vec!["api"];
    let api = Api::start(&mut alone).await;
    let mut as1 = hss.connect("as1").await;
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    let (replayed, _) = tokio::join!(api.call("POST", "/replay", "", NOTIFY), as1.push());
    let replayed = replayed.json(200);
    assert!(replayed["events"] == json!([]) && replayed["warnings"][0].as_str().unwrap().contains("another token"));
    assert!(
        api.call("POST", "/traces", "", json!({"subscriber": "alice"})).await.problem(503).contains("another token")
    );
}
