//! Subscribers as the table that import reads: one row for each device.

use std::io::{self, Write};
use std::sync::LazyLock;

use regex::Regex;

use super::header::COLUMNS;
use crate::subscriber::Subscriber;

/// What a spreadsheet may take for a formula, a number, a date or a boolean.
static NOT_KEPT_AS_TEXT: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r"(?i)^(\P{L}|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]?[0-9])";
    Regex::new(pattern).expect("the pattern is valid")
});

pub struct CsvWriter<W: Write>(csv::Writer<W>);

impl<W: Write> CsvWriter<W> {
    pub fn new(out: W) -> io::Result<Self> {
        let mut writer = Self::without_header(out);
        writer.row(COLUMNS)?;
        Ok(writer)
    }

    /// For a later part of a table.
    pub fn without_header(out: W) -> Self {
        Self(csv::Writer::from_writer(out))
    }

    pub fn write(&mut self, subscriber: &Subscriber) -> io::Result<()> {
        for device in &subscriber.private_identities {
            let identities = subscriber.public_identities.iter().filter(|public| public.belongs_to(&device.impi));
            let uris: Vec<&str> = identities.map(|public| public.uri.as_str()).collect();
            let imsi = device.imsi.as_deref().unwrap_or_default();
            let msisdn = device.msisdn.as_ref().map_or("", |msisdn| msisdn.as_str());
            self.row([&subscriber.id, &device.impi, imsi, msisdn, &uris.join(" ")])?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.0.flush()
    }

    fn row(&mut self, cells: [&str; 5]) -> io::Result<()> {
        self.0.write_record(cells.map(as_text)).map_err(|error| match error.into_kind() {
            csv::ErrorKind::Io(error) => error,
            other => io::Error::other(format!("{other:?}")),
        })
    }
}

/// A formula that is one string shows as that string, and computes nothing.
fn as_text(cell: &str) -> String {
    if NOT_KEPT_AS_TEXT.is_match(cell) { format!("=\"{}\"", cell.replace('"', "\"\"")) } else { cell.to_owned() }
}
