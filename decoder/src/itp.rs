//! Packets of Implicit Token Passing, as a tap records them: three bytes for each 20-bit word.

mod resync;

pub use resync::ResyncState;

use nom::Parser;
use nom::bytes::streaming::take;
use nom::sequence::preceded;

use crate::carrier::{Carried, MIN_DATA_LEN, Tap};
use crate::layout::{present, validate_checksum, validate_fields, validate_from_start};
use crate::parse::{captured, extent, field, finish, look, require, verify};
use crate::serial::{Extent, FrameFormat};
use crate::{
    Carrier, Checksum, Damage, Decoder, Dissection, Field, FieldKind, LayoutError, LinkType, Payload, Record,
    Value,
};

/// How records are captured in the reference layout.
pub const TAP: Tap = Tap { link_type: LinkType::USER0, bridge_kind: 1 };
/// The first byte of a header word in the reference layout.
pub const HEADER_SYNC: u8 = 0x48;
/// The first byte of a data word in the reference layout.
pub const DATA_SYNC: u8 = 0x44;
/// The most data words in a packet, CRC2 aside.
pub const MAX_DATA_WORDS: u32 = 1024;
/// A word's length on the wire.
pub const WORD_BITS: u64 = 20;
/// A word's length in a record.
pub const WORD_LEN: usize = 3;

/// The bytes of the two header words, which fields count in.
pub const HEADER_LEN: usize = 4;

type Word = [u8; WORD_LEN];

/// A packet whose header is good.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    /// The sending node.
    pub source: u32,
    /// The receiving node; all ones is everyone.
    pub dest: u32,
    /// The number of data words.
    pub count: u32,
    /// Set if CRC2 is wrong.
    pub data_damage: Option<Damage>,
    words: &'a [Word],
}

impl Packet<'_> {
    /// The data words that were captured, without CRC2.
    pub fn data(&self) -> impl Iterator<Item = u16> + '_ {
        self.words.iter().take(self.count as usize).map(word_value)
    }
}

/// Where the fields are, counted in the four bytes of the two header words.
#[derive(Clone, Debug)]
pub struct Layout {
    /// Where packets come from.
    pub carrier: Carrier,
    /// The sending node.
    pub source: Field,
    /// The receiving node.
    pub dest: Field,
    /// The number of data words.
    pub count: Field,
    /// The header's checksum.
    pub crc1: Field,
    /// CRC1's algorithm. With none there is no `crc1` field.
    pub header_crc: Option<Checksum>,
    /// CRC2's algorithm. With none there is no CRC2 word.
    pub data_crc: Option<Checksum>,
    /// The first byte of a header word.
    pub header_sync: u8,
    /// The first byte of a data word.
    pub data_sync: u8,
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            carrier: Carrier::Tap(TAP),
            source: Field::masked(0, 1, 0xFC),
            dest: Field::masked(0, 2, 0x03F0),
            count: Field::masked(1, 2, 0x0FFF),
            crc1: Field::byte(3),
            header_crc: Checksum::by_name("CRC-8/SAE-J1850"),
            data_crc: Checksum::by_name("CRC-16/IBM-3740"),
            header_sync: HEADER_SYNC,
            data_sync: DATA_SYNC,
        }
    }
}

impl Layout {
    /// The fields by name.
    pub fn fields(&self) -> Vec<(&'static str, Field)> {
        let crc1 = self.header_crc.as_ref().map_or(Field::ABSENT, |_| self.crc1);
        present([("source", self.source), ("dest", self.dest), ("count", self.count), ("crc1", crc1)])
    }

    /// Tests that packets can be written and read this way.
    pub fn validate(&self) -> Result<(), LayoutError> {
        validate_from_start(&self.fields(), HEADER_LEN)?;
        validate_fields(&self.fields(), HEADER_LEN)?;
        if self.header_sync == self.data_sync {
            return Err(LayoutError::new(&["data_sync", "header_sync"], "the two syncs are the same".into()));
        } else if !self.count.holds(0) {
            return Err(LayoutError::new(&["count"], "`count` cannot say 0, which a soundoff needs".into()));
        }
        if self.data_crc.as_ref().is_some_and(|checksum| checksum.width() > u16::BITS) {
            return Err(LayoutError::new(
                &["data_crc"],
                "CRC2 is one word, and so has at most 16 bits".into(),
            ));
        }
        validate_checksum(("header_crc", self.header_crc.as_ref()), ("crc1", &self.crc1))
    }

    /// The words of a whole packet with `count` data words.
    #[inline]
    pub fn packet_words(&self, count: u32) -> u64 {
        2 + u64::from(count) + u64::from(count > 0 && self.data_crc.is_some())
    }

