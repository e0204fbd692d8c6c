//! Says who sent each frame of a custom bus, and what kind it is. All judging is left to fields and requirements.

use std::net::{Ipv4Addr, Ipv6Addr};

use buslint_decoder::carrier::Address;
use buslint_decoder::custom::Layout;
use buslint_decoder::expression::Value;
use buslint_decoder::fields::{General, Name, UserField};
use buslint_decoder::{Damage, Decoder, Payload, Record};
use foldhash::HashSet;

use super::settings::Settings;
use crate::machine::{Interruption, Machine, Observer, View};
use crate::measurements::MAX_LANES;
use crate::outcome::{Figures, Label, Lane, Panel, Quantity, Subject, Table};

static UNLABELLED: Label = Label::plain("frame");

#[derive(Clone)]
pub(super) struct Custom {
    layout: Layout,
    /// The first field that every frame has and that has labels, which is taken for its kind.
    kind_field: Option<UserField>,
    kinds: Vec<Kind>,
    /// Set if the sender is an address, which people know in another form than as a number.
    address: Option<Address>,
    named: HashSet<u64>,
    /// The present frame's sender, and its place in `kinds`.
    sender: Option<u64>,
    kind: Option<usize>,
}

#[derive(Clone)]
struct Kind {
    value: i128,
    label: &'static Label,
    frames: u64,
}

impl Custom {
    #[inline]
    fn count_kind(&mut self) -> &'static Label {
        let Some(place) = self.kind else { return &UNLABELLED };
        let kind = &mut self.kinds[place];
        kind.frames += 1;
        kind.label
    }

    fn name_address(&mut self, address: Address, node: u64, payload: &Payload<'_>, observer: &mut Observer) {
        if self.named.len() >= MAX_LANES || !self.named.insert(node) {
            return;
        }
        let Some(carried) = self.layout.carried(payload) else { return };
        let name = match (address, <[u8; 16]>::try_from(carried.source_ip)) {
            (Address::SourceMac, _) => {
                node.to_be_bytes()[2..].iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(":")
            }
            (Address::SourceIp, Ok(long)) => Ipv6Addr::from(long).to_string(),
            (Address::SourceIp, Err(_)) => Ipv4Addr::from(node as u32).to_string(),
            _ => return,
        };
        observer.name(Subject::Node(node), name);
    }

    fn kinds_table(&self) -> Table {
        let mut rows: Vec<(&str, u64)> = Vec::new();
        for kind in self.kinds.iter().filter(|kind| kind.frames > 0) {
            match rows.iter_mut().find(|(name, _)| *name == kind.label.kind) {
                Some((_, frames)) => *frames += kind.frames,
                None => rows.push((kind.label.kind, kind.frames)),
            }
        }
        let rows = rows.into_iter().map(|(name, frames)| [Quantity::text(name), Quantity::count(frames)]);
        Table::new(("kinds", "kinds of frame"), &["kind", "frames"], rows)
    }
}

impl Machine for Custom {
    type Settings = Settings;

    fn new(settings: &Settings, _: &mut Observer) -> Self {
        let layout = settings.layout.clone();
        let is_kind = |user: &&UserField| {
            user.field.condition.is_none() && user.field.scale.is_whole() && !user.style.labels.is_empty()
        };
        let kind_field = layout.fields.list.iter().find(is_kind).cloned();
        let mut kinds = Vec::new();
        for (label, value) in kind_field.iter().flat_map(|user| &user.style.labels) {
            if let Value::Whole(value) = *value {
                kinds.push(Kind { value, label: Label::intern(label), frames: 0 });
            }
        }
        let variable = layout.sender.as_ref().and_then(|sender| sender.as_variable());
        let address = match variable.map(|index| &layout.fields.names[index]) {
            Some(&Name::General(General::Address(address))) => Some(address),
            _ => None,
        };
        Self { layout, kind_field, kinds, address, named: HashSet::default(), sender: None, kind: None }
    }

    #[inline]
    fn read_fields(&mut self, payload: &Payload<'_>, record: Record<'_>) {
        let frame = self.layout.fields.view(payload, record, None);
        self.sender = self.layout.sender_of(&frame);
        self.kind = None;
        if let Some(user) = &self.kind_field
            && let Value::Whole(value) = user.field.value(&frame)
        {
            self.kind = self.kinds.iter().position(|kind| kind.value == value);
        }
    }

    #[inline]
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage> {
        if observer.is_misfit {
            observer.pass_over("frames were damaged");
            return Ok(());
        }
        observer.synchronise();
        if let (Some(address), Some(node)) = (self.address, self.sender) {
            self.name_address(address, node, payload, observer);
        }
        observer.saw(self.sender.map(Subject::Node), self.count_kind(), 0);
        Ok(())
    }

    fn resynchronise(&mut self, _: Interruption, _: &mut Observer) {}

    fn never_synchronised(&self) -> &'static str {
        "no frame could be believed"
    }
}

impl View for Custom {
    fn describe_lane(&self, _: &mut Lane) {}

    fn figures(&self, _: i64, figures: &mut Figures) {
        figures.tables.push(self.kinds_table());
    }

    fn panel(&self, panel: &mut Panel) {
        let table = self.kinds_table();
        if !table.rows.is_empty() {
            panel.tables.push(table);
        }
    }

    fn why_idle(&self) -> Option<&'static str> {
        Some("nothing was judged: a custom bus needs a requirement or a checksum that most of its frames try")
    }
}
