//! ASAM MDF 4 with CAN bus logging. Its blocks link to each other anywhere in the file, so it is not read as a stream.
//!
//! No crate reads loggers' files well enough. mf4-rs 3.8 refuses unfinalised ones, and mdf4-rs 0.3.3 loses frames of
//! them and holds the whole file in memory. Neither lists the members of `CAN_DataFrame`, such as the identifier.

mod blocks;
mod channels;
mod data;
mod frames;
mod pauses;
mod records;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

pub(crate) use blocks::Seekable;
use blocks::{Block, Blocks, Source};
use pauses::Pause;
use records::{DataGroup, Taken};

use crate::LinkType;
use crate::owned_event::OwnedEvent;
use crate::parser::{Cause, Parsed, Parser, time_in_range};

pub(crate) const SIGNATURES: [&[u8]; 2] = [b"MDF     ", b"UnFinMF "];
const IDENTIFICATION_LEN: usize = 64;
/// About as many as a window of a pcap file holds.
const FRAMES_PER_WINDOW: usize = 4096;
/// In the header's time flags.
const LOCAL_TIME: u64 = 1;
const HAS_ZONE: u64 = 2;
const NS_PER_MINUTE: i64 = 60_000_000_000;
const FIRST_EVENT_LINK: usize = 4;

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
    /// By channel group: the interfaces that it has had frames of.
    fed: BTreeMap<u64, BTreeSet<u32>>,
    /// Those still to come.
    pauses: BTreeSet<Pause>,
    /// What has been passed over and is still to be told, and how many of each.
    left_out: Vec<(&'static str, u64)>,
    notices: Vec<String>,
    has_ended: bool,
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
        let mut groups = Vec::new();
        let mut left_out = Vec::new();
        let mut has_signals = false;
        // These counts are not checked against the data, and each record is told singly: no wrong one may take forever.
        let mut credible = blocks.source.len;
        for block in blocks.chain(header.link(0), "DG")? {
            let group = DataGroup::open(&block, &mut blocks)?;
            has_signals |= group.has_other_records;
            if group.may_have_frames() {
                groups.push(group);
                continue;
            }
            for (what, stated) in group.left_out() {
                let count = stated.min(credible);
                credible -= count;
                left_out.push((what, count));
            }
        }
        for group in groups.iter_mut() {
            group.complete_last_block(&blocks);
        }
        if groups.is_empty() && has_signals {
            return Err("this MF4 file holds signals or other buses, and no CAN frames; record it again with CAN bus logging".into());
        }
        let mut notices = Vec::new();
        let start_ns = start_ns(&header, &mut notices);
        let frame_groups = groups.iter().flat_map(DataGroup::frame_groups).collect();
        let mut pauses = BTreeSet::new();
        // Events are often written last, so a file that is cut short has its frames and not them.
        if let Err(cause) =
            pauses::read(header.link(FIRST_EVENT_LINK), &frame_groups, &mut blocks, &mut pauses)
        {
            notices.push(format!(
                "the file's events cannot be read, so pauses of the recording are not known: {cause}"
            ));
        }
        let unasked = (0..groups.len()).collect();
        Ok(Self {
            source,
            start_ns,
            groups,
            ready: BinaryHeap::new(),
            unasked,
            interfaces: BTreeMap::new(),
            fed: BTreeMap::new(),
            pauses,
            left_out,
            notices,
            has_ended: false,
            has_signals,
            is_cut: false,
        })
    }

    /// Passes on the earliest frame of all groups, or ends the frames.
    fn step(&mut self, out: &mut Parsed) -> Result<(), Cause> {
        while let Some(index) = self.unasked.pop() {
            let group = &mut self.groups[index];
            match group.next_time(&mut self.source)? {
                Some(time) => self.ready.push(Reverse((time, index))),
                None => self.is_cut |= group.is_cut,
            }
        }
        if self.is_cut {
            // Going on without the group that is cut would make its frames look lost on the bus.
            self.ready.clear();
        }
        let Some(Reverse((_, index))) = self.ready.pop() else {
            self.has_ended = true;
            self.left_out.extend(self.groups.iter().flat_map(DataGroup::left_out));
            return Ok(());
        };
        self.unasked.push(index);
        let Some(Taken { record, resolution_ns, group }) = self.groups[index].take() else { return Ok(()) };
        if self.pauses.first().is_some_and(|pause| pause.time_ns <= record.time_ns) {
            self.mark_pauses(record.time_ns, out);
        }
        let interface = match self.interfaces.get(&record.channel) {
            Some(&interface) => interface,
            None => {
                let name = record.channel.to_string();
                let interface = out.announce(Some(&name), LinkType::SOCKETCAN, resolution_ns)?;
                *self.interfaces.entry(record.channel).or_insert(interface)
            }
        };
        if !self.pauses.is_empty() {
            self.fed.entry(group).or_default().insert(interface);
        }
        if let Some(what) = record.unread {
            out.push_event(OwnedEvent::LeftOut { interface: Some(interface), what });
            return Ok(());
        }
        let time_ns = time_in_range(i128::from(self.start_ns) + i128::from(record.time_ns))?;
        out.can_frame(interface, Some(time_ns), &record.frame());
        out.direct(record.direction);
        Ok(())
    }

    /// Gives a hole to each interface whose recording stopped or started ahead of a frame at `time_ns`.
    fn mark_pauses(&mut self, time_ns: i64, out: &mut Parsed) {
        let mut paused = BTreeSet::<u32>::new();
        while let Some(&pause) = self.pauses.first()
            && pause.time_ns <= time_ns
        {
            self.pauses.pop_first();
            match pause.group {
                Some(group) => paused.extend(self.fed.get(&group).into_iter().flatten()),
                None => paused.extend(self.interfaces.values()),
            }
        }
        for interface in paused {
            out.push_event(OwnedEvent::Hole { interface });
        }
    }
}

/// When the recording began, since the epoch as far as the header tells.
fn start_ns(header: &Block, notices: &mut Vec<String>) -> i64 {
    let stated_ns = i64::try_from(header.number::<8>(0)).unwrap_or(0);
    let flags = header.number::<1>(12);
    if flags & LOCAL_TIME == 0 {
        return stated_ns;
    }
    if flags & HAS_ZONE == 0 {
        notices.push("the file's start is a local time of no stated zone, and is taken as UTC".into());
        return stated_ns;
    }
    let zone_minutes = i64::from(header.number::<2>(8) as i16);
    let summer_minutes = i64::from(header.number::<2>(10) as i16);
    stated_ns.saturating_sub((zone_minutes + summer_minutes) * NS_PER_MINUTE)
}

impl Parser for Mf4 {
    fn parse(&mut self, _: &[u8], _: &mut usize, out: &mut Parsed) -> Result<(), Cause> {
        for notice in self.notices.drain(..) {
            out.push_event(OwnedEvent::Notice(notice));
        }
        while out.len() < FRAMES_PER_WINDOW && !self.has_ended {
            self.step(out)?;
        }
        while out.len() < FRAMES_PER_WINDOW
            && let Some((what, count)) = self.left_out.pop()
        {
            if count > 0 {
                out.push_event(OwnedEvent::LeftOut { interface: None, what });
                self.left_out.push((what, count - 1));
            }
        }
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

    fn missing_part(&self) -> Option<&str> {
        let lacks_data = self.is_cut && self.groups.iter().any(DataGroup::lacks_stated_data);
        lacks_data.then_some("the file ends before the data that it states")
    }

    fn own_input(&self) -> Option<bool> {
        Some(!self.has_ended || !self.left_out.is_empty())
    }
}
