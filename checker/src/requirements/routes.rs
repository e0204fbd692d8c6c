//! Works out once for each identifier which signals its frames carry, and which requirements they can matter to.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use buslint_decoder::dbc::Message;
use buslint_decoder::expression::{Expression, Remembered, Value, Values};
use buslint_decoder::fields::{FrameView, General};
use buslint_decoder::{Payload, Record};
use foldhash::HashMap;

use super::present::{Header, Present, Source};
use super::view::{Clock, Decided, Signal, View};
use crate::bus_file::{Requirement, Requirements, Trigger, Variable};
use crate::machine::Heard;

/// Past so many entries the routes are worked out anew, which bounds their memory.
const MAX_ENTRIES: usize = 1 << 20;
/// What a route takes beside its lists, in entries.
const ENTRIES_OF_ROUTE: usize = 16;
/// CAN's identifiers of 11 bits.
const SHORT_IDS: usize = 2048;

#[derive(Clone, Default)]
pub(super) struct Route {
    pub header: Option<Header>,
    /// The variable that is true on its frames.
    pub message: Option<usize>,
    /// The DBC's message for its frames.
    pub declared: Option<Arc<Message>>,
    pub signals: Vec<NamedSignal>,
    /// In the order of the requirements.
    pub wakes: Vec<Wake>,
}

/// A requirement that a route's frames can matter to.
#[derive(Clone, Copy)]
pub(super) struct Wake {
    pub requirement: usize,
    pub decided: Decided,
    /// Whether they matter to its pattern alone: to no scope, key, memory or other requirement.
    pub is_for_pattern: bool,
}

/// A signal that some requirement names.
#[derive(Clone, Copy)]
pub(super) struct NamedSignal {
    pub variable: usize,
    /// Its index in the message.
    pub index: usize,
}

#[derive(Clone, PartialEq, Eq)]
struct RouteKey {
    bus: usize,
    header: Option<Header>,
}

impl Hash for RouteKey {
    /// One number is quicker to hash than all the fields, and few routes share it.
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let id = self.header.map_or(0, |header| header.id_and_group());
        hasher.write_u64(id ^ (self.bus as u64) << 56);
    }
}

#[derive(Clone, Default)]
pub(super) struct Routes {
    routes: Vec<Route>,
    by_header: HashMap<RouteKey, usize>,
    /// The same for the frames that have a [`place`], with no hashing.
    by_place: Vec<Option<u32>>,
    entries: usize,
    /// One copy of each DBC message, by its bus and its identifier.
    messages: HashMap<(usize, u32, bool), Arc<Message>>,
    /// For each requirement, a bit for each bus that has a route to it.
    pub buses: Vec<u64>,
}

/// A small number for each route of the most common kinds: a data frame with a short identifier, and one not of CAN.
#[inline(always)]
fn place(bus: usize, heard: &Heard<'_>) -> Option<usize> {
    let on_bus = match heard.payload {
        Payload::Can(frame) if frame.extended || frame.remote || frame.id as usize >= SHORT_IDS => {
            return None;
        }
        Payload::Can(frame) => 1 + frame.id as usize,
        _ => 0,
    };
    Some(bus * (1 + SHORT_IDS) + on_bus)
}

impl Routes {
    #[inline(always)]
    pub fn of(
        &mut self,
        bus: usize,
        heard: &Heard<'_>,
        source: &Source,
        requirements: &Requirements,
    ) -> &Route {
        let index = match place(bus, heard).and_then(|place| *self.by_place.get(place)?) {
            Some(index) => index as usize,
            None => self.find(bus, heard, source, requirements),
        };
        &self.routes[index]
    }

    #[inline(never)]
    fn find(&mut self, bus: usize, heard: &Heard<'_>, source: &Source, requirements: &Requirements) -> usize {
        let key = RouteKey { bus, header: Header::of(heard) };
        if let Some(&index) = self.by_header.get(&key) {
            return index;
        }
        let index = self.add(key, source, requirements);
        if let Some(place) = place(bus, heard) {
            self.by_place.resize(self.by_place.len().max(place + 1), None);
            self.by_place[place] = Some(index as u32);
        }
        index
    }

    #[cold]
    fn add(&mut self, key: RouteKey, source: &Source, requirements: &Requirements) -> usize {
        let RouteKey { bus, header } = key;
        if self.entries > MAX_ENTRIES {
            self.by_header.clear();
            self.by_place.clear();
            self.routes.clear();
            self.entries = 0;
        }
        let mut route = Route { header, ..Route::default() };
        if let (Some(database), Some((id, is_extended))) =
            (&source.database, header.and_then(|it| it.message()))
            && let Some(message) = database.message(id, is_extended)
        {
            let copy = self.messages.entry((bus, message.id, message.extended));
            route.carry(copy.or_insert_with(|| Arc::new(message.clone())), source, &requirements.variables);
        }
        route.find_woken(source, requirements);
        self.buses.resize(requirements.list.len(), 0);
        for wake in &route.wakes {
            self.buses[wake.requirement] |= 1 << bus;
        }
        self.entries += ENTRIES_OF_ROUTE + route.signals.len() + route.wakes.len();
        self.by_header.insert(key, self.routes.len());
        self.routes.push(route);
        self.routes.len() - 1
    }
}

