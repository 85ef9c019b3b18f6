use std::io::{Cursor, Write};

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::record::Format;
use super::*;
use crate::provisioning::plan::{Options, plan};
use crate::subscriber::Subscriber;

const HEADER: &str = "id,impi,imsi,msisdn,impu\n";
const DAVE: &str = "dave,dave@example.org,001010000000004,15550100004,sip:dave@example.org tel:+15550100004\n";

fn file(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

struct Read {
    line: u64,
    subscriber: Subscriber,
    warnings: Vec<String>,
}

/// Each record as it would be stored in an empty directory.
fn read_with(bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Vec<Result<Read, String>> {
    let store = |record: Record| match plan(&record.edit, None, &Options::default(), 1000) {
        Ok(plan) => Ok(Read {
            line: record.line,
            subscriber: plan.subscriber,
            warnings: [record.warnings, plan.warnings].concat(),
        }),
        Err(error) => Err(format!("line {}: {error}", record.line)),
    };
    match read(Cursor::new(bytes.as_ref().to_vec()), options) {
        Ok(records) => records.map(|record| store(record.map_err(|error| error.to_string())?)).collect(),
        Err(error) => vec![Err(error.to_string())],
    }
}

/// For each record, its line and id, or its error.
fn outline(bytes: impl AsRef<[u8]>) -> Vec<String> {
    outline_with(bytes, &ReadOptions::default())
}

fn outline_with(bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Vec<String> {
    let brief = |record: Read| format!("{} {}", record.line, record.subscriber.id);
    read_with(bytes, options).into_iter().map(|record| record.map_or_else(|error| error, brief)).collect()
}

fn only_with(bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Result<Read, String> {
    let mut records = read_with(bytes, options);
    assert_eq!(records.len(), 1);
    records.remove(0)
}

fn only(bytes: impl AsRef<[u8]>) -> Result<Subscriber, String> {
    only_with(bytes, &ReadOptions::default()).map(|record| record.subscriber)
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, start: &str, cause: &str) {
    let error = only(bytes).unwrap_err();
    assert!(error.starts_with(start) && error.contains(cause), "{error}");
}

fn dave() -> Value {
    json!({
        "id": "dave",
        "private-identities": [{"impi": "dave@example.org", "imsi": "001010000000004", "msisdn": "15550100004"}],
        "public-identities": [{"uri": "sip:dave@example.org"}, {"uri": "tel:+15550100004"}],
    })
}

fn ifc(priority: u32) -> String {
    let server = "<ApplicationServer><ServerName>sip:as.example.org</ServerName></ApplicationServer>";
    format!("<InitialFilterCriteria><Priority>{priority}</Priority>{server}</InitialFilterCriteria>")
}

#[test]
fn a_table_means_the_same_however_it_was_saved() {
    let clean = format!("{HEADER}{DAVE}");
    let number = |typed: &str| clean.replace(",15550100004,", &format!(",{typed},"));
    let forms = [
        clean.clone(),
        clean.replace(',', ";").replace('\n', "\r\n"),
        clean.replace(',', "\t").replace('\n', "\r"),
        clean.replace(',', " | "),
        format!("sep=~\n{}", clean.replace(',', "~")),
        format!("\u{FEFF}[Export] id and impi,,\n,,\n\n{HEADER}\n,,,,\n{DAVE}\u{FEFF}{HEADER}\u{1A}"),
        format!(" ID ,Impi\u{A0},\"IMSI\",msisdn,impu,,\n{}", DAVE.replace('\n', ",,,,")),
        "impu,msisdn,imsi,impi,id\n\"sip:dave@example.org;\ntel:+1 555 010 0004\", \"15550100004\",'001010000000004,dave@example.org,dave".into(),
        clean.replace("001010000000004", "=\"001010000000004\""),
        clean.replace("001010000000004", "\"=\"\"001 01 0000000004\"\"\"").replace(" tel", "\u{A0}tel"),
        number("\u{202A}+1 (555) 010-0004\u{202C}"),
        number("001 555 010 0004"),
        number("+1 (0)555.010.0004"),
        number("15550100004.0"),
        number("1.5550100004E+10"),
        number("\"15,550,100,004.00\""),
    ];
    let expected = serde_json::from_value::<Subscriber>(dave()).unwrap();
    for form in forms {
        assert_eq!(only(&form).as_ref(), Ok(&expected), "{form}");
        assert_eq!(only(form.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).as_ref(), Ok(&expected));
    }
}

#[test]
fn a_ruined_cell_is_refused_with_its_cause() {
    let cases = [
        ("001010000000004", "1.01E+12", "imsi", "digits are lost"),
        ("001010000000004", "1010000000004", "imsi", "leading zeros"),
        ("001010000000004", "310150000000000", "imsi", "rounded"),
        ("001010000000004", "n/a", "imsi", "digits"),
        (",15550100004", ",\"1,55501E+10\"", "msisdn", "digits are lost"),
        (",15550100004", ",-568", "msisdn", "calculated"),
        (",15550100004", ",0555 010 0004", "msisdn", "country code"),
        ("dave,", "1.01E+12,", "id", "digits are lost"),
        (",15550100004", ",(555) 010-0004", "msisdn", "--country"),
        (",15550100004", ",555 010 004", "msisdn", "--country"),
        (",15550100004", ",5550100 / 5550101", "msisdn", "more than one"),
        (",15550100004", ",\"15550100004\n15550100005\"", "msisdn", "more than one"),
        ("dave,", "#N/A,", "id", "an error"),
        ("dave,", ",", "id", "empty"),
        (" tel:+15550100004", " d@example.org", "impu", "not one"),
        ("tel:+15550100004", "sip:dave@EXAMPLE.org", "impu", "twice"),
    ];
    for (from, to, column, cause) in cases {
        assert_refused(format!("{HEADER}{}", DAVE.replacen(from, to, 1)), &format!("line 2: {column}: "), cause);
    }
    let guarded = only(format!("{HEADER}{}", DAVE.replace("001010000000004", "'310150000000000"))).unwrap();
    assert_eq!(guarded.private_identities[0].imsi.as_deref(), Some("310150000000000"));
}

#[test]
fn a_table_of_the_wrong_shape_is_explained() {
    assert_refused(format!("Title\nid,impi,imsi,mobile,impu\n{DAVE}"), "line 2: ", "\"mobile\" is not one of");
    assert_refused("id,impi,impu,IMPU\n", "line 1: ", "\"impu\" appears twice");
    assert_refused("id,impi\n", "line 1: ", "\"impu\" is missing");
    assert_refused(format!("{DAVE}{HEADER}"), "this is neither", "header");
    assert_refused(format!("{HEADER}{}", DAVE.replace(' ', ",")), "line 2: ", "column 6");
    assert_refused(format!("{HEADER}\"{DAVE}{DAVE}"), "line 2: ", "quote left open");
    assert_refused(format!("{HEADER}\"{}", DAVE.repeat(20_000)), "line 2: ", "quote left open");
}

#[test]
fn rows_keep_their_lines_and_fail_alone() {
    let table =
        "Title\nid,impi,impu\n\na,a@h,\"sip:a@h\nsip:a2@h\"\n\n\nb,b@h\nc,c@h,sip:c@h\nc,c@h,sip:c2@h\nd,d@h,sip:d@h";
    let repeated = "line 10: impi: \"c@h\" is also on line 9; put all its identities in one row";
    assert_eq!(outline(table), ["4 a", "line 8: impu: the cell is empty", repeated, "11 d"]);
}

#[test]
fn a_code_page_is_named_or_is_western() {
    assert_eq!(outline(b"id,impi,impu\nZo\xEB,z@h,sip:z@h"), ["2 Zoë"]);
    let cyrillic = b"id,impi,impu\n\xC8\xE2\xE0\xED,i@h,sip:i@h";
    assert_refused(cyrillic, "line 2: ", "--encoding");
    let options = ReadOptions { encoding: Some("CP1251".into()), ..ReadOptions::default() };
    assert_eq!(outline_with(cyrillic, &options), ["2 Иван"]);
}

#[test]
fn json_is_an_array_an_object_or_lines() {
    let one = dave().to_string().replace("\"dave\"", r#""d\"}{\\""#);
    assert_eq!(outline(format!("[{one},{one}]")), [r#"1 d"}{\"#; 2]);
    assert_eq!(outline(format!("{0}\n\n\u{FEFF}{0}", dave())), ["1 dave", "3 dave"]);
    assert_eq!(outline(format!("\n{:#}", dave())), ["2 dave"]);
    assert_eq!(outline(format!("// note\n{}", dave())), ["line 1: a JSON object in { } is expected", "2 dave"]);
    assert!(outline("").is_empty() && outline(" [ ]\n").is_empty());
    assert!(outline(format!("[{},\n", dave()))[1].starts_with("line 2: the file ends before"));
}

#[test]
fn a_line_cut_anywhere_costs_only_itself() {
    let whole = dave().to_string();
    for length in 1..whole.len() {
        let found = outline(format!("{whole}\n{}\n{whole}\n", &whole[..length]));
        assert!(found.len() == 3 && found[1].starts_with("line 2: ") && found[2] == "3 dave", "{found:?}");
    }
}

#[test]
fn json_errors_give_line_and_path() {
    let pretty = format!("[\n{:#}]", dave());
    assert_refused(
        pretty.replace("\"001010000000004\"", "1010000000004"),
        "line 7: private-identities[0].imsi: ",
        "quotes",
    );
    assert_refused(pretty.replace("\"15550100004\"", "1.555e10"), "line 8: private-identities[0].msisdn: ", "quotes");
    assert_refused(pretty.replace("\"imsi\"", "\"imis\""), "line 7: private-identities[0]", "imis");
    assert_refused(pretty.replace("\"imsi\"", "\"impi\""), "line 7: ", "duplicate field");
    assert_refused(pretty.replace("\"dave\"", "\"dave"), "line 3: ", "closing quote");
    let loose = pretty.replace("\"15550100004\"", r#"15550100004, "sms": null, "ipv4": "", "csrn": " ""#);
    assert_eq!(only(loose), only(pretty));
}

#[test]
fn each_rule_names_its_field() {
    let (private, public) = ("/private-identities/0", "/public-identities/0");
    let data = |data: &str| json!({"service": "s", "sequence": 1, "data": data});
    let cases = [
        ("", "id", json!("a  b"), "single spaces"),
        ("", "id", json!("é".repeat(65)), "limit is 128"),
        ("", "scscf", json!("a\u{1}b"), "XML cannot carry"),
        ("", "public-identities", json!([]), "at least one"),
        ("", "private-identities", json!([{"impi": "a"}, {"impi": "a"}]), "twice"),
        (private, "impi", json!("a b"), "white space"),
        (private, "imeisv", json!("123"), "16 digits"),
        (private, "ipv6-prefix", json!("2001:db8::/129"), "prefix"),
        (private, "additional-msisdns", json!(["0015550100004"]), "twice"),
        (private, "tads", json!({"last-activity": "2026-01-05 10:00"}), "RFC 3339"),
        (private, "cs", json!({"location": "<PSLocationInformation/>"}), "CSLocationInformation"),
        (public, "uri", json!(format!("sip:{}@h", "é".repeat(40))), "limit is 200"),
        (public, "state", json!({"erin@example.org": "registered"}), "not one of the private"),
        (public, "alias-set", json!("a\nb"), "control"),
        (public, "uri", json!("sip:desk-!.*!@example.org"), "wildcarded-impu"),
        (private, "msisdn", json!("(555) 010-0004"), "--country"),
        (private, "additional-msisdns", json!(["020 7946 0000"]), "--country"),
        (public, "repository-data", json!([data(&"x".repeat(1001))]), "max-service-data-bytes"),
        (public, "priority-level", json!(5), "0 to 4"),
        (public, "ifcs", json!([ifc(1), ifc(1)]), "another iFC"),
        (public, "dsai", json!([{"tag": "t", "active": true, "ifc-priorities": [7]}]), "priority 7"),
        (public, "repository-data", json!([data("<a>")]), "well-formed"),
        (public, "repository-data", json!([data("1"), data("2")]), "other data"),
    ];
    for (parent, field, value, cause) in cases {
        let mut document = dave();
        document.pointer_mut(parent).unwrap()[field] = value;
        let path = parent.replace("/0", "[0].").replace('/', "");
        assert_refused(document.to_string(), &format!("line 1: {path}{field}"), cause);
    }
    let mut document = dave();
    document["public-identities"][0]["kind"] = json!("wildcarded-impu");
    assert_refused(document.to_string(), "line 1: public-identities[0].uri", "no expression");
}

#[test]
fn an_alias_set_has_one_implicit_set_and_one_datum_a_service() {
    let mut document = dave();
    for public in document["public-identities"].as_array_mut().unwrap() {
        public["alias-set"] = json!("main");
        public["implicit-set"] = json!("home");
        public["repository-data"] = json!([{"service": "s", "sequence": 1, "data": " <a/> "}]);
    }
    let merged = only(document.to_string()).unwrap().public_identities;
    assert_eq!((merged[0].repository_data[0].data.as_str(), merged[1].repository_data.len()), (" <a/> ", 0));
    document["public-identities"][1]["implicit-set"] = json!("work");
    assert_refused(document.to_string(), "line 1: public-identities[1].implicit-set", "\"home\"");
}

#[test]
fn a_cx_profile_gives_its_criteria_in_the_form_of_sh() {
    let profile = |criteria: &str| {
        let text =
            format!("<IMSSubscription xmlns='urn:cx'><ServiceProfile>{criteria}</ServiceProfile></IMSSubscription>");
        filter_criteria(file(encoding_rs::WINDOWS_1252.encode(&text).0).path()).map_err(|error| error.to_string())
    };
    let untidy = "<InitialFilterCriteria>\n <ApplicationServer><Extension/><ServerName> sip:as.example.org </ServerName>\
                  </ApplicationServer><!-- à part --><Priority>5</Priority></InitialFilterCriteria>";
    assert_eq!(
        profile(&format!("{}<!-- {} -->{untidy}{}", ifc(9), ifc(1), ifc(9))),
        Ok(crate::provisioning::Criteria::ForAll(vec![ifc(5), ifc(9)]))
    );
    assert!(profile("").unwrap_err().contains("holds no"));
    assert!(profile(&(ifc(1) + &ifc(1).replace("as.", "other."))).unwrap_err().contains("priority 1"));
    assert!(profile(&ifc(1).replace("as.", "{{ host }}.")).unwrap_err().contains("template"));
}

#[test]
fn decomposed_names_and_whole_fractions_read_as_the_plain_ones() {
    let document = |name: &str, level: Value| {
        let public = json!({"uri": "sip:a@example.org", "alias-set": name, "priority-level": level});
        only(json!({"id": name, "private-identities": [{"impi": "a"}], "public-identities": [public]}).to_string())
    };
    assert_eq!(document("Zoe\u{308}", json!(2.0)).unwrap(), document("Zoë", json!(2)).unwrap());
    assert!(document("Zoë", json!(2.5)).unwrap_err().contains("priority-level"));
}

#[test]
fn a_number_is_converted_or_questioned_in_every_format() {
    let options = ReadOptions { country: "US".parse().ok(), ..ReadOptions::default() };
    let expected = serde_json::from_value::<Subscriber>(dave()).unwrap();
    let typed = |number: &str| {
        let table = format!("{HEADER}{DAVE}").replace(",15550100004", &format!(",{number}"));
        [table, dave().to_string().replace("\"15550100004", &format!("\"{number}"))]
    };
    for file in typed("(555) 010-0004") {
        assert_eq!(only_with(file, &options).unwrap().subscriber, expected);
    }
    for file in typed("1 555 010 0004") {
        let warnings = only_with(file, &ReadOptions::default()).unwrap().warnings;
        assert!(warnings[0].contains("msisdn: \"1 555 010 0004\" has no +"), "{warnings:?}");
    }
    let [_, exported_earlier] = typed("05550100004");
    assert!(only_with(exported_earlier, &options).is_ok());
}

#[test]
fn an_expression_in_a_table_makes_a_wildcard_and_says_so() {
    let desk = only_with("id,impi,impu\nd,d@h,sip:desk-!.*!@h", &ReadOptions::default()).unwrap();
    assert!(desk.subscriber.public_identities[0].kind.is_wildcarded() && desk.warnings[0].contains("wildcarded-impu"));
}

#[test]
fn an_exported_table_reads_back_and_holds_no_live_formula() {
    for id in ["dave", "007", "=1+1", "-x", "@a", "\"q\" <x>;\\", "'a", "#N/A", "TRUE", "Mar 1", "1.01E+12", "Zoë 李"]
    {
        let mut document = dave();
        document["id"] = json!(id);
        document["private-identities"] = json!([{"impi": "+1@h", "imsi": "001010000000004", "msisdn": "491700000000"}, {"impi": "b@h", "imsi": "310150000000000"}]);
        document["public-identities"][1]["state"] = json!({"b@h": "not-registered"});
        let subscriber: Subscriber = serde_json::from_value(document).unwrap();
        let mut table = Vec::new();
        let mut writer = CsvWriter::new(&mut table).unwrap();
        writer.write(&subscriber).unwrap();
        writer.finish().unwrap();
        assert_eq!(only(&table).as_ref(), Ok(&subscriber));
        let row = csv::Reader::from_reader(&table[..]).records().next().unwrap().unwrap();
        let is_kept = |cell: &str| cell.starts_with("=\"") || ["dave", "Zoë 李"].contains(&cell);
        assert!(row.iter().take(4).all(is_kept), "{row:?}");
    }
}

/// Each sheet is its name and the XML of its rows.
fn workbook(sheets: &[(&str, String)]) -> Vec<u8> {
    const OFFICE: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let relations = |list: String| {
        format!(
            r#"<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">{list}</Relationships>"#
        )
    };
    let each = |element: &dyn Fn(usize, &str) -> String| -> String {
        sheets.iter().enumerate().map(|(index, (name, _))| element(index + 1, name)).collect()
    };
    let listed = each(&|n, name| format!(r#"<sheet name="{name}" sheetId="{n}" r:id="s{n}"/>"#));
    let related =
        each(&|n, _| format!(r#"<Relationship Id="s{n}" Type="{OFFICE}/worksheet" Target="worksheets/{n}.xml"/>"#));
    let root = format!(r#"<Relationship Id="w" Type="{OFFICE}/officeDocument" Target="xl/workbook.xml"/>"#);
    let mut members = vec![
        ("_rels/.rels".to_owned(), relations(root)),
        ("xl/workbook.xml".to_owned(), format!(r#"<workbook xmlns:r="{OFFICE}"><sheets>{listed}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels".to_owned(), relations(related)),
    ];
    for (index, (_, rows)) in sheets.iter().enumerate() {
        members.push((
            format!("xl/worksheets/{}.xml", index + 1),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ));
    }
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in members {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// From column B. A cell that starts with # is a number.
fn sheet_row(number: u32, cells: &str) -> String {
    let cell = |(text, column): (&str, char)| match text.strip_prefix('#') {
        Some(value) => format!(r#"<c r="{column}{number}"><v>{value}</v></c>"#),
        None => format!(r#"<c r="{column}{number}" t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    format!(r#"<row r="{number}">{}</row>"#, cells.trim().split(',').zip('B'..).map(cell).collect::<String>())
}

#[test]
fn a_workbook_reads_as_its_table_does() {
    let sheet = |row: &str| sheet_row(1, "Orders") + &sheet_row(3, HEADER) + &sheet_row(7, row);
    let typed = sheet(&DAVE.replace(",1555", ",#1555").replace(' ', "\n"));
    let book = workbook(&[("Notes", sheet_row(1, "Read me")), ("Users", typed.clone())]);
    assert_eq!((outline(&book), only(&book)), (vec!["7 dave".to_owned()], only(dave().to_string())));
    assert_refused(workbook(&[("a", sheet(&DAVE.replace(",00101", ",#101")))]), "line 7: imsi: ", "leading zeros");
    assert!(only(workbook(&[("a", sheet(&DAVE.replace("001010000000004", "310150000000000")))])).is_ok());
    let twice = workbook(&[("a", typed), ("b", sheet(&DAVE.replace("dave", "erin")))]);
    assert_refused(&twice, "the sheets", "--sheet");
    assert_eq!(outline_with(&twice, &ReadOptions { sheet: Some("B".into()), ..ReadOptions::default() }), ["7 erin"]);
    assert_refused(&book[..book.len() / 2], "it is no readable", "xlsx");
    assert_refused(workbook(&[("a", sheet_row(4_000_000_000, HEADER))]), "it ", "CSV");
}

fn from_other_hss(format: Format) -> ReadOptions {
    ReadOptions { format: Some(format), domain: Some("IMS.example.org".into()), ..ReadOptions::default() }
}

#[test]
fn another_hss_gives_derived_identities() {
    let pyhss = r#"[{"ims_subscriber_id": 1, "imsi": "001010000000004", "msisdn": "15550100004",
        "msisdn_list": "[15550100004, 15550100005]", "ifc_path": "default_ifc.xml", "scscf": null}]"#;
    let open5gs =
        r#"{"_id":{"$oid":"65"},"imsi":"001010000000004","msisdn":["15550100004","15550100005"],"imeisv":[]}"#;
    let alias = |uri: &str, number: &str| json!({"uri": uri, "implicit-set": "main", "alias-set": number});
    let expected = json!({
        "id": "001010000000004",
        "private-identities": [{"impi": "001010000000004@ims.example.org", "imsi": "001010000000004",
            "msisdn": "15550100004", "additional-msisdns": ["15550100005"]}],
        "public-identities": [
            alias("sip:+15550100004@ims.example.org", "15550100004"),
            alias("tel:+15550100004", "15550100004"),
            alias("sip:+15550100005@ims.example.org", "15550100005"),
            alias("tel:+15550100005", "15550100005"),
            {"uri": "sip:001010000000004@ims.example.org", "implicit-set": "main", "barred": true},
        ],
    });
    let moved = only_with(pyhss, &from_other_hss(Format::Pyhss)).unwrap();
    assert_eq!(json!(moved.subscriber), expected);
    assert!(moved.warnings[0].starts_with("ifc_path is not imported"));
    assert_eq!(json!(only_with(open5gs, &from_other_hss(Format::Open5gs)).unwrap().subscriber), expected);
    assert_refused(open5gs, "line 1: ", "--format");
    assert!(
        outline_with(open5gs, &ReadOptions { domain: None, ..from_other_hss(Format::Open5gs) })[0].contains("--domain")
    );
}

#[test]
fn no_damage_to_an_export_shows_its_keys() {
    const KEY: &str = "465B5CE8B199B49FAA5F0A2EE238A6BC";
    let whole =
        format!(r#"{{"imsi":"001010000000004","security":{{"k":"{KEY}"}},"msisdn":["15550100004"],"opc":"{KEY}"}}"#);
    for at in 0..whole.len() {
        let damaged = format!("{}{}\n", &whole[..at], &whole[at + 1..]);
        for options in [from_other_hss(Format::Open5gs), ReadOptions::default()] {
            for record in read_with(&damaged, &options) {
                let said =
                    record.map_or_else(|error| error, |read| format!("{:?}{:?}", read.subscriber, read.warnings));
                assert!(!said.contains(&KEY[1..12]) && !said.contains(&KEY[20..31]), "{said}");
            }
        }
    }
}

#[test]
fn endless_input_without_records_ends_with_an_error() {
    for format in [None, Some(Format::Json), Some(Format::Csv), Some(Format::Xlsx)] {
        for byte in [0, b'x'] {
            let records = read(std::io::repeat(byte), &ReadOptions { format, ..ReadOptions::default() });
            assert!(records.map_or(true, |records| matches!(records.collect::<Vec<_>>()[..], [Err(_)])));
        }
    }
}
