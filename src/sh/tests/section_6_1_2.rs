//! Sh-Update.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::harness::*;

fn gateway(number: &str) -> String {
    ims_data(3, &format!("<SMSRegistrationInfo><IP-SM-GW-Number>{number}</IP-SM-GW-Number></SMSRegistrationInfo>"))
}

fn repository_data_id(answer: &Received) -> Option<(String, u32)> {
    let members = answer.0.avps.find(&sh::REPOSITORY_DATA_ID)?.as_group().unwrap();
    Some((members[0].as_str().unwrap().to_owned(), members[1].as_u32().unwrap()))
}

#[test]
fn checks_run_in_order_and_the_document_comes_last() {
    let mut hss = Hss::new();
    let stranger = [user_name(PHONE)];
    assert_eq!(hss.update(NOBODY, 13, "<", &stranger).result(), USER_DATA_CANNOT_BE_MODIFIED);
    assert_eq!(hss.update(NOBODY, 0, "<", &stranger).result(), USER_UNKNOWN);
    assert_eq!(hss.update(BOB_NUMBER, 0, "<", &stranger).result(), IDENTITIES_DONT_MATCH);
    assert_eq!(hss.update(BOB_NUMBER, 0, "<", &[]).result(), OPERATION_NOT_ALLOWED);
    assert_eq!(hss.update(BOB, 0, "<", &[]).result(), USER_DATA_NOT_RECOGNIZED);
}

#[test]
fn step_4_activates_only_a_distinct_psi() {
    let mut hss = Hss::new();
    let inactive = ims_data(1, "<PSIActivation>0</PSIActivation>");
    assert_eq!(hss.update(PSI, 18, &inactive, &[]).result(), OK);
    assert_eq!(hss.public(PSI).active, Some(false));
    for user in [ROOM, ROOMS, BOB] {
        assert_eq!(hss.update(user, 18, &inactive, &[]).result(), OPERATION_NOT_ALLOWED);
    }
}

#[test]
fn step_4a_changes_an_existing_dsai_for_its_owner() {
    let mut hss = Hss::new();
    assert_eq!(hss.update(ALICE, 19, &dsai("other", 1), &[]).result(), DSAI_NOT_AVAILABLE);
    hss.permissions.server_names = vec!["sip:as1.ims.example.org".into()];
    assert_eq!(hss.update(ALICE, 19, &dsai("voicemail", 1), &[]).result(), USER_DATA_CANNOT_BE_MODIFIED);
    hss.permissions.server_names.push("sip:AS2.ims.example.org;lr".into());
    assert_eq!(hss.update(ALICE, 19, &dsai("voicemail", 1), &[]).result(), OK);
    assert!(!hss.public(ALICE).dsai[0].active);
}

#[test]
fn step_4b_sets_and_deletes_the_gateway_but_never_the_service_centre() {
    let mut hss = Hss::new();
    let centre = extended(1, "<SCAddress>1</SCAddress>");
    let with_centre = gateway("777").replace("</SMSRegistrationInfo>", &format!("{centre}</SMSRegistrationInfo>"));
    assert_eq!(hss.update(BOB, 24, &with_centre, &[]).result(), OK);
    hss.device("bob").sms.preconfigured = true;
    assert_eq!(hss.update(BOB, 24, &gateway("888"), &[]).result(), USER_DATA_CANNOT_BE_MODIFIED);
    assert_eq!(hss.update(BOB_NUMBER, 24, &gateway("+777"), &[]).result(), OK);
    assert_eq!(hss.pull(BOB, 24, &[]).texts("IP-SM-GW-Number"), ["777"]);
    assert_eq!(hss.update(BOB, 24, &gateway(""), &[]).result(), OK);
    let sms = &hss.device("bob").sms;
    assert_eq!((&sms.ip_sm_gw, sms.preconfigured, sms.service_centre.as_deref()), (&None, false, Some("15550100903")));
}

#[test]
fn step_4c_is_all_or_nothing_and_names_the_instance_that_failed() {
    let mut hss = Hss::new();
    let both = |sequence| repository("fresh", 0, Some("<a/>")) + &repository(MMTEL, sequence, None);
    let update_eff = [client::features(Features::UPDATE_EFF)];
    assert_eq!(hss.update(ALICE, 0, &both(4), &[]).result(), USER_DATA_NOT_RECOGNIZED);
    let refused = hss.update(ALICE, 0, &both(9), &update_eff);
    assert_eq!(refused.result(), TRANSPARENT_DATA_OUT_OF_SYNC);
    assert_eq!(repository_data_id(&refused), Some((MMTEL.into(), 9)));
    assert_eq!(repository_data_id(&hss.update(ALICE, 0, &repository(MMTEL, 9, None), &update_eff)), None);
    let twice = repository(MMTEL, 4, Some("<a/>")).repeat(2);
    assert_eq!(hss.update(ALICE, 0, &twice, &update_eff).result(), TRANSPARENT_DATA_OUT_OF_SYNC);
    assert_eq!(hss.update(ALICE, 0, &both(4), &update_eff).result(), OK);
    assert_eq!(hss.removed, [(MMTEL.into(), 4)]);
    let many: String = (0..1025).map(|n| repository(&n.to_string(), 0, Some(""))).collect();
    assert_eq!(hss.update(ALICE, 0, &many, &update_eff).result(), TOO_MUCH_DATA);
}

