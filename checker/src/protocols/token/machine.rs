//! The token bus's reference machine: what a frame must be in either mode.

use std::collections::BTreeMap;

use buslint_decoder::token::{Kind, Layout, PAYLOAD_LEN};
use buslint_decoder::{Damage, Decoder, Payload};

use super::nodes::{Health, Node, Nodes};
use super::passing::Explicit;
use super::rules::{ABSENT, CRC, CYCLE, LISTENER, MALFORMED, PRIORITY, REQUEST, SCHEDULE, SLOT, TIMEOUT};
use super::scheduled::Scheduled;
use super::settings::{Mode, SILENT_CYCLES, Settings};
use crate::findings::{Breach, Hold, Sequel, says};
use crate::machine::{Awaited, Interruption, Machine, Observer};
use crate::outcome::shared_rules::BUS_SILENT;
use crate::outcome::{Label, Rule, Subject};
use crate::parts::{Limit, RoundTimer};
use crate::time::Elapsed;

static LABELS: [Label; 5] = [
    Label::plain("data"),
    Label::with("mat", " to node ", ""),
    Label::with("ndt", ", ", " listed"),
    Label::plain("alive"),
    Label::with("st", ", length ", ""),
];

#[derive(Clone)]
pub(super) enum Run {
    Explicit(Explicit),
    Virtual(Scheduled),
}

#[derive(Clone)]
pub(crate) struct Token {
    pub(super) layout: Layout,
    pub(super) nodes: Nodes,
    /// The monitor and every scheduled node.
    pub(super) members: Vec<u8>,
    pub(super) run: Run,
    /// The data frames of each traffic class.
    pub(super) classes: [u64; 3],
}

impl Machine for Token {
    type Settings = Settings;
    const MALFORMED: Option<&'static Rule> = Some(&MALFORMED);
    const CHECKSUM: Option<&'static Rule> = Some(&CRC);

    fn new(settings: &Settings, observer: &mut Observer) -> Self {
        let pace = settings.pace(&observer.timing.wire);
        let mut members = Vec::new();
        for &address in std::iter::once(&settings.monitor).chain(settings.schedules.iter().flatten()) {
            if !members.contains(&address) {
                members.push(address);
                observer.declare(Subject::node(address));
            }
        }
        observer.name(Subject::node(settings.monitor), "monitor");
        observer.resolves(pace.guard().max(pace.frame / 2), &[&SLOT]);
        for (name, field, rule) in
            [("request", settings.layout.request, &REQUEST), ("traffic", settings.layout.traffic, &PRIORITY)]
        {
            if !field.is_present() {
                observer.cannot_judge(&[rule], &format!("the layout has no `{name}`"));
            }
        }
        if !observer.clock.timed && settings.cycle_ns.is_some() {
            observer.doubt(format!("the declared `cycle` could not be judged: {}", observer.clock.flaw()));
        }
        let mut nodes = Nodes {
            monitor: settings.monitor,
            pace,
            has_fine_clock: observer.timing.resolves(pace.frame),
            all: Box::new([Node::default(); 256]),
            cycles: RoundTimer::new(observer),
            overheads: BTreeMap::new(),
            delays: observer.histogram(),
            slot_limit: Limit::new(&SLOT),
        };
        for &listener in &settings.listeners {
            nodes.get(listener).is_listener = true;
        }
        let run = match (settings.mode, settings.cycle_ns) {
            (Mode::Explicit, _) => {
                observer.resolves(pace.timeout, &[&TIMEOUT]);
                Run::Explicit(Explicit::new(settings))
            }
            (Mode::Virtual, cycle) => {
                match cycle {
                    Some(cycle) => {
                        observer.resolves(cycle / 4, &[&CYCLE]);
                    }
                    None => observer.unchecked(&[&CYCLE], "the bus file gives no `cycle`"),
                }
                if observer.silence_limit().is_none() {
                    observer.unchecked(&[&BUS_SILENT], "the bus file gives no `cycle`");
                }
                // A node may need a whole hyper-cycle to show that it is back.
                observer.hold(Hold::Rounds(settings.schedules.len() as u64 + 1));
                Run::Virtual(Scheduled::new(settings))
            }
        };
        Self { layout: settings.layout.clone(), nodes, members, run, classes: [0; 3] }
    }

