//! One of the captures that are joined, read up to its next frame.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::ensure;
use buslint_capture::{Event, Frame, Interface, LinkType, ReadOptions, Reader, limits};
use buslint_checker::with_commas;

use crate::exit::say;
use crate::input::{UnreadableLines, open_capture};

/// What the user should know about the inputs.
#[derive(Default)]
pub struct Remarks {
    pub notes: BTreeSet<String>,
    pub warnings: BTreeSet<String>,
    left_out: BTreeMap<&'static str, u64>,
    unreadable: Vec<(String, UnreadableLines)>,
}

impl Remarks {
    pub fn tell(&self, skip_unreadable: bool) -> anyhow::Result<()> {
        for note in &self.notes {
            say("note", note);
        }
        for warning in &self.warnings {
            say("warning", warning);
        }
        for (what, count) in &self.left_out {
            say("warning", &format!("{what} are not read, and the capture has {}", with_commas(*count)));
        }
        self.unreadable.iter().try_for_each(|(name, lines)| lines.verdict(name, skip_unreadable))
    }
}

/// What all inputs add to.
#[derive(Default)]
pub struct Joined {
    pub interfaces: Vec<Interface>,
    pub end_ns: Option<i64>,
    /// Whether a last record is cut short, and why more than that is missing.
    pub is_truncated: bool,
    pub missing_part: Option<String>,
    pub remarks: Remarks,
}

/// Keeps the notes to a screen, whatever the files hold.
const MAX_NOTES: usize = 32;

pub struct Input {
    pub reader: Reader,
    /// The joined capture's index for each of its interfaces.
    pub interfaces: Vec<u32>,
    /// The next frame, whose bytes are in `bytes`.
    pub next: Frame<'static>,
    pub bytes: Vec<u8>,
    pub comments: Vec<String>,
    unreadable: UnreadableLines,
}

impl Input {
    pub fn open(path: &Path, options: &ReadOptions) -> anyhow::Result<Self> {
        Ok(Self {
            reader: open_capture(path, options)?.with_comments(),
            interfaces: Vec::new(),
            next: Frame::new(0, 0, LinkType::SOCKETCAN, &[]),
            bytes: Vec::new(),
            comments: Vec::new(),
            unreadable: UnreadableLines::default(),
        })
    }

    /// Reads the next frame, and passes on the events before it. False at the end.
    #[inline]
    pub fn advance(
        &mut self,
        joined: &mut Joined,
        take: &mut impl FnMut(&Event<'_>) -> anyhow::Result<()>,
    ) -> anyhow::Result<bool> {
        self.comments.clear();
        while let Some(mut event) = self.reader.next_event()? {
            if let Some(index) = event.interface_mut() {
                *index = self.interfaces.get(*index as usize).copied().unwrap_or(u32::MAX);
            }
            self.unreadable.note(&event);
            let remarks = &mut joined.remarks;
            match event {
                Event::Frame(frame) => {
                    self.next = frame.with_data(&[]);
                    self.bytes.clear();
                    self.bytes.extend_from_slice(frame.data);
                    return Ok(true);
                }
                Event::Interface(interface) => {
                    let index = joined.index_of(interface, &self.interfaces, take)?;
                    self.interfaces.push(index);
                }
                Event::Comment(text) => self.comments.push(text.into()),
                Event::End { time_ns } => joined.end_ns = joined.end_ns.max(Some(time_ns)),
                Event::Truncated => {
                    joined.is_truncated = true;
                    remarks.warnings.insert(format!("{}: the last record is cut short", self.reader.name()));
                }
                Event::Incomplete(cause) => {
                    let cause = joined.missing_part.insert(cause.into());
                    remarks
                        .warnings
                        .insert(format!("{}: the file is cut short: {cause}", self.reader.name()));
                }
                Event::Notice(text) if remarks.notes.len() < MAX_NOTES => {
                    remarks.notes.insert(text.into());
                }
                Event::LeftOut { what, .. } => {
                    *remarks.left_out.entry(what).or_default() += 1;
                    take(&event)?;
                }
                _ => take(&event)?,
            }
        }
        joined.remarks.unreadable.push((self.reader.name().into(), std::mem::take(&mut self.unreadable)));
        Ok(false)
    }
}

impl Joined {
    /// Interfaces of different inputs are one if they have the same name and link type. `own` are this input's so far.
    fn index_of(
        &mut self,
        interface: &Interface,
        own: &[u32],
        take: &mut impl FnMut(&Event<'_>) -> anyhow::Result<()>,
    ) -> anyhow::Result<u32> {
        let is_same = |known: &&Interface| {
            known.name == interface.name
                && known.link_type == interface.link_type
                && !own.contains(&known.index)
        };
        // Only another input's interface can match. The test spares a search where one capture has thousands.
        if own.len() < self.interfaces.len()
            && let Some(known) = self.interfaces.iter().find(is_same)
        {
            return Ok(known.index);
        }
        let index = self.interfaces.len();
        ensure!(
            index < limits::INTERFACES,
            "the captures have more interfaces than the limit of {}",
            limits::INTERFACES
        );
        let new = Interface { index: index as u32, ..interface.clone() };
        take(&Event::Interface(&new))?;
        self.interfaces.push(new);
        Ok(index as u32)
    }
}
