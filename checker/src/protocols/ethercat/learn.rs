//! Learns an EtherCAT bus: its slaves, and each stream's working counter and period.

use std::collections::BTreeMap;

use buslint_decoder::ethercat::{MAX_DATA_LEN, RETURN_BIT, Watchdog, carrier, decode};

use super::period::period_of;
use super::rules::BITRATE;
use super::settings::{Keys, MAX_SLAVES, MAX_STREAMS, StreamKey, StreamKeys, Tables};
use crate::bus_file::{Named, Time, Whole, unplaced};
use crate::learning::{Draft, Notes, Sample, Seen, round_to};
use crate::parts::ENOUGH;

/// One direction of a stream.
#[derive(Default)]
struct Copies {
    intervals: Vec<i64>,
    /// The time and the part of the sample of the last.
    last: Option<(i64, u32)>,
}

#[derive(Default)]
struct Stream {
    outgoing: Copies,
    returning: Copies,
    wkc: u16,
}

#[derive(Default)]
struct Traffic {
    has_return: bool,
    slaves: Option<u16>,
    watchdog: Option<Watchdog>,
    streams: BTreeMap<StreamKey, Stream>,
}

pub(super) fn learn(sample: &Sample<'_>) -> Result<Draft, String> {
    let mut notes = Notes::default();
    notes.keys.bitrate = Whole::some(sample.hints.bitrate.unwrap_or(BITRATE));
    // With no file, the machine learns as it goes. A start-up may be longer than any sample.
    let keys = if sample.is_for_file { keys_of(sample, &mut notes)? } else { Keys::default() };
    Ok(notes.with(Tables { ethercat: Some(unplaced(keys)) }))
}

fn keys_of(sample: &Sample<'_>, notes: &mut Notes) -> Result<Keys, String> {
    let mut traffic = Traffic::default();
    for seen in sample.records() {
        traffic.add(&seen);
    }
    if !traffic.has_return {
        return Err("no frame returned".into());
    }
    let mut keys = Keys {
        slaves: traffic.slaves.filter(|&slaves| slaves <= MAX_SLAVES).map(Whole::of),
        watchdog: traffic.watchdog.and_then(Watchdog::time).map(Time::of),
        ..Keys::default()
    };
    let mut streams = Vec::new();
    for (key, stream) in &mut traffic.streams {
        if stream.returning.intervals.len() >= ENOUGH && usize::from(key.length) <= MAX_DATA_LEN {
            let timed =
                if stream.outgoing.last.is_some() { &mut stream.outgoing } else { &mut stream.returning };
            streams.push((
                key,
                stream.wkc,
                period_of(&mut timed.intervals).map(|period| round_to(period, 2)),
            ));
        }
    }
    let first_period = streams.first().and_then(|&(.., period)| period);
    if streams.iter().all(|&(.., period)| period == first_period) {
        keys.cycle = first_period.map(Time::of);
    }
    for (key, wkc, period) in streams {
        keys.stream.push(unplaced(StreamKeys {
            command: Named(key.command),
            address: Whole::of(key.address),
            length: Whole::of(key.length),
            wkc: (wkc > 0).then(|| Whole::of(wkc)),
            cycle: if keys.cycle.is_none() { period.map(Time::of) } else { None },
        }));
    }
    notes.comment("ethercat.slaves", "as the last broadcast counted them");
    notes.comment("ethercat.cycle", "the median interval");
    notes.comment("ethercat.watchdog", "as the master last wrote it");
    if keys.stream.is_empty() {
        notes.comment("ethercat", "There were no process data. Learn from a running bus to get its streams.");
    }
    Ok(keys)
}

impl Traffic {
    fn add(&mut self, seen: &Seen<'_>) {
        let Some(frame) = carrier(&seen.payload) else { return };
        let mut datagrams = Vec::new();
        if decode(frame.into(), |datagram| datagrams.push(datagram)).is_err() {
            return;
        }
        // A return that no slave has counted in is taken for an outgoing frame, as it tells nothing.
        let is_returning = frame.source[0] & RETURN_BIT != 0 && datagrams.iter().any(|it| it.wkc > 0);
        self.has_return |= is_returning;
        for datagram in datagrams {
            let command = datagram.command;
            let key = StreamKey::of(&datagram);
            if command.is_logical() && (self.streams.len() < MAX_STREAMS || self.streams.contains_key(&key)) {
                let stream = self.streams.entry(key).or_default();
                stream.wkc = stream.wkc.max(datagram.wkc);
                let copies = if is_returning { &mut stream.returning } else { &mut stream.outgoing };
                if let Some((time, part)) = copies.last.replace((seen.time, seen.part))
                    && part == seen.part
                {
                    copies.intervals.push(seen.time - time);
                }
            }
            if is_returning {
                self.slaves = datagram.slaves_passed().or(self.slaves);
            }
            if command.writes_registers() && datagram.wkc > 0 && Watchdog::is_in(&datagram) {
                self.watchdog.get_or_insert_default().write(&datagram);
            }
        }
    }
}
