//! Threads that work on batches, which come back in the order in which they were given.

use std::io;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Scope};

/// The one thread that reads a capture cannot keep more of them busy.
const MAX_THREADS: usize = 8;
/// One to work on, and one to go on with at once.
const BATCHES_PER_THREAD: usize = 2;

pub struct Workers<B> {
    /// The way to each thread and back. They take the batches in turns.
    threads: Vec<(Sender<B>, Receiver<B>)>,
    given: usize,
    taken: usize,
}

impl<B: Send> Workers<B> {
    /// Each thread calls `prepare` once, for what it does to a batch. The threads end when this is dropped.
    pub fn start<'scope, Work: FnMut(&mut B)>(
        scope: &'scope Scope<'scope, '_>,
        prepare: impl Fn() -> Work + Copy + Send + 'scope,
    ) -> io::Result<Self>
    where
        B: 'scope,
    {
        let mut threads = Vec::new();
        for _ in 0..thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS) {
            let (to_thread, waiting) = mpsc::channel();
            let (finished, from_thread) = mpsc::channel();
            thread::Builder::new().spawn_scoped(scope, move || {
                let mut work = prepare();
                for mut batch in waiting {
                    work(&mut batch);
                    if finished.send(batch).is_err() {
                        break;
                    }
                }
            })?;
            threads.push((to_thread, from_thread));
        }
        Ok(Self { threads, given: 0, taken: 0 })
    }

    /// Hands a batch over. Once the threads have enough to do, this waits for the oldest and returns it.
    pub fn give(&mut self, batch: B) -> Option<B> {
        let (to_thread, _) = &self.threads[self.given % self.threads.len()];
        // A thread is gone only after a panic, which its scope passes on.
        let _ = to_thread.send(batch);
        self.given += 1;
        if self.given - self.taken > BATCHES_PER_THREAD * self.threads.len() { self.take() } else { None }
    }

    /// Waits for the oldest batch. `None` if all have been returned.
    pub fn take(&mut self) -> Option<B> {
        if self.taken == self.given {
            return None;
        }
        let (_, from_thread) = &self.threads[self.taken % self.threads.len()];
        self.taken += 1;
        from_thread.recv().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_come_back_in_order_and_few_are_held() {
        let mut squares = Vec::new();
        thread::scope(|scope| {
            let mut workers = Workers::start(scope, || |number: &mut usize| *number *= *number).unwrap();
            for number in 0..100 {
                squares.extend(workers.give(number));
                assert!(number < squares.len() + MAX_THREADS * BATCHES_PER_THREAD);
            }
            while let Some(square) = workers.take() {
                squares.push(square);
            }
        });
        assert_eq!(squares, (0..100).map(|number| number * number).collect::<Vec<_>>());
    }
}
