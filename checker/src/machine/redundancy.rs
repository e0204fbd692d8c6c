//! What the machines of redundant buses tell each other: which messages came, and how far each has judged.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;

use crate::outcome::Subject;

#[derive(Clone, Debug)]
struct Replica {
    name: String,
    first_came: Option<i64>,
    judged_until: i64,
    last_came: HashMap<Subject, i64>,
}

/// One bus's view of all. Their frames are checked in order of time.
#[derive(Clone, Debug)]
pub(crate) struct Redundancy {
    buses: Arc<Mutex<Vec<Replica>>>,
    own: usize,
}

/// How a message that this bus lacks fared on all of them.
pub(crate) struct Shortage {
    /// The names of the buses that lack it, and the number of all.
    pub lacking: Vec<String>,
    pub buses: usize,
    /// Whether this is the first working bus that lacks it, which alone reports that.
    pub is_first: bool,
}

impl Redundancy {
    pub fn new(names: &[String]) -> Self {
        let replica = |name: &String| Replica {
            name: name.clone(),
            first_came: None,
            judged_until: i64::MIN,
            last_came: HashMap::default(),
        };
        Self { buses: Arc::new(Mutex::new(names.iter().map(replica).collect())), own: 0 }
    }

    /// The view of the bus on this interface, if it is one of them.
    pub fn of(&self, interface: &str) -> Option<Self> {
        let own = self.buses().iter().position(|bus| bus.name.eq_ignore_ascii_case(interface))?;
        Some(Self { own, ..self.clone() })
    }

    /// A copy that no bus writes to.
    pub fn detached(&self) -> Self {
        Self { buses: Arc::new(Mutex::new(self.buses().clone())), own: self.own }
    }

    /// Makes all buses know just what a [`detached`](Self::detached) copy does.
    pub fn set_to(&self, detached: &Self) {
        self.buses().clone_from(&detached.buses());
    }

    fn buses(&self) -> MutexGuard<'_, Vec<Replica>> {
        self.buses.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn note_frame(&self, subject: Subject, time: i64) {
        let own = &mut self.buses()[self.own];
        own.first_came.get_or_insert(time);
        own.last_came.insert(subject, time);
    }

    /// When the first message came on any bus.
    pub fn began(&self) -> Option<i64> {
        self.buses().iter().filter_map(|bus| bus.first_came).min()
    }

    /// This bus's name and how long another has gone on since its last message.
    pub fn lag(&self) -> Option<(String, i64)> {
        let buses = self.buses();
        let last = |bus: &Replica| bus.last_came.values().copied().max();
        Some((buses[self.own].name.clone(), buses.iter().filter_map(last).max()? - last(&buses[self.own])?))
    }

    pub fn note_judged(&self, time: i64) {
        self.buses()[self.own].judged_until = time;
    }

    /// About a message that was due after `due`. A bus works if it has been judged after `recently`.
    pub fn shortage(&self, subject: Subject, due: i64, recently: i64) -> Shortage {
        let buses = self.buses();
        let lacks = |bus: &&Replica| bus.last_came.get(&subject).is_none_or(|&came| came < due);
        Shortage {
            lacking: (buses.iter().enumerate())
                .filter(|(index, bus)| *index == self.own || lacks(bus))
                .map(|(_, bus)| bus.name.clone())
                .collect(),
            buses: buses.len(),
            is_first: !buses[..self.own].iter().filter(lacks).any(|bus| bus.judged_until > recently),
        }
    }
}
