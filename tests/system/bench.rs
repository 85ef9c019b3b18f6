//! `bench` works and checks what it counts. Its figures are not judged here.

use serde_json::Value;

use crate::harness::*;

#[tokio::test]
async fn it_sets_up_all_it_needs_and_leaves_nothing() {
    let hss = Hss::new();
    let (folder, plot) = (hss.path("bench").display().to_string(), hss.path("plot.svg").display().to_string());
    std::fs::create_dir(&folder).unwrap();
    let size = ["--subscribers", "100", "--wildcards", "20", "--watched", "40", "--duration", "200ms"];
    let words = [&["bench", "--json", "--folder", &folder, "--plot", &plot][..], &size].concat();
    let report: Value = serde_json::from_str(&hss.cli(&words).await.ok()).unwrap();
    for name in [
        "udr",
        "ldap_searches",
        "udr_wildcard",
        "pur",
        "ldap_transactions",
        "pur_notified",
        "ldapmodify_to_pnr",
        "ldap_users_in_searches_of_8",
        "udr_by_msisdn",
        "udr_idle",
        "volte",
    ] {
        assert!(report[format!("{name}_per_second")].as_f64().unwrap() > 0.0, "{name}: {report:#}");
    }
    assert_eq!(report["measures"]["volte"]["refused"], 0, "{report:#}");
    assert_eq!(std::fs::read_to_string(plot).unwrap().matches("<polyline").count(), 4);
    assert_eq!(std::fs::read_dir(folder).unwrap().count(), 0);
}

#[tokio::test]
async fn it_aims_at_any_hss_and_does_not_count_wrong_answers() {
    let hss = Hss::sample().await;
    let endpoint = format!("tcp://{}", hss.sh);
    let aimed = |load| ["bench", "--connect", &endpoint, "--subscribers", "40", "--duration", "200ms", "--load", load];
    assert!(hss.cli(&aimed("update,pull-searches")).await.failure().contains("cannot run with --connect"));
    assert!(hss.cli(&aimed("pull")).await.failure().contains("bench --generate"));

    let generated = hss.cli(&["bench", "--generate", "--subscribers", "40", "--load", "pull"]).await.ok();
    hss.cli(&["subscriber", "import", &hss.write("right.jsonl", &generated)]).await.ok();
    assert!(hss.cli(&aimed("pull,update,notify")).await.ok().contains("pur_notified"));

    let wrong = generated.replace("\"registered\"", "\"not-registered\"");
    hss.cli(&["subscriber", "import", &hss.write("wrong.jsonl", wrong)]).await.ok();
    assert!(hss.cli(&aimed("pull")).await.failure().contains("held the wrong data"));
}

#[tokio::test]
async fn it_measures_mapped_trees_beside_the_built_in_model() {
    let words = ["bench", "--mapping", "--json", "--subscribers", "50", "--duration", "200ms"];
    let report: Value = serde_json::from_str(&Hss::new().cli(&words).await.ok()).unwrap();
    for name in ["nested", "flat_state", "flat"] {
        assert!(report[format!("udr_{name}_to_built_in")].as_f64().unwrap() > 0.0, "{name}: {report:#}");
        assert_eq!(report["measures"][format!("udr_{name}")]["refused"], 0, "{name}: {report:#}");
    }
}

#[tokio::test]
async fn it_measures_the_searches_that_pulls_need() {
    let words = ["bench", "--load", "pull-searches", "--json", "--subscribers", "50", "--duration", "200ms"];
    let report: Value = serde_json::from_str(&Hss::new().cli(&words).await.ok()).unwrap();
    assert!(report["pull_searches_to_searches_of_8"].as_f64().unwrap() > 0.0, "{report:#}");
}
