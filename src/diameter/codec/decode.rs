//! Reading AVPs. Each error is the `Failure` to answer with.

use bytes::{Buf, Bytes};

use super::avp::{Avp, AvpDef, SECONDS_FROM_1900_TO_1970, VENDOR_FLAG};
use super::failure::Failure;
use super::result::ResultCode;

/// Far more than any real message has. It bounds the memory that a decoded list takes.
const MAX_AVPS_IN_A_LIST: usize = 4096;

impl Avp {
    pub fn as_u32(&self) -> Result<u32, Failure> {
        self.fixed().map(u32::from_be_bytes)
    }

    pub fn as_str(&self) -> Result<&str, Failure> {
        str::from_utf8(&self.data).map_err(|_| self.invalid("is not UTF-8"))
    }

    /// Seconds since 1970. A clear top bit means after February 2036 (RFC 4330 §3).
    pub fn as_time(&self) -> Result<i64, Failure> {
        let since_1900 = i64::from(self.as_u32()?);
        let era = if since_1900 < 1 << 31 { 1 << 32 } else { 0 };
        Ok(since_1900 + era - SECONDS_FROM_1900_TO_1970)
    }

    pub fn as_group(&self) -> Result<Vec<Avp>, Failure> {
        let mut members = Vec::new();
        decode_list(&self.data, &mut members).map_err(|failure| failure.inside(self))?;
        Ok(members)
    }

    /// DIAMETER_INVALID_AVP_VALUE, naming this AVP.
    pub fn invalid(&self, problem: &str) -> Failure {
        Failure::new(ResultCode::INVALID_AVP_VALUE, format!("AVP {} {problem}", self.code)).with_avp(self.clone())
    }

    fn fixed<const N: usize>(&self) -> Result<[u8; N], Failure> {
        self.data[..].try_into().map_err(|_| {
            let reason = format!("AVP {} holds {} bytes instead of {N}", self.code, self.data.len());
            // RFC 6733 §7.1.5: a payload of the right length keeps the answer itself decodable.
            let shown = Avp { data: vec![0; N].into(), ..self.clone() };
            Failure::new(ResultCode::INVALID_AVP_LENGTH, reason).with_avp(shown)
        })
    }
}

/// The first `N` bytes, so that a truncated header can still be read and reported.
pub(super) fn zero_padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    bytes.first_chunk().copied().unwrap_or_else(|| std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0)))
}

/// Appends the AVPs in `bytes` to `out`. After an error, `out` holds those before the bad one.
pub(super) fn decode_list(bytes: &Bytes, out: &mut Vec<Avp>) -> Result<(), Failure> {
    let mut at = 0;
    while at < bytes.len() {
        let rest = &bytes[at..];
        let header = zero_padded::<12>(rest);
        let mut header = &header[..];
        let (code, flags, length) = (header.get_u32(), header.get_u8(), header.get_uint(3) as usize);
        let vendor = if flags & VENDOR_FLAG == 0 { 0 } else { header.get_u32() };
        let mut avp = Avp { code, vendor, flags, data: Bytes::new() };
        if length < avp.header_len() || length > rest.len() {
            let reason = format!("AVP {} declares {length} bytes where {} remain", avp.code, rest.len());
            return Err(Failure::new(ResultCode::INVALID_AVP_LENGTH, reason).with_avp(avp));
        }
        if out.len() == MAX_AVPS_IN_A_LIST {
            let reason = format!("more than {MAX_AVPS_IN_A_LIST} AVPs in one list");
            return Err(Failure::new(ResultCode::AVP_OCCURS_TOO_MANY_TIMES, reason).with_avp(avp));
        }
        avp.data = bytes.slice(at + avp.header_len()..at + length);
        out.push(avp);
        at += length.next_multiple_of(4);
    }
    Ok(())
}

/// The occurrence rules of a command grammar (RFC 6733 §3.2), on a message's or a group's AVPs.
pub trait AvpList {
    fn all(&self, def: &AvpDef) -> impl Iterator<Item = &Avp>;

    /// The first occurrence. Repeats are not an error.
    fn find(&self, def: &AvpDef) -> Option<&Avp> {
        self.all(def).next()
    }

    fn optional(&self, def: &AvpDef) -> Result<Option<&Avp>, Failure> {
        let mut found = self.all(def);
        let first = found.next();
        found.next().map_or(Ok(first), |extra| Err(Failure::repeated(def, extra)))
    }

    fn required(&self, def: &AvpDef) -> Result<&Avp, Failure> {
        self.optional(def)?.ok_or_else(|| Failure::missing(def))
    }

    /// DIAMETER_AVP_UNSUPPORTED for an AVP with the M bit that no dictionary lists (RFC 6733 §4.1).
    fn reject_unknown(&self, dictionaries: &[&[AvpDef]]) -> Result<(), Failure>;
}

impl AvpList for [Avp] {
    fn all(&self, def: &AvpDef) -> impl Iterator<Item = &Avp> {
        self.iter().filter(move |avp| avp.is(def))
    }

    fn reject_unknown(&self, dictionaries: &[&[AvpDef]]) -> Result<(), Failure> {
        let known = |avp: &Avp| dictionaries.iter().copied().flatten().any(|def| avp.is(def));
        let Some(avp) = self.iter().find(|avp| avp.is_mandatory() && !known(avp)) else { return Ok(()) };
        let reason = format!("AVP {} of vendor {} is not supported", avp.code, avp.vendor);
        Err(Failure::new(ResultCode::AVP_UNSUPPORTED, reason).with_avp(avp.clone()))
    }
}
