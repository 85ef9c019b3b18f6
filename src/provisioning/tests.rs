//! What each kind of edit does to a stored subscriber.

use std::io::Cursor;

use serde_json::json;

use super::difference::differences;
use super::formats::{self, ReadOptions};
use super::plan::plan;
use super::*;
use crate::subscriber::Subscriber;

fn ifc(priority: u32) -> String {
    let server = "<ApplicationServer><ServerName>sip:as</ServerName></ApplicationServer>";
    format!("<InitialFilterCriteria><Priority>{priority}</Priority>{server}</InitialFilterCriteria>")
}

fn alice() -> Subscriber {
    let data = json!([{"service": "s", "sequence": 3, "data": "<a/>"}]);
    let document = json!({
        "id": "alice",
        "scscf": "sip:scscf",
        "private-identities": [
            {"impi": "phone", "imsi": "001010000000001", "msisdn": "15550100001", "sms": {"ip-sm-gw": "1555"}},
            {"impi": "tablet"},
        ],
        "public-identities": [
            {"uri": "sip:a@h", "alias-set": "x", "ifcs": [ifc(1)], "state": {"phone": "registered", "tablet": "registered"}},
            {"uri": "tel:+15550100001", "alias-set": "x", "state": {"phone": "registered"}, "repository-data": data},
            {"uri": "sip:work@h", "trace": "t", "state": {"tablet": "not-registered"}},
            {"uri": "sip:both@h"},
        ],
    });
    serde_json::from_value(document).unwrap()
}

fn changes(edit: &Edit, options: &Options) -> Result<Vec<String>, String> {
    let planned = plan(edit, Some(&alice()), options, 100).map_err(|error| error.to_string())?;
    let differences = differences(Some(&alice()), Some(&planned.subscriber));
    Ok(differences.iter().map(ToString::to_string).chain(planned.warnings).collect())
}

fn edit_of(file: &str, reading: &ReadOptions) -> Edit {
    let mut records = formats::read(Cursor::new(file.to_owned()), reading).unwrap();
    records.next().unwrap().unwrap().edit
}

fn import(file: &str, reading: &ReadOptions) -> Vec<String> {
    changes(&edit_of(file, reading), &Options::default()).unwrap()
}

fn rows(rows: &str) -> Vec<String> {
    import(&format!("id,impi,msisdn,impu\n{rows}"), &ReadOptions::default())
}

fn merge(document: serde_json::Value) -> Vec<String> {
    import(&document.to_string(), &ReadOptions { merge: true, ..ReadOptions::default() })
}

/// A word that starts with - is removed.
fn set(name: &str, words: &[&str]) -> Result<Vec<String>, String> {
    let removals: Vec<String> = words.iter().filter_map(|word| word.strip_prefix('-')).map(str::to_owned).collect();
    let assignments: Vec<String> =
        words.iter().filter(|word| !word.starts_with('-')).map(|word| (*word).into()).collect();
    changes(&set_edit(&alice(), name, &assignments, &removals, None)?.0, &Options::default())
}

const NOTHING: [&str; 0] = [];
const PHONE: &str = "sip:a@h tel:+15550100001 sip:both@h";

#[test]
fn a_row_changes_only_what_its_cells_say() {
    assert_eq!(rows(&format!("alice,phone,15550100001,{PHONE}")), NOTHING);
    assert_eq!(rows("alice,phone,,"), NOTHING);
    let changed = r#"private-identities[phone].msisdn: "15550100001" -> "15550100009""#;
    assert_eq!(import("id,impi,msisdn\nalice,phone,15550100009", &ReadOptions::default()), [changed]);
}

