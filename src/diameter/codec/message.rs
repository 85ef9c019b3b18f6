//! Whole messages: the header of RFC 6733 §3 and the AVPs after it.

use bytes::{Buf, BufMut, Bytes};

use super::avp::{Avp, AvpDef};
use super::decode::{AvpList, decode_list, zero_padded};
use super::dictionary as base;
use super::failure::Failure;
use super::result::ResultCode;

pub const HEADER_LEN: usize = 20;
/// The length field has 24 bits.
pub const MAX_MESSAGE_LEN: usize = 0xff_fffc;
pub const VERSION: u8 = 1;

/// A Diameter application, as one side of a link takes part in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Application {
    pub vendor: u32,
    pub id: u32,
    /// The requests that this side serves.
    pub commands: &'static [u32],
    /// The AVPs that it adds to the base protocol's.
    pub dictionary: &'static [AvpDef],
    /// A request that may well be longer than the limit for messages, and its result then. Its link stays open.
    pub too_much_data: Option<(u32, ResultCode)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub flags: u8,
    pub command: u32,
    pub application: u32,
    pub hop_by_hop: u32,
    pub end_to_end: u32,
    pub avps: Vec<Avp>,
}

/// A frame that did not decode, with the part that did, so that it can still be answered.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{failure}")]
pub struct Malformed {
    pub readable: Message,
    pub failure: Failure,
}

impl Message {
    pub const REQUEST: u8 = 0x80;
    pub const PROXIABLE: u8 = 0x40;
    pub const ERROR: u8 = 0x20;
    pub const RETRANSMITTED: u8 = 0x10;

    /// A request, proxiable unless it is the base protocol's. Its sender fills in the identifiers.
    pub fn request(command: u32, application: u32, avps: Vec<Avp>) -> Self {
        let flags = if application == 0 { Self::REQUEST } else { Self::REQUEST | Self::PROXIABLE };
        Self { flags, command, application, hop_by_hop: 0, end_to_end: 0, avps }
    }

    /// RFC 6733 §6.2: the answer keeps the identifiers, the P bit, Session-Id (first) and every Proxy-Info.
    pub fn answer(&self, result: ResultCode, avps: impl IntoIterator<Item = Avp>) -> Self {
        let mut all = Vec::with_capacity(10);
        all.extend(self.avps.find(&base::SESSION_ID).cloned());
        all.push(result.to_avp());
        all.extend(avps);
        all.extend(self.avps.all(&base::PROXY_INFO).cloned());
        let error = if result.is_protocol_error() { Self::ERROR } else { 0 };
        Self { flags: self.flags & Self::PROXIABLE | error, avps: all, ..*self }
    }

    pub fn is_request(&self) -> bool {
        self.flags & Self::REQUEST != 0
    }

    pub fn result(&self) -> Option<ResultCode> {
        if let Some(result) = self.avps.find(&base::RESULT_CODE) {
            return Some(ResultCode { vendor: 0, code: result.as_u32().ok()? });
        }
        let members = self.avps.find(&base::EXPERIMENTAL_RESULT)?.as_group().ok()?;
        let number = |def: &AvpDef| members.find(def)?.as_u32().ok();
        Some(ResultCode { vendor: number(&base::VENDOR_ID)?, code: number(&base::EXPERIMENTAL_RESULT_CODE)? })
    }

    /// The priority of RFC 7944, if there is a valid one.
    pub fn drmp(&self) -> Option<u8> {
        let value = self.avps.find(&base::DRMP)?.as_u32().ok()?;
        (value <= 15).then_some(value as u8)
    }

    /// The first such AVP, if it is valid UTF-8.
    pub fn text(&self, def: &AvpDef) -> Option<&str> {
        self.avps.find(def)?.as_str().ok()
    }

    pub fn encoded_len(&self) -> usize {
        HEADER_LEN + self.avps.iter().map(Avp::padded_len).sum::<usize>()
    }

    /// The caller keeps `encoded_len` within the 24 bits of the length field.
    pub fn encode_into(&self, out: &mut impl BufMut) {
        out.put_u8(VERSION);
        out.put_uint(self.encoded_len() as u64, 3);
        out.put_u8(self.flags);
        out.put_uint(self.command.into(), 3);
        out.put_u32(self.application);
        out.put_u32(self.hop_by_hop);
        out.put_u32(self.end_to_end);
        self.avps.iter().for_each(|avp| avp.encode(out));
    }

    pub fn encode(&self) -> Bytes {
        let mut out = Vec::with_capacity(self.encoded_len());
        self.encode_into(&mut out);
        out.into()
    }

    /// Decodes exactly one frame. The AVPs share its bytes.
    pub fn decode(frame: Bytes) -> Result<Self, Box<Malformed>> {
        let header = zero_padded::<HEADER_LEN>(&frame);
        let mut header = &header[..];
        let (version, length) = (header.get_u8(), header.get_uint(3) as usize);
        let mut message = Self {
            flags: header.get_u8(),
            command: header.get_uint(3) as u32,
            application: header.get_u32(),
            hop_by_hop: header.get_u32(),
            end_to_end: header.get_u32(),
            avps: Vec::with_capacity(12),
        };
        let body = decode_list(&frame.slice(frame.len().min(HEADER_LEN)..), &mut message.avps);
        let checked = if version != VERSION {
            Err(Failure::new(ResultCode::UNSUPPORTED_VERSION, format!("version {version} is not {VERSION}")))
        } else if length != frame.len() || length < HEADER_LEN || !length.is_multiple_of(4) {
            Err(Failure::new(ResultCode::INVALID_MESSAGE_LENGTH, format!("the message declares {length} bytes")))
        } else {
            body
        };
        match checked {
            Ok(()) => Ok(message),
            Err(failure) => Err(Box::new(Malformed { readable: message, failure })),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::diameter::AvpType;

    fn avps() -> impl Strategy<Value = Vec<Avp>> {
        let avp = (any::<u32>(), prop_oneof![Just(0), any::<u32>()], any::<bool>(), vec(any::<u8>(), 0..20));
        let avp = avp.prop_map(|(code, vendor, mandatory, data)| {
            AvpDef { code, vendor, name: "", kind: AvpType::OctetString, mandatory }.bytes(data)
        });
        vec(avp, 0..6)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_message_round_trips(flags: u8, command in 0..1_u32 << 24, ids: [u32; 3], avps in avps(), members in avps()) {
            let ([application, hop_by_hop, end_to_end], group) = (ids, base::PROXY_INFO.group(&members));
            prop_assert_eq!(group.as_group(), Ok(members));
            let message = Message { flags, command, application, hop_by_hop, end_to_end, avps: [vec![group], avps].concat() };
            prop_assert_eq!(Message::decode(message.encode()), Ok(message));
        }
    }
}
