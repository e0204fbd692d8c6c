//! Picks frames by a condition in the requirements' language.

use std::cell::Cell;
use std::sync::Arc;

use buslint_decoder::expression::{Expression, Remembered};
use buslint_decoder::{Decoder, Frame, Interface, Payload};

use super::present::{Present, Source};
use super::routes::Routes;
use super::view::{Clock, Decided, Kept, Signal, View};
use crate::bus_file::{Bus, Known, Requirements};
use crate::machine::Heard;
use crate::time::clamp_time;

/// Passes the frames on which a condition fires. It must be given all frames, in order.
#[derive(Clone)]
pub struct Filter {
    condition: Expression,
    remembered: Vec<Remembered>,
    /// The run's names, without its requirements.
    names: Requirements,
    buses: Vec<FilteredBus>,
    routes: Routes,
    signals: Vec<Signal>,
    memories: Vec<Option<Kept>>,
    clock: Clock,
}

#[derive(Clone)]
struct FilteredBus {
    interface: u32,
    bus: Bus,
    decoder: Arc<dyn Decoder>,
    source: Source,
}

impl Filter {
    pub(crate) fn new(
        text: &str,
        mut names: Requirements,
        known: &Known,
        checked: &[(&Interface, &Bus)],
    ) -> Result<Self, String> {
        let (condition, remembered) = names.read_filter(text, known)?;
        names.list.clear();
        let mut buses = Vec::new();
        for &(interface, bus) in checked {
            let named = names.interfaces.iter().position(|it| it.name.eq_ignore_ascii_case(&interface.name));
            let value = named.unwrap_or(names.interfaces.len());
            buses.push(FilteredBus {
                interface: interface.index,
                bus: bus.clone(),
                decoder: bus.settings.decoder(),
                source: Source::new(bus, value, &interface.name, &names, 0),
            });
        }
        Ok(Self {
            condition,
            memories: vec![None; remembered.len()],
            remembered,
            signals: vec![Signal::NEVER_CAME; names.variables.len()],
            names,
            buses,
            routes: Routes::default(),
            clock: Clock::default(),
        })
    }

    /// Takes the next frame.
    pub fn passes(&mut self, frame: &Frame<'_>) -> bool {
        let payload = &frame.payload();
        if matches!(payload, Payload::Can(can) if can.error) {
            return false;
        }
        let is_own =
            |it: &FilteredBus| it.interface == frame.interface && it.bus.settings.size(payload).is_some();
        let Some(index) = self.buses.iter().position(is_own) else { return false };
        let FilteredBus { decoder, source, .. } = &self.buses[index];
        let Some(carried) = decoder.carried(payload) else { return false };
        let mut room = Vec::new();
        let heard = &Heard { payload, record: decoder.gather(carried.record, &mut room), reading: None };

        self.clock.now = clamp_time(frame.time_ns);
        if self.clock.tick == 0 {
            self.clock.began = self.clock.now;
        }
        self.clock.tick += 1;
        let route = self.routes.of(index, heard, source, &self.names);
        route.take_signals(heard, &mut self.signals, self.clock.tick);
        let dissection = source.dissect(heard);
        let view = View {
            decided: Decided::default(),
            signals: Cell::from_mut(&mut self.signals[..]).as_slice_of_cells(),
            present: &Present::of(heard, route.header.as_ref(), route.message, source, dissection.as_ref()),
            clock: &self.clock,
            memories: &[],
        };
        let fires = View { memories: &self.memories, ..view }.is_fresh_and_true(&self.condition);
        view.remember(&self.remembered, &mut self.memories);
        fires
    }
}
