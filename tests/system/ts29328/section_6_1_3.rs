//! Sh-Subs-Notif.

use jiff::Timestamp;

use super::fixture::*;

fn expiry_of(sna: &Reply) -> Option<i64> {
    assert_eq!(sna.code(), OK);
    sna.0.avps.find(&avp::EXPIRY_TIME).map(|avp| avp.as_time().unwrap())
}

#[tokio::test]
async fn one_request_subscribes_to_a_thousand_services_and_one_ends_them() {
    let (hss, mut as1, as2) = start().await;
    let names: Vec<String> = (0..1000).map(|number| format!("s{number}")).collect();
    for some in names.chunks(100) {
        let data: String = some.iter().map(|name| repository(name, 0, Some("<a/>"))).collect();
        assert_eq!(put(&as2, CAROL, 0, &data, &[sh::client::features(Features::UPDATE_EFF)]).await.code(), OK);
    }
    let keys: Vec<Avp> = names.iter().map(|name| service(name)).chain([notif_eff()]).collect();
    assert_eq!(as1.subscribe(CAROL, 0, &keys).await.code(), OK);
    assert_eq!(as2.store(CAROL, "s999", 1, Some("<b/>")).await, OK);
    assert_eq!(as1.push().await.texts("ServiceIndication"), ["s999"]);
    settles_at(&hss, 1000).await;
    assert_eq!(as1.unsubscribe(CAROL, 0, &keys).await.code(), OK);
    settles_at(&hss, 0).await;
}

#[tokio::test]
async fn a_refused_request_changes_no_subscription() {
    let (hss, as1, as2) = start().await;
    let both = |second| [service(MMTEL), service(second), reference(12), notif_eff()];
    let refused = [
        (NOBODY, 14, vec![], 5104),
        (NOBODY, 11, vec![], 5001),
        (BOB, 18, vec![user_name(CAROL_PHONE)], 5002),
        (BOB_NUMBER, 16, vec![reference(11), notif_eff()], 5101),
        (CAROL, 25, vec![], 5101),
        (CAROL, 19, vec![server_name("as2"), avp::DSAI_TAG.text("other")], 5108),
        (CAROL, 0, both("none").to_vec(), 5106),
    ];
    assert_eq!(as1.subscribe(CAROL, 0, &both("presence")).await.code(), OK);
    for (user, number, keys, code) in refused {
        assert_eq!(as2.subscribe(user, number, &keys).await.code(), code, "{number} of {user}");
        assert_eq!(as1.unsubscribe(user, number, &keys).await.code(), code, "{number} of {user}");
    }
    // Step 6: neither a repetition nor another server's unsubscribing counts.
    assert_eq!(as1.subscribe("SIP:%63arol@IMS.example.org;lr", 12, &[]).await.code(), OK);
    assert_eq!(as2.unsubscribe(CAROL, 12, &[]).await.code(), OK);
    assert_eq!(count_subscriptions(&hss, "").await, 3);
    assert_eq!(as1.unsubscribe(CAROL, 0, &[service(MMTEL)]).await.code(), OK);
    assert_eq!(count_subscriptions(&hss, "").await, 2);
    assert_eq!(as1.unsubscribe(CAROL, 0, &both("presence")).await.code(), OK);
    assert_eq!(count_subscriptions(&hss, "").await, 0);
    // Only a pull is refused for a shared identity, but the SNA gives no address either.
    let sna = as1.subscribe(CAROL, 22, &[avp::SEND_DATA_INDICATION.u32(1)]).await;
    assert_eq!(content(&sna), ims_data(3, "<IPv4Address></IPv4Address>"));
}

