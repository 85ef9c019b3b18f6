//! What a subscriber must satisfy before anything of it is written.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::net::Ipv6Addr;
use std::ops::RangeInclusive;

use icu_normalizer::ComposingNormalizerBorrowed;
use jiff::Timestamp;

use super::profile::{Device, LOWEST_PRIORITY_LEVEL, PublicProfile, RepositoryData, ServingNode, Subscriber};
use super::stored_xml::{Ifc, Location};
use super::uri::is_uri;
use super::wildcard::Wildcard;
use crate::xml;

/// These values name directory entries, and a directory limits the length of a name.
const MAX_ID_BYTES: usize = 128;
const MAX_IDENTITY_BYTES: usize = 200;
/// With three bytes for each character that a DN escapes. LMDB fails a longer name as an internal error.
const MAX_ESCAPED_BYTES: usize = 220;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {problem}")]
pub struct InvalidField {
    /// A path into the subscriber document, such as `public-identities[0].uri`.
    pub field: String,
    pub problem: String,
}

type Checked = Result<(), InvalidField>;

/// Brings `subscriber` into its normal form, or names the first field that is wrong.
pub fn validate(subscriber: &mut Subscriber) -> Checked {
    let Subscriber { id, private_identities, public_identities, scscf, charging, shared_profiles, served_by } =
        subscriber;
    validate_id(id)?;
    check_form("scscf", scscf, "a URI", is_uri)?;
    check_form("charging.primary-event", &mut charging.primary_event, "a URI", is_uri)?;
    check_form("charging.secondary-event", &mut charging.secondary_event, "a URI", is_uri)?;
    check_form("charging.primary-collection", &mut charging.primary_collection, "a URI", is_uri)?;
    check_form("charging.secondary-collection", &mut charging.secondary_collection, "a URI", is_uri)?;
    let mut hosts = HashSet::new();
    served_by.iter().try_for_each(|uri| check_unique("served-by", &mut hosts, &uri.to_string()))?;
    require(!private_identities.is_empty(), "private-identities", "at least one is required")?;
    require(!public_identities.is_empty(), "public-identities", "at least one is required")?;

    let (mut impis, mut imsis) = (HashSet::new(), HashSet::new());
    let mut external = HashSet::new();
    check_each("private-identities", private_identities, |device| {
        check_device(device)?;
        check_unique("impi", &mut impis, &device.impi)?;
        for identifier in &device.external_identifiers {
            check_unique("external-identifiers", &mut external, identifier.as_str())?;
        }
        device.imsi.iter().try_for_each(|imsi| check_unique("imsi", &mut imsis, imsi))
    })?;
    *shared_profiles =
        std::mem::take(shared_profiles).into_iter().map(check_shared_profile).collect::<Result<_, _>>()?;
    let mut unused_profiles: Vec<String> = shared_profiles.keys().cloned().collect();
    let (mut uris, mut alias_sets) = (HashSet::new(), HashMap::<String, AliasSet>::new());
    check_each("public-identities", public_identities, |public| {
        check_public(public, &impis)?;
        check_unique("uri", &mut uris, public.uri.as_str())?;
        unused_profiles.retain(|name| Some(name) != public.shared_profile.as_ref());
        match &public.alias_set {
            Some(name) => alias_sets.entry(name.clone()).or_default().add(public),
            None => AliasSet::default().add(public),
        }
    })?;
    match unused_profiles.first() {
        Some(name) => Err(invalid("shared-profiles", format!("no identity has {name:?} as its shared-profile"))),
        None => Ok(()),
    }
}

/// Gives the name and the criteria in their normal form.
pub fn check_shared_profile(
    (mut name, mut ifcs): (String, Vec<String>),
) -> Result<(String, Vec<String>), InvalidField> {
    validate_id(&mut name).map_err(|error| invalid("shared-profiles", error.problem))?;
    ifc_priorities(&mut ifcs).map_err(|error| invalid(&format!("shared-profiles.{name}"), error))?;
    Ok((name, ifcs))
}

