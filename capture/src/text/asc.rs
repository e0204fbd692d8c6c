//! Vector's ASC.

use super::fields::{
    Data, SECONDS, Stamp, after, hex_byte, identified, is_any, number, split_word, stamp, words,
};
use super::log::{LineError, LineOutput, LogFormat};
use crate::can::{STANDARD_ID_MAX, fd_length};
use crate::can_error::CanError;
use crate::parser::time_in_range;
use crate::{CanFrame, LinkType};

const DIRECTIONS: [&str; 3] = ["Rx", "Tx", REQUEST];
/// A frame that is queued, and is logged again once it is sent.
const REQUEST: &str = "TxRq";
const HEADINGS: [&str; 4] = ["date", "internal", "no", "End"];
const FLAG_REMOTE: u32 = 0x10;
pub(crate) const FLAG_FD: u32 = 0x1000;
pub(crate) const FLAG_BIT_RATE_SWITCH: u32 = 0x2000;
pub(crate) const FLAG_ERROR_PASSIVE: u32 = 0x4000;
/// The comments in which buslint keeps what ASC cannot say. The first is followed by the seconds since 1970 that the
/// times count from, and the second by a channel's number and its name.
pub(crate) const ORIGIN_COMMENT: &str = "// buslint origin ";
pub(crate) const CHANNEL_COMMENT: &str = "// buslint channel ";
/// No message is likely to have a name of so many hexadecimal digits.
const LONG_IDENTIFIER_DIGITS: usize = 6;
const MALFORMED: &str = "the line is neither a frame nor an event";
const WRONG_LENGTH: &str = "the data bytes do not match the length";

pub(super) struct Asc {
    radix: u32,
    /// Whether a time stamp counts from the previous line.
    relative: bool,
    previous_ns: i64,
    origin_ns: i64,
    is_stopped: bool,
}

impl Default for Asc {
    fn default() -> Self {
        Self { radix: 16, relative: false, previous_ns: 0, origin_ns: 0, is_stopped: false }
    }
}

/// The words of a line that are still to be read.
#[derive(Clone, Copy)]
struct Words<'a>(&'a [u8]);

impl<'a> Words<'a> {
    /// Empty at the end of the line.
    fn take(&mut self) -> &'a [u8] {
        let word;
        (word, self.0) = split_word(self.0);
        word
    }

    fn peek(mut self, skipped: usize) -> &'a [u8] {
        (0..=skipped).fold(&[], |_, _| self.take())
    }

    /// The value in `key = value` or `key value`.
    fn value_of(self, key: &str) -> Option<&'a [u8]> {
        words(self.0).skip_while(|word| !is_any(word, &[key])).skip(1).find(|&word| word != b"=")
    }

    fn has_direction(self) -> bool {
        words(self.0).any(|word| is_any(word, &DIRECTIONS[..2]))
    }

    /// Whether `Rx d` or its like stands anywhere.
    fn has_can_frame(self) -> bool {
        let mut pairs = words(self.0).zip(words(self.0).skip(1));
        pairs.any(|(direction, kind)| is_any(direction, &DIRECTIONS) && is_any(kind, &["d", "r"]))
    }

    fn mention(self, text: &str) -> bool {
        self.0.windows(text.len()).any(|window| is_any(window, &[text]))
    }
}

impl Asc {
    pub(super) fn recognises(line: &[u8]) -> bool {
        let [first, second, third, fourth, fifth] = [0, 1, 2, 3, 4].map(|index| Words(line).peek(index));
        let is_frame = (is_any(second, &["CANFD", "CANXL"]) && number(third, 10).is_some())
            || (is_any(fourth, &DIRECTIONS) && is_any(fifth, &["d", "r"]));
        (is_any(first, &["base"]) && is_any(second, &["hex", "dec"]))
            || (is_any(first, &["Begin"]) && is_any(second, &["Triggerblock"]))
            || (is_frame && stamp(first, SECONDS).is_ok())
    }

    fn base(&mut self, rest: Words<'_>) -> Result<(), LineError> {
        self.radix = match rest.peek(0) {
            base if is_any(base, &["hex"]) => 16,
            base if is_any(base, &["dec"]) => 10,
            _ => return Err(LineError::Fatal("the base is neither `hex` nor `dec`".into())),
        };
        self.relative = rest.mention("relative");
        Ok(())
    }