#[test]
fn step_4d_only_overwrites_an_stn_sr() {
    let mut hss = Hss::new();
    let stn_sr = ims_data(4, "<STN-SR>15550100999</STN-SR>");
    assert_eq!(hss.update(BOB, 27, &stn_sr, &[]).result(), OK);
    assert_eq!(hss.device("bob").stn_sr.as_deref(), Some("15550100999"));
    assert_eq!(hss.update(WORK, 27, &stn_sr, &[]).result(), OPERATION_NOT_ALLOWED);
}

#[test]
fn step_5_names_an_instance_too() {
    let document = sh_data(&(repository("a", 0, Some("")) + &repository("b", 0, Some(""))));
    let message = request(PUR, BOB, &[reference(0), document, client::features(Features::UPDATE_EFF)]);
    let refusal = Request::decode(&message, Dialect::Current).unwrap().update_in_progress();
    let refused = Received(answer(&message, &node("hss"), Dialect::Current, Err(refusal)));
    assert_eq!((refused.result(), repository_data_id(&refused)), (PRIOR_UPDATE_IN_PROGRESS, Some(("a".into(), 0))));
}

#[test]
fn step_6_keeps_data_with_the_alias_or_wildcard_that_holds_it() {
    let mut hss = Hss::new();
    assert_eq!(hss.update(TEL, 0, &repository(MMTEL, 4, Some("<b/>")), &[]).result(), OK);
    assert_eq!(hss.update(TEL, 0, &repository("new", 0, Some("<c/>")), &[]).result(), OK);
    assert_eq!(hss.update(ROOM, 0, &repository("pin", 0, Some("<d/>")), &[]).result(), OK);
    assert_eq!(
        [ALICE, TEL, ROOMS].map(|uri| hss.public(uri).repository_data[0].data.clone()),
        ["<b/>", "<c/>", "<d/>"]
    );
    assert!(hss.pull(FAMILY, 0, &[service(MMTEL)]).is_empty_success());
}

#[test]
fn several_references_need_update_eff_enhance_and_the_failed_one_is_named() {
    let mut hss = Hss::new();
    let both = |tag| repository("new", 0, Some("<a/>")) + &dsai(tag, 1);
    let enhanced = [reference(19), client::features(Features::UPDATE_EFF | Features::UPDATE_EFF_ENHANCE)];
    let plain = hss.update(ALICE, 0, &both("voicemail"), &enhanced[..1]);
    assert_eq!(plain.failure(), (ResultCode::AVP_OCCURS_TOO_MANY_TIMES, 703));
    let refused = hss.update(ALICE, 0, &both("other"), &enhanced);
    assert_eq!(
        (refused.result(), refused.0.avps.find(&sh::DATA_REFERENCE)),
        (DSAI_NOT_AVAILABLE, Some(&reference(19)))
    );
    assert_eq!(hss.update(ALICE, 0, &both("voicemail"), &enhanced).result(), OK);
    assert_eq!((hss.public(ALICE).repository_data.len(), hss.public(ALICE).dsai[0].active), (2, false));
}

const LIMIT: usize = 8;

/// Step 6, in the specification's own terms.
fn model(stored: &mut Option<(u16, String)>, sequence: u16, data: Option<&str>) -> ResultCode {
    let in_sync = match stored {
        Some((held, _)) => sequence != 0 && u32::from(sequence) - 1 == u32::from(*held) % 65535,
        None => sequence == 0,
    };
    match data {
        _ if !in_sync => return TRANSPARENT_DATA_OUT_OF_SYNC,
        None if stored.is_none() => return OPERATION_NOT_ALLOWED,
        Some(data) if data.len() > LIMIT => return TOO_MUCH_DATA,
        _ => *stored = data.map(|data| (sequence, data.to_owned())),
    }
    OK
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 200, ..ProptestConfig::default() })]

    #[test]
    fn step_6_follows_the_model(
        start in prop_oneof![0..3u16, 65533..=65535u16],
        steps in prop::collection::vec((0..6usize, prop::option::weighted(0.85, "[aé]{0,7}"), any::<bool>()), 1..30),
    ) {
        let mut hss = Hss::new();
        hss.policy.max_service_data = LIMIT;
        hss.public(ALICE).repository_data = vec![RepositoryData { service: "s".into(), sequence: start, data: "a".into() }];
        let mut stored = Some((start, "a".to_owned()));
        for (choice, data, by_alias) in steps {
            let held = stored.as_ref().map_or(0, |&(sequence, _)| sequence);
            let sequence = [0, 1, held, held.wrapping_add(1), held.wrapping_add(1), held.wrapping_add(2)][choice];
            let answer = hss.update(if by_alias { TEL } else { ALICE }, 0, &repository("s", sequence, data.as_deref()), &[]);
            prop_assert_eq!(answer.result(), model(&mut stored, sequence, data.as_deref()));
            let expected = stored.as_ref().map(|(sequence, data)| repository("s", *sequence, Some(data)));
            let pulled = hss.pull(ALICE, 0, &[service("s")]);
            prop_assert_eq!(pulled.content(), expected.as_deref());
        }
    }
}
