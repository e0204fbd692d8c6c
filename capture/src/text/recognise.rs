//! Tells a text log's format from the first line that shows it.

use super::asc::Asc;
use super::busmaster::Busmaster;
use super::canboat::Canboat;
use super::candump::CandumpLog;
use super::canhacker::CanHacker;
use super::crtd::Crtd;
use super::fields::{after, is_any, words};
use super::lines::{Lines, is_blank_or_comment, quote, tidy_row};
use super::log::TextParser;
use super::screen::CandumpScreen;
use super::sigrok::Sigrok;
use super::table::{Columns, Misfit, Table};
use super::trc::Trc;
use super::yacht_devices::YachtDevices;
use crate::input::Input;
use crate::limits;
use crate::parser::{Cause, Parser};
use crate::refusal::{explain_end, unread};

const NOT_A_CAPTURE: &str = "not a capture: expected pcap, pcapng, BLF, MF4, ASC, TRC, the output of candump or another known CAN log";
const BY_COLUMNS: &str = "if it is a table or log of frames, name its columns, as in --columns time,id,data";
const BY_ENCODING: &str =
    "if it is UTF-16 text with no byte order mark, give --encoding utf-16le or utf-16be";
const BY_SAVVYCAN: &str = "load it in SavvyCAN and save it as GVRET CSV";
/// Room for a tool's banner or a pasted shell session. More unknown lines mean that this is no log.
const TITLE_LINES: usize = 40;

type Recognised = (&'static str, Box<dyn Parser>);

/// Reads until a line shows the format, and consumes nothing.
pub(crate) fn recognise(input: &mut Input, columns: Option<&Columns>) -> Result<Recognised, Cause> {
    let mut lines = Lines::default();
    let mut used = 0;
    let mut unknown = Vec::new();
    let mut first_misfit_row = None;
    let mut ended = false;
    while !ended && unknown.len() <= TITLE_LINES && used <= limits::PREAMBLE_BYTES {
        let (row, number) = match lines.next(input.window(), &mut used).map(|line| line.map(tidy_row)) {
            Ok(Some(line)) => (line, lines.count),
            Ok(None) | Err(_) if input.window()[used..].contains(&0) => break,
            Ok(None) if input.read_more() => continue,
            Ok(None) => {
                ended = true;
                (tidy_row(&input.window()[used..]), lines.count + 1)
            }
            Err(cause) => return Err(format!("line {}: {cause}; {NOT_A_CAPTURE}", lines.count + 1)),
        };
        let line = row.trim_ascii_start();
        if line.contains(&0) {
            break;
        } else if let Some(columns) = columns {
            if is_blank_or_comment(line) {
                continue;
            }
            let Misfit { cause, resembles_row } = match Table::named(columns, &row) {
                Ok(table) => return Ok(("table", TextParser::boxed(table, number))),
                Err(misfit) => misfit,
            };
            let cause = format!("line {number}: no row fits --columns: {cause}: {}", quote(line));
            if resembles_row && first_misfit_row.is_none() {
                first_misfit_row = Some(cause.clone());
            }
            unknown.push(cause);
        } else if let Some(recognised) = readable_format(&row, number) {
            return Ok(recognised);
        } else if line.starts_with(b"NS_ :") || line.starts_with(b"BU_:") {
            return Err("not a capture but a DBC file: give it with --dbc, beside a capture".into());
        } else if after(line, "uart-").is_some() {
            return Err(
                "sigrok's annotations have no times here: export them with --protocol-decoder-samplenum"
                    .into(),
            );
        } else if let Some(name) = unread_format(line) {
            return Err(unread(name, BY_SAVVYCAN));
        } else if !is_blank_or_comment(line) {
            unknown.push(format!("line {number}: {NOT_A_CAPTURE}, but found {}; {BY_COLUMNS}", quote(line)));
        }
    }
    let cause = match first_misfit_row.or(unknown.into_iter().next()) {
        _ if input.window().contains(&0) => format!("at byte offset 0: {NOT_A_CAPTURE}; {BY_ENCODING}"),
        Some(first) => first,
        None if ended => "it is empty but for blank lines and comments".into(),
        None => {
            format!("no frame comes within the limit of {} MiB of comments", limits::PREAMBLE_BYTES >> 20)
        }
    };
    Err(if ended { explain_end(input, &cause) } else { cause })
}

fn readable_format(row: &[u8], number: u64) -> Option<Recognised> {
    let line = row.trim_ascii_start();
    if CandumpLog::recognises(line) {
        Some(("candump log", TextParser::boxed(CandumpLog::default(), number)))
    } else if CandumpScreen::recognises(line) {
        Some(("candump screen", TextParser::boxed(CandumpScreen::default(), number)))
    } else if Asc::recognises(line) {
        Some(("ASC", TextParser::boxed(Asc::default(), number)))
    } else if Trc::recognises(line) {
        Some(("TRC", TextParser::boxed(Trc::default(), number)))
    } else if Crtd::recognises(line) {
        Some(("CRTD", TextParser::boxed(Crtd::default(), number)))
    } else if let Some(log) = Busmaster::from_header(line) {
        Some(("BUSMASTER log", TextParser::boxed(log, number)))
    } else if let Some(trace) = CanHacker::from_header(line) {
        Some(("CANHacker trace", TextParser::boxed(trace, number)))
    } else if let Some(log) = YachtDevices::from_line(line) {
        Some(("Yacht Devices RAW", TextParser::boxed(log, number)))
    } else if let Some(log) = Canboat::from_line(line) {
        Some(("canboat log", TextParser::boxed(log, number)))
    } else if Sigrok::recognises(line) {
        Some(("sigrok annotations", TextParser::boxed(Sigrok::default(), number)))
    } else {
        Table::known(row).map(|(name, table)| (name, TextParser::boxed(table, number)))
    }
}

/// The name of a format that is not read.
fn unread_format(line: &[u8]) -> Option<&'static str> {
    let [first, second] = [0, 1].map(|index| words(line).nth(index).unwrap_or_default());
    if after(line, "@ TEXT @").is_some() {
        Some("a CARBUS Analyzer trace")
    } else {
        (is_any(first, &["Chn"]) && is_any(second, &["Identifier"])).then_some("a Kvaser CanKing log")
    }
}
