//! Any body gets a well-formed envelope, with a fault exactly if it is refused. What is read can be written again.
#![no_main]

use std::fmt::Debug;

use bytes::Bytes;
use futures_util::FutureExt;
use hss_fe::internals::soap::{self, Body, Notify, Subscribe};
use hss_fe::internals::xml;
use hyper::Request;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // An expiry beyond what can be written is clamped.
    check(input, |subscribe: Subscribe| Subscribe { expiry: None, ..subscribe });
    check(input, |notify: Notify| notify);
});

fn check<B: Body + Debug + PartialEq>(input: &[u8], comparable: fn(B) -> B) {
    let (request, mut read) = (Request::post("/").body(Bytes::copy_from_slice(input)).unwrap(), None);
    let serving = soap::serve(request, |correlation, body: B| {
        read = Some((correlation, body));
        async { Ok(()) }
    });
    let response = serving.now_or_never().unwrap();
    let envelope = xml::parse(str::from_utf8(response.body()).unwrap()).unwrap();
    assert_eq!(envelope.child("Body").unwrap().child("Fault").is_none(), read.is_some());
    assert_eq!(response.status().is_success(), read.is_some());
    if let Some((correlation, body)) = read {
        let again = soap::parse::<B>(&soap::envelope(&correlation, &body), None).unwrap();
        assert_eq!((again.0, comparable(again.1)), (correlation, comparable(body)));
    }
}
