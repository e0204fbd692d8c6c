//! A data group: the records of one channel group, or in an unsorted file those of many, each after its number.

use std::collections::{BTreeMap, VecDeque};

use super::blocks::{Block, Blocks, Source, at, little_endian};
use super::data::Data;
use super::frames::{Holding, Layout, Record};
use crate::limits;
use crate::parser::Cause;

/// A logger writes each controller's frames a little late. So many are read ahead, to put them in order.
const REORDERED_FRAMES: usize = 256;
/// The flag of a channel group whose records are another's values of variable length.
const VALUES: u64 = 1;
const LENGTH_LEN: usize = 4;
const LONGEST_FRAME: usize = 64;

enum Content {
    Frames(Box<Layout>, Values),
    /// The data bytes of another group's frames, each with its place, that no frame has fetched yet.
    Values(VecDeque<(u64, Vec<u8>)>),
    /// Traffic that no rule is about, and what it is.
    Foreign(&'static str),
    Other,
}

/// Where frames keep data bytes that are not in their records.
enum Values {
    Blocks(Data),
    Group(usize),
}

struct ChannelGroup {
    offset: u64,
    content: Content,
    /// `None` if each record states its own.
    record_len: Option<usize>,
    /// Its records so far, and their bytes.
    count: u64,
    size: u64,
    /// The records that the file says it has.
    stated_count: u64,
    /// The records so far that are marked as no frames.
    invalid: u64,
}

/// A frame, and what its channel group says of it.
pub(super) struct Taken {
    pub record: Record,
    pub resolution_ns: i64,
    /// Where that group is described.
    pub group: u64,
}

pub(super) struct DataGroup {
    data: Data,
    position: u64,
    /// The bytes of the number before each record. In a sorted file there is none.
    number_len: usize,
    by_number: BTreeMap<u64, usize>,
    groups: Vec<ChannelGroup>,
    /// If not, the values of variable length are found by counting.
    has_value_offsets: bool,
    /// Frames that have been read, each with its channel group and its position.
    ahead: VecDeque<(Record, usize, u64)>,
    unfetched_values: usize,
    scratch: Vec<u8>,
    /// Set once there is no more to read. An error waits for the frames before it.
    end: Option<Result<(), Cause>>,
    pub is_cut: bool,
    pub has_other_records: bool,
}

/// A logger that loses power leaves the rest of its file so.
fn is_blank(bytes: &[u8]) -> bool {
    [0, u8::MAX].iter().any(|blank| bytes.iter().all(|byte| byte == blank))
}

impl DataGroup {
    pub fn open(block: &Block, blocks: &mut Blocks<'_>) -> Result<Self, Cause> {
        let described = blocks.chain(block.link(1), "CG")?;
        let number_len = block.number::<1>(0) as usize;
        if number_len > 8 || (number_len == 0 && described.len() > 1) {
            return Err(at(block.offset, "corrupt data group: its records cannot be told apart"));
        }
        let by_offset: BTreeMap<_, _> = described.iter().map(|group| group.offset).zip(0..).collect();
        let mut groups = Vec::new();
        let mut value_groups = Vec::<usize>::new();
        let mut has_other_records = false;
        for group in &described {
            let is_values = group.number::<2>(16) & VALUES != 0;
            let record_len = (group.number::<4>(24) + group.number::<4>(28)) as usize;
            let stated_count = group.number::<8>(8);
            let holding = if is_values { Holding::Signals } else { Layout::read(group, blocks)? };
            let content = match holding {
                Holding::Frames(_) if !(1..=limits::MF4_RECORD_BYTES).contains(&record_len) => {
                    return Err(at(
                        group.offset,
                        format_args!(
                            "a frame's record is empty, or over the limit of {} bytes",
                            limits::MF4_RECORD_BYTES
                        ),
                    ));
                }
                Holding::Frames(layout) => {
                    let link = layout.data.as_ref().and_then(|data| data.values).unwrap_or(0);
                    value_groups.extend(by_offset.get(&link));
                    let values = match by_offset.get(&link) {
                        Some(&index) => Values::Group(index),
                        None => Values::Blocks(Data::open(link, blocks)?),
                    };
                    Content::Frames(layout, values)
                }
                Holding::Foreign(what) => Content::Foreign(what),
                Holding::Signals => Content::Other,
            };
            has_other_records |= !matches!(content, Content::Frames(..)) && !is_values && stated_count > 0;
            groups.push(ChannelGroup {
                offset: group.offset,
                content,
                record_len: (!is_values).then_some(record_len),
                count: 0,
                size: 0,
                stated_count,
                invalid: 0,
            });
        }
        for index in value_groups {
            let group = &mut groups[index];
            if group.record_len.is_none() {
                group.content = Content::Values(VecDeque::new());
            }
        }
        let has_frames = groups.iter().any(|group| matches!(group.content, Content::Frames(..)));
        Ok(Self {
            data: Data::open(if has_frames { block.link(2) } else { 0 }, blocks)?,
            position: 0,
            number_len,
            by_number: described
                .iter()
                .map(|group| if number_len == 0 { 0 } else { group.number::<8>(0) })
                .zip(0..)
                .collect(),
            groups,
            has_value_offsets: blocks.has_value_offsets(),
            ahead: VecDeque::new(),
            unfetched_values: 0,
            scratch: Vec::new(),
            end: None,
            is_cut: false,
            has_other_records,
        })
    }

