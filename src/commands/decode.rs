//! `buslint decode`: frames and their fields.

mod formats;
mod row;

use std::collections::{BTreeMap, HashMap};
use std::io::{IsTerminal, Write, stdout};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{anyhow, bail};
use buslint_capture::{Event, EventBuffer, Frame, Payload};
use buslint_checker::protocols::can::{Conversation, Reading};
use buslint_checker::{Bus, Protocol, Setup, parse_number};
use buslint_decoder::Decoder;

use crate::exit::{Exit, say};
use crate::input::{UnreadableLines, learning_window, open_capture};
use crate::options::BusOptions;
use crate::output::{Output, OutputOptions};
use crate::progress::Progress;
use formats::{Format, Printer};
use row::Row;

const EXAMPLES: &str = "\
Examples:
  buslint decode run.pcapng --node 3 --frames 400-420
  buslint decode drive.log --dbc car.dbc --id 0x1A0 --format csv
  buslint decode diagnosis.log --messages
  buslint decode run.pcapng --bus bus.toml --format json";

/// Each interface's decoders may hold a copy of the DBCs, and no recorder has more channels.
const MAX_OWN_DECODERS: usize = 256;

/// Print frames and their fields
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A capture file, plain or compressed; - is standard input
    capture: PathBuf,

    /// The output's format
    #[arg(short, long, value_enum, default_value_t = Format::Table)]
    format: Format,

    /// Write to this file and not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    #[command(flatten)]
    outputs: OutputOptions,

    /// Only frames that this node sent; may be repeated
    #[arg(long, value_name = "NODE", value_parser = parse_number::<u64>, value_delimiter = ',')]
    node: Vec<u64>,

    /// Only frames with this CAN identifier, as in 416 or 0x1A0; may be repeated
    #[arg(long, value_name = "ID", value_parser = parse_number::<u64>, value_delimiter = ',')]
    id: Vec<u64>,

    /// Only these frames, as in 7, 100-200, 100- or -200
    #[arg(long, value_name = "RANGE", value_parser = parse_range, allow_hyphen_values = true)]
    frames: Option<RangeInclusive<u64>>,

    /// Only the frames that complete a message of ISO-TP, J1939, NMEA 2000 or CANopen
    #[arg(long)]
    messages: bool,

    /// Take a log's unreadable lines for a warning and not an error
    #[arg(long)]
    skip_unreadable: bool,

    #[command(flatten)]
    bus: BusOptions,
}

fn parse_range(text: &str) -> Result<RangeInclusive<u64>, String> {
    let (first, last) = text.split_once("..").or(text.split_once('-')).unwrap_or((text, text));
    let number = |text: &str, default| if text.is_empty() { Some(default) } else { text.parse().ok() };
    let range = number(first, 1).zip(number(last, u64::MAX)).map(|(first, last)| first..=last);
    range
        .filter(|range| !range.is_empty())
        .ok_or_else(|| "give frame numbers in rising order, as in 100-200".into())
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let output = self.output.as_deref().unwrap_or(Path::new("-"));
        self.outputs.permit([output], self.bus.files().chain([&*self.capture]))?;
        let mut setup = self.bus.resolve()?;
        let mut reader = open_capture(&self.capture, &setup.read_options())?;
        let (mut held_back, mut read) = (EventBuffer::default(), Ok(()));
        // A protocol that cannot be detected from one frame has no fixed layout, so the bus is learnt first.
        let buses = &setup.bus_file.buses;
        let must_learn = match setup.hints.protocol {
            Some(protocol) if buses.is_empty() => !protocol.is_detectable(),
            _ => buses.iter().any(needs_learning),
        };
        // In a file, a protocol on top of CAN is followed from before its evidence. A pipe is not kept waiting.
        if must_learn || reader.progress().is_some() {
            (held_back, read) = learning_window(&mut reader);
        }
        if must_learn {
            let (unlearnt, known) = setup.bus_file.buses.drain(..).partition(needs_learning);
            setup.bus_file.buses = unlearnt;
            let learnt = setup.learn(&held_back).map_err(|cause| anyhow!("{}: {cause}", reader.name()))?;
            for assumption in &learnt.assumptions {
                say("note", assumption);
            }
            setup.bus_file.buses = [known, learnt.bus_file.buses].concat();
        }

        let progress = if self.output.is_none() && stdout().is_terminal() {
            Progress::hidden()
        } else {
            Progress::new()
        };
        let (mut output, mut meter) = (Output::create(self.output.as_deref())?, progress.meter());
        let alone = each_bus_alone(&setup);
        let mut decoding = Decoding::new(&self, &setup, &alone, &held_back);
        output.write_all(decoding.printer.heading().as_bytes())?;
        for event in held_back.iter() {
            if !decoding.is_past_range {
                decoding.take(&event, &mut output)?;
            }
        }
        // What follows the range does not matter, even if it was read ahead.
        read = read.or_else(|error| if decoding.is_past_range { Ok(()) } else { Err(error) });
        while read.is_ok() && !decoding.is_past_range {
            match reader.next_event() {
                Ok(Some(event)) => decoding.take(&event, &mut output)?,
                Ok(None) => break,
                Err(error) => read = Err(error.into()),
            }
            if !reader.has_buffered_input() {
                output.flush()?;
            }
            meter.follow(&reader);
        }
        if let Some(name) = &setup.hints.interface
            && read.is_ok()
            && !decoding.is_past_range
            && decoding.interfaces.iter().all(|(_, is_wanted)| !is_wanted)
        {
            let names: Vec<_> = decoding.interfaces.iter().map(|(name, _)| name.as_str()).collect();
            bail!("{}: there is no interface `{name}`, only: {}", reader.name(), names.join(", "));
        }
        output.commit()?;
        read?;
        for (what, count) in &decoding.left_out {
            say("warning", &format!("{what} are not read, and the capture has {count}"));
        }
        decoding.unreadable.verdict(reader.name(), self.skip_unreadable)?;
        Ok(Exit::Pass)
    }
}

