//! `hss-fe mme` against the front end, as tshark reads it.

use std::collections::BTreeSet;
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};

use super::mme::*;
use crate::ts29329::tap::{Tap, dissect};

#[tokio::test]
async fn the_simulated_node_answers_from_its_file_and_tshark_decodes_it_all() {
    let hss = with_bob_at_mme().await;
    let (tap, address) = Tap::open(&hss).await;
    let mut command = hss.command(&["mme", "sample/mme.json", "--connect", &format!("tcp://{address}")]);
    let mut mme = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut printed = BufReader::new(mme.stdout.take().unwrap()).lines();
    let mut as1 = hss.connect("as1").await;
    assert_eq!(as1.update(BOB, 27, &sh::client::stn_sr_document("15550100999")).await.code(), OK);
    let first = tokio::time::timeout(PATIENCE, printed.next_line()).await.unwrap().unwrap().unwrap();
    assert_eq!(first, format!("IDR {IMSI} stn-sr=15550100999: 2001 DIAMETER_SUCCESS"));

    let flags = ["--nodes", "mme", "--current-location", "--rat-type", "--time-zone", "with-location", "--raw"];
    let pulled = hss.cli(&[&["sh", "pull", BOB, "14,15,26"][..], &flags].concat()).await.ok();
    let expected = "<LastUEActivityTime>2026-03-15T12:00:00Z</LastUEActivityTime></Extension></TADSinformation><Extension>\
        <EPSUserState>4</EPSUserState><EPSLocationInformation><E-UTRANCellGlobalId>APEQAAGbAQ==</E-UTRANCellGlobalId>\
        <TrackingAreaId>APEQAAc=</TrackingAreaId><MMEName>mme1.ims.example.org</MMEName>\
        <CurrentLocationRetrieved>1</CurrentLocationRetrieved><AgeOfLocationInformation>0</AgeOfLocationInformation>\
        <Extension><VisitedPLMNID>00101</VisitedPLMNID><LocalTimeZone><TimeZone>+8</TimeZone>\
        <DaylightSavingTime>1</DaylightSavingTime></LocalTimeZone><Extension><RATtype>1004</RATtype>";
    assert!(pulled.contains(expected), "{pulled}");
    assert_eq!(as1.subscribe(BOB, 25, &[]).await.code(), OK);
    assert_eq!(as1.push().await.texts("UEIPReachabilityMME"), ["0"]);
    while !printed.next_line().await.unwrap().unwrap().starts_with("NOR") {}

    let (frames, s6a_only) = (tap.frames(), format!("diameter.applicationId == {}", s6a::APPLICATION_ID));
    let listed = dissect(&hss, &frames, &["-Y", &s6a_only, "-Tfields", "-e_ws.col.Info"]).await;
    let commands: BTreeSet<&str> = listed.lines().map(|line| line.split_once('(').unwrap().0).collect();
    let names = ["Insert-Subscriber-Data", "Notify"];
    let expected = names.map(|name| [format!("cmd=3GPP-{name} Request"), format!("cmd=3GPP-{name} Answer")]).concat();
    assert_eq!(commands, expected.iter().map(String::as_str).collect());
    assert_eq!(dissect(&hss, &frames, &["-Y", "!diameter || _ws.malformed", "-V"]).await, "");
    // A query must carry an empty Subscription-Data (§5.2.2.1.3), and tshark remarks on any empty AVP.
    let remarks =
        dissect(&hss, &frames, &["-Y", "_ws.expert.severity >= warning", "-Tfields", "-e_ws.expert.message"]).await;
    assert!(remarks.lines().all(|remark| remark == "Data is empty"), "{remarks}");
}

#[tokio::test]
async fn the_simulated_node_names_a_fault_in_its_file_and_a_refused_nor() {
    let hss = with_bob_at_mme().await;
    let file = hss.write("mme.json", r#"{"1": {"cell": "00F110"}}"#);
    assert!(hss.cli(&["mme", &file]).await.failure().contains("is not 7 octets in hexadecimal at line 1"));
    assert!(hss.cli(&["mme", "--notify", "00101999"]).await.failure().contains("no subscriber has this IMSI"));
    assert!(hss.cli(&["mme", "--notify", IMSI]).await.ok().contains("2001"));
}
