//! What every S6a message carries (TS 29.272 §7.2).

use super::dictionary::{APPLICATION_ID, VENDOR_3GPP};
use crate::diameter::{Avp, Message, ResultCode, dictionary as base};
use crate::subscriber::ServingNode;

const NO_STATE_MAINTAINED: u32 = 1;

/// A Diameter node.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Identity {
    pub host: String,
    pub realm: String,
}

impl Identity {
    /// Of a node that has the device registered. Where no realm is stored, it is the host's domain.
    pub fn of(node: &ServingNode) -> Option<Self> {
        let host = node.registered_host()?.to_ascii_lowercase();
        let domain = host.split_once('.').map_or(&*host, |(_, domain)| domain);
        Some(Self { realm: node.realm.as_deref().unwrap_or(domain).to_owned(), host })
    }

    fn origin_avps(&self) -> [Avp; 2] {
        [base::ORIGIN_HOST.text(&self.host), base::ORIGIN_REALM.text(&self.realm)]
    }
}

/// Vendor-Specific-Application-Id and Auth-Session-State.
pub fn application_avps() -> Vec<Avp> {
    let application = [base::VENDOR_ID.u32(VENDOR_3GPP), base::AUTH_APPLICATION_ID.u32(APPLICATION_ID)];
    vec![base::VENDOR_SPECIFIC_APPLICATION_ID.group(&application), base::AUTH_SESSION_STATE.u32(NO_STATE_MAINTAINED)]
}

pub(super) fn request(command: u32, session_id: String, own: &Identity, avps: Vec<Avp>) -> Message {
    let all = [vec![base::SESSION_ID.bytes(session_id)], application_avps(), own.origin_avps().into(), avps];
    Message::request(command, APPLICATION_ID, all.concat())
}

/// An IDA or NOA.
pub fn answer(request: &Message, own: &Identity, result: ResultCode, avps: impl IntoIterator<Item = Avp>) -> Message {
    request.answer(result, application_avps().into_iter().chain(own.origin_avps()).chain(avps))
}
