//! Table 7.6.1 and the data of each reference.

use super::harness::*;

fn numbers(keep: impl FnMut(&u32) -> bool) -> Vec<u32> {
    Reference::ALL.iter().map(|reference| reference.number()).filter(keep).collect()
}

fn domain(number: u32) -> [Avp; 2] {
    [sh::REQUESTED_DOMAIN.u32(number), sh::CURRENT_LOCATION.u32(0)]
}

#[test]
fn each_reference_has_exactly_its_operations() {
    let (mut hss, keys) = (Hss::new(), every_key());
    assert_eq!(numbers(|&n| hss.pull(NOBODY, n, &keys).result() != USER_UNKNOWN), [25]);
    assert_eq!(numbers(|&n| hss.update(NOBODY, n, "", &[]).result() == USER_UNKNOWN), [0, 18, 19, 24, 27]);
    let subscribable = numbers(|&n| hss.subscribe(NOBODY, n, &keys).result() == USER_UNKNOWN);
    assert_eq!(subscribable, [0, 10, 11, 12, 13, 16, 18, 19, 21, 22, 23, 25, 28, 29, 33, 35]);
}

#[test]
fn each_reference_has_exactly_its_identities() {
    let (mut hss, keys) = (Hss::new(), every_key());
    assert_eq!(numbers(|&n| hss.pull(BOB, n, &keys).result() != OK), [18, 25]);
    assert_eq!(numbers(|&n| hss.pull(BOB_NUMBER, n, &keys).result() != OK), [0, 11, 12, 13, 18, 19, 22, 25]);
    for psi in [PSI, ROOM] {
        assert_eq!(numbers(|&n| hss.pull(psi, n, &keys).result() == OK), [0, 10, 12, 13, 16, 18, 19]);
    }
}

#[test]
fn each_value_stands_where_the_schema_puts_it() {
    let mut hss = Hss::new();
    hss.device("bob").reference_location.access_type = Some("ADSL".into());
    let cases = [
        (ALICE, 12, "Sh-IMS-Data/", 0, "SCSCFName", "sip:scscf1.ims.example.org"),
        (
            ALICE,
            16,
            "Sh-IMS-Data/",
            0,
            "ChargingInformation/PrimaryEventChargingFunctionName",
            "aaa://ocs1.ims.example.org",
        ),
        (BOB, 15, "", 0, "CSUserState", "2"),
        (PSI, 18, "Sh-IMS-Data/", 1, "PSIActivation", "1"),
        (ALICE, 19, "Sh-IMS-Data/", 2, "DSAI/DSAI-Value", "0"),
        (BOB, 21, "Sh-IMS-Data/", 3, "ServiceLevelTraceInfo", "debug-id=7"),
        (BOB, 22, "Sh-IMS-Data/", 3, "IPv6Prefix", "2001:db8:0:1::/64"),
        (BOB_NUMBER, 23, "Sh-IMS-Data/", 3, "ServicePriorityLevel", "2"),
        (BOB, 24, "Sh-IMS-Data/", 3, "SMSRegistrationInfo/Extension/SCAddress", "15550100903"),
        (BOB, 26, "", 3, "TADSinformation/Extension/LastUEActivityTime", "2026-01-05T10:00:00Z"),
        (WORK, 26, "", 3, "TADSinformation/IMSVoiceOverPSSessionSupport", "2"),
        (BOB, 27, "Sh-IMS-Data/", 4, "STN-SR", "15550100900"),
        (BOB, 28, "Sh-IMS-Data/", 4, "UE-SRVCC-Capability", "1"),
        (BOB, 29, "Sh-IMS-Data/", 4, "ExtendedPriority/PriorityNamespace", "wps"),
        (BOB, 30, "Sh-IMS-Data/", 4, "CSRN", "15550100901"),
        (BOB, 31, "Sh-IMS-Data/", 5, "ReferenceLocationInformation/AccessType", "ADSL"),
        (BOB, 32, "", 5, "IMSI", "001010000000002"),
        (BOB, 33, "", 5, "IMSPrivateUserIdentity", "bob@ims.example.org"),
        (BOB, 34, "", 6, "IMEISV", "3569380356438091"),
    ];
    let everything: Vec<_> = numbers(|n| ![18, 25].contains(n)).into_iter().map(reference).chain(every_key()).collect();
    let together = hss.pull(BOB, 0, &[everything, vec![notif_eff(), set(0), set(2)]].concat());
    for (user, number, section, depth, element, value) in cases {
        let path = format!("Sh-Data/{section}{}{element}", "Extension/".repeat(depth));
        assert_eq!(hss.pull(user, number, &every_key()).texts(&path), [value], "{path}");
        assert!(user != BOB || together.texts(&path) == [value], "{path}");
    }
}