    /// `SOURCE | DEST | COUNT | CRC1`, in the bytes of the two header words.
    #[inline(always)]
    fn header(&self, bytes: [u8; HEADER_LEN]) -> Result<(u32, u32, u32), Damage> {
        // With bytes to spare, every field is read the quick way.
        let padded = (u64::from(u32::from_be_bytes(bytes)) << 32).to_be_bytes();
        let count = field(&self.count).map_res(|count| match count {
            ..=MAX_DATA_WORDS => Ok(count),
            _ => Err(Damage::Malformed("`count` is over 1024")),
        });
        let crc1 = field(&self.crc1).map_res(|stated| match &self.header_crc {
            Some(checksum) => verify(stated, checksum.compute_around(&bytes, &self.crc1)),
            None => Ok(()),
        });
        let header = (field(&self.source), field(&self.dest), count, crc1).parse(Record::whole(&padded));
        finish(header).map(|(source, dest, count, ())| (source, dest, count))
    }

    /// Two header words, and only data words after them.
    #[inline(always)]
    fn words<'a>(&self, record: &Record<'a>) -> Result<([u8; HEADER_LEN], &'a [Word]), Damage> {
        let all @ [first, second, words @ ..] = record.data.as_chunks().0 else { return Err(Damage::Cut) };
        let only_data_follows = words.iter().fold(true, |all, word| all & (word[0] == self.data_sync));
        if first[0] == self.header_sync && second[0] == self.header_sync && only_data_follows {
            Ok((header_bytes(first, second), words))
        } else {
            Err(Damage::Malformed(self.wrong_sync(all)))
        }
    }

    #[cold]
    fn wrong_sync(&self, words: &[Word]) -> &'static str {
        if words.iter().any(|word| word[0] != self.header_sync && word[0] != self.data_sync) {
            "a word has an unknown sync"
        } else if words.iter().take(2).any(|word| word[0] != self.header_sync) {
            "it does not start with a header pair"
        } else {
            "a header word among its data"
        }
    }

    /// Parses a burst that starts with its header pair: `header | DATA1 … DATAn | CRC2`.
    #[inline(always)]
    pub fn decode<'a>(&self, record: Record<'a>) -> Result<Packet<'a>, Damage> {
        let is_words =
            require(|record| record.wire_len().is_multiple_of(WORD_LEN), "not a whole number of words");
        let (header, words) =
            finish(preceded((is_words, captured(2 * WORD_LEN)), look(|it| self.words(it))).parse(record))?;
        let (source, dest, count) = self.header(header)?;
        let is_as_counted =
            |record: &Record<'_>| (record.wire_len() / WORD_LEN) as u64 == self.packet_words(count);
        finish(require(is_as_counted, "it has another number of words than `count` says").parse(record))?;
        let data_damage = match (&self.data_crc, words.split_last()) {
            (Some(checksum), Some((crc2, data))) if record.missing_bytes == 0 => {
                verify(word_value(crc2).into(), data_checksum(checksum, data)).err()
            }
            _ => None,
        };
        Ok(Packet { source, dest, count, data_damage, words })
    }

    /// The sender of a burst of whole words with the right syncs, if CRC1 vouches for its header.
    pub fn proven_source(&self, record: Record<'_>) -> Option<u32> {
        if self.header_crc.is_none() || !record.wire_len().is_multiple_of(WORD_LEN) {
            return None;
        }
        let (header, _) = self.words(&record).ok()?;
        let (source, _, _) = self.header(header).ok()?;
        Some(source)
    }

    /// Drops the words before the first true header pair, as a listener that starts in mid-packet must.
    /// `None` if the burst has no such pair.
    pub fn resynchronise<'a>(&self, record: Record<'a>) -> Option<Record<'a>> {
        let words: &[Word] = record.data.as_chunks().0;
        let mut start = resync::first_header_pair(words.iter().map(|word| word[0] == self.header_sync))?;
        // Of three header words in a row, the first ends a soundoff whose start was missed.
        if words.get(start + 2).is_some_and(|word| word[0] == self.header_sync)
            && words.get(start + 3).is_none_or(|word| word[0] != self.header_sync)
        {
            start += 1;
        }
        Some(Record { data: &record.data[start * WORD_LEN..], ..record })
    }

    /// Replaces `out` with a packet's record.
    pub fn encode(&self, source: u32, dest: u32, data: &[u16], out: &mut Vec<u8>) {
        let mut header = [0; HEADER_LEN];
        self.source.write(&mut header, source);
        self.dest.write(&mut header, dest);
        self.count.write(&mut header, data.len() as u32);
        if let Some(checksum) = &self.header_crc {
            let crc1 = checksum.compute_around(&header, &self.crc1);
            self.crc1.write(&mut header, crc1);
        }
        out.clear();
        let data_word = |value: u16| [self.data_sync, (value >> 8) as u8, value as u8];
        out.extend([self.header_sync, header[0], header[1], self.header_sync, header[2], header[3]]);
        out.extend(data.iter().flat_map(|&value| data_word(value)));
        if let Some(checksum) = self.data_crc.as_ref().filter(|_| !data.is_empty()) {
            let crc2 = data_checksum(checksum, out[2 * WORD_LEN..].as_chunks().0);
            out.extend(data_word(crc2 as u16));
        }
    }
}