pub fn validate_id(id: &mut String) -> Checked {
    normalize_unicode(id);
    check_name("id", id)?;
    check_length("id", id, MAX_ID_BYTES)?;
    let spaced_plainly = id.split(' ').all(|word| !word.is_empty() && !word.contains(char::is_whitespace));
    require(spaced_plainly, "id", format_args!("{id:?} may have only single spaces, and only between words"))
}

/// The limit that a PUR has to keep too. It is apart from [`validate`] because data stored under a higher one stays.
pub fn check_data_size(subscriber: &Subscriber, limit: usize) -> Checked {
    for (identity, public) in subscriber.public_identities.iter().enumerate() {
        for (index, instance) in public.repository_data.iter().enumerate() {
            let (field, size) =
                (format!("public-identities[{identity}].repository-data[{index}].data"), instance.data.len());
            require(
                size <= limit,
                &field,
                format_args!("it has {size} bytes, and sh.max-service-data-bytes is {limit}"),
            )?;
        }
    }
    Ok(())
}

fn check_device(device: &mut Device) -> Checked {
    let impi = &device.impi;
    check_name("impi", impi)?;
    check_length("impi", impi, MAX_IDENTITY_BYTES)?;
    require(!impi.contains(char::is_whitespace), "impi", format_args!("{impi:?} holds white space"))?;
    // TS 23.003 §2.2 and §6.2.2.
    check_form("imsi", &mut device.imsi, "6 to 15 digits", |text| is_digits(text, 6..=15))?;
    check_form("imeisv", &mut device.imeisv, "16 digits, or an IMEI's 14 without the check digit", |text| {
        is_digits(text, 14..=16) && text.len() != 15
    })?;
    check_form("ipv6-prefix", &mut device.ipv6_prefix, "a prefix such as 2001:db8::/64", is_ipv6_prefix)?;
    check_form("ipv6-interface-id", &mut device.ipv6_interface_id, "an identifier such as ::1:2:3:4", is_interface_id)?;
    for msisdn in device.msisdn.iter_mut().chain(&mut device.additional_msisdns) {
        *msisdn = msisdn.without_international_prefix();
    }
    let mut msisdns = HashSet::new();
    device.msisdns().try_for_each(|msisdn| check_unique("additional-msisdns", &mut msisdns, msisdn.as_str()))?;
    trim("stn-sr", &mut device.stn_sr)?;
    trim("csrn", &mut device.csrn)?;
    trim("sms.ip-sm-gw", &mut device.sms.ip_sm_gw)?;
    check_host("sms.ip-sm-gw-host", &mut device.sms.ip_sm_gw_host)?;
    check_host("sms.ip-sm-gw-realm", &mut device.sms.ip_sm_gw_realm)?;
    trim("sms.service-centre", &mut device.sms.service_centre)?;
    trim("reference-location.access-type", &mut device.reference_location.access_type)?;
    trim("reference-location.access-info", &mut device.reference_location.access_info)?;
    trim("reference-location.access-value", &mut device.reference_location.access_value)?;
    check_time("tads.last-activity", &mut device.tads.last_activity)?;
    check_location("cs.location", "CSLocationInformation", &mut device.cs.location)?;
    check_location("ps.location", "PSLocationInformation", &mut device.ps.location)?;
    check_location("eps.location", "EPSLocationInformation", &mut device.eps.location)?;
    check_location("5gs.location", "Sh-5GSLocationInformation", &mut device.five_gs.location)?;
    check_location("twan.location", "TWANLocationInformation", &mut device.twan.location)?;
    require(device.eps.node.number.is_none(), "eps.node.number", "only an SGSN has one")?;
    check_node("eps.node", &mut device.eps.node)?;
    check_node("ps.node", &mut device.ps.node)
}

fn check_node(field: &str, node: &mut ServingNode) -> Checked {
    check_host(&format!("{field}.host"), &mut node.host)?;
    check_host(&format!("{field}.realm"), &mut node.realm)?;
    let is_plmn = |text: &str| is_digits(text, 5..=6);
    check_form(
        &format!("{field}.visited-plmn"),
        &mut node.visited_plmn,
        "the 5 or 6 digits of an MCC and MNC",
        is_plmn,
    )?;
    require(node.host.is_some() || *node == ServingNode::default(), &format!("{field}.host"), "it is missing")
}

