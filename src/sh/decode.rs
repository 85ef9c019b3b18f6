//! From AVPs to a [`Request`]: the grammars of TS 29.329 §6.1 and the conditions of TS 29.328 clause 6.

use super::answer::Refusal;
use super::data::changes::{Rules, parse_changes};
use super::dialect::Dialect;
use super::dictionary::{self as sh, PUR, SNR, UDR};
use super::envelope::{NO_STATE_MAINTAINED, Origin};
use super::features::Features;
use super::permissions::canonical_server_name;
use super::reference::{IdentitySet, Key, MAX_KEYS, Operation, Reference};
use super::request::{Body, Keys, Nodes, Request, Terms, TimeZone};
use super::results;
use crate::diameter::{Avp, AvpDef, AvpList, Failure, Message, ResultCode, dictionary as base};
use crate::subscriber::{Msisdn, PublicIdentity, UserIdentity, Wildcard};

const DICTIONARIES: &[&[AvpDef]] = &[base::ALL, sh::ALL];
const CS_DOMAIN: u32 = 0;
const PS_DOMAIN: u32 = 1;
const NODE_MME: u32 = 0x1;
const NODE_SGSN: u32 = 0x2;
const NODE_TWAN: u32 = 0x4;
const NODE_AMF: u32 = 0x8;
const FLAG_EPS_IN_CS: u32 = 0x1;
const FLAG_RAT_TYPE: u32 = 0x2;

impl Request {
    pub fn decode(message: &Message, dialect: Dialect) -> Result<Self, Refusal> {
        let operation = operation(message.command)?;
        let avps = &*dialect.inbound(message);
        avps.reject_unknown(DICTIONARIES)?;
        let origin = envelope(avps)?;
        let features = Features::negotiate(avps)?;
        let user = user_identity(avps, dialect)?;
        let wildcard = wildcard(avps, &user)?;
        let private = avps.optional(&base::USER_NAME)?.map(Avp::as_str).transpose()?.map(str::to_owned);
        // Note 9 of table 7.6.1: an External Identifier names its device by itself.
        let private = private.filter(|_| !matches!(user, UserIdentity::External(_)));
        let references = references(avps, dialect)?;
        let (keys, body) = match operation {
            Operation::Pull => {
                (Keys { nodes: nodes(avps, dialect)?, ..keys(avps, operation, &references, features)? }, Body::Pull)
            }
            Operation::Update => (Keys::default(), changes(avps, &references, features, dialect)?),
            Operation::Subscribe => {
                let terms = terms(avps)?;
                (keys(avps, operation, &references, features)?, Body::Subscribe(terms))
            }
        };
        Ok(Self { origin, user, features, dialect, wildcard, private, references, keys, body })
    }
}

fn operation(command: u32) -> Result<Operation, Failure> {
    match command {
        UDR => Ok(Operation::Pull),
        PUR => Ok(Operation::Update),
        SNR => Ok(Operation::Subscribe),
        _ => Err(Failure::new(ResultCode::COMMAND_UNSUPPORTED, format!("an HSS does not serve command {command}"))),
    }
}

fn envelope(avps: &[Avp]) -> Result<Origin, Failure> {
    avps.required(&base::SESSION_ID)?.as_str()?;
    avps.required(&base::VENDOR_SPECIFIC_APPLICATION_ID)?.as_group()?;
    enumerated(avps.required(&base::AUTH_SESSION_STATE)?, NO_STATE_MAINTAINED)?;
    let host = node_name(avps.required(&base::ORIGIN_HOST)?)?.to_ascii_lowercase();
    let realm = node_name(avps.required(&base::ORIGIN_REALM)?)?.to_owned();
    avps.optional(&base::DESTINATION_HOST)?;
    avps.required(&base::DESTINATION_REALM)?;
    for def in [&base::DRMP, &sh::SESSION_PRIORITY] {
        avps.optional(def)?.map(Avp::as_u32).transpose()?;
    }
    Ok(Origin { host, realm })
}

fn node_name(avp: &Avp) -> Result<&str, Failure> {
    let name = avp.as_str()?;
    let valid = (1..=255).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_graphic());
    if valid { Ok(name) } else { Err(avp.invalid("is not a Diameter identity")) }
}

fn enumerated(avp: &Avp, highest: u32) -> Result<u32, Failure> {
    match avp.as_u32()? {
        value if value <= highest => Ok(value),
        value => Err(avp.invalid(&format!("has no value {value}"))),
    }
}

fn optional_enumerated(avps: &[Avp], def: &AvpDef, highest: u32) -> Result<Option<u32>, Failure> {
    avps.optional(def)?.map(|avp| enumerated(avp, highest)).transpose()
}