#[test]
fn a_row_lists_all_identities_of_its_device_and_none_of_another() {
    assert_eq!(
        rows("alice,phone,,sip:a@h sip:new@h"),
        [
            "public-identities[tel:+15550100001]: removed",
            r#"public-identities[tel:+15550100001].alias-set: removed, was "x""#,
            r#"public-identities[tel:+15550100001].state[phone]: removed, was "registered""#,
            r#"public-identities[sip:both@h].state[phone]: removed, was "not-registered""#,
            "public-identities[sip:new@h]: added",
            r#"public-identities[sip:new@h].state[phone]: added "not-registered""#,
        ]
    );
    let added =
        ["private-identities[watch]: added", r#"public-identities[sip:a@h].state[watch]: added "not-registered""#];
    assert_eq!(rows("alice,watch,,sip:a@h"), added);
}

#[test]
fn an_identity_that_moves_between_rows_keeps_its_profile() {
    assert_eq!(
        rows(&format!("alice,tablet,,sip:a@h sip:both@h\nalice,phone,,{PHONE} sip:work@h")),
        [
            r#"public-identities[sip:work@h].state[tablet]: removed, was "not-registered""#,
            r#"public-identities[sip:work@h].state[phone]: added "not-registered""#,
        ]
    );
}

#[test]
fn a_replacement_names_all_that_it_removes() {
    let removed =
        import("id,impi,impu\nalice,phone,sip:work@h", &ReadOptions { replace: true, ..ReadOptions::default() });
    for field in
        ["scscf", "[tablet]", ".sms.ip-sm-gw", ".msisdn", "[sip:a@h].ifcs[1]", ".repository-data[s].data", ".trace"]
    {
        assert!(removed.iter().any(|line| line.contains(&format!("{field}: removed"))), "{field} in {removed:#?}");
    }
}

#[test]
fn a_merge_keeps_what_it_does_not_name() {
    assert_eq!(merge(json!({"id": "alice"})), NOTHING);
    assert_eq!(merge(json!(alice())), NOTHING);
    assert_eq!(
        merge(json!({
            "id": "alice",
            "scscf": null,
            "private-identities": [{"impi": "phone", "sms": {"preconfigured": true}}],
            "public-identities": [{"uri": "SIP:both@H", "state": {"phone": "registered"}}, {"uri": "sip:a@h", "ifcs": []}],
        }))
        .iter()
        .map(|line| line.split(": ").next().unwrap())
        .collect::<std::collections::BTreeSet<_>>(),
        [
            "scscf",
            "private-identities[phone].sms.preconfigured",
            "public-identities[sip:a@h].ifcs[1]",
            "public-identities[sip:both@h].state[phone]",
        ]
        .into()
    );
    let data = json!([{"service": "s", "sequence": 0, "data": "<b/>"}]);
    let kept = merge(json!({"id": "alice", "public-identities": [{"uri": "sip:a@h", "repository-data": data}]}));
    assert_eq!(kept, [r#"sip:a@h keeps its stored data for "s"; --overwrite replaces it"#]);
}

#[test]
fn a_profile_replaces_stored_criteria_only_when_told() {
    let edit = edit_of("id,impi,impu\nalice,tablet,sip:a@h sip:work@h sip:both@h", &ReadOptions::default());
    let fields = |overwrite| {
        let changes = changes(
            &edit,
            &Options { criteria: Some(super::Criteria::ForAll(vec![ifc(7)])), overwrite, ..Options::default() },
        )
        .unwrap();
        changes
            .iter()
            .map(|line| line.replace("public-identities", "").split(' ').next().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(fields(false), ["[sip:work@h].ifcs[7]:", "[sip:both@h].ifcs[7]:", "sip:a@h"]);
    assert_eq!(fields(true)[..2], ["[sip:a@h].ifcs[1]:", "[sip:a@h].ifcs[7]:"]);
}

#[test]
fn set_takes_paths_short_names_and_typed_values() {
    for (name, word, expected) in [
        ("alice", "scscf=sip:other", r#"scscf: "sip:scscf" -> "sip:other""#),
        ("alice", "-scscf", r#"scscf: removed, was "sip:scscf""#),
        ("tablet", "imsi=310150123456789", r#"private-identities[tablet].imsi: added "310150123456789""#),
        ("+1 555 010 0001", "tads.rat-type=1004", "private-identities[phone].tads.rat-type: added 1004"),
        ("+1 555 010 0001", "barred=true", "public-identities[tel:+15550100001].barred: added true"),
        ("sip:work@h", "trace=true", r#"public-identities[sip:work@h].trace: "t" -> "true""#),
        (
            "phone",
            r#"additional-msisdns=["+44 20 7946 0000"]"#,
            "private-identities[phone].additional-msisdns[442079460000]: added",
        ),
        (
            "sip:both@h",
            "state[phone]=registered",
            r#"public-identities[sip:both@h].state[phone]: "not-registered" -> "registered""#,
        ),
        ("sip:a@h", "-ifcs[1]", "public-identities[sip:a@h].ifcs[1]: removed"),
    ] {
        let changes = set(name, &[word]).unwrap();
        assert!(changes.len() == 1 && changes[0].starts_with(expected), "{word}: {changes:?}");
    }
    let edited = set("tel:+15550100001", &["repository-data[s].data=<b x='='/>"]).unwrap();
    assert_eq!(edited.len(), 2, "{edited:?}");
    for field in ["data", "sequence"] {
        let expected = format!("public-identities[tel:+15550100001].repository-data[s].{field}: ");
        assert!(edited.iter().any(|line| line.starts_with(&expected)), "{field}: {edited:?}");
    }
    let added = set(
        "alice",
        &["public-identities[sip:![0-9]+!@h]={}", "public-identities[sip:![0-9]+!@h].kind=wildcarded-impu"],
    );
    assert_eq!(added.unwrap()[0], "public-identities[sip:![0-9]+!@h]: added");
    let removed = set("alice", &["-public-identities[tel:+15550100001]"]).unwrap();
    assert!(removed.iter().all(|line| !line.contains("repository-data")), "an alias keeps the data: {removed:?}");
    assert!(set("alice", &["-private-identities[tablet]", "-public-identities[sip:work@h]"]).is_ok());
}

#[test]
fn set_refuses_what_is_unclear_or_invalid() {
    for (word, cause) in [
        ("msisdn=+15550100009", "with one of phone, tablet"),
        ("colour=red", "no field"),
        ("scscf", "FIELD=VALUE"),
        ("scscf=", "--remove"),
        ("id=bob", "renamed"),
        ("charging.primray-event=aaa://x", "unknown field"),
        ("public-identities[sip:typo@h].barred=true", "no such item"),
        ("public-identities[sip:a@h].barred=yes", "boolean"),
        ("public-identities[sip:a@h].priority-level=9", "0 to 4"),
        ("private-identities[phone].msisdn=(555) 010-0009", "--country"),
        ("-private-identities[tablet]", "sip:work@h"),
    ] {
        let error = set("alice", &[word]).unwrap_err();
        assert!(error.contains(cause), "{word}: {error}");
    }
}
