//! The header of a table: where it is, its separator, and its columns.

use std::io::{BufRead, Read};

use csv::{ReaderBuilder, StringRecord};

use super::cells::Cell;
use super::error::{DocumentError, invalid};

pub(super) const COLUMNS: [&str; 5] = ["id", "impi", "imsi", "msisdn", "impu"];
const SEPARATORS: &[u8] = b",;\t|";
const MAX_LINES_ABOVE_HEADER: u64 = 100;
/// A quote left open would otherwise take the rest of the file into memory.
pub(super) const MAX_ROW_BYTES: u64 = 1 << 20;

pub(super) fn dialect(separator: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true);
    builder
}

pub(super) struct Header {
    pub line: u64,
    pub separator: u8,
    /// In lower case; empty for a column without a name.
    names: Vec<String>,
}

impl Header {
    /// Reads up to the first line that names the required columns. Failing that, the nearest miss is explained.
    pub fn find(text: &mut impl BufRead) -> Result<Self, DocumentError> {
        let (mut separators, mut nearest) = (SEPARATORS.to_vec(), None::<Self>);
        for line in 1..=MAX_LINES_ABOVE_HEADER {
            let mut bytes = Vec::new();
            text.by_ref().take(MAX_ROW_BYTES).read_until(b'\n', &mut bytes).map_err(DocumentError::Interrupted)?;
            if bytes.len() as u64 == MAX_ROW_BYTES {
                break;
            }
            let written = String::from_utf8_lossy(&bytes).to_lowercase();
            // A row of data must not be skipped as a title.
            if written.is_empty() || written.contains("sip:") || written.contains("tel:+") {
                break;
            }
            separators
                .extend(written.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.bytes().next()));
            for header in separators.iter().map(|&separator| Self::split(line, &written, separator)) {
                if header.missing().is_none() {
                    return header.check().map(|()| header);
                }
                if header.known() > nearest.as_ref().map_or(0, Self::known) {
                    nearest = Some(header);
                }
            }
        }
        let none = || invalid("", format!("this is neither JSON, nor CSV under the header {}", COLUMNS.join(",")));
        Err(nearest.and_then(|header| header.check().err()).unwrap_or_else(none))
    }

    fn split(line: u64, written: &str, separator: u8) -> Self {
        let mut table = dialect(separator).from_reader(written.trim_start_matches('#').as_bytes());
        let row = table.records().flatten().next().unwrap_or_default();
        Self { line, separator, names: row.iter().map(|cell| Cell::new(cell).text().to_owned()).collect() }
    }

    fn column(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|own| own == name)
    }

    fn known(&self) -> usize {
        COLUMNS.iter().filter_map(|name| self.column(name)).count()
    }

    fn missing(&self) -> Option<&'static str> {
        // A table that gives devices their numbers may leave their identities alone.
        let has_numbers = self.column("imsi").or(self.column("msisdn")).is_some();
        let required = if has_numbers { &["id", "impi"][..] } else { &["id", "impi", "impu"] };
        required.iter().copied().find(|name| self.column(name).is_none())
    }

    fn check(&self) -> Result<(), DocumentError> {
        let refuse = |problem: String| Err(invalid("", problem).at(self.line));
        for (index, name) in self.names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            if !COLUMNS.contains(&name.as_str()) {
                return refuse(format!("the column {name:?} is not one of {}", COLUMNS.join(", ")));
            }
            if self.column(name) != Some(index) {
                return refuse(format!("the column {name:?} appears twice"));
            }
        }
        self.missing().map_or(Ok(()), |name| refuse(format!("the column {name:?} is missing")))
    }

    pub fn is(&self, row: &StringRecord) -> bool {
        let holds =
            |index: usize, name: &str| Cell::new(row.get(index).unwrap_or("")).text().eq_ignore_ascii_case(name);
        self.names.iter().enumerate().all(|(index, name)| holds(index, name))
    }

    /// `None` if the column is absent or the cell is empty.
    pub fn cell(&self, row: &StringRecord, name: &str) -> Option<Cell> {
        row.get(self.column(name)?).map(Cell::new).filter(|cell| !cell.is_empty())
    }

    pub fn is_named(&self, index: usize) -> bool {
        self.names.get(index).is_some_and(|name| !name.is_empty())
    }
}
