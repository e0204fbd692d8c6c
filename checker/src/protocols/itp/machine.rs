//! ITP's reference machine.

use buslint_decoder::{Damage, Decoder, Payload};

use super::load::Loads;
use super::rules::{DATA_CRC, HEADER_CRC, LATE, MALFORMED, ORDER, SLOW_REJOIN, TIMEOUT, UNKNOWN_NODE};
use super::settings::{Settings, longest_packet};
use super::turns::{Itp, Node};
use crate::findings::{Breach, says};
use crate::machine::{Awaited, Interruption, Machine, Observer};
use crate::measurements::Extremes;
use crate::outcome::{Label, Rule, Subject};
use crate::parts::{Hiatus, Limit, Ring, RoundTimer, can_time};

static LABELS: [Label; 3] =
    [Label::plain("soundoff"), Label::with("data", ", ", " word"), Label::with("data", ", ", " words")];

impl Machine for Itp {
    type Settings = Settings;
    const MALFORMED: Option<&'static Rule> = Some(&MALFORMED);
    const CHECKSUM: Option<&'static Rule> = Some(&HEADER_CRC);

    fn new(settings: &Settings, observer: &mut Observer) -> Self {
        if settings.is_timeout_guessed {
            let reason =
                "the `timeout` is only a guess, so only the sequence is judged; give it in a bus file";
            observer.unchecked(&[&ORDER, &LATE], reason);
        }
        Self {
            settings: settings.clone(),
            can_time: !settings.is_timeout_guessed
                && can_time(settings.timeout_ns, &[&ORDER, &LATE], observer),
            ring: Ring::of_nodes(&settings.order, Node::default).declared(observer),
            is_in_step: false,
            turn: 0,
            jump: None,
            hiatus: Hiatus::default(),
            cycles: RoundTimer::new(observer),
            gaps: observer.histogram(),
            soundoffs: Extremes::default(),
            soundoff_start: None,
            outages: Vec::new(),
            outage_lengths: observer.histogram(),
            data_words: 0,
            loads: Loads::default(),
            rejoin_limit: Limit::new(&SLOW_REJOIN),
            last_end: 0,
            latest: Limit::new(&LATE),
            earliest: Limit::new(&ORDER),
        }
    }

    #[inline(always)]
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage> {
        let layout = &self.settings.layout;
        let Some(carried) = layout.carried(payload) else { return Ok(()) };
        let mut record = carried.frame()?;
        // A tap that has just started may have caught only the end of a packet.
        if observer.previous_end().is_none() {
            let Some(rest) = layout.resynchronise(record) else { return Ok(()) };
            record = rest;
        }
        if record.missing_bytes > 0 && layout.data_crc.is_some() {
            observer.unchecked(&[&DATA_CRC], "the snap length cut some packets");
        }
        let packet = match layout.decode(record) {
            Ok(packet) => packet,
            Err(damage) => {
                observer.saw(layout.proven_source(record).map(Subject::node), &Label::DAMAGED, 0);
                return Err(damage);
            }
        };
        observer.saw(Subject::node(packet.source), &LABELS[packet.count.min(2) as usize], packet.count);
        match self.ring.place(packet.source) {
            None => observer.blame(&UNKNOWN_NODE, |_| says("sent, but is not in the order")),
            Some(place) if self.is_in_step => self.judge_turn(place, observer),
            Some(place) => {
                observer.synchronise();
                self.hiatus.end(&self.ring, place, observer);
                self.accept(place, observer);
                // The cycle did not begin with this packet.
                self.cycles.interrupt();
                self.is_in_step = true;
            }
        }
        if let Some(Damage::Checksum { stated, computed }) = packet.data_damage {
            observer.blame(&DATA_CRC, |_| {
                says("sent damaged data")
                    .versus(format!("CRC2 {computed:#06x}"), format!("CRC2 {stated:#06x}"))
            });
        }
        self.soundoff_start = (packet.count == 0).then_some(observer.start());
        self.data_words += u64::from(packet.count);
        self.last_end = observer.end();
        Ok(())
    }

    fn resynchronise(&mut self, cause: Interruption, observer: &mut Observer) {
        if self.is_in_step && self.jump.is_none() {
            self.hiatus = Hiatus::after(self.turn);
        }
        self.hiatus.add(cause);
        self.is_in_step = false;
        self.settle_by_gap(observer);
        self.soundoff_start = None;
        for node in self.ring.iter_mut() {
            node.state.sent_early = false;
        }
        self.cycles.interrupt();
    }

    fn finish(&mut self, observer: &mut Observer) {
        self.settle_by_gap(observer);
    }

    fn never_synchronised(&self) -> &'static str {
        "no packet with a good header came from a node in `order`"
    }

    fn longest_spacing(&self, observer: &Observer) -> Option<i64> {
        let dead = self.ring.iter().filter(|node| node.is_dead).count() as i64;
        let packet = longest_packet(&self.settings.layout, &observer.timing.wire);
        self.can_time.then_some((dead + 1) * self.settings.timeout_ns + packet)
    }

    fn awaited(&self, observer: &Observer) -> Option<Awaited> {
        if !self.is_in_step || self.jump.is_some() || self.settings.is_timeout_guessed {
            return None;
        }
        let due = self.ring.next_living(self.turn);
        Some(Awaited {
            breach: Breach::of(&TIMEOUT).node(self.ring.node(due)),
            words: "is due and has not sent",
            since: observer.previous_end()?,
            limit: self.window(self.turn, due).1,
            longest_frame: longest_packet(&self.settings.layout, &observer.timing.wire),
        })
    }
}
