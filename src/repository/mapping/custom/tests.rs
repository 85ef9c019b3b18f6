use serde_json::json;

use super::MappingFile;
use super::changes::updates;
use super::combined::combine;
use super::selection::Wanted;
use crate::ldap::{Edit, Entry, Update};
use crate::repository::schema::Tree;
use crate::subscriber::Subscriber;

/// Identities refer to their account, which names its device. Data and a DSAI are attributes.
const RELATIONAL: &str = r#"
[subscriber]
base = "ou=accounts,o=x"
filter = "(objectClass=account)"
id = "uid"
scscf = { template = "sip:{host}:{port}" }
charging = { primary-event = { attribute = "billing", regex = "ocs=([^;]+)", template = "aaa://{value}" } }

[[find]]
by = "public-identity"
entry = "line"
filter = "(uri={value})"

[entry.line]
refers-to = "subscriber"
attribute = "owner"
base = "ou=lines,o=x"

[entry.device]
named-by = "subscriber"
attribute = "seeAlso"
base = "ou=devices,o=x"

[private-identity]
entry = "device"
impi = "cn"
msisdn = { attribute = "number", codec = "phone", country = "GB", writable = true }
srvcc-capable = { present = "srvcc" }

[public-identity]
entry = "line"
uri = { attributes = ["uri", "alternative"] }
alias-set = "cn"
state = { attribute = "up", table = { Y = "registered", N = "not-registered" }, default = "not-registered" }
priority-level = { constant = 2 }

[dsai]
entry = "line"
tag = { constant = "mail" }
active = { attribute = "mail", codec = "boolean", writable = true }

[repository-data]
entry = "line"
service = { constant = "MMTEL" }
data = "simservs"
writable = true
"#;

fn entries() -> Vec<Entry> {
    let account = Entry::new("uid=a,ou=accounts,o=x", "account").with("entryUUID", ["key"]).with("uid", ["a"]);
    let line = Entry::new("cn=1,ou=lines,o=x", "line").with("owner", ["UID=a, ou=accounts, o=x"]).with("cn", ["1"]);
    vec![
        account
            .with("host", ["s"])
            .with("port", ["5060"])
            .with("billing", ["cdf=c;ocs=o"])
            .with("seeAlso", ["cn=d,ou=devices,o=x"]),
        Entry::new("cn=d,ou=devices,o=x", "device").with("cn", ["d"]).with("number", ["07700 900123"]),
        line.with("uri", ["sip:a@x"])
            .with("alternative", ["TEL:+1-555", "junk"])
            .with("up", ["y"])
            .with("mail", ["on"])
            .with("simservs", ["<a/>"]),
        Entry::new("cn=2,ou=lines,o=x", "line").with("owner", ["uid=other,ou=accounts,o=x"]).with("uri", ["sip:b@x"]),
    ]
}

fn tree() -> Tree {
    Tree::new(&"dc=hss".parse().unwrap())
}

/// The updates that follow from `change`.
fn changed(change: impl FnOnce(&mut Subscriber)) -> Result<Vec<Update>, String> {
    let (file, entries) = (MappingFile::parse(RELATIONAL).unwrap(), entries());
    let combined = combine(&file, &tree(), &entries, Wanted::ALL).unwrap();
    let mut after = combined.decoded.subscriber.clone();
    change(&mut after);
    updates(&file, &combined, &after).map_err(|error| error.to_string())
}

fn edits(update: &Update) -> &[Edit] {
    if let Update::Modify { edits, assertion: Some(_), .. } = update { edits } else { panic!("{update:?}") }
}

#[test]
fn each_form_of_field_is_read_and_what_cannot_be_is_named() {
    let (file, entries) = (MappingFile::parse(RELATIONAL).unwrap(), entries());
    let decoded = combine(&file, &tree(), &entries, Wanted::ALL).unwrap().decoded;
    let identity = |uri| json!({ "uri": uri, "alias-set": "1", "state": { "d": "registered" }, "priority-level": 2, "dsai": [{ "tag": "mail", "active": true }] });
    let mut expected = json!({
        "id": "a",
        "scscf": "sip:s:5060",
        "charging": { "primary-event": "aaa://o" },
        "private-identities": [{ "impi": "d", "msisdn": "447700900123", "srvcc-capable": false }],
        "public-identities": [identity("sip:a@x"), identity("tel:+1555")],
    });
    expected["public-identities"][0]["repository-data"] =
        json!([{ "service": "MMTEL", "sequence": 0, "data": "<a/>" }]);
    assert_eq!(serde_json::to_value(decoded.subscriber).unwrap(), expected);
    assert!(matches!(&decoded.problems[..], [problem] if problem.starts_with("uri or alternative of \"cn=1,")));
}

