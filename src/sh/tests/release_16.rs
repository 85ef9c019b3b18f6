//! What TS 29.328 gained after Release 10, and that Release 5 servers see none of it.

use super::harness::*;

const METER: &str = "extid-meter7@iot.example.org";
const ZONE: &str = "<LocalTimeZone><TimeZone>+8</TimeZone><DaylightSavingTime>1</DaylightSavingTime></LocalTimeZone>";

fn location_at(nodes: u32, more: &[Avp]) -> Vec<Avp> {
    [&[sh::REQUESTED_DOMAIN.u32(1), sh::CURRENT_LOCATION.u32(0), sh::REQUESTED_NODES.u32(nodes)], more].concat()
}

fn with_meter() -> Hss {
    let mut hss = Hss::new();
    hss.device("bob").external_identifiers = vec!["meter7@IoT.example.org".parse().unwrap()];
    hss
}

#[test]
fn an_external_identifier_is_a_key_where_table_7_6_1_says() {
    let mut hss = with_meter();
    let mut takes = |reference: &&Reference| {
        let keys = every_key();
        let pulled = hss.pull(METER, reference.number(), &keys).result();
        pulled == OK || hss.subscribe(METER, reference.number(), &keys).result() == OK
    };
    let taken: Vec<u32> = Reference::ALL.iter().filter(&mut takes).map(|reference| reference.number()).collect();
    assert_eq!(taken, [10, 14, 15, 16, 17, 21, 24, 25, 32, 34]);
    assert_eq!(hss.pull(METER, 32, &[user_name(PHONE)]).texts("IMSI"), ["001010000000002"]);
    assert_eq!(hss.pull(METER, 10, &[set(2)]).result(), OPERATION_NOT_ALLOWED);
    assert_eq!(hss.pull("extid-other@iot.example.org", 32, &[]).result(), USER_UNKNOWN);
}

#[test]
fn a_subscription_by_external_identifier_is_notified_under_it_and_ends_with_it() {
    let mut hss = with_meter();
    let key = hss.subscription(METER, 16, &[]);
    assert_eq!(client::user_identity(&hss.push(&key).0), METER.parse().ok());
    hss.device("bob").external_identifiers.clear();
    assert!(hss.snapshot(&key).is_final());
    assert_eq!(hss.push(&key).texts("DeletedIdentities"), [""]);
}

#[test]
fn twan_and_5gs_are_served_as_stored() {
    let mut hss = Hss::new();
    let bob = hss.device("bob");
    bob.twan.location = Some("<TWANLocationInformation><TWAN-SSID>office</TWAN-SSID></TWANLocationInformation>".into());
    let at_amf =
        "<AMFAddress>amf1</AMFAddress><CurrentLocationRetrieved>1</CurrentLocationRetrieved><RATtype>1006</RATtype>";
    bob.five_gs.location = Some(format!("<Sh-5GSLocationInformation>{at_amf}</Sh-5GSLocationInformation>"));
    bob.five_gs.state = Some(PsState::ConnectedReachable);
    bob.srvcc_5g_capable = Some(true);
    bob.tads.access_type = Some(AccessType::NonThreeGpp);
    let both = hss.pull(BOB, 14, &location_at(0xC, &[]));
    assert!(both.content().is_some_and(|content| !content.contains("Retrieved") && !content.contains("EPS")));
    assert_eq!([both.texts("TWAN-SSID"), both.texts("RATtype")], [["office"], ["1006"]]);
    assert_eq!(
        hss.pull(BOB, 15, &location_at(0x8, &[])).content(),
        Some(&*extended(7, "<Sh-5GSUserState>4</Sh-5GSUserState>"))
    );
    let capable = ims_data(7, "<UE-5G-SRVCC-Capability>1</UE-5G-SRVCC-Capability>");
    assert_eq!(hss.pull(BOB, 35, &[]).content(), Some(&*capable));
    assert!(hss.pull(BOB, 26, &[]).content().unwrap().contains("<Extension><AccessType>1<"));
}

#[test]
fn time_zone_rat_type_and_eps_cells_come_only_on_request() {
    let mut hss = Hss::new();
    let area = "<TrackingAreaId>APEQAAE=</TrackingAreaId>";
    let later = extended(1, &format!("{ZONE}{}", extended(1, "<RATtype>1004</RATtype>")));
    hss.device("bob").eps.location = Some(format!("<EPSLocationInformation>{area}{later}</EPSLocationInformation>"));
    hss.device("bob").cs.location =
        Some(format!("<CSLocationInformation>{}</CSLocationInformation>", extended(2, area)));
    let mut served = |more: &[Avp]| {
        let answer = hss.pull(BOB, 14, &location_at(0x1, more));
        ["TrackingAreaId", "TimeZone", "RATtype"].map(|name| answer.content().unwrap().contains(name))
    };
    assert_eq!(served(&[]), [true, false, false]);
    assert_eq!(served(&[sh::LOCAL_TIME_ZONE_INDICATION.u32(0)]), [false, true, false]);
    assert_eq!(served(&[sh::LOCAL_TIME_ZONE_INDICATION.u32(1)]), [true, true, false]);
    assert_eq!(served(&[sh::UDR_FLAGS.u32(0x2)]), [true, false, true]);
    let in_cs = |flags| [sh::REQUESTED_DOMAIN.u32(0), sh::CURRENT_LOCATION.u32(0), sh::UDR_FLAGS.u32(flags)];
    assert!(hss.pull(BOB, 14, &in_cs(0)).is_empty_success());
    assert_eq!(hss.pull(BOB, 14, &in_cs(0x1)).texts("TrackingAreaId"), ["APEQAAE="]);
    let refused = hss.pull(BOB, 14, &location_at(0x1, &[sh::LOCAL_TIME_ZONE_INDICATION.u32(2)]));
    assert_eq!(refused.failure(), (ResultCode::INVALID_AVP_VALUE, 718));
}

