//! Sh-Update.

use super::fixture::*;

fn gateway(number: &str) -> String {
    ims_data(3, &format!("<SMSRegistrationInfo><IP-SM-GW-Number>{number}</IP-SM-GW-Number></SMSRegistrationInfo>"))
}

fn activation(value: u8) -> String {
    ims_data(1, &format!("<PSIActivation>{value}</PSIActivation>"))
}

/// Each way of writing must give the same results.
async fn in_both_modes(test: impl AsyncFn(&Hss, AppServer, AppServer)) {
    for mode in ["always", "multi-entry"] {
        let hss = populate(Hss::new().with("ud.transactions", format!("{mode:?}"))).await;
        test(&hss, hss.connect("as1").await, hss.connect("as2").await).await;
    }
}

#[tokio::test]
async fn steps_4_to_4d_write_what_a_pull_then_gives() {
    in_both_modes(async |_, as1, _| {
        let (phone, watch) = (Some(CAROL_PHONE), Some(CAROL_WATCH_IMSI));
        let cases = [
            (PSI, None, 18, activation(0), OK),
            (PSI, None, 18, activation(0), OK),
            // It has no profile entry yet.
            ("sip:room-7@ims.example.org", None, 18, activation(1), OK),
            ("sip:room-7@ims.example.org", None, 18, activation(0), OK),
            (ROOM, None, 18, activation(0), 5101),
            (ALICE, None, 18, activation(0), 5101),
            (PSI, None, 18, activation(2), 5100),
            (CAROL, None, 19, dsai("call waiting 1", 1), OK),
            (CAROL, None, 19, dsai("call waiting 1", 0), OK),
            (CAROL, None, 19, dsai("Call waiting 1", 1), 5108),
            (CAROL_TEL, None, 24, gateway("15550100777"), 5103),
            (CAROL_TEL, None, 24, gateway("15550100912"), OK),
            (CAROL_NUMBER, None, 24, gateway("15550100777"), 5101),
            (CAROL_NUMBER, watch, 24, gateway("15550100777"), OK),
            (CAROL_NUMBER, watch, 24, gateway(""), OK),
            (CAROL, phone, 24, gateway(""), OK),
            (CAROL, phone, 24, gateway("15550100778"), OK),
            (CAROL, phone, 27, stn_sr("15550100999"), OK),
            (CAROL_NUMBER, watch, 27, stn_sr("15550100998"), OK),
            (BOB, phone, 27, stn_sr("15550100997"), 5002),
            (ALICE_WORK, None, 27, stn_sr("15550100996"), 5101),
            (BOB, None, 27, activation(0), 5100),
        ];
        for (user, name, number, document, code) in cases {
            let name = Vec::from_iter(name.map(user_name));
            let keys = [&name[..], &[server_name("as2"), avp::DSAI_TAG.text("call waiting 1")]].concat();
            let before = as1.pull(user, number, &keys).await;
            assert_eq!(put(&as1, user, number, &document, &name).await.code(), code, "{user}: {document}");
            let expected = match code {
                OK if document == gateway("") => "",
                OK => &document,
                _ => content(&before),
            };
            assert_eq!(content(&as1.pull(user, number, &keys).await), expected, "{user}: {document}");
        }
        assert_eq!(as1.pull(CAROL_TEL, 27, &[]).await.texts("STN-SR"), ["15550100999"]);
        assert_eq!(put(&as1, BOB, 24, &gateway(""), &[]).await.code(), OK);
        assert_eq!(as1.pull(BOB, 24, &[]).await.texts("SCAddress"), ["15550100903"]);
    })
    .await;
}

#[tokio::test]
async fn step_4a_notifies_filter_criteria_only_when_their_masking_changes() {
    let (_hss, mut as1, mut as2) = start().await;
    assert_eq!(as2.subscribe(CAROL, 13, &[server_name("as2")]).await.code(), OK);
    assert_eq!(as1.subscribe(CAROL, 13, &[server_name("as1")]).await.code(), OK);
    assert_eq!(as1.subscribe(CAROL, 19, &[server_name("as2"), avp::DSAI_TAG.text("voicemail")]).await.code(), OK);
    // The other DSAI still holds criteria 2 active.
    assert_eq!(put(&as2, CAROL, 19, &dsai("voicemail", 1), &[]).await.code(), OK);
    assert_eq!(content(&as1.push().await), dsai("voicemail", 1));
    assert_eq!(put(&as2, CAROL, 19, &dsai("call waiting 1", 1), &[]).await.code(), OK);
    assert_eq!(content(&as2.push().await), ims_data(0, "<IFCs></IFCs>"));
    assert_eq!(put(&as2, CAROL, 19, &dsai("voicemail", 0), &[]).await.code(), OK);
    assert_eq!(as2.push().await.texts("Priority"), ["2"]);
    assert_eq!(content(&as1.push().await), dsai("voicemail", 0));
    tokio::join!(as1.stays_quiet(), as2.stays_quiet());
}

