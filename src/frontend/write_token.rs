//! Recognises a PUR or SNR that was applied already, at this front end or another (RFC 6733 §3).

use crate::diameter::{Message, dictionary as base};
use crate::repository::{Applied, ErrorKind, StoreError, Stored, WriteToken};
use crate::sh;
use crate::support::clock;
use crate::support::digest::digest;

pub fn token_of(message: &Message) -> WriteToken {
    let text = |def| message.text(def).unwrap_or_default().as_bytes();
    let (end_to_end, data) = (message.end_to_end.to_be_bytes(), sh::client::user_data(message).unwrap_or_default());
    let request = digest([text(&base::ORIGIN_HOST), text(&base::SESSION_ID), &end_to_end, data]);
    // A relay changes only AVPs of the base protocol.
    let own = message.avps.iter().filter(|avp| avp.vendor != 0 && !avp.is(&sh::dictionary::USER_DATA));
    let codes: Vec<u8> = own.clone().map(|avp| avp.code).chain([message.command]).flat_map(u32::to_be_bytes).collect();
    let details = digest(own.map(|avp| &avp.data[..]).chain([&codes[..], text(&base::USER_NAME)]));
    WriteToken {
        request: request[..16].to_owned(),
        details: details[..8].to_owned(),
        seconds: clock::now_millis() / 1000,
    }
}

/// Only a request with the T flag can be a duplicate. One that may or may not be is an error, since carrying it out
/// again could undo a later request.
pub fn is_duplicate(message: &Message, token: &WriteToken, stored: Option<&Stored>) -> Result<bool, StoreError> {
    let is_retransmitted = message.flags & Message::RETRANSMITTED != 0;
    match stored.filter(|_| is_retransmitted).map(|stored| stored.has_applied(token)) {
        None | Some(Applied::No) => Ok(false),
        Some(Applied::At { .. }) => Ok(true),
        Some(Applied::Unknown) => Err(StoreError::new(
            ErrorKind::Other,
            "the subscriber has had too many writes lately to tell whether this retransmission was applied",
        )),
    }
}
