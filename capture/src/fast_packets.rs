//! Which of NMEA 2000's messages are fast packets. Some logs hold those whole, and do not mark them.

use std::ops::RangeInclusive;

/// The parameter groups that are sent as fast packets. Their payloads do not tell them from single frames.
const FAST: [RangeInclusive<u32>; 24] = [
    126_208..=126_208,
    126_464..=126_464,
    126_983..=126_988,
    126_996..=126_998,
    127_233..=127_237,
    127_489..=127_491,
    127_494..=127_498,
    127_503..=127_504,
    127_506..=127_507,
    127_509..=127_514,
    128_275..=128_275,
    128_520..=128_538,
    129_029..=129_029,
    129_038..=129_041,
    129_044..=129_045,
    129_284..=129_285,
    129_301..=129_302,
    129_538..=129_538,
    129_540..=129_549,
    129_551..=130_074,
    130_320..=130_324,
    130_329..=130_330,
    130_561..=130_575,
    130_577..=130_586,
];
/// Single frames within those ranges.
const SINGLE: [u32; 5] = [129_546, 130_576, 130_579, 130_582, 130_585];

/// Whether a parameter group is a maker's own, and sent as a fast packet. J1939 has other uses for these numbers.
pub fn is_proprietary(pgn: u32) -> bool {
    matches!(pgn, 0x1EF00 | 0x1FF00..=0x1FFFF)
}

/// Whether a parameter group is sent as a fast packet.
pub fn is_fast(pgn: u32) -> bool {
    is_proprietary(pgn)
        || (pgn >= *FAST[0].start()
            && FAST.iter().any(|range| range.contains(&pgn))
            && !SINGLE.contains(&pgn))
}
