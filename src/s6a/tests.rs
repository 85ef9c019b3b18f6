use serde_json::{Value, json};

use super::dictionary::*;
use super::*;
use crate::diameter::{Avp, ResultCode};
use crate::subscriber::NodeKind::{Mme, Sgsn};
use crate::subscriber::{Device, Inquiry, Location, LocationInquiry, PsState, VoiceOverPs};

const STORED: &str = "<EPSLocationInformation><TrackingAreaId>APEQAAE=</TrackingAreaId><MMEName>old</MMEName>\
    <CurrentLocationRetrieved>1</CurrentLocationRetrieved></EPSLocationInformation>";

fn device(mme: Value, sgsn: Value) -> Device {
    let eps = json!({ "node": mme, "location": STORED });
    serde_json::from_value(json!({ "impi": "a", "imsi": "00101", "eps": eps, "ps": { "node": sgsn } })).unwrap()
}

fn everything() -> Inquiry {
    let location = Some(LocationInquiry { cell: true, is_active: true, rat_type: true, time_zone: true });
    Inquiry { nodes: vec![Mme, Sgsn], location, state: true, tads: true }
}

fn ask(device: &Device, mme: &NodeReply, sgsn: &NodeReply) -> Device {
    let reply = |question: Question| {
        let reply = if question.kind == Mme { mme } else { sgsn };
        (question, reply.clone())
    };
    let replies: Vec<_> = questions(&everything(), device).into_iter().map(reply).collect();
    let live = with_replies(&everything(), device, &replies);
    Location::parse("EPSLocationInformation", live.eps.location.as_ref().unwrap()).unwrap();
    Location::parse("PSLocationInformation", live.ps.location.as_ref().unwrap()).unwrap();
    live
}

fn voice(support: u32, time: i64, rat_type: u32) -> NodeReply {
    NodeReply::Success(vec![VOICE_OVER_PS.u32(support), LAST_UE_ACTIVITY_TIME.time(time), RAT_TYPE.u32(rat_type)])
}

#[test]
fn a_node_is_asked_only_for_what_it_supports_and_for_tads_apart() {
    let flags = |mme| -> Vec<u32> {
        questions(&everything(), &device(mme, json!({}))).iter().map(|question| question.idr.flags.bits()).collect()
    };
    assert_eq!(flags(json!({ "host": "mme" })), [0xBC, 0x02]);
    assert_eq!(flags(json!({ "host": "mme", "feature-list": 1 << 28 })), [0x9C]);
    assert_eq!(flags(json!({ "host": "mme", "feature-list": 0x4800_0000 })), [0x20, 0x02]);
    assert_eq!(flags(json!({ "host": "mme", "homogeneous-voice": true })), [0xBC]);
    assert_eq!(flags(json!({ "host": "mme", "purged": true })), [0; 0]);
}

#[test]
fn a_node_that_gives_nothing_has_its_fixed_values() {
    use {PsState::*, VoiceOverPs::*};
    let (mme, empty) = (json!({ "host": "mme" }), NodeReply::Success(Vec::new()));
    let cases = [
        (json!({ "host": "mme", "purged": true }), empty.clone(), Detached, NotSupported),
        (mme.clone(), empty.clone(), NotProvided, NotSupported),
        (json!({ "host": "mme", "feature-list": 0 }), empty, NotProvided, Unknown),
        (mme.clone(), NodeReply::Silence, NotReachable, Unknown),
        (mme, NodeReply::Refused(ResultCode::UNABLE_TO_COMPLY), NotProvided, Unknown),
    ];
    for (node, reply, state, support) in cases {
        let live = ask(&device(node, json!({})), &reply, &reply);
        assert_eq!((live.eps.state, live.tads.voice_over_ps), (Some(state), Some(support)), "{reply:?}");
        assert_eq!(live.ps.state, Some(Detached));
        let last_known = "<TrackingAreaId>APEQAAE=</TrackingAreaId><MMEName>mme</MMEName>";
        assert_eq!(
            live.eps.location.unwrap(),
            format!("<EPSLocationInformation>{last_known}</EPSLocationInformation>")
        );
    }
}

