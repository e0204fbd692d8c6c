//! The `[fifo-can]` table of a bus file.

use std::collections::BTreeMap;
use std::sync::Arc;

use buslint_decoder::can::{INTERMISSION_BITS, longest_classic_bits};
use buslint_decoder::fifo_can::Layout;
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::bus_file::{
    Context, Mistake, NoKeys, Number, Parsed, Place, ProtocolTables, Time, Whole, Within, layout_error,
    or_empty,
};
use crate::parts::MISSED_TURNS;
use crate::time::{Elapsed, LONGEST_NS, SECOND, times};

/// The shortest frame with its intermission: in a longer gap one could have been sent.
pub(super) const IDLE_BITS: u64 = 47;
/// The largest share of one stream, which bounds what is remembered about it.
pub(super) const MAX_SHARE: u32 = 4096;

/// Random arrivals leave a pause of so many mean ones about once in 10¹³ frames.
const MISSED_ARRIVALS: u64 = 30;

/// The last class that a stream can be held to, which bounds the work of `design`.
pub(super) const MAX_CLASS: u32 = 255;

/// A `[[fifo-can.stream]]`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stream {
    /// The node that sends it.
    pub node: u32,
    /// U: how many frames it may have in the queue.
    pub slots: u32,
    /// The longest allowed delivery.
    pub deadline_ns: Option<i64>,
    /// Where its `wait` starts.
    pub offset: u32,
    /// Whether its `wait` is always 0.
    pub background: bool,
    /// Its priority class, if it must keep to one.
    pub class: Option<u32>,
    /// The time from one of its frames to the next.
    pub period_ns: Option<i64>,
    /// Whether it keeps two slots at most half the queue apart, which halves its delay.
    pub staggered: bool,
    /// 1 / λ: the mean time from one frame's delivery to the next one's arrival.
    pub mean_pause_ns: Option<i64>,
}

impl Stream {
    /// A stream with the defaults.
    pub fn new(node: u32) -> Self {
        Self { node, slots: 1, ..Self::default() }
    }

    /// The longest that it may go without queueing a frame, if its `period` or `rate` says.
    pub(super) fn longest_pause_ns(&self) -> Option<i64> {
        let by_period = self.period_ns.map(|period| times(MISSED_TURNS, period));
        by_period.or(self.mean_pause_ns.map(|pause| times(MISSED_ARRIVALS, pause)))
    }

    /// What holds for the frames of two streams that identifiers cannot tell apart.
    fn pooled(self, other: Self) -> Self {
        let is_mixed = self.background != other.background;
        Self {
            slots: if is_mixed { MAX_SHARE } else { (self.slots + other.slots).min(MAX_SHARE) },
            deadline_ns: self.deadline_ns.zip(other.deadline_ns).map(|(one, other)| one.max(other)),
            offset: self.offset.min(other.offset),
            background: self.background && other.background,
            period_ns: self.period_ns.into_iter().chain(other.period_ns).min(),
            mean_pause_ns: self.mean_pause_ns.into_iter().chain(other.mean_pause_ns).min(),
            staggered: false,
            ..self
        }
    }
}

/// The `[fifo-can]` table.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The identifier's parts.
    pub layout: Layout,
    /// N: the queue's length.
    pub slots: u32,
    /// δ: the time of one slot, for design bounds.
    pub slot_time_ns: i64,
    /// A longer gap means that nobody was waiting.
    pub idle_ns: i64,
    /// The streams. Without any, every node is allowed.
    pub streams: Vec<Stream>,
    /// The highest share of the frames that may be error frames, if the bus file gives it.
    pub max_error_rate: Option<f64>,
}

impl Settings {
    /// The streams as the bus shows them: one for each node and class, in the order of the file.
    pub fn visible_streams(&self) -> Vec<Stream> {
        let classless: Vec<_> =
            self.streams.iter().filter(|it| it.class.is_none()).map(|it| it.node).collect();
        let mut visible = Vec::<Stream>::new();
        let mut positions = BTreeMap::new();
        for &stream in &self.streams {
            let stream =
                if classless.contains(&stream.node) { Stream { class: None, ..stream } } else { stream };
            let position = *positions.entry((stream.node, stream.class)).or_insert(visible.len());
            match visible.get_mut(position) {
                Some(earlier) => *earlier = earlier.pooled(stream),
                None => visible.push(stream),
            }
        }
        visible
    }

    /// The most rounds from one frame of a staggered stream to its next.
    pub fn stagger_rounds(&self) -> u32 {
        self.slots.div_ceil(2)
    }

    /// How long a stream with a `period` or `rate` may be silent.
    pub fn patience_ns(&self, stream: &Stream) -> Option<i64> {
        let pause = stream.longest_pause_ns()?;
        Some(pause + self.slot_time_ns.saturating_mul(i64::from(self.most_lost_rounds()) + 1).min(LONGEST_NS))
    }

    /// Whether other frames may keep a stream's off a busy bus for any length of time.
    pub fn may_starve(&self, stream: &Stream) -> bool {
        stream.background || (self.layout.class_bits > 0 && stream.class != Some(0))
    }