    /// Reads what follows a time stamp.
    fn event(
        &mut self,
        time: Stamp,
        mut rest: Words<'_>,
        output: &mut LineOutput<'_>,
    ) -> Result<(), LineError> {
        let first = rest.take();
        let mut data = Data::new();
        if number(first, 10).is_some() {
            let id = rest.peek(0);
            let direction = rest.peek(1);
            if is_any(id, &["ErrorFrame"]) {
                output.frame(first, Some(time), &classic_error(rest).frame())?;
            } else if is_any(direction, &DIRECTIONS[..2]) {
                output.directed_frame(first, Some(time), direction, &self.classic(rest, &mut data)?)?;
            } else if is_any(id, &["OverloadFrame"]) {
                output.count_only("CAN overload frames");
            } else if is_any(direction, &[REQUEST]) || is_any(id, &["J1939TP"]) || rest.mention("GMGroup:") {
                // A request, a summary of frames that have their own lines, or a marker.
            } else if direction.is_empty() || self.identifier(id).is_some() || rest.has_direction() {
                return Err(MALFORMED.into());
            }
        } else if is_any(first, &["CANXL"]) {
            self.xl_line(time, rest, output)?;
        } else if is_any(first, &["CANFD"]) {
            let channel = rest.take();
            if number(channel, 10).is_none() {
                let is_frame = words(rest.0)
                    .chain([channel])
                    .any(|word| is_any(word, &DIRECTIONS) || is_any(word, &["ErrorFrame"]));
                return if is_frame || channel.is_empty() {
                    Err("the channel is not a number".into())
                } else {
                    Ok(())
                };
            } else if [0, 1].iter().any(|&index| is_any(rest.peek(index), &["ErrorFrame"])) {
                output.frame(channel, Some(time), &fd_error(rest).frame())?;
            } else if let Some(frame) = self.fd(rest, &mut data)? {
                let direction = words(rest.0).find(|word| is_any(word, &DIRECTIONS)).unwrap_or_default();
                output.directed_frame(channel, Some(time), direction, &frame)?;
            }
        } else if is_any(first, &["CAN"]) {
            if ["busoff", "bus off", "bus-off"].iter().any(|state| rest.mention(state)) {
                output.frame(rest.peek(0), Some(time), &CanError::BUS_OFF.frame())?;
            } else if rest.mention("overrun") || rest.mention("overflow") {
                output.dropped(rest.peek(0), 1);
            } else if rest.has_can_frame() {
                return Err(MALFORMED.into());
            }
        } else if is_any(first, &["log"]) && is_any(rest.peek(0), &["direct"]) {
            if self.is_stopped {
                output.pause();
            }
            self.is_stopped = is_any(rest.peek(1), &["stop"]);
        } else if first.ends_with(b":") || first.starts_with(b"//") || rest.peek(0) == b":=" {
            // A variable or a comment, whose text may have any words.
        } else if first.is_empty() || rest.has_can_frame() || is_any(first, &DIRECTIONS) {
            return Err(MALFORMED.into());
        } else if is_any(first, &["ETH"]) && rest.has_direction() {
            ethernet(time, rest, output)?;
        } else if rest.has_direction() {
            output.count_only(match first.to_ascii_uppercase()[..] {
                [b'L', b'I' | b'0'..=b'9', ..] => "LIN frames",
                [b'F', b'R'] => "FlexRay frames",
                _ => "frames of other buses",
            });
        }
        Ok(())
    }

    /// `2 Rx CBFF duration bits 123 [name] code length data... [stuff count] crc flags`, for any kind of frame.
    fn xl_line(
        &self,
        time: Stamp,
        mut rest: Words<'_>,
        output: &mut LineOutput<'_>,
    ) -> Result<(), LineError> {
        let channel = rest.take();
        number(channel, 10).ok_or("the channel is not a number")?;
        if (0..3).any(|index| is_any(rest.peek(index), &["ErrorFrame"])) {
            return output.frame(channel, Some(time), &fd_error(rest).frame());
        }
        let [direction, kind, _duration, _bits] = std::array::from_fn(|_| rest.take());
        if is_any(direction, &[REQUEST]) {
            return Ok(());
        } else if !is_any(direction, &DIRECTIONS) {
            return Err(MALFORMED.into());
        } else if is_any(kind, &["XLFF"]) {
            return output.xl_frame(channel, Some(time));
        } else if !is_any(kind, &["CBFF", "CEFF", "FBFF", "FEFF"]) {
            return Err("the frame's type is not known".into());
        }
        let mut header = self.header(rest.take(), rest)?;
        header.extended |= is_any(kind, &["CEFF", "FEFF"]);
        header.fd = is_any(kind, &["FBFF", "FEFF"]);
        if rest.peek(0).len() > 1 && number(rest.peek(0), 10).is_none() {
            let _name = rest.take();
        }
        let code = number(rest.take(), 16).ok_or("the length code is not a number")?;
        let length = number(rest.take(), 10).ok_or("the length is not a number")? as usize;
        let mut data = Data::new();
        self.bytes(&mut rest, length, &mut data)?;
        if data.len() != length || (length > 8 && !header.fd) {
            return Err(WRONG_LENGTH.into());
        }
        let flags = number(rest.peek(1 + usize::from(header.fd)), 16).ok_or("the flags are not a number")?;
        if length == 0 && flags & FLAG_REMOTE != 0 {
            return output.directed_frame(channel, Some(time), direction, &header.into_remote(code));
        }
        header.bit_rate_switch = flags & FLAG_BIT_RATE_SWITCH != 0;
        header.error_passive = flags & FLAG_ERROR_PASSIVE != 0;
        output.directed_frame(channel, Some(time), direction, &data.frame(header).with_code(code))
    }

