//! The `[mstp]` table of a bus file.

use std::sync::Arc;

use buslint_decoder::mstp::{BITS_PER_BYTE, Dissector, HIGHEST_MASTER, Recorded};
use buslint_decoder::serial::Line;
use buslint_decoder::{Decoder, Payload};
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::bus_file::{
    Context, Parsed, ProtocolSettings, ProtocolTables, Time, Whole, Within, distinct_nodes,
};
use crate::outcome::{Design, Feasibility, Features, Quantity};
use crate::time::{Elapsed, MILLISECOND, Size, Wire};

/// After this silence, and one slot for each address below its own, a node makes a new token.
pub(super) const NO_TOKEN_NS: i64 = 500 * MILLISECOND;
pub(super) const SLOT_NS: i64 = 10 * MILLISECOND;
pub(super) const USAGE_DELAY_NS: i64 = 15 * MILLISECOND;
pub(super) const REPLY_DELAY_NS: i64 = 250 * MILLISECOND;
pub(super) const TOKEN_BITS: u64 = 8 * BITS_PER_BYTE;
/// A frame with 501 bytes of data, the most that the short forms take.
pub(super) const FULL_FRAME_BITS: u64 = 511 * BITS_PER_BYTE;

/// The `[mstp]` table.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The masters that should be in the ring, in rising order; empty if they are not given.
    pub masters: Vec<u32>,
    /// The most data frames that a node may send in one visit of the token.
    pub max_info_frames: Option<u32>,
    /// The longest that a node may take to use the token or to answer a poll.
    pub usage_delay_ns: Option<i64>,
    /// The longest that a node may take to reply to a request.
    pub reply_delay_ns: i64,
    pub(super) has_bitrate: bool,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct Tables {
    #[serde(default)]
    pub mstp: Keys,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keys {
    pub masters: Option<Spanned<Vec<Whole>>>,
    pub max_info_frames: Option<Whole>,
    pub usage_delay: Option<Time>,
    pub reply_delay: Option<Time>,
}

impl ProtocolTables for Tables {
    fn validate(&self, context: &Context<'_>) -> Parsed {
        let keys = &self.mstp;
        let mut masters = match &keys.masters {
            Some(list) => distinct_nodes(list, 0..=HIGHEST_MASTER.into())?,
            None => Vec::new(),
        };
        masters.sort_unstable();
        Ok(Arc::new(Settings {
            masters,
            max_info_frames: keys.max_info_frames.within(1..=255)?,
            usage_delay_ns: keys.usage_delay.map(Time::ns),
            reply_delay_ns: keys.reply_delay.map_or(REPLY_DELAY_NS, Time::ns),
            has_bitrate: context.has_bitrate,
        }))
    }
}

pub(super) fn serial_line() -> Line {
    Line::new(Arc::new(Dissector), BITS_PER_BYTE as f64)
}

impl ProtocolSettings for Settings {
    fn serial_line(&self) -> Option<Line> {
        Some(serial_line())
    }

    #[inline(always)]
    fn size(&self, payload: &Payload<'_>) -> Option<Size> {
        Some(Size::Bits(Recorded::of(payload)?.bits()))
    }

    fn decoder(&self) -> Arc<dyn Decoder> {
        Arc::new(Dissector)
    }

    fn features(&self, _: &dyn ProtocolSettings, features: &mut Features) {
        features.add_nodes(self.masters.iter().copied());
    }

    fn design(&self, wire: &Wire) -> Design {
        let mut design = Design::default();
        let usage = self.usage_delay_ns.unwrap_or(USAGE_DELAY_NS);
        let wait = usage.max(self.reply_delay_ns);
        let detail = format!(
            "a node may keep the bus waiting {}; after {} the token counts as lost",
            Elapsed(wait),
            Elapsed(NO_TOKEN_NS)
        );
        design.test("delays", wait < NO_TOKEN_NS, detail);
        if !self.has_bitrate || self.masters.is_empty() {
            design.note("rotation", Feasibility::Unchecked, "needs the keys `bitrate` and `masters`".into());
            return design;
        }
        let lowest = self.masters[0];
        let masters = self.masters.len() as i64;
        let idle = masters * (usage + wire.bits_ns(TOKEN_BITS));
        let exchange = 2 * wire.bits_ns(FULL_FRAME_BITS) + self.reply_delay_ns + usage;
        let busy = self
            .max_info_frames
            .map(|frames| (masters * i64::from(frames)).saturating_mul(exchange).saturating_add(idle));
        design.bound("masters", "masters", Quantity::Count(masters));
        design.bound("idle_rotation", "longest rotation of tokens alone", Quantity::Time(idle));
        design.bound(
            "busy_rotation",
            "longest rotation with full requests and slowest replies",
            Quantity::time(busy),
        );
        let recovery = NO_TOKEN_NS + SLOT_NS * i64::from(lowest);
        design.bound("token_recovery", "silence before a lost token is made anew", Quantity::Time(recovery));
        design
    }
}
