//! `sh pull`, `update` and `subscribe`.

use hss_fe::internals::sh::client::repository_document;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use serde_json::json;

use super::*;
use crate::harness::*;

#[tokio::test]
async fn pull_prints_the_result_and_readable_xml() {
    let hss = Hss::sample().await;
    let state = "<Sh-Data>\n  <Sh-IMS-Data>\n    <IMSUserState>1</IMSUserState>\n  </Sh-IMS-Data>\n</Sh-Data>\n";
    assert_eq!(run(&hss, "sh pull ALICE ims-user-state").await.ok(), format!("2001 DIAMETER_SUCCESS\n{state}"));
    let sent = hss.connect("as1").await.pull(ALICE, 11, &[]).await;
    assert_eq!(run(&hss, "sh pull ALICE 11 --raw").await.ok(), sent.data());
    let json = &json_lines(&run(&hss, "sh pull ALICE 11 --json").await.ok())[0];
    assert_eq!((&json["result"], &json["user_data"]), (&json!(2001), &json!(sent.data())));
}

#[tokio::test]
async fn every_access_key_has_a_flag() {
    let hss = Hss::sample().await;
    for (arguments, part) in [
        ("ALICE 0 --service MMTEL-Services", "<diversion active=\"false\"/>"),
        ("ALICE 0 --service other", "There is no such data."),
        ("ALICE 11,S-CSCFName", "</SCSCFName>\n    <IMSUserState>"),
        ("ALICE 10 --identity-set alias,registered", "<AliasIdentities>"),
        ("ALICE 10 --feature notif-eff", "sip:alice.work@"),
        ("ALICE 13 --server-name sip:as2.ims.example.org", "<Priority>20<"),
        ("ALICE 19 --server-name sip:as2.ims.example.org --dsai-tag voicemail", "<DSAI-Value>0<"),
        ("ALICE 32 --private-identity alice-tablet@ims.example.org", "001010000000011"),
        ("+1-555-010-0002 14 --domain cs --current-location", "<CellGlobalId>"),
        ("BOB 14 --nodes mme --serving-node", "<EPSLocationInformation>\n            <MMEName>"),
        ("BOB 30 --pre-paging", "<CSRN>"),
        ("sip:room-1@ims.example.org 12 --wildcarded-psi sip:room-!.*!@ims.example.org", "sip:scscf1."),
        ("sip:ext-7@pbx.example.org;user=phone 11", "Wildcard: sip:ext-!.*!@pbx.example.org"),
    ] {
        assert_has(run(&hss, &format!("sh pull {arguments}")).await.ok(), part);
    }
}

#[tokio::test]
async fn a_failure_is_named_and_says_what_to_do() {
    let hss = Hss::sample().await;
    for (arguments, cause, remedy) in [
        ("pull sip:nobody@ims.example.org 11", "5001 DIAMETER_ERROR_USER_UNKNOWN", "sip:nobody@"),
        ("pull ALICE 0", "5005 DIAMETER_MISSING_AVP", "add --service"),
        ("pull ALICE 14 --domain cs", "5101", "add --private-identity"),
        ("pull ALICE 99", "5004 DIAMETER_INVALID_AVP_VALUE", "Failed AVP: Data-Reference"),
        ("pull ALICE state", "none of the data references", "11 IMSUserState"),
        ("pull ALICE 11 --origin-host stranger.example.org", "3010 DIAMETER_UNKNOWN_PEER", "--origin-host"),
        ("pull ALICE 11 --destination-realm other.example.org", "3003", "--destination-realm"),
        ("pull ALICE 11 --destination-host other.example.org", "3002", "--destination-host"),
        (&format!("pull ALICE 11 --connect tcp://{}", fresh_address()), "refused", "Is the HSS running?"),
        (&format!("pull ALICE 11 --connect tls://{}", hss.sh), "tls://", "--tls-ca"),
        ("update ALICE 0 --data <a/>", "this update needs", "--service"),
        ("update ALICE 0 --service s --data @Cargo.toml", "names a file", "--data-file"),
        ("update ALICE 0 --service s --data <a>", "not well-formed", "ServiceData"),
        ("update ALICE 0 --service MMTEL-Services --data <a/> --sequence 9", "5105", "no --sequence"),
        ("update ALICE 19 --dsai-tag voicemail --data 1", "\"1\"", "active or inactive"),
        ("subscribe ALICE 0 --service none", "5106", "sh update"),
    ] {
        let said = run(&hss, &format!("sh {arguments}")).await.failure();
        assert_has(&said, cause);
        assert_has(&said, remedy);
    }
    let refused = run(&hss, "sh pull sip:nobody@ims.example.org 11 --json").await;
    let json = &json_lines(&refused.stdout)[0];
    assert_eq!((refused.succeeded, &json["result"], &json["experimental"]), (false, &json!(5001), &json!(true)));
}

