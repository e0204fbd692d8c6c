//! The event blocks that say where recording stopped and started.

use std::collections::BTreeSet;

use super::blocks::Blocks;
use crate::parser::Cause;

/// The types of event. Those below the two triggers are a period of recording, and two kinds of interruption.
const RECORDING: u64 = 0;
const START_TRIGGER: u64 = 3;
const STOP_TRIGGER: u64 = 4;
const BY_TIME: u64 = 1;
const RANGE_END: u64 = 2;
const COMMENT_LINK: usize = 4;
const FIRST_SCOPE_LINK: usize = 5;

/// From this time on, frames do not follow on from those before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Pause {
    pub time_ns: i64,
    /// The offset of the channel group that it concerns. `None` is the whole file.
    pub group: Option<u64>,
}

/// `frame_groups` are the offsets of the channel groups that hold frames.
pub(super) fn read(
    mut offset: u64,
    frame_groups: &BTreeSet<u64>,
    blocks: &mut Blocks<'_>,
    pauses: &mut BTreeSet<Pause>,
) -> Result<(), Cause> {
    while offset != 0 {
        let event = blocks.take(offset, "EV")?;
        offset = event.link(0);
        let kind = event.number::<1>(0);
        if kind > STOP_TRIGGER || event.number::<1>(1) != BY_TIME {
            continue;
        }
        let is_range_end = event.number::<1>(2) == RANGE_END;
        let mut seconds = event.number::<8>(16) as i64 as f64 * f64::from_bits(event.number::<8>(24));
        let resumes = match kind {
            RECORDING => !is_range_end,
            START_TRIGGER => {
                seconds -= interval(&blocks.text(event.link(COMMENT_LINK))?, "<pre_trigger_interval");
                true
            }
            STOP_TRIGGER => {
                seconds += interval(&blocks.text(event.link(COMMENT_LINK))?, "<post_trigger_interval");
                false
            }
            _ => is_range_end,
        };
        let time_ns = (seconds * 1e9).round() as i64;
        // A frame at the very time of a stop is still of the old stretch.
        let time_ns = if resumes { time_ns } else { time_ns.saturating_add(1) };
        let scope_len = event.number::<4>(8) as usize;
        if scope_len == 0 {
            pauses.insert(Pause { time_ns, group: None });
        }
        for &group in event.links.iter().skip(FIRST_SCOPE_LINK).take(scope_len) {
            if frame_groups.contains(&group) {
                pauses.insert(Pause { time_ns, group: Some(group) });
            }
        }
    }
    Ok(())
}

/// The seconds in the element that starts with `opening`, for which recording runs beyond its trigger.
fn interval(comment: &str, opening: &str) -> f64 {
    let element = comment.split_once(opening).map_or("", |(_, rest)| rest);
    element.split(['>', '<']).nth(1).and_then(|text| text.trim().parse().ok()).unwrap_or(0.0)
}
