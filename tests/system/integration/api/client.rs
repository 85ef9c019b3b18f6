//! An HSS with its API on, and a plain client of that.

use std::net::SocketAddr;

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::harness::*;

pub const WRITER: &str = "the-token-that-may-write";
pub const READER: &str = "the-token-that-may-read";
pub const MERGE: &str = "Content-Type: application/merge-patch+json\r\n";
pub const JSON_PATCH: &str = "Content-Type: application/json-patch+json\r\n";

#[derive(Clone, Copy)]
pub struct Api {
    pub address: SocketAddr,
    pub token: &'static str,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    head: String,
    pub body: String,
}

impl Answer {
    pub fn header(&self, name: &str) -> &str {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap_or_default()
    }

    #[track_caller]
    pub fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{self:?}");
        serde_json::from_str(&self.body).unwrap()
    }

    /// The detail of the error that this must be.
    #[track_caller]
    pub fn problem(&self, status: u16) -> String {
        assert_eq!(self.header("content-type"), "application/problem+json", "{self:?}");
        self.json(status)["detail"].as_str().unwrap().to_owned()
    }

    pub fn if_match(&self) -> String {
        format!("If-Match: {}\r\n", self.header("etag"))
    }
}

pub fn person(id: &str) -> Value {
    let name: String = id.bytes().map(|byte| format!("{byte:02x}")).collect();
    json!({"id": id, "private-identities": [{"impi": name}], "public-identities": [{"uri": format!("sip:{name}@{REALM}")}]})
}

impl Api {
    pub async fn sample() -> (Hss, Self) {
        let mut hss = Hss::new();
        let api = Self::start(&mut hss).await;
        (hss, api)
    }

    pub fn configure(hss: &mut Hss) -> Self {
        let address = fresh_address();
        let token = |name: &str, role: &str, token: &str| {
            format!("{{ name = {name:?}, role = {role:?}, token-file = {:?} }}", hss.write(name, format!("{token}\n")))
        };
        let tokens = format!("[{}, {}]", token("orders", "write", WRITER), token("desk", "read", READER));
        hss.set("api.listen", format!("\"{address}\""));
        hss.set("api.token", tokens);
        Self { address, token: WRITER }
    }

    pub async fn start(hss: &mut Hss) -> Self {
        let api = Self::configure(hss);
        let said = hss.log().len();
        hss.spawn();
        eventually("the API is ready", async || hss.log()[said..].contains("the API is ready")).await;
        api
    }

    pub fn with_token(self, token: &'static str) -> Self {
        Self { token, ..self }
    }

    pub async fn get(self, path: &str) -> Answer {
        self.call("GET", path, "", "").await
    }

    /// Each of `headers` ends its line.
    pub async fn call(self, method: &str, path: &str, headers: &str, body: impl ToString) -> Answer {
        let body = body.to_string();
        let length = body.len();
        self.send(method, path, &format!("{headers}Content-Length: {length}\r\n\r\n{body}")).await
    }

    pub async fn send(self, method: &str, path: &str, rest: &str) -> Answer {
        let request = format!("{method} /api/v1{path} HTTP/1.0\r\nAuthorization: Bearer {}\r\n{rest}", self.token);
        let mut stream = TcpStream::connect(self.address).await.unwrap();
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).await.unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        Answer { status: head[9..12].parse().unwrap(), head: head.to_owned(), body: body.to_owned() }
    }

    /// The ids of every page.
    pub async fn list(self, query: &str) -> Vec<String> {
        let mut ids = Vec::new();
        let mut after = Some(String::new());
        while let Some(cursor) = after {
            let page = self.get(&format!("/subscribers?{query}&after={cursor}")).await.json(200);
            ids.extend(page["items"].as_array().unwrap().iter().map(|item| item["id"].as_str().unwrap().to_owned()));
            after = page["next"].as_str().map(str::to_owned);
        }
        ids
    }
}
