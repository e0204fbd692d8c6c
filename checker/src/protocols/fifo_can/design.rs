//! What follows from FIFO CAN's settings alone: its frames and its bounds.

use std::sync::Arc;

use buslint_decoder::{Decoder, Payload};

use super::classes::{class_of, worst_delays};
use super::queueing::{MAX_STREAMS, solve};
use super::settings::{Settings, Stream};
use crate::bus_file::ProtocolSettings;
use crate::outcome::{Design, Feasibility, Features, Quantity, Table};
use crate::time::{Size, Wire};

impl ProtocolSettings for Settings {
    #[inline(always)]
    fn size(&self, payload: &Payload<'_>) -> Option<Size> {
        matches!(payload, Payload::Can(frame) if frame.error || self.layout.decode(frame).is_some())
            .then_some(Size::Can)
    }

    fn max_error_rate(&self) -> Option<f64> {
        self.max_error_rate
    }

    fn decoder(&self) -> Arc<dyn Decoder> {
        Arc::new(self.layout)
    }

    fn features(&self, _: &dyn ProtocolSettings, features: &mut Features) {
        features.add_nodes(self.streams.iter().map(|stream| stream.node));
    }

    fn design(&self, _: &Wire) -> Design {
        let slots = i64::from(self.slots);
        let slot_time = self.slot_time_ns;
        let time = Quantity::Time;
        let worst = slots.saturating_mul(slot_time);
        let from_queuing = worst.saturating_add(slot_time);
        // All background streams together cost one slot, and an offset lets a stream jump that many.
        let extra_rounds = i64::from(self.most_lost_rounds()) + 1 - slots;
        let with_extensions = (slots + extra_rounds).saturating_mul(slot_time);
        let used: i64 = self
            .streams
            .iter()
            .filter(|stream| !stream.background)
            .map(|stream| i64::from(stream.slots))
            .sum();

        let mut design = Design::default();
        design.bound("slots", "queue slots, N", Quantity::Count(slots));
        design.bound("slot_time", "slot time, δ", time(slot_time));
        design.bound("worst_delay", "worst delay, N × δ", time(worst));
        design.bound(
            "worst_delay_from_queuing",
            "the same from queuing, behind a frame on the wire",
            time(from_queuing),
        );
        if extra_rounds > 0 {
            design.bound(
                "worst_delay_extended",
                "worst delay with offsets and background streams",
                time(with_extensions),
            );
        }
        design.bound("slack", "slack, N − ΣU", Quantity::Count(slots - used));
        design.test("slack", used <= slots, format!("the streams hold {used} of the queue's {slots} slots"));
        let countable = i64::from(self.layout.max().wait) + 1;
        design.test(
            "wait_bits",
            slots <= countable,
            format!("{} wait bits count up to {countable} slots, and N is {slots}", self.layout.wait_bits),
        );

        let load: f64 =
            self.streams.iter().filter_map(|it| Some(slot_time as f64 / it.period_ns? as f64)).sum();
        if load > 0.0 {
            design.test(
                "load",
                load <= 1.0,
                format!("the periodic streams take {:.0}% of the bus's time", 100.0 * load),
            );
        }

        let with_deadline = || self.streams.iter().filter_map(|stream| Some((stream, stream.deadline_ns?)));
        let by_class = worst_delays(self);
        for (stream, deadline) in with_deadline() {
            let node = stream.node;
            let class = class_of(stream);
            let own_bound = match by_class.get(&class) {
                Some(Err(cause)) => Some((false, format!("class {class} has no bound: {cause}"))),
                Some(&Ok(delay)) => {
                    Some((delay <= deadline, format!("class {class} may take {}", time(delay))))
                }
                None if stream.staggered => {
                    let delay = slot_time.saturating_mul(self.stagger_rounds().into());
                    Some((delay <= deadline, format!("with staggered slots N / 2 × δ is {}", time(delay))))
                }
                None => None,
            };
            if !stream.background
                && let Some((holds, bound)) = own_bound
            {
                design.test(
                    "deadline",
                    holds,
                    format!("node {node}: its deadline is {}, and {bound}", time(deadline)),
                );
                continue;
            }
            let comparison =
                format!("node {node}: N × δ is {} and its deadline {}", time(worst), time(deadline));
            let (result, remark) = match deadline {
                _ if stream.background => (Feasibility::Fails, "; a background stream has no bound".into()),
                _ if deadline < worst => {
                    (Feasibility::Fails, format!("; N may be at most {}", deadline / slot_time))
                }
                _ if deadline < with_extensions.saturating_add(slot_time) => (
                    Feasibility::Doubtful,
                    format!(
                        "; counted from queuing it may take {}",
                        time(with_extensions.saturating_add(slot_time))
                    ),
                ),
                _ => (Feasibility::Holds, String::new()),
            };
            design.note("deadline", result, comparison + &remark);
        }
        let row = |(stream, deadline): (&Stream, i64)| {
            [
                Quantity::node(stream.node),
                Quantity::count(stream.slots),
                time(deadline),
                Quantity::Count(deadline / slot_time),
            ]
        };
        design.tables.extend(with_deadline().next().map(|_| {
            Table::new(
                ("deadlines", "deadlines"),
                &["node", "slots", "deadline", "longest_queue"],
                with_deadline().map(row),
            )
        }));
        let class_row = |(&class, delay): (&u32, &Result<i64, String>)| {
            [Quantity::count(class), delay.clone().map_or_else(Quantity::Text, time)]
        };
        let classes = Table::new(
            ("classes", "lower classes"),
            &["class", "worst_delay"],
            by_class.iter().map(class_row),
        );
        design.tables.extend((!by_class.is_empty()).then_some(classes));
        add_queueing(self, &mut design);
        design
    }
}

/// The model's streams are all alike, so different rates count as their mean.
fn add_queueing(settings: &Settings, design: &mut Design) {
    /// Longer queues are not listed once all of them together are this rare.
    const NEGLIGIBLE: f64 = 1e-4;
    let slot = settings.slot_time_ns as f64;
    let rates: Vec<_> =
        settings.streams.iter().filter_map(|stream| Some(slot / stream.mean_pause_ns? as f64)).collect();
    if rates.is_empty() {
        return;
    } else if rates.len() < settings.streams.len() || rates.len() > MAX_STREAMS {
        let detail =
            format!("the mean delay needs a `rate` for every stream, and at most {MAX_STREAMS} streams");
        return design.note("queueing", Feasibility::Unchecked, detail);
    }
    let model = solve(rates.len(), rates.iter().sum::<f64>() / rates.len() as f64);
    design.bound(
        "mean_delay",
        "mean delay at the streams' rates",
        Quantity::Time((model.mean_delay * slot) as i64),
    );
    let is_worth_listing = |&length: &usize| model.lengths[length..].iter().sum::<f64>() > NEGLIGIBLE;
    let listed = model.lengths.iter().take((0..model.lengths.len()).filter(is_worth_listing).count());
    let rows = listed.enumerate().map(|(length, &share)| [Quantity::count(length), Quantity::Share(share)]);
    design.tables.push(Table::new(
        ("queue_lengths", "the queue that a new frame finds"),
        &["length", "probability"],
        rows,
    ));
}
