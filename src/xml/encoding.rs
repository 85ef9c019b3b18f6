//! From bytes to text, by the byte-order mark or the declaration (XML 1.0 Appendix F).

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::error::XmlError;

/// Decodes a document, dropping the padding and NULs that stacks put around it.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, XmlError> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [1..=0x7F, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes)?,
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=0x7F, ..] => utf32(bytes, u32::from_be_bytes)?,
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => decode_strictly(UTF_16LE, without_odd_nul(bytes))?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => decode_strictly(UTF_16BE, without_odd_nul(bytes))?,
        [0xEF, 0xBB, 0xBF, ..] => decode_strictly(UTF_8, bytes)?,
        _ => as_declared(bytes)?,
    };
    let padding = |c: char| matches!(c, '\u{FEFF}' | '\0' | ' ' | '\t' | '\r' | '\n');
    Ok(match text {
        Cow::Borrowed(text) => Cow::Borrowed(text.trim_matches(padding)),
        Cow::Owned(text) => Cow::Owned(text.trim_matches(padding).to_owned()),
    })
}

fn as_declared(bytes: &[u8]) -> Result<Cow<'_, str>, XmlError> {
    let Some(label) = declared_label(bytes) else { return decode_strictly(UTF_8, bytes) };
    // encoding_rs reads these labels as windows-1252, as browsers do.
    if ["iso-8859-1", "iso8859-1", "iso_8859-1", "latin1", "latin-1"].contains(&label.as_str()) {
        return Ok(encoding_rs::mem::decode_latin1(bytes));
    }
    match Encoding::for_label_no_replacement(label.as_bytes()) {
        // A declaration that is legible as ASCII is not in UTF-16, whatever it says.
        Some(encoding) if encoding == UTF_16LE || encoding == UTF_16BE => decode_strictly(UTF_8, bytes),
        Some(_) if label.contains("ascii") => decode_strictly(UTF_8, bytes),
        Some(encoding) => decode_strictly(encoding, bytes),
        None => Err(XmlError::UnknownEncoding(label)),
    }
}

fn declared_label(bytes: &[u8]) -> Option<String> {
    let rest = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let end = rest.iter().take(200).position(|&byte| byte == b'>')?;
    let (_, value) = str::from_utf8(&rest[..end]).ok()?.split_once("encoding")?;
    Some(value.split(['"', '\'']).nth(1)?.to_ascii_lowercase())
}

fn decode_strictly<'a>(encoding: &'static Encoding, bytes: &'a [u8]) -> Result<Cow<'a, str>, XmlError> {
    encoding.decode_without_bom_handling_and_without_replacement(bytes).ok_or(XmlError::Undecodable(encoding.name()))
}

/// Drops the single NUL with which some stacks end UTF-16 text.
fn without_odd_nul(bytes: &[u8]) -> &[u8] {
    bytes.strip_suffix(&[0]).filter(|rest| rest.len().is_multiple_of(2)).unwrap_or(bytes)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<Cow<'static, str>, XmlError> {
    let (units, rest) = bytes.as_chunks::<4>();
    let text: Option<String> = units.iter().map(|&bytes| char::from_u32(unit(bytes))).collect();
    text.filter(|_| rest.iter().all(|&byte| byte == 0)).map(Cow::Owned).ok_or(XmlError::Undecodable("UTF-32"))
}
