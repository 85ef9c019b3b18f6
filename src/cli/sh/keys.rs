//! Whose data a request is about, and its access keys (TS 29.328 table 7.6.1).

use std::str::FromStr;

use clap::ValueEnum;

use crate::diameter::{Avp, AvpDef, dictionary as base};
use crate::sh::{self, Features, Reference, dictionary as avp};
use crate::subscriber::UserIdentity;

const HEADING: &str = "Access keys";
const MANDATORY_FLAG: u8 = 0x40;

#[derive(Clone, clap::Args)]
pub struct Target {
    /// A SIP or tel URI, the digits of an MSISDN, or an External Identifier as extid-NAME@DOMAIN
    pub identity: Identity,
    /// A data reference by number or name, as in 11 or IMSUserState; several with commas
    #[arg(value_name = "REFERENCE")]
    pub references: References,
}

#[derive(Clone)]
pub struct Identity {
    pub parsed: UserIdentity,
    pub written: String,
}

impl Identity {
    /// A URI is sent as it was typed. Making it canonical is the job of the HSS.
    pub fn as_written(&self) -> Option<Avp> {
        matches!(self.parsed, UserIdentity::Public(_))
            .then(|| avp::USER_IDENTITY.group(&[avp::PUBLIC_IDENTITY.text(&self.written)]))
    }
}

impl FromStr for Identity {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed =
            text.parse().map_err(|error| format!("{error}; give one such as sip:alice@example.org or 15550100001"))?;
        Ok(Self { parsed, written: text.trim().to_owned() })
    }
}

/// At least one. Any number is taken, since another HSS may know more references.
#[derive(Clone)]
pub struct References(pub Vec<u32>);

impl References {
    pub fn has(&self, reference: Reference) -> bool {
        self.0.contains(&reference.number())
    }
}

impl FromStr for References {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let unknown = |word: &str| {
            let known =
                Reference::ALL.iter().map(|reference| format!("\n  {:>2} {}", reference.number(), reference.name()));
            format!("{word:?} is none of the data references:{}", known.collect::<String>())
        };
        let number = |word: &str| {
            word.trim().parse().or_else(|_| word.parse().map(Reference::number)).map_err(|_| unknown(word))
        };
        text.split(',').map(number).collect::<Result<_, _>>().map(Self)
    }
}

#[derive(Clone, Default, clap::Args)]
pub struct Keys {
    /// Service-Indication, for reference 0; may be repeated
    #[arg(long = "service", value_name = "NAME", help_heading = HEADING)]
    pub services: Vec<String>,
    /// Identity-Set, for reference 10; may be repeated
    #[arg(long = "identity-set", value_name = "SET", value_delimiter = ',', ignore_case = true, help_heading = HEADING)]
    pub identity_sets: Vec<IdentitySet>,
    /// Server-Name, for references 13 and 19
    #[arg(long, value_name = "URI", help_heading = HEADING)]
    pub server_name: Option<String>,
    /// DSAI-Tag, for reference 19; may be repeated
    #[arg(long = "dsai-tag", value_name = "TAG", help_heading = HEADING)]
    pub dsai_tags: Vec<String>,
    /// User-Name: the IMPI or IMSI of one of the user's devices
    #[arg(long, value_name = "NAME", visible_alias = "user-name", help_heading = HEADING)]
    pub private_identity: Option<String>,
    /// The wildcarded PSI that covers the identity
    #[arg(long, value_name = "URI", help_heading = HEADING)]
    wildcarded_psi: Option<String>,
    /// The wildcarded IMPU that covers the identity
    #[arg(long, value_name = "URI", help_heading = HEADING)]
    wildcarded_impu: Option<String>,
    /// Offer this feature too; those that the request needs are demanded anyway
    #[arg(long = "feature", value_name = "NAME", value_delimiter = ',', ignore_case = true, help_heading = HEADING)]
    features: Vec<Feature>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum IdentitySet {
    All = 0,
    Registered = 1,
    Implicit = 2,
    Alias = 3,
}

#[derive(Clone, Copy, ValueEnum)]
enum Feature {
    NotifEff,
    UpdateEff,
    UpdateEffEnhance,
    AdditionalMsisdn,
}

impl Feature {
    fn bit(self) -> Features {
        match self {
            Self::NotifEff => Features::NOTIF_EFF,
            Self::UpdateEff => Features::UPDATE_EFF,
            Self::UpdateEffEnhance => Features::UPDATE_EFF_ENHANCE,
            Self::AdditionalMsisdn => Features::ADDITIONAL_MSISDN,
        }
    }
}

fn texts<'a>(def: &AvpDef, values: impl IntoIterator<Item = &'a String>) -> Vec<Avp> {
    values.into_iter().map(|value| def.text(value)).collect()
}

impl Keys {
    /// For a UDR or an SNR.
    pub fn avps(&self, target: &Target) -> Vec<Avp> {
        let needed = self.are_several(target).then_some(Features::NOTIF_EFF);
        let sets = self.identity_sets.iter().map(|&set| avp::IDENTITY_SET.u32(set as u32)).collect();
        [
            self.features(needed),
            self.user_avps(),
            texts(&avp::SERVICE_INDICATION, &self.services),
            sets,
            texts(&avp::SERVER_NAME, &self.server_name),
            texts(&avp::DSAI_TAG, &self.dsai_tags),
        ]
        .concat()
    }

