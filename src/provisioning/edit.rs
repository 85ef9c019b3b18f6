//! What is asked of one subscriber, and the document that results. Nothing here touches the store.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::fields::{DEVICES, FieldPath, IDENTITIES, PlainLists, REPOSITORY_DATA, STATE, Step, assign, flatten};
use super::states::{spell_out_states, tidy};
use crate::subscriber::{Device, InvalidField, PublicIdentity, PublicProfile, RegistrationState, Subscriber};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub enum Edit {
    /// The subscriber becomes this document.
    Replace(Subscriber),
    /// Sets what `document` names, and removes what it gives as null. `named` is the same document, typed.
    Merge { named: Subscriber, document: Value },
    /// Rows of a table, each about one device. With `replace`, the subscriber becomes just what they say.
    Rows { id: String, rows: Vec<DeviceRow>, replace: bool },
    /// Changes a subscriber that exists. A field without a value is removed.
    #[serde(skip)]
    Set { id: String, fields: Vec<(FieldPath, Option<String>)> },
    #[serde(skip)]
    Revise(Box<Revision>),
}

/// A result that its caller has worked out from the stored subscriber, and that holds only while that is unchanged.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Revision {
    pub seen: Option<Subscriber>,
    pub wanted: Subscriber,
    /// `wanted` is a new document, as for [`Edit::Replace`], and not `seen` with some fields changed.
    pub is_whole: bool,
}

impl Revision {
    fn changes_data(&self) -> bool {
        let changes = |public: &PublicProfile| match self.seen.as_ref().and_then(|seen| seen.public(&public.uri)) {
            Some(before) => before.repository_data != public.repository_data,
            None => !public.repository_data.is_empty(),
        };
        !self.is_whole && self.wanted.public_identities.iter().any(changes)
    }
}

/// What a row does not give stays as it is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct DeviceRow {
    pub device: Device,
    /// All public identities of the device, or none to leave them alone. One that exists keeps its own profile.
    pub identities: Vec<PublicProfile>,
}

impl Edit {
    pub fn id(&self) -> &str {
        match self {
            Self::Replace(subscriber) | Self::Merge { named: subscriber, .. } => &subscriber.id,
            Self::Rows { id, .. } | Self::Set { id, .. } => id,
            Self::Revise(revision) => &revision.wanted.id,
        }
    }

    /// The devices and identities that it names.
    pub fn named(&self) -> Subscriber {
        match self {
            Self::Replace(named) | Self::Merge { named, .. } => named.clone(),
            Self::Rows { rows, .. } => Subscriber {
                private_identities: rows.iter().map(|row| row.device.clone()).collect(),
                public_identities: rows.iter().flat_map(|row| row.identities.clone()).collect(),
                ..Subscriber::default()
            },
            Self::Set { .. } => Subscriber::default(),
            Self::Revise(revision) => revision.wanted.clone(),
        }
    }

    /// Whether what it does not name is meant to go.
    pub fn replaces(&self) -> bool {
        match self {
            Self::Revise(revision) => revision.is_whole,
            _ => matches!(self, Self::Replace(_) | Self::Rows { replace: true, .. }),
        }
    }

    /// Its name in the audit log.
    pub fn action(&self) -> &'static str {
        match self {
            Self::Set { .. } => "set",
            Self::Revise(revision) if !revision.is_whole => "set",
            _ => "import",
        }
    }

    /// Whether its result has the repository data as it should be. Otherwise the stored data is yet to be added.
    pub fn decides_data(&self) -> bool {
        let moves_data = |path: &FieldPath| path.names().any(|name| name == REPOSITORY_DATA || name == "uri");
        match self {
            Self::Set { fields, .. } => fields.iter().any(|(path, _)| moves_data(path)),
            Self::Revise(revision) => revision.changes_data(),
            _ => false,
        }
    }

    /// The result is not validated yet.
    pub fn apply(&self, stored: Option<&Subscriber>) -> Result<Subscriber, InvalidField> {
        let empty = || Subscriber { id: self.id().to_owned(), ..Subscriber::default() };
        let mut base = stored.filter(|_| !self.replaces()).cloned().map_or_else(empty, tidy);
        base.shared_profiles.clear();
        if !self.decides_data() {
            base.clear_repository_data();
        }
        match self {
            Self::Replace(subscriber) => Ok(subscriber.clone()),
            Self::Revise(revision) => Ok(revision.wanted.clone()),
            Self::Rows { rows, .. } => apply_rows(base, rows),
            Self::Merge { document, .. } => {
                let mut fields = flatten(&FieldPath::default(), document, PlainLists::Whole);
                fields.retain(|(path, _)| path.last_name() != "id");
                apply_fields(base, &fields)
            }
            Self::Set { fields, .. } => {
                let typed = fields.iter().map(|(path, text)| (path, typed_value(&base, path, text.as_deref())));
                let fields: Vec<_> = typed.flat_map(|(path, value)| flatten(path, &value, PlainLists::Whole)).collect();
                apply_fields(base, &fields)
            }
        }
    }

    /// Names the column, where the error has a path into a document that a table's author never saw.
    pub fn explain(&self, mut error: InvalidField) -> InvalidField {
        if let Self::Rows { .. } = self {
            match error.field.rsplit('.').next() {
                Some("uri") => error.field = "impu".to_owned(),
                Some(column @ ("impi" | "imsi" | "msisdn")) => error.field = column.to_owned(),
                _ => {}
            }
        }
        error
    }
}

