//! The generated subscribers as an operator might hold them, with a schema and mappings for that.

use std::fmt::Write;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::population;
use crate::subscriber::{PublicProfile, RegistrationState, Subscriber};

const USERS: &str = "ou=users,o=bench,dc=hss";
const NAMES: &str = "ou=names,o=bench,dc=hss";
const PROFILES: &str = "ou=profiles,o=bench,dc=hss";

#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// One entry a subscriber, found by a filter.
    Flat,
    /// A subtree for each subscriber, found through an alias, with a shared profile.
    Nested,
}

impl Shape {
    /// Writes its files, and gives the keys of the configuration that name them.
    pub fn install(self, folder: &Path) -> anyhow::Result<String> {
        let write = |name: &str, text: &str| {
            std::fs::write(folder.join(name), text)?;
            anyhow::Ok(serde_json::to_string(&folder.join(name))?)
        };
        let mapping = match self {
            Self::Flat => write("mapping.toml", include_str!("flat.toml"))?,
            Self::Nested => write("mapping.toml", include_str!("nested.toml"))?,
        };
        let schema = write("bench.schema", include_str!("bench.schema"))?;
        let top = write("top.ldif", &top_entries()?)?;
        Ok(format!("ud.mapping = {mapping}\nstandalone.schemas = [{schema}]\nstandalone.load = [{top}]\n"))
    }

    pub fn ldif(self, subscriber: &Subscriber) -> String {
        let mut ldif = Ldif::default();
        let root = format!("bId={},{USERS}", subscriber.id);
        ldif.entry(&root, "bUser").add("bId", [&subscriber.id]).add("bScscf", &subscriber.scscf);
        let (device, publics) = (&subscriber.private_identities[0], &subscriber.public_identities);
        ldif.add("bImpi", [&device.impi]).add("bImsi", &device.imsi).add("bMsisdn", &device.msisdn);
        match self {
            Self::Flat => {
                ldif.add("bUri", publics.iter().map(|public| &public.uri)).add("bState", [state(&publics[0])]);
                ldif.add("bIfc", &publics[0].ifcs);
                for data in &publics[0].repository_data {
                    ldif.add("bSequence", [data.sequence]).add("bData", [&data.data]);
                }
            }
            Self::Nested => publics.iter().for_each(|public| add_identity(&mut ldif, &root, public)),
        }
        ldif.0 + "\n"
    }
}

fn top_entries() -> anyhow::Result<String> {
    let mut ldif = Ldif::default();
    ldif.entry("o=bench,dc=hss", "organization").add("o", ["bench"]);
    for (dn, name) in [(USERS, "users"), (NAMES, "names"), (PROFILES, "profiles")] {
        ldif.entry(dn, "organizationalUnit").add("ou", [name]);
    }
    ldif.entry(&format!("bId=usual,{PROFILES}"), "bProfile").add("bId", ["usual"]);
    ldif.add("bIfc", &population::subscriber(0)?.public_identities[0].ifcs);
    Ok(ldif.0)
}

fn add_identity(ldif: &mut Ldif, root: &str, public: &PublicProfile) {
    let rdn = format!("bUri={}", public.uri.as_str().replace('+', "\\2B"));
    ldif.entry(&format!("{rdn},{root}"), "bIdentity").add("bUri", [&public.uri]).add("bState", [state(public)]);
    ldif.add("bProfileName", (!public.ifcs.is_empty()).then(|| format!("bId=usual,{PROFILES}")));
    ldif.add("bBarred", public.barred.then_some("TRUE"));
    for data in &public.repository_data {
        ldif.entry(&format!("bService={},{rdn},{root}", data.service), "bServiceData");
        ldif.add("bService", [&data.service]).add("bSequence", [data.sequence]).add("bData", [&data.data]);
    }
    ldif.entry(&format!("{rdn},{NAMES}"), "alias").add("objectClass", ["extensibleObject"]);
    ldif.add("bUri", [&public.uri]).add("aliasedObjectName", [root]);
}

fn state(public: &PublicProfile) -> u8 {
    public.state.values().any(|state| *state == RegistrationState::Registered).into()
}

#[derive(Default)]
struct Ldif(String);

impl Ldif {
    fn entry(&mut self, dn: &str, class: &str) -> &mut Self {
        _ = write!(self.0, "\ndn: {dn}\nobjectClass: {class}\n");
        self
    }

    fn add(&mut self, attribute: &str, values: impl IntoIterator<Item = impl ToString>) -> &mut Self {
        for value in values {
            _ = writeln!(self.0, "{attribute}:: {}", BASE64_STANDARD.encode(value.to_string()));
        }
        self
    }
}