#[test]
fn only_a_node_more_is_news_of_reachability() {
    let mut hss = Hss::new();
    let key = hss.subscription(BOB, 25, &[]);
    hss.device("bob").five_gs.reachable = Some(true);
    let at_amf = hss.snapshot(&key);
    hss.device("bob").five_gs.reachable_non_3gpp = Some(true);
    let at_both = hss.snapshot(&key);
    assert!(at_both.is_news_since(&at_amf.digest()) && !at_amf.is_news_since(&at_both.digest()));
    let both = "<UEIPReachabilityAMF3GPP>0</UEIPReachabilityAMF3GPP><UEIPReachabilityAMFnon3GPP>0</UEIPReachabilityAMFnon3GPP>";
    assert!(hss.push(&key).content().unwrap().contains(&extended(2, both)));
}

#[test]
fn identities_of_several_types_come_with_their_types_and_keep_their_digest() {
    let mut hss = Hss::new();
    let key = hss.subscription(ALICE, 10, &[]);
    let digest = hss.snapshot(&key).digest();
    assert!(hss.pull(ALICE, 10, &[]).texts("IdentityType").is_empty());
    hss.public(FAMILY).kind = IdentityKind::Psi;
    let answer = hss.pull(ALICE, 10, &[]);
    assert!(answer.content().is_some());
    assert_eq!(
        answer.texts("EnhancedIMSPublicIdentifiers/IMSPublicIdentity"),
        answer.texts("PublicIdentifiers/IMSPublicIdentity")
    );
    assert_eq!(answer.texts("IdentityType")[..3], ["0", "0", "1"]);
    assert_eq!(hss.snapshot(&key).digest(), digest);
    hss.dialect = Dialect::V5_11;
    assert!(
        hss.pull(ALICE, 10, &[]).texts("IdentityType").is_empty() && hss.push(&key).texts("IdentityType").is_empty()
    );
}

#[test]
fn an_absent_csrn_or_imsi_is_an_empty_element() {
    let mut hss = Hss::new();
    (hss.device("bob").csrn, hss.device("bob").imsi) = (None, None);
    let answer = hss.pull(BOB, 11, &[reference(30), reference(32), notif_eff()]);
    assert_eq!([answer.texts("CSRN"), answer.texts("IMSI")], [[""], [""]]);
    assert!(hss.pull(BOB, 30, &[]).is_empty_success());
    hss.device("bob").mtrr = true;
    let failed = ims_data(4, &format!("<CSRN></CSRN>{}", extended(2, "<MTRRIndication>1</MTRRIndication>")));
    assert_eq!(hss.pull(BOB, 30, &[]).content(), Some(&*failed));
    let half = sh::CALL_REFERENCE_INFO.group(&[sh::AS_NUMBER.bytes(vec![0x91, 0x21])]);
    assert_eq!(hss.pull(BOB, 30, &[half]).failure(), (ResultCode::MISSING_AVP, 720));
}

#[test]
fn a_gateway_is_stored_with_its_identity_where_s6c_is_in_use() {
    let mut hss = Hss::new();
    let register = |hss: &mut Hss, number: Option<&str>| {
        let document = sh::USER_DATA.text(&client::gateway_document(number));
        assert_eq!(hss.serve(&request(PUR, BOB, &[reference(24), document])).result(), OK);
        hss.device("bob").sms.ip_sm_gw_host.clone()
    };
    assert_eq!(register(&mut hss, Some("1555")), None);
    hss.policy.stores_gateway_identity = true;
    assert_eq!(register(&mut hss, Some("1555")), Some(node("as1").host));
    assert_eq!(register(&mut hss, None), None);
}

#[test]
fn a_release_5_server_sees_none_of_it() {
    let mut hss = with_meter();
    hss.device("bob").five_gs.state = Some(PsState::Detached);
    assert!(hss.pull(BOB, 11, &[]).0.avps.find(&sh::SUPPORTED_FEATURES).is_some());
    hss.dialect = Dialect::V5_11;
    assert!(hss.pull(BOB, 11, &[]).0.avps.find(&sh::SUPPORTED_FEATURES).is_none());
    assert_eq!(hss.pull(BOB, 35, &[]).failure(), (ResultCode::INVALID_AVP_VALUE, 703));
    assert_eq!(hss.pull(METER, 32, &[]).result(), ResultCode::AVP_UNSUPPORTED);
    assert!(hss.pull(BOB, 15, &location_at(0x8, &[])).is_empty_success());
}
