//! The names of ldap-schema/, and the places of the directory tree.

use crate::ldap::{Dn, Edit, Entry, Filter, LdapError, Update};

/// `hssFormatVersion` of the directories that this release writes.
pub const FORMAT_VERSION: u32 = 1;

pub mod class {
    pub const SUBSCRIBER: &str = "hssSubscriber";
    pub const DEVICE: &str = "hssDevice";
    pub const SERVICE_PROFILE: &str = "hssServiceProfile";
    pub const SHARED_PROFILE: &str = "hssSharedProfile";
    pub const REPOSITORY_DATA: &str = "hssRepositoryData";
    pub const SH_SUBSCRIPTION: &str = "hssShSubscription";
    pub const UD_SUBSCRIPTION: &str = "hssUdSubscription";
    pub const PENDING_IDR: &str = "hssPendingIdr";
    pub const FRONT_END: &str = "hssFrontEnd";
    pub const PLACEHOLDER: &str = "organizationalRole";
}

pub mod attribute {
    pub use crate::ldap::ENTRY_CSN;

    pub const CN: &str = "cn";
    pub const OBJECT_CLASS: &str = "objectClass";
    pub const SUBSCRIBER_ID: &str = "hssSubscriberId";
    pub const VERSION: &str = "hssVersion";
    pub const RECENT_WRITES: &str = "hssRecentWrites";
    pub const PUBLIC_IDENTITY: &str = "hssPublicIdentity";
    pub const SERVICE_IDENTITY: &str = "hssServiceIdentity";
    pub const WILDCARDED_IDENTITY: &str = "hssWildcardedIdentity";
    pub const WILDCARD_KEY: &str = "hssWildcardKey";
    pub const BARRED_IDENTITY: &str = "hssBarredIdentity";
    pub const IMPLICIT_SET: &str = "hssImplicitSet";
    pub const ALIAS_SET: &str = "hssAliasSet";
    pub const REGISTRATION: &str = "hssRegistration";
    pub const MSISDN: &str = "hssMsisdn";
    pub const MAPPED_ENTRY: &str = "hssMappedEntry";
    pub const SCSCF_NAME: &str = "hssScscfName";
    pub const PRIMARY_EVENT_CHARGING: &str = "hssPrimaryEventCharging";
    pub const SECONDARY_EVENT_CHARGING: &str = "hssSecondaryEventCharging";
    pub const PRIMARY_CHARGING_COLLECTION: &str = "hssPrimaryChargingCollection";
    pub const SECONDARY_CHARGING_COLLECTION: &str = "hssSecondaryChargingCollection";
    pub const PRIVATE_IDENTITY: &str = "hssPrivateIdentity";
    pub const SERVED_IDENTITY: &str = "hssServedIdentity";
    pub const IMSI: &str = "hssImsi";
    pub const BASIC_MSISDN: &str = "hssBasicMsisdn";
    pub const ADDITIONAL_MSISDN: &str = "hssAdditionalMsisdn";
    pub const IMEISV: &str = "hssImeisv";
    pub const IPV4_ADDRESS: &str = "hssIpv4Address";
    pub const IPV6_PREFIX: &str = "hssIpv6Prefix";
    pub const IPV6_INTERFACE_ID: &str = "hssIpv6InterfaceId";
    pub const STN_SR: &str = "hssStnSr";
    pub const SRVCC_CAPABLE: &str = "hssSrvccCapable";
    pub const CSRN: &str = "hssCsrn";
    pub const IP_SM_GATEWAY: &str = "hssIpSmGateway";
    pub const IP_SM_GATEWAY_PRECONFIGURED: &str = "hssIpSmGatewayPreconfigured";
    pub const SERVICE_CENTRE: &str = "hssServiceCentre";
    pub const VOICE_OVER_PS: &str = "hssVoiceOverPs";
    pub const RAT_TYPE: &str = "hssRatType";
    pub const LAST_ACTIVITY: &str = "hssLastActivity";
    pub const CS_STATE: &str = "hssCsState";
    pub const CS_LOCATION: &str = "hssCsLocation";
    pub const PS_STATE: &str = "hssPsState";
    pub const PS_REACHABLE: &str = "hssPsReachable";
    pub const PS_LOCATION: &str = "hssPsLocation";
    pub const EPS_STATE: &str = "hssEpsState";
    pub const EPS_REACHABLE: &str = "hssEpsReachable";
    pub const EPS_LOCATION: &str = "hssEpsLocation";
    pub const ACCESS_TYPE: &str = "hssAccessType";
    pub const ACCESS_INFO: &str = "hssAccessInfo";
    pub const ACCESS_VALUE: &str = "hssAccessValue";
    pub const PROFILE_OF: &str = "hssProfileOf";
    pub const PSI_ACTIVE: &str = "hssPsiActive";
    pub const SHARED_PROFILE_NAME: &str = "hssSharedProfileName";
    pub const USES_PROFILE: &str = "hssUsesProfile";
    pub const FILTER_CRITERIA: &str = "hssFilterCriteria";
    pub const ACTIVE_DSAI: &str = "hssActiveDsai";
    pub const INACTIVE_DSAI: &str = "hssInactiveDsai";
    pub const PRIORITY_LEVEL: &str = "hssPriorityLevel";
    pub const EXTENDED_PRIORITY: &str = "hssExtendedPriority";
    pub const TRACE_INFO: &str = "hssTraceInfo";
    pub const DATA_IDENTITY: &str = "hssDataIdentity";
    pub const DATA_OWNER: &str = "hssDataOwner";
    pub const SERVICE_INDICATION: &str = "hssServiceIndication";
    pub const SEQUENCE_NUMBER: &str = "hssSequenceNumber";
    pub const SERVICE_DATA: &str = "hssServiceData";
    pub const WATCHED_SUBSCRIBER: &str = "hssWatchedSubscriber";
    pub const WATCHED_IDENTITY: &str = "hssWatchedIdentity";
    pub const WATCHED_WILDCARD: &str = "hssWatchedWildcard";
    pub const WATCHED_PRIVATE: &str = "hssWatchedPrivate";
    pub const DATA_REFERENCE: &str = "hssDataReference";
    pub const WATCHED_SERVICE: &str = "hssWatchedService";
    pub const WATCHED_SERVER_NAME: &str = "hssWatchedServerName";
    pub const WATCHED_DSAI: &str = "hssWatchedDsai";
    pub const IDENTITY_SET: &str = "hssIdentitySet";
    pub const SERVER_HOST: &str = "hssServerHost";
    pub const SERVER_REALM: &str = "hssServerRealm";
    pub const SERVER_RELAY: &str = "hssServerRelay";
    pub const SERVER_FEATURES: &str = "hssServerFeatures";
    pub const EXPIRES_AT: &str = "hssExpiresAt";
    pub const ONE_TIME: &str = "hssOneTime";
    pub const SUBSCRIBED_BY: &str = "hssSubscribedBy";
    pub const DELIVERED_DIGEST: &str = "hssDeliveredDigest";
    pub const SENT_UNVERIFIED: &str = "hssMisled";
    pub const PENDING_FOR: &str = "hssPendingFor";
    pub const PENDING_TOKEN: &str = "hssPendingToken";
    pub const PENDING_SINCE: &str = "hssPendingSince";
    pub const DUE_AT: &str = "hssDueAt";
    pub const ATTEMPTS: &str = "hssAttempts";
    pub const REMOVED_WITH: &str = "hssRemovedWith";
    pub const LEASE: &str = "hssClaim";
    pub const UD_TARGET: &str = "hssUdTarget";
    pub const UD_OBJECT_CLASS: &str = "hssUdObjectClass";
    pub const UD_CONDITION: &str = "hssUdCondition";
    pub const UD_SERVICE_NAME: &str = "hssUdServiceName";
    pub const UD_ORIGINAL_ENTITY: &str = "hssUdOriginalEntity";
    pub const UD_ANY_FRONT_END: &str = "hssUdAnyFrontEnd";
    pub const FRONT_END_ID: &str = "hssFrontEndId";
    pub const NOTIFY_URL: &str = "hssNotifyUrl";
    pub const UD_ENTRIES: &str = "hssUdEntries";
    pub const BRANCH_COOKIES: &str = "hssBranchCookies";
    pub const NOTIFIED_COOKIE: &str = "hssNotifiedCookie";
    pub const SYNC_COOKIE: &str = "hssSyncCookie";
    pub const FORMAT_VERSION: &str = "hssFormatVersion";
    pub const ACTIVE_WRITER: &str = "hssActiveWriter";
    pub const JOURNAL: &str = "hssJournal";
    pub const JOURNAL_LOCK: &str = "hssJournalLock";
    pub const TOUCH: &str = "hssTouch";
    pub const SERVED_BY: &str = "hssServedBy";
    pub const EXTERNAL_IDENTIFIER: &str = "hssExternalIdentifier";
    pub const SRVCC_5G_CAPABLE: &str = "hssSrvcc5gCapable";
    pub const MTRR: &str = "hssMtrr";
    pub const IP_SM_GATEWAY_HOST: &str = "hssIpSmGatewayHost";
    pub const IP_SM_GATEWAY_REALM: &str = "hssIpSmGatewayRealm";
    pub const LAST_ACCESS_TYPE: &str = "hssLastAccessType";
    pub const FIVE_GS_STATE: &str = "hss5gsState";
    pub const FIVE_GS_REACHABLE: &str = "hss5gsReachable";
    pub const FIVE_GS_REACHABLE_NON_3GPP: &str = "hss5gsReachableNon3gpp";
    pub const FIVE_GS_LOCATION: &str = "hss5gsLocation";
    pub const TWAN_LOCATION: &str = "hssTwanLocation";
    pub const MME_HOST: &str = "hssMmeHost";
    pub const MME_REALM: &str = "hssMmeRealm";
    pub const MME_VISITED_PLMN: &str = "hssMmeVisitedPlmn";
    pub const MME_FEATURES: &str = "hssMmeFeatures";
    pub const MME_HOMOGENEOUS_VOICE: &str = "hssMmeHomogeneousVoice";
    pub const MME_PURGED: &str = "hssMmePurged";
    pub const URRP_MME: &str = "hssUrrpMme";
    pub const SGSN_HOST: &str = "hssSgsnHost";
    pub const SGSN_REALM: &str = "hssSgsnRealm";
    pub const SGSN_VISITED_PLMN: &str = "hssSgsnVisitedPlmn";
    pub const SGSN_FEATURES: &str = "hssSgsnFeatures";
    pub const SGSN_HOMOGENEOUS_VOICE: &str = "hssSgsnHomogeneousVoice";
    pub const SGSN_PURGED: &str = "hssSgsnPurged";
    pub const URRP_SGSN: &str = "hssUrrpSgsn";
    pub const SGSN_NUMBER: &str = "hssSgsnNumber";
    pub const IDR_NODE: &str = "hssIdrNode";
    pub const IDR_INSTRUCTION: &str = "hssIdrInstruction";
}

