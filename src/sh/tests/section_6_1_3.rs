//! Sh-Subs-Notif.

use super::harness::*;

#[test]
fn checks_run_in_order_for_both_request_types() {
    let absent = [reference(0), service("none"), sh::DSAI_TAG.text("other"), server("as2"), notif_eff()];
    for ask in [Hss::subscribe, Hss::unsubscribe] {
        let hss = &mut Hss::new();
        assert_eq!(ask(hss, NOBODY, 14, &[]).result(), USER_DATA_CANNOT_BE_NOTIFIED);
        assert_eq!(ask(hss, NOBODY, 19, &absent).result(), USER_UNKNOWN);
        assert_eq!(ask(hss, BOB_NUMBER, 11, &[user_name(PHONE)]).result(), IDENTITIES_DONT_MATCH);
        assert_eq!(ask(hss, BOB_NUMBER, 19, &absent).result(), OPERATION_NOT_ALLOWED);
        assert_eq!(ask(hss, ALICE, 0, &[&absent[..], &[reference(19)]].concat()).result(), DSAI_NOT_AVAILABLE);
        assert_eq!(ask(hss, ALICE, 12, &absent).result(), SUBS_DATA_ABSENT);
        assert_eq!(hss.plan, None);
    }
}

#[test]
fn step_4_grants_the_earlier_of_the_request_and_the_cap() {
    let cases = [
        (None, None, Dialect::Current, None),
        (Some(90), None, Dialect::Current, Some(90)),
        (Some(90), Some(60), Dialect::Current, Some(60)),
        (Some(30), Some(60), Dialect::Current, Some(30)),
        (None, Some(60), Dialect::Current, Some(60)),
        (None, Some(60), Dialect::V5_11, None),
    ];
    for (requested, cap, dialect, granted) in cases {
        let mut hss = Hss { dialect, ..Hss::new() };
        hss.policy.max_subscription_seconds = cap;
        let answer = hss.subscribe(ALICE, 12, requested.map(|seconds| sh::EXPIRY_TIME.time(NOW + seconds)).as_slice());
        let granted = granted.map(|seconds| NOW + seconds);
        assert_eq!(answer.0.avps.find(&sh::EXPIRY_TIME).map(|avp| avp.as_time().unwrap()), granted);
        assert_eq!(hss.plan.unwrap().expiry, granted);
    }
}

#[test]
fn step_6_finds_a_subscription_however_it_is_spelt() {
    let mut hss = Hss::new();
    let same = [
        (hss.subscription(ALICE, 10, &[]), hss.subscription(ALICE, 10, &[set(0)])),
        (hss.subscription(ALICE, 11, &[]), hss.subscription(ALICE, 11, &[service(MMTEL), server("as1"), set(2)])),
        (hss.subscription(ALICE, 13, &[server("as1")]), hss.subscription(ALICE, 13, &[server("AS1")])),
        (hss.subscription(ROOM, 12, &[]), hss.subscription("sip:room-2@ims.example.org", 12, &[])),
    ];
    for (index, (first, second)) in same.iter().enumerate() {
        assert_eq!((first, first.digest()), (second, second.digest()));
        assert!(same[..index].iter().all(|(other, _)| other != first && other.digest() != first.digest()));
    }
    assert_eq!(hss.unsubscribe(ALICE, 10, &[]).result(), OK);
    assert!(hss.plan.is_some_and(|plan| plan.unsubscribe && plan.keys == [same[0].0.clone()]));
}

#[test]
fn steps_7_and_8_make_one_subscription_of_each_key() {
    let mut hss = Hss::new();
    hss.update(ALICE, 0, &repository("new", 0, Some("<a/>")), &[]);
    let keys = [reference(10), reference(12), reference(12), service(MMTEL), service("new"), set(1), set(3)];
    hss.subscribe(ALICE, 0, &[&keys[..], &[notif_eff(), sh::ONE_TIME_NOTIFICATION.u32(0)]].concat());
    let plan = hss.plan.unwrap();
    let made: Vec<_> = plan.keys.iter().map(|w| (w.reference, w.service.as_deref(), w.identity_set)).collect();
    let expected =
        [(0, Some(MMTEL), None), (0, Some("new"), None), (10, None, Some(1)), (10, None, Some(3)), (12, None, None)];
    assert_eq!((&made[..], plan.one_time), (&expected[..], true));
}

#[test]
fn step_10_sends_data_on_request_with_markers() {
    let mut hss = Hss::new();
    let send = || sh::SEND_DATA_INDICATION.u32(1);
    assert!(hss.subscribe(ALICE, 12, &[sh::SEND_DATA_INDICATION.u32(0)]).is_empty_success());
    assert_eq!(hss.subscribe(ALICE, 12, &[send()]).content(), hss.pull(ALICE, 12, &[]).content());
    assert_eq!(hss.subscribe(BOB, 12, &[send()]).texts("SCSCFName"), [""]);
    assert_eq!(hss.subscribe(BOB, 13, &[send(), server("as1")]).texts("IFCs"), [""]);
    assert!(hss.subscribe(BOB, 25, &[send()]).is_empty_success());
    hss.public(PSI).active = None;
    assert!(hss.subscribe(PSI, 18, &[send()]).is_empty_success());
}

#[test]
fn step_6_compares_only_the_access_keys_of_the_reference() {
    let mut hss = Hss::new();
    let (phone, tablet, mmtel) = (&[user_name(PHONE)][..], &[user_name(TABLET)][..], &[service(MMTEL)][..]);
    let imsi = [user_name(hss.device(PHONE).imsi.as_deref().unwrap())];
    let cases = [
        (12, (ALICE, phone), (ALICE, &[][..]), true),
        (33, (ALICE, phone), (ALICE, tablet), true),
        (0, (ALICE, mmtel), (TEL, mmtel), true),
        (12, (ALICE, &[]), (TEL, &[]), false),
        (25, (ALICE, phone), (ALICE, &imsi), true),
        (25, (ALICE, phone), (ALICE, &[user_name("alice-phone@IMS.example.org")]), true),
        (28, (BOB, &[user_name("bob@ims.example.org")]), (BOB, &[]), true),
        (25, (ALICE, phone), (ALICE, tablet), false),
        (10, (ROOM, &[]), ("sip:room-2@ims.example.org", &[]), true),
        (10, (ALICE, &[set(1)]), (ALICE, &[set(2)]), false),
        (13, (ALICE, &[server("as1")]), (ALICE, &[server("as2")]), false),
    ];
    for (number, first, second, expected) in cases {
        for (subscribed, (user, avps)) in [(first, second), (second, first)] {
            let stored = hss.subscription(subscribed.0, number, subscribed.1);
            assert_eq!(hss.unsubscribe(user, number, avps).result(), OK);
            let (plan, subscriber) = (hss.plan.as_ref().unwrap(), hss.subscriber(&stored.lookup()).unwrap());
            assert_eq!(plan.matcher(&plan.keys[0], subscriber)(&stored), expected, "{stored:?} {:?}", plan.keys);
        }
    }
}