    pub fn may_have_frames(&self) -> bool {
        self.data.has_blocks()
    }

    /// Where its channel groups of frames are described.
    pub fn frame_groups(&self) -> impl Iterator<Item = u64> {
        self.groups
            .iter()
            .filter(|group| matches!(group.content, Content::Frames(..)))
            .map(|group| group.offset)
    }

    /// What it has passed over, and how many of each. If it has no frames, it is not read, and its word is taken.
    pub fn left_out(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.groups.iter().map(|group| match group.content {
            Content::Foreign(what) if self.may_have_frames() => (what, group.count),
            Content::Foreign(what) => (what, group.stated_count),
            _ => ("records that are marked invalid", group.invalid),
        })
    }

    pub fn complete_last_block(&mut self, blocks: &Blocks<'_>) {
        self.data.complete_last_block(blocks);
    }

    /// Makes the next frame ready for [`take`](Self::take), and gives its time.
    pub fn next_time(&mut self, source: &mut Source) -> Result<Option<i64>, Cause> {
        let wanted = if self.number_len == 0 { 1 } else { REORDERED_FRAMES };
        loop {
            if (self.ahead.len() >= wanted || self.end.is_some()) && self.fetch_value(source)? {
                return Ok(self.ahead.front().map(|(record, ..)| record.time_ns));
            } else if let Some(end) = self.end.clone() {
                self.is_cut |= !self.ahead.is_empty();
                return end.map(|()| None);
            }
            self.end = self.read_record(source).map(|goes_on| (!goes_on).then_some(())).transpose();
        }
    }

    /// That frame, and the resolution of its time.
    pub fn take(&mut self) -> Option<Taken> {
        let (record, group, _) = self.ahead.pop_front()?;
        let Content::Frames(layout, _) = &self.groups[group].content else { return None };
        Some(Taken { record, resolution_ns: layout.resolution_ns, group: self.groups[group].offset })
    }

    /// Reads the next `len` bytes into `scratch`.
    fn read(&mut self, len: usize, source: &mut Source) -> Result<bool, Cause> {
        self.scratch.resize(len, 0);
        let is_whole = self.data.read(self.position, &mut self.scratch, source)?;
        self.position += len as u64;
        self.is_cut |= !is_whole;
        Ok(is_whole)
    }

    /// Whether the file ends within or before a block of its records.
    pub fn lacks_stated_data(&self) -> bool {
        self.data.is_cut
    }

    /// False at the end.
    fn read_record(&mut self, source: &mut Source) -> Result<bool, Cause> {
        let start = self.position;
        if start >= self.data.len() {
            self.is_cut = self.data.is_cut || start > self.data.len();
            return Ok(false);
        } else if !self.read(self.number_len, source)? {
            return Ok(false);
        }
        let number = little_endian(&self.scratch);
        let Some(index) = self.by_number.get(&number).copied() else {
            self.is_cut = self.data.is_open_ended && is_blank(&self.scratch);
            return if self.is_cut {
                Ok(false)
            } else {
                Err(self.corrupt(start, &format!("no channel group has its number, {number}")))
            };
        };
        let stated = self.groups[index].record_len;
        let len = match stated {
            Some(len) => len,
            None if self.read(LENGTH_LEN, source)? => little_endian(&self.scratch) as usize,
            None => return Ok(false),
        };
        let needed = match self.groups[index].content {
            Content::Frames(..) => len,
            Content::Values(_) => len.min(LONGEST_FRAME),
            Content::Foreign(_) | Content::Other => 0,
        };
        if !self.read(needed, source)? {
            return Ok(false);
        }
        self.position += (len - needed) as u64;
        if stated.is_some() && self.is_half_written(source)? {
            self.is_cut = true;
            return Ok(false);
        }
        self.keep(index, start, len).map_err(|cause| self.corrupt(start, cause)).map(|()| true)
    }