fn check_host(field: &str, value: &mut Option<String>) -> Checked {
    check_form(field, value, "a Diameter identity, such as mme1.example.org", |text| {
        text.len() <= 255 && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
    })
}

fn check_public(public: &mut PublicProfile, impis: &HashSet<String>) -> Checked {
    check_length("uri", &public.uri.to_ascii(), MAX_IDENTITY_BYTES)?;
    if public.kind.is_wildcarded() {
        let expression = Wildcard::new(&public.uri).and_then(|wildcard| wildcard.check_expression());
        expression.map_err(|error| invalid("uri", error))?;
    } else if Wildcard::new(&public.uri).is_ok() {
        let problem = "it has an expression between two '!', so its kind must be wildcarded-impu or wildcarded-psi";
        return Err(invalid("uri", problem));
    }
    for (field, set) in [("implicit-set", &mut public.implicit_set), ("alias-set", &mut public.alias_set)] {
        trim(field, set)?;
        set.iter_mut().for_each(normalize_unicode);
        set.iter().try_for_each(|set| check_name(field, set))?;
    }
    for impi in public.state.keys() {
        require(impis.contains(impi), "state", format_args!("{impi:?} is not one of the private identities"))?;
    }
    let level = public.priority_level.unwrap_or(0);
    require(
        level <= LOWEST_PRIORITY_LEVEL,
        "priority-level",
        format_args!("{level} is not 0 to {LOWEST_PRIORITY_LEVEL}"),
    )?;
    let mut levels = HashSet::new();
    check_each("extended-priority", &mut public.extended_priority, |priority| {
        check_name("namespace", &priority.namespace)?;
        check_name("level", &priority.level)?;
        check_unique("level", &mut levels, &format!("{} {}", priority.namespace, priority.level))
    })?;
    trim("trace", &mut public.trace)?;
    if let Some(name) = &mut public.shared_profile {
        validate_id(name).map_err(|error| invalid("shared-profile", error.problem))?;
    }
    // A shared profile may gain or lose a priority at any time.
    let is_shared = public.shared_profile.is_some();
    let (priorities, mut tags) = (ifc_priorities(&mut public.ifcs)?, HashSet::new());
    check_each("dsai", &mut public.dsai, |dsai| {
        check_name("tag", &dsai.tag)?;
        check_unique("tag", &mut tags, &dsai.tag)?;
        let unknown = dsai.ifc_priorities.iter().find(|priority| !is_shared && !priorities.contains(priority));
        unknown.map_or(Ok(()), |priority| Err(invalid("ifc-priorities", format!("no iFC has the priority {priority}"))))
    })?;
    check_each("repository-data", &mut public.repository_data, |instance| {
        check_characters("service", &instance.service)?;
        xml::check_content(&instance.data).map_err(|error| invalid("data", error))
    })
}

fn ifc_priorities(ifcs: &mut [String]) -> Result<HashSet<u32>, InvalidField> {
    let mut priorities = HashSet::new();
    for (index, ifc) in ifcs.iter_mut().enumerate() {
        let field = format!("ifcs[{index}]");
        *ifc = ifc.trim().to_owned();
        let priority = Ifc::parse(ifc).map_err(|error| invalid(&field, error))?.priority;
        require(priorities.insert(priority), &field, format_args!("another iFC has the priority {priority}"))?;
    }
    Ok(priorities)
}

/// What the members of an alias set must agree on, as far as they have been checked.
#[derive(Default)]
struct AliasSet {
    implicit_set: Option<String>,
    data: HashMap<String, RepositoryData>,
}

impl AliasSet {
    /// Adds a member, and removes its copy of any repository data that an earlier member holds.
    fn add(&mut self, public: &mut PublicProfile) -> Checked {
        if let Some(own) = &public.implicit_set {
            let expected = self.implicit_set.get_or_insert_with(|| own.clone());
            require(expected == own, "implicit-set", format_args!("its aliases are in the implicit set {expected:?}"))?;
        }
        let mut kept = Vec::new();
        check_each("repository-data", &mut public.repository_data, |instance| {
            let Some(earlier) = self.data.insert(instance.service.clone(), instance.clone()) else {
                kept.push(instance.clone());
                return Ok(());
            };
            let problem = format_args!("this identity or an alias already has other data for {:?}", instance.service);
            require(earlier == *instance, "service", problem)
        })?;
        public.repository_data = kept;
        Ok(())
    }
}

