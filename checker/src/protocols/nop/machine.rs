//! NOP's reference machine.

use buslint_decoder::nop::{Kind, Message};
use buslint_decoder::{Damage, Payload};

use super::drift::Clocks;
use super::recovery::Recoveries;
use super::repeat::Originals;
use super::rules::{DRIFT, EARLY_TIMEOUT, LATE_TIMEOUT, MALFORMED, REPEAT, SUSPEND, TIMEOUT, UNKNOWN_NODE};
use super::settings::{Repeat, Settings, longest_frame};
use super::state::{LABELS, Membership, Node, Nop, Suspension};
use crate::findings::{Breach, says};
use crate::machine::{Awaited, Interruption, Machine, Observer};
use crate::outcome::{Rule, Subject};
use crate::parts::{Hiatus, Limit, Ring, RoundTimer, can_time};

impl Machine for Nop {
    type Settings = Settings;
    const MALFORMED: Option<&'static Rule> = Some(&MALFORMED);

    fn new(settings: &Settings, observer: &mut Observer) -> Self {
        let timed_rules = [&TIMEOUT, &EARLY_TIMEOUT, &LATE_TIMEOUT];
        if settings.is_timeout_guessed {
            observer.unchecked(
                &timed_rules,
                "the `timeout` is only a guess, so delays are not judged; give it in a bus file",
            );
        }
        let layout = &settings.layout;
        let finds_repeat = layout.length.is_present() && layout.repeat_length.is_present();
        if !finds_repeat {
            observer.cannot_judge(&[&REPEAT], "the layout lacks `length` or `repeat_length`");
        }
        if !layout.suspect.is_present() {
            observer.unchecked(&[&SUSPEND], "the layout has no `suspect`, so a wrong one cannot be seen");
        }
        let rounds = RoundTimer::new(observer);
        let ring = Ring::of_nodes(&settings.order, || Node { gaps: observer.histogram(), ..Node::default() });
        Self {
            settings: settings.clone(),
            can_time: !settings.is_timeout_guessed && can_time(settings.timeout_ns, &timed_rules, observer),
            originals: Originals::new(if finds_repeat { settings.repeat } else { Repeat::Off }, ring.len()),
            recoveries: Recoveries::default(),
            clocks: Clocks::new(settings, observer),
            shutdown: None,
            hiatus: Hiatus::default(),
            ring: ring.declared(observer),
            turn: None,
            last_place: 0,
            stray: None,
            takeover: None,
            suspension: Suspension::default(),
            rounds,
            kinds: [0; 3],
            gap_limit: Limit::new(&TIMEOUT),
            takeover_limit: Limit::new(&LATE_TIMEOUT),
        }
    }

    #[inline(always)]
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage> {
        let Some(carried) = self.settings.layout.carrier.carried(payload) else { return Ok(()) };
        let mut message = self.settings.layout.decode_carried(&carried)?;
        if message.kind == Kind::Timeout && !self.settings.layout.suspect.is_present() {
            message.suspect = self.implied_suspect(message.sender);
        }
        observer.saw(Subject::node(message.sender), &LABELS[message.kind as usize], message.suspect);
        self.kinds[message.kind as usize] += 1;
        let Some(place) = self.ring.place(message.sender) else {
            observer.blame(&UNKNOWN_NODE, |_| says("sent, but is not in the order"));
            return Ok(());
        };
        if self.ring[place].state.membership == Membership::Ignored {
            self.ignore(observer);
            return Ok(());
        }
        let is_calm = self.stray.is_none() && self.takeover.is_none() && message.kind != Kind::Timeout;
        match self.turn {
            None => self.synchronise(place, &message, observer),
            Some(turn) => {
                if message.kind != Kind::Timeout && observer.gap() > self.settings.timeout_ns {
                    let frame = longest_frame(&observer.timing.wire);
                    self.ring.suspect_restart(turn.place, place, self.settings.timeout_ns, frame, observer);
                }
                if is_calm && place == self.ring.next_living(turn.place) {
                    self.in_turn(turn, place, &message, observer);
                } else {
                    self.out_of_turn(turn, place, &message, observer);
                }
            }
        }
        self.ring[place].state.heard = true;
        Ok(())
    }

    fn resynchronise(&mut self, cause: Interruption, _: &mut Observer) {
        if let Some(turn) = self.turn.take()
            && self.stray.is_none()
        {
            self.hiatus = Hiatus::after(turn.place);
        }
        self.hiatus.add(cause);
        self.stray = None;
        self.takeover = None;
        self.end_suspension();
        self.originals.forget_all();
        if let Some(clocks) = &mut self.clocks {
            clocks.interrupt();
        }
        self.rounds.interrupt();
        for node in self.ring.iter_mut() {
            node.state.sent_early = false;
        }
        // The ring may have changed in frames that are missing.
        if cause != Interruption::Damage {
            self.shutdown = None;
            for node in self.ring.iter_mut() {
                node.state.heard = false;
                if node.state.membership == Membership::Ignored {
                    node.state.membership = Membership::Removed;
                }
            }
        }
    }

    fn finish(&mut self, observer: &mut Observer) {
        if self.clocks.as_ref().is_some_and(|clocks| clocks.drifts().all(|drift| drift.is_none())) {
            observer.unchecked(&[&DRIFT], "the capture is too short to measure a drift of `max_drift_ppm`");
        }
        self.settle_at_end(observer);
    }

    fn never_synchronised(&self) -> &'static str {
        "no data or keepalive frame came from a node in `order`"
    }

    /// A true timeout may be longer than the `silence` that follows from a guessed one.
    fn explains_silence(&self, payload: &Payload<'_>) -> bool {
        let message = self
            .settings
            .layout
            .carrier
            .carried(payload)
            .and_then(|it| self.settings.layout.decode(it.record).ok());
        self.settings.is_timeout_guessed && message.is_some_and(|message| message.kind == Kind::Timeout)
    }

    fn longest_spacing(&self, observer: &Observer) -> Option<i64> {
        if self.settings.is_timeout_guessed {
            return None;
        }
        Some(self.settings.timeout_ns + longest_frame(&observer.timing.wire))
    }

    fn awaited(&self, observer: &Observer) -> Option<Awaited> {
        if self.stray.is_some() || self.settings.is_timeout_guessed {
            return None;
        }
        let turn = self.turn?;
        Some(Awaited {
            breach: Breach::of(&TIMEOUT).node(self.ring.node(self.ring.next_living(turn.place))),
            words: "is due and has not sent",
            since: turn.end,
            limit: self.settings.timeout_ns,
            longest_frame: longest_frame(&observer.timing.wire),
        })
    }
}

impl Nop {
    fn synchronise(&mut self, place: usize, message: &Message<'_>, observer: &mut Observer) {
        self.hiatus.end(&self.ring, place, observer);
        if message.kind != Kind::Timeout {
            observer.synchronise();
            self.accept(place, message, observer);
            // The round did not begin with this frame.
            self.rounds.interrupt();
        } else if let Some(suspect) = self.ring.place(message.suspect) {
            // A death that the machine did not witness will show as an absence.
            self.ring[suspect].state.heard = false;
        }
    }
}
