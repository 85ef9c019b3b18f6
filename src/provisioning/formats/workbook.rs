//! A sheet of an .xlsx workbook as CSV, line for row, so that one reader serves both.

use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use zip::ZipArchive;

use super::error::{DocumentError, invalid};
use super::header::Header;
use crate::support::file::read_at_most;

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";
const MAX_FILE_BYTES: u64 = 128 << 20;
/// Both of the workbook's XML and of the table. It holds a sheet with as many rows as Excel allows.
const MAX_UNPACKED_BYTES: u64 = 512 << 20;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

fn unreadable(cause: impl std::fmt::Display) -> DocumentError {
    invalid("", format!("it is no readable .xlsx workbook ({cause}); save it as .xlsx or as CSV"))
}

fn too_large() -> DocumentError {
    invalid("", format!("it unpacks to more than {} MiB; save it as CSV", MAX_UNPACKED_BYTES >> 20))
}

/// The sheet `wanted`, or else the first visible one that has the header.
pub(super) fn to_csv(source: impl Read, wanted: Option<&str>) -> Result<Vec<u8>, DocumentError> {
    let bytes = read_at_most(source, MAX_FILE_BYTES).map_err(DocumentError::Unreadable)?;
    check_unpacked_size(&bytes)?;
    let mut workbook = Workbook::new(Cursor::new(&bytes)).map_err(unreadable)?;
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let sheets = sheets.filter(|sheet| wanted.is_some() || sheet.visible == SheetVisible::Visible);
    let names: Vec<String> = sheets.map(|sheet| sheet.name.clone()).collect();
    if let Some(wanted) = wanted {
        let name = names.iter().find(|name| name.to_lowercase() == wanted.to_lowercase());
        let name = name.ok_or_else(|| invalid("", format!("it has no sheet {wanted:?}, only {names:?}")))?;
        return sheet_to_csv(&mut workbook, name);
    }
    let mut found: Option<(&String, Vec<u8>)> = None;
    let mut problems = Vec::new();
    for name in &names {
        let table = sheet_to_csv(&mut workbook, name)?;
        match (Header::find(&mut &table[..]), &found) {
            (Ok(_), None) => found = Some((name, table)),
            (Ok(_), Some((first, _))) => {
                return Err(invalid(
                    "",
                    format!("the sheets {first:?} and {name:?} both have the header; give --sheet"),
                ));
            }
            (Err(_), _) if table.trim_ascii().is_empty() => {}
            (Err(problem), _) => problems.push(format!("sheet {name:?}: {problem}")),
        }
    }
    let Some((_, table)) = found else {
        return Err(invalid("", if problems.is_empty() { "it is empty".to_owned() } else { problems.join("; ") }));
    };
    problems.iter().for_each(|problem| tracing::warn!("skipping {problem}"));
    Ok(table)
}

/// By unpacking, since the sizes that an archive declares may be false.
fn check_unpacked_size(bytes: &[u8]) -> Result<(), DocumentError> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut room = MAX_UNPACKED_BYTES;
    for index in 0..archive.len() {
        let member = archive.by_index(index).map_err(unreadable)?;
        let size = io::copy(&mut member.take(room + 1), &mut io::sink()).map_err(unreadable)?;
        room = room.checked_sub(size).ok_or_else(too_large)?;
    }
    Ok(())
}

fn sheet_to_csv(workbook: &mut Workbook<'_>, name: &str) -> Result<Vec<u8>, DocumentError> {
    let mut cells = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
    let mut table = String::new();
    let mut position = (0, 0);
    while let Some(cell) = cells.next_cell().map_err(unreadable)? {
        let (text, (row, column)) = (text_of(cell.get_value()), cell.get_position());
        if text.is_empty() {
            continue;
        }
        if (row, column) < position {
            return Err(unreadable("its cells are out of order"));
        }
        let lines = (row - position.0) as usize;
        let separators = (if lines > 0 { column } else { column - position.1 }) as usize;
        if (table.len() + lines + separators + text.len()) as u64 > MAX_UNPACKED_BYTES {
            return Err(too_large());
        }
        table.extend(["\n".repeat(lines), ",".repeat(separators), format!("\"{}\"", text.replace('"', "\"\""))]);
        position = (row, column);
    }
    Ok(table.into_bytes())
}

fn text_of(value: &DataRef<'_>) -> String {
    let text = match value {
        DataRef::String(text) => text,
        DataRef::SharedString(text) => *text,
        DataRef::Int(number) => return number.to_string(),
        DataRef::Float(number) if number.abs() >= 1e15 => return format!("{number:.5E}").replace('E', "E+"),
        DataRef::Float(number) => return number.to_string(),
        DataRef::Bool(value) => return value.to_string(),
        DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => "#DATE!",
        DataRef::Error(error) => return error.to_string(),
        DataRef::Empty => "",
    };
    // Digits in a cell of text are as they were typed.
    let is_digits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    if is_digits { format!("'{text}") } else { text.replace(['\r', '\n'], " ") }
}
