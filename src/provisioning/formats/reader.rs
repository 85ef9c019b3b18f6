//! Tells the format of a file, and yields its records.

use std::io::{BufRead, Cursor, Read};

use encoding_rs::Encoding;

use super::error::{DocumentError, invalid};
use super::json::Objects;
use super::other_hss::OtherHss;
use super::record::{Format, ReadOptions, Record};
use super::table::Rows;
use super::{document, workbook};
use crate::support::text::TextReader;

pub type Records = Box<dyn Iterator<Item = Result<Record, DocumentError>> + Send>;

/// The records go on after a bad one wherever the next can still be found.
pub fn read(mut source: impl Read + Send + 'static, options: &ReadOptions) -> Result<Records, DocumentError> {
    let is_other_hss = matches!(options.format, Some(Format::Pyhss | Format::Open5gs));
    if options.domain.is_some() && !is_other_hss {
        return Err(invalid("", "--domain goes with --format pyhss or --format open5gs"));
    }
    let mut start = Vec::new();
    source.by_ref().take(workbook::MAGIC.len() as u64).read_to_end(&mut start).map_err(DocumentError::Unreadable)?;
    let is_workbook = options.format.map_or(start == workbook::MAGIC, |format| format == Format::Xlsx);
    let source = Cursor::new(start).chain(source);
    if is_workbook {
        let table = workbook::to_csv(source, options.sheet.as_deref())?;
        return Ok(Box::new(Rows::new(Cursor::new(table), options)?));
    }
    let encoding = options.encoding.as_deref().map(encoding_named).transpose()?;
    let mut text = TextReader::new(source, encoding).map_err(DocumentError::Unreadable)?;
    let format = options.format.unwrap_or(format_of(text.fill_buf().map_err(DocumentError::Unreadable)?));
    let options = options.clone();
    Ok(match format {
        Format::Csv | Format::Xlsx => Box::new(Rows::new(text, &options)?),
        Format::Json => Box::new(Objects::new(text).map(move |object| document::read(&object?, &options))),
        Format::Pyhss | Format::Open5gs => {
            let mut other = OtherHss::new(options)?;
            Box::new(Objects::new(text).map(move |object| other.read(&object?)))
        }
    })
}

/// Takes the labels of the Encoding Standard, and their usual other spellings.
fn encoding_named(name: &str) -> Result<&'static Encoding, DocumentError> {
    let label = name.to_ascii_lowercase();
    let spellings = [label.clone(), label.replace(['-', '_'], ""), label.replace('_', "-").replace("-sig", "")];
    let found = spellings.iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
    found.ok_or_else(|| DocumentError::UnknownEncoding(name.to_owned()))
}

/// By the first line that looks like either. A table's title may begin with a bracket, but goes on with a word.
fn format_of(start: &[u8]) -> Format {
    let told = |line: &[u8]| {
        let mut marks = line.iter().filter(|byte| byte.is_ascii_graphic());
        match (marks.next(), marks.next()) {
            (Some(b'{'), _) | (Some(b'['), None | Some(b'{' | b'[' | b']' | b'"')) => Some(Format::Json),
            _ => line.windows(4).any(|word| word.eq_ignore_ascii_case(b"impi")).then_some(Format::Csv),
        }
    };
    let otherwise = if start.trim_ascii().is_empty() { Format::Json } else { Format::Csv };
    start.split(|&byte| byte == b'\n').find_map(told).unwrap_or(otherwise)
}
