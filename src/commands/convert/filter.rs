//! Passes on what `--channel`, `--id`, `--from` and `--to` choose.

use std::sync::Arc;

use anyhow::{bail, ensure};
use buslint_capture::export::{Exported, Exporter};
use buslint_capture::{Event, Frame, Interface, Payload};
use buslint_checker::{Bus, Setup};
use buslint_decoder::dbc::Database;

use crate::options::{Choice, Choices};
use crate::output::Output;
use crate::range::Range;

pub struct Filter<'a> {
    exporter: Exporter<Output>,
    setup: &'a Setup,
    /// Each interface's name, and its index in the output if it is wanted.
    interfaces: Vec<(String, Option<u32>)>,
    wanted_interfaces: u32,
    range: Range,
    /// Whether the last frame was in the range, so that what the recorder says next belongs to it.
    is_inside: bool,
    /// The recording is known to have gone on until this time.
    latest_ns: Option<i64>,
    /// `None` without `--id`.
    ids: Option<Choices>,
    databases: Vec<Arc<Database>>,
    /// Those on the next frame.
    comments: Vec<String>,
}

impl<'a> Filter<'a> {
    pub fn new(setup: &'a Setup, ids: &[Choice], exporter: Exporter<Output>) -> anyhow::Result<Self> {
        let mut databases: Vec<_> = setup.hints.dbcs.iter().map(|dbc| dbc.database.clone()).collect();
        databases.extend(setup.bus_file.buses.iter().filter_map(Bus::database));
        for name in ids.iter().filter_map(Choice::name) {
            let is_known = databases.iter().flat_map(|it| it.messages()).any(|message| message.name == name);
            ensure!(is_known, "--id {name}: no DBC has this message, and a hexadecimal number needs 0x");
        }
        Ok(Self {
            exporter,
            setup,
            interfaces: Vec::new(),
            wanted_interfaces: 0,
            range: Range::of(setup),
            is_inside: setup.from.is_none(),
            latest_ns: None,
            ids: (!ids.is_empty()).then(|| Choices::new("--id", ids)),
            databases,
            comments: Vec::new(),
        })
    }

    #[inline]
    pub fn take(&mut self, event: &Event<'_>) -> anyhow::Result<()> {
        let mut event = *event;
        let mut is_wanted = true;
        if let Some(index) = event.interface_mut() {
            let own = self.interfaces.get(*index as usize).and_then(|(_, own)| *own);
            is_wanted = own.is_some();
            *index = own.unwrap_or(0);
        }
        match event {
            Event::Frame(frame) => {
                self.is_inside = self.range.holds(&frame)?;
                self.latest_ns = self.latest_ns.max(frame.timed.then_some(frame.time_ns));
                if is_wanted && self.is_inside && self.has_wanted_id(&frame) {
                    for comment in &self.comments {
                        self.exporter.write(&Event::Comment(comment))?;
                    }
                    self.exporter.write(&event)?;
                }
                self.comments.clear();
            }
            Event::Interface(interface) => self.announce(interface)?,
            Event::Comment(text) => self.comments.push(text.into()),
            Event::End { time_ns } if self.setup.to.is_some() => {
                self.latest_ns = self.latest_ns.max(Some(time_ns))
            }
            _ if is_wanted && self.is_inside => self.exporter.write(&event)?,
            _ => {}
        }
        Ok(())
    }

    fn announce(&mut self, interface: &Interface) -> anyhow::Result<()> {
        let channel = self.setup.hints.interface.as_ref();
        let is_wanted = channel.is_none_or(|name| name.eq_ignore_ascii_case(&interface.name));
        let index = is_wanted.then_some(self.wanted_interfaces);
        self.interfaces.push((interface.name.clone(), index));
        if let Some(index) = index {
            self.wanted_interfaces += 1;
            self.exporter.write(&Event::Interface(&Interface { index, ..interface.clone() }))?;
        }
        Ok(())
    }

    #[inline]
    fn has_wanted_id(&mut self, frame: &Frame<'_>) -> bool {
        let Some(ids) = &mut self.ids else { return true };
        // A frame's second copy goes with it.
        let Payload::Can(can) = (Frame { echo: false, ..*frame }).payload() else { return false };
        let message = self.databases.iter().find_map(|database| database.message(can.id, can.extended));
        !can.error && ids.wants(Some(can.id.into()), message.map(|message| message.name.as_str()))
    }

    /// Says that the recording ends at the time of `--to`, so that a check still sees a silence before that.
    pub fn end_at_end_of_range(&mut self) -> anyhow::Result<()> {
        if let Some(end) = self.range.end_ns()
            && let Some(latest) = self.latest_ns
        {
            self.exporter.write(&Event::End { time_ns: end.min(latest) })?;
        }
        Ok(())
    }

    pub fn finish(self) -> anyhow::Result<Exported<Output>> {
        if let Some(name) = &self.setup.hints.interface
            && self.wanted_interfaces == 0
        {
            let names: Vec<_> = self.interfaces.iter().map(|(name, _)| name.as_str()).collect();
            bail!("there is no interface `{name}`, only: {}", names.join(", "));
        }
        if let Some(ids) = &self.ids {
            ids.warn_of_unmatched();
        }
        Ok(self.exporter.finish()?)
    }
}
