//! Opens a file, tells its format, and yields its subscribers.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use encoding_rs::Encoding;

use super::DocumentError;
use super::json::Documents;
use super::table::Rows;
use crate::subscriber::Subscriber;
use crate::support::text::TextReader;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// An array, one object, or one object a line
    #[value(alias = "jsonl")]
    Json,
    /// The columns id, impi, imsi, msisdn and impu
    Csv,
}

/// What is not given is told from the content.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    pub format: Option<Format>,
    pub encoding: Option<String>,
}

/// A subscriber that has passed [`validate`](super::validate), and the line on which it begins.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub line: u64,
    pub subscriber: Subscriber,
}

/// Goes on after a bad record wherever the next one can still be found.
pub struct Reader {
    records: Box<dyn Iterator<Item = Result<Record, DocumentError>> + Send>,
    position: Arc<AtomicU64>,
    size: Option<u64>,
}

impl Reader {
    /// The path `-` is standard input.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, DocumentError> {
        let unreadable = |error| DocumentError::Unreadable { path: path.to_owned(), error };
        let encoding = options.encoding.as_deref().map(encoding_named).transpose()?;
        let (source, size) = open_source(path).map_err(unreadable)?;
        let position = Arc::new(AtomicU64::new(0));
        let mut text = TextReader::new(Counted { source, position: position.clone() }, encoding).map_err(unreadable)?;
        let records: Box<dyn Iterator<Item = _> + Send> =
            match options.format.unwrap_or(format_of(text.fill_buf().map_err(unreadable)?)) {
                Format::Json => Box::new(Documents::new(text)),
                Format::Csv => Box::new(Rows::new(text)?),
            };
        Ok(Self { records, position, size })
    }

    /// The bytes read so far.
    pub fn position(&self) -> u64 {
        self.position.load(Ordering::Relaxed)
    }

    /// Unknown for a pipe.
    pub fn size(&self) -> Option<u64> {
        self.size
    }
}

impl Iterator for Reader {
    type Item = Result<Record, DocumentError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.records.next()
    }
}

type Source = Box<dyn Read + Send>;

fn open_source(path: &Path) -> io::Result<(Source, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin()), None));
    }
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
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

struct Counted {
    source: Source,
    position: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.source.read(buffer)?;
        self.position.fetch_add(length as u64, Ordering::Relaxed);
        Ok(length)
    }
}
