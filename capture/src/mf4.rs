//! ASAM MDF 4 with CAN bus logging. Its blocks link to each other anywhere in the file, so it is not read as a stream.

mod blocks;
mod channels;
mod data;
mod frames;
mod records;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

pub(crate) use blocks::Seekable;
use blocks::{Blocks, Source};
use records::DataGroup;

use crate::LinkType;
use crate::parser::{Cause, Parsed, Parser};

pub(crate) const SIGNATURES: [&[u8]; 2] = [b"MDF     ", b"UnFinMF "];
const IDENTIFICATION_LEN: usize = 64;
/// About as many as a window of a pcap file holds.
const FRAMES_PER_WINDOW: usize = 4096;

pub(crate) struct Mf4 {
    source: Source,
    start_ns: i64,
    groups: Vec<DataGroup>,
    /// The groups that have a frame ready, by its time.
    ready: BinaryHeap<Reverse<(i64, usize)>>,
    /// The groups whose next frame has not been looked at yet.
    unasked: Vec<usize>,
    /// By bus channel.
    interfaces: BTreeMap<u16, u32>,
    has_signals: bool,
    is_cut: bool,
}

impl Mf4 {
    /// Reads all that describes the data, and none of the data.
    pub(crate) fn open(file: Box<dyn Seekable>) -> Result<Self, Cause> {
        let mut source = Source::new(file)?;
        let identification = source.bytes(0, IDENTIFICATION_LEN)?;
        let number = |at: usize| u16::from_le_bytes([identification[at], identification[at + 1]]);
        if !(400..500).contains(&number(28)) {
            let version = format!("{}.{:02}", number(28) / 100, number(28) % 100);
            return Err(format!("this is MDF {version}, and only version 4 holds CAN frames"));
        }
        let mut blocks = Blocks::new(&mut source, number(60));
        let header = blocks.take(IDENTIFICATION_LEN as u64, "HD")?;
        let (mut groups, mut has_signals) = (Vec::new(), false);
        for block in blocks.chain(header.link(0), "DG")? {
            let group = DataGroup::open(&block, &mut blocks)?;
            has_signals |= group.has_other_records;
            groups.extend(Some(group).filter(DataGroup::may_have_frames));
        }
        groups.iter_mut().for_each(|group| group.complete_last_block(&blocks));
        if groups.is_empty() && has_signals {
            return Err("this MF4 file holds signals or other buses, and no CAN frames; record it again with CAN bus logging".into());
        }
        let start_ns = i64::try_from(header.number::<8>(0)).unwrap_or(0);
        let unasked = (0..groups.len()).collect();
        Ok(Self {
            source,
            start_ns,
            groups,
            ready: BinaryHeap::new(),
            unasked,
            interfaces: BTreeMap::new(),
            has_signals,
            is_cut: false,
        })
    }

    /// Passes on the earliest frame of all groups. False at the end.
    fn step(&mut self, out: &mut Parsed) -> Result<bool, Cause> {
        while let Some(index) = self.unasked.pop() {
            let group = &mut self.groups[index];
            match group.next_time(&mut self.source)? {
                Some(time) => self.ready.push(Reverse((time, index))),
                None => self.is_cut |= group.is_cut,
            }
        }
        // Going on without the group that is cut would make its frames look lost on the bus.
        let Some(Reverse((_, index))) = self.ready.pop().filter(|_| !self.is_cut) else {
            self.ready.clear();
            return Ok(false);
        };
        self.unasked.push(index);
        let Some((record, resolution_ns)) = self.groups[index].take() else { return Ok(true) };
        let interface = match self.interfaces.get(&record.channel) {
            Some(&interface) => interface,
            None => {
                let interface =
                    out.announce(Some(&record.channel.to_string()), LinkType::SOCKETCAN, resolution_ns)?;
                *self.interfaces.entry(record.channel).or_insert(interface)
            }
        };
        let time_ns = crate::parser::time_in_range(i128::from(self.start_ns) + i128::from(record.time_ns))?;
        out.can_frame(interface, Some(time_ns), &record.frame());
        Ok(true)
    }
}

impl Parser for Mf4 {
    fn parse(&mut self, _: &[u8], _: &mut usize, out: &mut Parsed) -> Result<(), Cause> {
        while out.len() < FRAMES_PER_WINDOW && self.step(out)? {}
        Ok(())
    }

    fn finish(&mut self, _: &[u8], out: &mut Parsed) -> Result<bool, Cause> {
        if self.has_signals || self.groups.iter().any(|group| group.has_other_records) {
            out.prepend_notice(
                "only the CAN frames of this file are read, and not its signals or other buses".into(),
            );
        }
        Ok(self.is_cut)
    }

    fn missing_part(&self) -> Option<&'static str> {
        let lacks_data = self.is_cut && self.groups.iter().any(DataGroup::lacks_stated_data);
        lacks_data.then_some("the file ends before the data that it states")
    }

    fn own_input(&self) -> Option<bool> {
        Some(!self.ready.is_empty() || !self.unasked.is_empty())
    }
}
