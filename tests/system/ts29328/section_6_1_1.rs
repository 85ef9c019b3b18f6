//! Sh-Pull.

use futures_util::future::join_all;
use hss_fe::internals::sh::{Dialect, Origin, Reference, Request};
use hss_fe::internals::subscriber::Subscriber;

use super::fixture::*;

fn every_key() -> Vec<Avp> {
    let location = [avp::REQUESTED_DOMAIN.u32(1), avp::REQUESTED_NODES.u32(3), avp::CURRENT_LOCATION.u32(0)];
    [&[service(MMTEL), service("none"), server_name("as2"), avp::DSAI_TAG.text("voicemail")], &location[..]].concat()
}

/// Each reference and identity set alone, and then with all that a public user identity may be asked for.
fn questions() -> Vec<(u32, Vec<Avp>)> {
    let pulled = Reference::ALL.iter().map(|reference| reference.number()).filter(|&number| number != 25);
    let together = pulled.clone().filter(|number| ![18, 22].contains(number)).map(reference);
    let alone = pulled.map(|number| (number, Vec::new()));
    let sets = (1..=3).map(|set| (10, vec![identity_set(set)]));
    alone.chain(sets).chain([(0, together.chain([sh::client::features(Features::all())]).collect())]).collect()
}

fn answer_from(whole: &Subscriber, udr: &Message) -> Vec<Avp> {
    let outcome = Request::decode(udr, Dialect::Current).and_then(|request| sh::pull(&request, Some(whole)));
    sh::answer(udr, &Origin { host: host("hss"), realm: REALM.into() }, Dialect::Current, outcome).avps
}

#[tokio::test]
async fn the_parts_that_are_read_answer_as_the_whole_subscriber_does() {
    let (hss, as1, _) = start().await;
    let device = format!("hssPrivateIdentity=carol-watch@ims.example.org,{}", subscriber_dn("carol"));
    hss.ldapmodify(&format!("dn: {device}\nchangetype: modify\ndelete: hssServedIdentity\n")).await.ok();
    let [carol, services] = further_subscribers().try_into().unwrap();
    let carols = [CAROL, CAROL_TEL, CAROL_ODD, "sip:Carol@ims.example.org", "sip:carol.old@ims.example.org"];
    let cases: [(_, &[&str], &[&str]); 7] = [
        (sample("alice"), &[ALICE, ALICE_TEL, ALICE_WORK, "15550100001"], &["alice-tablet@ims.example.org"]),
        (sample("bob"), &[BOB, BOB_NUMBER], &["001010000000002"]),
        (sample("conferencing"), &[PSI, ROOM, ROOMS], &[]),
        (sample("pbx"), &[EXTENSION, EXTENSIONS], &["pbx@ims.example.org"]),
        (carol.clone(), &carols, &[CAROL_PHONE, CAROL_WATCH_IMSI]),
        (carol, &[CAROL_NUMBER, "15550100031", "15550100032"], &[CAROL_PHONE, CAROL_WATCH_IMSI]),
        (services, &["sip:room-7@ims.example.org", "sip:room-901@ims.example.org", "tel:+15550201234"], &[]),
    ];
    let mut with_data = 0;
    for (document, users, names) in cases {
        let whole: Subscriber = serde_json::from_value(document).unwrap();
        let names = || [None].into_iter().chain(names.iter().map(Some));
        for (user, name) in users.iter().flat_map(|user| names().map(move |name| (user, name))) {
            let compare = async |(number, mut more): (u32, Vec<Avp>)| {
                more.extend(every_key().into_iter().chain(name.map(|name| user_name(name))));
                let udr = as1.request(sh::UDR, user, number, &more);
                let mut uda = Reply(as1.client.request(udr.clone()).await.unwrap());
                // The load is the front end's own, and no part of the procedure.
                uda.0.avps.retain(|avp| !avp.is(&hss_fe::internals::diameter::dictionary::LOAD));
                assert_eq!(uda.0.avps, answer_from(&whole, &udr), "{number} of {user} with {name:?}");
                usize::from(!uda.data().is_empty())
            };
            with_data += join_all(questions().into_iter().map(compare)).await.iter().sum::<usize>();
        }
    }
    assert!(with_data > 400, "{with_data}");
}

#[tokio::test]
async fn the_steps_run_in_order_and_give_the_data_of_the_named_device() {
    let (_hss, as1, _) = start().await;
    let refused = [
        (NOBODY, 25, None, 5102),
        (NOBODY, 18, Some(CAROL_PHONE), 5001),
        (BOB, 18, Some(CAROL_PHONE), 5002),
        (CAROL_TEL, 27, Some(CAROL_WATCH_IMSI), 5002),
        (BOB, 18, None, 5101),
        (CAROL, 22, Some(CAROL_PHONE), 5101),
        (CAROL_NUMBER, 27, None, 5101),
    ];
    for (user, number, name, code) in refused {
        assert_eq!(as1.pull(user, number, name.map(user_name).as_slice()).await.code(), code, "{number} of {user}");
    }
    let additional = Some(sh::client::features(Features::ADDITIONAL_MSISDN));
    let served: [(_, _, _, _, &[&str]); 8] = [
        (CAROL, 11, None, "IMSUserState", &["2"]),
        (CAROL, 27, Some(user_name(CAROL_PHONE)), "STN-SR", &["15550100910"]),
        (CAROL_NUMBER, 27, Some(user_name(CAROL_WATCH_IMSI)), "STN-SR", &["15550100920"]),
        (CAROL_NUMBER, 21, None, "ServiceLevelTraceInfo", &["debug-id=&lt;30&gt;"]),
        (CAROL_TEL, 17, None, "MSISDN", &[CAROL_NUMBER]),
        (CAROL_TEL, 17, additional, "MSISDN", &[CAROL_NUMBER, CAROL_NUMBER, "15550100031"]),
        (CAROL_TEL, 31, None, "AccessType", &["ADSL"]),
        ("15550100031", 32, None, "IMSI", &["001010000000031"]),
    ];
    for (user, number, more, element, texts) in served {
        assert_eq!(as1.pull(user, number, more.as_slice()).await.texts(element), texts, "{number} of {user}");
    }

    // Step 5: markers need Notif-Eff, and some data beside them.
    let absent = [service("none"), reference(12)];
    assert_eq!(as1.pull(BOB, 0, &[&absent[..], &[notif_eff()]].concat()).await.data(), "");
    let plain = as1.pull(BOB, 0, &[&absent[..], &[reference(11)]].concat()).await;
    assert_eq!(content(&plain), ims_data(0, "<IMSUserState>0</IMSUserState>"));
    let marked = as1.pull(BOB, 0, &[&absent[..], &[reference(11), notif_eff()]].concat()).await;
    let state = ims_data(0, "<SCSCFName></SCSCFName><IMSUserState>0</IMSUserState>");
    assert_eq!(content(&marked), repository("none", 0, None) + &state);
}