#[derive(Clone, Debug)]
pub struct Tree {
    pub base: String,
    /// Holds the format version and the choice of writer.
    pub marker: String,
    pub subscribers: String,
    pub subscriptions: String,
    pub front_ends: String,
    /// Holds the agent's lease and cookie; Ud subscriptions are below it.
    pub agent: String,
    subscribers_dn: Dn,
}

impl Tree {
    pub fn new(base: &Dn) -> Self {
        let subscribers_dn = base.child("ou", "subscribers");
        Self {
            base: base.to_string(),
            marker: format!("cn=hss-fe,{base}"),
            subscribers: subscribers_dn.to_string(),
            subscriptions: format!("ou=subscriptions,{base}"),
            front_ends: format!("ou=front-ends,{base}"),
            agent: format!("cn=agent,{base}"),
            subscribers_dn,
        }
    }

    pub fn subscriber(&self, id: &str) -> String {
        child_of(&self.subscribers, attribute::SUBSCRIBER_ID, id)
    }

    /// It stands among the subscribers, so that a directory needs no new branch or access rule for it.
    pub fn shared_profile(&self, name: &str) -> String {
        child_of(&self.subscribers, attribute::SHARED_PROFILE_NAME, name)
    }

    /// The subscriber that an entry is part of, and the entry's own RDN if it is not the subscriber's root.
    pub fn locate<'a>(&self, dn: &'a Dn) -> Option<(&'a str, Option<&'a (String, String)>)> {
        let ((name, id), below) = dn.below(&self.subscribers_dn)?.split_last()?;
        (name.eq_ignore_ascii_case(attribute::SUBSCRIBER_ID) && below.len() <= 1).then_some((id, below.first()))
    }

    /// Whether an entry is in one of the branches of this product, and not in a mapped tree.
    pub fn is_own(&self, dn: &Dn) -> bool {
        let branches = [&self.subscribers, &self.subscriptions, &self.front_ends, &self.agent, &self.marker];
        branches.iter().any(|branch| branch.parse().is_ok_and(|branch| dn.below(&branch).is_some()))
    }

    pub fn holds_all_subscribers(&self, dn: &Dn) -> bool {
        self.subscribers_dn.below(dn).is_some()
    }

    /// The class of an entry of a subscriber, which its name tells even after it is gone.
    pub fn class_of(&self, dn: &Dn) -> Option<&'static str> {
        Some(match self.locate(dn)?.1 {
            None => class::SUBSCRIBER,
            Some((name, _)) if name.eq_ignore_ascii_case(attribute::PRIVATE_IDENTITY) => class::DEVICE,
            Some((name, _)) if name.eq_ignore_ascii_case(attribute::PROFILE_OF) => class::SERVICE_PROFILE,
            Some(_) => class::REPOSITORY_DATA,
        })
    }
}

