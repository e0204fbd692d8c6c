//! Works out once for each identifier which signals its frames carry, and which requirements they can matter to.

use std::sync::Arc;

use buslint_decoder::dbc::Message;
use buslint_decoder::expression::Expression;
use foldhash::HashMap;

use super::present::{Header, Present, Source};
use super::view::{Clock, Signal, View};
use crate::bus_file::{Requirements, Variable};

/// Past so many entries the routes are worked out anew, which bounds their memory.
const MAX_ENTRIES: usize = 1 << 20;
/// What a route takes beside its lists, in entries.
const ENTRIES_OF_ROUTE: usize = 16;

#[derive(Default)]
pub(super) struct Route {
    /// The variable that is true on its frames.
    pub message: Option<usize>,
    /// The DBC's message for its frames.
    pub declared: Option<Arc<Message>>,
    pub signals: Vec<NamedSignal>,
    /// The indices of the requirements that it wakes, in order.
    pub wakes: Vec<usize>,
}

/// A signal that some requirement names.
#[derive(Clone, Copy)]
pub(super) struct NamedSignal {
    pub variable: usize,
    /// Its index in the message.
    pub index: usize,
}

#[derive(Default)]
pub(super) struct Routes {
    by_header: HashMap<(usize, Option<Header>), Route>,
    entries: usize,
    /// One copy of each DBC message, by its bus and its identifier.
    messages: HashMap<(usize, u32, bool), Arc<Message>>,
    /// For each requirement, a bit for each bus that has a route to it.
    pub buses: Vec<u64>,
}

impl Routes {
    #[inline]
    pub fn of(
        &mut self,
        bus: usize,
        header: Option<Header>,
        source: &Source,
        requirements: &Requirements,
    ) -> &Route {
        if self.entries > MAX_ENTRIES {
            self.by_header.clear();
            self.entries = 0;
        }
        self.by_header.entry((bus, header)).or_insert_with(|| {
            let mut route = Route::default();
            if let (Some(database), Some((id, is_extended))) =
                (&source.database, header.and_then(|it| it.message()))
                && let Some(message) = database.message(id, is_extended)
            {
                let copy = self.messages.entry((bus, message.id, message.extended));
                route.carry(
                    copy.or_insert_with(|| Arc::new(message.clone())),
                    source,
                    &requirements.variables,
                );
            }
            route.find_woken(header, source, requirements);
            self.buses.resize(requirements.list.len(), 0);
            for &index in &route.wakes {
                self.buses[index] |= 1 << bus;
            }
            self.entries += ENTRIES_OF_ROUTE + route.signals.len() + route.wakes.len();
            route
        })
    }
}

impl Route {
    fn carry(&mut self, declared: &Arc<Message>, source: &Source, variables: &[Variable]) {
        self.declared = Some(declared.clone());
        for (index, variable) in variables.iter().enumerate() {
            match variable {
                Variable::Message(name) if *name == declared.name => self.message = Some(index),
                Variable::Signal { message, signal, on }
                    if *message == declared.name && source.is(on.as_ref()) =>
                {
                    if let Some(position) = declared.signals.iter().position(|own| own.name() == signal) {
                        self.signals.push(NamedSignal { variable: index, index: position });
                    }
                }
                _ => {}
            }
        }
    }

    /// An expression that is false while all else but the identifier is unknown is false on every such frame.
    #[cold]
    fn find_woken(&mut self, header: Option<Header>, source: &Source, requirements: &Requirements) {
        let clock = Clock { tick: 1, ..Clock::default() };
        let mut signals = vec![Signal::NEVER_CAME; requirements.variables.len()];
        for signal in &self.signals {
            signals[signal.variable].tick = clock.tick;
        }
        let present = &Present::new(source, header, self.message, None);
        let view = View {
            variables: &requirements.variables,
            signals: &signals,
            present,
            clock: &clock,
            memories: &[],
        };
        let may_fire = |trigger: &&Expression| view.is_fresh(trigger) && trigger.truth(&view) != Some(false);
        for (index, requirement) in requirements.list.iter().enumerate() {
            let is_woken = requirement.triggers().iter().any(may_fire)
                || requirement.readings().iter().any(|it| view.is_fresh(it));
            if is_woken && source.is(requirement.on.as_ref()) {
                self.wakes.push(index);
            }
        }
    }
}
