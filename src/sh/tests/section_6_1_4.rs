//! Sh-Notif.

use super::harness::*;

#[test]
fn a_pnr_names_its_server_user_wildcard_and_private_identity() {
    let mut hss = Hss::new();
    let key = hss.subscription(EXTENSION, 29, &[user_name("pbx@ims.example.org")]);
    let pnr = hss.push(&key).0;
    assert_eq!((pnr.command, pnr.flags, pnr.avps[0].code), (PNR, Message::REQUEST | Message::PROXIABLE, 263));
    assert_eq!(pnr.text(&base::DESTINATION_HOST), Some("as1.ims.example.org"));
    assert_eq!(client::user_identity(&pnr).unwrap().as_str(), EXTENSION);
    assert_eq!(
        [&sh::WILDCARDED_IMPU, &sh::WILDCARDED_PUBLIC_IDENTITY].map(|def| pnr.text(def)),
        [Some(EXTENSIONS), None]
    );
    assert_eq!(pnr.text(&base::USER_NAME), Some("pbx@ims.example.org"));
    let key = hss.subscription(BOB_NUMBER, 16, &[]);
    let pnr = hss.push(&key).0;
    assert_eq!((client::user_identity(&pnr).unwrap().as_str(), pnr.text(&base::USER_NAME)), (BOB_NUMBER, None));
}

#[test]
fn a_digest_follows_the_data_and_not_its_order() {
    let mut hss = Hss::new();
    let key = hss.subscription(ALICE, 10, &[]);
    let before = hss.snapshot(&key).digest();
    hss.subscribers[0].public_identities.reverse();
    hss.subscribers[0].scscf = None;
    assert!(!hss.snapshot(&key).is_news_since(&before));
    hss.public(FAMILY).barred = true;
    assert!(hss.snapshot(&key).is_news_since(&before));
}

/// Both are stored, so another value would orphan or renotify every subscription on upgrade.
#[test]
fn keys_and_digests_never_change() {
    let mut hss = Hss::new();
    let key = hss.subscription(ALICE, 11, &[]);
    assert_eq!(key.digest(), "fdbc79af72810a7a9db7fb5a4d0aae09");
    assert_eq!(hss.snapshot(&key).digest(), "da5a7bb58c6f807f6ba9124f70e7c12b");
}

#[test]
fn authentication_pending_is_transient() {
    let mut hss = Hss::new();
    let (state, name) = (hss.subscription(WORK, 11, &[]), hss.subscription(WORK, 12, &[]));
    assert!(!hss.snapshot(&state).is_transient());
    hss.public(WORK).state.insert(TABLET.into(), RegistrationState::AuthenticationPending);
    assert!(hss.snapshot(&state).is_transient() && !hss.snapshot(&name).is_transient());
}

#[test]
fn a_pending_authentication_alone_changes_neither_the_registered_set_nor_a_shared_state() {
    use RegistrationState::*;
    let mut hss = Hss::new();
    hss.public(FAMILY).state.insert(TABLET.into(), RegisteredUnregServices);
    let keys = [hss.subscription(ALICE, 10, &[set(1)]), hss.subscription(FAMILY, 11, &[])];
    let before = keys.each_ref().map(|key| hss.snapshot(key).digest());
    let transient = |hss: &Hss| [0, 1].map(|at| hss.snapshot(&keys[at]).is_transient_since(&before[at]));
    hss.public(FAMILY).state.insert(PHONE.into(), AuthenticationPending);
    assert_eq!(transient(&hss), [true, true]);
    // This identity was not registered before its authentication.
    hss.public(WORK).state.insert(TABLET.into(), AuthenticationPending);
    assert_eq!(transient(&hss), [true, true]);
    // An authentication that never ends must not hold back another change.
    hss.public(TEL).state.insert(PHONE.into(), NotRegistered);
    assert_eq!(transient(&hss), [false, true]);
    hss.public(FAMILY).state.insert(PHONE.into(), NotRegistered);
    assert_eq!(transient(&hss), [false, false]);
}

#[test]
fn removed_repository_data_is_marked_and_ends_the_subscription() {
    let mut hss = Hss::new();
    let key = hss.subscription(TEL, 0, &[service(MMTEL)]);
    assert!(!hss.snapshot(&key).is_final());
    hss.public(ALICE).repository_data.clear();
    let removal = Snapshot::removal(MMTEL, 4);
    assert!(removal.is_final() && hss.snapshot(&key).is_final());
    assert_eq!(removal.digest(), hss.snapshot(&key).digest());
    assert_eq!(
        hss.push_snapshots(Features::default(), &key, &[&removal]).content(),
        Some(&*repository(MMTEL, 4, None))
    );
}

#[test]
fn other_removals_are_marked_and_keep_the_subscription() {
    let mut hss = Hss::new();
    let binding = "<IPv4Address></IPv4Address><IPv6Prefix>2001:db8:0:1::/64</IPv6Prefix>";
    let cases = [
        (hss.subscription(ALICE, 12, &[]), ims_data(0, "<SCSCFName></SCSCFName>")),
        (hss.subscription(ALICE, 13, &[server("as2")]), ims_data(0, "<IFCs></IFCs>")),
        (hss.subscription(ALICE, 16, &[]), ims_data(0, "<ChargingInformation></ChargingInformation>")),
        (hss.subscription(BOB, 21, &[]), ims_data(3, "")),
        (
            hss.subscription(BOB, 22, &[]),
            ims_data(3, &format!("{binding}<IPv6InterfaceIdentifier></IPv6InterfaceIdentifier>")),
        ),
    ];
    (hss.subscribers[0].scscf, hss.subscribers[0].charging) = Default::default();
    hss.update(ALICE, 19, &dsai("voicemail", 1), &[]);
    hss.public(BOB).trace = None;
    hss.device("bob").ipv4 = None;
    for (key, expected) in cases {
        assert_eq!(hss.push(&key).content(), Some(&*expected));
        let snapshot = hss.snapshot(&key);
        assert!(snapshot.can_be_notified() && snapshot.can_be_pushed(Features::default()) && !snapshot.is_final());
    }
}

