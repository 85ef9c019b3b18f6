//! The commented configuration, the manual pages and the completions.

use hss_fe::internals::config::Config;
use regex::Regex;

use super::project_file;
use crate::harness::*;

fn switched_on(text: &str) -> String {
    Regex::new(r"(?m)^#([a-z\[])").unwrap().replace_all(text, "$1").into_owned()
}

#[test]
fn the_configuration_lets_nobody_in_and_parses_with_every_key_on() {
    let text = project_file("deploy/hss-fe.toml");
    assert!(Config::parse(&text).unwrap().peers().is_empty());
    assert_eq!(Config::parse(&switched_on(&text)).unwrap().peers().len(), 3);
}

#[test]
fn the_defaults_that_the_configuration_shows_are_the_defaults() {
    let text = project_file("deploy/hss-fe.toml");
    let defaults = |paragraph: &str| {
        let (defaults, examples) = paragraph.split_at(paragraph.find("For example").unwrap_or(paragraph.len()));
        switched_on(defaults) + examples + "\n"
    };
    let spelt_out: String = text.split("\n\n").map(defaults).collect();
    assert!(spelt_out.contains("\ndeadline"));
    assert_eq!(format!("{:#?}", Config::parse(&spelt_out).unwrap()), format!("{:#?}", Config::parse(&text).unwrap()));
}

#[tokio::test]
async fn manual_pages_and_completions_cover_the_commands() {
    let hss = Hss::new();
    hss.cli(&["man-pages", hss.path("man").to_str().unwrap()]).await.ok();
    let page = |name: &str| std::fs::read_to_string(hss.path(&format!("man/{name}.1"))).unwrap();
    assert!(page("hss-fe").contains("standalone"));
    assert!(page("hss-fe-subscriber-import").contains("overwrite"));
    for shell in ["bash", "zsh", "fish"] {
        assert!(hss.cli(&["completions", shell]).await.ok().contains("udr-agent"));
    }
}