    fn identifier(&self, word: &[u8]) -> Option<(u32, bool)> {
        identifier(word, self.radix)
    }

    /// A log with symbolic names gives the number at the end of the line, in decimal. That counts first, as a name
    /// such as `ACC` or `EEC1` can be read as a number too.
    fn header(&self, word: &[u8], rest: Words<'_>) -> Result<CanFrame<'static>, &'static str> {
        let may_be_name = word.first().is_some_and(|first| !first.is_ascii_digit());
        let stated = || identifier(rest.value_of("ID")?, 10);
        // Some loggers leave out the `x` of an extended identifier.
        let is_number = |&(id, extended): &(u32, bool)| {
            !may_be_name || extended || id <= STANDARD_ID_MAX || word.len() >= LONG_IDENTIFIER_DIGITS
        };
        let (id, extended) = (may_be_name
            .then(stated)
            .flatten()
            .or_else(|| self.identifier(word).filter(is_number))
            .or_else(stated))
        .ok_or("the identifier is not a number; log with numeric identifiers, not symbolic names")?;
        identified(id, extended || id > STANDARD_ID_MAX)
    }

    /// Takes up to `most` data bytes.
    fn bytes(&self, rest: &mut Words<'_>, most: usize, data: &mut Data) -> Result<(), &'static str> {
        while data.len() < most
            && let mut following = *rest
            && let word = following.take()
            && let Some(Ok(byte)) = number(word, self.radix).map(u8::try_from)
        {
            if self.radix == 16 && word.len() != 2 && following.0.is_empty() {
                return Err("a data byte is not two hexadecimal digits");
            }
            data.push(byte)?;
            *rest = following;
        }
        Ok(())
    }

    /// `123 Rx d 2 0A 0B` or `123 Rx r 2`.
    fn classic<'a>(&self, mut rest: Words<'_>, data: &'a mut Data) -> Result<CanFrame<'a>, &'static str> {
        let id = rest.take();
        let _direction = rest.take();
        let kind = rest.take();
        let code = rest.take();
        let header = self.header(id, rest)?;
        if is_any(kind, &["r"]) {
            return Ok(header.into_remote(number(code, 16).unwrap_or(0)));
        } else if !is_any(kind, &["d"]) {
            return Err("the frame is marked neither `d` nor `r`");
        }
        self.bytes(&mut rest, usize::MAX, data)?;
        // Loggers that put FD frames in this form give a length or a length code, in either base.
        let fits = |code: u32| {
            code as usize == data.len()
                || (code < 16 && [code.min(8) as usize, fd_length(code)].contains(&data.len()))
        };
        let code = [16, 10].iter().find_map(|&radix| number(code, radix).filter(|&code| fits(code)));
        Ok(data.frame(header).with_code(code.ok_or(WRONG_LENGTH)?))
    }

    /// `Rx 123 [name] 1 0 9 12 data... duration bits flags...`, or the older `123 [name] Rx 1 0 d 9 12 data...`.
    fn fd<'a>(&self, mut rest: Words<'_>, data: &'a mut Data) -> Result<Option<CanFrame<'a>>, &'static str> {
        let mut direction = is_any(rest.peek(0), &DIRECTIONS).then(|| rest.take());
        let header = self.header(rest.take(), rest)?;
        if !is_any(rest.peek(0), &["0", "1"]) && !is_any(rest.peek(0), &DIRECTIONS) {
            let _name = rest.take();
        }
        let is_older = direction.is_none();
        if is_older {
            direction = Some(rest.take()).filter(|word| is_any(word, &DIRECTIONS));
        }
        if is_any(direction.ok_or(MALFORMED)?, &[REQUEST]) {
            return Ok(None);
        }
        let mut bit = || number(rest.take(), 2).map(|bit| bit != 0).ok_or("BRS or ESI is neither 0 nor 1");
        let bit_rate_switch = bit()?;
        let error_passive = bit()?;
        let marked_remote = is_older && is_any(rest.take(), &["r"]);
        let code = number(rest.take(), 16).ok_or("the length code is not a number")?;
        let remote = header.into_remote(code);
        if marked_remote {
            return Ok(Some(remote));
        }
        let length = number(rest.take(), 10).ok_or("the length is not a number")? as usize;
        self.bytes(&mut rest, length, data)?;
        let flags = if is_older { None } else { number(rest.peek(2), 16) };
        if data.len() != length {
            Err(WRONG_LENGTH)
        } else if length == 0 && flags.map_or(code > 0, |flags| flags & FLAG_REMOTE != 0) {
            Ok(Some(remote))
        } else {
            let fd = bit_rate_switch || flags.is_none_or(|flags| flags & FLAG_FD != 0);
            Ok(Some(data.frame(CanFrame { fd, bit_rate_switch, error_passive, ..header }).with_code(code)))
        }
    }
}

