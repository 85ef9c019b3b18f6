//! Writes elements.

use crate::xml::escape;

/// Leaves out the attributes that have no value.
pub(super) fn write_start(out: &mut String, name: &str, attributes: &[(&str, Option<&str>)]) {
    out.extend(["<", name]);
    for (name, value) in attributes {
        if let Some(value) = value {
            out.extend([" ", name, "=\"", &escape(value), "\""]);
        }
    }
    out.push('>');
}

/// One element for each value.
pub(super) fn write_each(out: &mut String, name: &str, values: impl IntoIterator<Item = impl AsRef<str>>) {
    for value in values {
        out.extend(["<", name, ">", &escape(value.as_ref()), "</", name, ">"]);
    }
}
