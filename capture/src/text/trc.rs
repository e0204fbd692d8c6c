//! PEAK's TRC, versions 1.0 to 3.0.

use super::fields::{
    Data, MILLISECONDS, Stamp, after, hex_byte, identified, is_any, number, split_word, stamp, words,
};
use super::lines::quote;
use super::log::{LineError, LineOutput, LogFormat};
use crate::CanFrame;
use crate::can::{STANDARD_ID_MAX, fd_length};
use crate::can_error::{CanError, Violation};

const VERSION_KEY: &str = ";$FILEVERSION=";
const COLUMNS_KEY: &str = ";$COLUMNS=";
/// Each version's columns, in the letters of `$COLUMNS` as capitals: number, offset, type, bus, identifier,
/// direction, reserved, five fields of CAN XL, length or length code, and at the end the data.
const VERSIONS: [(&str, &str); 7] = [
    ("1.0", "NOILD"),
    ("1.1", "NOTILD"),
    ("1.2", "NOBTILD"),
    ("1.3", "NOBTIRLD"),
    ("2.0", "NOTIDLD"),
    ("2.1", "NOTBIDRLD"),
    ("3.0", "NOTBIDRVSARSLD"),
];
const KINDS_OF_VERSION_1: [&str; 4] = ["Rx", "Tx", "Warng", "Error"];
const STATUS_OVERRUNS: u8 = 0x42;
const STATUS_BUS_OFF: u8 = 0x10;

#[derive(Default)]
pub(super) struct Trc {
    /// Empty if no header has said.
    columns: Vec<u8>,
}

/// The columns of a line. Those that it lacks are empty.
#[derive(Default)]
struct Row<'a> {
    offset: &'a [u8],
    kind: &'a [u8],
    bus: &'a [u8],
    id: &'a [u8],
    direction: &'a [u8],
    length: &'a [u8],
    data: &'a [u8],
}

impl Trc {
    pub(super) fn recognises(line: &[u8]) -> bool {
        after(line, VERSION_KEY).is_some()
            || columns_of_version_1(line).is_some_and(|columns| {
                let row = Row::split(line, columns);
                number(row.id, 16).is_some() && number(row.length, 10).is_some()
            })
    }

    fn heading(&mut self, line: &[u8]) -> Result<(), LineError> {
        let clean = super::lines::tidy(line);
        if let Some(version) = after(&clean, VERSION_KEY) {
            // A spreadsheet may have given it a decimal comma.
            let dotted: Vec<u8> =
                version.trim_ascii().iter().map(|&byte| if byte == b',' { b'.' } else { byte }).collect();
            let (_, columns) =
                VERSIONS.iter().find(|(known, _)| known.as_bytes() == dotted).ok_or_else(|| {
                    LineError::Fatal(format!(
                        "TRC version {} is not read: save it as 3.0 with PEAK-Converter",
                        quote(version)
                    ))
                })?;
            self.columns = columns.as_bytes().to_vec();
        } else if let Some(list) = after(&clean, COLUMNS_KEY) {
            let columns: Vec<u8> =
                list.iter().map(u8::to_ascii_uppercase).filter(u8::is_ascii_alphabetic).collect();
            let has = |column| columns.contains(column);
            if !(b"OTIL".iter().all(has) && columns.ends_with(b"D") && columns.len() <= 32) {
                return Err(LineError::Fatal("$COLUMNS must have O, T, I, and l or L, and end in D".into()));
            }
            self.columns = columns;
        }
        Ok(())
    }
}

/// A file of version 1 needs no header, as each line shows its columns.
fn columns_of_version_1(line: &[u8]) -> Option<&'static [u8]> {
    let [count, offset, third, fourth, _, sixth] =
        [0, 1, 2, 3, 4, 5].map(|index| words(line).nth(index).unwrap_or_default());
    number(count.strip_suffix(b")")?, 10)?;
    stamp(offset, MILLISECONDS).ok()?;
    let minor = match (is_any(third, &KINDS_OF_VERSION_1), is_any(fourth, &KINDS_OF_VERSION_1)) {
        (true, _) => 1,
        (_, true) if sixth == b"-" => 3,
        (_, true) => 2,
        _ => 0,
    };
    Some(VERSIONS[minor].1.as_bytes())
}

impl<'a> Row<'a> {
    fn split(mut line: &'a [u8], columns: &[u8]) -> Self {
        let mut row = Self { bus: b"1", ..Self::default() };
        for &column in &columns[..columns.len() - 1] {
            // In version 1 a long number or offset leaves no space between the two.
            let touching = if column == b'N' { memchr::memchr(b')', split_word(line).0) } else { None };
            let (word, rest) = match touching {
                Some(end) => (&line[..end], line[end + 1..].trim_ascii_start()),
                None => split_word(line),
            };
            line = rest;
            match column {
                b'O' => row.offset = word,
                b'T' => row.kind = word,
                b'B' => row.bus = word,
                b'I' => row.id = word,
                b'D' => row.direction = word,
                b'L' => row.length = word,
                _ => {}
            }
        }
        Self { data: line, ..row }
    }

