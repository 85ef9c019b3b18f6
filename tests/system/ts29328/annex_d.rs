//! User-Data as real stacks write it.

use super::fixture::*;

const DATA: &str = "<n a='é'>\r\n  <!-- kept --><![CDATA[<&]]>&#233; </n>";

fn document(prologue: &str, service: &str) -> String {
    format!("{prologue}<Sh-Data>{}</Sh-Data>", repository(service, 0, Some(DATA)))
}

fn declaring(encoding: &str) -> String {
    format!("<?xml version='1.0' encoding='{encoding}'?>\n")
}

#[tokio::test]
async fn every_spelling_stores_the_same_bytes_and_what_is_not_sh_data_stores_nothing() {
    let (_hss, as1, _) = start().await;
    let wide = |text: String, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let narrow = |text: String| text.chars().map(|c| u8::try_from(c).unwrap()).collect();
    let prefixed = format!(
        "<s:Sh-Data xmlns:s='urn:sh'>\n <s:RepositoryData><!-- note --><s:ServiceIndication><![CDATA[6]]>\
         </s:ServiceIndication><s:SequenceNumber> 0 </s:SequenceNumber><s:ServiceData>{DATA}</s:ServiceData>\
         </s:RepositoryData></s:Sh-Data>"
    );
    let spellings: [Vec<u8>; 7] = [
        document("\u{FEFF}", "0").into(),
        (document(&format!(" \r\n{}", declaring("utf-8")), "1") + "\n\0").into(),
        narrow(document(&declaring("ISO-8859-1"), "2")),
        narrow(document(&declaring("windows-1252"), "3")),
        wide(document(&format!("\u{FEFF}{}", declaring("UTF-16")), "4") + "\0", u16::to_le_bytes),
        wide(document(&declaring("UTF-16BE"), "5"), u16::to_be_bytes),
        prefixed.into(),
    ];
    for (index, bytes) in spellings.into_iter().enumerate() {
        assert_eq!(as1.ask(sh::PUR, BOB, 0, &[avp::USER_DATA.bytes(bytes)]).await.code(), OK, "spelling {index}");
        let uda = as1.pull(BOB, 0, &[service(&index.to_string())]).await;
        assert_eq!(uda.texts("ServiceData"), [DATA], "spelling {index}");
    }
    let good = document("", "bad");
    let refused: [Vec<u8>; 9] = [
        Vec::new(),
        "<Sh-Data/>".into(),
        good.replace("Sh-Data", "Data").into(),
        good.replace("</n>", "").into(),
        good.replace("ServiceData", "serviceData").into(),
        good.replace(">0<", ">65536<").into(),
        document("<!DOCTYPE Sh-Data [<!ENTITY e 'x'>]>", "bad").into(),
        document(&declaring("unheard-of"), "bad").into(),
        narrow(good.clone()),
    ];
    for (index, bytes) in refused.into_iter().enumerate() {
        assert_eq!(as1.ask(sh::PUR, BOB, 0, &[avp::USER_DATA.bytes(bytes)]).await.code(), 5100, "document {index}");
    }
    assert_eq!(as1.pull(BOB, 0, &[service("bad")]).await.data(), "");
}

#[tokio::test]
async fn a_name_that_is_no_uri_is_refused_on_import_and_never_served() {
    let (hss, as1, _) = start().await;
    let mut alice = sample("alice");
    alice["scscf"] = "100%".into();
    assert!(hss.import(&[alice]).await.failure().contains(r#"scscf: "100%" is not a URI"#));
    hss.move_alice("100%").await;
    assert_eq!(as1.pull(ALICE, 12, &[reference(11), notif_eff()]).await.texts("SCSCFName"), [""]);
}
