use std::path::Path;

use super::*;

fn project_file(path: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap_or_default()
}

#[test]
fn the_committed_ldif_is_fresh() {
    for (name, text) in files(&USUAL_BASE.parse().unwrap(), None).unwrap() {
        let is_fresh = project_file(&format!("ldap-schema/{name}")) == text;
        assert!(is_fresh, "ldap-schema/{name} is stale: run `cargo run -- schema --force ldap-schema`");
    }
}

#[test]
fn another_base_is_put_everywhere() {
    for (name, text) in files(&"ou=ims,o=example".parse().unwrap(), None).unwrap() {
        assert!(!text.contains("dc=hss") && !text.contains("dc: hss"), "{name}");
    }
    assert!(matches!(files(&"o=a \\22b".parse().unwrap(), None), Err(SchemaError::UnusualBase(_))));
}

#[test]
fn an_unknown_directive_is_not_dropped() {
    let error = ldif::generate(&directives::parse("database mdb\ndbnosync\n")).unwrap_err();
    assert!(error.to_string().contains("dbnosync"));
}

#[test]
fn an_index_without_kinds_has_the_default_ones() {
    let found = indexes(["default eq,pres", "a", "b,c  sub"].into_iter());
    let found: Vec<String> = found.iter().map(|(attribute, kind)| format!("{attribute} {kind}")).collect();
    assert_eq!(found, ["a eq", "a pres", "b sub", "c sub"]);
}

#[test]
fn the_reference_names_every_attribute_and_class() {
    let reference = project_file("docs/directory.md");
    let all = [definitions("attributetype"), definitions("objectclass")].concat();
    let names: Vec<&str> = all.iter().filter_map(|definition| name_of(definition)).collect();
    let missing: Vec<_> = names.iter().filter(|name| !reference.contains(&format!("`{name}`"))).collect();
    assert!(names.len() == all.len() && missing.is_empty(), "docs/directory.md lacks {missing:?}");
    let quoted =
        reference.split('`').filter(|word| word.starts_with("hss") && word.bytes().all(|b| b.is_ascii_alphanumeric()));
    assert_eq!(quoted.filter(|word| !names.contains(word)).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_definition_may_have_several_names() {
    assert_eq!(names_of("( 2.5.4.3 NAME ( 'cn' 'commonName' ) DESC 'a (name)' SUP name )"), ["cn", "commonName"]);
    assert_eq!(names_of("( 2.5.4.13 NAME 'description' DESC 'any (text)' )"), ["description"]);
}
