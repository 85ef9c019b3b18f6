//! Sh-Notif.

use serde_json::{Value, json};

use super::fixture::*;

#[tokio::test]
async fn each_reference_is_announced_as_a_pull_gives_it_and_so_is_its_removal() {
    let (hss, mut as1, _) = start().await;
    let (mut subscriber, desk) = (carol(), "sip:Carol@ims.example.org");
    let cases = [
        (CAROL_NUMBER, 10, "public-identities/3/barred", json!(true)),
        (desk, 11, "public-identities/2/state/carol-desk@ims.example.org", json!("not-registered")),
        (CAROL, 12, "scscf", json!("sip:scscf7.ims.example.org")),
        (CAROL, 13, "public-identities/0/dsai/0/active", json!(false)),
        (CAROL_NUMBER, 16, "charging/primary-event", json!("aaa://ocs7")),
        (CAROL, 19, "public-identities/0/dsai/1/active", json!(false)),
        (CAROL_NUMBER, 21, "public-identities/1/trace", json!("debug-id=8")),
        (desk, 22, "private-identities/0/ipv4", json!("192.0.2.30")),
        (desk, 23, "public-identities/2/priority-level", json!(3)),
        (CAROL_TEL, 28, "private-identities/1/srvcc-capable", json!(true)),
        (CAROL, 29, "public-identities/0/extended-priority/1/level", json!("4")),
        (desk, 33, "public-identities/2/state/carol-watch@ims.example.org", json!("not-registered")),
    ];
    let keys = [server_name("as2"), avp::DSAI_TAG.text("voicemail")];
    for (user, number, path, value) in cases {
        assert_eq!(as1.subscribe(user, number, &keys).await.code(), OK);
        provision(&hss, &mut subscriber, path, value).await;
        let pnr = as1.push().await;
        assert_eq!(user_of(&pnr), user);
        let shown = pnr.data().replace("<IPv6Prefix></IPv6Prefix>", "");
        assert_eq!(shown, as1.pull(user, number, &keys).await.data(), "{number}");
        assert_eq!(as1.unsubscribe(user, number, &keys).await.code(), OK);
    }
    let removals = [
        (12, "scscf", Value::Null, "<SCSCFName></SCSCFName>"),
        (13, "public-identities/0/ifcs", json!([]), "<IFCs></IFCs>"),
        (16, "charging", json!({}), "<ChargingInformation></ChargingInformation>"),
    ];
    let mut alice = sample("alice");
    alice["public-identities"][0]["dsai"] = json!([]);
    for (number, path, value, marker) in removals {
        assert_eq!(as1.subscribe(ALICE, number, &keys).await.code(), OK);
        provision(&hss, &mut alice, path, value).await;
        assert_eq!(content(&as1.push().await), ims_data(0, marker));
    }
    settles_at(&hss, 3).await;
}

#[tokio::test]
async fn repository_data_is_announced_under_each_alias_until_it_is_removed() {
    let (hss, mut as1, mut as2) = start().await;
    for user in [ALICE, ALICE_TEL] {
        assert_eq!(as2.subscribe(user, 0, &[service(MMTEL)]).await.code(), OK);
    }
    assert_eq!(as1.subscribe(ALICE, 0, &[service(MMTEL)]).await.code(), OK);
    assert_eq!(as1.store(ALICE_FAMILY, MMTEL, 0, Some("<apart/>")).await, OK);
    for (sequence, data) in [(4, Some("<a/>")), (5, Some("<a/>")), (6, Some("")), (7, None)] {
        assert_eq!(as1.store(ALICE_TEL, MMTEL, sequence, data).await, OK);
        let mut pnrs = [as2.push().await, as2.push().await].map(|pnr| (user_of(&pnr), content(&pnr).to_owned()));
        pnrs.sort();
        assert_eq!(pnrs, [ALICE, ALICE_TEL].map(|user| (user.to_owned(), repository(MMTEL, sequence, data))));
    }
    assert_eq!(as1.store(ALICE, MMTEL, 0, Some("<new/>")).await, OK);
    settles_at(&hss, 0).await;
    tokio::join!(as1.stays_quiet(), as2.stays_quiet());
}

#[tokio::test]
async fn only_notif_eff_merges_notifications() {
    let (hss, mut as1, mut as2) = start().await;
    let sets = [identity_set(0), identity_set(1)];
    assert_eq!(as1.subscribe(ALICE, 12, &[&sets[..], &[reference(10), notif_eff()]].concat()).await.code(), OK);
    assert_eq!(as2.subscribe(ALICE, 12, &[]).await.code(), OK);
    assert_eq!(as2.subscribe(ALICE, 10, &sets[1..]).await.code(), OK);
    let mut alice = sample("alice");
    alice["scscf"] = json!("sip:scscf7.ims.example.org");
    provision(&hss, &mut alice, "public-identities/2/barred", true).await;
    let listed = |all: &[&str]| all.iter().map(|uri| format!("<IMSPublicIdentity>{uri}</IMSPublicIdentity>")).collect();
    let (registered, all): (String, String) = (listed(&[ALICE, ALICE_TEL]), listed(&[ALICE, ALICE_TEL, ALICE_WORK]));
    let scscf = ims_data(0, "<SCSCFName>sip:scscf7.ims.example.org</SCSCFName>");
    let named =
        format!("<RegisteredIdentities>{registered}</RegisteredIdentities><AllIdentities>{all}</AllIdentities>");
    assert_eq!(content(&as1.push().await), format!("{scscf}<Extension>{named}</Extension>"));
    let mut apart = [as2.push().await, as2.push().await].map(|pnr| content(&pnr).to_owned());
    apart.sort();
    assert_eq!(apart, [format!("<PublicIdentifiers>{registered}</PublicIdentifiers>"), scscf]);
    tokio::join!(as1.stays_quiet(), as2.stays_quiet());
}

