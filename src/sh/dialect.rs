//! Release 5 peers. Their AVPs are translated at the edge, so that the procedures know one protocol.

use std::borrow::Cow;
use std::str::FromStr;

use serde::Deserialize;

use super::dictionary::{self as sh, PUR, UDR, VENDOR_3GPP};
use super::reference::Reference;
use crate::diameter::{Avp, AvpList, Message, dictionary as base};
use crate::subscriber::Msisdn;

/// Pairs of an old code and today's, from table 6.3.1 of each version.
const CODES_V5_3: &[(u32, u32)] = &[
    (2, sh::PUBLIC_IDENTITY.code),
    (3, sh::SERVER_NAME.code),
    (100, sh::USER_IDENTITY.code),
    (101, sh::MSISDN.code),
    (102, sh::USER_DATA.code),
    (103, sh::DATA_REFERENCE.code),
    (104, sh::SERVICE_INDICATION.code),
    (105, sh::SUBS_REQ_TYPE.code),
    (106, sh::REQUESTED_DOMAIN.code),
    (107, sh::CURRENT_LOCATION.code),
];
const CODES_V5_8: &[(u32, u32)] = &[(2, sh::PUBLIC_IDENTITY.code)];

/// The version of TS 29.329 that a peer speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "String")]
pub enum Dialect {
    V5_3,
    V5_8,
    V5_11,
    #[default]
    Current,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a dialect; use \"current\", \"v5.11.0\", \"v5.8.0\" or \"v5.3.0\"")]
pub struct UnknownDialect(String);

impl FromStr for Dialect {
    type Err = UnknownDialect;

    fn from_str(text: &str) -> Result<Self, UnknownDialect> {
        let word = text.trim().to_ascii_lowercase();
        match word.strip_prefix('v').unwrap_or(&word) {
            "5.3.0" => Ok(Self::V5_3),
            "5.8.0" => Ok(Self::V5_8),
            "5.11.0" => Ok(Self::V5_11),
            _ if word == "current" => Ok(Self::Current),
            _ => Err(UnknownDialect(text.to_owned())),
        }
    }
}

impl TryFrom<String> for Dialect {
    type Error = UnknownDialect;

    fn try_from(text: String) -> Result<Self, UnknownDialect> {
        text.parse()
    }
}

impl Dialect {
    fn codes(self) -> &'static [(u32, u32)] {
        match self {
            Self::V5_3 => CODES_V5_3,
            Self::V5_8 => CODES_V5_8,
            Self::V5_11 | Self::Current => &[],
        }
    }

    pub(super) fn repeats_requested_domain(self) -> bool {
        matches!(self, Self::V5_3 | Self::V5_8)
    }

    /// A request's AVPs as a current peer would have sent them.
    pub(super) fn inbound(self, request: &Message) -> Cow<'_, [Avp]> {
        if self.codes().is_empty() {
            return Cow::Borrowed(&request.avps);
        }
        let mut avps: Vec<Avp> = request.avps.iter().map(|avp| self.to_current(avp)).collect();
        let has_group = avps.find(&sh::USER_IDENTITY).is_some();
        for avp in &mut avps {
            if avp.is(&sh::USER_IDENTITY) {
                self.user_identity_to_current(avp);
            } else if self == Self::V5_3 && !has_group && avp.is(&sh::PUBLIC_IDENTITY) {
                *avp = sh::USER_IDENTITY.group(std::slice::from_ref(avp));
            }
        }
        // Repository data was all that these versions could update.
        if request.command == PUR && avps.find(&sh::DATA_REFERENCE).is_none() {
            avps.push(sh::DATA_REFERENCE.u32(Reference::REPOSITORY_DATA.number()));
        }
        Cow::Owned(avps)
    }

    fn to_current(self, avp: &Avp) -> Avp {
        let pair = self.codes().iter().find(|&&(old, _)| avp.vendor == VENDOR_3GPP && avp.code == old);
        Avp { code: pair.map_or(avp.code, |&(_, current)| current), ..avp.clone() }
    }

    /// A group that cannot be decoded is left for the decoder to report.
    fn user_identity_to_current(self, group: &mut Avp) {
        let Ok(members) = group.as_group() else { return };
        let mut members: Vec<Avp> = members.iter().map(|member| self.to_current(member)).collect();
        if self == Self::V5_3 {
            // This version lists any number of identities, and does not yet prescribe TBCD.
            let msisdn = members.find(&sh::MSISDN).map(|avp| msisdn_in_digits(avp).unwrap_or_else(|| avp.clone()));
            members = members.find(&sh::PUBLIC_IDENTITY).cloned().or(msisdn).into_iter().collect();
        }
        group.data = sh::USER_IDENTITY.group(&members).data;
    }

    /// Rewrites a message of ours for the peer.
    pub(super) fn outbound(self, mut message: Message) -> Message {
        if self.codes().is_empty() {
            return message;
        }
        let ungrouped = self == Self::V5_3 && message.command != UDR;
        for avp in &mut message.avps {
            *avp = match avp.is(&base::FAILED_AVP).then(|| avp.as_group()) {
                Some(Ok(failed)) => base::FAILED_AVP
                    .group(&failed.iter().map(|avp| self.to_release_5(avp, ungrouped)).collect::<Vec<_>>()),
                _ => self.to_release_5(avp, ungrouped),
            };
        }
        message
    }

    /// With `ungrouped`, Public-Identity stands in place of User-Identity.
    fn to_release_5(self, avp: &Avp, ungrouped: bool) -> Avp {
        let recode = |avp: &Avp| {
            let pair = self.codes().iter().find(|&&(_, current)| avp.vendor == VENDOR_3GPP && avp.code == current);
            Avp { code: pair.map_or(avp.code, |&(old, _)| old), ..avp.clone() }
        };
        let Some(Ok(members)) = avp.is(&sh::USER_IDENTITY).then(|| avp.as_group()) else { return recode(avp) };
        if ungrouped && members.find(&sh::MSISDN).is_none() {
            return recode(members.find(&sh::PUBLIC_IDENTITY).unwrap_or(&sh::PUBLIC_IDENTITY.example()));
        }
        recode(&sh::USER_IDENTITY.group(&members.iter().map(recode).collect::<Vec<_>>()))
    }
}

fn msisdn_in_digits(avp: &Avp) -> Option<Avp> {
    let text = avp.as_str().ok().filter(|text| text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'+'))?;
    Some(sh::MSISDN.bytes(text.parse::<Msisdn>().ok()?.to_tbcd()))
}
