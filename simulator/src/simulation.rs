//! A stream of simulated events.

use buslint_checker::{Bus, Quantity};
use buslint_decoder::{Event, Frame, Interface};

use crate::injector::{Injector, LAST_FRAME};
use crate::link::SimulatedLink;
use crate::protocols::{self, Model};
use crate::{Error, Expected, Injection, Options, Recurrence, Span, faults};

/// About 31 years, which leaves room for all arithmetic on times.
const LONGEST_RUN_NS: i64 = 1_000_000_000_000_000_000;
const LATEST_START_NS: i64 = 2_500_000_000_000_000_000;
/// A fault that was not offered within both this many rounds and this many frames never will be.
const TRIAL_ROUNDS: u64 = 8;
const TRIAL_FRAMES: u64 = 2_000;
/// Ends a trial run on a bus with very long rounds.
const MAX_TRIAL_FRAMES: u64 = 500_000;

/// Simulated traffic, made as it is read. Its memory does not grow with its length.
pub struct Simulation {
    model: Box<dyn Model>,
    link: SimulatedLink,
    interface: Interface,
    length: Option<Span>,
    is_announced: bool,
    /// The index of the next recorded frame to hand out.
    cursor: usize,
    frames: u64,
}

impl Simulation {
    /// Fails if the bus cannot work, or a fault cannot be injected on it or does not fit in the length.
    pub fn new(bus: &Bus, options: &Options) -> Result<Self, Error> {
        if !(0.0..=1.0).contains(&options.load) {
            return Err(Error(format!("the load is a share from 0 to 1, not {}", options.load)));
        }
        if !(0..=LATEST_START_NS).contains(&options.start_ns) {
            return Err(Error("the start must be between the years 1970 and 2048".into()));
        }
        let simulation = Self::start(bus, options)?;
        for injection in &options.injections {
            ensure_injectable(bus, options, injection)?;
        }
        if let Some(length) = options.length {
            let mut run = Self::start(bus, options)?;
            while let Some(missing) =
                run.link.injector.first_unshown(run.frames).map(|injection| injection.fault.clone())
            {
                if !run.skip_step()? {
                    return Err(Error(format!(
                        "the fault `{missing}` does not show within {length}: put it earlier or simulate for longer"
                    )));
                }
            }
        }
        Ok(simulation)
    }

    fn start(bus: &Bus, options: &Options) -> Result<Self, Error> {
        let name = protocols::simulated_protocol(bus).name();
        if bus.is_layout_only() {
            return Err(Error(format!(
                "the bus file has no `[{name}]` table; `buslint learn --bus` adds one"
            )));
        }
        let entry = protocols::find(protocols::simulated_protocol(bus)).ok_or_else(|| {
            Error(format!("a {name} bus cannot be simulated, as buslint knows nothing of its nodes"))
        })?;
        let mut link = SimulatedLink::new(
            bus,
            options,
            Injector::new(&options.injections, &faults(protocols::simulated_protocol(bus)))?,
        );
        let mut model = (entry.model)(bus, &mut link)?;
        while link.recorded.is_empty() {
            model.step(&mut link)?;
        }
        let interface = Interface::new(0, bus.interface.as_deref().unwrap_or("sim0"), link.link_type);
        Ok(Self { model, link, interface, length: options.length, is_announced: false, cursor: 0, frames: 0 })
    }

    /// The interface that the traffic is recorded on.
    pub fn interface(&self) -> &Interface {
        &self.interface
    }

    /// The next event: first the interface, then frames. It fails if the bus turns out to be overloaded.
    #[inline]
    pub fn next_event(&mut self) -> Result<Option<Event<'_>>, Error> {
        if !std::mem::replace(&mut self.is_announced, true) {
            return Ok(Some(Event::Interface(&self.interface)));
        }
        if self.length == Some(Span::Frames(self.frames)) {
            return Ok(None);
        }
        if self.cursor == self.link.recorded.len() {
            self.refill()?;
        }
        let next = &mut self.link.recorded[self.cursor];
        if matches!(self.length, Some(Span::Time(length)) if next.elapsed > length) {
            return Ok(None);
        }
        if next.elapsed > LONGEST_RUN_NS || !(0..LATEST_START_NS + LONGEST_RUN_NS).contains(&next.stamp) {
            return Err(Error("the simulated time has left the range that a capture can hold".into()));
        }
        if next.dropped_before > 0 {
            return Ok(Some(Event::Dropped {
                interface: 0,
                count: std::mem::take(&mut next.dropped_before),
            }));
        }
        self.cursor += 1;
        self.frames += 1;
        let data = &self.link.bytes[next.bytes.0..next.bytes.1];
        let mut frame = Frame::new(self.frames, next.stamp, self.interface.link_type, data);
        frame.corrupt = next.is_corrupt;
        Ok(Some(Event::Frame(frame)))
    }

    fn refill(&mut self) -> Result<(), Error> {
        self.link.recorded.clear();
        self.link.bytes.clear();
        self.cursor = 0;
        while self.link.recorded.is_empty() {
            self.model.step(&mut self.link)?;
        }
        Ok(())
    }

    /// Discards the frames of one model step. False if the traffic had ended.
    fn skip_step(&mut self) -> Result<bool, Error> {
        let goes_on = self.next_event()?.is_some();
        while self.cursor < self.link.recorded.len() && self.next_event()?.is_some() {}
        Ok(goes_on)
    }

    /// What the nodes have measured and no capture shows, with its labels: the delays of FIFO CAN streams that have
    /// a `rate`, from each frame's arrival.
    pub fn figures(&self) -> Vec<(String, Quantity)> {
        self.model.figures()
    }

    /// The findings that the frames so far should cause, in their order; at most the first 4,096. Those of a
    /// fault that recurs in close succession are listed one by one, though the checker merges them.
    pub fn expected(&self) -> Vec<Expected> {
        let last = self.frames;
        let placed = self.link.injector.expected.iter().map(|expected| match expected.frame {
            LAST_FRAME => Expected { frame: last, earliest_frame: last, ..*expected },
            _ => expected.clone(),
        });
        let mut shown: Vec<_> = placed.filter(|expected| expected.frame <= last).collect();
        shown.sort_by_key(|expected| expected.frame);
        shown
    }
}

/// Simulates the fault alone, and fails if the model never offers it on this bus.
fn ensure_injectable(bus: &Bus, options: &Options, injection: &Injection) -> Result<(), Error> {
    let alone = Injection { at: Span::Frames(0), recurrence: Recurrence::Once, ..injection.clone() };
    let mut run = Simulation::start(bus, &Options { length: None, injections: vec![alone], ..*options })?;
    while !run.link.injector.has_injected() {
        let is_hopeless = run.link.injector.round > TRIAL_ROUNDS && run.frames > TRIAL_FRAMES;
        if is_hopeless || run.frames > MAX_TRIAL_FRAMES {
            return Err(not_injectable(bus, injection));
        }
        run.skip_step()?;
    }
    Ok(())
}

fn not_injectable(bus: &Bus, injection: &Injection) -> Error {
    let whom = injection.target.map(|target| format!(" for {target} ({target:#X})")).unwrap_or_default();
    let mut text = format!("the fault `{}` cannot be injected{whom} on this bus", injection.fault);
    let fault =
        faults(protocols::simulated_protocol(bus)).into_iter().find(|fault| fault.name == injection.fault);
    if let Some(needs) = fault.map(|fault| fault.needs).filter(|needs| !needs.is_empty()) {
        text += &format!("; it needs {needs}");
    }
    Error(text)
}