#[tokio::test]
async fn step_4c_changes_all_or_nothing() {
    in_both_modes(async |_, as1, mut as2| {
        let watched = [service(MMTEL), service("presence"), notif_eff()];
        assert_eq!(as2.subscribe(CAROL, 0, &watched).await.code(), OK);
        let everything = [&watched[..], &[service("fresh"), reference(27), user_name(CAROL_PHONE)]].concat();
        let before = as1.pull(CAROL, 0, &everything).await;
        let changed = repository(MMTEL, 65535, Some("<b/>"));
        let three = |last| repository("fresh", 0, Some("<a/>")) + &changed + &repository("presence", last, None);

        assert_eq!(put(&as1, CAROL, 0, &three(8), &[]).await.code(), 5100);
        let pua = put(&as1, CAROL, 0, &three(9), &[sh::client::features(Features::UPDATE_EFF)]).await;
        let blamed = avp::REPOSITORY_DATA_ID.group(&[service("presence"), avp::SEQUENCE_NUMBER.u32(9)]);
        assert_eq!((pua.code(), pua.0.avps.find(&avp::REPOSITORY_DATA_ID)), (5105, Some(&blamed)));
        let enhanced = |number| [reference(number), user_name(CAROL_PHONE), sh::client::features(Features::all())];
        let pua = put(&as1, CAROL, 0, &(three(8) + &dsai("other", 1)), &enhanced(19)).await;
        assert_eq!((pua.code(), pua.0.avps.find(&avp::DATA_REFERENCE)), (5108, Some(&reference(19))));
        assert_eq!(put(&as1, CAROL, 0, &(three(9) + &stn_sr("1")), &enhanced(27)).await.code(), 5105);
        assert_eq!(as1.pull(CAROL, 0, &everything).await.data(), before.data());

        assert_eq!(put(&as1, CAROL, 0, &(three(8) + &stn_sr("1")), &enhanced(27)).await.code(), OK);
        let after = as1.pull(CAROL, 0, &everything).await;
        assert_eq!((after.texts("ServiceData"), after.texts("STN-SR")), (vec!["<b/>", "<a/>"], vec!["1"]));
        let pnr = as2.push().await;
        assert!(pnr.data().contains(&changed) && pnr.data().contains(&repository("presence", 8, None)), "{pnr:?}");
        as2.stays_quiet().await;
    })
    .await;
}

#[tokio::test]
async fn step_6_holds_the_alias_set_to_one_sequence_and_a_size_limit() {
    in_both_modes(async |_, as1, _| {
        let (largest, too_large) = ("x".repeat(1 << 20), "x".repeat((1 << 20) + 1));
        let steps = [
            (0, Some("<a/>"), 5105),
            (65534, Some("<a/>"), 5105),
            (65535, Some("<a/>"), OK),
            (0, Some("<b/>"), 5105),
            (1, Some(""), OK),
            (2, Some(&*too_large), 5008),
            (3, Some(&*too_large), 5105),
            (2, Some(&*largest), OK),
            (2, None, 5105),
            (3, None, OK),
            (4, Some("<c/>"), 5105),
            (0, None, 5101),
            (0, Some(&*too_large), 5008),
            (0, Some("<d/>"), OK),
            (1, Some("<d/>"), OK),
        ];
        let mut stored = repository(MMTEL, 65534, Some("<mobile/>"));
        for (step, (sequence, data, code)) in steps.into_iter().enumerate() {
            let (writer, reader) = if step % 2 == 0 { (CAROL, CAROL_TEL) } else { (CAROL_TEL, CAROL) };
            assert_eq!(as1.store(writer, MMTEL, sequence, data).await, code, "step {step}");
            if code == OK {
                stored = data.map(|_| repository(MMTEL, sequence, data)).unwrap_or_default();
            }
            assert!(content(&as1.pull(reader, 0, &[service(MMTEL)]).await) == stored, "step {step}");
        }
        let outsider = as1.pull("sip:Carol@ims.example.org", 0, &[service(MMTEL)]).await;
        assert_eq!(outsider.texts("ServiceData"), ["<desk/>"]);
    })
    .await;
}

#[tokio::test]
async fn updates_sent_back_to_back_apply_in_their_order() {
    let hss = Hss::new().with("sh.deadline", "\"30s\"").started().await;
    let as1 = hss.connect("as1").await;
    let updates = (4..24).map(|sequence| as1.store(ALICE, MMTEL, sequence, Some("<a/>")));
    assert_eq!(futures_util::future::join_all(updates).await, [OK; 20]);
}

#[tokio::test]
async fn an_update_longer_than_any_message_may_be_is_too_much_data_and_keeps_its_link() {
    let hss = Hss::new().with("diameter.max-message-bytes", 2 << 20).started().await;
    let as1 = hss.connect("as1").await;
    let huge = format!("<v>{}</v>", "x".repeat(3 << 20));
    let (refused, stored) =
        tokio::join!(as1.store(ALICE, MMTEL, 4, Some(&huge)), as1.store(ALICE, "new", 0, Some("<v/>")));
    assert_eq!((refused, stored), (5008, OK));
    assert_eq!(as1.store(ALICE, MMTEL, 4, Some("<v/>")).await, OK);
}