impl Route {
    /// Gives the signals that a frame carries their new values.
    #[inline(always)]
    pub fn take_signals(&self, heard: &Heard<'_>, signals: &mut [Signal], tick: u64) {
        let Some(message) = &self.declared else { return };
        let joined = heard.reading.as_ref().and_then(|reading| reading.joined());
        let data = joined.map_or(heard.record.data, |frame| frame.data);
        for &NamedSignal { variable, index } in &self.signals {
            if let Some(raw) = message.raw_value(index, data) {
                signals[variable] = Signal { value: message.signals[index].scale().value(raw), tick };
            }
        }
    }

    fn carry(&mut self, declared: &Arc<Message>, source: &Source, variables: &[Variable]) {
        self.declared = Some(declared.clone());
        for (index, variable) in variables.iter().enumerate() {
            match variable {
                Variable::Message(name) if *name == declared.name => self.message = Some(index),
                Variable::Signal { message, signal, on, .. }
                    if *message == declared.name && source.name.is(on.as_ref()) =>
                {
                    if let Some(position) = declared.signals.iter().position(|own| own.name() == signal) {
                        self.signals.push(NamedSignal { variable: index, index: position });
                    }
                }
                _ => {}
            }
        }
    }

    /// An expression that is true or false while all but the identifier is unknown is so on every such frame.
    #[cold]
    fn find_woken(&mut self, source: &Source, requirements: &Requirements) {
        let clock = Clock { tick: 1, ..Clock::default() };
        let mut signals = vec![Cell::new(Signal::NEVER_CAME); requirements.variables.len()];
        for signal in &self.signals {
            signals[signal.variable].get_mut().tick = clock.tick;
        }
        let frame =
            FrameView::new(&source.names, Some(source.interface), &Payload::None, Record::whole(&[]), None)
                .without_end();
        let present =
            &Present { source, header: self.header.as_ref(), message: self.message, heard: None, frame };
        let view =
            View { decided: Decided::default(), signals: &signals, present, clock: &clock, memories: &[] };
        let may_fire = |trigger: &Expression| view.is_fresh(trigger) && trigger.truth(&view) != Some(false);
        let may_change = |memory: &Remembered| match memory {
            Remembered::Firing(expression) => may_fire(expression),
            Remembered::Value(expression) => view.is_fresh(expression),
        };
        // A protocol on CAN may have a field of its own that is called `id`.
        let only_id = match self.header {
            Some(header) if source.decoder.is_none() => {
                Some(OnlyId { variables: &requirements.variables, id: header.value(General::Id) })
            }
            _ => None,
        };
        let mut is_named = vec![false; requirements.list.len()];
        for variable in &requirements.variables {
            if let Variable::Machine(index) = *variable
                && let Some(is_named) = is_named.get_mut(index)
            {
                *is_named = true;
            }
        }
        for (index, requirement) in requirements.list.iter().enumerate() {
            if only_id.as_ref().is_some_and(|only_id| only_id.is_never_judged_by(requirement)) {
                continue;
            }
            let mut decided = Decided::default();
            let mut has_trigger = false;
            for Trigger { expression, bit } in requirement.triggers() {
                if !may_fire(expression) {
                    decided.never |= bit;
                    continue;
                }
                has_trigger = true;
                // A frame may lack a signal of its message, so only what names the frame is sure to be fresh.
                if expression.is_of_frame && expression.truth(&view) == Some(true) {
                    decided.always |= bit;
                }
            }
            let is_woken = has_trigger
                || requirement.readings().iter().any(|it| view.is_fresh(it))
                || requirement.memories.iter().any(may_change);
            if is_woken && source.name.is(requirement.on.as_ref()) {
                let is_for_pattern = requirement.is_simple()
                    && !requirement
                        .scope
                        .condition
                        .as_ref()
                        .is_some_and(|condition| view.is_fresh(condition))
                    && !is_named[index];
                self.wakes.push(Wake { requirement: index, decided, is_for_pattern });
            }
        }
    }
}

/// What all frames with one identifier have in common, on any bus and at any time.
struct OnlyId<'a> {
    variables: &'a [Variable],
    id: Value<'static>,
}

impl OnlyId<'_> {
    /// Whether this identifier has a case of its own that nothing can move, so that its `prev` and `seen` are never read.
    fn is_never_judged_by(&self, requirement: &Requirement) -> bool {
        let is_id = |key: &Expression| key.as_variable().is_some_and(|index| self.is_id(index));
        // `while` and `until` may read what all keys remember together.
        matches!(&requirement.per[..], [key] if is_id(key))
            && requirement.scope.until.is_none()
            && requirement.readings().is_empty()
            && requirement.triggers().iter().all(|trigger| trigger.expression.truth(self) == Some(false))
    }

    fn is_id(&self, index: usize) -> bool {
        matches!(self.variables[index], Variable::Field { general: Some(General::Id), .. })
    }
}

impl Values for OnlyId<'_> {
    fn variable(&self, index: usize) -> Value<'_> {
        if self.is_id(index) { self.id } else { Value::Unknown }
    }
}
