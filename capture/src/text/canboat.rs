//! canboat's plain text: `2024-06-01T10:00:00.010Z,2,129025,3,255,2,10,20`. After the time come the priority, the PGN,
//! the source, the destination and the length. A log's lines are either frames or whole messages.

use super::fields::{SECONDS, Stamp, WrappingClock, date_and_time, hex_byte, number, stamp, time_of_day};
use super::lines::tidy;
use super::log::{LineError, LineOutput, LogFormat};
use crate::CanFrame;
use crate::fast_packets::is_fast;
use crate::frame::DAY_NS;

const CLASSIC_BYTES: usize = 8;
const FAST_PACKET_BYTES: usize = 223;
/// Gateways tell of their own state under numbers that no identifier can hold.
const FIRST_PSEUDO_PGN: u32 = 0x40000;
/// From this PDU format on, the PGN takes the destination's place in the identifier.
const FIRST_BROADCAST_FORMAT: u32 = 240;
const DATE_LEN: usize = "2024-06-01".len();

pub(super) struct Canboat {
    clock: WrappingClock,
    /// Whether a fast packet of up to eight bytes is whole too. `None` until a heading or a longer one shows it.
    holds_whole_packets: Option<bool>,
    has_frames: bool,
    has_cut_a_packet: bool,
}

enum Time {
    Running(Stamp),
    OfDay(Stamp),
}

struct Line {
    time: Time,
    pgn: u32,
    /// `None` for a gateway's own message.
    id: Option<u32>,
    bytes: Vec<u8>,
}

impl Line {
    fn is_long_packet(&self) -> bool {
        is_fast(self.pgn) && self.bytes.len() > CLASSIC_BYTES
    }
}

/// A date is parted from its time by `T`, `-`, `Z` or a space.
fn time(field: &[u8]) -> Result<Time, &'static str> {
    if let Some(time) = time_of_day(field) {
        return Ok(Time::OfDay(time));
    }
    if !field.contains(&b':') && field.contains(&b'.') {
        return stamp(field, SECONDS).map(Time::Running);
    }
    let mut text = field.to_vec();
    if let Some(mark @ (b'-' | b'Z')) = text.get_mut(DATE_LEN) {
        *mark = b'T';
    }
    date_and_time(&text).map(Time::Running)
}

fn identifier(priority: u32, pgn: u32, source: u32, dest: u32) -> Result<Option<u32>, &'static str> {
    let has_dest = pgn >> 8 & 0xFF < FIRST_BROADCAST_FORMAT;
    if pgn >= FIRST_PSEUDO_PGN {
        Ok(None)
    } else if priority > 7 || source > 0xFF || dest > 0xFF || (has_dest && pgn & 0xFF != 0) {
        Err("no identifier has this priority, PGN, source and destination")
    } else {
        Ok(Some(priority << 26 | (pgn | if has_dest { dest } else { 0 }) << 8 | source))
    }
}

fn parse(line: &[u8]) -> Result<Line, &'static str> {
    let line = line.split(|&byte| byte == b'#').next().unwrap_or_default();
    let mut cells = line.split(|&byte| byte == b',').peekable();
    let mut time_len = cells.next().unwrap_or_default().len();
    // Some converters write a comma before the milliseconds. A priority has one digit.
    if let Some(fraction) = cells.next_if(|cell| cell.trim_ascii().len() >= 3) {
        time_len += 1 + fraction.len();
    }
    let time = time(line[..time_len].trim_ascii())?;
    let mut cells = cells.map(<[u8]>::trim_ascii);
    let [Some(priority), Some(pgn), Some(source), Some(dest), Some(length)] =
        std::array::from_fn(|_| number(cells.next()?, 10))
    else {
        return Err("expected the priority, PGN, source, destination and length as numbers");
    };
    let mut bytes = cells.map(hex_byte).collect::<Option<Vec<_>>>().ok_or("a data byte cannot be read")?;
    // A short frame may be written with all eight bytes.
    if bytes.len() == CLASSIC_BYTES {
        bytes.truncate(length as usize);
    }
    if bytes.len() != length as usize {
        return Err("the data bytes do not match the length");
    }
    Ok(Line { time, pgn, id: identifier(priority, pgn, source, dest)?, bytes })
}

fn frame(id: u32, data: &[u8]) -> CanFrame<'_> {
    CanFrame { id, extended: true, length: data.len() as u8, data, ..CanFrame::default() }
}

impl Canboat {
    pub(super) fn from_line(line: &[u8]) -> Option<Self> {
        parse(line).ok()?;
        Some(Self {
            clock: WrappingClock::new(DAY_NS),
            holds_whole_packets: None,
            has_frames: false,
            has_cut_a_packet: false,
        })
    }

    /// Takes what a heading or a long packet says of the other lines.
    fn note_form(&mut self, line: &[u8]) {
        let stated = line.strip_prefix(b"#").and_then(|it| it.trim_ascii_start().strip_prefix(b"format="));
        match stated {
            Some(name) if name.starts_with(b"FAST") => self.holds_whole_packets = Some(true),
            Some(b"PLAIN" | b"PLAIN_MIX_FAST") => self.holds_whole_packets = Some(false),
            _ if parse(line).is_ok_and(|line| line.is_long_packet()) => self.holds_whole_packets = Some(true),
            _ => {}
        }
    }

    /// Gives the frames that carried a fast packet. Their sequence number is not known, and is 0.
    fn cut(
        &mut self,
        id: u32,
        time: Stamp,
        bytes: &[u8],
        output: &mut LineOutput<'_>,
    ) -> Result<(), LineError> {
        if !std::mem::replace(&mut self.has_cut_a_packet, true) {
            output.notice(
                "the log holds fast packets whole, so it cannot show a broken one; each is read as its frames"
                    .into(),
            );
        }
        let stream = [&[bytes.len() as u8], bytes].concat();
        for (number, part) in stream.chunks(CLASSIC_BYTES - 1).enumerate() {
            let mut data = [0xFF; CLASSIC_BYTES];
            data[0] = number as u8;
            data[1..=part.len()].copy_from_slice(part);
            output.frame(b"0", Some(time), &frame(id, &data))?;
        }
        Ok(())
    }
}

impl LogFormat for Canboat {
    fn look_ahead(&mut self, window: &[u8], _: &mut LineOutput<'_>) {
        // A short packet may come before the first long one.
        if self.has_frames {
            return;
        }
        for line in window.split(|byte| b"\r\n".contains(byte)) {
            if self.holds_whole_packets.is_none() {
                self.note_form(&tidy(line));
            }
        }
    }

    fn line(&mut self, line: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        let line = parse(line)?;
        let Some(id) = line.id else {
            output.count_only("messages of the gateway itself");
            return Ok(());
        };
        let time = match line.time {
            Time::Running(time) => time,
            Time::OfDay(time) => self.clock.unwrap(time)?,
        };
        if line.is_long_packet() && self.holds_whole_packets.is_none() {
            self.holds_whole_packets = Some(true);
            // On a pipe, an earlier short packet may have been taken for the first frame of a longer one.
            output.pause();
        }
        self.has_frames = true;
        let is_packet =
            line.is_long_packet() || (is_fast(line.pgn) && self.holds_whole_packets == Some(true));
        if is_packet && line.bytes.len() <= FAST_PACKET_BYTES {
            self.cut(id, time, &line.bytes, output)
        } else if line.bytes.len() > CLASSIC_BYTES {
            output.count_only("J1939 messages that were logged whole");
            Ok(())
        } else {
            output.frame(b"0", Some(time), &frame(id, &line.bytes))
        }
    }
}
