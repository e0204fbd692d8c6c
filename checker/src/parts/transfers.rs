//! The transfers that are open, each with what it has received and what it waits for.

use super::deadlines::Deadlines;

/// A real bus has a handful open, or one for each node.
pub(crate) const MAX_OPEN: usize = 256;

/// One transfer. It is overdue `limit` after `since`.
#[derive(Clone, Debug)]
pub(crate) struct Open<K, S> {
    pub key: K,
    pub state: S,
    pub since: i64,
    pub limit: i64,
}

#[derive(Clone, Debug)]
pub(crate) struct Transfers<K, S> {
    /// Each at the position of its deadline.
    open: Vec<Option<Open<K, S>>>,
    deadlines: Deadlines,
    /// Whether one was turned away, as too many were open.
    pub has_overflowed: bool,
}

impl<K, S> Default for Transfers<K, S> {
    fn default() -> Self {
        Self { open: Vec::new(), deadlines: Deadlines::default(), has_overflowed: false }
    }
}

impl<K: Copy + PartialEq, S> Transfers<K, S> {
    /// Opens a transfer, in place of any other with that key.
    pub fn wait(&mut self, key: K, state: S, since: i64, limit: i64) {
        self.take(key);
        let position = self.open.iter().position(Option::is_none).unwrap_or(self.open.len());
        if position == MAX_OPEN {
            self.has_overflowed = true;
            return;
        }
        if position == self.open.len() {
            self.open.push(None);
        }
        self.open[position] = Some(Open { key, state, since, limit });
        self.deadlines.start(position, since, limit);
    }

    /// Puts a transfer back that was taken, with its deadline as it was.
    pub fn keep(&mut self, open: Open<K, S>) {
        self.wait(open.key, open.state, open.since, open.limit);
    }

    pub fn get(&self, key: K) -> Option<&S> {
        self.iter().find(|open| open.key == key).map(|open| &open.state)
    }

    pub fn take(&mut self, key: K) -> Option<Open<K, S>> {
        let position = self.open.iter().position(|open| open.as_ref().is_some_and(|open| open.key == key))?;
        self.deadlines.stop(position);
        self.open[position].take()
    }

    /// Takes the first that was overdue before `time`.
    pub fn take_overdue(&mut self, time: i64) -> Option<Open<K, S>> {
        let (position, _) = self.deadlines.expire(time)?;
        self.open[position].take()
    }

    /// None is overdue before this time.
    pub fn deadline(&self) -> i64 {
        self.deadlines.bound()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Open<K, S>> {
        self.open.iter().flatten()
    }

    /// Ends those whose key is not to be kept.
    pub fn retain(&mut self, is_kept: impl Fn(K) -> bool) {
        for (position, open) in self.open.iter_mut().enumerate() {
            if open.take_if(|open| !is_kept(open.key)).is_some() {
                self.deadlines.stop(position);
            }
        }
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }
}
