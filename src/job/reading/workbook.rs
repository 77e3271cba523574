//! Writes out the first sheet of a workbook as text, so that it is read as any other file is.
//!
//! Each row is a line, with tabs between its cells. Only text is quoted. A small archive can stand for a vast sheet, so
//! sizes are checked before `calamine` spreads anything out in memory.

use crate::limits::{FILE_BYTES, WORKBOOK_CELLS};
use calamine::{Data, ExcelDateTime, Ods, Reader, SheetType, SheetVisible, Xlsx};
use quick_xml::events::{BytesStart, Event};
use std::fmt::Write;
use std::io::{self, BufReader, Cursor, Read};
use zip::ZipArchive;

/// The part of an OpenDocument file that holds all its sheets.
const ODS_CONTENT: &str = "content.xml";

/// The text of the first sheet, or nothing if the bytes are no workbook.
pub fn as_text(bytes: &[u8]) -> io::Result<Option<String>> {
    if bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(io::Error::other("it is an old .xls workbook, or has a password; save it as .xlsx, .ods or .csv"));
    }
    if !bytes.starts_with(b"PK\x03\x04") {
        return Ok(None);
    }
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    check_unpacked_size(&mut archive)?;
    let mut sheet = SheetText::default();
    if archive.index_for_name(ODS_CONTENT).is_some() {
        check_repeats(archive.by_name(ODS_CONTENT).map_err(damaged)?)?;
        let mut book = Ods::new(Cursor::new(bytes)).map_err(damaged)?;
        let cells = book.worksheet_range(&first_sheet(book.sheets_metadata())?).map_err(damaged)?;
        let (top, left) = cells.start().unwrap_or_default();
        for (row, column, value) in cells.used_cells() {
            sheet.add(top as usize + row, left as usize + column, value)?;
        }
    } else {
        let mut book = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
        let name = first_sheet(book.sheets_metadata())?;
        let mut cells = book.worksheet_cells_reader(&name).map_err(damaged)?;
        while let Some(cell) = cells.next_cell().map_err(damaged)? {
            let (row, column) = cell.get_position();
            sheet.add(row as usize, column as usize, &cell.get_value().clone().into())?;
        }
    }
    Ok(Some(sheet.text))
}

fn damaged(cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("it is no sound .xlsx or .ods workbook: {cause}"))
}

fn too_many_cells() -> io::Error {
    io::Error::other(format!("its range is larger than the limit of {WORKBOOK_CELLS} cells; save the data as .csv"))
}

fn too_many_bytes() -> io::Error {
    io::Error::other("unpacked, it is larger than the limit of 1 GiB")
}

/// The first sheet of cells that a user sees.
fn first_sheet(sheets: &[calamine::Sheet]) -> io::Result<String> {
    let first = sheets.iter().find(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible);
    first.map(|sheet| sheet.name.clone()).ok_or_else(|| damaged("it has no sheet of cells"))
}

fn check_unpacked_size(archive: &mut ZipArchive<Cursor<&[u8]>>) -> io::Result<()> {
    let mut room = FILE_BYTES as u64;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let stated = part.size();
        room = room.checked_sub(stated).ok_or_else(too_many_bytes)?;
        if io::copy(&mut part.take(stated + 1), &mut io::sink()).map_err(damaged)? > stated {
            return Err(damaged("a part is longer than it says"));
        }
    }
    Ok(())
}

/// The count in an attribute, or 1.
fn count(element: &BytesStart, attribute: &str) -> f64 {
    let found = element.try_get_attribute(attribute).ok().flatten();
    found.and_then(|found| found.value.parse::<u64>().ok()).unwrap_or(1) as f64
}

/// Refuses an OpenDocument file whose repeated rows and cells would fill memory. All its sheets are loaded, so all count.
fn check_repeats(content: impl Read) -> io::Result<()> {
    let mut reader = quick_xml::Reader::from_reader(BufReader::new(content));
    reader.config_mut().expand_empty_elements = true;
    let mut buffer = Vec::new();
    let mut size = OdsSize::default();
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).map_err(damaged)? {
            Event::Eof => return Ok(()),
            Event::Start(element) => size.enter(&element),
            Event::Text(text) => size.add_text(text.len() as f64),
            _ => {}
        }
        if size.cells_in_ranges() > WORKBOOK_CELLS as f64 || size.cells_in_rows > WORKBOOK_CELLS as f64 {
            return Err(too_many_cells());
        }
        if size.bytes > FILE_BYTES as f64 {
            return Err(too_many_bytes());
        }
    }
}

/// How large an OpenDocument file has grown so far, with its repeats written out.
#[derive(Default)]
struct OdsSize {
    cells_in_earlier_sheets: f64,
    /// The rows of this sheet, and the cells of this row.
    rows: f64,
    columns: f64,
    /// How far the filled cells of this sheet reach.
    height: f64,
    width: f64,
    /// How often the present row and the present cell are repeated.
    row_repeats: f64,
    cell_repeats: f64,
    /// Empty cells take room too, unless they end their row.
    cells_in_rows: f64,
    bytes: f64,
}

