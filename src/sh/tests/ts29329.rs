//! TS 29.329: the command grammars, features, and the versions of Release 5.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::harness::*;

fn without(mut message: Message, code: u32) -> Message {
    message.avps.retain(|avp| avp.code != code);
    message
}

/// A request with these AVPs in place of User-Identity.
fn raw(command: u32, avps: &[Avp]) -> Message {
    let mut message = without(request(command, ALICE, &[]), 700);
    message.avps.extend_from_slice(avps);
    message
}

fn coded(code: u32, avp: Avp) -> Avp {
    Avp { code, ..avp }
}

fn codes(message: &Received) -> Vec<u32> {
    message.0.avps.iter().map(|avp| avp.code).collect()
}

#[test]
fn section_6_1_an_answer_is_complete() {
    let mut hss = Hss::new();
    let proxy = base::PROXY_INFO.group(&[base::PROXY_HOST.text("p"), base::PROXY_STATE.text("s")]);
    assert_eq!(codes(&hss.pull(ALICE, 11, &[proxy])), [263, 268, 260, 277, 264, 296, 628, 702, 284]);
    assert_eq!(codes(&hss.pull(NOBODY, 11, &[])), [263, 297, 260, 277, 264, 296, 628, 281]);
    let pnr = hss.serve(&request(PNR, ALICE, &[]));
    assert_eq!((pnr.result(), pnr.0.flags), (ResultCode::COMMAND_UNSUPPORTED, Message::PROXIABLE | Message::ERROR));
}

#[test]
fn section_6_1_a_missing_avp_is_named() {
    let mut hss = Hss::new();
    let complete = |command, number| {
        request(command, ALICE, &[every_key(), vec![reference(number), sh_data(""), sh::SUBS_REQ_TYPE.u32(0)]].concat())
    };
    let common = [263, 260, 277, 264, 296, 283, 700, 703].map(|code| (UDR, 11, code));
    let conditional = [(UDR, 0, 704), (UDR, 13, 602), (UDR, 14, 706), (UDR, 14, 707), (UDR, 15, 706), (UDR, 19, 711)];
    let others = [(UDR, 19, 602), (PUR, 0, 702), (PUR, 0, 703), (SNR, 11, 705), (SNR, 0, 704), (SNR, 13, 602)];
    for (command, number, code) in [&common[..], &conditional, &others].concat() {
        assert_eq!(hss.serve(&without(complete(command, number), code)).failure(), (ResultCode::MISSING_AVP, code));
    }
}

#[test]
fn section_6_3_a_bad_avp_is_named() {
    let mut hss = Hss::new();
    let cases = [
        (vec![coded(9999, reference(0))], ResultCode::AVP_UNSUPPORTED),
        (vec![reference(20)], ResultCode::INVALID_AVP_VALUE),
        (vec![set(4)], ResultCode::INVALID_AVP_VALUE),
        (vec![sh::REQUESTED_DOMAIN.u32(2)], ResultCode::INVALID_AVP_VALUE),
        (vec![base::USER_NAME.bytes(vec![0xFF])], ResultCode::INVALID_AVP_VALUE),
        (vec![sh::DATA_REFERENCE.bytes(vec![0, 11])], ResultCode::INVALID_AVP_LENGTH),
        (vec![server("as1"), server("as2")], ResultCode::AVP_OCCURS_TOO_MANY_TIMES),
        (vec![sh::REQUESTED_DOMAIN.u32(0), sh::REQUESTED_DOMAIN.u32(1)], ResultCode::AVP_OCCURS_TOO_MANY_TIMES),
        (vec![service("a"); 1025], ResultCode::AVP_OCCURS_TOO_MANY_TIMES),
    ];
    for (avps, result) in cases {
        assert_eq!(hss.pull(ALICE, 11, &avps).failure(), (result, avps[0].code));
    }
    assert_eq!(hss.pull(ALICE, 11, &[coded(9999, set(0))]).result(), OK);
}