#[tokio::test]
async fn update_finds_the_sequence_number() {
    let hss = Hss::sample().await;
    let as3 = hss.connect("as3").await;
    let declared = "\u{FEFF}<?xml version='1.0' encoding='UTF-16'?>\r\n<note>Grüße</note>\r\n";
    let file = hss.write("note.xml", utf16(declared, u16::to_le_bytes));
    for (change, sequence, data) in [
        ("--data <first/>", vec!["0"], vec!["<first/>"]),
        (&format!("--data-file {file}"), vec!["1"], vec!["<note>Grüße</note>"]),
        ("--data text --sequence 2", vec!["2"], vec!["text"]),
        ("--remove", vec![], vec![]),
    ] {
        assert_eq!(run(&hss, &format!("sh update BOB 0 --service a&b {change}")).await.ok(), "2001 DIAMETER_SUCCESS\n");
        let stored = as3.pull(BOB, 0, &[service("a&b")]).await;
        assert_eq!((stored.texts("SequenceNumber"), stored.texts("ServiceData")), (sequence, data));
    }
}

#[tokio::test]
async fn update_takes_whole_documents() {
    let hss = Hss::sample().await;
    let instance = |name| {
        format!(
            "<RepositoryData><ServiceIndication>{name}</ServiceIndication><SequenceNumber>0</SequenceNumber>\
             <ServiceData><{name}/></ServiceData></RepositoryData>"
        )
    };
    let two = format!("<Sh-Data>{}{}</Sh-Data>", instance("a"), instance("b"));
    Ran::of(&mut hss.command(&words("sh update BOB 0 --data-file -")), &two).await.ok();
    let pulled = run(&hss, "sh pull BOB 0 --service a --service b").await.ok();
    assert!(pulled.contains("<a/>") && pulled.contains("<b/>"), "{pulled}");
    let whole = hss.write("whole.xml", repository_document("a", 1, Some("<c/>")));
    assert_has(run(&hss, &format!("sh update BOB 0 --service a --data-file {whole}")).await.failure(), "leave out");
    run(&hss, &format!("sh update BOB 0 --user-data-file {whole}")).await.ok();
    let broken = hss.write("broken.xml", "<Sh-Data>");
    assert_has(run(&hss, &format!("sh update BOB 0 --user-data-file {broken}")).await.failure(), "5100");
}

#[tokio::test]
async fn other_references_are_updated_by_value() {
    let hss = Hss::sample().await;
    for (target, change, part) in [
        ("sip:conference@ims.example.org 18", "--data inactive", "<PSIActivation>0<"),
        ("ALICE 19 --dsai-tag voicemail --server-name sip:as2.ims.example.org", "--data Inactive", "<DSAI-Value>1<"),
        ("BOB 24", "--data 15550100777", "<IP-SM-GW-Number>15550100777<"),
        ("BOB 24", "--remove", "<IP-SM-GW-Number></"),
        ("BOB STN-SR", "--data 15550100778", "<STN-SR>15550100778<"),
    ] {
        run(&hss, &format!("sh update {target} {change}")).await.ok();
        assert_has(run(&hss, &format!("sh pull {target}")).await.ok(), part);
    }
}