/// A setup for each of several buses, as each has its own layers, and a last one for all other channels.
fn each_bus_alone(setup: &Setup) -> Vec<Setup> {
    if setup.bus_file.buses.len() <= 1 {
        return vec![setup.clone()];
    }
    let mut setups: Vec<_> = setup.bus_file.buses.iter().cloned().map(Setup::for_bus).collect();
    let others = Setup { hints: setup.hints.clone(), ..Setup::default() };
    setups.push(others);
    setups
}

fn needs_learning(bus: &Bus) -> bool {
    bus.is_layout_only() && !bus.protocol().is_detectable()
}

/// One way to read an interface's frames.
struct BusDecoder<'a> {
    protocol: &'static Protocol,
    decoder: Arc<dyn Decoder>,
    bus: Option<&'a Bus>,
}

/// A file's only bus stands for every channel. A channel that none of several is on is read as with no file.
fn decoders<'a>(setup: &'a Setup, channel: &str) -> Vec<BusDecoder<'a>> {
    let buses = &setup.bus_file.buses;
    let mut decoders = Vec::new();
    for bus in buses.iter().filter(|bus| buses.len() == 1 || bus.is_on(channel)) {
        let decoder = bus.on_channel(channel).as_ref().unwrap_or(bus).decoder();
        decoders.push(BusDecoder { protocol: bus.protocol(), decoder, bus: Some(bus) });
    }
    if decoders.is_empty() {
        for (protocol, decoder) in setup.hints.for_channel(channel).decoders() {
            decoders.push(BusDecoder { protocol, decoder, bus: None });
        }
    }
    decoders
}

struct Decoding<'a> {
    args: &'a Args,
    setup: &'a Setup,
    /// For any interface, and for each by itself, as it may have its own bus or DBC.
    decoders: Vec<BusDecoder<'a>>,
    own_decoders: HashMap<u32, Vec<BusDecoder<'a>>>,
    /// Each interface's name, and whether the user wants it.
    interfaces: Vec<(String, bool)>,
    conversations: Vec<Conversation<'a>>,
    /// The conversation of each interface that has its own.
    own_conversations: HashMap<u32, usize>,
    printer: Printer,
    unreadable: UnreadableLines,
    left_out: BTreeMap<&'static str, u64>,
    is_past_range: bool,
}

