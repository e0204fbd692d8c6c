//! What Wireshark runs as an extcap program: it lists the interfaces, their options, and captures on one.

mod capture;
mod offers;
mod stream;
mod undecided;

use std::env;
use std::path::PathBuf;

use anyhow::{Context, bail};

use self::offers::{CONFIG, Offer};
use crate::exit::Exit;
use crate::options::RunOptions;
use crate::output::write_all;

/// Wireshark's extcap protocol. `buslint install-extcap` makes Wireshark use it
#[derive(Debug, clap::Parser)]
#[command(name = "buslint", max_term_width = 100)]
pub struct Args {
    /// List the interfaces
    #[arg(long)]
    extcap_interfaces: bool,

    /// Wireshark's version
    #[arg(long, value_name = "VERSION")]
    extcap_version: Option<Option<String>>,

    /// One of the listed interfaces
    #[arg(long, value_name = "NAME")]
    extcap_interface: Option<String>,

    /// List its options
    #[arg(long)]
    extcap_config: bool,

    /// List its link type
    #[arg(long)]
    extcap_dlts: bool,

    /// A capture filter. Without --capture, say only if it cannot be used
    #[arg(long, value_name = "BPF")]
    extcap_capture_filter: Option<String>,

    /// Check the interface, and write its frames and findings as pcapng
    #[arg(long, requires_all = ["fifo", "extcap_interface"])]
    capture: bool,

    /// The pipe to write them to
    #[arg(long, value_name = "PIPE")]
    fifo: Option<PathBuf>,

    #[command(flatten)]
    run: RunOptions,
}

/// Whether the command line is one of Wireshark's, which names no command.
pub fn is_asked_for() -> bool {
    let first = env::args_os().nth(1).unwrap_or_default();
    first == "--capture" || first.to_string_lossy().starts_with("--extcap-")
}

impl Args {
    pub fn run(mut self) -> anyhow::Result<Exit> {
        let filter = self.extcap_capture_filter.take().filter(|filter| !filter.is_empty());
        if let (true, Some(fifo)) = (self.capture, &self.fifo) {
            // Wireshark waits until the pipe is opened, so that comes before anything that may fail.
            let pipe = capture::open_pipe(fifo)?;
            self.run.live.interface = vec![self.offer()?.interface];
            self.run.live.filter = filter;
            return capture::run(&self.run, pipe);
        }
        let answer = if self.extcap_config {
            CONFIG.into()
        } else if self.extcap_dlts {
            self.offer()?.link_type_line()
        } else if self.extcap_interfaces || self.extcap_version.is_some() {
            offers::list()
        } else if filter.is_some() && !cfg!(feature = "libpcap") {
            "a capture filter needs a build of buslint with libpcap\n".into()
        } else if self.extcap_interface.is_some() {
            String::new()
        } else {
            bail!("give --extcap-interfaces, or --extcap-interface and what to do with it");
        };
        write_all(None, &answer)?;
        Ok(Exit::Pass)
    }

    fn offer(&self) -> anyhow::Result<Offer> {
        let name = self.extcap_interface.as_deref().context("give --extcap-interface")?;
        let offer = offers::all().into_iter().find(|offer| offer.name == name);
        offer.with_context(|| format!("there is no interface {name}; --extcap-interfaces lists them"))
    }
}
