//! The log format of can-utils: `(1700000000.000100) can0 123#DEADBEEF`.

use super::fields::{
    Data, SECONDS, Stamp, after, hex_pair, is_any, leading_stamp, number, socketcan_identifier, split_word,
    words,
};
use super::lengths::Lengths;
use super::log::{LineError, LineOutput, LogFormat};
use crate::CanFrame;

#[derive(Default)]
pub(super) struct CandumpLog(Lengths);

impl CandumpLog {
    pub(super) fn recognises(line: &[u8]) -> bool {
        let [time, _, frame] = [0, 1, 2].map(|index| words(line).nth(index).unwrap_or_default());
        time.starts_with(b"(") && time.ends_with(b")") && frame.contains(&b'#')
    }
}

impl LogFormat for CandumpLog {
    #[inline]
    fn line(&mut self, line: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        if !line.starts_with(b"(") {
            return drop_count(line, output).unwrap_or(Err("expected `(time) interface id#data`".into()));
        }
        let mut data = Data::new();
        let Line { stamp, channel, direction, frame } = match parse(line, &mut data) {
            Ok(parts) => parts,
            Err(cause) => {
                let (stamp, channel) = xl_frame(line).ok_or(cause)?;
                return output.xl_frame(channel, Some(stamp));
            }
        };
        output.directed_frame(channel, Some(stamp), direction, &frame)?;
        self.0.note(&frame);
        Ok(())
    }

    fn is_cut(&mut self, line: &[u8]) -> bool {
        parse(line, &mut Data::new()).is_ok_and(|line| self.0.is_short(&line.frame))
    }
}

struct Line<'a, 'b> {
    stamp: Stamp,
    channel: &'a [u8],
    direction: &'a [u8],
    frame: CanFrame<'b>,
}

#[inline(always)]
fn parse<'a, 'b>(line: &'a [u8], data: &'b mut Data) -> Result<Line<'a, 'b>, &'static str> {
    let (rest, stamp) = leading_stamp(line.get(1..).unwrap_or_default(), SECONDS)?;
    let rest = rest.strip_prefix(b")").ok_or("the time stamp is not a number")?;
    let (channel, rest) = split_word(rest.trim_ascii_start());
    let separator =
        rest.iter().position(|&byte| byte == b'#').ok_or("expected `id#data` after the interface")?;
    let mut header = socketcan_identifier(&rest[..separator])?;
    let mut rest = &rest[separator + 1..];
    match *rest {
        [b'#', flags, ref tail @ ..] => {
            let flags = number(&[flags], 16).ok_or("the CAN FD flags are not a hexadecimal digit")?;
            header.fd = true;
            header.bit_rate_switch = flags & 1 != 0;
            header.error_passive = flags & 2 != 0;
            rest = tail;
        }
        [b'R' | b'r', ref tail @ ..] => {
            rest = tail;
            if let [length @ b'0'..=b'8', ref tail @ ..] = *rest {
                header.length = length - b'0';
                rest = tail;
            }
            let (code, direction) = code_and_direction(rest)?;
            let frame = CanFrame { remote: true, ..header }.with_code(code);
            return Ok(Line { stamp, channel, direction, frame });
        }
        _ => {}
    }
    loop {
        while let [high, low, ref tail @ ..] = *rest
            && let Some(byte) = hex_pair(high, low)
        {
            data.push(byte)?;
            rest = tail;
        }
        let Some(tail) = rest.strip_prefix(b".") else { break };
        rest = tail;
    }
    let (code, direction) = if rest.is_empty() { (0, rest) } else { code_and_direction(rest)? };
    if data.len() > 8 && !header.fd {
        return Err("a classic frame has more than 8 data bytes");
    }
    Ok(Line { stamp, channel, direction, frame: data.frame(header).with_code(code) })
}

/// The time and interface of `(1.0) can0 00242#80:03:00000000#AB`: priority, flags, type, acceptance field and data.
fn xl_frame(line: &[u8]) -> Option<(Stamp, &[u8])> {
    let (rest, stamp) = leading_stamp(line.get(1..)?, SECONDS).ok()?;
    let mut words = words(rest.strip_prefix(b")")?);
    let channel = words.next()?;
    let parts: Vec<_> = words.next()?.split(|byte| matches!(byte, b'#' | b':')).collect();
    let [priority, flags, kind, acceptance, data] = parts[..] else { return None };
    let has_header = [priority, flags, kind, acceptance].iter().all(|field| number(field, 16).is_some());
    let has_data = !data.is_empty() && data.iter().all(|&byte| byte.is_ascii_hexdigit() || byte == b'.');
    (has_header && has_data).then_some((stamp, channel))
}

/// After the data may come a length code above 8, the direction and a comment.
fn code_and_direction(suffix: &[u8]) -> Result<(u32, &[u8]), &'static str> {
    let (code, suffix) = match suffix {
        [b'_', code, rest @ ..] if let Some(code) = number(&[*code], 16) => (code, rest),
        _ => (0, suffix),
    };
    let (attached, rest) = split_word(suffix);
    let (direction, after_direction) = split_word(rest);
    let rest = if is_any(direction, &["R", "T"]) { after_direction } else { rest };
    if attached.is_empty() && super::lines::is_blank_or_comment(rest) {
        Ok((code, direction))
    } else {
        Err("the data is not pairs of hexadecimal digits")
    }
}

/// Reads `DROPCOUNT: dropped 3 CAN frames on 'can0' socket (total drops 3)`, if the line is of that kind.
pub(super) fn drop_count(line: &[u8], output: &mut LineOutput<'_>) -> Option<Result<(), LineError>> {
    let rest = after(line, "DROPCOUNT")?;
    let count = words(rest).find_map(|word| number(word, 10));
    let (Some(count), Some(channel)) = (count, rest.split(|&byte| byte == b'\'').nth(1)) else {
        return Some(Err("the drop count or its interface is missing".into()));
    };
    if count > 0 {
        output.dropped(channel.trim_ascii(), count.into());
    }
    Some(Ok(()))
}
