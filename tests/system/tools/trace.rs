//! `hss-fe trace`.

use std::process::Stdio;

use rustix::process::{Pid, Signal};
use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStderr, ChildStdout, Command};
use tokio::time::timeout;

use super::{assert_has, run, words};
use crate::ts29272::mme::*;

struct Tracing {
    process: Child,
    output: Lines<BufReader<ChildStdout>>,
    messages: Lines<BufReader<ChildStderr>>,
    greeting: String,
    lines: Vec<String>,
}

impl Tracing {
    async fn start(hss: &Hss, line: &str) -> Self {
        let mut process = hss.command(&words(line)).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(process.stdout.take().unwrap()).lines();
        let mut messages = BufReader::new(process.stderr.take().unwrap()).lines();
        let mut greeting = String::new();
        while !greeting.contains("Tracing") {
            greeting += &messages.next_line().await.unwrap().unwrap_or_else(|| panic!("{greeting}"));
        }
        Self { process, output, messages, greeting, lines: Vec::new() }
    }

    async fn until(&mut self, part: &str) {
        while !self.lines.iter().any(|line| line.contains(part)) {
            let line = timeout(PATIENCE, self.output.next_line()).await;
            self.lines.push(line.unwrap_or_else(|_| panic!("no {part} in {:#?}", self.lines)).unwrap().unwrap());
        }
    }

    /// Its output, and its last messages.
    async fn stop(mut self) -> (Vec<String>, String) {
        send_signal(Pid::from_raw(self.process.id().unwrap() as i32).unwrap(), Signal::INT);
        while let Some(line) = self.output.next_line().await.unwrap() {
            self.lines.push(line);
        }
        let mut messages = String::new();
        while let Some(line) = self.messages.next_line().await.unwrap() {
            messages += &line;
        }
        assert!(self.process.wait().await.unwrap().success(), "{messages}");
        (self.lines, messages)
    }
}

fn events(lines: &[String]) -> Vec<Value> {
    let mut events: Vec<Value> = lines.iter().map(|line| serde_json::from_str(line).unwrap()).collect();
    events.sort_by_key(|event| event["at-micros"].as_i64());
    events
}