#[test]
fn section_7_6_3_gives_the_most_registered_state() {
    use RegistrationState::*;
    let mut hss = Hss::new();
    let rising = [NotRegistered, AuthenticationPending, RegisteredUnregServices, Registered];
    for (rank, high) in rising.into_iter().enumerate() {
        for &low in &rising[..=rank] {
            hss.public(ALICE).state = [(PHONE.into(), low), (TABLET.into(), high)].into();
            assert_eq!(hss.pull(ALICE, 11, &[]).texts("IMSUserState"), [(high as u8).to_string()]);
        }
    }
}

#[test]
fn section_7_6_6_gives_the_requested_nodes() {
    let mut hss = Hss::new();
    for (number, nodes, expected) in [(0, 3, [1, 0, 0]), (1, 0, [0, 1, 0]), (1, 1, [0, 0, 1]), (1, 3, [0, 1, 1])] {
        let answer =
            hss.pull(BOB, 14, &[&domain(number)[..], &[reference(15), sh::REQUESTED_NODES.u32(nodes)]].concat());
        for suffix in ["LocationInformation", "UserState"] {
            assert_eq!(["CS", "PS", "EPS"].map(|node| answer.texts(&format!("{node}{suffix}")).len()), expected);
        }
    }
}

#[test]
fn section_7_6_6_never_claims_a_retrieval_and_can_give_the_node_alone() {
    let mut hss = Hss::new();
    let wrap = |content: &str| format!("<CSLocationInformation>{content}</CSLocationInformation>");
    let (cell, node) = ("<CellGlobalId>APEQAAEAAQ==</CellGlobalId>", "<VLRNumber><Address>kVFV</Address></VLRNumber>");
    hss.device("bob").cs.location =
        Some(wrap(&format!("{cell}{node}<CurrentLocationRetrieved>1</CurrentLocationRetrieved>")));
    for (active, expected) in [(1, [cell, node].concat()), (0, node.to_owned())] {
        let keys = [sh::REQUESTED_DOMAIN.u32(0), sh::CURRENT_LOCATION.u32(active), sh::SERVING_NODE_INDICATION.u32(0)];
        assert_eq!(hss.pull(BOB, 14, &keys).content(), Some(&*wrap(&expected)));
    }
}

#[test]
fn section_7_6_9_gives_additional_msisdns_only_with_the_feature() {
    let mut hss = Hss::new();
    hss.device(TABLET).msisdn = "2".parse().ok();
    hss.device(TABLET).additional_msisdns = vec!["3".parse().unwrap()];
    assert_eq!(hss.pull(ALICE, 17, &[]).texts("MSISDN"), [ALICE_NUMBER, "2"]);
    let answer = hss.pull(ALICE, 17, &[user_name(TABLET), client::features(Features::ADDITIONAL_MSISDN)]);
    assert_eq!(answer.texts("PublicIdentifiers/MSISDN"), ["2"]);
    assert_eq!([answer.texts("ExtendedMSISDN/MSISDN"), answer.texts("MSISDNType")], [["2", "3"], ["0", "1"]]);
}

#[test]
fn section_7_6_11_masks_criteria_whose_every_dsai_is_inactive() {
    let mut hss = Hss::new();
    hss.public(ALICE).dsai.push(Dsai { tag: "other".into(), active: false, ifc_priorities: vec![20] });
    assert_eq!(hss.pull(ALICE, 13, &[server("as2")]).texts("Priority"), ["20"]);
    hss.public(ALICE).dsai[0].active = false;
    assert!(hss.pull(ALICE, 13, &[server("as2")]).is_empty_success());
    assert_eq!(hss.pull(ALICE, 13, &[server("as1")]).texts("Priority"), ["10"]);
    assert!(hss.pull(BOB, 19, &voicemail()).is_empty_success());
}

#[test]
fn an_msisdn_takes_the_profile_of_its_tel_uri_first() {
    let mut hss = Hss::new();
    for (uri, level, expected) in [(WORK, 0, None), (ALICE, 1, Some("1")), (TEL, 2, Some("2"))] {
        hss.public(uri).priority_level = Some(level);
        let expected =
            expected.map(|level| ims_data(3, &format!("<ServicePriorityLevel>{level}</ServicePriorityLevel>")));
        assert_eq!(hss.pull(ALICE_NUMBER, 23, &[]).content(), expected.as_deref());
    }
}
