//! Attribute-value pairs (RFC 6733 §4): their definitions and their encoding.

use std::net::IpAddr;

use bytes::{BufMut, Bytes};

pub(super) const VENDOR_FLAG: u8 = 0x80;
const MANDATORY_FLAG: u8 = 0x40;
pub(super) const SECONDS_FROM_1900_TO_1970: i64 = 2_208_988_800;

/// The data formats of RFC 6733 §4.2 and §4.3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AvpType {
    OctetString,
    Utf8String,
    Identity,
    Unsigned32,
    Unsigned64,
    Enumerated,
    Time,
    Address,
    Grouped,
}

/// A dictionary entry. Its methods build AVPs of this kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AvpDef {
    pub code: u32,
    /// 0 for the IETF's AVPs.
    pub vendor: u32,
    pub name: &'static str,
    pub kind: AvpType,
    /// Whether we set the M bit. Either value is accepted from a peer.
    pub mandatory: bool,
}

impl AvpDef {
    pub const fn new(vendor: u32, code: u32, name: &'static str, kind: AvpType) -> Self {
        Self { code, vendor, name, kind, mandatory: false }
    }

    pub const fn mandatory(self) -> Self {
        Self { mandatory: true, ..self }
    }

    pub fn bytes(&self, data: impl Into<Bytes>) -> Avp {
        let vendor_flag = if self.vendor == 0 { 0 } else { VENDOR_FLAG };
        let mandatory_flag = if self.mandatory { MANDATORY_FLAG } else { 0 };
        Avp { code: self.code, vendor: self.vendor, flags: vendor_flag | mandatory_flag, data: data.into() }
    }

    pub fn text(&self, text: &str) -> Avp {
        self.bytes(Bytes::copy_from_slice(text.as_bytes()))
    }

    pub fn u32(&self, value: u32) -> Avp {
        self.bytes(value.to_be_bytes().to_vec())
    }

    pub fn u64(&self, value: u64) -> Avp {
        self.bytes(value.to_be_bytes().to_vec())
    }

    /// The cast wraps in February 2036, as RFC 6733 §4.3.1 intends.
    pub fn time(&self, unix_seconds: i64) -> Avp {
        self.u32(unix_seconds.wrapping_add(SECONDS_FROM_1900_TO_1970) as u32)
    }

    pub fn address(&self, address: IpAddr) -> Avp {
        self.bytes(match address.to_canonical() {
            IpAddr::V4(v4) => [&[0, 1][..], &v4.octets()].concat(),
            IpAddr::V6(v6) => [&[0, 2][..], &v6.octets()].concat(),
        })
    }

    pub fn group(&self, members: &[Avp]) -> Avp {
        let mut data = Vec::with_capacity(members.iter().map(Avp::padded_len).sum());
        members.iter().for_each(|member| member.encode(&mut data));
        self.bytes(data)
    }

    /// RFC 6733 §7.5: a missing AVP is shown zero-filled, at its minimum length.
    pub fn example(&self) -> Avp {
        let length = match self.kind {
            AvpType::Unsigned32 | AvpType::Enumerated | AvpType::Time => 4,
            AvpType::Address => 6,
            AvpType::Unsigned64 => 8,
            AvpType::OctetString | AvpType::Utf8String | AvpType::Identity | AvpType::Grouped => 0,
        };
        self.bytes(vec![0; length])
    }
}

/// Groups are decoded on demand, so deep nesting cannot overflow the stack.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Avp {
    pub code: u32,
    pub vendor: u32,
    pub flags: u8,
    pub data: Bytes,
}

impl Avp {
    pub fn is(&self, def: &AvpDef) -> bool {
        self.code == def.code && self.vendor == def.vendor
    }

    pub fn is_mandatory(&self) -> bool {
        self.flags & MANDATORY_FLAG != 0
    }

    pub(super) fn header_len(&self) -> usize {
        if self.flags & VENDOR_FLAG == 0 { 8 } else { 12 }
    }

    pub fn padded_len(&self) -> usize {
        (self.header_len() + self.data.len()).next_multiple_of(4)
    }

    pub fn encode(&self, out: &mut impl BufMut) {
        let length = self.header_len() + self.data.len();
        out.put_u32(self.code);
        out.put_u8(self.flags);
        out.put_uint(length as u64, 3);
        if self.flags & VENDOR_FLAG != 0 {
            out.put_u32(self.vendor);
        }
        out.put_slice(&self.data);
        out.put_bytes(0, self.padded_len() - length);
    }
}