/// TS 29.328 table 7.1.1. Of several, the later ones are the conditional elements that may be ignored.
pub(super) fn user_identity(avps: &[Avp], dialect: Dialect) -> Result<UserIdentity, Failure> {
    let group = avps.required(&sh::USER_IDENTITY)?;
    let members = group.as_group()?;
    let identity = || {
        members.reject_unknown(DICTIONARIES)?;
        match (members.optional(&sh::PUBLIC_IDENTITY)?, members.optional(&sh::MSISDN)?) {
            // Any text is a valid UTF8String, so text that is no URI is an unknown user.
            (Some(avp), _) => (avp.as_str()?.parse().map(UserIdentity::Public))
                .map_err(|error| Failure::new(results::USER_UNKNOWN, error.to_string())),
            (None, Some(avp)) => msisdn(avp).map(UserIdentity::Msisdn),
            (None, None) => match members.optional(&sh::EXTERNAL_IDENTIFIER)? {
                Some(avp) if dialect == Dialect::Current => (avp.as_str()?.parse().map(UserIdentity::External))
                    .map_err(|error| Failure::new(results::USER_UNKNOWN, error.to_string())),
                Some(avp) => {
                    let reason = "Release 5 has no External-Identifier";
                    Err(Failure::new(ResultCode::AVP_UNSUPPORTED, reason).with_avp(avp.clone()))
                }
                None => Err(Failure::missing(&sh::PUBLIC_IDENTITY)),
            },
        }
    };
    identity().map_err(|failure| if failure.failed_avp.is_some() { failure.inside(group) } else { failure })
}

fn msisdn(avp: &Avp) -> Result<Msisdn, Failure> {
    Msisdn::from_tbcd(&avp.data).map_err(|error| match Msisdn::encoding_mistake(&avp.data) {
        Some(mistake) => avp.invalid(&format!("is not TBCD: {mistake}")),
        None => avp.invalid(&format!("is not TBCD: {error}")),
    })
}

/// A wildcard that does not cover the user is ignored, as any optional element may be.
fn wildcard(avps: &[Avp], user: &UserIdentity) -> Result<Option<PublicIdentity>, Failure> {
    let mut found = None;
    for def in [&sh::WILDCARDED_PUBLIC_IDENTITY, &sh::WILDCARDED_IMPU] {
        let (Some(avp), UserIdentity::Public(identity)) = (avps.optional(def)?, user) else { continue };
        let covers = |given: &PublicIdentity| Wildcard::new(given).is_ok_and(|wildcard| wildcard.matches(identity));
        found = found.or(avp.as_str()?.parse().ok().filter(covers));
    }
    Ok(found)
}

/// The values of a repeatable AVP, each once, in the order given.
fn distinct<T: PartialEq>(
    avps: &[Avp],
    def: &AvpDef,
    read: impl Fn(&Avp) -> Result<T, Failure>,
) -> Result<Vec<T>, Failure> {
    let mut values = Vec::new();
    for (index, avp) in avps.all(def).enumerate() {
        if index == MAX_KEYS {
            let reason = format!("{} may occur at most {MAX_KEYS} times", def.name);
            return Err(Failure::new(ResultCode::AVP_OCCURS_TOO_MANY_TIMES, reason).with_avp(avp.clone()));
        }
        let value = read(avp)?;
        if !values.contains(&value) {
            values.push(value);
        }
    }
    Ok(values)
}

fn reject_repeated_without(avps: &[Avp], def: &AvpDef, feature: &str) -> Result<(), Failure> {
    let explain = |failure: Failure| Failure { reason: format!("{} without {feature}", failure.reason), ..failure };
    avps.optional(def).map(drop).map_err(explain)
}

fn references(avps: &[Avp], dialect: Dialect) -> Result<Vec<Reference>, Failure> {
    let references = distinct(avps, &sh::DATA_REFERENCE, |avp| {
        let number = avp.as_u32()?;
        let is_known = |known: &Reference| dialect == Dialect::Current || *known != Reference::UE_5G_SRVCC_CAPABILITY;
        Reference::from_number(number)
            .filter(is_known)
            .ok_or_else(|| avp.invalid(&format!("names no data reference: {number}")))
    })?;
    if references.is_empty() { Err(Failure::missing(&sh::DATA_REFERENCE)) } else { Ok(references) }
}

fn keys(avps: &[Avp], operation: Operation, references: &[Reference], features: Features) -> Result<Keys, Failure> {
    // A reference that does not support the operation is refused for that later, whatever keys it lacks.
    let supported = references.iter().filter(|reference| reference.supports(operation));
    for key in supported.flat_map(|reference| reference.row().keys) {
        let def = match key {
            Key::Service => &sh::SERVICE_INDICATION,
            Key::ServerName => &sh::SERVER_NAME,
            Key::DsaiTag => &sh::DSAI_TAG,
            Key::Domain => &sh::REQUESTED_DOMAIN,
            Key::CurrentLocation => &sh::CURRENT_LOCATION,
            // Annex C.1: without the feature, a document has no way to tell two sets apart.
            Key::IdentitySet if !features.contains(Features::NOTIF_EFF) => {
                reject_repeated_without(avps, &sh::IDENTITY_SET, "Notif-Eff")?;
                continue;
            }
            Key::IdentitySet => continue,
        };
        avps.find(def).ok_or_else(|| Failure::missing(def))?;
    }
    Ok(Keys {
        services: distinct(avps, &sh::SERVICE_INDICATION, |avp| Ok(name_from_octets(avp)))?,
        dsai_tags: distinct(avps, &sh::DSAI_TAG, |avp| Ok(name_from_octets(avp)))?,
        identity_sets: distinct(avps, &sh::IDENTITY_SET, |avp| {
            IdentitySet::from_number(avp.as_u32()?).ok_or_else(|| avp.invalid("names no identity set"))
        })?,
        server_name: avps.optional(&sh::SERVER_NAME)?.map(Avp::as_str).transpose()?.map(canonical_server_name),
        nodes: Nodes::default(),
    })
}

