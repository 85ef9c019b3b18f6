//! Tokens, limits, TLS, and a directory that is away.

use std::time::Duration;

use futures_util::future::join_all;
use hss_fe::internals::config::Config;
use hss_fe::internals::http::Client;
use hss_fe::internals::support::secret::Secret;
use hss_fe::internals::support::tls;

use super::client::*;
use crate::harness::*;

#[tokio::test]
async fn each_documented_route_needs_a_token_and_each_write_its_role() {
    let (hss, api) = Api::sample().await;
    let document = api.with_token("").get("/openapi.json").await.json(200);
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.len() > 6);
    for (path, operations) in paths {
        let path = path.replace(['{', '}'], "");
        for method in operations.as_object().unwrap().keys().map(|method| method.to_uppercase()) {
            api.with_token("").call(&method, &path, "", "").await.problem(401);
            let status = api.with_token(READER).call(&method, &path, "", "").await.status;
            assert_eq!(status == 403, method != "GET", "{method} {path}");
        }
    }
    assert_eq!(api.with_token(READER).get("/session").await.json(200)["role"], "read");

    hss.write("desk", "another-token-that-may-read");
    assert!(hss.reload().await);
    api.with_token(READER).get("/session").await.problem(401);
    api.with_token("another-token-that-may-read").get("/session").await.json(200);
    let log = hss.log();
    assert!(log.contains("a sign-in to the API failed") && !log.contains("token-that-may"));
}

#[tokio::test]
async fn too_much_is_refused_before_it_is_read() {
    let mut hss = Hss::new().with("api.max-requests-per-second", 3).with("api.max-import-bytes", 100);
    let api = Api::start(&mut hss).await;
    api.send("PUT", "/subscribers/a", "Content-Length: 5000000\r\n\r\n").await.problem(413);
    api.send("POST", "/import", "Content-Length: 101\r\n\r\n").await.problem(413);
    let answers = join_all((0..60).map(|_| api.get("/session"))).await;
    assert!(answers.iter().any(|answer| answer.status == 429 && answer.header("retry-after") == "1"));
    api.with_token(READER).get("/session").await.json(200);
}

#[tokio::test]
async fn without_the_directory_it_answers_503_and_recovers() {
    let mut hss = Hss::sample().await;
    hss.stop(rustix::process::Signal::TERM).await;
    let mut alone = hss.beside("api").with("admin.listen", format!("\"{}\"", hss.admin));
    alone.words = vec!["api"];
    let api = Api::start(&mut alone).await;
    for path in ["/subscribers", "/subscribers/alice", "/export"] {
        api.get(path).await.problem(503);
    }
    assert!(api.get("/status").await.json(200)["front-ends"][0]["error"].is_string());
    hss.start().await;
    eventually("it reads again", async || api.get("/subscribers/alice").await.status == 200).await;
    api.call("PUT", "/subscribers/erin", "", person("erin")).await.json(201);
    let front_end = &api.get("/status?metrics=true").await.json(200)["front-ends"][0];
    assert!(front_end["status"]["ready"] == true && front_end["metrics"].as_str().unwrap().contains("hss_fe_ready"));
    assert_eq!(api.get("/status").await.json(200)["agent-backlog"], 0);
}

#[tokio::test]
async fn off_loopback_it_needs_tls_and_standalone_generates_a_token() {
    assert!(Config::parse("api.listen = '0.0.0.0:1'").unwrap_err().to_string().contains("api.tls-certificate"));
    Config::parse("api.listen = '0.0.0.0:1'\napi.behind-proxy = true").unwrap();

    let (pki, address) = (Pki::new(), fresh_address());
    let hss = Hss::new().with("api.listen", format!("\"{address}\""));
    let hss = hss.with("api.tls-certificate", pki.quoted("hss.pem")).with("api.tls-key", pki.quoted("hss.key"));
    let hss = hss.started().await;
    let token = std::fs::read_to_string(hss.path("data/credentials/api.token")).unwrap();
    assert!(!hss.log().contains(&token));
    let tls = tls::client(&pki.path("ca.pem"), None).unwrap();
    let client = Client::new(Some(tls), Some(Secret::new(token)), Duration::from_secs(40));
    let url = format!("https://{address}/api/v1/subscribers/alice").parse().unwrap();
    assert_eq!(client.get(&url).await.unwrap().status(), 200);
}
