//! A name that is read is written in a form that reads the same, and any text can be a value.
#![no_main]

use hss_fe::internals::ldap::Dn;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let base = text.parse::<Dn>().unwrap_or_default();
    assert_eq!(base.to_string().parse(), Ok(base.clone()));
    let child: Dn = base.child("cn", text).to_string().parse().unwrap();
    assert_eq!(child.below(&base), Some(&[("cn".to_owned(), text.to_owned())][..]));
});