/// Any octets make a valid name. What is not UTF-8 becomes U+FFFF, which no XML holds, so it matches nothing stored.
fn name_from_octets(avp: &Avp) -> String {
    let mut name = String::with_capacity(avp.data.len());
    for chunk in avp.data.utf8_chunks() {
        name.push_str(chunk.valid());
        name.extend(chunk.invalid().first().map(|_| '\u{FFFF}'));
    }
    name
}

/// TS 29.328 §7.6.6, with notes 6 and 7 of table 7.6.1.
fn nodes(avps: &[Avp], dialect: Dialect) -> Result<Nodes, Failure> {
    if !dialect.repeats_requested_domain() {
        avps.optional(&sh::REQUESTED_DOMAIN)?;
    }
    let domains = distinct(avps, &sh::REQUESTED_DOMAIN, |avp| enumerated(avp, PS_DOMAIN))?;
    let active_retrieval = optional_enumerated(avps, &sh::CURRENT_LOCATION, 1)? == Some(1);
    let address_only = optional_enumerated(avps, &sh::SERVING_NODE_INDICATION, 0)?.is_some();
    optional_enumerated(avps, &sh::PRE_PAGING_SUPPORTED, 1)?;
    let requested = avps.optional(&sh::REQUESTED_NODES)?.map_or(Ok(NODE_SGSN), Avp::as_u32)?;
    let packet_switched = domains.contains(&PS_DOMAIN);
    let nodes = Nodes {
        vlr: domains.contains(&CS_DOMAIN),
        sgsn: packet_switched && (requested & NODE_SGSN != 0 || requested == 0),
        mme: packet_switched && requested & NODE_MME != 0,
        address_only: address_only && !active_retrieval,
        active_retrieval,
        ..Nodes::default()
    };
    if dialect != Dialect::Current {
        return Ok(nodes);
    }
    avps.optional(&sh::CALL_REFERENCE_INFO)?.map(check_call_reference).transpose()?;
    let flags = avps.optional(&sh::UDR_FLAGS)?.map_or(Ok(0), Avp::as_u32)?;
    let time_zone = optional_enumerated(avps, &sh::LOCAL_TIME_ZONE_INDICATION, 1)?;
    Ok(Nodes {
        twan: packet_switched && requested & NODE_TWAN != 0,
        amf: packet_switched && requested & NODE_AMF != 0,
        time_zone: time_zone.map(|value| if value == 0 { TimeZone::Alone } else { TimeZone::WithLocation }),
        rat_type: flags & FLAG_RAT_TYPE != 0,
        eps_in_cs: flags & FLAG_EPS_IN_CS != 0,
        ..nodes
    })
}

/// TS 29.329 §6.3.29. Its values are for the MSC, which only a MAP front end can ask.
fn check_call_reference(group: &Avp) -> Result<(), Failure> {
    let members = group.as_group()?;
    for def in [&sh::CALL_REFERENCE_NUMBER, &sh::AS_NUMBER] {
        members.required(def).map_err(|failure| failure.inside(group))?;
    }
    Ok(())
}

fn changes(avps: &[Avp], references: &[Reference], features: Features, dialect: Dialect) -> Result<Body, Failure> {
    let enhanced = features.contains(Features::UPDATE_EFF_ENHANCE);
    if !enhanced {
        reject_repeated_without(avps, &sh::DATA_REFERENCE, "Update-Eff-Enhance")?;
    }
    let rules = Rules {
        several_instances: enhanced || features.contains(Features::UPDATE_EFF),
        // Sequence numbers came with TS 29.329 v5.4.0.
        sequence_optional: dialect == Dialect::V5_3,
    };
    Ok(Body::Update(parse_changes(&avps.required(&sh::USER_DATA)?.data, references, rules)))
}

fn terms(avps: &[Avp]) -> Result<Terms, Failure> {
    Ok(Terms {
        unsubscribe: enumerated(avps.required(&sh::SUBS_REQ_TYPE)?, 1)? == 1,
        expiry: avps.optional(&sh::EXPIRY_TIME)?.map(Avp::as_time).transpose()?,
        send_data: optional_enumerated(avps, &sh::SEND_DATA_INDICATION, 1)? == Some(1),
        one_time: optional_enumerated(avps, &sh::ONE_TIME_NOTIFICATION, 0)?.is_some(),
    })
}
