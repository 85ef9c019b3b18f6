//! What can go wrong between a front end and the repository.

use ldap3::LdapResult;

/// RFC 4511 Appendix A and RFC 4528.
pub mod code {
    pub const SIZE_LIMIT_EXCEEDED: u32 = 4;
    pub const REFERRAL: u32 = 10;
    pub const NO_SUCH_ATTRIBUTE: u32 = 16;
    pub const UNDEFINED_TYPE: u32 = 17;
    pub const CONSTRAINT_VIOLATION: u32 = 19;
    pub const VALUE_EXISTS: u32 = 20;
    pub const INVALID_SYNTAX: u32 = 21;
    pub const NO_SUCH_OBJECT: u32 = 32;
    pub const ALIAS_PROBLEM: u32 = 33;
    pub const INVALID_DN_SYNTAX: u32 = 34;
    pub const INVALID_CREDENTIALS: u32 = 49;
    pub const INSUFFICIENT_ACCESS: u32 = 50;
    pub const OBJECT_CLASS_VIOLATION: u32 = 65;
    pub const NOT_ALLOWED_ON_NON_LEAF: u32 = 66;
    pub const ALREADY_EXISTS: u32 = 68;
    pub const AFFECTS_MULTIPLE_DSAS: u32 = 71;
    pub const ASSERTION_FAILED: u32 = 122;
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LdapError {
    #[error("cannot reach the repository at {url}: {cause}")]
    Unreachable { url: String, cause: String },
    #[error(
        "the repository at {url} refused the bind as {dn}: {cause}; check the bind-dn and bind-password-file keys, and ud.base"
    )]
    Bind { url: String, dn: String, cause: String },
    #[error(
        "the repository at {url} has no database for {dn}, only {suffixes}; correct ud.base, or the bind-dn key if it is set"
    )]
    NoDatabase { url: String, dn: String, suffixes: String },
    #[error("the link to the repository was lost: {0}")]
    Lost(String),
    #[error("the repository did not answer in time")]
    Timeout,
    #[error("no server of ud.ldap can take writes now")]
    NoWriter,
    #[error("no server takes writes now: {0}")]
    NoAgreedWriter(String),
    #[error(transparent)]
    Etcd(#[from] crate::cluster::EtcdError),
    #[error("no second server keeps up with the writer, which ud.durability = \"replicated\" requires")]
    NoStandby,
    #[error("no second server has confirmed the write in time, so it may or may not be kept")]
    NotReplicated,
    #[error("the repository's answer to a commit did not arrive, so it may or may not be stored")]
    CommitUnknown,
    #[error("the repository refers to {0}; list the server that takes writes in ud.ldap")]
    Referral(String),
    #[error("the repository answered {} ({code}){}{text}", name(*code), if text.is_empty() { "" } else { ": " })]
    Refused { code: u32, text: String },
    #[error(
        "the OpenLDAP at {0} does not show its thread count, and with more than 3 threads transactions crash it. \
         Either let this account read cn=Monitor (`database monitor`), \
         or run slapd with `threads 3` and state so with ud.slapd-threads = 3"
    )]
    ThreadsUnknown(String),
    #[error(
        "{0} cannot be read: load ldap-schema/tree.ldif, and check ud.base, the bind-password-file and the access rules"
    )]
    NoTree(String),
    #[error("the directory has format version {found} and this release knows {known}: upgrade hss-fe")]
    NewerFormat { found: u32, known: u32 },
    #[error("the server at {0} has no contextCSN, so it is taken to be in its first load")]
    Loading(String),
    #[error("{0} belongs to more than one subscriber; the log names their entries")]
    SeveralOwners(String),
    #[error("the mapping does not let hss-fe write {0}")]
    NotWritable(String),
    #[error("the entry {dn:?} cannot be used: {problem}")]
    BadEntry { dn: String, problem: String },
}

impl LdapError {
    pub fn code(&self) -> Option<u32> {
        match self {
            Self::Refused { code, .. } => Some(*code),
            _ => None,
        }
    }

    /// Whether a write lost a race, so that reading again may help.
    pub fn is_conflict(&self) -> bool {
        use code::*;
        let raced = [ASSERTION_FAILED, NO_SUCH_OBJECT, ALREADY_EXISTS, NO_SUCH_ATTRIBUTE, NOT_ALLOWED_ON_NON_LEAF];
        self.code().is_some_and(|code| raced.contains(&code))
    }

    /// For a write that need not win.
    pub fn ignore_conflict(self) -> Result<(), Self> {
        if self.is_conflict() { Ok(()) } else { Err(self) }
    }

    /// Whether only the operator can fix it, so that a start should stop rather than wait.
    pub fn is_permanent(&self) -> bool {
        matches!(
            self,
            Self::Bind { .. }
                | Self::NoDatabase { .. }
                | Self::ThreadsUnknown(_)
                | Self::NoTree(_)
                | Self::NewerFormat { .. }
        )
    }

    /// Whether a cluster may get over it by itself within moments.
    pub(super) fn passes_with_a_failover(&self) -> bool {
        use LdapError::*;
        matches!(self, Unreachable { .. } | Lost(_) | NoWriter | NoAgreedWriter(_) | NoStandby | NoTree(_) | Loading(_))
            || matches!(self, Bind { .. } | Refused { code: 51 | 52, .. })
    }

    pub(super) fn check(result: LdapResult) -> Result<(), Self> {
        match result.rc {
            0 => Ok(()),
            code::REFERRAL => Err(Self::Referral(result.refs.join(" ").escape_debug().to_string())),
            code => Err(Self::Refused { code, text: result.text.replace(char::is_control, " ") }),
        }
    }
}

impl From<ldap3::LdapError> for LdapError {
    fn from(error: ldap3::LdapError) -> Self {
        Self::Lost(match error {
            ldap3::LdapError::Io { source } => source.to_string(),
            _ => "the connection closed".to_owned(),
        })
    }
}

impl From<tokio::time::error::Elapsed> for LdapError {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::Timeout
    }
}

fn name(code: u32) -> &'static str {
    match code {
        2 => "protocolError",
        8 => "strongerAuthRequired",
        11 => "adminLimitExceeded",
        12 => "unavailableCriticalExtension",
        13 => "confidentialityRequired",
        17 => "undefinedAttributeType",
        code::INVALID_SYNTAX => "invalidAttributeSyntax",
        51 => "busy",
        52 => "unavailable",
        53 => "unwillingToPerform",
        65 => "objectClassViolation",
        80 => "an internal error, as when its disk or map is full",
        code::SIZE_LIMIT_EXCEEDED => "sizeLimitExceeded",
        code::NO_SUCH_ATTRIBUTE => "noSuchAttribute",
        code::CONSTRAINT_VIOLATION => "constraintViolation",
        code::VALUE_EXISTS => "attributeOrValueExists",
        code::NO_SUCH_OBJECT => "noSuchObject",
        code::INVALID_DN_SYNTAX => "invalidDNSyntax",
        code::INVALID_CREDENTIALS => "invalidCredentials",
        code::INSUFFICIENT_ACCESS => "insufficientAccessRights",
        code::ALREADY_EXISTS => "entryAlreadyExists",
        code::ASSERTION_FAILED => "assertionFailed",
        _ => "an error",
    }
}
