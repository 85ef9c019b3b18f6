//! What a change does to a subscriber, field by field.

use std::collections::HashMap;
use std::fmt;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::fields::{FieldPath, PlainLists, flatten};
use super::states::spell_out_states;
use crate::subscriber::Subscriber;

const MAX_SHOWN_CHARS: usize = 300;

/// A whole identity, device or other item has the value `{}`, and each of its fields is a difference of its own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct Difference {
    #[serde(serialize_with = "as_text")]
    #[schema(value_type = String)]
    pub field: FieldPath,
    pub before: Option<Value>,
    pub after: Option<Value>,
}

fn as_text<S: Serializer>(path: &FieldPath, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(path)
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let field = &self.field;
        let is_item = |value: &Value| *value == json!({});
        match (&self.before, &self.after) {
            (Some(before), Some(after)) => write!(f, "{field}: {} -> {}", shown(before), shown(after)),
            (Some(before), None) if !is_item(before) => write!(f, "{field}: removed, was {}", shown(before)),
            (None, Some(after)) if !is_item(after) => write!(f, "{field}: added {}", shown(after)),
            (_, None) => write!(f, "{field}: removed"),
            (None, _) => write!(f, "{field}: added"),
        }
    }
}

fn shown(value: &Value) -> String {
    let text = value.to_string();
    match text.char_indices().nth(MAX_SHOWN_CHARS) {
        Some((end, _)) => format!("{}... ({} bytes)", &text[..end], text.len()),
        None => text,
    }
}

/// Removals and changes in the order of `before`, then additions.
pub fn differences(before: Option<&Subscriber>, after: Option<&Subscriber>) -> Vec<Difference> {
    let mut before = before.cloned();
    if let Some((before, after)) = before.as_mut().zip(after) {
        move_data_as_in(before, after);
    }
    let (old, new) = (fields_of(before), fields_of(after.cloned()));
    let mut unmatched: HashMap<&FieldPath, &Value> = new.iter().map(|(field, value)| (field, value)).collect();
    let mut differences = Vec::new();
    for (field, value) in old {
        let after = unmatched.remove(&field);
        if after != Some(&value) {
            differences.push(Difference { field, before: Some(value), after: after.cloned() });
        }
    }
    for (field, value) in new.iter().filter(|(field, _)| unmatched.contains_key(field)) {
        differences.push(Difference { field: field.clone(), before: None, after: Some(value.clone()) });
    }
    differences
}

fn fields_of(subscriber: Option<Subscriber>) -> Vec<(FieldPath, Value)> {
    let Some(mut subscriber) = subscriber else { return Vec::new() };
    subscriber.shared_profiles.clear();
    spell_out_states(&mut subscriber, |_| true);
    flatten(&FieldPath::default(), &json!(subscriber), PlainLists::ByItem)
}

/// Repository data belongs to an alias set, so data that passes from one alias to another has not been removed.
fn move_data_as_in(before: &mut Subscriber, after: &Subscriber) {
    let holds = |uri, service: &str| {
        after.public(uri).is_some_and(|public| public.repository_data.iter().any(|data| data.service == service))
    };
    let original = before.clone();
    before.clear_repository_data();
    for (owner, public) in original.public_identities.iter().enumerate() {
        for data in &public.repository_data {
            let mut identities = original.public_identities.iter();
            let heir = identities.position(|alias| alias.is_alias_of(public) && holds(&alias.uri, &data.service));
            let at = heir.filter(|_| !holds(&public.uri, &data.service)).unwrap_or(owner);
            before.public_identities[at].repository_data.push(data.clone());
        }
    }
}
