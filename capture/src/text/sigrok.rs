//! The annotations of sigrok's UART decoder, with sample numbers: `1200-1866 uart-1: 27`.

use super::fields::{Stamp, after, hex_byte, is_any, split_word, words};
use super::log::{LineError, LineOutput, LogFormat};
use crate::LinkType;
use crate::parser::time_in_range;

/// Logic analysers sample at one of these times a power of ten.
const USUAL_RATES: [f64; 14] = [1.0, 1.2, 1.25, 1.5, 1.6, 2.0, 2.4, 2.5, 3.0, 4.0, 4.8, 5.0, 6.0, 8.0];
/// Others divide a clock by powers of two, as the Hantek 4032L does.
const DIVIDED_RATES: [f64; 8] = [31_250.0, 62_500.0, 625e3, 781_250.0, 1_562_500.0, 3_125e3, 6_250e3, 320e6];
/// The parity and stop bits start within so many bits after the data.
const TRAILING_BITS: u64 = 2;
/// A byte's annotation spans its data bits.
const DATA_BITS: f64 = 8.0;

#[derive(Default)]
pub(super) struct Sigrok {
    /// The mean of the first bytes. One alone may be a sample off, which a slow analyser cannot afford.
    samples_per_byte: Option<f64>,
    samples_per_second: Option<u64>,
    /// The last byte waits, as its errors are annotated after it.
    held: Option<Byte>,
}

struct Byte {
    decoder: Vec<u8>,
    time: Stamp,
    value: u8,
    /// An error that starts after this sample is not this byte's.
    reach: u64,
    is_damaged: bool,
}

/// The first and last sample, the decoder's name, and the annotation.
fn parts(line: &[u8]) -> Option<(u64, u64, &[u8], &[u8])> {
    let (span, rest) = split_word(line);
    let (first, last) = str::from_utf8(span).ok()?.split_once('-')?;
    let name = split_word(rest).0.strip_suffix(b":")?;
    let text = rest.rsplit(|&byte| byte == b':').next()?.trim_ascii();
    name.to_ascii_lowercase().starts_with(b"uart").then_some((
        first.parse().ok()?,
        last.parse().ok()?,
        name,
        text,
    ))
}

/// The usual sample rate nearest to what a byte of so many samples implies.
fn sample_rate(samples: f64, bitrate: u64) -> u64 {
    let implied = samples.max(1.0) / DATA_BITS * bitrate as f64;
    let decade = 10_f64.powf(implied.log10().floor());
    let rates = USUAL_RATES.iter().chain(&[10.0]).map(|rate| rate * decade).chain(DIVIDED_RATES);
    let nearest = rates.min_by(|a, b| (a - implied).abs().total_cmp(&(b - implied).abs()));
    (nearest.unwrap_or(implied).round() as u64).max(1)
}

impl Sigrok {
    pub(super) fn recognises(line: &[u8]) -> bool {
        parts(line).is_some()
    }

    /// Takes an annotation that is no byte.
    fn remark(&mut self, first: u64, decoder: &[u8], text: &[u8]) -> Result<(), LineError> {
        let last_word = words(text).next_back().unwrap_or_default();
        if is_any(last_word, &["error"]) {
            // With no byte before it, it is a start bit that was only a glitch.
            if let Some(byte) = &mut self.held
                && byte.decoder == decoder
                && first <= byte.reach
            {
                byte.is_damaged = true;
            }
            return Ok(());
        }
        let is_bit = is_any(last_word, &["0", "1", "bit"]);
        // A packet repeats the bytes before it.
        let is_packet = self.held.is_some() && words(text).count() > 1;
        if is_bit || is_packet || after(text, "Break").is_some() {
            Ok(())
        } else {
            Err("the byte is not in hexadecimal".into())
        }
    }
}

impl LogFormat for Sigrok {
    fn look_ahead(&mut self, window: &[u8], _: &mut LineOutput<'_>) {
        if self.samples_per_second.is_none() {
            let annotations = window.split(|&byte| byte == b'\n').filter_map(|line| parts(line.trim_ascii()));
            let bytes = annotations.filter(|&(.., text)| hex_byte(text).is_some());
            let (count, sum) = bytes.fold((0.0, 0.0), |(count, sum), (first, last, ..)| {
                (count + 1.0, sum + last.saturating_sub(first) as f64)
            });
            self.samples_per_byte = (count > 0.0).then(|| sum / count);
        }
    }

    fn line(&mut self, line: &[u8], output: &mut LineOutput<'_>) -> Result<(), LineError> {
        let (first, last, name, text) = parts(line).ok_or("it is no annotation of sigrok's UART decoder")?;
        let Some(value) = hex_byte(text) else { return self.remark(first, name, text) };
        let needs_rate =
            || LineError::Fatal("sigrok counts samples, so this needs the line's `bitrate`".into());
        let rate = match self.samples_per_second {
            Some(rate) => rate,
            None => {
                let samples = self.samples_per_byte.unwrap_or(last.saturating_sub(first) as f64);
                let rate = sample_rate(samples, output.bitrate().ok_or_else(needs_rate)?);
                output.notice(format!("the length of the first bytes suggests {rate} samples a second"));
                *self.samples_per_second.insert(rate)
            }
        };
        let ns = time_in_range(i128::from(first) * 1_000_000_000 / i128::from(rate))?;
        let time = Stamp { ns, step_ns: (1_000_000_000 / rate).max(1) as i64 };
        self.flush(output)?;
        output.announce(name, time, LinkType::SERIAL_BYTES)?;
        let reach = last.saturating_add(last.saturating_sub(first) / DATA_BITS as u64 * TRAILING_BITS);
        self.held = Some(Byte { decoder: name.to_vec(), time, value, reach, is_damaged: false });
        Ok(())
    }

    fn skip(&mut self, _: &[u8], output: &mut LineOutput<'_>) {
        // It cannot fail, as the byte's interface is known.
        let _ = self.flush(output);
    }

    fn flush(&mut self, output: &mut LineOutput<'_>) -> Result<(), LineError> {
        let Some(byte) = self.held.take() else { return Ok(()) };
        output.record(&byte.decoder, Some(byte.time), LinkType::SERIAL_BYTES, &[byte.value], byte.is_damaged)
    }
}