impl<'a> Decoding<'a> {
    fn new(args: &'a Args, setup: &'a Setup, alone: &'a [Setup], learning_window: &'a EventBuffer) -> Self {
        let (decoders, own_decoders) = (decoders(setup, ""), HashMap::new());
        let (printer, unreadable) = (Printer::new(args.format, args.messages), UnreadableLines::default());
        Self {
            args,
            setup,
            decoders,
            own_decoders,
            interfaces: Vec::new(),
            conversations: alone.iter().map(|setup| Conversation::new(setup, learning_window)).collect(),
            own_conversations: HashMap::new(),
            printer,
            unreadable,
            left_out: BTreeMap::new(),
            is_past_range: false,
        }
    }

    fn take(&mut self, event: &Event<'_>, output: &mut Output) -> anyhow::Result<()> {
        self.unreadable.note(event);
        if let Event::Frame(frame) = event {
            let index = self.own_conversations.get(&frame.interface).copied();
            let others = self.conversations.len() - 1;
            let reading = self.conversations[index.unwrap_or(others)].read(event);
            return self.frame(frame, reading.as_ref(), output);
        }
        for conversation in &mut self.conversations {
            conversation.read(event);
        }
        match *event {
            Event::Interface(interface) => {
                if let Some((index, _)) = self.setup.bus_file.buses_on(&interface.name).next() {
                    self.own_conversations.insert(interface.index, index);
                }
                let wanted = self
                    .setup
                    .hints
                    .interface
                    .as_ref()
                    .is_none_or(|name| name.eq_ignore_ascii_case(&interface.name));
                if self.own_decoders.len() < MAX_OWN_DECODERS {
                    self.own_decoders.insert(interface.index, decoders(self.setup, &interface.name));
                }
                self.interfaces.push((interface.name.clone(), wanted));
            }
            Event::LeftOut { what, .. } => *self.left_out.entry(what).or_default() += 1,
            Event::Notice(text) => say("note", text),
            Event::Dropped { count, .. } => say("warning", &format!("the recorder lost {count} frames")),
            Event::Truncated => say("warning", "the last record is cut short"),
            Event::Incomplete(cause) => say("warning", &format!("the file is cut short: {cause}")),
            _ => {}
        }
        Ok(())
    }

    fn frame(
        &mut self,
        frame: &Frame<'_>,
        reading: Option<&Reading>,
        output: &mut Output,
    ) -> anyhow::Result<()> {
        let (interface, wanted) = self
            .interfaces
            .get(frame.interface as usize)
            .map_or(("", true), |(name, wanted)| (name, *wanted));
        self.printer.note_start(frame);
        self.is_past_range = self.args.frames.as_ref().is_some_and(|range| frame.number >= *range.end());
        if !wanted || self.args.frames.as_ref().is_some_and(|range| !range.contains(&frame.number)) {
            return Ok(());
        }
        if self.args.messages && reading.is_none_or(|reading| reading.message.is_none()) {
            return Ok(());
        }
        // The checker counts an echo once; here it is a record like any other.
        let mut unmarked = *frame;
        unmarked.echo = false;
        let payload = unmarked.payload();
        let decoders = self.own_decoders.get(&frame.interface).unwrap_or(&self.decoders);
        let whole = reading.and_then(Reading::joined).map_or(payload, Payload::Can);
        let found = decoders.iter().find_map(|own| Some((own, own.decoder.dissect(&whole)?)));
        let names = found.as_ref().and_then(|(own, _)| own.bus).map(|bus| &bus.names);
        let decoded = found.map(|(own, dissection)| (own.protocol.name(), dissection));
        let source = decoded.as_ref().and_then(|(_, dissection)| dissection.source);
        let can = if let Payload::Can(can) = payload { Some(can) } else { None };
        let allows = |wanted: &[u64], value: Option<u64>| {
            wanted.is_empty() || value.is_some_and(|value| wanted.contains(&value))
        };
        if allows(&self.args.node, source.or(reading.and_then(|reading| reading.node).map(u64::from)))
            && allows(&self.args.id, can.filter(|can| !can.error).map(|can| can.id.into()))
        {
            let own_name = names
                .and_then(|names| names.get(&source.or(can.map(|can| can.id.into()))?))
                .map(String::as_str);
            let name = own_name.or(decoded.as_ref().and_then(|(_, dissection)| dissection.name));
            output.write_all(self.printer.line(&Row { frame, interface, can, decoded, name, reading })?)?;
        }
        Ok(())
    }
}
