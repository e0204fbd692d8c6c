//! `buslint monitor`: the screen, on an interface, a pipe or a replayed file.

mod bookmarks;
mod clock;
mod event_loop;
mod live;
mod replay;
mod save;
mod tape;

use std::fs::File;
use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use buslint_capture::live::LiveSource;
use buslint_report::Report;
use buslint_tui::Screen;
pub use clock::Speed;
pub use event_loop::watch;
pub use replay::Replay;
pub use tape::Rewindable;

use crate::exit::{Exit, say};
use crate::input::{is_standard_stream, settle_range};
use crate::live::Run;
use crate::options::RunOptions;
use crate::output::{wants_color, write_all};
use crate::range::ensure_no_end;
use live::LiveProvider;
use tape::CaptureFile;

const EXAMPLES: &str = "\
Examples:
  buslint monitor -i can0 --dbc car.dbc
  buslint monitor run.pcapng --bus bus.toml --speed 1/1000
  ssh rig tcpdump -i eth1 -U -w - | buslint monitor -

On the screen, ? lists the keys and q quits. The report and the exit status are those of `check`.";

/// Watch a live bus, or replay a capture, on a full screen
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A capture to replay; - is a live capture on standard input
    #[arg(value_name = "CAPTURE", required_unless_present = "interface", conflicts_with = "interface")]
    capture: Option<PathBuf>,

    /// A replay's speed, as in 10 or 1/1000
    #[arg(long, value_name = "FACTOR", default_value = "1", conflicts_with = "interface")]
    speed: Speed,

    /// Take a log's unreadable lines for a warning and not an error
    #[arg(long)]
    skip_unreadable: bool,

    #[command(flatten)]
    run: RunOptions,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let mut setup = Screen::watching(self.run.setup()?);
        let feed = self.run.live.open(&setup)?;
        ensure!(
            has_screen(),
            "the monitor needs a terminal; `buslint check` takes the same input and prints a report"
        );
        let path = self.capture.unwrap_or_default();
        let name = path.display().to_string();
        let feed = match feed {
            Some(feed) => feed,
            None if is_standard_stream(&path) => {
                ensure!(!std::io::stdin().is_terminal(), "standard input is the terminal: pipe a capture in");
                self.run.live.standard_input(&setup)
            }
            None if path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir()) => {
                let pipe = File::open(&path).with_context(|| format!("{name}: cannot open it"))?;
                self.run.live.limit(LiveSource::from_pipe(&name, pipe, setup.read_options()))
            }
            None => {
                self.run.live.ensure_no_limit()?;
                settle_range(&path, &mut setup)?;
                let title = path.file_name().unwrap_or_default().display().to_string();
                let replay = Replay::new(
                    &name,
                    CaptureFile::new(path, setup.read_options()),
                    setup,
                    self.skip_unreadable,
                    self.speed,
                )?;
                return print(&watch(&title, replay)?);
            }
        };
        ensure_no_end(&setup)?;
        let name = feed.name().to_owned();
        print(&watch(&name, LiveProvider::new(feed, Run::new(&name, setup, self.skip_unreadable)))?)
    }
}

pub fn has_screen() -> bool {
    std::io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Prints a report as `check` would.
pub fn print(report: &Report) -> anyhow::Result<Exit> {
    let options =
        buslint_report::TextOptions { color: wants_color(), ..buslint_report::TextOptions::default() };
    write_all(None, &buslint_report::text(report, options))?;
    if let Some(error) = &report.error {
        say("error", error);
    }
    Ok(Exit::of(report))
}