    #[inline(always)]
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage> {
        let Some(carried) = self.layout.carried(payload) else { return Ok(()) };
        let record = carried.frame()?;
        if record.missing_bytes > 0 {
            observer.unchecked(&[&CRC, &SCHEDULE], "the snap length cut some frames");
        }
        let message = self.layout.decode(record)?;
        match (&self.run, message.kind) {
            (Run::Explicit(_), Kind::St) => Err(Damage::Malformed("an `st` belongs to the virtual mode")),
            (Run::Virtual(_), Kind::Mat | Kind::Ndt | Kind::Alive) => {
                Err(Damage::Malformed("its type belongs to the explicit mode"))
            }
            _ => Ok(()),
        }?;
        let number = if message.kind == Kind::Mat {
            message.dest
        } else {
            message.payload.map_or(0, <[u8]>::len) as u32
        };
        observer.saw(Subject::node(message.source), &LABELS[message.kind as usize], number);
        if let Some(count) = self.classes.get_mut(message.traffic as usize) {
            *count += u64::from(message.kind == Kind::Data);
        }
        if !observer.has_synchronised() && message.source == u32::from(self.nodes.monitor) {
            self.judge_start_of_monitor(observer);
        }
        let is_listener = self.nodes.all.get_mut(message.source as usize).is_some_and(|node| {
            node.frames += 1;
            node.is_listener
        });
        match &mut self.run {
            _ if is_listener => observer.blame(&LISTENER, |_| says("sent, but is a listener")),
            Run::Explicit(run) => run.step(&mut self.nodes, &message, observer),
            Run::Virtual(run) => run.step(&mut self.nodes, &message, observer),
        }
        Ok(())
    }

    fn resynchronise(&mut self, cause: Interruption, observer: &mut Observer) {
        match &mut self.run {
            Run::Explicit(run) => run.lose_step(),
            Run::Virtual(run) if cause != Interruption::Damage => run.lose_step(true),
            Run::Virtual(run) => {
                if run.tolerates_damage(&self.nodes, observer) {
                    return observer.synchronise();
                }
                run.end_cycle(&mut self.nodes, observer);
            }
        }
        self.nodes.cycles.interrupt();
    }

    fn never_synchronised(&self) -> &'static str {
        match self.run {
            Run::Explicit(_) => "no `mat` came back to the monitor, and it sent no `ndt`",
            Run::Virtual(_) => "the monitor sent no `st`",
        }
    }

    fn awaited(&self, _: &Observer) -> Option<Awaited> {
        let (rule, words, (node, since), limit) = match &self.run {
            Run::Explicit(run) => (
                &TIMEOUT,
                "holds the token and has not passed it on",
                run.holder(&self.nodes)?,
                self.nodes.intervals(1).max(self.nodes.pace.timeout),
            ),
            Run::Virtual(run) => (
                &CYCLE,
                "has not started the next cycle",
                (self.nodes.monitor, run.token_start(&self.nodes)?),
                run.cycle?,
            ),
        };
        let awaited = Awaited {
            breach: Breach::of(rule).node(node),
            words,
            since,
            limit,
            longest_frame: self.nodes.pace.frame,
        };
        (self.nodes.health(node) != Health::Dead).then_some(awaited)
    }

    fn longest_spacing(&self, _: &Observer) -> Option<i64> {
        match &self.run {
            // The monitor may look for every node, and then take its own interval.
            Run::Explicit(run) => {
                let pace = &self.nodes.pace;
                let wait = pace.intervals(run.configured.len()).max(pace.timeout);
                Some(wait + pace.intervals(1) + pace.frame)
            }
            Run::Virtual(run) => run.cycle,
        }
    }

    fn rounds_between_turns(&self) -> u64 {
        match &self.run {
            Run::Explicit(_) => 1,
            Run::Virtual(run) => run.schedules.len() as u64,
        }
    }

    /// With no `cycle` and no `silence` the monitor has no deadline, so only the run itself says what is too long.
    fn end_in_silence(&mut self, observer: &mut Observer) {
        if observer.silence_limit().is_some() || !observer.has_synchronised() {
            return;
        }
        let longest_cycle =
            self.nodes.cycles.lengths.extremes.max().unwrap_or(self.nodes.intervals(PAYLOAD_LEN));
        let quiet = observer.time() - observer.end();
        if observer.timing.longer(quiet, longest_cycle.saturating_mul(SILENT_CYCLES.into())) {
            observer.doubt(format!(
                "the bus was silent for the last {}, more than {SILENT_CYCLES} of its longest cycles; give `cycle` or `silence` to judge that",
                Elapsed(quiet)
            ));
        }
    }

    fn finish(&mut self, observer: &mut Observer) {
        self.report_if_no_monitor(observer);
    }
}

impl Token {
    /// In the virtual mode its first `st` shows that it is late.
    #[cold]
    fn judge_start_of_monitor(&self, observer: &mut Observer) {
        if matches!(self.run, Run::Explicit(_)) && self.nodes.all[usize::from(self.nodes.monitor)].frames == 0
        {
            self.report_if_no_monitor(observer);
            let words = format!(" until frame {}", observer.frame());
            observer
                .sequel(Breach::of(&ABSENT).node(self.nodes.monitor), Sequel { words, ..Sequel::default() });
        }
    }

    /// The machine notices the others' absence itself, but cannot begin without the monitor.
    #[cold]
    fn report_if_no_monitor(&self, observer: &mut Observer) {
        let frames = observer.frames();
        // A cycle has at most two frames for each entry. The monitor's may have been in the gaps, so one stretch
        // between those must be long enough.
        if observer.is_declared && frames / (observer.gaps + 1) >= 2 * PAYLOAD_LEN as u64 + 2 {
            let breach = Breach::of(&ABSENT).node(self.nodes.monitor);
            observer.report_if_never_heard(breach, &format!("{frames} frames"));
        }
    }
}
