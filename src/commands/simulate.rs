//! `buslint simulate`: seeded traffic with named faults, into a file or onto an interface.

mod play;
mod several;

use std::fmt::Write;
use std::fs;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use buslint_capture::Writer;
use buslint_checker::{Bus, Elapsed, Hints, Protocol, Subject};
use buslint_simulator::{
    Example, Injection, Options, Simulation, Span, example, examples, faults, simulated_protocol,
};
use clap::ArgGroup;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::exit::{Exit, say};
use crate::input::is_standard_stream;
use crate::live::Interrupt;
use crate::options::{TextFiles, only_bus};
use crate::output::{Output, OutputOptions, write_all};

const FILE_LENGTH: Span = Span::Frames(10_000);
const INTERFACE_LENGTH: Span = Span::Time(60_000_000_000);
/// The findings that are listed for each fault.
const LISTED: usize = 4;

const EXAMPLES: &str = "\
A fault is NAME[:TARGET][@PLACE][+ROUNDS][/EVERY]:
  TARGET  the node or CAN identifier that it befalls; default the first that it can
  PLACE   a frame's number or a time such as 20ms; it comes at its first chance from there on
  ROUNDS  how long an outage lasts
  EVERY   comes again after so many frames or so long, or in every `round` or `frame`

Examples:
  buslint simulate --bus samples/nop.toml -w healthy.pcapng
  buslint simulate --bus samples/nop.toml --fault dead:3@500+20 --fault late@2s --duration 3s -w run.pcapng
  buslint simulate --protocol hybrid --story --save-bus hybrid.toml -w hybrid.pcapng
  buslint simulate --protocol can --story --slow --duration 300s -i vcan0
  buslint simulate --protocol token --list-faults";
/// An expected finding does not give its identifier's width, so only one beyond 11 bits is shown as extended.
const MAX_STANDARD_ID: u32 = 0x7FF;

/// Make conforming traffic for a bus, with named faults at chosen places
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = ArgGroup::new("source").args(["bus", "protocol"]).required(true))]
#[command(group = ArgGroup::new("sink").args(["write", "interface", "list_faults"]))]
pub struct Args {
    /// The bus file
    #[arg(short, long, value_name = "FILE")]
    bus: Option<PathBuf>,

    /// Only the bus on this interface, of a bus file that holds several
    #[arg(long, value_name = "NAME", requires = "bus")]
    channel: Option<String>,

    #[command(flatten)]
    text: TextFiles,

    /// A built-in example bus instead
    #[arg(short, long, value_name = "NAME", ignore_case = true, value_parser = example_parser())]
    protocol: Option<Example>,

    /// Write pcapng to this file; `-`, the default, is standard output
    #[arg(short, long, short_alias = 'o', alias = "output", value_name = "FILE")]
    write: Option<PathBuf>,

    #[command(flatten)]
    outputs: OutputOptions,

    /// Send on this interface, in real time. Use a virtual one: the frames are made up
    #[arg(short, long, value_name = "IFACE")]
    interface: Option<String>,

    /// Inject a fault; may be given several times
    #[arg(long = "fault", value_name = "FAULT")]
    faults: Vec<Injection>,

    /// List the protocol's faults
    #[arg(long)]
    list_faults: bool,

    /// Stop after so many frames [default: 10000 in a file]
    #[arg(long, value_name = "N", conflicts_with = "duration", value_parser = clap::value_parser!(u64).range(1..))]
    frames: Option<u64>,

    /// Stop after so long, as in 500ms [default: 60s on an interface]
    #[arg(long, value_name = "TIME")]
    duration: Option<Elapsed>,

    /// The same seed gives the same traffic
    #[arg(long, value_name = "N", default_value_t = Options::default().seed)]
    seed: u64,

    /// How much of the traffic that nodes may leave out is sent, from 0 to 1
    #[arg(long, value_name = "SHARE", default_value_t = Options::default().load)]
    load: f64,

    /// Keep the protocol's nominal timing, with no jitter, skew or drift
    #[arg(long)]
    exact: bool,

    /// Make every frame as short as it can be
    #[arg(long)]
    minimal: bool,

    /// Write a tap's records inside Ethernet frames, as they are on an interface
    #[arg(long)]
    bridged: bool,

    /// Inject the example's own faults
    #[arg(long, conflicts_with = "bus", help_heading = "The example")]
    story: bool,

    /// Slow the example down, so that it can be watched and a busy host can keep its timing
    #[arg(long, conflicts_with = "bus", help_heading = "The example")]
    slow: bool,

    /// Write the example's bus file here
    #[arg(long, value_name = "FILE", conflicts_with = "bus", help_heading = "The example")]
    save_bus: Option<PathBuf>,
}

