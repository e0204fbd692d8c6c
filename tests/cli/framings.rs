//! Random fields in random framings, sent in random pieces.

use std::fmt::Write;
use std::io::Cursor;

use buslint_capture::serial::Stuffing;
use buslint_capture::{Event, Reader};
use buslint_checker::{Bus, Setup};
use buslint_decoder::{Checksum, Value};
use fastrand::Rng;

const FRAMES: usize = 40;
const BYTE_NS: u64 = 100_000;
const START: [u8; 2] = [0xA5, 0x5A];
/// The start, the length, and the frame's number.
const HEADER_LEN: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Framing {
    Gap,
    /// The same behind an adapter that hands over what it has at fixed times.
    BatchedGap,
    Length,
    Delimited(Stuffing, &'static str),
}

const FRAMINGS: [Framing; 6] = [
    Framing::Gap,
    Framing::BatchedGap,
    Framing::Length,
    Framing::Delimited(Stuffing::Slip, "slip"),
    Framing::Delimited(Stuffing::Cobs, "cobs"),
    Framing::Delimited(Stuffing::Hdlc, "hdlc"),
];

/// Some bits of some bytes.
#[derive(Debug)]
struct Field {
    size: usize,
    shift: u32,
    bits: u32,
    is_little: bool,
    is_signed: bool,
    /// Whether it follows the frame's bytes of varying length, and its offset is then an expression.
    is_behind: bool,
}

#[derive(Debug)]
struct Format {
    framing: Framing,
    fields: Vec<Field>,
    checksum: Checksum,
}

/// A frame's bytes, and the values of its number and its fields.
struct Sent {
    bytes: Vec<u8>,
    values: Vec<i128>,
}

impl Field {
    fn random(random: &mut Rng) -> Self {
        let size = random.usize(1..=8);
        let bits = if random.bool() { 8 * size as u32 } else { random.u32(1..=8 * size as u32) };
        let shift = random.u32(..=8 * size as u32 - bits);
        Self {
            size,
            shift,
            bits,
            is_little: random.bool(),
            is_signed: random.bool(),
            is_behind: random.bool(),
        }
    }

    /// Appends random bytes, and returns their value.
    fn send(&self, bytes: &mut Vec<u8>, random: &mut Rng) -> i128 {
        let own: Vec<_> = (0..self.size).map(|_| awkward_byte(random)).collect();
        let number = own.iter().fold(0, |number, &byte| number * 256 + i128::from(byte));
        if self.is_little {
            bytes.extend(own.iter().rev())
        } else {
            bytes.extend(own)
        }
        let value = number / (1 << self.shift) % (1 << self.bits);
        if self.is_signed && value >= 1 << (self.bits - 1) { value - (1 << self.bits) } else { value }
    }
}

/// Half of them mean something to some framing.
fn awkward_byte(random: &mut Rng) -> u8 {
    const SPECIAL: [u8; 9] = [0, 0xFF, 0xC0, 0xDB, 0xDC, 0x7E, 0x7D, START[0], START[1]];
    if random.bool() { SPECIAL[random.usize(..SPECIAL.len())] } else { random.u8(..) }
}

impl Format {
    fn random(framing: Framing, least_checksum_bits: u32, random: &mut Rng) -> Self {
        let checksums = Checksum::names().filter_map(|name| Checksum::by_name(&name));
        let checksums: Vec<_> = checksums.filter(|it| it.width() >= least_checksum_bits).collect();
        let mut fields: Vec<_> = (0..random.usize(1..6)).map(|_| Field::random(random)).collect();
        fields.sort_by_key(|field| field.is_behind);
        Self { framing, fields, checksum: random.choice(checksums).unwrap() }
    }

    fn checksum_len(&self) -> usize {
        self.checksum.width().div_ceil(8) as usize
    }

    fn bus_file(&self) -> String {
        let fixed =
            HEADER_LEN + self.fields.iter().map(|field| field.size).sum::<usize>() + self.checksum_len();
        let layout = match self.framing {
            Framing::Gap | Framing::BatchedGap => "framing = 'gap'\ngap = '300us'".into(),
            Framing::Length => format!("framing = 'length'\nstart = {START:?}\nframe = '{fixed} + extra'"),
            Framing::Delimited(_, name) => format!("framing = '{name}'"),
        };
        let mut text = format!("protocol = 'custom'\nbitrate = 100_000\n[layout]\n{layout}\n[fields]\n");
        text += "extra = { offset = 2 }\nnumber = { offset = 3 }\n";
        let mut offset = HEADER_LEN;
        for (index, field) in self.fields.iter().enumerate() {
            let Field { size, is_signed, .. } = field;
            let place = if field.is_behind { format!("'{offset} + extra'") } else { offset.to_string() };
            let mask = u64::MAX >> (64 - field.bits) << field.shift;
            let endian = if field.is_little { "little" } else { "big" };
            let keys = format!("size = {size}, mask = {mask:#x}, endian = '{endian}', signed = {is_signed}");
            writeln!(text, "f{index} = {{ offset = {place}, {keys} }}").unwrap();
            offset += size;
        }
        let (size, name) = (self.checksum_len(), self.checksum.name());
        text + &format!("sum = {{ offset = -{size}, size = {size}, checksum = '{name}' }}")
    }

    fn frame(&self, number: usize, random: &mut Rng) -> Sent {
        let extra = if random.u8(..8) == 0 { random.u8(..200) } else { random.u8(..8) };
        let mut sent =
            Sent { bytes: vec![START[0], START[1], extra, number as u8], values: vec![number as i128] };
        for is_behind in [false, true] {
            for field in self.fields.iter().filter(|field| field.is_behind == is_behind) {
                sent.values.push(field.send(&mut sent.bytes, random));
            }
            if !is_behind {
                sent.bytes.extend((0..extra).map(|_| awkward_byte(random)));
            }
        }
        let sum = self.checksum.compute(&[&sent.bytes]).to_be_bytes();
        sent.bytes.extend(&sum[4 - self.checksum_len()..]);
        sent
    }

    /// A frame as the line has it.
    fn on_line(&self, frame: &[u8]) -> Vec<u8> {
        let Framing::Delimited(stuffing, _) = self.framing else { return frame.into() };
        [&[stuffing.delimiter()], &stuffing.stuff(frame)[..], &[stuffing.delimiter()]].concat()
    }

    /// A table of the bursts in random pieces.
    fn table(&self, bursts: &[Vec<u8>], random: &mut Rng) -> String {
        const BATCH_NS: u64 = 3_000_000;
        let has_gaps = matches!(self.framing, Framing::Gap | Framing::BatchedGap);
        let (mut now, mut pieces) = (0, Vec::<(u64, Vec<u8>)>::new());
        for burst in bursts {
            now += if has_gaps { random.u64(4..60) * BYTE_NS } else { 0 };
            for (index, &byte) in burst.iter().enumerate() {
                now += BYTE_NS;
                let is_batched = self.framing == Framing::BatchedGap;
                let stamp = if is_batched { now.next_multiple_of(BATCH_NS) } else { now };
                let may_join = (index > 0 || !has_gaps) && random.u8(..10) > 0;
                match pieces.last_mut() {
                    Some(last) if if is_batched { last.0 == stamp } else { may_join } => {
                        last.0 = stamp;
                        last.1.push(byte);
                    }
                    _ => pieces.push((stamp, vec![byte])),
                }
            }
        }
        let mut table = String::from("time,data\n");
        for (time, bytes) in pieces {
            writeln!(table, "{:.6},{}", time as f64 / 1e9, Value::Bytes(&bytes)).unwrap();
        }
        table
    }

    /// The values of each sound frame that is read from the bursts, and the number of damaged ones.
    fn read(&self, bursts: &[Vec<u8>], random: &mut Rng) -> (Vec<Vec<i128>>, usize) {
        let bus = Bus::parse("bus.toml", &self.bus_file()).unwrap();
        let (decoder, options) = (bus.decoder(), Setup::for_bus(bus).read_options());
        let mut reader =
            Reader::new_with("table", Cursor::new(self.table(bursts, random)), &options).unwrap();
        let (mut sound, mut damaged, mut last_time) = (Vec::new(), 0, 0);
        while let Some(event) = reader.next_event().unwrap() {
            let Event::Frame(frame) = event else { continue };
            assert!(frame.number == (sound.len() + damaged + 1) as u64 && frame.time_ns >= last_time);
            last_time = frame.time_ns;
            let dissection = decoder.dissect(&frame.payload()).unwrap();
            if dissection.damage.is_some() {
                damaged += 1;
                continue;
            }
            let own = &dissection.fields[1..dissection.fields.len() - 1];
            sound.push(own.iter().map(|(_, value)| value.to_string().parse().unwrap()).collect());
        }
        (sound, damaged)
    }
}

/// `BUSLINT_SEEDS=1000..2000` tries others.
fn seeds() -> std::ops::Range<u64> {
    let given = std::env::var("BUSLINT_SEEDS").unwrap_or("0..12".into());
    let (first, end) = given.split_once("..").unwrap();
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn fields_survive_any_framing_in_any_pieces() {
    for (seed, framing) in seeds().flat_map(|seed| FRAMINGS.map(|framing| (seed, framing))) {
        let random = &mut Rng::with_seed(seed);
        // Only the checksum tells where batches' frames end.
        let format = Format::random(framing, if framing == Framing::BatchedGap { 16 } else { 0 }, random);
        let frames: Vec<_> = (0..FRAMES).map(|number| format.frame(number, random)).collect();
        let bursts: Vec<_> = frames.iter().map(|frame| format.on_line(&frame.bytes)).collect();
        let values: Vec<_> = frames.into_iter().map(|frame| frame.values).collect();
        assert_eq!(format.read(&bursts, random), (values, 0), "seed {seed}: {format:?}");
    }
}

#[test]
fn garbage_costs_only_the_frames_that_it_touches() {
    // A wrong length leads to a later frame's start, or damage comes shortly before the end.
    const RARE_SEEDS: [u64; 4] = [106, 156, 135, 145];
    for (seed, framing) in seeds().chain(RARE_SEEDS).flat_map(|seed| FRAMINGS.map(|framing| (seed, framing)))
    {
        let random = &mut Rng::with_seed(seed);
        // Among so many damaged frames, one would pass a short checksum by chance.
        let mut format = Format::random(framing, 24, random);
        // With no silence to go by, garbage that ends in zeros is a part of the next frame to a CRC that starts at 0.
        while framing == Framing::BatchedGap && format.checksum.parameters().is_some_and(|crc| crc.init == 0)
        {
            format = Format::random(framing, 24, random);
        }
        let (mut bursts, mut untouched, mut faults) = (Vec::new(), Vec::new(), 0);
        for number in 0..FRAMES {
            let frame = format.frame(number, random);
            let mut burst = format.on_line(&frame.bytes);
            let noise: Vec<_> = (0..random.usize(3..30)).map(|_| random.u8(..)).collect();
            let inside = random.usize(3..burst.len() - 3);
            let fault = (number % 6 == 5).then(|| random.u8(..4));
            match fault {
                Some(0) => burst[inside] ^= 1 << random.u8(..8),
                Some(1) => burst.truncate(inside),
                Some(2) => drop(burst.splice(inside..inside, noise)),
                Some(_) => bursts.push(noise),
                None => {}
            }
            if fault.is_none_or(|fault| fault == 3) {
                untouched.push(frame.values);
            }
            faults += usize::from(fault.is_some());
            bursts.push(burst);
        }
        let (sound, damaged) = format.read(&bursts, random);
        assert_eq!(sound, untouched, "seed {seed}: {format:?}");
        assert!(damaged >= faults, "seed {seed}: {damaged} of {faults}: {format:?}");
    }
}

#[test]
fn long_noise_is_damage_at_either_end() {
    for framing in FRAMINGS.into_iter().filter(|&framing| framing != Framing::BatchedGap) {
        let random = &mut Rng::with_seed(0);
        let format = Format::random(framing, 24, random);
        let frames: Vec<_> =
            (0..5).map(|number| format.on_line(&format.frame(number, random).bytes)).collect();
        for (length, damaged) in [(500, 0), (5000, 1)] {
            for place in [0, frames.len()] {
                let mut bursts = frames.clone();
                bursts.insert(place, vec![0x55; length]);
                // With `length`, bytes that no frame starts with cannot be an unfinished one.
                let damaged = if framing == Framing::Length && place > 0 { 1 } else { damaged };
                let (sound, seen) = format.read(&bursts, random);
                assert_eq!((sound.len(), seen), (frames.len(), damaged), "{framing:?}: {length} at {place}");
            }
        }
    }
}

#[test]
fn frames_in_batches_are_found_again_after_long_noise() {
    const NOISE: usize = 20_000;
    let random = &mut Rng::with_seed(0);
    let checksum = Checksum::by_name("CRC-32/ISO-HDLC").unwrap();
    let format = Format { checksum, ..Format::random(Framing::BatchedGap, 0, random) };
    let mut bursts: Vec<_> = (0..200).map(|number| format.frame(number, random).bytes).collect();
    let noise: Vec<_> = (0..NOISE / 50).map(|_| (0..50).map(|_| random.u8(..)).collect()).collect();
    bursts.splice(20..20, noise);
    let (sound, _) = format.read(&bursts, random);
    let sent = bursts.iter().filter(|burst| burst.starts_with(&START));
    let missed = sent.enumerate().filter(|&(number, _)| sound.iter().all(|it| it[0] != number as i128));
    let missed_bytes: usize = missed.map(|(_, burst)| burst.len()).sum();
    assert!(missed_bytes <= NOISE / 7, "{missed_bytes}");
}
