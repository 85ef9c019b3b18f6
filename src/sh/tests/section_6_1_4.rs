//! Sh-Notif.

use super::harness::*;

#[test]
fn a_pnr_names_its_server_user_wildcard_and_private_identity() {
    let mut hss = Hss::new();
    let watch = hss.watch(EXTENSION, 29, &[user_name("pbx@ims.example.org")]);
    let pnr = hss.push(&watch).0;
    assert_eq!((pnr.command, pnr.flags, pnr.avps[0].code), (PNR, Message::REQUEST | Message::PROXIABLE, 263));
    assert_eq!(pnr.text(&base::DESTINATION_HOST), Some("as1.ims.example.org"));
    assert_eq!(client::user_identity(&pnr).unwrap().as_str(), EXTENSION);
    assert_eq!(
        [&sh::WILDCARDED_IMPU, &sh::WILDCARDED_PUBLIC_IDENTITY].map(|def| pnr.text(def)),
        [Some(EXTENSIONS), None]
    );
    assert_eq!(pnr.text(&base::USER_NAME), Some("pbx@ims.example.org"));
    let watch = hss.watch(BOB_NUMBER, 16, &[]);
    let pnr = hss.push(&watch).0;
    assert_eq!((client::user_identity(&pnr).unwrap().as_str(), pnr.text(&base::USER_NAME)), (BOB_NUMBER, None));
}

#[test]
fn a_digest_follows_the_data_and_not_its_order() {
    let mut hss = Hss::new();
    let watch = hss.watch(ALICE, 10, &[]);
    let before = hss.view(&watch).digest();
    hss.subscribers[0].public_identities.reverse();
    hss.subscribers[0].scscf = None;
    assert!(!hss.view(&watch).is_news_since(&before));
    hss.public(FAMILY).barred = true;
    assert!(hss.view(&watch).is_news_since(&before));
}

/// Both are stored, so another value would orphan or renotify every subscription on upgrade.
#[test]
fn keys_and_digests_never_change() {
    let mut hss = Hss::new();
    let watch = hss.watch(ALICE, 11, &[]);
    assert_eq!(watch.digest(), "fdbc79af72810a7a9db7fb5a4d0aae09");
    assert_eq!(hss.view(&watch).digest(), "da5a7bb58c6f807f6ba9124f70e7c12b");
}

#[test]
fn authentication_pending_is_transient() {
    let mut hss = Hss::new();
    let (state, name) = (hss.watch(WORK, 11, &[]), hss.watch(WORK, 12, &[]));
    assert!(!hss.view(&state).is_transient());
    hss.public(WORK).state.insert(TABLET.into(), RegistrationState::AuthenticationPending);
    assert!(hss.view(&state).is_transient() && !hss.view(&name).is_transient());
}

#[test]
fn removed_repository_data_is_marked_and_ends_the_subscription() {
    let mut hss = Hss::new();
    let watch = hss.watch(TEL, 0, &[service(MMTEL)]);
    assert!(!hss.view(&watch).is_final());
    hss.public(ALICE).repository_data.clear();
    let removal = Snapshot::removal(MMTEL, 4);
    assert!(removal.is_final() && hss.view(&watch).is_final());
    assert_eq!(removal.digest(), hss.view(&watch).digest());
    assert_eq!(hss.push_views(Features::default(), &watch, &[&removal]).content(), Some(&*repository(MMTEL, 4, None)));
}

#[test]
fn other_removals_are_marked_and_keep_the_subscription() {
    let mut hss = Hss::new();
    let binding = "<IPv4Address></IPv4Address><IPv6Prefix>2001:db8:0:1::/64</IPv6Prefix>";
    let cases = [
        (hss.watch(ALICE, 12, &[]), ims_data(0, "<SCSCFName></SCSCFName>")),
        (hss.watch(ALICE, 13, &[server("as2")]), ims_data(0, "<IFCs></IFCs>")),
        (hss.watch(ALICE, 16, &[]), ims_data(0, "<ChargingInformation></ChargingInformation>")),
        (hss.watch(BOB, 21, &[]), ims_data(3, "")),
        (
            hss.watch(BOB, 22, &[]),
            ims_data(3, &format!("{binding}<IPv6InterfaceIdentifier></IPv6InterfaceIdentifier>")),
        ),
    ];
    (hss.subscribers[0].scscf, hss.subscribers[0].charging) = Default::default();
    hss.update(ALICE, 19, &dsai("voicemail", 1), &[]);
    hss.public(BOB).trace = None;
    hss.private("bob").ipv4 = None;
    for (watch, expected) in cases {
        assert_eq!(hss.push(&watch).content(), Some(&*expected));
        let view = hss.view(&watch);
        assert!(view.is_news() && view.can_be_pushed(Features::default()) && !view.is_final());
    }
}

