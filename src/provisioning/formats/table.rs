//! CSV as spreadsheets save it. A row is one device, and the adjacent rows of a subscriber are one record.

use std::io::{BufRead, Chain, Cursor, Read, Take};

use csv::StringRecord;

use super::cells::{Cell, CellError};
use super::error::{DocumentError, invalid, undecodable};
use super::header::{Header, MAX_ROW_BYTES, dialect};
use super::numbers::Country;
use super::record::{ReadOptions, Record};
use crate::provisioning::edit::{DeviceRow, Edit};
use crate::subscriber::{Device, IdentityKind, PublicIdentity, PublicProfile, Wildcard, validate_id};
use crate::support::text::UNDECODABLE;

const MAX_ROWS_OF_ONE_SUBSCRIBER: usize = 1000;

pub(super) struct Rows<R> {
    table: csv::Reader<Take<Chain<R, Cursor<&'static str>>>>,
    header: Header,
    country: Option<Country>,
    replace: bool,
    /// What was read to find the end of the previous subscriber.
    ahead: Option<Result<Row, DocumentError>>,
    stopped: bool,
}

/// A row whose id could be read.
struct Row {
    line: u64,
    id: String,
    cells: StringRecord,
}

impl<R: BufRead> Rows<R> {
    pub(super) fn new(mut text: R, options: &ReadOptions) -> Result<Self, DocumentError> {
        let header = Header::find(&mut text)?;
        // With every row ending in a line break, its line can be counted back from the reader's position.
        let table = dialect(header.separator).from_reader(text.chain(Cursor::new("\n")).take(0));
        let (country, replace) = (options.country, options.replace);
        Ok(Self { table, header, country, replace, ahead: None, stopped: false })
    }

    /// The next row and its line.
    fn next_cells(&mut self) -> Result<Option<(u64, StringRecord)>, DocumentError> {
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

    fn next_row(&mut self) -> Option<Result<Row, DocumentError>> {
        while self.ahead.is_none() && !self.stopped {
            let (line, cells) = match self.next_cells().inspect_err(|_| self.stopped = true) {
                Ok(found) => found?,
                Err(error) => return Some(Err(error)),
            };
            // Joined files repeat the header.
            if !cells.iter().all(|cell| Cell::new(cell).is_empty()) && !self.header.is(&cells) {
                return Some(self.id_of(&cells).map(|id| Row { line, id, cells }).map_err(|error| error.at(line)));
            }
        }
        self.ahead.take()
    }

    /// `first`, and the rows of the same subscriber that follow it.
    fn rows_from(&mut self, first: Row) -> Vec<Row> {
        let mut rows = vec![first];
        while let Some(next) = self.next_row() {
            match next {
                Ok(row) if row.id == rows[0].id => {
                    rows.extend((rows.len() <= MAX_ROWS_OF_ONE_SUBSCRIBER).then_some(row))
                }
                other => {
                    self.ahead = Some(other);
                    break;
                }
            }
        }
        rows
    }

    /// One bad row fails them all, since the others alone might remove its device.
    fn record(&self, rows: &[Row]) -> Result<Record, DocumentError> {
        let Row { line, id, .. } = &rows[0];
        if rows.len() > MAX_ROWS_OF_ONE_SUBSCRIBER {
            return Err(invalid("id", format!("{id:?} has more than {MAX_ROWS_OF_ONE_SUBSCRIBER} rows")).at(*line));
        }
        let mut warnings = Vec::new();
        let mut devices: Vec<(u64, DeviceRow)> = Vec::new();
        for row in rows {
            let device = self.device_row(&row.cells, &mut warnings).map_err(|error| error.at(row.line))?;
            match devices.iter().find(|(_, earlier)| earlier.device.impi == device.device.impi) {
                None => devices.push((row.line, device)),
                Some((_, earlier)) if *earlier == device => {}
                // One row for each identity is a natural mistake, and would leave only the last of them.
                Some((first, _)) => {
                    let problem =
                        format!("{:?} is also on line {first}; put all its identities in one row", device.device.impi);
                    return Err(invalid("impi", problem).at(row.line));
                }
            }
        }
        let rows = devices.into_iter().map(|(_, device)| device).collect();
        Ok(Record { line: *line, edit: Edit::Rows { id: id.clone(), rows, replace: self.replace }, warnings })
    }

    fn id_of(&self, cells: &StringRecord) -> Result<String, DocumentError> {
        if self.header.cell(cells, "id").is_some_and(|cell| cell.text().contains(UNDECODABLE)) {
            return Err(undecodable());
        }
        let mut id = self.required(cells, "id", Cell::name)?;
        validate_id(&mut id)?;
        Ok(id)
    }

    fn device_row(&self, cells: &StringRecord, warnings: &mut Vec<String>) -> Result<DeviceRow, DocumentError> {
        if cells.as_slice().contains(UNDECODABLE) {
            return Err(undecodable());
        }
        for (index, cell) in cells.iter().enumerate() {
            if !self.header.is_named(index) && !Cell::new(cell).is_empty() {
                return Err(invalid("", format!("column {} holds {cell:?}, but has no name in the header", index + 1)));
            }
        }
        let impi = self.required(cells, "impi", Cell::name)?;
        let imsi = self.optional(cells, "imsi", Cell::imsi)?;
        let number = self.optional(cells, "msisdn", |cell| cell.msisdn(self.country))?;
        let uris = self.optional(cells, "impu", Cell::identities)?.unwrap_or_default();
        warnings.extend(number.iter().flat_map(|number| &number.warning).map(|warning| format!("msisdn: {warning}")));
        let device = Device { impi, imsi, msisdn: number.map(|number| number.msisdn), ..Device::default() };
        Ok(DeviceRow { device, identities: uris.into_iter().map(new_identity).collect() })
    }

    fn optional<T>(
        &self,
        cells: &StringRecord,
        name: &str,
        read: impl Fn(&Cell) -> Result<T, CellError>,
    ) -> Result<Option<T>, DocumentError> {
        self.header.cell(cells, name).map(|cell| read(&cell).map_err(|error| invalid(name, error))).transpose()
    }

    fn required<T>(
        &self,
        cells: &StringRecord,
        name: &str,
        read: impl Fn(&Cell) -> Result<T, CellError>,
    ) -> Result<T, DocumentError> {
        self.optional(cells, name, read)?.ok_or_else(|| invalid(name, "the cell is empty"))
    }
}

impl<R: BufRead> Iterator for Rows<R> {
    type Item = Result<Record, DocumentError>;

    fn next(&mut self) -> Option<Self::Item> {
        let rows = self.next_row()?.map(|first| self.rows_from(first));
        Some(rows.and_then(|rows| self.record(&rows)))
    }
}

/// A table has no column for the kind, so an expression makes a wildcard.
fn new_identity(uri: PublicIdentity) -> PublicProfile {
    let kind = if Wildcard::new(&uri).is_ok() { IdentityKind::WildcardedImpu } else { IdentityKind::Impu };
    PublicProfile { kind, ..PublicProfile::new(uri) }
}
