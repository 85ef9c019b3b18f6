//! The fields of the subscriber document that a mapping can fill, each by its name and as text.

use crate::repository::mapping::fields::{Fields, Value, parse};
use crate::subscriber::{Device, Dsai, PublicProfile, RegistrationState, Subscriber};

/// A part of the document.
pub trait Part: Sized {
    const REQUIRED: &[&str];
    /// Those beyond [`Fields`].
    const OWN_NAMES: &[&str];

    fn blank() -> Self;

    fn plain_names() -> Vec<&'static str> {
        Vec::new()
    }

    /// Sets a field, or adds to a list.
    fn set(&mut self, name: &str, text: &str) -> Result<(), String>;

    fn get(&self, name: &str) -> Vec<String>;

    fn check(name: &str, text: &str) -> Result<(), String> {
        Self::blank().set(name, text)
    }
}

pub fn field_names<P: Part>() -> Vec<String> {
    P::OWN_NAMES.iter().copied().chain(P::plain_names()).map(str::to_owned).collect()
}

fn assign<T>(field: &mut T, value: Result<T, String>) -> Result<(), String> {
    value.map(|value| *field = value)
}

impl Part for Subscriber {
    const REQUIRED: &[&str] = &[];
    const OWN_NAMES: &[&str] = &["id"];

    fn blank() -> Self {
        Self::default()
    }

    fn plain_names() -> Vec<&'static str> {
        Self::names().to_vec()
    }

    fn set(&mut self, name: &str, text: &str) -> Result<(), String> {
        if name == "id" { assign(&mut self.id, parse(text)) } else { self.set_field(name, text) }
    }

    fn get(&self, name: &str) -> Vec<String> {
        if name == "id" { vec![self.id.clone()] } else { self.field(name) }
    }
}

impl Part for Device {
    const REQUIRED: &[&str] = &["impi"];
    const OWN_NAMES: &[&str] = &["impi"];

    fn blank() -> Self {
        Self::default()
    }

    fn plain_names() -> Vec<&'static str> {
        Self::names().to_vec()
    }

    fn set(&mut self, name: &str, text: &str) -> Result<(), String> {
        if name == "impi" { assign(&mut self.impi, parse(text)) } else { self.set_field(name, text) }
    }

    fn get(&self, name: &str) -> Vec<String> {
        if name == "impi" { vec![self.impi.clone()] } else { self.field(name) }
    }
}

/// In `state`, the key of a state that holds for each private identity that the identity belongs to.
pub const EVERY_DEVICE: &str = "";

impl Part for PublicProfile {
    const REQUIRED: &[&str] = &["uri"];
    const OWN_NAMES: &[&str] = &["uri", "kind", "barred", "implicit-set", "alias-set", "state", "private-identities"];

    fn blank() -> Self {
        Self::new("sip:unnamed.invalid".parse().expect("it is a SIP URI"))
    }

    fn plain_names() -> Vec<&'static str> {
        Self::names().to_vec()
    }

    fn set(&mut self, name: &str, text: &str) -> Result<(), String> {
        match name {
            "uri" => assign(&mut self.uri, parse(text)),
            "kind" => assign(&mut self.kind, parse(text)),
            "barred" => assign(&mut self.barred, bool::read(text)),
            "implicit-set" => assign(&mut self.implicit_set, parse(text).map(Some)),
            "alias-set" => assign(&mut self.alias_set, parse(text).map(Some)),
            "state" => {
                let (impi, state) = text.trim().rsplit_once(' ').unwrap_or((EVERY_DEVICE, text));
                parse(state).map(|state| _ = self.state.insert(impi.to_owned(), state))
            }
            // The decoder reads these itself, once it has the states.
            "private-identities" => Ok(()),
            _ => self.set_field(name, text),
        }
    }

    fn get(&self, name: &str) -> Vec<String> {
        match name {
            "uri" => vec![self.uri.to_string()],
            "kind" => vec![self.kind.to_string()],
            "barred" => vec![self.barred.to_string()],
            "implicit-set" => self.implicit_set.iter().cloned().collect(),
            "alias-set" => self.alias_set.iter().cloned().collect(),
            "state" => {
                let first = self.state.values().next().copied().unwrap_or(RegistrationState::NotRegistered);
                match self.state.values().all(|state| *state == first) {
                    true => vec![first.to_string()],
                    false => self.state.iter().map(|(impi, state)| format!("{impi} {state}")).collect(),
                }
            }
            "private-identities" => self.state.keys().cloned().collect(),
            _ => self.field(name),
        }
    }
}

impl Part for Dsai {
    const REQUIRED: &[&str] = &["tag", "active"];
    const OWN_NAMES: &[&str] = &["tag", "active", "ifc-priorities"];

    fn blank() -> Self {
        Self { tag: String::new(), active: false, ifc_priorities: Vec::new() }
    }

    fn set(&mut self, name: &str, text: &str) -> Result<(), String> {
        match name {
            "tag" => assign(&mut self.tag, parse(text)),
            "active" => assign(&mut self.active, bool::read(text)),
            _ => text
                .split(',')
                .try_for_each(|each| parse(each.trim()).map(|priority| self.ifc_priorities.push(priority))),
        }
    }

    fn get(&self, name: &str) -> Vec<String> {
        match name {
            "tag" => vec![self.tag.clone()],
            "active" => vec![self.active.to_string()],
            _ => self.ifc_priorities.iter().map(u32::to_string).collect(),
        }
    }
}

/// Repository data as an entry holds it.
#[derive(Clone, Default)]
pub struct Data {
    pub service: String,
    pub sequence: Option<u16>,
    pub data: Option<String>,
    /// The public identities that it belongs to, where the entry's place does not tell.
    pub identities: Vec<String>,
}

impl Part for Data {
    const REQUIRED: &[&str] = &["service", "data"];
    const OWN_NAMES: &[&str] = &["service", "sequence", "data", "identity"];

    fn blank() -> Self {
        Self::default()
    }

    fn set(&mut self, name: &str, text: &str) -> Result<(), String> {
        match name {
            "service" => assign(&mut self.service, parse(text)),
            "sequence" => {
                assign(&mut self.sequence, parse(text).map(Some).map_err(|_| "it is not 0 to 65535".to_owned()))
            }
            "data" => assign(&mut self.data, parse(text).map(Some)),
            _ => parse::<crate::subscriber::PublicIdentity>(text).map(|uri| self.identities.push(uri.to_string())),
        }
    }

    fn get(&self, name: &str) -> Vec<String> {
        match name {
            "service" => vec![self.service.clone()],
            "sequence" => self.sequence.iter().map(u16::to_string).collect(),
            "data" => self.data.iter().cloned().collect(),
            _ => self.identities.clone(),
        }
    }
}
