//! Tells the PNRs of our own subscriptions from those that another user of the same host name asked for.

use super::keys::{Keys, Target};
use super::output::MessageSummary;
use crate::diameter::Message;
use crate::sh::Reference;
use crate::sh::client::{canonical_server_name, user_identity};
use crate::xml::{self, Element};

/// The elements of TS 29.328 table D.2 that name an Identity-Set, in the order of its values.
const IDENTITY_SETS: [&str; 4] = ["AllIdentities", "RegisteredIdentities", "ImplicitIdentities", "AliasIdentities"];

/// One reference, with at most one value of each key.
pub struct Subscription {
    pub target: Target,
    pub keys: Keys,
    /// From the SNA. A PNR may name any identity that it covers.
    pub wildcard: Option<String>,
}

/// Whether we subscribed to everything in the PNR. An element that we cannot place counts as ours.
pub fn is_subscribed(subscriptions: &[Subscription], pnr: &Message) -> bool {
    let (shown, identity) = (MessageSummary::of(pnr), user_identity(pnr));
    let is_for_user = |each: &&Subscription| {
        let same_wildcard = each.wildcard.is_some() && each.wildcard == shown.wildcard;
        let devices = each.keys.private_identity.as_ref().zip(shown.private_identity.as_ref());
        (same_wildcard || identity.as_ref() == Some(&each.target.identity.parsed))
            && devices.is_none_or(|(ours, theirs)| ours.eq_ignore_ascii_case(theirs))
    };
    let for_user: Vec<_> = subscriptions.iter().filter(is_for_user).collect();
    let document = shown.user_data.as_deref().and_then(|data| xml::parse_keeping(data, &["ServiceData"]).ok());
    !for_user.is_empty() && document.is_none_or(|root| covers(&for_user, &root))
}

fn covers(subscriptions: &[&Subscription], element: &Element) -> bool {
    if matches!(element.name.as_str(), "Sh-Data" | "Sh-IMS-Data" | "Extension") {
        return element.children.iter().all(|child| covers(subscriptions, child));
    }
    let Some(reference) = reference_of(&element.name) else { return true };
    subscriptions.iter().any(|each| each.target.references.has(reference) && keys_match(&each.keys, element))
}

fn reference_of(element: &str) -> Option<Reference> {
    match element {
        "PublicIdentifiers" => Some(Reference::IMS_PUBLIC_IDENTITY),
        set if IDENTITY_SETS.contains(&set) => Some(Reference::IMS_PUBLIC_IDENTITY),
        "SCSCFName" => Some(Reference::SCSCF_NAME),
        "IFCs" => Some(Reference::INITIAL_FILTER_CRITERIA),
        "IPv4Address" | "IPv6Prefix" | "IPv6InterfaceIdentifier" => Some(Reference::IP_ADDRESS_BINDING),
        other => Reference::ALL.iter().copied().find(|reference| reference.name() == other),
    }
}

/// A key that the element does not show, as in a removal, matches.
fn keys_match(keys: &Keys, element: &Element) -> bool {
    let text = |path: &[&str]| Some(path.iter().try_fold(element, |parent, name| parent.child(name))?.text.trim());
    let is_among = |name, ours: &[String]| text(&[name]).is_none_or(|shown| ours.iter().any(|own| own.trim() == shown));
    let servers = text(&["InitialFilterCriteria", "ApplicationServer", "ServerName"]).zip(keys.server_name.as_deref());
    let own_set = keys.identity_sets.first().map_or(0, |&set| set as usize);
    is_among("ServiceIndication", &keys.services)
        && is_among("DSAI-Tag", &keys.dsai_tags)
        && servers.is_none_or(|(shown, own)| canonical_server_name(shown) == canonical_server_name(own))
        && IDENTITY_SETS.iter().position(|set| *set == element.name).is_none_or(|set| set == own_set)
}
