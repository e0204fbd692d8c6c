//! Any of the patterns. As one type and not a trait object, a case's size and deadline cost no call on each frame.

use std::sync::Arc;

use super::answer::Answering;
use super::machine::Moving;
use super::pace::{AtMost, Every};
use super::pattern::{Entered, Needs, Pattern};
use super::referee::Referee;
use super::sequence::Sequencing;
use super::view::View;
use crate::bus_file::{self, Hold};

#[derive(Clone)]
#[repr(u8)]
pub(super) enum Running {
    Hold(Arc<Hold>),
    Answer(Answering),
    Every(Every),
    AtMost(AtMost),
    Sequence(Sequencing),
    Machine(Moving),
}

/// Calls the same method on whichever pattern it is.
macro_rules! forward {
    ($running:ident.$method:ident($($argument:expr),*)) => {
        match $running {
            Running::Hold(own) => own.$method($($argument),*),
            Running::Answer(own) => own.$method($($argument),*),
            Running::Every(own) => own.$method($($argument),*),
            Running::AtMost(own) => own.$method($($argument),*),
            Running::Sequence(own) => own.$method($($argument),*),
            Running::Machine(own) => own.$method($($argument),*),
        }
    };
}

impl Running {
    pub fn new(pattern: &bus_file::Pattern) -> Self {
        match pattern {
            bus_file::Pattern::Hold(hold) => Self::Hold(hold.clone()),
            bus_file::Pattern::Answer(answer) => Self::Answer(Answering::new(answer)),
            bus_file::Pattern::Every { each, limits } => Self::Every(Every::new(each, *limits)),
            bus_file::Pattern::AtMost { each, count, window } => {
                Self::AtMost(AtMost::new(each, *count, *window))
            }
            bus_file::Pattern::Sequence(sequence) => Self::Sequence(Sequencing::new(sequence)),
            bus_file::Pattern::Machine(machine) => Self::Machine(Moving::new(machine)),
        }
    }

    pub fn begin(&mut self, has_start: bool, referee: &mut Referee<'_, '_>) {
        forward!(self.begin(has_start, referee));
    }

    #[inline(always)]
    pub fn step(&mut self, view: &View<'_>, referee: &mut Referee<'_, '_>) -> Needs {
        forward!(self.step(view, referee))
    }

    #[inline(always)]
    pub fn needs(&self, tolerance: i64) -> Needs {
        forward!(self.needs(tolerance))
    }

    pub fn expire(&mut self, time: i64, referee: &mut Referee<'_, '_>) {
        forward!(self.expire(time, referee));
    }

    pub fn waits(&self, interfaces: &[String], most: usize) -> Vec<String> {
        forward!(self.waits(interfaces, most))
    }

    pub fn open_waits(&self) -> usize {
        forward!(self.open_waits())
    }

    pub fn undecided(&self) -> usize {
        forward!(self.undecided())
    }

    pub fn is_idle(&self) -> bool {
        forward!(self.is_idle())
    }

    pub fn state(&self) -> Option<Entered> {
        forward!(self.state())
    }
}