pub fn example_parser() -> impl TypedValueParser<Value = Example> {
    PossibleValuesParser::new(examples().map(|example| example.name))
        .try_map(|name| example(&name).ok_or("there is no such example"))
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let example =
            self.protocol.as_ref().map(|example| if self.slow { example.slowed() } else { example.clone() });
        let bus = match (&self.bus, &example) {
            (Some(path), _) => {
                let hints = Hints { interface: self.channel.clone(), ..Hints::default() };
                let file = self.text.bus_file(path, &hints)?;
                // A fault, a list of faults and a live interface are each about one bus.
                if file.buses.len() > 1
                    && self.faults.is_empty()
                    && !self.list_faults
                    && self.interface.is_none()
                {
                    return self.write_several(&file.buses).map(|()| Exit::Pass);
                }
                only_bus(path, &file)?.clone()
            }
            (None, Some(example)) => example.bus()?,
            (None, None) => bail!("give --bus or --protocol"),
        };
        if self.list_faults {
            return write_all(None, &fault_list(simulated_protocol(&bus))).map(|()| Exit::Pass);
        }
        let options = self.options(&bus, example.as_ref());
        let mut simulation = self.start(&bus, &options)?;
        let bus_file = example.map(|example| example.bus_file).unwrap_or_default();
        let is_saved =
            |path: &Path| path.is_file() && fs::read(path).is_ok_and(|old| old == bus_file.as_bytes());
        let save_bus = self.save_bus.as_deref().filter(|path| !is_saved(path));
        self.permit_outputs(save_bus)?;
        if save_bus.is_some() {
            write_all(save_bus, &bus_file)?;
        }
        match &self.interface {
            Some(name) => play::play(&mut simulation, name, &bus, &Interrupt::listen()?)?,
            None => self.write_capture(&mut simulation)?,
        }
        print_expected_findings(&simulation, &options.injections);
        for (label, value) in simulation.figures() {
            say("figure", &format!("{label}: {value}"));
        }
        Ok(Exit::Pass)
    }

    fn permit_outputs(&self, save_bus: Option<&Path>) -> anyhow::Result<()> {
        let mut outputs = Vec::from_iter(save_bus);
        if self.interface.is_none() {
            let capture = self.write.as_deref().unwrap_or(Path::new("-"));
            ensure!(
                !(is_standard_stream(capture) && io::stdout().is_terminal()),
                "pcapng is not for a terminal: give -w FILE or -i IFACE, or use a pipe"
            );
            outputs.push(capture);
        }
        let dbcs: Vec<_> = self.bus.iter().flat_map(|bus| self.text.named_dbcs(bus)).collect();
        self.outputs.permit(outputs, self.bus.iter().chain(&dbcs).map(PathBuf::as_path))
    }

    fn write_several(&self, buses: &[Bus]) -> anyhow::Result<()> {
        let options = self.options(&buses[0], None);
        let mut simulations = Vec::new();
        for bus in buses {
            simulations.push(self.start(bus, &options).with_context(|| bus.label())?);
        }
        self.permit_outputs(None)?;
        let mut writer = Writer::new(Output::create(self.write.as_deref())?);
        several::write_merged(simulations, options.length, &mut writer)?;
        writer.into_inner()?.commit()
    }

    fn options(&self, bus: &Bus, example: Option<&Example>) -> Options {
        let mut options = match example {
            Some(example) if self.story => example.options.clone(),
            _ => Options::default(),
        };
        let given = self.frames.map(Span::Frames).or(self.duration.map(|Elapsed(time)| Span::Time(time)));
        let default = if self.interface.is_some() { INTERFACE_LENGTH } else { FILE_LENGTH };
        options.length = given.or(options.length).or(Some(default));
        options.seed = self.seed;
        options.load = self.load;
        options.exact = self.exact;
        options.minimal = self.minimal;
        options.bridged = self.bridged || self.interface.is_some();
        // A slowed example is endless, so drop those of its faults that do not fit into the length.
        while self.slow && Simulation::new(bus, &options).is_err() && options.injections.pop().is_some() {}
        options.injections.extend(self.faults.iter().cloned());
        options
    }

    fn start(&self, bus: &Bus, options: &Options) -> anyhow::Result<Simulation> {
        let is_injected = |name| options.injections.iter().any(|injection| injection.fault == name);
        let of_recorder = faults(simulated_protocol(bus))
            .into_iter()
            .find(|fault| fault.is_of_recorder() && is_injected(fault.name));
        if let Some(fault) = of_recorder
            && self.interface.is_some()
        {
            bail!("the fault `{}` befalls the recorder, so it can only be written to a file", fault.name);
        }
        let simulation = Simulation::new(bus, options);
        match &self.bus {
            Some(path) => simulation.with_context(|| path.display().to_string()),
            None => Ok(simulation?),
        }
    }

    fn write_capture(&self, simulation: &mut Simulation) -> anyhow::Result<()> {
        let mut writer = Writer::new(Output::create(self.write.as_deref())?);
        while let Some(event) = simulation.next_event()? {
            writer.write(&event)?;
        }
        writer.into_inner()?.commit()
    }
}

fn fault_list(protocol: &Protocol) -> String {
    let faults = faults(protocol);
    let name_width = faults.iter().map(|fault| fault.name.len()).max().unwrap_or(0);
    let rule_width = faults.iter().map(|fault| fault.rule.len()).max().unwrap_or(0);
    let mut text = String::new();
    for fault in faults {
        let _ =
            writeln!(text, "{:name_width$}  {:rule_width$}  {}", fault.name, fault.rule, fault.description);
        if !fault.needs.is_empty() {
            let _ = writeln!(text, "{:name_width$}  {:rule_width$}  (needs {})", "", "", fault.needs);
        }
    }
    text
}

fn print_expected_findings(simulation: &Simulation, injections: &[Injection]) {
    let expected = simulation.expected();
    for (index, injection) in injections.iter().enumerate() {
        let mut own = expected.iter().filter(|expected| expected.injection == index);
        for place in own.by_ref().take(LISTED) {
            let node = place.node.map(|node| format!(" of node {node}"));
            let whom = node
                .or(place.id.map(|id| format!(" of {}", Subject::can(id, id > MAX_STANDARD_ID))))
                .unwrap_or_default();
            let when = if place.earliest_frame < place.frame { "by" } else { "at" };
            say("fault", &format!("{}: {}{whom} {when} frame {}", injection.fault, place.rule, place.frame));
        }
        if own.next().is_some() {
            say("fault", &format!("{}: and so on", injection.fault));
        }
    }
}