#[test]
fn an_unknown_srvcc_capability_is_pushed_only_under_notif_eff() {
    let mut hss = Hss::new();
    let watch = hss.watch(WORK, 28, &[]);
    assert!(
        !hss.view(&watch).can_be_pushed(Features::default()) && hss.view(&watch).can_be_pushed(Features::NOTIF_EFF)
    );
}

#[test]
fn a_deleted_identity_is_announced_except_to_a_subscription_to_identities() {
    let mut hss = Hss::new();
    let watches =
        [(BOB, 11), (BOB, 25), (BOB_NUMBER, 16), (BOB, 10)].map(|(user, number)| hss.watch(user, number, &[]));
    hss.subscribers.remove(1);
    let views = watches.each_ref().map(|watch| hss.view(watch));
    assert!(views.iter().all(|view| view.is_final() && view.is_news()));
    assert!(views[0].merges_with(&views[1]));
    let merged = hss.push_views(Features::NOTIF_EFF, &watches[0], &[&views[0], &views[1]]);
    assert_eq!(merged.texts("Sh-Data/Extension/Extension/DeletedIdentities/IMSPublicIdentity"), [BOB]);
    assert_eq!(hss.push(&watches[2]).texts("DeletedIdentities/MSISDN"), [BOB_NUMBER]);
    assert_eq!(hss.push(&watches[3]).content(), Some("<PublicIdentifiers></PublicIdentifiers>"));
}

#[test]
fn a_wildcard_does_not_stand_in_for_a_deleted_identity() {
    let mut hss = Hss::new();
    hss.subscribers[3].public_identities.push(PublicProfile::new(EXTENSION.parse().unwrap()));
    let watch = hss.watch(EXTENSION, 11, &[]);
    hss.subscribers[3].public_identities.pop();
    assert_eq!(hss.push(&watch).texts("DeletedIdentities/IMSPublicIdentity"), [EXTENSION]);
}

#[test]
fn only_becoming_reachable_is_news() {
    let mut hss = Hss::new();
    let watch = hss.watch(BOB, 25, &[]);
    let mut last = hss.view(&watch).digest();
    let steps =
        [(true, false, true), (true, true, true), (false, true, false), (true, false, true), (false, false, false)];
    for (mme, sgsn, news) in steps {
        (hss.private("bob").eps.reachable, hss.private("bob").ps.reachable) = (Some(mme), Some(sgsn));
        let view = hss.view(&watch);
        assert_eq!((view.is_news_since(&last), view.is_news()), (news, mme || sgsn));
        assert_eq!(hss.push(&watch).texts("UEReachabilityForIP/UEIPReachabilityMME").len(), usize::from(mme));
        assert_eq!(hss.push(&watch).texts("Extension/UEIPReachabilitySGSN").len(), usize::from(sgsn));
        last = view.digest();
    }
}

#[test]
fn views_merge_where_the_server_can_tell_them_apart() {
    let mut hss = Hss::new();
    let keys =
        [(10, set(1)), (10, set(2)), (0, service(MMTEL)), (13, server("as1")), (13, server("as2")), (21, set(0))];
    let watches = keys.map(|(number, key)| hss.watch(ALICE, number, &[key]));
    let [registered, implicit, data, first, second, untraced] = watches.each_ref().map(|watch| hss.view(watch));
    assert!(registered.merges_with(&implicit) && data.merges_with(&first));
    assert!(!first.merges_with(&second) && !untraced.merges_with(&data));
    let pnr = hss.push_views(Features::NOTIF_EFF, &watches[0], &[&registered, &implicit, &first, &data]);
    assert_eq!(pnr.texts("RegisteredIdentities/IMSPublicIdentity"), [ALICE, TEL, FAMILY]);
    assert_eq!(pnr.texts("ImplicitIdentities/IMSPublicIdentity"), [ALICE, TEL, FAMILY]);
    assert_eq!([pnr.texts("SequenceNumber"), pnr.texts("Priority")], [["3"], ["10"]]);
    assert_eq!(hss.push(&watches[0]).texts("PublicIdentifiers/IMSPublicIdentity"), [ALICE, TEL, FAMILY]);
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
    for (receipt, results) in cases {
        for result in results {
            assert_eq!(PnaAction::of(&client::acknowledge(&pnr, &node("as1"), result)), receipt, "{result}");
        }
    }
    assert_eq!(PnaAction::of(&pnr), PnaAction::Retry);
}
