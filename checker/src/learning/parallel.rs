//! Shares a learner's work among the cores.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

/// A window is learnt in some milliseconds, which would not repay starting more.
const MAX_THREADS: usize = 4;

/// The results are in the order of the items.
pub(crate) fn map_in_parallel<T: Sync, R: Send + Sync>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let results: Vec<_> = items.iter().map(|_| OnceLock::new()).collect();
    let next = AtomicUsize::new(0);
    let take_items = || {
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = items.get(index) else { return };
            results[index].get_or_init(|| work(item));
        }
    };
    let threads = thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS).min(items.len());
    thread::scope(|scope| {
        for _ in 1..threads {
            // If it cannot be started, the others do its share.
            let _ = thread::Builder::new().spawn_scoped(scope, take_items);
        }
        take_items();
    });
    results.into_iter().filter_map(OnceLock::into_inner).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_result_stands_in_its_items_place() {
        for count in [0, 1, 1000] {
            let items: Vec<u32> = (0..count).collect();
            assert!(map_in_parallel(&items, |item| item * 2).into_iter().eq((0..count).map(|item| item * 2)));
        }
    }
}
