//! What the commands that listen to an interface or a pipe share.

mod feed;
mod interrupt;
mod merge;
mod run;

use std::time::Duration;

use buslint_capture::live::{LiveOptions, LiveSource};
use buslint_checker::{Elapsed, Setup};
pub use feed::{BatchSummary, Feed};
pub use interrupt::Interrupt;
pub use run::{Run, RunCheckpoint};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Live")]
pub struct InterfaceOptions {
    /// The Ethernet or CAN interface, which `buslint interfaces` lists, or a serial port's path; may be repeated
    #[arg(short, long, value_name = "IFACE")]
    pub interface: Vec<String>,

    /// Stop after this long, as in 10s
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,

    /// Stop after this many frames
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,

    /// A capture filter in tcpdump's language (Ethernet, in a build with libpcap)
    #[arg(long, value_name = "BPF")]
    pub filter: Option<String>,

    /// Let the adapter stamp the frames (Ethernet, in a build with libpcap)
    #[arg(long)]
    adapter_timestamps: bool,
}

pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let Elapsed(nanoseconds) = text.parse()?;
    let positive = u64::try_from(nanoseconds).ok().filter(|&nanoseconds| nanoseconds > 0);
    positive.map(Duration::from_nanos).ok_or_else(|| "give a time above zero".into())
}

impl InterfaceOptions {
    /// Starts to capture on the interfaces, if any are named.
    pub fn open(&self, setup: &Setup) -> anyhow::Result<Option<Feed>> {
        if self.interface.is_empty() {
            anyhow::ensure!(
                self.filter.is_none() && !self.adapter_timestamps,
                "--filter and --adapter-timestamps are for an interface, which -i names"
            );
            return Ok(None);
        }
        anyhow::ensure!(
            self.interface.len() == 1 || !self.adapter_timestamps,
            "--adapter-timestamps is for one interface, since each adapter has a clock of its own"
        );
        for (index, name) in self.interface.iter().enumerate() {
            anyhow::ensure!(!self.interface[..index].contains(name), "-i names {name} twice");
        }
        let mut options = LiveOptions::default();
        options.filter.clone_from(&self.filter);
        options.adapter_timestamps = self.adapter_timestamps;
        let mut sources = Vec::new();
        for name in &self.interface {
            let lines: Vec<_> =
                setup.serial_lines().iter().filter_map(|line| line.on_interface(name)).collect();
            options.serial_line = <[_; 1]>::try_from(lines).ok().map(|[only]| only);
            sources.push(LiveSource::open(name, &options)?);
        }
        Ok(Some(Feed::new(sources, self.duration, self.count)))
    }

    pub fn standard_input(&self, setup: &Setup) -> Feed {
        self.limit(LiveSource::from_pipe("standard input", std::io::stdin(), setup.read_options()))
    }

    pub fn limit(&self, source: LiveSource) -> Feed {
        Feed::new(vec![source], self.duration, self.count)
    }

    pub fn ensure_no_limit(&self) -> anyhow::Result<()> {
        anyhow::ensure!(
            self.duration.is_none() && self.count.is_none(),
            "--duration and --count are for an interface or a pipe; --to ends the check of a file early"
        );
        Ok(())
    }
}
