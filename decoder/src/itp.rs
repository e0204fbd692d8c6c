//! Packets of Implicit Token Passing. A record has two bytes for each 20-bit word, and perhaps one for its sync.

mod resync;
mod words;

pub use resync::ResyncState;
pub use words::{Syncs, WORD_LEN};

use nom::Parser;
use nom::bytes::streaming::{tag, take};
use nom::sequence::preceded;

use self::words::{PLAIN_WORD_LEN, Words};
use crate::carrier::{Carried, MIN_DATA_LEN, Tap};
use crate::layout::{present, validate_checksum, validate_fields, validate_from_start};
use crate::parse::{captured, checked_field, extent, field, finish, look, require, verify};
use crate::serial::{Extent, FrameFormat};
use crate::{
    Carrier, Checksum, Damage, Decoder, Dissection, Endian, Field, FieldKind, LayoutError, LinkType, Payload,
    Record, Value,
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

/// The bytes of the two header words, which fields count in.
pub const HEADER_LEN: usize = 4;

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
    words: Words<'a>,
}

impl Packet<'_> {
    /// The data words that were captured, without CRC2.
    pub fn data(&self) -> impl Iterator<Item = u16> + '_ {
        self.words.values().take(self.count as usize)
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
    /// The byte that leads each word. With none a word is just its two bytes.
    pub syncs: Option<Syncs>,
    /// The order of a word's bytes in a record. Fields and checksums see the high byte first in any case.
    pub word_endian: Endian,
    /// The bytes before a packet's first word. No checksum covers them.
    pub preamble: Vec<u8>,
    /// The bit times that each byte of a record takes, as on a UART. With none a word takes [`WORD_BITS`].
    pub bits_per_byte: Option<u8>,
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
            syncs: Some(Syncs { header: HEADER_SYNC, data: DATA_SYNC }),
            word_endian: Endian::Big,
            preamble: Vec::new(),
            bits_per_byte: None,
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
        if self.syncs.is_some_and(|syncs| syncs.header == syncs.data) {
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

    /// A word's length in a record.
    #[inline(always)]
    pub fn word_len(&self) -> usize {
        if self.syncs.is_some() { WORD_LEN } else { PLAIN_WORD_LEN }
    }

    /// The bytes of a whole packet with `count` data words.
    #[inline(always)]
    pub fn packet_len(&self, count: u32) -> usize {
        self.preamble.len() + self.packet_words(count) as usize * self.word_len()
    }

    /// The bit times that so many bytes of a record take.
    #[inline(always)]
    pub fn bits(&self, bytes: usize) -> u64 {
        match (self.bits_per_byte, self.syncs) {
            (Some(bits), _) => bytes as u64 * u64::from(bits),
            (None, Some(_)) => bytes as u64 * WORD_BITS / WORD_LEN as u64,
            (None, None) => bytes as u64 * WORD_BITS / PLAIN_WORD_LEN as u64,
        }
    }

    /// The bit times that a word takes.
    pub fn word_bits(&self) -> u64 {
        self.bits(self.word_len())
    }

    /// The bit times that a packet with `count` data words takes.
    pub fn packet_bits(&self, count: u32) -> u64 {
        self.bits(self.packet_len(count))
    }

    /// `SOURCE | DEST | COUNT | CRC1`, in the bytes of the two header words.
    #[inline(always)]
    fn header(&self, bytes: [u8; HEADER_LEN]) -> Result<(u32, u32, u32), Damage> {
        let count = checked_field(&self.count, |count| match count {
            ..=MAX_DATA_WORDS => Ok(count),
            _ => Err(Damage::Malformed("`count` is over 1024")),
        });
        let crc1 = checked_field(&self.crc1, |stated| match &self.header_crc {
            Some(checksum) => verify(stated, checksum.compute_around(&bytes, &self.crc1)),
            None => Ok(()),
        });
        let header = (field(&self.source), field(&self.dest), count, crc1).parse(Record::whole(&bytes));
        finish(header).map(|(source, dest, count, ())| (source, dest, count))
    }

    /// The words behind the preamble's place.
    #[inline(always)]
    fn words<'a>(&self, bytes: &'a [u8]) -> Words<'a> {
        let bytes = bytes.get(self.preamble.len()..).unwrap_or_default();
        Words { bytes, word_len: self.word_len(), endian: self.word_endian }
    }

    /// The preamble, two header words, and only data words after them.
    #[inline(always)]
    fn header_and_data<'a>(&self, record: Record<'a>) -> Result<([u8; HEADER_LEN], Words<'a>), Damage> {
        let is_words = |record: &Record<'_>| {
            let length = record.wire_len().saturating_sub(self.preamble.len());
            length.is_multiple_of(WORD_LEN) && self.syncs.is_some()
                || length.is_multiple_of(PLAIN_WORD_LEN) && self.syncs.is_none()
        };
        let has_preamble = |record: &Record<'_>| self.preamble.iter().zip(record.data).all(|(a, b)| a == b);
        let shape = (
            require(has_preamble, "it does not start with the preamble"),
            require(is_words, "not a whole number of words"),
            captured(self.packet_len(0)),
        );
        let parts = look(|record| {
            let words = self.words(record.data);
            if let Some(syncs) = self.syncs {
                syncs.verify(words.bytes).map_err(Damage::Malformed)?;
            }
            Ok((words.header().ok_or(Damage::Cut)?, words.split(2).1))
        });
        finish(preceded(shape, parts).parse(record))
    }

    /// Parses a burst from its start: `preamble | header | DATA1 … DATAn | CRC2`.
    #[inline(always)]
    pub fn decode<'a>(&self, record: Record<'a>) -> Result<Packet<'a>, Damage> {
        let (header, words) = self.header_and_data(record)?;
        let (source, dest, count) = self.header(header)?;
        let is_as_counted = |record: &Record<'_>| record.wire_len() == self.packet_len(count);
        finish(require(is_as_counted, "it has another number of words than `count` says").parse(record))?;
        let data_damage = match (&self.data_crc, words.get(count as usize)) {
            (Some(checksum), Some(crc2)) => {
                verify(crc2.into(), words.split(count as usize).0.checksum(checksum)).err()
            }
            _ => None,
        };
        Ok(Packet { source, dest, count, data_damage, words })
    }

    /// The sender of a burst of whole words with the right syncs, if CRC1 vouches for its header.
    pub fn proven_source(&self, record: Record<'_>) -> Option<u32> {
        self.header_crc.as_ref()?;
        let (header, _) = self.header_and_data(record).ok()?;
        let (source, _, _) = self.header(header).ok()?;
        Some(source)
    }

    /// Drops what comes before the first packet's start, as a listener that starts in mid-packet must.
    /// `None` if the burst has no such start.
    pub fn resynchronise<'a>(&self, record: Record<'a>) -> Option<Record<'a>> {
        let from = |start: usize| Record { data: &record.data[start..], ..record };
        let (Some(syncs), []) = (self.syncs, &self.preamble[..]) else {
            // Figure 4 needs a burst of nothing but marked words. Elsewhere, data may look like a packet's
            // start, so one counts only if its header is good and says where the burst ends.
            let is_start = |rest: &Record<'_>| {
                let count = self.leading_count(rest.data);
                count.is_ok_and(|(_, count)| self.packet_len(count) == rest.wire_len())
            };
            if self.leading_count(record.data).is_ok() {
                return Some(record);
            }
            return (1..record.data.len()).map(from).find(is_start);
        };
        let words: &[[u8; WORD_LEN]] = record.data.as_chunks().0;
        let mut start = resync::first_header_pair(words.iter().map(|word| word[0] == syncs.header))?;
        // Of three header words in a row, the first ends a soundoff whose start was missed.
        if words.get(start + 2).is_some_and(|word| word[0] == syncs.header)
            && words.get(start + 3).is_none_or(|word| word[0] != syncs.header)
        {
            start += 1;
        }
        Some(from(start * WORD_LEN))
    }

    /// The `count` of a good header at the start of a stream.
    fn leading_count<'a>(&self, bytes: &'a [u8]) -> nom::IResult<&'a [u8], u32, ()> {
        let count = take(2 * self.word_len()).map_opt(|pair: &[u8]| {
            if let Some(syncs) = self.syncs {
                syncs.verify(pair).ok()?;
            }
            let words = Words { bytes: pair, word_len: self.word_len(), endian: self.word_endian };
            let (_, _, count) = self.header(words.header()?).ok()?;
            Some(count)
        });
        preceded(tag(self.preamble.as_slice()), count).parse(bytes)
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
        out.clone_from(&self.preamble);
        for &pair in header.as_chunks().0 {
            self.push_word(self.syncs.map(|syncs| syncs.header), u16::from_be_bytes(pair), out);
        }
        let data_sync = self.syncs.map(|syncs| syncs.data);
        for &value in data {
            self.push_word(data_sync, value, out);
        }
        if !data.is_empty()
            && let Some(checksum) = &self.data_crc
        {
            let crc2 = self.words(out).split(2).1.checksum(checksum);
            self.push_word(data_sync, crc2 as u16, out);
        }
    }

    fn push_word(&self, sync: Option<u8>, value: u16, out: &mut Vec<u8>) {
        out.extend(sync);
        out.extend(match self.word_endian {
            Endian::Big => value.to_be_bytes(),
            Endian::Little => value.to_le_bytes(),
        });
    }

    /// Where in a record a byte of the words is. `index` counts as fields do: no syncs, and high bytes first.
    pub fn place_of(&self, index: usize) -> usize {
        let is_last = (index % 2 == 1) == (self.word_endian == Endian::Big);
        self.preamble.len() + (index / 2 + 1) * self.word_len() - 2 + usize::from(is_last)
    }
}

