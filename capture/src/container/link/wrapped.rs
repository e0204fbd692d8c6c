//! Delivers what a tap has wrapped, with an interface for each of its ports.

use super::{Link, Links, Record};
use crate::container::taps::{self, Content, is_tap};
use crate::frame::SECOND_NS;
use crate::owned_event::OwnedEvent;
use crate::parser::{Cause, Parsed, time_in_range};
use crate::{Frame, LinkType};

/// A clock that is further than this from the recorder's was never set.
const UNSET_CLOCK_NS: i64 = 86_400 * SECOND_NS;

impl Links {
    pub(super) fn deliver_wrapped(
        &mut self,
        link: usize,
        record: &Record<'_>,
        out: &mut Parsed,
    ) -> Result<(), Cause> {
        let link_type = self.links[link].link_type;
        self.lose(link, record.dropped, out);
        if !is_tap(link_type) {
            return self.deliver_tecmp(link, record, out);
        }
        let missing = (record.original_len as usize).saturating_sub(record.data.len());
        let mut fragments = std::mem::take(&mut self.links[link].fragments);
        match taps::unwrap(link_type, record.data, missing, &mut fragments) {
            (tap, Content::Ethernet(data, corrupt)) => {
                let interface = self.device(link, (tap, LinkType::ETHERNET), || format!("tap{tap}"), out)?;
                let original_len = (data.len() + missing.saturating_sub(taps::FCS_LEN)) as u32;
                let inner =
                    Record { data, original_len, fcs_len: 0, corrupt: corrupt || record.corrupt, ..*record };
                out.copied_frame(inner.frame(interface, LinkType::ETHERNET));
            }
            (tap, other) => {
                match other {
                    Content::Overflow => self.lose(link, 1, out),
                    Content::Unread(link_type, what) => {
                        let interface = self.device(link, (tap, link_type), || format!("tap{tap}"), out)?;
                        out.push_event(OwnedEvent::LeftOut { interface: Some(interface), what });
                    }
                    Content::Foreign(what) => out.push_event(OwnedEvent::LeftOut { interface: None, what }),
                    Content::Ethernet(..) | Content::Can(_) | Content::Other => {}
                }
                out.push_event(OwnedEvent::OtherRecord);
            }
        }
        if std::mem::take(&mut fragments.has_lost_frame) {
            let interface = self.interfaces(link, out)?[0];
            out.push_event(OwnedEvent::LeftOut { interface: Some(interface), what: taps::STRAY_FRAGMENTS });
        }
        self.links[link].fragments = fragments;
        Ok(())
    }

    fn deliver_tecmp(&mut self, link: usize, record: &Record<'_>, out: &mut Parsed) -> Result<(), Cause> {
        if !std::mem::replace(&mut self.has_tecmp, true) {
            out.push_event(OwnedEvent::Notice("TECMP's frames are read by the capture modules' own clock, and the other traffic beside them is left out".into()));
        }
        let tecmp = self.links[link].tecmp.get_or_insert_default();
        let (lost, mut entries) = tecmp.read(record.data);
        if !taps::is_tecmp(record.data) {
            out.push_event(OwnedEvent::LeftOut { interface: None, what: "frames beside TECMP" });
        }
        for entry in &entries {
            if let Content::Foreign(what) = entry.content {
                out.push_event(OwnedEvent::LeftOut { interface: None, what });
            }
        }
        entries.retain(|entry| !matches!(entry.content, Content::Foreign(_)));
        // A module whose clock was never set counts from its own start.
        let ahead = |entry: &taps::Entry<'_>| {
            record
                .time_ns
                .map(|time| time - entry.time_ns)
                .filter(|ahead| ahead.abs() > UNSET_CLOCK_NS)
                .unwrap_or(0)
        };
        tecmp.offset_ns = tecmp.offset_ns.or(entries.first().map(ahead));
        let offset_ns = tecmp.offset_ns.unwrap_or(0);
        self.lose(link, lost, out);
        if entries.iter().all(|entry| matches!(entry.content, Content::Unread(..))) {
            out.push_event(OwnedEvent::OtherRecord);
        }
        for taps::Entry { device, port, time_ns, follows_overflow, content } in entries {
            let link_type = match content {
                Content::Can(_) => LinkType::SOCKETCAN,
                Content::Unread(link_type, _) => link_type,
                _ => LinkType::ETHERNET,
            };
            let interface = self.device(
                link,
                (u64::from(device) << 32 | u64::from(port), link_type),
                || format!("{device:x}:{port:x}"),
                out,
            )?;
            let time_ns = time_in_range(i128::from(time_ns) + i128::from(offset_ns))?;
            out.dropped_among(follows_overflow.then_some(interface), 1);
            match content {
                Content::Can(frame) => out.can_frame(interface, Some(time_ns), &frame),
                Content::Ethernet(data, corrupt) => {
                    out.copied_frame(Frame { interface, corrupt, ..Frame::new(0, time_ns, link_type, data) })
                }
                Content::Unread(_, what) => {
                    out.push_event(OwnedEvent::LeftOut { interface: Some(interface), what })
                }
                Content::Overflow | Content::Foreign(_) | Content::Other => {}
            }
        }
        Ok(())
    }

    /// Frames were lost on some port behind a tap.
    fn lose(&self, link: usize, count: u64, out: &mut Parsed) {
        let Link { interfaces, tecmp, .. } = &self.links[link];
        if count > 0 {
            out.dropped_among(interfaces.iter().copied().skip(tecmp.is_some().into()), count);
        }
    }
}
