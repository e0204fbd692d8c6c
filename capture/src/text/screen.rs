//! What candump prints on a terminal: `(000.000100)  can0  123   [4]  DE AD BE EF`.

use super::candump::drop_count;
use super::fields::{
    Data, SECONDS, Stamp, after, date_and_time, hex_pair, is_any, number, socketcan_identifier, split_word,
    stamp, words,
};
use super::log::{LineError, LineOutput, LogFormat};
use crate::CanFrame;
use crate::parser::time_in_range;

const EXPECTED: &str = "expected `interface id [length] data`";
/// How many time stamps may be looked at to tell `-td` from `-tz`.
const SAMPLED_STAMPS: usize = 64;
/// A bus is hardly ever silent for 1,000 s, so a larger value is a running time.
const LONGEST_DELTA_NS: i64 = 1_000_000_000_000;
/// Deltas fall about as often as they rise, and running times only where two interfaces interleave.
const MOST_RISES_PER_FALL: usize = 4;
/// Fewer equal values could be running times on a coarse clock.
const LEAST_STEADY_STEPS: usize = 4;
/// How the lines start that `-e` puts under an error frame.
const EXPLANATIONS: [&str; 10] = [
    "tx-timeout",
    "lost-arbitration",
    "controller-problem",
    "protocol-violation",
    "transceiver-status",
    "no-acknowledgement-on-tx",
    "bus-off",
    "bus-error",
    "restarted-after-bus-off",
    "error-counter-tx-rx",
];

#[derive(Default)]
pub(super) struct CandumpScreen {
    /// Whether a time stamp counts from the previous frame.
    deltas: bool,
    /// The first time stamps, as they are written.
    sample: Vec<i64>,
    sum_ns: i128,
}

struct Line<'a> {
    stamp: Option<Stamp>,
    channel: &'a [u8],
    direction: &'a [u8],
    /// `None` for CAN XL.
    header: Option<CanFrame<'static>>,
    /// What follows the length.
    rest: &'a [u8],
}

impl CandumpScreen {
    pub(super) fn recognises(line: &[u8]) -> bool {
        parse(line).is_ok()
    }
}

/// Whether the stamps are times between frames (`-td`). Those rise and fall, or stay the same; running times only rise.
fn are_deltas(stamps: &[i64]) -> bool {
    let steps = || stamps.windows(2).map(|pair| pair[1] - pair[0]);
    let falls = steps().filter(|&step| step < 0).count();
    let rises = steps().filter(|&step| step > 0).count();
    let sum = stamps.iter().map(|&ns| i128::from(ns)).sum::<i128>();
    let highest = stamps.iter().max().map_or(0, |&ns| ns);
    let short = highest < LONGEST_DELTA_NS;
    // Deltas that hardly differ would, as running times, leave a long gap after a lone first frame.
    let steady = steps().count() >= LEAST_STEADY_STEPS
        && rises <= 1
        && stamps[0] == 0
        && sum >= i128::from(highest) * (stamps.len() as i128 - 1);
    short && highest > 0 && ((falls > 0 && MOST_RISES_PER_FALL * falls >= rises) || steady)
}

impl LogFormat for CandumpScreen {
    fn look_ahead(&mut self, window: &[u8], output: &mut LineOutput<'_>) {
        if self.deltas || self.sample.len() >= SAMPLED_STAMPS {
            return;
        }
        let coming = window.split(|byte| matches!(byte, b'\n' | b'\r')).take(8 * SAMPLED_STAMPS);
        let coming = coming.filter_map(|line| Some(parse(&super::lines::tidy(line)).ok()?.stamp?.ns));
        let stamps: Vec<i64> = self.sample.iter().copied().chain(coming).take(SAMPLED_STAMPS).collect();
        self.deltas = are_deltas(&stamps);
        if self.deltas {
            output.notice("time stamps are read as the time since the previous frame (candump -td)".into());
        }
    }

