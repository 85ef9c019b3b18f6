//! An operator's own tree, served through a mapping file.

mod carrier;
mod commands;
mod people;
mod relational;

use crate::harness::*;

const TREES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/system/mapping/trees");

impl Hss {
    /// A `standalone` on a tree of trees/, yet to start. The mapping is the shipped one, or stands beside the tree.
    pub fn mapped(tree: &str) -> Self {
        let shipped = format!("{}/ldap-schema/mappings/{tree}.toml", env!("CARGO_MANIFEST_DIR"));
        let mapping = if std::fs::exists(&shipped).unwrap() { shipped } else { format!("{TREES}/{tree}.toml") };
        let mut hss = Self::new()
            .with("ud.mapping", format!("{mapping:?}"))
            .with("standalone.schemas", format!(r#"["cosine", "inetorgperson", "{TREES}/{tree}.schema"]"#))
            .with("standalone.load", format!(r#"["{TREES}/{tree}.ldif"]"#));
        hss.words = vec!["standalone"];
        hss
    }

    pub async fn replace(&self, dn: &str, attribute: &str, values: &[&str]) {
        let lines: String = values.iter().map(|value| format!("{attribute}: {value}\n")).collect();
        self.ldapmodify(&format!("dn: {dn}\nchangetype: modify\nreplace: {attribute}\n{lines}")).await.ok();
    }

    async fn dump(&self, base: &str) -> String {
        self.ldap_tool("ldapsearch", "provisioning", &["-LLL", "-o", "ldif-wrap=no", "-b", base, "*", "entryCSN"], "")
            .await
            .ok()
    }
}

fn sorted(mut texts: Vec<&str>) -> Vec<&str> {
    texts.sort_unstable();
    texts
}

pub fn filter_criterion(priority: u32) -> String {
    format!(
        "<InitialFilterCriteria><Priority>{priority}</Priority><ApplicationServer><ServerName>{AS1}</ServerName></ApplicationServer></InitialFilterCriteria>"
    )
}

pub const AS1: &str = "sip:as1.ims.example.org";
