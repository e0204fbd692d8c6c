//! Finding the places of `--from` and `--to` in a capture.

use anyhow::{anyhow, bail, ensure};
use buslint_capture::{Event, Frame, Reader};
use buslint_checker::{Bound, Setup};

/// A capture's first time stamp and its end, as far as it has been read.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extent {
    start: Option<i64>,
    end: Option<i64>,
}

impl Extent {
    pub fn of(mut reader: Reader) -> Self {
        let mut extent = Self::default();
        // The second reading reports an error, with all that came before it.
        while let Ok(Some(event)) = reader.next_event() {
            extent.note(&event);
        }
        extent
    }

    pub fn note(&mut self, event: &Event<'_>) {
        if let Event::Frame(Frame { time_ns, timed: true, .. }) | Event::End { time_ns } = *event {
            self.start.get_or_insert(time_ns);
            self.end = self.end.max(Some(time_ns));
        }
    }

    pub fn settle(self, name: &str, setup: &mut Setup) -> anyhow::Result<()> {
        let Some(start) = self.start else {
            bail!("{name}: it has no time stamps, so --from and --to take only frame numbers");
        };
        let by_length = setup.length_ns.map(|length| start.saturating_add(length));
        setup.settle_range(start, self.end.max(by_length)).map_err(|cause| anyhow!("{name}: {cause}"))
    }
}

/// Refuses a time before the end, for a pipe or an interface. A time of day needs only the first time stamp.
pub fn ensure_no_end(setup: &Setup) -> anyhow::Result<()> {
    let needs_end = setup.from.into_iter().chain(setup.to).any(|bound| matches!(bound, Bound::BeforeEnd(_)));
    ensure!(
        !needs_end,
        "a time before the end needs a file: the end of a pipe or a live bus is not known beforehand"
    );
    Ok(())
}

/// Tells the frames in the range from the others, for commands that run no engine.
pub struct Range {
    /// Only its `from` and `to` count.
    setup: Setup,
    start: Option<i64>,
}

impl Range {
    pub fn of(setup: &Setup) -> Self {
        Self { setup: Setup { from: setup.from, to: setup.to, ..Setup::default() }, start: None }
    }

    /// The first time stamp, if it has come.
    pub fn start_ns(&self) -> Option<i64> {
        self.start
    }

    /// The time of `--to`, if it is a time and the first frame has come.
    pub fn end_ns(&self) -> Option<i64> {
        let Some(Bound::Time(offset)) = self.setup.to else { return None };
        Some(self.start?.saturating_add(offset))
    }

    /// Takes every frame of the capture, in order.
    #[inline]
    pub fn holds(&mut self, frame: &Frame<'_>) -> anyhow::Result<bool> {
        if frame.timed && self.start.is_none() {
            self.start = Some(frame.time_ns);
            self.setup.settle_range(frame.time_ns, None).map_err(|cause| anyhow!(cause))?;
        }
        Ok(self.setup.is_in_range(frame, self.start))
    }
}
