use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use bytes::Bytes;
use futures_util::FutureExt;
use hyper::{Request, Response};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::*;
use crate::xml;

const NOTIFY: &str = include_str!("../../soap/examples/scscf-changed.xml");
const SUBSCRIBE: &str = include_str!("../../soap/subscribe.xml");
const SOAP_11: &str = "http://schemas.xmlsoap.org/soap/envelope/";
const SOAP_12: &str = "http://www.w3.org/2003/05/soap-envelope";

fn request(body: impl Into<Bytes>, content_type: &str) -> Request<Bytes> {
    Request::post("/").header("content-type", content_type).body(body.into()).unwrap()
}

fn served(request: Request<Bytes>, outcome: Result<(), Fault>) -> Response<Bytes> {
    let serving: Box<dyn Future<Output = _> + Send> = Box::new(serve(request, async |_, _: Notify| outcome));
    Box::into_pin(serving).now_or_never().unwrap()
}

/// The status, and the response's text, which must be well-formed.
fn post(document: &str) -> (u16, String) {
    let response = served(request(document.to_owned(), "application/soap+xml"), Ok(()));
    let text = String::from_utf8(response.body().to_vec()).unwrap();
    xml::parse(&text).unwrap();
    (response.status().as_u16(), text)
}

fn header_of(document: &str) -> &str {
    &document[xml::parse(document).unwrap().child("Header").unwrap().span.clone()]
}

fn notify_in(bytes: &[u8], content_type: Option<&str>) -> Notify {
    parse(bytes, content_type).unwrap().1
}