impl OdsSize {
    fn cells_in_ranges(&self) -> f64 {
        self.cells_in_earlier_sheets + self.height * self.width
    }

    fn add_text(&mut self, length: f64) {
        self.bytes += length * self.row_repeats.max(1.0) * self.cell_repeats;
    }

    fn enter(&mut self, element: &BytesStart) {
        match element.name().0 {
            "table:table" => {
                let OdsSize { cells_in_rows, bytes, .. } = *self;
                *self = OdsSize {
                    cells_in_earlier_sheets: self.cells_in_ranges(),
                    cells_in_rows,
                    bytes,
                    ..OdsSize::default()
                };
            }
            "table:table-row" => {
                self.row_repeats = count(element, "table:number-rows-repeated");
                self.rows += self.row_repeats;
                self.columns = 0.0;
                self.cell_repeats = 0.0;
            }
            "table:table-cell" | "table:covered-table-cell" => {
                self.cells_in_rows += self.cell_repeats;
                self.cell_repeats = count(element, "table:number-columns-repeated");
                self.columns += self.cell_repeats;
                let is_content = |name: &str| name.contains("value") || name == "table:formula";
                for attribute in element.attributes().flatten().filter(|attribute| is_content(attribute.key.0)) {
                    self.height = self.rows.max(self.height + f64::from(self.row_repeats == 0.0));
                    self.width = self.width.max(self.columns);
                    self.add_text(attribute.value.len() as f64);
                }
            }
            "text:s" => self.add_text(count(element, "text:c")),
            _ => {}
        }
    }
}

/// The text of a sheet, while its cells come in order.
#[derive(Default)]
struct SheetText {
    text: String,
    /// The place of the last cell that was written.
    last: Option<(usize, usize)>,
    width: usize,
}

impl SheetText {
    fn add(&mut self, row: usize, column: usize, value: &Data) -> io::Result<()> {
        if *value == Data::Empty {
            return Ok(());
        }
        if self.last.is_some_and(|last| last >= (row, column)) {
            return Err(damaged("its cells are out of order"));
        }
        self.width = self.width.max(column + 1);
        if (row + 1).saturating_mul(self.width) > WORKBOOK_CELLS {
            return Err(too_many_cells());
        }
        let (last_row, last_column) = self.last.replace((row, column)).unwrap_or_default();
        self.text.extend(std::iter::repeat_n('\n', row - last_row));
        self.text.extend(std::iter::repeat_n('\t', if row == last_row { column - last_column } else { column }));
        // Writing to a string cannot fail.
        _ = match value {
            Data::String(text) => {
                write!(self.text, "\"{}\"", text.replace(['\n', '\r', '\t'], " ").replace('"', "\"\""))
            }
            Data::DateTime(time) => write!(self.text, "{}", excel_time(time)),
            Data::DurationIso(time) => write!(self.text, "{}", ods_time(time).as_ref().unwrap_or(time)),
            other => write!(self.text, "{other}"),
        };
        if self.text.len() > FILE_BYTES { Err(too_many_bytes()) } else { Ok(()) }
    }
}

/// A clock time, to the millisecond that spreadsheets keep.
fn clock(seconds: f64) -> String {
    let millis = (1000.0 * seconds).round() as i64;
    let whole = format!("{:02}:{:02}:{:02}", millis / 3_600_000, millis / 60_000 % 60, millis / 1000 % 60);
    if millis % 1000 == 0 { whole } else { format!("{whole}.{:03}", millis % 1000) }
}

/// Excel counts days from 1900, and keeps a time of day as a part of the first.
fn excel_time(time: &ExcelDateTime) -> String {
    const DAY: f64 = 86_400.0;
    /// Excel's dates are wrong before March 1900, so smaller values are clock times that have passed midnight.
    const FIRST_DATE: f64 = 61.0;
    /// The year 10000 starts here.
    const END_OF_DATES: f64 = 2_958_466.0;
    let days = time.as_f64();
    if !(0.0..END_OF_DATES).contains(&days) {
        return format!("{days} days");
    }
    if time.is_duration() || days < FIRST_DATE {
        return clock(days * DAY);
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let seconds = f64::from(hour) * 3600.0 + f64::from(minute) * 60.0 + f64::from(second) + f64::from(milli) / 1000.0;
    let date = format!("{year}-{month:02}-{day:02}");
    if seconds == 0.0 { date } else { format!("{date} {}", clock(seconds)) }
}

/// OpenDocument writes a clock time as `PT10H30M00S`.
fn ods_time(text: &str) -> Option<String> {
    let (hours, rest) = text.strip_prefix("PT")?.split_once('H')?;
    let (minutes, seconds) = rest.strip_suffix('S')?.split_once('M')?;
    let [hours, minutes, seconds] = [hours, minutes, seconds].map(|part| part.parse::<f64>().ok());
    Some(clock(3600.0 * hours? + 60.0 * minutes? + seconds?))
}
