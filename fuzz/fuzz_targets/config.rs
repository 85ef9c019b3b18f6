//! The files of an operator: our configuration, slapd.conf, and the LDIF for `udr-node --init`.
#![no_main]

use hss_fe::internals::config::Config;
use hss_fe::internals::openldap::{node, schema_files};

libfuzzer_sys::fuzz_target!(|text: &str| {
    _ = Config::parse(text);
    _ = schema_files::indexes_in(text);
    _ = node::suffix_in(text, &"dc=hss".parse().unwrap());
    let copied = |ldif: &[u8]| {
        let mut copy = Vec::new();
        node::copy_without_csns(ldif, &mut copy).unwrap();
        copy
    };
    let copy = copied(text.as_bytes());
    assert_eq!(copied(&copy), copy);
});