    fn line(&mut self, text: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        let Line { mut stamp, channel, direction, header, rest } = match parse(text) {
            Ok(line) => line,
            Err(_) if EXPLANATIONS.iter().any(|start| after(text, start).is_some()) => return Ok(()),
            Err(cause) => return drop_count(text, output).unwrap_or(Err(cause.into())),
        };
        let mut data = Data::new();
        let frame = match header {
            Some(header) if after(rest, "remote").is_some() => Some(CanFrame { remote: true, ..header }),
            Some(header) => {
                read_data(rest, header.length.into(), &mut data)?;
                Some(data.frame(header))
            }
            None => None,
        };
        let written_ns = stamp.map(|stamp| stamp.ns);
        let sum_ns = self.sum_ns + i128::from(written_ns.unwrap_or(0));
        if self.deltas
            && let Some(stamp) = &mut stamp
        {
            stamp.ns = time_in_range(sum_ns)?;
        }
        match frame {
            Some(frame) => output.directed_frame(channel, stamp, direction, &frame)?,
            None => output.xl_frame(channel, stamp)?,
        }
        self.sum_ns = sum_ns;
        if self.sample.len() < SAMPLED_STAMPS {
            self.sample.extend(written_ns);
        }
        Ok(())
    }
}

fn parse(line: &[u8]) -> Result<Line<'_>, &'static str> {
    let (stamp, line) = match line.strip_prefix(b"(") {
        Some(rest) => {
            let end = memchr::memchr(b')', rest).ok_or(EXPECTED)?;
            (Some(time(rest[..end].trim_ascii())?), rest[end + 1..].trim_ascii_start())
        }
        None => (None, line),
    };
    let (first, rest) = split_word(line);
    let (mut id, mut rest) = split_word(rest);
    let mut channel = first;
    let mut direction = &[][..];
    let mut fd_flags = [false; 2];
    if let Some(bracketed) = after(first, "<0x").and_then(|id| id.strip_suffix(b">")) {
        // The candump of pengutronix's canutils names no interface.
        channel = b"0";
        id = bracketed;
        rest = split_word(line).1;
    } else if is_any(id, &["RX", "TX"]) {
        direction = id;
        for flag in &mut fd_flags {
            let word;
            (word, rest) = split_word(rest);
            *flag = is_any(word, &["B", "E"]);
        }
        (id, rest) = split_word(rest);
    }
    let (length, rest) = split_word(rest);
    // CAN XL has four digits of length, and then its other fields: `[0016] (00|80:03:00000000)`.
    if matches!(length, [b'[', _, _, _, _, b']']) && rest.starts_with(b"(") && number(id, 16).is_some() {
        return Ok(Line { stamp, channel, direction, header: None, rest });
    }
    let (fd, length, code) = match length {
        [b'[', digits @ .., b']'] => (digits.len() > 1, number(digits, 10).filter(|&length| length <= 64), 0),
        // `-8` shows a classic frame's length code.
        [b'{', code, b'}'] => {
            let code = number(&[*code], 16).ok_or("the length code is not a hexadecimal digit")?;
            (false, Some(code.min(8)), code)
        }
        _ => return Err(EXPECTED),
    };
    let header = CanFrame {
        fd,
        bit_rate_switch: fd_flags[0],
        error_passive: fd_flags[1],
        length: length.ok_or("the length is not a number up to 64")? as u8,
        ..socketcan_identifier(id)?
    };
    Ok(Line { stamp, channel, direction, header: Some(header.with_code(code)), rest })
}

/// Seconds, or with `-tA` a date and time, whose unknown zone is taken as UTC.
fn time(text: &[u8]) -> Result<Stamp, &'static str> {
    if text.contains(&b':') { date_and_time(text) } else { stamp(text, SECONDS) }
}

/// Reads bytes in hexadecimal, in binary (`-i`) or in reverse (`-S`).
fn read_data(text: &[u8], length: usize, data: &mut Data) -> Result<(), &'static str> {
    const BAD_BYTE: &str = "a data byte is not two hexadecimal digits";
    let mut words = words(text);
    while data.len() < length {
        let word = words.next().ok_or("there are fewer data bytes than the length says")?;
        for byte in word.rsplit(|&byte| byte == b'`') {
            data.push(match *byte {
                [high, low] => hex_pair(high, low).ok_or(BAD_BYTE)?,
                _ if byte.len() == 8 => number(byte, 2).ok_or(BAD_BYTE)? as u8,
                _ => return Err(BAD_BYTE),
            })?;
        }
    }
    let is_remark = |word: &[u8]| matches!(word, [b'\'' | b'`' | b'#', ..]) || is_any(word, &["ERRORFRAME"]);
    if data.len() > length || !words.next().is_none_or(is_remark) {
        return Err("there is more after the data than the length says");
    }
    Ok(())
}