#[tokio::test]
async fn step_4_renews_and_ends_subscriptions() {
    let (hss, mut as1, mut as2) = start().await;
    let (now, until) = (Timestamp::now().as_second(), |time| [avp::EXPIRY_TIME.time(time)]);
    // After Diameter's time has wrapped, in 2036.
    let far = 2_200_000_000;
    assert_eq!(expiry_of(&as1.subscribe(ALICE, 11, &until(now - 60)).await), Some(now - 60));
    assert_eq!(expiry_of(&as1.subscribe(ALICE, 12, &until(far)).await), Some(far));
    assert_eq!(expiry_of(&as1.subscribe(ALICE, 12, &until(now + 2)).await), Some(now + 2));
    assert_eq!(expiry_of(&as1.subscribe(ALICE, 16, &until(now + 2)).await), Some(now + 2));
    assert_eq!(expiry_of(&as1.subscribe(ALICE, 16, &[]).await), None);
    assert_eq!(expiry_of(&as2.subscribe(ALICE, 12, &until(now + 2)).await), Some(now + 2));
    assert_eq!(expiry_of(&as2.subscribe(ALICE, 12, &until(far)).await), Some(far));
    settles_at(&hss, 2).await;
    let mut alice = sample("alice");
    provision(&hss, &mut alice, "scscf", "sip:scscf7.ims.example.org").await;
    assert_eq!(as2.push().await.texts("SCSCFName"), ["sip:scscf7.ims.example.org"]);
    provision(&hss, &mut alice, "charging/primary-event", "aaa://ocs7").await;
    assert_eq!(as1.push().await.texts("PrimaryEventChargingFunctionName"), ["aaa://ocs7"]);
    as1.stays_quiet().await;
}

#[tokio::test]
async fn step_4_grants_no_more_than_the_cap() {
    let hss = populate(Hss::new().with("sh.max-subscription-time", r#""1h""#)).await;
    let (as1, now) = (hss.connect("as1").await, Timestamp::now().as_second());
    for requested in [None, Some(avp::EXPIRY_TIME.time(now + 86_400))] {
        let granted = expiry_of(&as1.subscribe(ALICE, 12, requested.as_slice()).await).unwrap();
        assert!((now..=Timestamp::now().as_second()).contains(&(granted - 3600)));
    }
    assert_eq!(expiry_of(&as1.subscribe(ALICE, 12, &[avp::EXPIRY_TIME.time(now + 600)]).await), Some(now + 600));
}

#[tokio::test]
async fn step_6_renews_and_ends_by_the_access_keys_alone() {
    let (hss, mut as1, _) = start().await;
    let (phone, mmtel) = ([user_name("alice-phone@ims.example.org")], [service(MMTEL)]);
    for keys in [&phone[..], &[], &phone] {
        assert_eq!(as1.subscribe(ALICE, 12, keys).await.code(), OK);
        assert_eq!(count_subscriptions(&hss, "").await, 1);
    }
    as1.stays_quiet().await;
    hss.move_alice("sip:scscf7").await;
    assert_eq!(as1.push().await.0.text(&base::USER_NAME), Some("alice-phone@ims.example.org"));
    assert_eq!(as1.unsubscribe(ALICE_TEL, 12, &[]).await.code(), OK);
    settles_at(&hss, 1).await;
    assert_eq!(as1.unsubscribe(ALICE, 12, &[]).await.code(), OK);
    assert_eq!(count_subscriptions(&hss, "").await, 0);

    assert_eq!(as1.subscribe(ALICE, 0, &mmtel).await.code(), OK);
    assert_eq!(as1.unsubscribe(ALICE_TEL, 0, &mmtel).await.code(), OK);
    assert_eq!(count_subscriptions(&hss, "").await, 0);

    for name in ["carol-watch@ims.example.org", CAROL_PHONE] {
        assert_eq!(as1.subscribe(CAROL, 25, &[user_name(name)]).await.code(), OK);
    }
    assert_eq!(as1.unsubscribe(CAROL, 25, &[user_name(CAROL_WATCH_IMSI)]).await.code(), OK);
    assert_eq!(count_subscriptions(&hss, "").await, 1);
}