#[test]
fn a_change_is_written_in_the_trees_own_form() {
    assert_eq!(changed(|_| ()), Ok(Vec::new()));
    let number = changed(|after| after.private_identities[0].msisdn = "447700900999".parse().ok()).unwrap();
    assert_eq!(edits(&number[0]), [Edit::ReplaceOctets("number", vec![b"07700900999".into()])]);
    let dsai = changed(|after| after.public_identities[1].dsai[0].active = false).unwrap();
    assert_eq!(edits(&dsai[0]), [Edit::ReplaceOctets("mail", vec![b"FALSE".into()])]);
}

#[test]
fn a_sequence_number_without_a_place_goes_to_the_companion() {
    let updates = changed(|after| {
        let data = &mut after.public_identities[0].repository_data[0];
        (data.sequence, data.data) = (1, "<b/>".to_owned());
    });
    let [Update::Add(kept), mapped] = &updates.unwrap()[..] else { panic!() };
    assert_eq!(edits(mapped), [Edit::ReplaceOctets("simservs", vec![b"<b/>".into()])]);
    let companion = Entry::new(tree().subscriber("key"), "hssSubscriber").with("hssSubscriberId", ["key"]);
    let (file, entries) =
        (MappingFile::parse(RELATIONAL).unwrap(), [entries(), vec![companion, kept.clone()]].concat());
    let subscriber = combine(&file, &tree(), &entries, Wanted::ALL).unwrap().decoded.subscriber;
    let data = &subscriber.public_identities[0].repository_data;
    assert!(matches!(&data[..], [data] if data.sequence == 1 && data.data == "<a/>"));
}

#[test]
fn what_is_not_writable_is_refused_by_name() {
    let refusal = changed(|after| {
        after.scscf = None;
        after.public_identities[0].trace = Some("on".to_owned());
        after.public_identities.pop();
    });
    for part in
        ["scscf: it is not marked writable", "trace of sip:a@x: it is not mapped", "tel:+1555 cannot be removed"]
    {
        assert!(refusal.as_ref().unwrap_err().contains(part), "{refusal:?}");
    }
}

#[test]
fn every_field_of_the_document_can_be_mapped() {
    fn leaves(prefix: &str, value: &serde_json::Value) -> Vec<String> {
        let is_list =
            |name: &str| ["private-identities", "public-identities", "dsai", "repository-data"].contains(&name);
        match value.as_object().filter(|_| prefix != "state") {
            Some(fields) => fields
                .iter()
                .filter(|(name, _)| !is_list(name))
                .flat_map(|(name, value)| leaves(format!("{prefix}.{name}").trim_start_matches('.'), value))
                .collect(),
            None => vec![prefix.to_owned()],
        }
    }
    use super::targets::field_names;
    use crate::subscriber::{Device, PublicProfile};
    let sample: Vec<serde_json::Value> =
        serde_json::from_str(include_str!("../../../../sample/subscribers.json")).unwrap();
    for subscriber in &sample {
        let list = |name: &str| subscriber[name].as_array().unwrap().iter().flat_map(|each| leaves("", each)).collect();
        let parts: [(Vec<String>, _); 3] = [
            (leaves("", subscriber), field_names::<Subscriber>()),
            (list("private-identities"), field_names::<Device>()),
            (list("public-identities"), field_names::<PublicProfile>()),
        ];
        for (used, known) in parts {
            assert_eq!(used.iter().find(|name| !known.contains(name)), None);
        }
    }
}

#[test]
fn an_error_names_the_key_and_the_remedy() {
    let cases = [
        ("scscf =", "s-cscf =", "subscriber.s-cscf: there is no such field; use one of id, scscf"),
        ("impi = \"cn\"", "", "private-identity[0].impi: it is missing"),
        ("impi = \"cn\"", "impi = \"a@b\"", "write { constant = \"a@b\" }"),
        (
            "codec = \"phone\"",
            "codec = \"bcd\"",
            "private-identity[0].msisdn.codec: unknown word `bcd`, expected one of",
        ),
        ("present =", "presnt =", "unknown key `presnt`"),
        ("Y = \"registered\"", "Y = \"on\"", "public-identity[0].state: \"on\" is not one of not-registered"),
        (
            "refers-to = \"subscriber\"",
            "refers-to = \"line\"",
            "entry.line.refers-to: no entry \"line\" leads to the subscriber",
        ),
        ("(uri={value})", "(uri=*)", "find[0].filter: it would find the same for every user"),
        ("(uri={value})", "(uri={value}", "is no LDAP filter"),
        ("\"aaa://{value}\"", "\"aaa://{value}\", writable = true", "it cannot be written"),
        ("base = \"ou=lines,o=x\"", "", "entry.line.base: it is missing"),
        ("[dsai]", "[dsai", "line 37"),
    ];
    for (from, to, expected) in cases {
        let error = MappingFile::parse(&RELATIONAL.replacen(from, to, 1)).unwrap_err();
        assert!(error.contains(expected), "{to}: {error}");
    }
}