impl LogFormat for Asc {
    fn line(&mut self, line: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        let mut rest = Words(line);
        let first = rest.take();
        let mut time = match stamp(first, SECONDS) {
            Ok(time) => time,
            Err(_) if is_any(first, &["base"]) => return self.base(rest),
            Err(_) if is_any(first, &["Begin"]) => {
                // Nothing is logged between two trigger blocks.
                output.pause();
                self.is_stopped = false;
                return Ok(());
            }
            Err(_) if is_any(first, &HEADINGS) => return Ok(()),
            Err(_) if let Some(origin) = after(line, ORIGIN_COMMENT) => {
                self.origin_ns = stamp(origin, SECONDS)?.ns;
                return Ok(());
            }
            Err(_) if let Some(text) = after(line, CHANNEL_COMMENT) => {
                let (channel, name) = split_word(text);
                return output.name_channel(channel, name);
            }
            Err(cause) => return Err(cause.into()),
        };
        if self.relative {
            time.ns = time_in_range(i128::from(self.previous_ns) + i128::from(time.ns))?;
        }
        let ns = time_in_range(i128::from(self.origin_ns) + i128::from(time.ns))?;
        self.event(Stamp { ns, ..time }, rest, output)?;
        self.previous_ns = time.ns;
        Ok(())
    }

    /// Relative times after an unreadable line count from it.
    fn skip(&mut self, line: &[u8], _: &mut LineOutput<'_>) {
        if let Ok(time) = stamp(Words(line).take(), SECONDS) {
            self.previous_ns =
                time_in_range(i128::from(self.previous_ns) + i128::from(time.ns)).unwrap_or(self.previous_ns);
        }
    }
}

fn identifier(word: &[u8], radix: u32) -> Option<(u32, bool)> {
    match word {
        [digits @ .., b'x' | b'X'] => Some((number(digits, radix)?, true)),
        digits => Some((number(digits, radix)?, false)),
    }
}

/// `1 Rx 3c:ffffffffffff...`: the channel, and the frame's length and bytes. Other forms are only counted.
fn ethernet(time: Stamp, rest: Words<'_>, output: &mut LineOutput<'_>) -> Result<(), LineError> {
    let mut parts = rest.peek(2).splitn(2, |&byte| byte == b':');
    let length = parts.next().unwrap_or_default();
    let bytes: Option<Vec<u8>> = parts.next().and_then(|digits| digits.chunks(2).map(hex_byte).collect());
    let Some(bytes) = bytes else {
        output.count_only("Ethernet frames in a form that is not read");
        return Ok(());
    };
    if ![16, 10].iter().any(|&radix| number(length, radix) == Some(bytes.len() as u32)) {
        return Err(WRONG_LENGTH.into());
    }
    output.record(&[b"eth", rest.peek(0)].concat(), Some(time), LinkType::ETHERNET, &bytes, false)
}

/// `ErrorFrame`, with nothing, `ECC: 10100010` or `Flags = 0xe ... Code = 0x82`.
fn classic_error(rest: Words<'_>) -> CanError {
    let hex = |key| number(after(rest.value_of(key)?, "0x")?, 16);
    let ecc = rest.value_of("ECC:").and_then(|bits| number(bits, 2));
    match (ecc, hex("Flags"), hex("Code")) {
        (Some(ecc), ..) => CanError::from_ecc(ecc as u8),
        (_, Some(flags), Some(code)) => CanError::from_vector(flags, code as u8),
        _ => CanError::UNEXPLAINED,
    }
}

/// The FD form gives the cause in words.
fn fd_error(rest: Words<'_>) -> CanError {
    let causes =
        [("bit error", 0), ("form error", 1), ("stuff error", 2), ("crc error", 4), ("not acknowledge", 7)];
    let code = causes.iter().find(|(cause, _)| rest.mention(cause));
    code.map_or(CanError::UNEXPLAINED, |&(_, code)| CanError::from_vector_code(code))
}
