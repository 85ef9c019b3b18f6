use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::error::MAX_DEPTH;
use super::*;

fn kept(document: &str) -> String {
    parse_keeping(document, &["k"]).unwrap().child("k").unwrap().verbatim.clone().unwrap()
}

#[test]
fn text_joins_references_cdata_and_comments() {
    let root =
        parse("<?xml version='1.0'?><p:a xmlns:p='urn:p' x='&lt;'>1&amp;<![CDATA[<2>]]><!-- c -->&#51;<b/></p:a>")
            .unwrap();
    assert_eq!((root.name.as_str(), &*root.namespace, root.text.as_str()), ("a", "urn:p", "1&<2>3"));
    assert_eq!(root.attributes.iter().find(|attribute| attribute.name == "x").unwrap().value, "<");
}

#[test]
fn verbatim_content_keeps_its_bytes() {
    let content = "\r\n <a  x='1'>&#65;<![CDATA[</k>]]><k/></a ><!-- é -->text";
    assert_eq!(kept(&format!("<r><k>{content}</k></r>")), content);
    assert_eq!(kept("<r><k/></r>"), "");
}

#[test]
fn verbatim_content_keeps_outer_namespaces_bound() {
    assert_eq!(
        kept("<r xmlns:p='urn:p' xmlns:q='urn:q'><k><a><p:b/><p:c/></a><d/><p:e/></k></r>"),
        "<a xmlns:p=\"urn:p\"><p:b/><p:c/></a><d/><p:e xmlns:p=\"urn:p\"/>"
    );
    assert_eq!(kept("<r><k xmlns='urn:d'><a/></k></r>"), "<a xmlns=\"urn:d\"/>");
    assert_eq!(kept("<r xmlns='urn:r'><k><a/></k></r>"), "<a/>");
}

#[test]
fn what_is_not_well_formed_is_refused() {
    let bad = [
        "",
        "<a>",
        "<a></b>",
        "<a/><b/>",
        "x<a/>",
        "<a/>x",
        "<a>&nbsp;</a>",
        "<a>&#1;</a>",
        "<a>&</a>",
        "<a>\u{1}</a>",
        "<1/>",
        "<p:a/>",
        "<a x=1/>",
        "<a x='1' x='2'/>",
        "<a x='1'y='2'/>",
        "<a x='<'/>",
        "<a>]]></a>",
        "<a><?xml version='1.0'?></a>",
        "<a><!-- -- --></a>",
        "</a>",
    ];
    for document in bad {
        assert!(matches!(parse(document), Err(XmlError::Malformed { .. })), "{document}");
    }
    assert_eq!(parse("<!DOCTYPE a><a/>"), Err(XmlError::Doctype));
    assert_eq!(parse(&"<a>".repeat(MAX_DEPTH + 1)), Err(XmlError::TooDeep));
    assert!(check_content("</content><content>").is_err());
}

#[test]
fn every_encoding_gives_the_same_text() {
    let text = "<a>é</a>";
    let little: Vec<u8> = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).chain([0]).collect();
    let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let wide: Vec<u8> = text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
    let latin = b" <?xml version='1.0' encoding='ISO-8859-1'?><a>\xE9</a>\0".to_vec();
    for bytes in [little, big, wide, latin, format!("\u{FEFF}{text}\n\0").into_bytes()] {
        assert_eq!(parse(&decode(&bytes).unwrap()).unwrap().text, "é");
    }
    assert_eq!(decode(b"<a>\xE9</a>"), Err(XmlError::Undecodable("UTF-8")));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn escaped_text_comes_back(text in "[\\PC\r\n\t<&\"]*") {
        let root = parse(&format!("<a x=\"{0}\">{0}</a>", escape(&text))).unwrap();
        prop_assert_eq!(&root.attributes[0].value, &text);
        prop_assert_eq!(root.text, text);
    }
}