impl FrameFormat for Layout {
    fn link_type(&self) -> LinkType {
        self.carrier.link_type()
    }

    /// A packet starts with its preamble and two header words, which resynchronise figure 4's machine.
    fn extent(&self, bytes: &[u8]) -> Extent {
        let length = (|bytes| self.leading_count(bytes)).map(|count| self.packet_len(count));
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
        if self.carrier.pads() && carried.record.wire_len() <= MIN_DATA_LEN {
            match self.extent(carried.record.data) {
                Extent::Frame(length) => carried.record = carried.record.up_to(length),
                // A damaged header does not say where the padding starts, and is all that will be judged.
                Extent::NoFrame => carried.record = carried.record.up_to(self.packet_len(0)),
                Extent::Incomplete => {}
            }
        }
        Some(carried)
    }

    /// The words' two bytes each, high byte first, without their syncs and the preamble.
    fn gather<'a>(&self, frame: Record<'a>, room: &'a mut Vec<u8>) -> Record<'a> {
        room.clear();
        for word in self.words(frame.data).values() {
            room.extend(word.to_be_bytes());
        }
        let words = frame.wire_len().saturating_sub(self.preamble.len()) / self.word_len();
        Record { data: room, missing_bytes: words * 2 - room.len() }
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
        let record = match self.resynchronise(burst) {
            Some(record) => record,
            // A header that fails its checksum is still worth showing.
            None if self.header_and_data(burst).is_ok() => burst,
            None => return Some(dissection),
        };
        if let Some(header) = self.words(record.data).header() {
            dissection.source = self.source.read(&header).map(u64::from);
            dissection.dest = self.dest.read(&header);
            dissection.push_layout(&self.fields(), None, |field| field.read(&header));
        }
        if let Some(packet) = self.decode(record).ok().filter(|packet| packet.count > 0) {
            dissection.push("words", Value::List(packet.data().map(u32::from).collect()));
            if let Some(crc2) = packet.words.get(packet.count as usize) {
                dissection.push("crc2", u32::from(crc2));
            }
            dissection.damage = dissection.damage.or(packet.data_damage);
        }
        Some(dissection)
    }
}
