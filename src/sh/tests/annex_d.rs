//! Sh-Data as servers write it and as the repository may hold it.

use super::harness::*;

const SERVER: &str = "<ApplicationServer><ServerName>sip:as1.ims.example.org;lr</ServerName></ApplicationServer>";

fn ifc(content: &str) -> String {
    format!("<InitialFilterCriteria>{content}</InitialFilterCriteria>")
}

fn check_ifc(xml: &str) -> Result<u32, String> {
    Ifc::parse(xml).map(|ifc| ifc.priority).map_err(|error| error.to_string())
}

fn store(hss: &mut Hss, document: Vec<u8>) -> ResultCode {
    hss.serve(&request(PUR, BOB, &[reference(0), sh::USER_DATA.bytes(document)])).result()
}

#[test]
fn every_spelling_of_a_document_stores_the_same() {
    let data = "\r\n <a b='é'/><!-- &c --><![CDATA[<]]>&amp;";
    let plain = client::repository_document("é", 0, Some(data));
    let keys =
        "<s:ServiceIndication><![CDATA[é]]></s:ServiceIndication><!-- c --><s:SequenceNumber> 0\n</s:SequenceNumber>";
    let instance = format!("<s:RepositoryData>{keys}<s:ServiceData>{data}</s:ServiceData><x:y/></s:RepositoryData>");
    let spellings = [
        format!("\u{FEFF}{plain}\n\0").into_bytes(),
        plain.replace("UTF-8", "ISO-8859-1").chars().map(|c| c as u8).collect(),
        plain.replace("UTF-8", "UTF-16").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("<s:Sh-Data xmlns:s='urn:s' xmlns:x='urn:x'>{instance}</s:Sh-Data>").into_bytes(),
    ];
    for document in spellings {
        let mut hss = Hss::new();
        assert_eq!(store(&mut hss, document), OK);
        assert_eq!(hss.pull(BOB, 0, &[service("é")]).content(), Some(&*repository("é", 0, Some(data))));
    }
}

#[test]
fn service_indications_are_exact() {
    let mut hss = Hss::new();
    let names = ["a", "A", " a", "a ", "", "<&>\r\n", "\u{FFFD}"];
    for name in names {
        assert_eq!(store(&mut hss, client::repository_document(name, 0, Some("<a/>")).into()), OK);
    }
    assert_eq!(hss.pull(BOB, 0, &names.map(service)).texts("ServiceIndication"), names);
    assert!(hss.pull(BOB, 0, &[sh::SERVICE_INDICATION.bytes(vec![0xFF])]).is_empty_success());
}

#[test]
fn what_is_not_sh_data_is_refused_with_its_cause() {
    let mut hss = Hss::new();
    let good = repository(MMTEL, 4, Some("<a/>"));
    let cases = [
        (0, String::new(), "nothing for RepositoryData"),
        (0, good.replace("ServiceData", "Servicedata"), "no element \"Servicedata\""),
        (0, good.replace(">4<", ">65536<"), "must be 0 to 65535"),
        (0, good.replace("<SequenceNumber>4</SequenceNumber>", ""), "lacks SequenceNumber"),
        (0, good.replace("</ServiceData>", "</ServiceData><ServiceData/>"), "ServiceData occurs more than once"),
        (0, good.replace(MMTEL, "<b/>"), "holds elements"),
        (0, good.replace("<a/>", "<a>"), "not well-formed"),
        (19, good.clone(), "nothing for DSAI"),
        (19, dsai("voicemail", 2), "must be 0 or 1"),
        (27, ims_data(4, "<STN-SR/>"), "must be a telephone number"),
    ];
    for (number, content, cause) in cases {
        let answer = hss.update(TEL, number, &content, &[]);
        let message = answer.0.text(&base::ERROR_MESSAGE).unwrap();
        assert!(answer.result() == USER_DATA_NOT_RECOGNIZED && message.contains(cause), "{message}");
    }
    for document in [String::new(), format!("<Data>{good}</Data>"), format!("<!DOCTYPE a><Sh-Data>{good}</Sh-Data>")] {
        assert_eq!(store(&mut hss, document.into()), USER_DATA_NOT_RECOGNIZED);
    }
}

#[test]
fn filter_criteria_are_checked_against_the_schema() {
    let trigger = |spt: &str| {
        let point = format!("<TriggerPoint><ConditionTypeCNF>true</ConditionTypeCNF><SPT>{spt}</SPT></TriggerPoint>");
        ifc(&format!("<Priority> 7 </Priority>{point}{SERVER}"))
    };
    let header = "<Group>0</Group><Group>1</Group><SIPHeader><Header>To</Header></SIPHeader><Extension/>";
    assert_eq!(check_ifc(&format!("<?xml version='1.0'?>\n{}", trigger(header))), Ok(7));
    let cases = [
        (ifc(SERVER), "InitialFilterCriteria has ApplicationServer where the schema wants Priority"),
        (ifc(&format!("<Priority>-1</Priority>{SERVER}")), "Priority must hold 0 to 2147483647"),
        (trigger("<Group>0</Group><Method/><Method/>"), "Method is unknown, repeated or out of order in SPT"),
        (SERVER.to_owned(), "the element is ApplicationServer, not InitialFilterCriteria"),
    ];
    for (xml, cause) in cases {
        assert_eq!(check_ifc(&xml).unwrap_err(), cause);
    }
}

#[test]
fn locations_are_checked_against_the_schema() {
    let area = |id: &str| format!("<PSLocationInformation><RoutingAreaId>{id}</RoutingAreaId></PSLocationInformation>");
    let check_location = |name, xml: &str| Location::parse(name, xml).map(drop);
    assert_eq!(check_location("PSLocationInformation", &area("APEQAAEB")), Ok(()));
    assert!(check_location("CSLocationInformation", &area("APEQAAEB")).is_err());
    let short = check_location("PSLocationInformation", &area("AP")).unwrap_err();
    assert_eq!(short.to_string(), "RoutingAreaId must hold 8 characters");
}

#[test]
fn what_was_stored_badly_never_breaks_a_document() {
    let mut hss = Hss::new();
    let declared = format!("<?xml version='1.0'?>{}", ifc(&format!("<Priority>5</Priority>{SERVER}")));
    hss.public(BOB).ifcs = vec!["</IFCs>".into(), ifc(SERVER), declared];
    hss.public(BOB).repository_data.push(RepositoryData { service: MMTEL.into(), sequence: 1, data: "<a>&".into() });
    (hss.public(BOB).trace, hss.public(BOB).priority_level) = (Some("<\0>".into()), Some(9));
    hss.device("bob").cs.location = Some("<CSLocationInformation>".into());
    hss.device("bob").tads.last_activity = Some("yesterday".into());
    let keys = [service(MMTEL), server("as1"), sh::REQUESTED_DOMAIN.u32(0), sh::CURRENT_LOCATION.u32(0)];
    let answer = hss.pull(BOB, 0, &[&[13, 14, 21, 23, 26].map(reference)[..], &keys].concat());
    let served = ["Priority", "ServiceData", "ServiceLevelTraceInfo"].map(|name| answer.texts(name));
    assert_eq!(served, [["5"], ["<a>&"], ["<\u{FFFD}>"]]);
    for name in ["CSLocationInformation", "ServicePriorityLevel", "LastUEActivityTime"] {
        assert!(answer.texts(name).is_empty(), "{name}");
    }
}
