//! The application server's side of Sh.

use std::time::Duration;

use super::data::positions::{self, ElementPosition};
use super::data::writer::{Presence, ShData, push_element};
use super::dialect::Dialect;
use super::dictionary::{self as sh, APPLICATION_ID, PNR};
use super::envelope::{APPLICATION_AVPS, Origin, request_head, user_identity_avp};
use super::features::Features;
pub use super::permissions::canonical_server_name;
pub use super::update::successor;
use super::{decode, views};
use crate::diameter::{Application, Avp, AvpList, ClientSettings, Message, ResultCode, dictionary as base};
use crate::subscriber::UserIdentity;

/// For a link without TLS.
pub fn settings(own: &Origin, timeout: Duration) -> ClientSettings {
    ClientSettings {
        origin_host: own.host.clone(),
        origin_realm: own.realm.clone(),
        application: Application { commands: &[PNR], ..sh::APPLICATION },
        tls: None,
        timeout,
    }
}

/// A UDR, PUR or SNR. `avps` follow User-Identity.
pub fn request(
    command: u32,
    session_id: String,
    own: &Origin,
    destination_realm: &str,
    user: &UserIdentity,
    avps: Vec<Avp>,
) -> Message {
    let mut all = request_head(session_id, own);
    all.extend([base::DESTINATION_REALM.text(destination_realm), user_identity_avp(user)]);
    all.extend(avps);
    Message::request(command, APPLICATION_ID, all)
}

/// Sh-Data that stores `data`, which is XML content, or without any removes what is stored.
pub fn repository_document(service: &str, sequence: u16, data: Option<&str>) -> String {
    let mut document = ShData::default();
    views::profile::write_repository_data(Presence::Present, service, sequence, data, &mut document);
    document.render(Presence::Present)
}

/// Supported-Features that offers these features without demanding them.
pub fn features(features: Features) -> Avp {
    features.to_avp()
}

pub fn user_data(message: &Message) -> Option<&[u8]> {
    message.avps.find(&sh::USER_DATA).map(|avp| &avp.data[..])
}

pub fn user_identity(message: &Message) -> Option<UserIdentity> {
    decode::user_identity(&message.avps, Dialect::Current).ok()
}

/// The PNA for a PNR.
pub fn acknowledge(pnr: &Message, own: &Origin, result: ResultCode) -> Message {
    pnr.answer(result, APPLICATION_AVPS.iter().cloned().chain(own.avps()))
}

fn document(position: ElementPosition, content: impl FnOnce(&mut String)) -> String {
    let mut document = ShData::default();
    document.add(Presence::Present, position, content);
    document.render(Presence::Present)
}

pub fn psi_document(active: bool) -> String {
    document(positions::PSI_ACTIVATION, |out| out.push(if active { '1' } else { '0' }))
}

pub fn dsai_document(tag: &str, active: bool) -> String {
    document(positions::DSAI, |out| {
        push_element(out, "DSAI-Tag", tag);
        // TS 29.328 Annex D: here 0 is ACTIVE.
        push_element(out, "DSAI-Value", if active { "0" } else { "1" });
    })
}

/// Sh-Data that registers an IP-SM-GW, or without a number removes it.
pub fn gateway_document(number: Option<&str>) -> String {
    document(positions::SMS_REGISTRATION_INFO, |out| push_element(out, "IP-SM-GW-Number", number.unwrap_or_default()))
}

pub fn stn_sr_document(number: &str) -> String {
    document(positions::STN_SR, |out| out.push_str(&crate::xml::escape(number)))
}
