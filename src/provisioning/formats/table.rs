//! CSV as spreadsheets save it: finds the header and the separator, and makes a subscriber of each row.

use std::io::{BufRead, Chain, Cursor, Read, Take};

use csv::{ReaderBuilder, StringRecord};

use super::cells::{Cell, CellError};
use super::{DocumentError, Record, invalid, undecodable, validate};
use crate::subscriber::{Device, PublicProfile, Subscriber};
use crate::support::text::UNDECODABLE;

const COLUMNS: [&str; 5] = ["id", "impi", "imsi", "msisdn", "impu"];
const REQUIRED: [&str; 3] = ["id", "impi", "impu"];
const SEPARATORS: &[u8] = b",;\t|";
const MAX_LINES_ABOVE_HEADER: u64 = 100;
/// A quote left open would otherwise take the rest of the file into memory.
const MAX_ROW_BYTES: u64 = 1 << 20;

pub(super) struct Rows<R> {
    table: csv::Reader<Take<Chain<R, Cursor<&'static str>>>>,
    header: Header,
    previous: Option<Record>,
    stopped: bool,
}

impl<R: BufRead> Rows<R> {
    pub(super) fn new(mut text: R) -> Result<Self, DocumentError> {
        let header = Header::find(&mut text)?;
        // With every row ending in a line break, its line can be counted back from the reader's position.
        let table = dialect(header.separator).from_reader(text.chain(Cursor::new("\n")).take(0));
        Ok(Self { table, header, previous: None, stopped: false })
    }

    /// The next row and its line.
    fn next_row(&mut self) -> Result<Option<(u64, StringRecord)>, DocumentError> {
        let (mut row, earliest) = (StringRecord::new(), self.table.position().line());
        self.table.get_mut().set_limit(MAX_ROW_BYTES);
        let found = self.table.read_record(&mut row);
        let lines = row.as_slice().split('\n').count() as u64;
        let line = self.header.line + self.table.position().line().saturating_sub(lines).max(earliest);
        if self.table.get_ref().limit() == 0 {
            return Err(invalid("", "the row has no end; is a quote left open? Nothing after this is read").at(line));
        }
        Ok(found.map_err(|error| DocumentError::Interrupted(error.into()))?.then_some((line, row)))
    }

    fn record(&mut self, line: u64, row: &StringRecord) -> Result<Record, DocumentError> {
        let record = Record { line, subscriber: self.header.subscriber(row)? };
        // One row for each identity is a natural mistake, and would leave only the last of them.
        if let Some(Record { line, subscriber }) = &self.previous
            && subscriber.id == record.subscriber.id
            && *subscriber != record.subscriber
        {
            return Err(invalid("id", format!("{:?} is also on line {line}; a subscriber has one row", subscriber.id)));
        }
        Ok(self.previous.insert(record).clone())
    }
}

impl<R: BufRead> Iterator for Rows<R> {
    type Item = Result<Record, DocumentError>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.stopped {
            let (line, row) = match self.next_row().inspect_err(|_| self.stopped = true) {
                Ok(row) => row?,
                Err(error) => return Some(Err(error)),
            };
            // Joined files repeat the header.
            if !row.iter().all(|cell| Cell::new(cell).is_empty()) && !self.header.is(&row) {
                return Some(self.record(line, &row).map_err(|error| error.at(line)));
            }
        }
        None
    }
}

fn dialect(separator: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true);
    builder
}

struct Header {
    line: u64,
    separator: u8,
    /// In lower case; empty for a column without a name.
    names: Vec<String>,
}

impl Header {
    /// Reads up to the first line that names the required columns. Failing that, the nearest miss is explained.
    fn find(text: &mut impl BufRead) -> Result<Self, DocumentError> {
        let (mut separators, mut nearest) = (SEPARATORS.to_vec(), None::<Self>);
        for line in 1..=MAX_LINES_ABOVE_HEADER {
            let mut bytes = Vec::new();
            text.by_ref().take(MAX_ROW_BYTES).read_until(b'\n', &mut bytes).map_err(DocumentError::Interrupted)?;
            let written = String::from_utf8_lossy(&bytes).to_lowercase();
            // A row of data is no title: to pass over it would lose it.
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
        REQUIRED.into_iter().find(|name| self.column(name).is_none())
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

    fn is(&self, row: &StringRecord) -> bool {
        let holds =
            |index: usize, name: &str| Cell::new(row.get(index).unwrap_or("")).text().eq_ignore_ascii_case(name);
        self.names.iter().enumerate().all(|(index, name)| holds(index, name))
    }

    fn subscriber(&self, row: &StringRecord) -> Result<Subscriber, DocumentError> {
        if row.as_slice().contains(UNDECODABLE) {
            return Err(undecodable());
        }
        for (index, cell) in row.iter().enumerate() {
            if self.names.get(index).is_none_or(String::is_empty) && !Cell::new(cell).is_empty() {
                return Err(invalid("", format!("column {} holds {cell:?}, but has no name in the header", index + 1)));
            }
        }
        let id = self.required(row, "id", Cell::name)?;
        let private = Device {
            impi: self.required(row, "impi", Cell::name)?,
            imsi: self.optional(row, "imsi", Cell::imsi)?,
            msisdn: self.optional(row, "msisdn", Cell::msisdn)?,
            ..Device::default()
        };
        let public_identities =
            self.required(row, "impu", Cell::identities)?.into_iter().map(PublicProfile::new).collect();
        let mut subscriber =
            Subscriber { id, private_identities: vec![private], public_identities, ..Subscriber::default() };
        validate(&mut subscriber).map_err(by_column)?;
        Ok(subscriber)
    }

    fn optional<T>(&self, row: &StringRecord, name: &str, read: Reading<T>) -> Result<Option<T>, DocumentError> {
        let cell = self.column(name).and_then(|index| row.get(index)).map(Cell::new).filter(|cell| !cell.is_empty());
        cell.map(|cell| read(&cell).map_err(|error| invalid(name, error))).transpose()
    }

    fn required<T>(&self, row: &StringRecord, name: &str, read: Reading<T>) -> Result<T, DocumentError> {
        self.optional(row, name, read)?.ok_or_else(|| invalid(name, "the cell is empty"))
    }
}

type Reading<T> = fn(&Cell) -> Result<T, CellError>;

/// Names the column where the error names a path into the document.
fn by_column(mut error: DocumentError) -> DocumentError {
    if let DocumentError::Invalid { field, .. } = &mut error {
        *field = field.rsplit('.').next().unwrap_or_default().replace("uri", "impu");
    }
    error
}
