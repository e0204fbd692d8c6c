//! Learns an ITP bus: its order and its timeout.

use buslint_decoder::Decoder;
use buslint_decoder::itp::Layout;

use super::settings::{Keys, Settings, Tables};
use crate::bus_file::{Guessed, Time, UART_BITS, Whole, unplaced};
use crate::learning::{BAUD_RATES, Draft, Fit, Sample, Transmission, ring_order, usual_max_by_node};
use crate::measurements::percentile;
use crate::parts::{ENOUGH, QUICKEST_ANSWER, Ring, limit_above};
use crate::time::{Elapsed, LONGEST_NS};

const RATES: [u64; 9] =
    [1_000_000, 10_000_000, 2_000_000, 4_000_000, 5_000_000, 8_000_000, 20_000_000, 500_000, 100_000];

pub(super) fn learn(sample: &Sample<'_>) -> Result<Draft, String> {
    let mut layout = sample.layout(|it: &Settings| &it.layout);
    layout.bits_per_byte = bits_per_byte(sample, &layout);
    let (sent, senders) = packets(sample, &layout);
    let order = ring_order(&senders.iter().flatten().copied().collect::<Vec<_>>())
        .ok_or_else(|| format!("no order repeats {}", sample.advice("`order`")))?;
    let ring = Ring::of_nodes(&order, || ());
    let fit = smoothest(sample, &sent);

    // Each sender with its gap and the places that it passed over.
    let steps: Vec<_> = (1..sent.len())
        .filter_map(|index| {
            let before = senders[index - 1]?;
            let sender = senders[index]?;
            let passed = ring.distance(ring.place(before)?, ring.place(sender)?) as i64;
            Some((sender, fit.gap(&sent[index - 1], &sent[index])?, passed))
        })
        .collect();
    let direct: Vec<_> =
        steps.iter().filter(|step| step.2 == 0).map(|&(sender, gap, _)| (sender, gap)).collect();
    let longest = usual_max_by_node(&direct, sample.tolerance).unwrap_or(0).clamp(0, LONGEST_NS);
    let mut waits: Vec<_> = steps
        .iter()
        .filter_map(|&(_, gap, passed)| gap.checked_div(passed))
        .filter(|&wait| wait > longest)
        .collect();
    let typical_wait = if waits.len() >= ENOUGH { percentile(&mut waits, 50) } else { None };
    let shortest_wait =
        typical_wait.and_then(|typical| waits.into_iter().filter(|&wait| wait > typical / 2).min());
    let (timeout, why) = match shortest_wait {
        Some(wait) => (wait, "the shortest wait for a silent node".into()),
        None => {
            let why = format!("a guess of at least twice the longest usual gap, {}", Elapsed(longest));
            (limit_above(longest).max(QUICKEST_ANSWER), why)
        }
    };

    let keys = Keys {
        order: unplaced(Whole::list(&order)),
        timeout: Some(Time::of(timeout)),
        guessed: if shortest_wait.is_none() { Guessed::of("timeout") } else { Guessed::default() },
        propagation: None,
        switchover: None,
        max_outage: None,
        max_resync: None,
        bits_per_byte: layout.bits_per_byte.map(Whole::of),
    };
    let mut notes = fit.notes(sample);
    notes.assume(format!("order {order:?}; timeout {}, {why}", Elapsed(timeout)));
    notes.comment("itp.order", "a node that never sent is not in it");
    notes.comment("itp.timeout", why);
    notes.comment_on_guess("itp");
    Ok(notes.with(Tables { itp: Some(unplaced(keys)), ..sample.given() }))
}

fn smoothest(sample: &Sample<'_>, sent: &[Transmission]) -> Fit {
    Fit::smoothest(sample, sent, &[&RATES[..], &BAUD_RATES].concat())
}

/// Each burst, and its sender if it is a packet.
fn packets(sample: &Sample<'_>, layout: &Layout) -> (Vec<Transmission>, Vec<Option<u32>>) {
    (sample.records())
        .filter_map(|seen| {
            let record = layout.carried(&seen.payload)?.record;
            let transmission =
                Transmission { time: seen.time, bits: layout.bits(record.wire_len()), part: seen.part };
            Some((transmission, layout.decode(record).ok().map(|packet| packet.source)))
        })
        .unzip()
}

/// A UART's bits, if they leave the gaps far more alike than 20-bit words do. Only a known bit rate can tell.
fn bits_per_byte(sample: &Sample<'_>, layout: &Layout) -> Option<u8> {
    sample.hints.bitrate?;
    let roughness = |bits_per_byte| {
        let (sent, _) = packets(sample, &Layout { bits_per_byte, ..layout.clone() });
        smoothest(sample, &sent).roughness(&sent)
    };
    // With one stop bit, and with a parity bit or a second stop bit.
    let (least, bits) =
        [UART_BITS, UART_BITS + 1].into_iter().map(|bits| (roughness(Some(bits)), bits)).min()?;
    (least < roughness(None) / 2).then_some(bits)
}
