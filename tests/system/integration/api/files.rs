//! Import and export.

use serde_json::{Value, json};

use super::client::*;

const TABLE: &str = "id,impi,imsi,impu\nerin,erin,,sip:erin@example.org\nfay,fay,001,sip:fay@example.org\n";

#[tokio::test]
async fn an_import_reports_by_line_as_a_whole_or_as_a_stream() {
    let (_hss, api) = Api::sample().await;
    let dry = api.call("POST", "/import?dry-run=true", "", TABLE).await;
    assert!(dry.problem(422).contains("line 3: imsi"), "{dry:?}");
    assert_eq!(dry.json(422)["totals"]["created"], 1);
    api.get("/subscribers/erin").await.problem(404);

    let streamed = api.call("POST", "/import", "Accept: application/x-ndjson\r\n", TABLE).await;
    let lines: Vec<Value> = streamed.body.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(lines.len(), 3);
    assert_eq!(lines[2]["totals"], json!({"created": 1, "changed": 0, "unchanged": 0, "refused": 1}));
    api.get("/subscribers/erin").await.json(200);
}

#[tokio::test]
async fn an_export_is_that_of_the_command_and_imports_unchanged() {
    let (hss, api) = Api::sample().await;
    for format in ["json", "csv"] {
        let export = api.get(&format!("/export?format={format}")).await.body;
        assert_eq!(export, hss.cli(&["subscriber", "export", "--format", format]).await.ok());
        let totals = &api.call("POST", "/import", "", export).await.json(200)["totals"];
        assert_eq!(totals["unchanged"], api.list("").await.len());
    }
}
