//! Whatever another client has stored in a subscriber's entries is read or refused. The input is LDIF without base64.
#![no_main]

use hss_fe::internals::ldap::Entry;
use hss_fe::internals::repository::WriteToken;
use hss_fe::internals::repository::mapping::{decode, is_sent_by};
use hss_fe::internals::subscriber::validate;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let entries: Vec<Entry> = text.split("\n\n").map(entry).collect();
    entries.iter().for_each(|entry| _ = is_sent_by(entry, "fe"));
    if let Ok(Some(mut stored)) = decode(entries) {
        _ = stored.has_applied(&WriteToken { request: "a".into(), details: "b".into(), seconds: 1_800_000_000 });
        _ = validate(&mut stored.subscriber);
    }
});

fn entry(text: &str) -> Entry {
    let mut entry = Entry::default();
    for (name, value) in text.lines().filter_map(|line| line.split_once(": ")) {
        match name {
            "dn" => value.clone_into(&mut entry.dn),
            _ => entry.set(name, [entry.values(name), &[value.to_owned()]].concat()),
        }
    }
    entry
}
