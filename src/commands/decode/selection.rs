//! Which frames and fields are printed.

use std::ops::RangeInclusive;

use buslint_checker::Setup;

use super::names::{Names, ensure_known};
use crate::options::{Choice, RangeOptions};

#[derive(Debug, clap::Args)]
pub struct Selection {
    /// Only frames that this node sent: a number, a range, or a name from the bus file or DBC; may be repeated
    #[arg(long, value_name = "NODE", value_delimiter = ',')]
    pub node: Vec<Choice>,

    /// Only frames with this CAN identifier, as in 416, 0x1A0, 0x200..0x3FF or a message's name; may be repeated
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    pub id: Vec<Choice>,

    /// Only this signal or field, in a column of its own; MESSAGE.SIGNAL picks one of several. May be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pub signal: Vec<String>,

    #[command(flatten)]
    pub range: RangeOptions,

    /// Only these frames, as in 7, 100-200, 100- or -200
    #[arg(long, value_name = "RANGE", value_parser = parse_range, allow_hyphen_values = true)]
    pub frames: Option<RangeInclusive<u64>>,

    /// Only the frames that complete a message of ISO-TP, J1939, NMEA 2000 or CANopen
    #[arg(long)]
    pub messages: bool,
}

fn parse_range(text: &str) -> Result<RangeInclusive<u64>, String> {
    let (first, last) = text.split_once("..").or(text.split_once('-')).unwrap_or((text, text));
    let number = |text: &str, default| if text.is_empty() { Some(default) } else { text.parse().ok() };
    let range = number(first, 1).zip(number(last, u64::MAX)).map(|(first, last)| first..=last);
    range
        .filter(|range| !range.is_empty())
        .ok_or_else(|| "give frame numbers in rising order, as in 100-200".into())
}

impl Selection {
    pub fn ensure_known_names(&self, setup: &Setup) -> anyhow::Result<()> {
        let names = Names::of(setup);
        ensure_known("message", self.id.iter().filter_map(Choice::name), &names.messages)?;
        ensure_known("node", self.node.iter().filter_map(Choice::name), &names.nodes)?;
        ensure_known("signal", self.signal.iter().map(String::as_str), &names.signals)
    }
}