#[tokio::test]
async fn subscribe_outlasts_the_command() {
    let hss = Hss::sample().await;
    let answer = run(&hss, "sh subscribe ALICE 12 --expiry 2040-01-01T00:00:00Z --one-time --send-data").await.ok();
    assert_has(&answer, "Expires: 2040-01-01T00:00:00Z");
    assert_has(&answer, "sip:scscf1.");
    let stored = &subscriptions(&hss, "alice").await[0];
    assert_eq!((&stored["server"], &stored["one-time"]), (&json!(host("as3")), &json!(true)));
    run(&hss, "sh subscribe ALICE 12 --unsubscribe").await.ok();
    assert!(subscriptions(&hss, "alice").await.is_empty());
}

#[tokio::test]
async fn a_short_command_leaves_its_hosts_notifications_to_be_sent_again() {
    let hss = Hss::sample().await;
    run(&hss, "sh subscribe ALICE 0 --service MMTEL-Services").await.ok();
    run(&hss, "sh update ALICE 0 --service MMTEL-Services --data <pending/>").await.ok();
    let as_subscriber = format!("sh update BOB 0 --service s --data <x/> --origin-host {}", host("as3"));
    eventually("the PNR comes to a short command", async || {
        let ran = run(&hss, &as_subscriber).await;
        assert_eq!(ran.stdout, "2001 DIAMETER_SUCCESS\n");
        ran.stderr.contains("unacknowledged") && ran.stderr.contains("<pending/>")
    })
    .await;
    assert_eq!(hss.connect("as3").await.push().await.texts("ServiceData"), ["<pending/>"]);
}

#[tokio::test]
async fn a_permitted_server_is_chosen() {
    let servers = format!(
        "[{{ host = {:?}, pull = [12] }}, {{ host = {:?}, pull = [11], require-tls = true }}, {{ host = {:?}, pull = [11] }}]",
        host("as1"),
        host("as2"),
        host("as3")
    );
    let hss = Hss::new().with("application-server", servers).started().await;
    run(&hss, "sh pull ALICE 11").await.ok();
    run(&hss, "sh pull ALICE 12").await.ok();
    assert_has(run(&hss, "sh pull ALICE 10").await.failure(), "5102 DIAMETER_ERROR_USER_DATA_CANNOT_BE_READ");
}

#[tokio::test]
async fn flags_alone_reach_an_hss_over_tls() {
    let (mut hss, address) = (Hss::new(), fresh_address());
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let issue = |name: &str| {
        let (key, mut params) = (KeyPair::generate().unwrap(), CertificateParams::new([host(name)]).unwrap());
        params.distinguished_name.push(rcgen::DnType::CommonName, host(name));
        let certificate = params.signed_by(&key, &authority).unwrap();
        (hss.write(&format!("{name}.pem"), certificate.pem()), hss.write(&format!("{name}.key"), key.serialize_pem()))
    };
    let (ca, own, (certificate, key)) = (hss.write("ca.pem", authority.pem()), issue("hss"), issue("as2"));
    hss.set("diameter.listen", format!("[\"tls://{address}\"]"));
    for (name, path) in [("ca", &ca), ("certificate", &own.0), ("key", &own.1)] {
        hss.set(&format!("diameter.tls-{name}"), format!("{path:?}"));
    }
    hss.start().await;
    assert_has(run(&hss, "sh pull ALICE 12").await.failure(), "--tls-certificate");
    let flags = format!(
        "--connect tls://{address} --origin-host {} --tls-ca {ca} --tls-certificate {certificate} --tls-key {key}",
        host("as2")
    );
    let bare = async |command: &str| {
        let mut program = tokio::process::Command::new(env!("CARGO_BIN_EXE_hss-fe"));
        Ran::of(program.args(words(&format!("{command} {flags}"))), "").await
    };
    // Only an answer tells `bench` that its subscribers are missing.
    assert_has(bare("bench").await.failure(), "bench --generate");
    assert_has(bare("sh pull ALICE 12").await.ok(), "sip:scscf1.");
}