fn invalid(field: impl ToString, problem: impl ToString) -> InvalidField {
    InvalidField { field: field.to_string(), problem: problem.to_string() }
}

fn apply_rows(mut subscriber: Subscriber, rows: &[DeviceRow]) -> Result<Subscriber, InvalidField> {
    // A new device gets only the identities of its own row.
    spell_out_states(&mut subscriber, |_| true);
    for row in rows {
        update_device(&mut subscriber.private_identities, &row.device);
    }
    let identities = &mut subscriber.public_identities;
    for row in rows.iter().filter(|row| !row.identities.is_empty()) {
        let impi = &row.device.impi;
        let mut listed: Vec<&PublicIdentity> = Vec::new();
        for wanted in &row.identities {
            if listed.contains(&&wanted.uri) {
                return Err(invalid("impu", format!("{:?} appears twice", wanted.uri.as_str())));
            }
            listed.push(&wanted.uri);
            if identities.iter().all(|public| public.uri != wanted.uri) {
                identities.push(wanted.clone());
            }
        }
        for public in identities.iter_mut() {
            if listed.contains(&&public.uri) {
                public.state.entry(impi.clone()).or_insert(RegistrationState::NotRegistered);
            } else {
                public.state.remove(impi);
            }
        }
    }
    // Only now, so that an identity that moves between two rows keeps its profile.
    identities.retain(|public| !public.state.is_empty());
    if identities.is_empty() {
        return Err(invalid("impu", "the cell is empty"));
    }
    Ok(tidy(subscriber))
}

fn update_device(devices: &mut Vec<Device>, given: &Device) {
    let Some(device) = devices.iter_mut().find(|device| device.impi == given.impi) else {
        return devices.push(given.clone());
    };
    device.imsi = given.imsi.clone().or(device.imsi.take());
    device.imeisv = given.imeisv.clone().or(device.imeisv.take());
    device.msisdn = given.msisdn.clone().or(device.msisdn.take());
    if !given.additional_msisdns.is_empty() {
        device.additional_msisdns.clone_from(&given.additional_msisdns);
    }
    device.additional_msisdns.retain(|additional| Some(additional) != device.msisdn.as_ref());
}

fn apply_fields(mut base: Subscriber, fields: &[(FieldPath, Value)]) -> Result<Subscriber, InvalidField> {
    // Setting the state for one device must not take the identity from the others.
    let sets_state_of = |public: &PublicProfile| {
        let mut state = FieldPath::item(IDENTITIES, public.uri.as_str());
        state.0.push(Step::Field(STATE.to_owned()));
        fields.iter().any(|(path, _)| path.0.starts_with(&state.0))
    };
    spell_out_states(&mut base, sets_state_of);
    let mut document = json!(base);
    for (path, value) in fields {
        assign(&mut document, path, value).map_err(|problem| invalid(path, problem))?;
    }
    let typed = serde_path_to_error::deserialize(&document);
    let mut subscriber: Subscriber = typed.map_err(|error| invalid(error.path(), error.inner()))?;
    if subscriber.id != base.id {
        return Err(invalid("id", "a subscriber cannot be renamed"));
    }
    forget_removed_devices(&mut subscriber, &base)?;
    Ok(subscriber)
}

/// An identity that is left without a device would come to belong to all, so it has to be removed or given one.
fn forget_removed_devices(subscriber: &mut Subscriber, before: &Subscriber) -> Result<(), InvalidField> {
    let has = |devices: &[Device], impi: &str| devices.iter().any(|device| device.impi == impi);
    let devices = &subscriber.private_identities;
    for public in subscriber.public_identities.iter_mut().filter(|public| !public.state.is_empty()) {
        public.state.retain(|impi, _| has(devices, impi) || !has(&before.private_identities, impi));
        if public.state.is_empty() {
            let problem = format!("it belongs only to {DEVICES} that are removed; remove it too, or set its state");
            return Err(invalid(FieldPath::item(IDENTITIES, public.uri.as_str()), problem));
        }
    }
    Ok(())
}

/// A value from the command line is text, or JSON if its field takes no text.
fn typed_value(base: &Subscriber, path: &FieldPath, text: Option<&str>) -> Value {
    let Some(text) = text else { return Value::Null };
    let takes_text = || {
        // The same command may add the item that the field is in.
        let mut document = json!(base);
        for end in 1..path.0.len() {
            if let Step::Item(_) = path.0[end - 1] {
                _ = assign(&mut document, &FieldPath(path.0[..end].to_vec()), &json!({}));
            }
        }
        _ = assign(&mut document, path, &json!(text));
        !Subscriber::deserialize(&document).is_err_and(|error| error.to_string().starts_with("invalid type"))
    };
    match serde_json::from_str(text) {
        Ok(value) if !takes_text() => value,
        _ => json!(text),
    }
}
