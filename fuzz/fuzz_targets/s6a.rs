//! Whatever a serving node sends leaves a device that can be stored, or served as well-formed Sh-Data.
#![no_main]

use std::sync::LazyLock;

use hss_fe::internals::diameter::Message;
use hss_fe::internals::openldap::standalone::SAMPLE;
use hss_fe::internals::s6a::{self, NodeReply, Nor};
use hss_fe::internals::sh::{self, Dialect, Origin, Request, dictionary as avp};
use hss_fe::internals::subscriber::Subscriber;
use hss_fe::internals::xml;

static BOB: LazyLock<Subscriber> = LazyLock::new(|| {
    let sample: Vec<serde_json::Value> = serde_json::from_str(SAMPLE).unwrap();
    let mut bob = sample.into_iter().find(|each| each["id"] == "bob").unwrap();
    for kind in ["eps", "ps"] {
        bob["private-identities"][0][kind]["node"] = serde_json::json!({ "host": "mme1", "realm": "epc" });
    }
    serde_json::from_value(bob).unwrap()
});

libfuzzer_sys::fuzz_target!(|avps: &[u8]| {
    let mut frame = [&Message::request(s6a::NOR, s6a::APPLICATION_ID, vec![]).encode()[..], avps].concat();
    frame.resize(frame.len().next_multiple_of(4), 0);
    let length = frame.len() as u32;
    frame[1..4].copy_from_slice(&length.to_be_bytes()[1..]);
    let Ok(message) = Message::decode(frame.into()) else { return };
    let device = &BOB.private_identities[0];
    if let Ok(nor) = Nor::decode(&message) {
        _ = nor.apply(&mut device.clone());
    }

    let own = Origin { host: "as1".into(), realm: "ims".into() };
    let udr = |reference| {
        let keys = [(avp::REQUESTED_DOMAIN, 1), (avp::REQUESTED_NODES, 3), (avp::CURRENT_LOCATION, 1)];
        let more = [(avp::LOCAL_TIME_ZONE_INDICATION, 1), (avp::UDR_FLAGS, 2), (avp::DATA_REFERENCE, reference)];
        let avps = keys.into_iter().chain(more).map(|(def, value)| def.u32(value)).collect();
        let user = "sip:bob@ims.example.org".parse().unwrap();
        sh::client::request(sh::UDR, "as1;1;1".into(), &own, "ims", &user, avps)
    };
    for udr in [14, 15, 26].map(udr) {
        let request = Request::decode(&udr, Dialect::Current).unwrap();
        let inquiry = request.inquiry().unwrap();
        let questions = s6a::questions(&inquiry, device).into_iter();
        let replies: Vec<_> = questions.map(|question| (question, NodeReply::of(message.clone()))).collect();
        let reply = sh::pull_live(&request, BOB.clone(), &s6a::with_replies(&inquiry, device, &replies)).unwrap();
        if let Some(data) = sh::client::user_data(&sh::answer(&udr, &own, Dialect::Current, Ok(reply))) {
            xml::parse(str::from_utf8(data).unwrap()).unwrap();
        }
    }
});
