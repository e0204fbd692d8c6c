//! A bus of each protocol that needs no file.

use buslint_checker::{Bus, Elapsed, SECOND};

use crate::protocols::{ExampleSpec, REGISTRY};
use crate::{Error, Injection, Options, Recurrence, Span};

/// How late a busy or emulated host may send a frame.
const SLOW_TOLERANCE: &str = "20ms";
const FIRST_SLOW_FAULT_NS: i64 = 8 * SECOND;
const SLOW_FAULT_SPACING_NS: i64 = 15 * SECOND;

/// A bus file, and options that inject a few typical faults on that bus.
#[derive(Clone, Debug)]
pub struct Example {
    /// The protocol's name, or a variant's such as `token-virtual`.
    pub name: &'static str,
    /// The commented bus file.
    pub bus_file: String,
    /// A length and a few faults. Without the faults, the traffic passes.
    pub options: Options,
    spec: &'static ExampleSpec,
}

/// Every example: one for each protocol, and some variants.
pub fn examples() -> impl Iterator<Item = Example> {
    REGISTRY.iter().flat_map(|entry| entry.examples).map(|spec| Example {
        name: spec.name,
        bus_file: spec.bus_file.into(),
        options: Options {
            length: Some(Span::Frames(spec.frames)),
            injections: injections(spec.faults).collect(),
            ..Options::default()
        },
        spec,
    })
}

/// The example called `name`.
pub fn example(name: &str) -> Option<Example> {
    examples().find(|example| example.name.eq_ignore_ascii_case(name))
}

fn injections(texts: &'static [&'static str]) -> impl Iterator<Item = Injection> {
    // A text that cannot be read becomes an unknown fault, which is an error later.
    texts.iter().map(|&text| text.parse().unwrap_or_else(|_| Injection::new(text, Span::Frames(0))))
}

impl Example {
    /// The bus file, read.
    pub fn bus(&self) -> Result<Bus, Error> {
        Bus::parse(&format!("{}.toml", self.name), &self.bus_file).map_err(|error| Error(error.to_string()))
    }

    /// The same bus, slow enough to watch and to play from a host that is up to 20 ms late. It never ends, and
    /// every 15 s or so has a fault that it recovers from.
    pub fn slowed(&self) -> Self {
        let ExampleSpec { bus_file, slowed: (factor, bitrate), slow_faults, .. } = *self.spec;
        let lines = bus_file.lines().filter(|line| !line.starts_with("tolerance"));
        let slow_line = |line: &str| match line.split('"').collect::<Vec<_>>()[..] {
            _ if line.starts_with("bitrate") => {
                format!("bitrate = {bitrate}\ntolerance = \"{SLOW_TOLERANCE}\"\n")
            }
            [before, quoted, after] if let Ok(Elapsed(time)) = quoted.parse() => {
                format!("{before}\"{}ms\"{after}\n", (time * factor) as f64 / 1e6)
            }
            _ => format!("{line}\n"),
        };
        let recurring = (0..).zip(injections(slow_faults)).map(|(index, injection)| Injection {
            at: Span::Time(FIRST_SLOW_FAULT_NS + index * SLOW_FAULT_SPACING_NS),
            recurrence: Recurrence::Every(Span::Time(slow_faults.len() as i64 * SLOW_FAULT_SPACING_NS)),
            ..injection
        });
        Self {
            bus_file: lines.map(slow_line).collect(),
            options: Options { length: None, injections: recurring.collect(), ..self.options },
            ..*self
        }
    }
}
