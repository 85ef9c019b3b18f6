//! Whatever a PUR stores can be served in a well-formed document, which stores the very same again.
#![no_main]

use std::sync::LazyLock;

use hss_fe::internals::openldap::standalone::SAMPLE;
use hss_fe::internals::sh::{self, Allowed, Dialect, Origin, Permissions, Policy, Request, dictionary as avp};
use hss_fe::internals::subscriber::{Ifc, Location, Subscriber};
use hss_fe::internals::xml;

const UPDATABLE: [u32; 5] = [0, 18, 19, 24, 27];

static ALICE: LazyLock<Subscriber> = LazyLock::new(|| {
    let sample: Vec<Subscriber> = serde_json::from_str(SAMPLE).unwrap();
    let mut alice = sample.into_iter().find(|each| each.id == "alice").unwrap();
    alice.clear_repository_data();
    alice
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(stored) = update(0, input) else {
        update(UPDATABLE[input.len() % UPDATABLE.len()], input);
        if let Ok(text) = str::from_utf8(input) {
            _ = (Ifc::parse(text), Location::parse("CSLocationInformation", text));
        }
        return;
    };
    for instance in stored.public_identities.iter().flat_map(|public| &public.repository_data) {
        let served = sh::client::repository_document(&instance.service, instance.sequence, Some(&instance.data));
        xml::parse(&served).unwrap();
        assert_eq!(update(0, served.as_bytes()).as_ref(), Some(&stored));
    }
});

fn update(reference: u32, user_data: &[u8]) -> Option<Subscriber> {
    let (own, user) =
        (Origin { host: "as1".into(), realm: "ims".into() }, "sip:alice@ims.example.org".parse().unwrap());
    let avps = vec![avp::DATA_REFERENCE.u32(reference), avp::USER_DATA.bytes(user_data.to_vec())];
    let pur = sh::client::request(sh::PUR, "as1;1;1".into(), &own, "ims", &user, avps);
    let (request, permissions) = (
        Request::decode(&pur, Dialect::Current).unwrap(),
        Permissions { update: Allowed::all(), ..Default::default() },
    );
    sh::update(&request, Some(&ALICE), &permissions, &Policy::default()).ok().map(|updated| updated.after)
}
