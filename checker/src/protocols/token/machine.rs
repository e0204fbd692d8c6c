//! The token bus's reference machine: what a frame must be in either mode.

mod view;

use std::collections::BTreeMap;

use buslint_decoder::token::{Kind, Layout, Message, TAP};
use buslint_decoder::{Damage, Payload};

use super::explicit::Explicit;
use super::nodes::{Health, Node, Nodes};
use super::rules::{CRC, CYCLE, LISTENER, MALFORMED, RULES, SCHEDULE, SLOT, TIMEOUT};
use super::scheduled::Scheduled;
use super::{Mode, Settings};
use crate::Subject;
use crate::finding::Label;
use crate::ledger::{Details, Fault};
use crate::observer::{Context, Machine};
use crate::protocols::ring::RoundTimer;
use crate::rule::BUS_SILENT;
use crate::stats::Nearest;
use crate::time::Timing;

static LABELS: [Label; 5] = [
    Label::plain("data"),
    Label::with("mat", " to node ", ""),
    Label::with("ndt", ", ", " listed"),
    Label::plain("alive"),
    Label::with("st", ", length ", ""),
];

enum Run {
    Explicit(Explicit),
    Virtual(Scheduled),
}

pub(crate) struct Token {
    layout: Layout,
    nodes: Nodes,
    /// The monitor and every scheduled node.
    members: Vec<u8>,
    run: Run,
}

impl Token {
    pub(super) fn new(settings: &Settings, timing: Timing, cx: &mut Context<'_>) -> Self {
        let frame = settings.frame_ns(&timing.wire);
        let mut members = Vec::new();
        for &address in std::iter::once(&settings.monitor).chain(settings.schedules.iter().flatten()) {
            if !members.contains(&address) {
                members.push(address);
                cx.declare(Subject::Node(address.into()));
            }
        }
        cx.name(Subject::Node(settings.monitor.into()), "monitor");
        cx.resolves(&timing, frame / 2, &[&SLOT]);
        let mut nodes = Nodes {
            monitor: settings.monitor,
            frame,
            timing,
            has_fine_clock: timing.resolves(frame),
            all: Box::new([Node::default(); 256]),
            cycles: RoundTimer::new(cx),
            overheads: BTreeMap::new(),
            delays: cx.spread(),
            nearest_slot: Nearest::default(),
        };
        settings.listeners.iter().for_each(|&listener| nodes.get(listener).is_listener = true);
        let run = match (settings.mode, settings.cycle_ns) {
            (Mode::Explicit, _) => {
                cx.resolves(&timing, nodes.intervals(1), &[&TIMEOUT]);
                Run::Explicit(Explicit::new(settings))
            }
            (Mode::Virtual, cycle) => {
                match cycle {
                    Some(cycle) => drop(cx.resolves(&timing, cycle / 4, &[&CYCLE])),
                    None => cx.unchecked(&[&CYCLE], "the bus file gives no `cycle`"),
                }
                if !cx.watches_silence() {
                    cx.unchecked(&[&BUS_SILENT], "the bus file gives no `cycle`");
                }
                Run::Virtual(Scheduled::new(settings))
            }
        };
        Self { layout: settings.layout.clone(), nodes, members, run }
    }

    #[inline(always)]
    fn decode<'a>(&self, payload: &Payload<'a>, cx: &mut Context<'_>) -> Option<Result<Message<'a>, Damage>> {
        let record = TAP.record(payload)?;
        if record.missing_bytes > 0 {
            cx.unchecked(&[&CRC, &SCHEDULE], "the snap length cut some frames");
        }
        Some(self.layout.decode(record).and_then(|message| match (&self.run, message.kind) {
            (Run::Explicit(_), Kind::St) => Err(Damage::Malformed("an `st` belongs to the virtual mode")),
            (Run::Virtual(_), Kind::Mat | Kind::Ndt | Kind::Alive) => {
                Err(Damage::Malformed("its type belongs to the explicit mode"))
            }
            _ => Ok(message),
        }))
    }

    #[cold]
    fn damaged(&mut self, damage: Damage, cx: &mut Context<'_>) {
        match damage {
            Damage::Cut => cx.unchecked(&RULES[1..], "the snap length cut some frames' headers"),
            _ if !cx.has_synchronised() => {}
            Damage::Checksum { stated, computed } => cx.report(Fault::of(&CRC), |_| {
                Details::new("a frame is damaged")
                    .versus(format!("checksum {computed:#04x}"), format!("checksum {stated:#04x}"))
            }),
            _ => cx.report(Fault::of(&MALFORMED), |_| Details::new(format!("malformed frame: {damage}"))),
        }
        self.resynchronise(cx);
    }

    fn mode(&self) -> Mode {
        if matches!(self.run, Run::Explicit(_)) { Mode::Explicit } else { Mode::Virtual }
    }
}

impl Machine for Token {
    #[inline(always)]
    fn step(&mut self, payload: &Payload<'_>, cx: &mut Context<'_>) {
        let message = match self.decode(payload, cx) {
            Some(Ok(message)) => message,
            Some(Err(damage)) => return self.damaged(damage, cx),
            None => return,
        };
        let number = if message.kind == Kind::Mat {
            message.dest
        } else {
            message.payload.map_or(0, <[u8]>::len) as u32
        };
        cx.saw(Subject::Node(message.source), &LABELS[message.kind as usize], number);
        if let Some(node) = self.nodes.all.get_mut(message.source as usize) {
            node.frames += 1;
            if node.is_listener {
                if cx.has_synchronised() {
                    cx.report(Fault::of(&LISTENER).node(message.source), |names| {
                        Details::new(format!("{} sent, but is a listener", names.node(message.source)))
                    });
                }
                return;
            }
        }
        match &mut self.run {
            Run::Explicit(run) => run.step(&mut self.nodes, &message, cx),
            Run::Virtual(run) => run.step(&mut self.nodes, &message, cx),
        }
    }

    fn resynchronise(&mut self, _: &mut Context<'_>) {
        self.nodes.cycles.interrupt();
        match &mut self.run {
            Run::Explicit(run) => run.lose_step(),
            Run::Virtual(run) => run.lose_step(),
        }
    }

    fn deadline(&self) -> Option<i64> {
        let latest_start = match &self.run {
            Run::Explicit(run) => run.holder(&self.nodes).map(|(_, from)| from + self.nodes.intervals(1)),
            Run::Virtual(run) => run.next_token_due(),
        };
        latest_start.map(|start| start + self.nodes.frame)
    }

    fn overdue(&self, cx: &mut Context<'_>) {
        let (rule, node, what) = match &self.run {
            Run::Explicit(run) => (
                &TIMEOUT,
                run.holder(&self.nodes).map_or(0, |(holder, _)| holder),
                "holds the token and has not passed it on",
            ),
            Run::Virtual(_) => (&CYCLE, self.nodes.monitor, "has not started the next cycle"),
        };
        if self.nodes.health(node) != Health::Dead {
            cx.report(Fault::of(rule).node(node.into()), |names| {
                Details::new(format!("{} {what}", names.node(node.into())))
            });
        }
    }

    fn never_synchronised(&self) -> String {
        match self.mode() {
            Mode::Explicit => "no `mat` came back to the monitor, and it sent no `ndt`".into(),
            Mode::Virtual => "the monitor sent no `st`".into(),
        }
    }
}