#[test]
fn of_two_nodes_the_later_activity_decides_and_silence_makes_support_unknown() {
    let both = device(json!({ "host": "mme", "homogeneous-voice": true }), json!({ "host": "sgsn" }));
    let support = |mme: &NodeReply, sgsn: &NodeReply| {
        let tads = ask(&both, mme, sgsn).tads;
        (tads.voice_over_ps.unwrap() as u8, tads.rat_type)
    };
    assert_eq!(support(&voice(1, 100, 1004), &voice(0, 200, 1000)), (0, Some(1000)));
    assert_eq!(support(&voice(1, 300, 1004), &voice(0, 200, 1000)), (1, Some(1004)));
    assert_eq!(support(&voice(1, 100, 1004), &NodeReply::Success(Vec::new())), (1, Some(1004)));
    assert_eq!(support(&voice(1, 100, 1004), &NodeReply::Silence), (2, None));
    let mut at_amf = device(json!({}), json!({}));
    at_amf.five_gs.state = Some(PsState::ConnectedReachable);
    at_amf.tads.voice_over_ps = Some(VoiceOverPs::Supported);
    assert_eq!(ask(&at_amf, &NodeReply::Silence, &NodeReply::Silence).tads, at_amf.tads);
}

#[test]
fn an_sgsn_location_is_written_in_the_schemas_order_without_what_does_not_fit() {
    let plmn = |rest: &[u8]| [&[0x00, 0xF1, 0x10], rest].concat();
    let place = [
        AGE_OF_LOCATION.u32(40_000),
        LOCATION_AREA.bytes(plmn(&[0, 1])),
        SERVICE_AREA.bytes(plmn(&[0, 1, 0, 2])),
        ROUTING_AREA.bytes(plmn(&[0, 1, 1])),
        GEOGRAPHICAL.bytes(vec![1, 2, 3]),
        USER_CSG.group(&[CSG_ID.u32(0x20)]),
    ];
    let location = |shift: u32| {
        let zone = LOCAL_TIME_ZONE.group(&[TIME_ZONE.text("+8"), DAYLIGHT_SAVING_TIME.u32(shift)]);
        let reply =
            NodeReply::Success(vec![EPS_LOCATION.group(&[SGSN_LOCATION.group(&place)]), zone, RAT_TYPE.u32(1000)]);
        let sgsn = json!({ "host": "sgsn", "number": "15550100990", "visited-plmn": "00101" });
        ask(&device(json!({}), sgsn), &reply, &reply).ps.location.unwrap()
    };
    let expected = "<PSLocationInformation><ServiceAreaId>APEQAAEAAg==</ServiceAreaId><RoutingAreaId>APEQAAEB</RoutingAreaId>\
        <SGSNNumber><Address>kVFVEACZ8A==</Address></SGSNNumber><AgeOfLocationInformation>32767</AgeOfLocationInformation>\
        <Extension><UserCSGInformation><CSGId>BQAAACA=</CSGId></UserCSGInformation><Extension>\
        <VisitedPLMNID>00101</VisitedPLMNID><LocalTimeZone><TimeZone>+8</TimeZone><DaylightSavingTime>1</DaylightSavingTime>\
        </LocalTimeZone><RATtype>1000</RATtype></Extension></Extension></PSLocationInformation>";
    assert_eq!(location(1), expected);
    assert!(!location(2).contains("TimeZone"));
}

#[test]
fn a_nor_changes_only_what_its_sender_serves() {
    let nor = |host: &str, kind, more: &[Avp]| {
        let own = Identity { host: host.to_owned(), realm: "r".to_owned() };
        let mut message = reachability_report("1".to_owned(), &own, "r", "00101", kind);
        message.avps.extend_from_slice(more);
        Nor::decode(&message)
    };
    let mut device = device(json!({ "host": "MME" }), json!({ "host": "sgsn" }));
    device.eps.urrp = true;
    assert_eq!(nor("other", Mme, &[]).unwrap().apply(&mut device).unwrap_err().result, UNKNOWN_SERVING_NODE);
    nor("sgsn", Mme, &[]).unwrap().apply(&mut device).unwrap();
    assert!(device.eps.awaits_reachability() && device.ps.reachable.is_none());
    nor("mme", Mme, &[HOMOGENEOUS_VOICE.u32(1), UE_SRVCC_CAPABILITY.u32(1)]).unwrap().apply(&mut device).unwrap();
    assert!(!device.eps.urrp);
    assert_eq!([device.eps.reachable, device.eps.node.homogeneous_voice, device.srvcc_capable], [Some(true); 3]);
    assert_eq!(nor("mme", Mme, &[HOMOGENEOUS_VOICE.u32(2)]).unwrap_err().result, ResultCode::INVALID_AVP_VALUE);
}
