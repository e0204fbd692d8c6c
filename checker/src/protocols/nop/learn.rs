//! Learns a NOP bus: its order, its timeout and what its frames repeat.

use std::collections::{BTreeMap, BTreeSet};

use buslint_decoder::nop::{Kind, Message};
use buslint_decoder::{Carrier, Field};

use super::settings::{Keys, Repeat, Settings, Tables};
use crate::bus_file::{Guessed, Named, Time, UART_BITS, Whole, unplaced};
use crate::learning::{
    BAUD_RATES, Draft, Fit, Sample, Transmission, likely_tick, ring_order, usual_max_by_node,
};
use crate::measurements::percentile;
use crate::parts::{QUICKEST_ANSWER, Ring, limit_above};
use crate::time::{Elapsed, MICROSECOND};

const RATES: [u64; 4] = [100_000_000, 10_000_000, 1_000_000_000, 10_000_000_000];

pub(super) fn learn(sample: &Sample<'_>) -> Result<Draft, String> {
    let layout = sample.layout(|it: &Settings| &it.layout);
    let (sent, messages): (Vec<_>, Vec<_>) = (sample.records())
        .filter_map(|seen| {
            let frame = layout.carrier.carried(&seen.payload)?;
            let transmission = Transmission { time: seen.time, bits: frame.bits(UART_BITS), part: seen.part };
            Some((transmission, layout.decode_carried(&frame).ok()?))
        })
        .unzip();
    let senders: Vec<_> = messages.iter().map(|message| message.sender).collect();
    let order =
        ring_order(&senders).ok_or_else(|| format!("no order repeats {}", sample.advice("`order`")))?;
    let serial_rates = if let Carrier::Stream(_) = layout.carrier { &BAUD_RATES[..] } else { &[] };
    let fit = Fit::smoothest(sample, &sent, &[&RATES, serial_rates].concat());

    let usual_gaps: Vec<_> = (1..sent.len())
        .filter(|&index| messages[index].kind != Kind::Timeout && order.contains(&senders[index]))
        .filter_map(|index| Some((senders[index], fit.gap(&sent[index - 1], &sent[index])?)))
        .collect();
    let longest = usual_max_by_node(&usual_gaps, sample.tolerance).unwrap_or(0).max(0);
    let ring = Ring::of_nodes(&order, || ());
    let (timeout, why) = match first_takeover(&ring, &fit, &sent, &messages, longest) {
        Some(timeout) => (timeout, "as long as the bus waited before a takeover".into()),
        None => (
            limit_above(longest + sample.tolerance).max(QUICKEST_ANSWER),
            format!("at least twice the longest usual gap, {}", Elapsed(longest)),
        ),
    };

    let stamp_unit = stamp_unit(&layout.stamp, &sent, &messages);
    let keys = Keys {
        order: unplaced(Whole::list(&order)),
        timeout: Time::of(timeout),
        // Even a takeover shows only that the timeout is no longer than its wait.
        guessed: Guessed::of("timeout"),
        repeat: Some(Named(repeat_mode(&messages))),
        single_timeout: None,
        babble_limit: None,
        babble_shutdown: None,
        stamp_unit: stamp_unit.map(Time::of),
        max_drift_ppm: None,
    };
    let mut notes = fit.notes(sample);
    notes.assume(format!("order {order:?}; the timeout is guessed at {}, {why}", Elapsed(timeout)));
    notes.comment("nop.order", "a node that never sent is not in it");
    notes.comment("nop.timeout", why);
    if let Some(unit) = stamp_unit {
        notes.comment("nop.stamp_unit", "how fast most nodes' stamps count");
        notes.assume(format!("stamps count steps of {}", Elapsed(unit)));
    }
    notes.comment_on_guess("nop");
    Ok(notes.with(Tables { nop: Some(unplaced(keys)), ..sample.given() }))
}

/// The wait for each silent node before the first timeout frame that followed a long gap.
fn first_takeover(
    ring: &Ring<()>,
    fit: &Fit,
    sent: &[Transmission],
    messages: &[Message<'_>],
    usual_gap: i64,
) -> Option<i64> {
    let mut heard = BTreeSet::new();
    (1..sent.len()).find_map(|index| {
        let before = &messages[index - 1];
        let message = &messages[index];
        heard.insert(before.sender);
        if message.kind != Kind::Timeout || before.kind == Kind::Timeout {
            return None;
        }
        let passed = ring.between(ring.place(before.sender)?, ring.place(message.sender)?);
        let silent = passed.filter(|&place| heard.contains(&ring.node(place))).count();
        let wait = fit.gap(&sent[index - 1], &sent[index])?.checked_div(silent as i64)?;
        // Rounded down, as the bus cannot have waited less than its timeout.
        (wait > usual_gap).then(|| (wait / MICROSECOND * MICROSECOND).max(usual_gap + 1))
    })
}

/// The time that the median node's `stamp` takes for one step.
fn stamp_unit(stamp: &Field, sent: &[Transmission], messages: &[Message<'_>]) -> Option<i64> {
    let mut latest = BTreeMap::new();
    let mut totals = BTreeMap::<u32, (i64, i64)>::new();
    for (frame, message) in sent.iter().zip(messages) {
        if stamp.is_present()
            && let Some((earlier, count)) = latest.insert(message.sender, (frame, message.stamp))
            && earlier.part == frame.part
        {
            let (time, steps) = totals.entry(message.sender).or_default();
            *time = time.saturating_add(frame.time - earlier.time);
            *steps += (i64::from(message.stamp) - i64::from(count)).rem_euclid(i64::from(stamp.max()) + 1);
        }
    }
    let mut units: Vec<_> = totals
        .values()
        .filter_map(|&(time, steps)| time.saturating_add(steps / 2).checked_div(steps))
        .collect();
    percentile(&mut units, 50).map(likely_tick)
}

fn repeat_mode(messages: &[Message<'_>]) -> Repeat {
    let mut own_last = BTreeMap::new();
    let mut bus_last = None;
    let mut repeats = 0;
    let mut as_bus = 0;
    let mut as_own = 0;
    for message in messages {
        let own = own_last.insert(message.sender, message.message);
        let bus = bus_last.replace(message.message);
        if own.is_some() && message.repeat.is_some_and(|bytes| !bytes.is_empty()) {
            repeats += 1;
            as_bus += usize::from(bus == Some(message.repeat));
            as_own += usize::from(own == Some(message.repeat));
        }
    }
    // Up to one repeat in five may be a fault.
    match as_bus.max(as_own) {
        best if 5 * best <= 4 * repeats => Repeat::Off,
        best if best == as_bus => Repeat::Bus,
        _ => Repeat::Own,
    }
}
