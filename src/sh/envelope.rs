//! What every Sh message carries (TS 29.329 §6.1).

use std::sync::LazyLock;

use super::dictionary::{self as sh, APPLICATION_ID, VENDOR_3GPP};
use crate::diameter::{Avp, AvpList, Message, dictionary as base};
use crate::subscriber::UserIdentity;

pub(super) const NO_STATE_MAINTAINED: u32 = 1;

pub(super) static APPLICATION_AVPS: LazyLock<[Avp; 2]> = LazyLock::new(|| {
    let application = [base::VENDOR_ID.u32(VENDOR_3GPP), base::AUTH_APPLICATION_ID.u32(APPLICATION_ID)];
    [base::VENDOR_SPECIFIC_APPLICATION_ID.group(&application), base::AUTH_SESSION_STATE.u32(NO_STATE_MAINTAINED)]
});

/// A Diameter node.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Origin {
    pub host: String,
    pub realm: String,
}

impl Origin {
    pub(super) fn avps(&self) -> [Avp; 2] {
        [base::ORIGIN_HOST.text(&self.host), base::ORIGIN_REALM.text(&self.realm)]
    }
}

/// From 0, the highest, to 15. DRMP wins over Session-Priority, which ranks above a request with neither.
pub fn priority(message: &Message, default: u8) -> u8 {
    let session_priority = || {
        let level = message.avps.find(&sh::SESSION_PRIORITY)?.as_u32().ok().filter(|&level| level <= 4)?;
        Some((level as u8 * 2).min(default.saturating_sub(1)))
    };
    message.drmp().or_else(session_priority).unwrap_or(default)
}

/// The AVPs that a request begins with, up to its destination.
pub(super) fn request_head(session_id: String, own: &Origin) -> Vec<Avp> {
    let mut avps = Vec::with_capacity(12);
    avps.push(base::SESSION_ID.bytes(session_id));
    avps.extend_from_slice(&*APPLICATION_AVPS);
    avps.extend(own.avps());
    avps
}

pub(super) fn user_identity_avp(user: &UserIdentity) -> Avp {
    sh::USER_IDENTITY.group(&[match user {
        UserIdentity::Public(identity) => sh::PUBLIC_IDENTITY.text(identity.as_str()),
        UserIdentity::Msisdn(msisdn) => sh::MSISDN.bytes(msisdn.to_tbcd()),
        UserIdentity::External(identifier) => sh::EXTERNAL_IDENTIFIER.text(identifier.as_str()),
    }])
}