#[test]
fn section_6_3_1_user_identity_holds_a_valid_identity() {
    let cases = [
        (None, ResultCode::MISSING_AVP),
        (Some(sh::PUBLIC_IDENTITY.bytes(vec![0xFF])), ResultCode::INVALID_AVP_VALUE),
        (Some(sh::MSISDN.bytes(vec![0xAB])), ResultCode::INVALID_AVP_VALUE),
    ];
    for (member, result) in cases {
        let message = raw(UDR, &[sh::USER_IDENTITY.group(member.as_slice()), reference(10)]);
        assert_eq!(Hss::new().serve(&message).failure(), (result, 700));
    }
}

#[test]
fn an_unknown_feature_is_refused_only_if_demanded() {
    let offer = |list, bits| {
        let members = [base::VENDOR_ID.u32(VENDOR_3GPP), sh::FEATURE_LIST_ID.u32(list), sh::FEATURE_LIST.u32(bits)];
        (sh::SUPPORTED_FEATURES.group(&members), sh::SUPPORTED_FEATURES.mandatory().group(&members))
    };
    for (list, bits, when_demanded) in [(1, 0xF, OK), (1, 0x11, FEATURE_UNSUPPORTED), (2, 1, FEATURE_UNSUPPORTED)] {
        let (offered, demanded) = offer(list, bits);
        for (avp, result) in [(offered, OK), (demanded, when_demanded)] {
            let answer = Hss::new().pull(ALICE, 11, &[avp]);
            assert_eq!(
                (answer.result(), answer.0.avps.find(&sh::SUPPORTED_FEATURES)),
                (result, Some(&offer(1, 0xF).0))
            );
        }
    }
}

#[test]
fn drmp_wins_over_session_priority() {
    let of = |avps: &[Avp]| priority(&request(UDR, ALICE, avps), 10);
    let lowest = || sh::SESSION_PRIORITY.u32(4);
    assert_eq!(
        [of(&[]), of(&[lowest()]), of(&[lowest(), base::DRMP.u32(15)]), of(&[base::DRMP.u32(16)])],
        [10, 8, 15, 10]
    );
    assert_eq!([&[][..], &[lowest()]].map(|avps| priority(&request(UDR, ALICE, avps), 5)), [5, 4]);
}

#[test]
fn dialects_are_named_by_version() {
    let read = |word: &str| serde_json::from_value::<Dialect>(word.into()).ok();
    let expected = [Dialect::V5_3, Dialect::V5_8, Dialect::V5_11, Dialect::Current].map(Some);
    assert_eq!((["v5.3.0", "5.8.0", "V5.11.0", "current"].map(read), read("v6")), (expected, None));
}

#[test]
fn v5_8_0() {
    let mut hss = Hss { dialect: Dialect::V5_8, ..Hss::new() };
    let bob = sh::USER_IDENTITY.group(&[coded(2, sh::PUBLIC_IDENTITY.text(BOB))]);
    assert_eq!(hss.serve(&raw(PUR, &[bob.clone(), sh_data(&repository("a", 0, Some("<a/>")))])).result(), OK);
    let states = hss.pull(BOB_NUMBER, 15, &[sh::REQUESTED_DOMAIN.u32(0), sh::REQUESTED_DOMAIN.u32(1)]);
    assert_eq!([states.texts("CSUserState"), states.texts("PSUserState")], [["2"], ["0"]]);
    let key = hss.subscription(BOB, 0, &[service("a")]);
    assert_eq!(hss.push(&key).0.avps.find(&sh::USER_IDENTITY), Some(&bob));
}