#[tokio::test]
async fn an_update_is_followed_across_two_front_ends_and_opens_in_wireshark() {
    let hss = Hss::sample().await;
    let second = hss.beside("hss2").started().await;
    let (mut as1, as2) = (hss.connect("as1").await, second.connect("as2").await);
    let capture = hss.path("alice.pcap");
    let mut tracing = Tracing::start(&hss, &format!("trace alice --json --pcap {}", capture.display())).await;
    assert_has(&tracing.greeting, "hss2.ims.example.org");
    assert_has(&tracing.greeting, r#"action="trace" subscriber="alice""#);

    assert_eq!(as1.subscribe(ALICE, 0, &[service(MMTEL)]).await.code(), OK);
    assert_eq!(as2.pull(BOB, 11, &[]).await.code(), OK);
    assert_eq!(as2.store(ALICE, MMTEL, 4, Some("<new/>")).await, OK);
    as1.push().await;
    tracing.until(r#""PNA""#).await;
    tracing.until(r#""Notify""#).await;
    let (lines, messages) = tracing.stop().await;
    assert!(!messages.contains("warning") && !lines.concat().contains("bob"), "{messages}{lines:#?}");

    let events = events(&lines);
    let names_at = |front_end: &str| -> Vec<&str> {
        let own = events.iter().filter(|event| event["front-end"] == host(front_end));
        let names = own.map(|event| event["name"].as_str().unwrap());
        names.filter(|name| !["Search", "Modify", "Notify"].contains(name)).collect()
    };
    assert_eq!(names_at("hss"), ["SNR", "Subscribe", "Transaction", "SNA", "PNR", "PNA"]);
    assert_eq!(names_at("hss2"), ["PUR", "Transaction", "PUA"]);
    let last = |name: &str| events.iter().rfind(|event| event["name"] == name).unwrap();
    let text = |name, key| last(name)[key].as_str().unwrap();
    assert_eq!(text("PUR", "summary"), format!("{ALICE}, RepositoryData (0)"));
    assert_eq!((text("PNA", "result"), text("PNA", "peer")), ("2001 DIAMETER_SUCCESS", &*host("as1")));
    assert_has(text("PNR", "detail"), "<new/>");
    assert_has(text("Transaction", "detail"), "replace hssServiceData: <new/>");
    assert_has(text("Notify", "detail"), "hssSubscriberId=alice");
    assert_has(text("Search", "result"), " found");

    let mut tshark = Command::new("tshark");
    let fields = ["-Tfields", "-ediameter.cmd.code", "-ediameter.answer_to", "-e_ws.expert.message"];
    let listed = Ran::of(tshark.args(["-n", "-r"]).arg(&capture).args(fields), "").await.ok();
    let packets: Vec<Vec<&str>> = listed.lines().map(|line| line.split_whitespace().collect()).collect();
    let answered: Vec<&str> = packets.iter().filter(|packet| packet.len() == 2).map(|packet| packet[0]).collect();
    assert_eq!((packets.len(), packets[0][0], answered.len()), (6, "308", 3), "{listed}");
}

#[tokio::test]
async fn refusals_show_also_before_any_search_and_for_an_unknown_user() {
    let servers = format!(r#"[{{ host = "{}", pull = [11] }}]"#, host("as1"));
    let hss = Hss::new().with("application-server", servers).started().await;
    let as1 = hss.connect("as1").await;
    let mut known = Tracing::start(&hss, "trace ALICE --verbose").await;
    let mut unknown = Tracing::start(&hss, "trace sip:nobody@ims.example.org").await;
    assert_has(&unknown.greeting, "which no subscriber has");
    assert_eq!(as1.pull(ALICE, 0, &[service("a\u{1b}[2J")]).await.code(), 5102);
    assert_eq!(as1.pull("sip:nobody@ims.example.org", 11, &[]).await.code(), 5001);
    known.until("as1 <- UDA - hss").await;
    unknown.until("5001 DIAMETER_ERROR_USER_UNKNOWN").await;
    let known = known.stop().await.0.join("\n");
    assert_has(&known, "5102 DIAMETER_ERROR_USER_DATA_CANNOT_BE_READ");
    assert_has(&known, "    Data-Reference: RepositoryData (0)");
    assert!(!known.contains("Search") && !known.contains('\u{1b}') && !known.contains("nobody"), "{known}");
}

#[tokio::test]
async fn idrs_and_nors_show() {
    let hss = with_bob_at_mme().await;
    let mut tracing = Tracing::start(&hss, &format!("trace {IMSI} --json")).await;
    let mut mme = hss.command(&["mme", "sample/mme.json"]).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let mut as1 = hss.connect("as1").await;
    assert_eq!(as1.subscribe(BOB, 25, &[]).await.code(), OK);
    as1.push().await;
    tracing.until(r#""IDA""#).await;
    tracing.until(r#""NOA""#).await;
    mme.kill().await.unwrap();
    let events = events(&tracing.stop().await.0);
    let idr = events.iter().rfind(|event| event["name"] == "IDR").unwrap();
    assert_eq!((&idr["peer"], &idr["summary"]), (&json!(host("mme1")), &json!(IMSI)));
    assert_has(idr["detail"].as_str().unwrap(), "IDR-Flags: 1\n");
}

#[tokio::test]
async fn a_trace_needs_the_token_says_what_it_misses_and_ends_by_itself() {
    let hss = Hss::sample().await;
    let _second = hss.beside("hss2").with("ud.trace-token", r#""another""#).started().await;
    let ended = run(&hss, "trace alice --duration 1s").await;
    assert_has(&ended.stderr, "warning: Events of hss2.ims.example.org may be missing: its ud.trace-token-file holds");
    assert_has(&ended.stderr, "It has lasted its 1s.");
    ended.ok();
    let stranger = hss.beside("stranger").with("ud.trace-token", r#""guess""#);
    assert_has(run(&stranger, "trace alice").await.failure(), "no front end can be traced");
    assert_has(run(&hss, "trace alice --duration 2h").await.failure(), "up to 1 hour");
    assert_has(run(&hss, "trace nobody").await.failure(), "there is no subscriber");
    std::fs::remove_file(hss.path("data/credentials/trace.token")).unwrap();
    assert_has(run(&hss, "trace alice").await.failure(), "it needs a token");
}