pub fn child_of(parent: &str, attribute: &str, value: &str) -> String {
    format!("{},{parent}", Dn::default().child(attribute, value))
}

/// A child without meaning. In a transaction, slapd 2.5 fails the deletion of an entry's last child.
pub fn placeholder(parent: &str) -> Entry {
    Entry::new(child_of(parent, attribute::CN, "placeholder"), class::PLACEHOLDER).with(attribute::CN, ["placeholder"])
}

/// An assertion that holds while the entry is as it was read. The counters serve a server that has no `entryCSN`.
pub fn unchanged(entry: &Entry) -> Filter {
    let names = [attribute::ENTRY_CSN, attribute::VERSION, attribute::SEQUENCE_NUMBER];
    let terms: Vec<Filter> = names.iter().filter_map(|name| Some(Filter::equal(name, entry.text(name)?))).collect();
    if terms.is_empty() { Filter::present(attribute::VERSION).negated() } else { Filter::all(terms) }
}

/// Rewrites an entry as it is. The unique and constraint overlays refuse a modify without any edit.
pub fn touch(dn: &str, assertion: Option<Filter>) -> Update {
    Update::Modify { dn: dn.to_owned(), edits: vec![Edit::Replace(attribute::TOUCH, Vec::new())], assertion }
}

pub(super) fn changes_only_version(update: &Update) -> bool {
    let is_version = |edit: &Edit| matches!(edit, Edit::Replace(attribute::VERSION | attribute::TOUCH, _));
    matches!(update, Update::Modify { edits, .. } if edits.iter().all(is_version))
}

/// Refuses a tree that a later release has written.
pub(super) fn check_format(marker: &Entry) -> Result<(), LdapError> {
    match marker.parsed(attribute::FORMAT_VERSION).ok_or_else(|| LdapError::NoTree(marker.dn.clone()))? {
        found if found > FORMAT_VERSION => Err(LdapError::NewerFormat { found, known: FORMAT_VERSION }),
        _ => Ok(()),
    }
}

pub fn is_own_attribute(name: &str) -> bool {
    name.starts_with("hss")
}

/// Whether an attribute is only this product's own record of writes.
pub fn is_bookkeeping(name: &str) -> bool {
    [
        attribute::OBJECT_CLASS,
        attribute::ENTRY_CSN,
        attribute::VERSION,
        attribute::RECENT_WRITES,
        attribute::MAPPED_ENTRY,
    ]
    .contains(&name)
}

/// LDAP's spelling of a Boolean.
pub fn boolean(value: bool) -> &'static str {
    if value { "TRUE" } else { "FALSE" }
}
