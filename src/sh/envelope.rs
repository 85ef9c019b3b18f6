//! What every Sh message carries (TS 29.329 §6.1).

use std::sync::LazyLock;

use super::dictionary::{self as sh, APPLICATION_ID, VENDOR_3GPP};
use crate::diameter::{Avp, AvpList, Message, dictionary as base};
use crate::subscriber::UserIdentity;

pub(super) const NO_STATE_MAINTAINED: u32 = 1;
/// RFC 7944 §8.
const DEFAULT_PRIORITY: u8 = 10;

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

/// Vendor-Specific-Application-Id and Auth-Session-State.
pub fn application_avps() -> Vec<Avp> {
    APPLICATION_AVPS.to_vec()
}

/// From 0, the highest, to 15. Every Session-Priority ranks above a request without one.
pub fn priority(message: &Message) -> u8 {
    let level = |def, lowest: u8| {
        let value = message.avps.find(def)?.as_u32().ok()?;
        u8::try_from(value).ok().filter(|&level| level <= lowest)
    };
    level(&base::DRMP, 15).or_else(|| Some(level(&sh::SESSION_PRIORITY, 4)? * 2)).unwrap_or(DEFAULT_PRIORITY)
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
    }])
}