#[test]
fn v5_3_0() {
    let mut hss = Hss { dialect: Dialect::V5_3, ..Hss::new() };
    let alice = coded(2, sh::PUBLIC_IDENTITY.text(ALICE));
    let group = |member| coded(100, sh::USER_IDENTITY.group(&[member]));
    let old = |number| coded(103, reference(number));
    let pulled = hss.serve(&raw(UDR, &[group(alice.clone()), old(11), old(13), coded(3, server("as1"))]));
    assert_eq!(codes(&pulled).last(), Some(&102));
    assert_eq!(hss.serve(&raw(UDR, &[group(coded(101, sh::MSISDN.text(BOB_NUMBER))), old(10)])).result(), OK);
    assert_eq!(hss.serve(&raw(UDR, &[group(alice.clone()), old(0)])).failure(), (ResultCode::MISSING_AVP, 104));

    let unnumbered = repository(MMTEL, 0, Some("<a/>")).replace("<SequenceNumber>0</SequenceNumber>", "");
    assert_eq!(hss.serve(&raw(PUR, &[alice.clone(), coded(102, sh_data(&unnumbered))])).result(), OK);
    assert_eq!(hss.public(ALICE).repository_data[0].sequence, 4);
    assert_eq!(hss.serve(&raw(PUR, &[coded(102, sh_data(""))])).failure(), (ResultCode::MISSING_AVP, 2));

    let subscribe = coded(105, sh::SUBS_REQ_TYPE.u32(0));
    assert!(hss.serve(&raw(SNR, &[alice.clone(), subscribe.clone(), old(11), old(14)])).0.avps.contains(&old(14)));
    assert_eq!(hss.serve(&raw(SNR, &[alice.clone(), subscribe, old(11)])).result(), OK);
    let pnr = hss.push(&hss.plan.as_ref().unwrap().keys[0]);
    assert!(pnr.0.avps.contains(&alice) && codes(&pnr).ends_with(&[2, 102]));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 1000, ..ProptestConfig::default() })]

    #[test]
    fn any_request_gets_a_readable_answer(
        command in UDR..=SNR,
        dialect in prop::sample::select(&[Dialect::Current, Dialect::V5_8, Dialect::V5_3][..]),
        user in prop::sample::select(&[ALICE, BOB, BOB_NUMBER, ROOM, EXTENSION][..]),
        number in 0..35u32,
        extra in prop::collection::vec((prop::sample::select(sh::ALL), prop_oneof![
            (0..35u32).prop_map(|value| value.to_be_bytes().to_vec()),
            prop::collection::vec(any::<u8>(), 0..20),
        ]), 0..3),
    ) {
        let usual = [reference(number), sh_data(&dsai("voicemail", 1)), sh::SUBS_REQ_TYPE.u32(0), notif_eff()];
        let extra = extra.into_iter().map(|(def, data)| def.bytes(data));
        let avps: Vec<_> = every_key().into_iter().chain(usual).chain(extra).collect();
        let answer = Hss { dialect, ..Hss::new() }.serve(&request(command, user, &avps));
        prop_assert!(results::name(answer.result()).is_some());
        prop_assert!(answer.content().is_none() || answer.result() == OK);
    }
}

#[test]
fn a_wrongly_encoded_msisdn_is_told_its_mistake() {
    let tbcd = BOB_NUMBER.parse::<Msisdn>().unwrap().to_tbcd();
    let cases = [
        (BOB_NUMBER.into(), ResultCode::INVALID_AVP_VALUE, "ASCII text"),
        (b"+1555".to_vec(), ResultCode::INVALID_AVP_VALUE, "ASCII text"),
        (b"5550100".to_vec(), USER_UNKNOWN, "ASCII text"),
        ([&[0x91], &tbcd[..]].concat(), USER_UNKNOWN, "with a type-of-number octet"),
        ([&[0xA1], &tbcd[..]].concat(), ResultCode::INVALID_AVP_VALUE, "with a type-of-number octet"),
        ([&[7, 0x91], &tbcd[..]].concat(), USER_UNKNOWN, "with a length and a type-of-number octet"),
    ];
    let mut hss = Hss::new();
    for (octets, result, mistake) in cases {
        let mut udr = request(UDR, BOB_NUMBER, &[reference(17)]);
        let identity = udr.avps.iter_mut().find(|avp| avp.is(&sh::USER_IDENTITY)).unwrap();
        *identity = sh::USER_IDENTITY.group(&[sh::MSISDN.bytes(octets)]);
        let answer = hss.serve(&udr);
        let message = answer.0.text(&base::ERROR_MESSAGE).unwrap();
        assert!(answer.result() == result && message.contains(mistake), "{message}");
    }
    assert_eq!(hss.pull("15550109999", 17, &[]).0.text(&base::ERROR_MESSAGE), Some("no subscriber has 15550109999"));
    hss.device("bob").msisdn = "19175550100".parse().ok();
    assert_eq!(hss.pull("19175550100", 17, &[]).result(), OK);
}