fn invalid(field: &str, problem: impl Display) -> InvalidField {
    InvalidField { field: field.to_owned(), problem: problem.to_string() }
}

fn require(holds: bool, field: &str, problem: impl Display) -> Checked {
    if holds { Ok(()) } else { Err(invalid(field, problem)) }
}

fn check_each<T>(field: &str, items: &mut [T], mut check: impl FnMut(&mut T) -> Checked) -> Checked {
    for (index, item) in items.iter_mut().enumerate() {
        check(item).map_err(|error| invalid(&format!("{field}[{index}].{}", error.field), error.problem))?;
    }
    Ok(())
}

fn check_unique(field: &str, seen: &mut HashSet<String>, value: &str) -> Checked {
    require(seen.insert(value.to_owned()), field, format_args!("{value:?} appears twice"))
}

fn check_length(field: &str, text: &str, bytes: usize) -> Checked {
    require(text.len() <= bytes, field, format_args!("it has {} bytes, and the limit is {bytes}", text.len()))?;
    let escaped = text.len() + 2 * text.matches(['"', '+', ',', ';', '<', '=', '>', '\\', '#']).count();
    let problem = format_args!("it has {escaped} bytes as an entry's name, and the limit is {MAX_ESCAPED_BYTES}");
    require(escaped <= MAX_ESCAPED_BYTES, field, problem)
}

fn check_characters(field: &str, text: &str) -> Checked {
    let foreign = text.chars().find(|&c| !xml::is_char(c));
    foreign.map_or(Ok(()), |c| Err(invalid(field, format!("it holds {c:?}, which XML cannot carry"))))
}

fn check_name(field: &str, text: &str) -> Checked {
    require(!text.trim().is_empty(), field, "it is empty")?;
    require(!text.contains(char::is_control), field, format_args!("{text:?} holds a control character"))?;
    check_characters(field, text)
}

/// Some systems save "é" as two characters. A name that people choose must not depend on that.
fn normalize_unicode(name: &mut String) {
    if !name.is_ascii() {
        *name = ComposingNormalizerBorrowed::new_nfc().normalize(name).into_owned();
    }
}

/// Drops padding, and a value that is nothing else.
fn trim(field: &str, value: &mut Option<String>) -> Checked {
    *value = value.as_deref().map(str::trim).filter(|text| !text.is_empty()).map(str::to_owned);
    value.iter().try_for_each(|text| check_characters(field, text))
}

fn check_form(field: &str, value: &mut Option<String>, form: &str, fits: fn(&str) -> bool) -> Checked {
    trim(field, value)?;
    value.iter().try_for_each(|text| require(fits(text), field, format_args!("{text:?} is not {form}")))
}

/// Rewrites the time in UTC, a form that `xs:dateTime` shares.
fn check_time(field: &str, value: &mut Option<String>) -> Checked {
    trim(field, value)?;
    let Some(text) = value else { return Ok(()) };
    let not_a_time = |_| invalid(field, format!("{text:?} is not an RFC 3339 time such as 2026-01-05T10:00:00Z"));
    *text = text.parse::<Timestamp>().map_err(not_a_time)?.to_string();
    Ok(())
}

fn check_location(field: &str, element: &str, value: &mut Option<String>) -> Checked {
    trim(field, value)?;
    value.iter().try_for_each(|xml| Location::parse(element, xml).map(drop).map_err(|error| invalid(field, error)))
}

fn is_digits(text: &str, length: RangeInclusive<usize>) -> bool {
    length.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_ipv6_prefix(text: &str) -> bool {
    text.parse::<ipnet::Ipv6Net>().is_ok() || text.parse::<Ipv6Addr>().is_ok()
}

/// As an address, as its last groups, or as bare hexadecimal digits.
fn is_interface_id(text: &str) -> bool {
    [text, &format!("::{text}")].iter().any(|form| form.parse::<Ipv6Addr>().is_ok())
        || u64::from_str_radix(text, 16).is_ok()
}
