//! Writes events in a format that other tools read, and counts what that cannot hold.
//!
//! ```
//! use buslint_capture::Reader;
//! use buslint_capture::export::{Exporter, Format};
//!
//! let mut reader = Reader::new("drive.asc", &b"base hex\n1.5 1 123 Tx d 2 BE EF\n"[..])?;
//! let mut exporter = Exporter::new(Format::Candump, Vec::new());
//! while let Some(event) = reader.next_event()? {
//!     exporter.write(&event)?;
//! }
//! assert_eq!(exporter.finish()?.output, b"(1.500000) 1 123#BEEF T\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod asc;
mod candump;
mod csv;
mod line;
mod log;
mod losses;
mod pcap;

use std::io::{self, Write};

use crate::{Event, Frame, Writer};
use asc::Asc;
use candump::Candump;
use csv::Csv;
use log::Log;
pub use losses::Loss;
use losses::Losses;
use pcap::Pcap;

/// A format that can be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// It holds everything.
    Pcapng,
    /// With nanosecond times. It holds one link type, and no channels.
    Pcap,
    /// The log of can-utils.
    Candump,
    /// Vector's ASC.
    Asc,
    /// A table of CAN frames.
    Csv,
}

enum Target<W: Write> {
    Pcapng(Writer<W>),
    Pcap(Pcap<W>),
    Candump(Log<Candump, W>),
    Asc(Log<Asc, W>),
    Csv(Log<Csv, W>),
}

/// Each frame is a write to `W`, so give it a `BufWriter`.
pub struct Exporter<W: Write> {
    target: Target<W>,
    /// Those on the next frame.
    comments: Vec<String>,
    frames: u64,
    losses: Losses,
}

/// A whole file.
pub struct Exported<W> {
    /// Where it was written.
    pub output: W,
    /// How many frames it has.
    pub frames: u64,
    /// What the format could not hold, and how often.
    pub losses: Vec<(Loss, u64)>,
}

impl<W: Write> Exporter<W> {
    /// Writes nothing until the first event.
    pub fn new(format: Format, output: W) -> Self {
        let target = match format {
            Format::Pcapng => Target::Pcapng(Writer::new(output)),
            Format::Pcap => Target::Pcap(Pcap::new(output)),
            Format::Candump => Target::Candump(Log::new(output)),
            Format::Asc => Target::Asc(Log::new(output)),
            Format::Csv => Target::Csv(Log::new(output)),
        };
        Self { target, comments: Vec::new(), frames: 0, losses: Losses::default() }
    }

    /// Writes an event. Interfaces count from 0, in the order in which they come.
    #[inline]
    pub fn write(&mut self, event: &Event<'_>) -> io::Result<()> {
        match (event, &mut self.target) {
            (Event::Frame(frame), _) => return self.write_frame(frame),
            (Event::Comment(text), Target::Pcapng(_)) => self.comments.push((*text).into()),
            (_, Target::Pcapng(writer)) => writer.write(event)?,
            (Event::Interface(interface), Target::Candump(log)) => log.announce(interface),
            (Event::Interface(interface), Target::Asc(log)) => log.announce(interface),
            (Event::Interface(interface), Target::Csv(log)) => log.announce(interface),
            (Event::Comment(_), _) => self.losses.add(Loss::Comment),
            (Event::Dropped { .. } | Event::Hole { .. }, _) => self.losses.add(Loss::Gap),
            (Event::Carrier { .. } | Event::ClockStep { .. }, _) => self.losses.add(Loss::LinkEvent),
            (Event::End { .. }, _) => self.losses.add(Loss::End),
            _ => {}
        }
        Ok(())
    }

    #[inline]
    fn write_frame(&mut self, frame: &Frame<'_>) -> io::Result<()> {
        let losses = &mut self.losses;
        let is_written = match &mut self.target {
            Target::Pcapng(writer) => {
                let comments: Vec<_> = self.comments.iter().map(String::as_str).collect();
                writer.write_commented(frame, &comments)?;
                self.comments.clear();
                true
            }
            Target::Pcap(pcap) => pcap.write(frame, losses)?,
            Target::Candump(log) => log.write(frame, losses)?,
            Target::Asc(log) => log.write(frame, losses)?,
            Target::Csv(log) => log.write(frame, losses)?,
        };
        self.frames += u64::from(is_written);
        Ok(())
    }

    /// Ends the file.
    pub fn finish(self) -> io::Result<Exported<W>> {
        let output = match self.target {
            Target::Pcapng(writer) => writer.into_inner()?,
            Target::Pcap(pcap) => pcap.output,
            Target::Candump(log) => log.finish()?,
            Target::Asc(log) => log.finish()?,
            Target::Csv(log) => log.finish()?,
        };
        Ok(Exported { output, frames: self.frames, losses: self.losses.0.into_iter().collect() })
    }
}