    /// PEAK's tools put a transport's whole message on one line, which is no frame. CAN FD has other types.
    fn is_j1939_message(&self) -> bool {
        let Some(length @ 9..) = number(self.length, 10) else { return false };
        is_any(self.kind, &["DT", "Rx", "Tx"])
            && self.id.len() > 4
            && words(self.data).map_while(hex_byte).count() == length as usize
    }

    fn frame<'b>(&self, data: &'b mut Data) -> Result<CanFrame<'b>, &'static str> {
        let id = number(self.id, 16).ok_or("the identifier is not a hexadecimal number")?;
        let header = CanFrame {
            fd: is_any(self.kind, &["FD", "FB", "FE", "BI"]),
            bit_rate_switch: is_any(self.kind, &["FB", "BI"]),
            error_passive: is_any(self.kind, &["FE", "BI"]),
            ..identified(id, self.id.len() > 4 || id > STANDARD_ID_MAX)?
        };
        let stated = number(self.length, 10).ok_or("the length is not a number")?;
        if is_any(self.kind, &["RR"]) || after(self.data, "RTR").is_some() {
            return Ok(header.into_remote(stated));
        }
        for word in words(self.data).take_while(|word| !matches!(word, [b'-', b'-'] | [b';', ..])) {
            data.push(hex_byte(word).ok_or("a data byte is not two hexadecimal digits")?)?;
        }
        let coded = if header.fd { fd_length(stated) } else { stated.min(8) as usize };
        if data.len() == stated as usize || (stated < 16 && data.len() == coded) {
            Ok(data.frame(header).with_code(stated))
        } else {
            Err("the data bytes do not match the length")
        }
    }
}

/// The last bytes of a status or error line. Such lines leave some columns blank, so they are read from the end.
fn last_bytes<const COUNT: usize>(line: &[u8]) -> Option<[u8; COUNT]> {
    let mut found = words(line).rev().map(hex_byte).skip_while(Option::is_none);
    let mut bytes = [0; COUNT];
    for byte in bytes.iter_mut().rev() {
        *byte = found.next()??;
    }
    Some(bytes)
}

fn status(line: &[u8], bus: &[u8], time: Stamp, output: &mut LineOutput<'_>) -> Result<(), LineError> {
    let [_, _, _, status] = last_bytes(line).ok_or("the status is not four bytes")?;
    if status & STATUS_OVERRUNS != 0 {
        output.dropped(bus, 1);
    }
    if status & STATUS_BUS_OFF != 0 {
        output.frame(bus, Some(time), &CanError::BUS_OFF.frame())?;
    }
    Ok(())
}

/// None for a line that only reports new error counters.
fn error(kind: Option<u32>, line: &[u8]) -> Option<CanError> {
    let Some([direction, location, receive, transmit]) = last_bytes(line) else {
        return Some(CanError::UNEXPLAINED);
    };
    let kind = match kind {
        Some(0) => return None,
        Some(1) => Violation::Bit,
        Some(2) => Violation::Form,
        Some(4) => Violation::Stuff,
        _ => Violation::Other,
    };
    Some(CanError::violation(kind, location, direction == 0).with_counters(transmit, receive))
}

impl LogFormat for Trc {
    fn line(&mut self, line: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        if line.starts_with(b";") {
            return self.heading(line);
        }
        let columns = match &self.columns[..] {
            [] => columns_of_version_1(line).ok_or("expected `number) offset` at the start")?,
            stated => stated,
        };
        let row = Row::split(line, columns);
        let time = stamp(row.offset, MILLISECONDS)?;
        let has_kind = columns.contains(&b'T');
        let is_error = is_any(row.kind, &["ER", "Error"]) || after(row.data, "ERROR").is_some();
        if is_any(row.kind, &["EV", "EC"]) {
            Ok(())
        } else if is_any(row.kind, &["OF"]) {
            output.count_only("CAN overload frames");
            Ok(())
        } else if number(row.bus, 10).is_none() {
            Err("the bus is not a number".into())
        } else if is_any(row.kind, &["ST", "Warng"]) || (!has_kind && is_any(row.id, &["FFFFFFFF"])) {
            status(line, row.bus, time, output)
        } else if is_any(row.kind, &["XL"]) {
            output.xl_frame(row.bus, Some(time))
        } else if is_any(row.kind, &["PE"]) {
            output.left_out(row.bus, "protocol exceptions")
        } else if is_any(row.kind, &["EN"]) {
            output.left_out(row.bus, "error notifications")
        } else if row.is_j1939_message() {
            output.count_only("J1939 messages that were logged whole");
            Ok(())
        } else if is_error {
            let kind = if is_any(row.kind, &["ER"]) {
                last_bytes::<5>(line).map(|bytes| bytes[0].into())
            } else {
                number(row.id, 16)
            };
            error(kind, line).map_or(Ok(()), |error| output.frame(row.bus, Some(time), &error.frame()))
        } else if !has_kind || is_any(row.kind, &["Rx", "Tx", "DT", "FD", "FB", "FE", "BI", "RR"]) {
            // In version 1 the type is the direction.
            let direction = if row.direction.is_empty() { row.kind } else { row.direction };
            output.directed_frame(row.bus, Some(time), direction, &row.frame(&mut Data::new())?)
        } else {
            Err("the type of the line is not known".into())
        }
    }
}