#[test]
fn the_header_comes_back_as_written_with_an_empty_body() {
    let document = NOTIFY
        .replace(r#" xmlns:hb="urn:headerblock""#, "")
        .replace("<env:Envelope ", "<env:Envelope xmlns:hb='urn:headerblock' ")
        .replace(">1001<", "> +00123456789012345678901234567890<!-- c --><");
    let unprefixed = document.replace("<env:", "<").replace("</env:", "</");
    let unprefixed = unprefixed.replace("<Envelope ", &format!("<Envelope xmlns='{SOAP_12}' "));
    for document in [document, unprefixed] {
        let (status, response) = post(&document);
        assert_eq!((status, header_of(&response)), (200, header_of(&document)));
        let root = xml::parse(&response).unwrap();
        let body = root.child("Body").unwrap();
        assert_eq!((&*body.namespace, body.children.len()), (SOAP_12, 0));
    }
}

#[test]
fn a_broken_notify_gets_a_fault_that_names_the_cause_and_echoes_the_header() {
    let cases = [
        ("</notification>", "", "not well-formed"),
        (r#" operation="modify""#, "", "object lacks the attribute operation"),
        (r#""modify""#, r#""rename""#, r#"operation: "rename" is not one of add, modify"#),
        (" DN=", " dn=", "unknown attribute dn"),
        ("beforeValue", "currentValue", "afterValue is not expected"),
        ("sip:scscf2.ims.example.org", "<a/>", "must be escaped"),
        ("udc/notification", "udc/other", "Body must hold one notification"),
        ("<object ", "<object xmlns='' ", "found object in no namespace"),
        ("<object ", "text<object ", "holds text"),
        (">1001<", ">99999999999999999999x<", "msgId is not an integer"),
        ("hb:msgId", "hb:id", "lacks msgId"),
        ("hb:connId", "hb:msgId", "more than one msgId"),
        ("HSS-FE", "twenty-one-characters", "longer than 20"),
        ("<env:Envelope", "<!DOCTYPE a><env:Envelope", "DOCTYPE"),
    ];
    for (from, to, cause) in cases {
        let document = NOTIFY.replace(from, to);
        let (status, response) = post(&document);
        let reason = fault_reason(response.as_bytes()).unwrap();
        assert!(status == 400 && reason.contains(cause) && response.contains(">env:Sender<"), "{to}: {response}");
        assert!(document.contains(header_of(&response)), "{to}");
    }
    for document in ["", "hello", &NOTIFY.replace(header_of(NOTIFY), "")] {
        assert_eq!(post(document).0, 400);
    }
}

#[test]
fn each_fault_has_its_status() {
    let with_block = |attributes: &str| NOTIFY.replace("</env:Header>", &format!("<x {attributes}/></env:Header>"));
    let (status, response) = post(&with_block("env:mustUnderstand='1'"));
    assert!(status == 500 && response.contains(">env:MustUnderstand<"));
    assert_eq!(post(&with_block("env:mustUnderstand='false'")).0, 200);
    assert_eq!(post(&with_block("env:mustUnderstand='true' env:role='urn:other'")).0, 200);
    let (status, response) = post(&NOTIFY.replace(SOAP_12, "urn:soap-2"));
    assert!(status == 500 && response.contains(">env:VersionMismatch<") && response.contains("SupportedEnvelope"));
    let failed = served(request(NOTIFY, "text/plain"), Err(Fault::receiver("the <directory>\nis down")));
    assert_eq!(
        (failed.status().as_u16(), fault_reason(failed.body()).unwrap()),
        (500, "the <directory> is down".into())
    );
    let got = served(Request::get("/").body(Bytes::new()).unwrap(), Ok(()));
    assert_eq!((got.status().as_u16(), got.headers()["allow"].as_bytes()), (405, &b"POST"[..]));
}

#[test]
fn soap_11_is_answered_in_kind() {
    let document = NOTIFY.replace(SOAP_12, SOAP_11);
    assert_eq!(headers_for(document.as_bytes())["content-type"], "text/xml; charset=utf-8");
    let response = served(request(document.clone(), "text/xml"), Ok(()));
    assert_eq!(response.status(), 200);
    assert_eq!(response.headers()["content-type"], "text/xml; charset=utf-8");
    let (status, response) = post(&document.replace("</notification>", ""));
    assert!(status == 500 && response.contains("<faultcode>env:Client<") && !response.contains(SOAP_12), "{response}");
    assert!(fault_reason(response.as_bytes()).unwrap().contains("not well-formed"));
}

#[test]
fn every_encoding_is_read_recorded_and_replayed_alike() {
    let text = NOTIFY.replace("scscf2", "café");
    let latin = |text: &str| text.chars().map(|c| c as u8).collect::<Vec<_>>();
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
    let declared_latin = text.replace("UTF-8", "ISO-8859-1");
    let cases = [
        (format!("\u{FEFF}{text}").into_bytes(), "text/xml; charset=iso-8859-1"),
        (utf16(&format!("\u{FEFF}{text}")), "application/soap+xml; charset=utf-8"),
        (utf16(&text), "application/soap+xml; charset=utf-8"),
        (latin(&declared_latin), "application/soap+xml; charset=utf-8"),
        (latin(&text), "application/soap+xml;action=\"urn:a\"; Charset=\"ISO-8859-1\""),
        (declared_latin.into_bytes(), "application/soap+xml; charset=utf-8"),
    ];
    let expected = notify_in(text.as_bytes(), None);
    for (bytes, content_type) in cases {
        assert_eq!(notify_in(&bytes, Some(content_type)), expected);
        let recorded = as_document(&request(bytes, content_type));
        assert_eq!(notify_in(&recorded, headers_for(&recorded)["content-type"].to_str().ok()), expected);
    }
    assert_eq!(headers_for(&utf16(NOTIFY))["content-type"], "application/soap+xml");
    assert_eq!(as_document(&request(NOTIFY, "text/xml; charset=utf-8")), NOTIFY);
}

#[test]
fn expiry_is_any_xs_date_time() {
    let expiry = |time| parse::<Subscribe>(SUBSCRIBE.replace("2035-01-01T00:00:00Z", time).as_bytes(), None);
    for time in ["1970-01-02T00:00:00", "1970-01-02T01:30:00.25+01:30", " 1970-01-01T24:00:00Z"] {
        assert_eq!(expiry(time).unwrap().1.expiry, Some(86_400), "{time}");
    }
    assert_eq!(expiry("9999-12-31T23:59:59Z").unwrap().1.expiry, Some(jiff::Timestamp::MAX.as_second()));
    for time in ["tomorrow", "2030-01-01", "2030-02-30T00:00:00Z"] {
        assert!(expiry(time).unwrap_err().reason.contains("expiryTime"), "{time}");
    }
}

#[test]
fn a_subscribe_keeps_to_its_schema() {
    let cases = [
        (">add<", ">none<", "notificationCondition"),
        ("</requestedData>", "<notificationCondition>add</notificationCondition></requestedData>", "more than 3"),
        ("frontEndID", "frontEndId", "lacks frontEndID"),
        ("notifyAnyFE", "any", "typeOfNotification"),
    ];
    for (from, to, cause) in cases {
        let fault = parse::<Subscribe>(SUBSCRIBE.replace(from, to).as_bytes(), None).unwrap_err();
        assert!(fault.reason.contains(cause), "{fault}");
    }
}

/// Has xmllint check the header block and the body of `document`, and of the same message as we write it.
fn assert_valid<B: Body>(document: &str, schema: &str) {
    let (correlation, body) = parse::<B>(document.as_bytes(), None).unwrap();
    for document in [document, str::from_utf8(&envelope(&correlation, &body)).unwrap()] {
        let root = xml::parse_keeping(document, &["Header", "Body"]).unwrap();
        for (part, schema) in root.children.iter().zip(["correlation.xsd", schema]) {
            let schema = Path::new(env!("CARGO_MANIFEST_DIR")).join("soap").join(schema);
            let mut command = Command::new("xmllint");
            command.args(["--noout", "--schema"]).arg(schema).arg("-").stdin(Stdio::piped()).stderr(Stdio::piped());
            let xmllint = command.spawn().expect("xmllint (libxml2-utils) is installed");
            xmllint.stdin.as_ref().unwrap().write_all(part.verbatim.as_ref().unwrap().as_bytes()).unwrap();
            let output = xmllint.wait_with_output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        }
    }
}

#[test]
fn the_examples_and_our_own_messages_are_valid() {
    assert_valid::<Subscribe>(SUBSCRIBE, "subscription.xsd");
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/soap/examples")).unwrap() {
        assert_valid::<Notify>(&std::fs::read_to_string(entry.unwrap().path()).unwrap(), "notification.xsd");
    }
}

const TEXT: &str = "[ a<&\"'\\]>\r\n\té]{0,8}";

fn attributes() -> impl Strategy<Value = Attribute> {
    let changed = (vec(TEXT, 0..3), vec(TEXT, 1..3)).prop_map(|(before, after)| Values::Changed { before, after });
    let modifications = select(&[Modification::Add, Modification::Replace, Modification::Delete, Modification::None]);
    (TEXT, modifications, prop_oneof![vec(TEXT, 0..3).prop_map(Values::Current), changed])
        .prop_map(|(name, modification, values)| Attribute { name, modification, values })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_notify_round_trips(dn in option::of(TEXT), attributes in vec(attributes(), 0..3), msg_id: i64, conn_id: Option<i64>) {
        let correlation = Correlation { service_name: dn.clone(), msg_id, conn_id };
        let notify = Notify { objects: vec![Object { object_class: None, dn, operation: Change::None, attributes }; 2] };
        prop_assert_eq!(parse(&envelope(&correlation, &notify), None), Ok((correlation, notify)));
    }

    #[test]
    fn a_subscribe_round_trips(
        front_end in TEXT, text in option::of(TEXT), expiry in option::of(0..1_i64 << 37), unsubscribe: bool, any_front_end: bool,
    ) {
        let requested = vec![RequestedData { object_class: text.clone(), dn: None, conditions: vec![Change::Delete] }];
        let (service_name, original_entity) = (text.clone(), text);
        let subscribe = Subscribe { front_end, service_name, original_entity, expiry, unsubscribe, any_front_end, requested };
        prop_assert_eq!(parse(&envelope(&Correlation::default(), &subscribe), None), Ok((Correlation::default(), subscribe)));
    }

    #[test]
    fn any_damage_gets_a_well_formed_answer(at in 0..NOTIFY.len(), length in 0..40_usize, patch in TEXT) {
        let damaged = format!("{}{patch}{}", &NOTIFY[..at], NOTIFY.get(at + length..).unwrap_or(""));
        let (status, response) = post(&damaged);
        prop_assert_eq!(status == 200, fault_reason(response.as_bytes()).is_none());
    }
}