    /// Whether the blank end of the file begins within the first half of the record in `scratch`.
    fn is_half_written(&mut self, source: &mut Source) -> Result<bool, Cause> {
        let second_half = &self.scratch[self.scratch.len() / 2..];
        let mut next = [0; LONGEST_FRAME];
        let may_be = self.data.is_open_ended
            && self.number_len > 0
            && !second_half.is_empty()
            && is_blank(second_half);
        Ok(may_be && self.data.read(self.position, &mut next, source)? && is_blank(&next))
    }

    /// Keeps the record in `scratch`, which is of the channel group at `index`.
    fn keep(&mut self, index: usize, position: u64, len: usize) -> Result<(), &'static str> {
        let ChannelGroup { content, record_len, count, size, invalid, .. } = &mut self.groups[index];
        match content {
            Content::Frames(layout, _) if layout.is_invalid(&self.scratch) => *invalid += 1,
            Content::Frames(layout, values) => {
                let mut record = layout.record(&self.scratch, *count)?;
                if !self.has_value_offsets && matches!(values, Values::Group(_)) {
                    record.value_at = record.value_at.and(Some(*count));
                }
                // Within one group and channel, the order of the file is the truth and the clock is in doubt.
                let is_later = |(other, group, _): &&(Record, usize, u64)| {
                    other.time_ns > record.time_ns && (*group, other.channel) != (index, record.channel)
                };
                let overtaken = self.ahead.iter().rev().take(REORDERED_FRAMES).take_while(is_later).count();
                self.ahead.insert(self.ahead.len() - overtaken, (record, index, position));
            }
            Content::Values(values) if len > 0 => {
                values.push_back((if self.has_value_offsets { *size } else { *count }, self.scratch.clone()));
                self.unfetched_values += 1;
            }
            _ => self.has_other_records |= record_len.is_some(),
        }
        *count += 1;
        *size += (LENGTH_LEN + len) as u64;
        if self.ahead.len().max(self.unfetched_values) > limits::MF4_FRAMES_AHEAD {
            return Err("frames and their data bytes lie further apart than the limit");
        }
        Ok(())
    }

    /// Completes the first frame ahead. False if there is none, or its data bytes have not come.
    fn fetch_value(&mut self, source: &mut Source) -> Result<bool, Cause> {
        let Some((record, group, position)) = self.ahead.front_mut() else { return Ok(false) };
        let (Some(place), position) = (record.value_at, *position) else { return Ok(true) };
        let filled = match &mut self.groups[*group].content {
            Content::Frames(_, Values::Blocks(data)) => {
                let mut bytes = [0; LENGTH_LEN + LONGEST_FRAME];
                let bytes = &mut bytes[..LENGTH_LEN + usize::from(record.frame().length)];
                if !data.read(place, bytes, source)? {
                    self.end = Some(Ok(()));
                    return Ok(false);
                }
                let (len, value) = bytes.split_at(LENGTH_LEN);
                record.fill(&value[..value.len().min(little_endian(len) as usize)])
            }
            &mut Content::Frames(_, Values::Group(index)) => {
                let Content::Values(values) = &mut self.groups[index].content else {
                    return Err(self.corrupt(position, "its data bytes are in a group that has none"));
                };
                while values.pop_front_if(|(other, _)| *other < place).is_some() {
                    self.unfetched_values -= 1;
                }
                match values.front() {
                    Some((other, bytes)) if *other == place => record.fill(bytes),
                    Some(_) => Err("its data bytes are not where it says"),
                    None => return Ok(false),
                }
            }
            _ => Ok(()),
        };
        filled.map_err(|cause| self.corrupt(position, cause)).map(|()| true)
    }

    fn corrupt(&self, position: u64, cause: &str) -> Cause {
        at(self.data.file_offset(position), format_args!("corrupt record: {cause}"))
    }
}
