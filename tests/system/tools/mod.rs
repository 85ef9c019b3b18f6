//! The commands that testers use: `sh`, `replay`, `status` and `trace`.

mod other_stacks;
mod replay;
mod sh;
mod status;
mod trace;
mod watch;

use serde_json::Value;

use crate::harness::{ALICE, BOB, Hss, Ran};

const SCSCF_CHANGED: &str = "soap/examples/scscf-changed.xml";

/// The words of a command line, in which ALICE and BOB stand for their identities.
fn words(line: &str) -> Vec<&str> {
    let expand = |word| match word {
        "ALICE" => ALICE,
        "BOB" => BOB,
        other => other,
    };
    line.split_whitespace().map(expand).collect()
}

async fn run(hss: &Hss, line: &str) -> Ran {
    hss.cli(&words(line)).await
}

fn json_lines(output: &str) -> Vec<Value> {
    output.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The User-Data of each PNR in the output of `--json`.
fn pnrs(output: &str) -> Vec<String> {
    let pnrs = json_lines(output).into_iter().filter(|line| line["command"] == "PNR");
    pnrs.map(|pnr| pnr["user_data"].as_str().unwrap().to_owned()).collect()
}

async fn subscriptions(hss: &Hss, id: &str) -> Vec<Value> {
    let shown: Value = serde_json::from_str(&hss.cli(&["subscriber", "show", id]).await.ok()).unwrap();
    shown["subscriptions"].as_array().cloned().unwrap_or_default()
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[track_caller]
fn assert_has(text: impl AsRef<str>, part: &str) {
    assert!(text.as_ref().contains(part), "{part:?} is not in:\n{}", text.as_ref());
}