#[test]
fn an_unknown_srvcc_capability_is_pushed_only_under_notif_eff() {
    let mut hss = Hss::new();
    let key = hss.subscription(WORK, 28, &[]);
    assert!(
        !hss.snapshot(&key).can_be_pushed(Features::default()) && hss.snapshot(&key).can_be_pushed(Features::NOTIF_EFF)
    );
}

#[test]
fn a_deleted_identity_is_announced_except_to_a_subscription_to_identities() {
    let mut hss = Hss::new();
    let subscriptions =
        [(BOB, 11), (BOB, 25), (BOB_NUMBER, 16), (BOB, 10)].map(|(user, number)| hss.subscription(user, number, &[]));
    hss.subscribers.remove(1);
    let snapshots = subscriptions.each_ref().map(|key| hss.snapshot(key));
    assert!(snapshots.iter().all(|snapshot| snapshot.is_final() && snapshot.can_be_notified()));
    assert!(snapshots[0].merges_with(&snapshots[1]));
    let merged = hss.push_snapshots(Features::NOTIF_EFF, &subscriptions[0], &[&snapshots[0], &snapshots[1]]);
    assert_eq!(merged.texts("Sh-Data/Extension/Extension/DeletedIdentities/IMSPublicIdentity"), [BOB]);
    assert_eq!(hss.push(&subscriptions[2]).texts("DeletedIdentities/MSISDN"), [BOB_NUMBER]);
    assert_eq!(hss.push(&subscriptions[3]).content(), Some("<PublicIdentifiers></PublicIdentifiers>"));
}

#[test]
fn a_wildcard_does_not_stand_in_for_a_deleted_identity() {
    let mut hss = Hss::new();
    hss.subscribers[3].public_identities.push(PublicProfile::new(EXTENSION.parse().unwrap()));
    let key = hss.subscription(EXTENSION, 11, &[]);
    hss.subscribers[3].public_identities.pop();
    assert_eq!(hss.push(&key).texts("DeletedIdentities/IMSPublicIdentity"), [EXTENSION]);
}

#[test]
fn only_becoming_reachable_is_news() {
    let mut hss = Hss::new();
    let key = hss.subscription(BOB, 25, &[]);
    let mut last = hss.snapshot(&key).digest();
    let steps =
        [(true, false, true), (true, true, true), (false, true, false), (true, false, true), (false, false, false)];
    for (mme, sgsn, news) in steps {
        (hss.device("bob").eps.reachable, hss.device("bob").ps.reachable) = (Some(mme), Some(sgsn));
        let snapshot = hss.snapshot(&key);
        assert_eq!((snapshot.is_news_since(&last), snapshot.can_be_notified()), (news, mme || sgsn));
        assert_eq!(hss.push(&key).texts("UEReachabilityForIP/UEIPReachabilityMME").len(), usize::from(mme));
        assert_eq!(hss.push(&key).texts("Extension/UEIPReachabilitySGSN").len(), usize::from(sgsn));
        last = snapshot.digest();
    }
}

#[test]
fn snapshots_merge_where_the_server_can_tell_them_apart() {
    let mut hss = Hss::new();
    let keys =
        [(10, set(1)), (10, set(2)), (0, service(MMTEL)), (13, server("as1")), (13, server("as2")), (21, set(0))];
    let subscriptions = keys.map(|(number, key)| hss.subscription(ALICE, number, &[key]));
    let [registered, implicit, data, first, second, untraced] = subscriptions.each_ref().map(|key| hss.snapshot(key));
    assert!(registered.merges_with(&implicit) && data.merges_with(&first));
    assert!(!first.merges_with(&second) && !untraced.merges_with(&data));
    let pnr = hss.push_snapshots(Features::NOTIF_EFF, &subscriptions[0], &[&registered, &implicit, &first, &data]);
    assert_eq!(pnr.texts("RegisteredIdentities/IMSPublicIdentity"), [ALICE, TEL, FAMILY]);
    assert_eq!(pnr.texts("ImplicitIdentities/IMSPublicIdentity"), [ALICE, TEL, FAMILY]);
    assert_eq!([pnr.texts("SequenceNumber"), pnr.texts("Priority")], [["3"], ["10"]]);
    assert_eq!(hss.push(&subscriptions[0]).texts("PublicIdentifiers/IMSPublicIdentity"), [ALICE, TEL, FAMILY]);
}

#[test]
fn table_6_1_4_1_1() {
    let plain = |code| ResultCode { vendor: 0, code };
    let cases = [
        (PnaAction::Delivered, vec![OK]),
        (PnaAction::Dropped, vec![USER_DATA_NOT_RECOGNIZED, TOO_MUCH_DATA, ResultCode::AVP_UNSUPPORTED]),
        (PnaAction::EndSubscription, vec![USER_UNKNOWN, NO_SUBSCRIPTION_TO_DATA, plain(5107)]),
        (
            PnaAction::Retry,
            vec![ResultCode::UNABLE_TO_COMPLY, ResultCode::TOO_BUSY, USER_DATA_NOT_AVAILABLE, plain(5999)],
        ),
    ];
    let pnr = request(PNR, ALICE, &[]);
    for (action, results) in cases {
        for result in results {
            assert_eq!(PnaAction::of(&client::acknowledge(&pnr, &node("as1"), result)), action, "{result}");
        }
    }
    assert_eq!(PnaAction::of(&pnr), PnaAction::Retry);
}
