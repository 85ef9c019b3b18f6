//! One function a data reference, which writes what TS 29.328 §7.6 defines for it.
//!
//! Stored digests are taken over what these write: a change of spelling notifies every subscribed server once.

mod device;
mod identities;
mod profile;

pub(super) use device::*;
pub(super) use identities::*;
pub(super) use profile::*;

use super::data::positions::ElementPosition;
use super::data::{Presence, ShData, push_element};

/// The text, or else the empty element as a marker.
fn text_or_marker(position: ElementPosition, text: Option<&str>, out: &mut ShData) {
    match text {
        Some(text) => out.add_text(position, text),
        None => out.add_empty(Presence::Absent, position),
    }
}

fn number_or_marker(position: ElementPosition, number: Option<u8>, out: &mut ShData) {
    match number {
        Some(number) => out.add_number(position, number),
        None => out.add_empty(Presence::Absent, position),
    }
}

/// An element of optional texts, if there is any. Tells whether there was.
fn record(position: ElementPosition, fields: &[(&str, &Option<String>)], out: &mut ShData) -> bool {
    let present = || fields.iter().filter_map(|&(name, text)| Some((name, text.as_deref()?)));
    let any = present().next().is_some();
    if any {
        out.add(Presence::Present, position, |out| present().for_each(|(name, text)| push_element(out, name, text)));
    }
    any
}