#[tokio::test]
async fn passing_states_and_other_devices_are_not_announced() {
    let (hss, mut as1, mut as2) = start().await;
    assert_eq!(as1.subscribe(ALICE_WORK, 11, &[]).await.code(), OK);
    let mut alice = sample("alice");
    for state in ["authentication-pending", "not-registered", "authentication-pending", "registered"] {
        provision(&hss, &mut alice, "public-identities/4/state/alice-tablet@ims.example.org", state).await;
    }
    assert_eq!(as1.push().await.texts("IMSUserState"), ["1"]);

    let once = [user_name(CAROL_WATCH_IMSI), avp::ONE_TIME_NOTIFICATION.u32(0)];
    assert_eq!(as2.subscribe(CAROL_NUMBER, 25, &once).await.code(), OK);
    let mut subscriber = carol();
    provision(&hss, &mut subscriber, "private-identities/1/eps/reachable", true).await;
    provision(&hss, &mut subscriber, "private-identities/2/ps/reachable", true).await;
    let pnr = as2.push().await;
    assert_eq!((&*user_of(&pnr), pnr.0.text(&base::USER_NAME)), (CAROL_NUMBER, Some(CAROL_WATCH_IMSI)));
    assert_eq!((pnr.texts("UEIPReachabilitySGSN"), pnr.texts("UEIPReachabilityMME")), (vec!["0"], vec![]));
    provision(&hss, &mut subscriber, "private-identities/2/eps/reachable", true).await;
    settles_at(&hss, 1).await;
    tokio::join!(as1.stays_quiet(), as2.stays_quiet());
}

#[tokio::test]
async fn a_deleted_identity_is_announced_once_and_ends_its_subscriptions() {
    let (hss, mut as1, mut as2) = start().await;
    for (user, number) in [(ALICE_WORK, 11), (ALICE_WORK, 12), (BOB_NUMBER, 16)] {
        assert_eq!(as1.subscribe(user, number, &[]).await.code(), OK);
    }
    assert_eq!(as2.subscribe(ALICE, 10, &[identity_set(0)]).await.code(), OK);
    let mut alice = sample("alice");
    alice["public-identities"].as_array_mut().unwrap().pop();
    hss.import(&[alice]).await.ok();
    let deleted = format!("<IMSPublicIdentity>{ALICE_WORK}</IMSPublicIdentity>");
    assert_eq!(as1.push().await.texts("DeletedIdentities"), [deleted]);
    assert_eq!(as2.push().await.texts("IMSPublicIdentity"), [ALICE, ALICE_TEL, ALICE_FAMILY]);
    hss.cli(&["subscriber", "delete", "bob"]).await.ok();
    assert_eq!(as1.push().await.texts("DeletedIdentities"), [format!("<MSISDN>{BOB_NUMBER}</MSISDN>")]);
    settles_at(&hss, 1).await;
    tokio::join!(as1.stays_quiet(), as2.stays_quiet());
}

#[tokio::test]
async fn table_6_1_4_1_1() {
    let (hss, as1, mut as2) = start().await;
    let tgpp = |code| ResultCode { vendor: sh::VENDOR_3GPP, code };
    // The result, whether the value comes again, and whether the subscription stays.
    let cases = [
        (ResultCode::SUCCESS, false, true),
        (tgpp(5100), false, true),
        (tgpp(5008), false, true),
        (tgpp(5001), false, false),
        (tgpp(5107), false, false),
        (ResultCode::UNABLE_TO_COMPLY, true, true),
        (tgpp(5999), true, true),
    ];
    for (sequence, (result, repeated, stays)) in (4..).zip(cases) {
        assert_eq!(as2.subscribe(ALICE, 0, &[service(MMTEL)]).await.code(), OK);
        assert_eq!(as1.store(ALICE, MMTEL, sequence, Some("<a/>")).await, OK);
        let pnr = as2.push_answered(Some(result)).await;
        assert_eq!(content(&pnr), repository(MMTEL, sequence, Some("<a/>")), "{result}");
        if repeated {
            assert_eq!(as2.push().await.data(), pnr.data(), "{result}");
        }
        settles_at(&hss, stays.into()).await;
    }
    as2.stays_quiet().await;
}

#[tokio::test]
async fn a_renewal_that_spells_the_data_otherwise_is_no_change() {
    let (hss, mut as1, _) = start().await;
    let other_room = "sip:room-2@ims.example.org";
    for (user, number, keys) in
        [(ROOM, 10, None), (other_room, 10, None), (CAROL, 33, Some(user_name(CAROL_PHONE))), (CAROL, 33, None)]
    {
        assert_eq!(as1.subscribe(user, number, keys.as_slice()).await.code(), OK);
    }
    settles_at(&hss, 2).await;
    as1.stays_quiet().await;
    provision(&hss, &mut sample("conferencing"), "public-identities/0/barred", true).await;
    assert_eq!(as1.push().await.texts("IMSPublicIdentity"), [other_room]);
}

#[tokio::test]
async fn a_pending_authentication_does_not_show_in_the_registered_set() {
    let (hss, mut as1, _) = start().await;
    let (mut alice, state) = (sample("alice"), "public-identities/2/state/alice-phone@ims.example.org");
    assert_eq!(as1.subscribe(ALICE, 10, &[identity_set(1)]).await.code(), OK);
    for passing in ["authentication-pending", "registered", "authentication-pending"] {
        provision(&hss, &mut alice, state, passing).await;
        as1.stays_quiet().await;
    }
    provision(&hss, &mut alice, state, "not-registered").await;
    assert_eq!(as1.push().await.texts("IMSPublicIdentity"), [ALICE, ALICE_TEL]);
}
