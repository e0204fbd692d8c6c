//! A multiplexed message's signals, sorted by what selects them, so that a frame costs only what it holds.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::Signal;

#[derive(Clone, Debug, Default)]
pub(super) struct Pages {
    /// The indices of the signals that no multiplexer selects.
    always: Vec<usize>,
    /// For each page, the indices of its signals.
    pages: Vec<Vec<usize>>,
    /// For each signal, the spans of its values that select a page, in order of their starts.
    spans: Vec<Spans>,
}

/// They are kept apart, as one wide range would make a search pass all the single values within it.
#[derive(Clone, Debug, Default)]
struct Spans {
    single_values: Vec<Span>,
    ranges: Vec<Span>,
}

#[derive(Clone, Debug)]
struct Span {
    values: RangeInclusive<u64>,
    /// The highest value of this span and all before it.
    reach: u64,
    page: usize,
}

/// What tells a multiplexer's pages apart.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum PageKey {
    Range(u64, u64),
    /// Its address, as a file can make very many signals share one very long list.
    List(usize),
}

impl Pages {
    /// `None` if nothing is multiplexed.
    pub fn of(signals: &[Signal]) -> Option<Self> {
        let mut pages = Self { spans: vec![Spans::default(); signals.len()], ..Self::default() };
        let mut known = BTreeMap::new();
        for (index, signal) in signals.iter().enumerate() {
            let Some((multiplexer, values)) = signal.selector() else {
                pages.always.push(index);
                continue;
            };
            let key = match values {
                [range] => PageKey::Range(*range.start(), *range.end()),
                list => PageKey::List(list.as_ptr().addr()),
            };
            let page = *known.entry((multiplexer, key)).or_insert(pages.pages.len());
            if page == pages.pages.len() {
                pages.pages.push(Vec::new());
                let Spans { single_values, ranges } = &mut pages.spans[multiplexer];
                for range in values {
                    let list = if range.start() == range.end() { &mut *single_values } else { &mut *ranges };
                    list.push(Span { values: range.clone(), reach: 0, page });
                }
            }
            pages.pages[page].push(index);
        }
        for spans in pages.spans.iter_mut().flat_map(|spans| [&mut spans.single_values, &mut spans.ranges]) {
            spans.sort_by_key(|span| *span.values.start());
            let mut reach = 0;
            for span in spans {
                reach = reach.max(*span.values.end());
                span.reach = reach;
            }
        }
        (!pages.pages.is_empty()).then_some(pages)
    }

    /// The indices of the signals on the pages that `data` selects, and of those on none, in rising order.
    pub fn candidates(&self, signals: &[Signal], data: &[u8]) -> Vec<usize> {
        let mut selected = self.always.clone();
        // A selected signal may be a multiplexer itself, so the list grows while it is walked.
        let mut walked = 0;
        while let Some(&index) = selected.get(walked) {
            walked += 1;
            let spans = &self.spans[index];
            if !(spans.single_values.is_empty() && spans.ranges.is_empty())
                && let Some(value) = signals[index].raw(data)
            {
                for page in pages_at(spans, value) {
                    selected.extend(&self.pages[page]);
                }
            }
        }
        selected.sort_unstable();
        selected
    }
}

fn pages_at(spans: &Spans, value: u64) -> Vec<usize> {
    let mut pages = Vec::new();
    for list in [&spans.single_values, &spans.ranges] {
        let first = list.partition_point(|span| span.reach < value);
        let started = list[first..].iter().take_while(|span| *span.values.start() <= value);
        pages.extend(started.filter(|span| value <= *span.values.end()).map(|span| span.page));
    }
    // A page's own spans may overlap.
    pages.sort_unstable();
    pages.dedup();
    pages
}
