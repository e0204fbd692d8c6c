//! The latest raw frames, and older ones that findings refer to.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use buslint_checker::Finding;
use buslint_decoder::{Event, Frame};

const LATEST_FRAMES: usize = 8192;
const LATEST_BYTES: usize = 8 << 20;
const PINNED_FRAMES: usize = 8192;
/// Pinned frames are cut to this, as by a snap length.
const PINNED_LEN: usize = 1536;
/// The checker adds this many later frames to a finding's `context`, so they are pinned too.
const FRAMES_AFTER_FINDING: u64 = 8;

#[derive(Clone, Debug)]
struct Stored {
    header: Frame<'static>,
    data: Vec<u8>,
}

impl Stored {
    fn frame(&self) -> Frame<'_> {
        self.header.with_data(&self.data)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct FrameStore {
    latest: VecDeque<Stored>,
    bytes: usize,
    /// The numbers of frames that move to `pinned` when they are no longer among the latest.
    wanted: BTreeSet<u64>,
    pinned: BTreeMap<u64, Stored>,
    /// What the recorder has said lately, each with the number of the frame before it.
    notes: VecDeque<(u64, Event<'static>)>,
}

impl FrameStore {
    pub fn push(&mut self, frame: &Frame<'_>) {
        let mut data = Vec::new();
        while self.latest.len() >= LATEST_FRAMES || self.bytes > LATEST_BYTES {
            let Some(oldest) = self.latest.pop_front() else { break };
            self.bytes -= oldest.data.capacity();
            if self.wanted.remove(&oldest.header.number) {
                self.keep(oldest.frame());
            }
            data = oldest.data;
        }
        data.clear();
        data.extend_from_slice(frame.data);
        self.bytes += data.capacity();
        self.latest.push_back(Stored { header: frame.with_data(&[]), data });
    }

    /// Keeps an event that tells why frames are missing.
    pub fn note(&mut self, event: &Event<'_>) {
        let event = match *event {
            Event::Dropped { interface, count } => Event::Dropped { interface, count },
            Event::Carrier { interface, up } => Event::Carrier { interface, up },
            Event::Hole { interface } => Event::Hole { interface },
            Event::ClockStep { interface, step_ns } => Event::ClockStep { interface, step_ns },
            Event::Unreadable { line, .. } => Event::Unreadable { line, cause: "see the source" },
            _ => return,
        };
        if self.notes.len() == LATEST_FRAMES {
            self.notes.pop_front();
        }
        self.notes.push_back((self.latest.back().map_or(0, |stored| stored.header.number), event));
    }

    /// Those that came right after this frame.
    pub fn notes_after(&self, frame: u64) -> impl Iterator<Item = &Event<'static>> {
        let first = self.notes.partition_point(|(after, _)| *after < frame);
        self.notes.range(first..).take_while(move |(after, _)| *after == frame).map(|(_, event)| event)
    }

    /// Keeps only the frames of findings.
    pub fn forget_latest(&mut self) {
        while let Some(stored) = self.latest.pop_front() {
            if self.wanted.remove(&stored.header.number) {
                self.keep(stored.frame());
            }
        }
        self.bytes = 0;
        self.notes.clear();
    }

    fn keep(&mut self, frame: Frame<'_>) {
        let data = frame.data[..frame.data.len().min(PINNED_LEN)].to_vec();
        self.pinned.insert(frame.number, Stored { header: frame.with_data(&[]), data });
        if self.pinned.len() > PINNED_FRAMES {
            self.pinned.pop_first();
        }
    }

    pub fn pin(&mut self, finding: &Finding) {
        let around = finding.context.iter().map(|mark| mark.frame);
        self.wanted.extend(around.chain(finding.frame..=finding.frame.saturating_add(FRAMES_AFTER_FINDING)));
        while self.wanted.len() > PINNED_FRAMES {
            self.wanted.pop_first();
        }
    }

    pub fn get(&self, number: u64) -> Option<Frame<'_>> {
        let index = self.latest.binary_search_by_key(&number, |stored| stored.header.number).ok();
        index.map(|index| &self.latest[index]).or_else(|| self.pinned.get(&number)).map(Stored::frame)
    }

    /// Those that it has from the number `first` to `last`, in order.
    pub fn between(&self, first: u64, last: u64) -> Vec<Frame<'_>> {
        let mut frames = BTreeMap::new();
        for stored in self.pinned.values().chain(&self.latest) {
            if (first..=last).contains(&stored.header.number) {
                frames.insert(stored.header.number, stored.frame());
            }
        }
        frames.into_values().collect()
    }

    /// Oldest first.
    pub fn latest(&self) -> impl DoubleEndedIterator<Item = Frame<'_>> {
        self.latest.iter().map(Stored::frame)
    }
}

#[cfg(test)]
mod tests {
    use buslint_decoder::LinkType;

    use super::*;

    #[test]
    fn long_frames_stay_within_the_memory_limit_and_wanted_ones_outlive_the_rest() {
        let mut store = FrameStore { wanted: [5].into(), ..FrameStore::default() };
        for number in 1..=1000 {
            store.push(&Frame::new(number, 0, LinkType::ETHERNET, &[7; 65_536]));
        }
        assert_eq!(store.latest().count(), LATEST_BYTES / 65_536 + 1);
        assert_eq!(store.get(5).map(|frame| frame.missing_bytes()), Some(65_536 - PINNED_LEN));
        assert_eq!(store.get(6), None);
    }
}
