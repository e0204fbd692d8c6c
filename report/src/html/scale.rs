//! A time axis on which a long wait does not squeeze the frames around it to nothing.

/// A wait is shortened if it is this many times the usual step from one frame to the next.
const LONG_WAIT: f64 = 20.0;
/// The width of a shortened wait, and the most that all of them take of the axis.
const WAIT_WIDTH: f64 = 96.0;
const WAITS_SHARE: f64 = 0.5;
/// With less of a linear axis than this, the frames are too narrow to read.
const MIN_FRAMES_SHARE: f64 = 0.4;
/// The most of a linear axis that is spent on the nearly empty time before the frames of interest.
const MAX_LEAD_IN_SHARE: f64 = 0.25;

/// The stretch between two neighbouring instants.
#[derive(Clone, Copy, Debug)]
pub(super) struct Segment {
    pub from_ns: i64,
    pub until_ns: i64,
    pub left: f64,
    pub right: f64,
    pub is_shortened: bool,
}

/// Linear, but for the waits that it shortens.
pub(super) struct Scale {
    pub segments: Vec<Segment>,
    left: f64,
}

impl Scale {
    /// An axis from `left` to `right` through all `instants`, for frames that are about `step_ns` apart.
    /// Before `busy_from` there is at most one earlier frame, so that part needs little width.
    pub fn new(mut instants: Vec<i64>, step_ns: u64, busy_from: i64, left: f64, right: f64) -> Self {
        instants.sort_unstable();
        instants.dedup();
        let lengths: Vec<_> = instants.windows(2).map(|pair| pair[1].abs_diff(pair[0]) as f64).collect();
        let longest_kept = LONG_WAIT * step_ns as f64;
        let waits = lengths.iter().filter(|&&length| length > longest_kept).count() as f64;
        let kept: f64 = lengths.iter().filter(|&&length| length <= longest_kept).sum();
        let width = right - left;
        let total = lengths.iter().sum::<f64>();
        let wait_width = WAIT_WIDTH.min(WAITS_SHARE * width / waits);
        // A linear axis is easier to read, so waits are shortened only if they would crowd the frames.
        let lead_in = instants.first().map_or(0, |first| busy_from.abs_diff(*first)) as f64;
        let shortens = kept > 0.0
            && waits > 0.0
            && (kept < MIN_FRAMES_SHARE * total || lead_in > MAX_LEAD_IN_SHARE * total);
        let width_per_ns = if shortens { (width - waits * wait_width) / kept } else { width / total };
        let mut x = left;
        let segment = |(pair, &length): (&[i64], &f64)| {
            let is_shortened = shortens && length > longest_kept && length * width_per_ns > wait_width;
            let left = x;
            x += if is_shortened { wait_width } else { length * width_per_ns };
            Segment { from_ns: pair[0], until_ns: pair[1], left, right: x, is_shortened }
        };
        Self { segments: instants.windows(2).zip(&lengths).map(segment).collect(), left }
    }

    /// Where one of the instants is.
    pub fn x(&self, instant: i64) -> f64 {
        self.segments
            .iter()
            .rfind(|segment| segment.until_ns <= instant)
            .map_or(self.left, |segment| segment.right)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_traffic_is_drawn_to_one_scale() {
        let scale = Scale::new(vec![40, 0, 10, 10], 10, 0, 0.0, 800.0);
        assert_eq!([0, 10, 40].map(|instant| scale.x(instant)), [0.0, 200.0, 800.0]);
    }

    #[test]
    fn a_silence_of_years_leaves_the_frames_their_room() {
        let scale =
            Scale::new(vec![i64::MIN, i64::MIN + 10, i64::MAX - 10, i64::MAX], 10, i64::MIN, 0.0, 800.0);
        let widths: Vec<_> =
            scale.segments.iter().map(|each| (each.right - each.left, each.is_shortened)).collect();
        assert_eq!(widths, [(352.0, false), (96.0, true), (352.0, false)]);
    }

    #[test]
    fn a_single_instant_has_a_place() {
        assert_eq!(Scale::new(vec![5, 5], 0, 5, 7.0, 800.0).x(5), 7.0);
    }
}