    /// The most rounds that a frame of class 0 can lose.
    pub(super) fn most_lost_rounds(&self) -> u32 {
        let offset = self.streams.iter().map(|stream| stream.offset).max().unwrap_or(0);
        self.slots - 1 + offset + u32::from(self.streams.iter().any(|stream| stream.background))
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct Tables {
    #[serde(rename = "fifo-can")]
    pub fifo_can: Option<Spanned<Keys>>,
    /// The identifier's split is in `[fifo-can]`, so only an empty `[layout]` is allowed.
    #[serde(rename = "layout", skip_serializing)]
    pub _layout: Option<NoKeys>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keys {
    pub extended: Option<bool>,
    pub class_bits: Option<Whole>,
    pub wait_bits: Option<Whole>,
    pub node_bits: Option<Whole>,
    pub slots: Option<Whole>,
    pub slot_time: Option<Time>,
    pub idle: Option<Time>,
    pub max_error_rate: Option<Number>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stream: Vec<Spanned<StreamKeys>>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StreamKeys {
    pub node: Whole,
    pub class: Option<Whole>,
    pub slots: Option<Whole>,
    pub offset: Option<Whole>,
    pub deadline: Option<Time>,
    pub background: Option<bool>,
    pub period: Option<Time>,
    pub staggered: Option<bool>,
    pub rate: Option<Number>,
    pub end_to_end: Option<Time>,
    pub sender_time: Option<Time<0>>,
    pub receiver_time: Option<Time<0>>,
}

impl ProtocolTables for Tables {
    fn validate(&self, context: &Context<'_>) -> Parsed {
        let table = or_empty(&self.fifo_can);
        let keys = table.get_ref();
        let mut layout = Layout::reference(keys.extended.unwrap_or(false));
        layout.class_bits = keys.class_bits.within(0..=28)?.unwrap_or(layout.class_bits);
        layout.wait_bits = keys.wait_bits.within(1..=28)?.unwrap_or(layout.wait_bits);
        layout.node_bits = keys.node_bits.within(1..=28)?.unwrap_or(layout.node_bits);
        layout.validate().map_err(|error| layout_error(&table, error))?;

        let longest_frame = longest_classic_bits(layout.extended, 8) + INTERMISSION_BITS;
        Ok(Arc::new(Settings {
            layout,
            slots: keys.slots.within(1..=1 << 28)?.unwrap_or(layout.max().wait + 1),
            slot_time_ns: keys.slot_time.map_or(context.wire.bits_ns(longest_frame.into()).max(1), Time::ns),
            idle_ns: keys.idle.map_or(context.wire.bits_ns(IDLE_BITS), Time::ns),
            streams: keys.stream.iter().map(|it| validate_stream(it, &layout)).collect::<Result<_, _>>()?,
            max_error_rate: keys.max_error_rate.within(0.0..=1.0)?,
        }))
    }
}

fn validate_stream(table: &Spanned<StreamKeys>, layout: &Layout) -> Result<Stream, Mistake> {
    let keys = table.get_ref();
    let staggered = keys.staggered.unwrap_or(false);
    let stream = Stream {
        node: keys.node.within(0..=layout.max().node)?,
        slots: keys.slots.within(1..=MAX_SHARE)?.unwrap_or(1 + u32::from(staggered)),
        deadline_ns: deadline(table)?,
        offset: keys.offset.within(0..=layout.max().wait)?.unwrap_or(0),
        background: keys.background.unwrap_or(false),
        class: keys.class.within(0..=layout.max().class.min(MAX_CLASS))?,
        period_ns: keys.period.map(Time::ns),
        staggered,
        mean_pause_ns: keys.rate.within(1e-3..=1e6)?.map(|rate| (SECOND as f64 / rate) as i64),
    };
    if staggered && (stream.slots < 2 || stream.background) {
        return Err(table
            .error_at(&["staggered"], "a staggered stream needs two `slots`, and cannot be `background`"));
    }
    if stream.background && stream.offset > 0 {
        return Err(
            table.error_at(&["offset"], "a background stream's `wait` is always 0, so it has no `offset`")
        );
    }
    Ok(stream)
}

/// The paper's section 2.3: the bus has what the two tasks leave of the time from event to action.
fn deadline(table: &Spanned<StreamKeys>) -> Result<Option<i64>, Mistake> {
    let keys = table.get_ref();
    let tasks = [keys.sender_time, keys.receiver_time].into_iter().flatten().map(Time::ns);
    match (keys.deadline.map(Time::ns), keys.end_to_end.map(Time::ns), tasks.reduce(|one, other| one + other))
    {
        (deadline, None, None) => Ok(deadline),
        (Some(_), Some(_), _) => {
            Err(table.error_at(&["end_to_end"], "give `deadline` or `end_to_end`, not both"))
        }
        (_, None, Some(_)) => Err(table
            .error_at(&["sender_time", "receiver_time"], "this is a part of `end_to_end`, which is missing")),
        (_, Some(whole), Some(tasks)) if tasks >= whole => Err(table.error_at(
            &["end_to_end"],
            format!("the tasks take {}, which leaves the bus no time", Elapsed(tasks)),
        )),
        (_, Some(whole), tasks) => Ok(Some(whole - tasks.unwrap_or(0))),
    }
}