    fn are_several(&self, target: &Target) -> bool {
        let counts = [target.references.0.len(), self.services.len(), self.identity_sets.len(), self.dsai_tags.len()];
        counts.iter().any(|&count| count > 1)
    }

    /// The AVPs that identify the user in addition to User-Identity.
    pub fn user_avps(&self) -> Vec<Avp> {
        [
            texts(&avp::WILDCARDED_PUBLIC_IDENTITY, &self.wildcarded_psi),
            texts(&avp::WILDCARDED_IMPU, &self.wildcarded_impu),
            texts(&base::USER_NAME, &self.private_identity),
        ]
        .concat()
    }

    /// TS 29.229 §7.2.1: with the M bit, an HSS that lacks a needed feature refuses the whole request.
    pub fn features(&self, needed: Option<Features>) -> Vec<Avp> {
        let all = self.features.iter().map(|feature| feature.bit()).chain(needed).reduce(|all, one| all | one);
        let demand = if needed.is_some() { MANDATORY_FLAG } else { 0 };
        all.map(sh::client::features).map(|offer| Avp { flags: offer.flags | demand, ..offer }).into_iter().collect()
    }

    /// Without the keys that none of these references has.
    pub fn for_references(&self, references: &References) -> Self {
        let mut keys = self.clone();
        keys.services.retain(|_| references.has(Reference::REPOSITORY_DATA));
        keys.identity_sets.retain(|_| references.has(Reference::IMS_PUBLIC_IDENTITY));
        keys.dsai_tags.retain(|_| references.has(Reference::DSAI));
        let is_named = references.has(Reference::DSAI) || references.has(Reference::INITIAL_FILTER_CRITERIA);
        keys.server_name.take_if(|_| !is_named);
        keys
    }

    /// Splits an SNR into one for each subscription that it makes, with the same features.
    pub fn split(&self, target: &Target) -> Vec<(Target, Self)> {
        let (mut all, mut whole) = (Vec::new(), self.clone());
        whole.features.extend(self.are_several(target).then_some(Feature::NotifEff));
        for &reference in &target.references.0 {
            let target = Target { identity: target.identity.clone(), references: References(vec![reference]) };
            let keys = whole.for_references(&target.references);
            for index in 0..keys.services.len().max(keys.identity_sets.len()).max(keys.dsai_tags.len()).max(1) {
                let services = keys.services.get(index).cloned().into_iter().collect();
                let identity_sets = keys.identity_sets.get(index).copied().into_iter().collect();
                let dsai_tags = keys.dsai_tags.get(index).cloned().into_iter().collect();
                all.push((target.clone(), Self { services, identity_sets, dsai_tags, ..keys.clone() }));
            }
        }
        all
    }
}

/// The keys that only a UDR has.
#[derive(clap::Args)]
pub struct Retrieval {
    /// Requested-Domain, for references 14 and 15 [default: ps with --nodes]
    #[arg(long, ignore_case = true, help_heading = HEADING)]
    domain: Option<Domain>,
    /// Requested-Nodes, in the PS domain
    #[arg(long, value_delimiter = ',', ignore_case = true, help_heading = HEADING)]
    nodes: Vec<Node>,
    /// Ask for an active retrieval of the location
    #[arg(long, help_heading = HEADING)]
    current_location: bool,
    /// Ask for the serving node's address alone
    #[arg(long, help_heading = HEADING)]
    serving_node: bool,
    /// Ask for the time zone, alone or with the location
    #[arg(long, value_name = "HOW", ignore_case = true, help_heading = HEADING)]
    time_zone: Option<TimeZone>,
    /// Ask for the RAT type with a location in the PS domain
    #[arg(long, help_heading = HEADING)]
    rat_type: bool,
    /// Take an E-UTRAN cell and tracking area in a location in the CS domain
    #[arg(long, help_heading = HEADING)]
    eps_location: bool,
    /// Say that pre-paging is supported, for reference 30
    #[arg(long, help_heading = HEADING)]
    pre_paging: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Domain {
    Cs = 0,
    Ps = 1,
}

#[derive(Clone, Copy, ValueEnum)]
enum Node {
    Mme = 0x1,
    Sgsn = 0x2,
    Twan = 0x4,
    Amf = 0x8,
}

#[derive(Clone, Copy, ValueEnum)]
enum TimeZone {
    Alone = 0,
    WithLocation = 1,
}

impl Retrieval {
    pub fn avps(&self, target: &Target) -> Vec<Avp> {
        let nodes = self.nodes.iter().map(|&node| node as u32).reduce(|all, one| all | one);
        let is_location = self.current_location || target.references.has(Reference::LOCATION_INFORMATION);
        let flags = u32::from(self.eps_location) | u32::from(self.rat_type) << 1;
        let avps = [
            self.domain.or(nodes.map(|_| Domain::Ps)).map(|domain| avp::REQUESTED_DOMAIN.u32(domain as u32)),
            is_location.then(|| avp::CURRENT_LOCATION.u32(self.current_location.into())),
            nodes.map(|nodes| avp::REQUESTED_NODES.u32(nodes)),
            self.serving_node.then(|| avp::SERVING_NODE_INDICATION.u32(0)),
            self.pre_paging.then(|| avp::PRE_PAGING_SUPPORTED.u32(1)),
            self.time_zone.map(|how| avp::LOCAL_TIME_ZONE_INDICATION.u32(how as u32)),
            (flags != 0).then(|| avp::UDR_FLAGS.u32(flags)),
        ];
        avps.into_iter().flatten().collect()
    }
}