fn header_bytes(first: &Word, second: &Word) -> [u8; HEADER_LEN] {
    [first[1], first[2], second[1], second[2]]
}

fn word_value(word: &Word) -> u16 {
    u16::from_be_bytes([word[1], word[2]])
}

fn data_checksum(checksum: &Checksum, words: &[Word]) -> u32 {
    let mut digest = checksum.digest();
    // Gathered without the syncs, so that the CRC can take 16 bytes a step.
    let mut gathered = [[0; 2]; 32];
    for chunk in words.chunks(gathered.len()) {
        gathered.iter_mut().zip(chunk).for_each(|(pair, word)| *pair = [word[1], word[2]]);
        digest.update(gathered[..chunk.len()].as_flattened());
    }
    digest.finish()
}

impl FrameFormat for Layout {
    fn link_type(&self) -> LinkType {
        self.carrier.link_type()
    }

    /// A packet starts with two header words, which resynchronise figure 4's machine.
    fn extent(&self, bytes: &[u8]) -> Extent {
        let length = take(2 * WORD_LEN).map_opt(|pair: &[u8]| {
            let [first, second] = pair.as_chunks().0 else { return None };
            (first[0] == self.header_sync && second[0] == self.header_sync).then_some(())?;
            let (_, _, count) = self.header(header_bytes(first, second)).ok()?;
            Some(self.packet_words(count) as usize * WORD_LEN)
        });
        let packet = nom::combinator::peek(length).flat_map(take).map(<[u8]>::len).parse(bytes);
        extent(packet)
    }

    /// A wrong CRC2 leaves no doubt about where the packet is.
    fn is_sound(&self, frame: &[u8]) -> bool {
        self.decode(Record::whole(frame)).is_ok()
    }

    fn checksum_bits(&self) -> u32 {
        self.header_crc.as_ref().map_or(0, Checksum::width)
    }
}

impl Decoder for Layout {
    #[inline(always)]
    fn carried<'a>(&self, payload: &Payload<'a>) -> Option<Carried<'a>> {
        let mut carried = self.carrier.carried(payload)?;
        if self.carrier.pads()
            && carried.record.wire_len() <= MIN_DATA_LEN
            && let Extent::Frame(length) = self.extent(carried.record.data)
        {
            carried.record = carried.record.up_to(length);
        }
        Some(carried)
    }

    /// The words' two bytes each, without their syncs.
    fn gather<'a>(&self, frame: Record<'a>, room: &'a mut Vec<u8>) -> Record<'a> {
        room.clear();
        for word in frame.data.as_chunks().0 {
            room.extend(word_value(word).to_be_bytes());
        }
        Record { data: room, missing_bytes: frame.wire_len() / WORD_LEN * 2 - room.len() }
    }

    fn field_kinds(&self) -> Vec<(&'static str, FieldKind)> {
        let mut kinds = FieldKind::of_layout(&self.fields(), None);
        kinds.extend([("words", FieldKind::List), ("crc2", FieldKind::Number)]);
        kinds
    }

    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let carried = self.carried(payload)?;
        let burst = carried.record;
        let mut dissection = Dissection {
            damage: carried.frame().and_then(|frame| self.decode(frame)).err(),
            ..Dissection::default()
        };
        let Some(record) = self.resynchronise(burst) else { return Some(dissection) };
        if let [first, second, ..] = record.data.as_chunks().0 {
            let header = header_bytes(first, second);
            dissection.source = self.source.read(&header).map(u64::from);
            dissection.dest = self.dest.read(&header);
            dissection.push_layout(&self.fields(), None, |field| field.read(&header));
        }
        if let Some(packet) = self.decode(record).ok().filter(|packet| packet.count > 0) {
            dissection.push("words", Value::List(packet.data().map(u32::from).collect()));
            if let Some(crc2) = packet.words.get(packet.count as usize) {
                dissection.push("crc2", u32::from(word_value(crc2)));
            }
            dissection.damage = dissection.damage.or(packet.data_damage);
        }
        Some(dissection)
    }
}
