//! Whether missing frames are spread over a bus's senders as a recorder would spread them.

/// Fewer missing frames than this are taken one by one.
const LEAST_LOSSES: u64 = 8;
/// One or two senders that miss frames or stop are more likely at fault themselves than hit by one cause.
pub(crate) const LEAST_SENDERS: usize = 3;
/// A sender that loses this many times its share, and as many frames again, is not like the others.
const UNLIKE: u64 = 3;

/// Each of `senders` is a number of frames that came, and of those that are missing.
pub(crate) fn are_losses_spread(senders: &[(u64, u64)]) -> bool {
    let hit = || senders.iter().filter(|&&(_, lost)| lost > 0);
    let (frames, lost) = hit().fold((0, 0), |all, own| (all.0 + own.0, all.1 + own.1));
    let is_alike = |&(own_frames, own_lost): &(u64, u64)| {
        u128::from(own_lost.saturating_sub(UNLIKE)) * u128::from(frames)
            <= u128::from(UNLIKE * lost) * u128::from(own_frames)
    };
    // Those that lost nothing must be fewer, or send so seldom that it is chance.
    let is_spared = |&&(own_frames, own_lost): &&(u64, u64)| {
        own_lost == 0 && own_frames.saturating_mul(lost) >= UNLIKE * frames.max(1)
    };
    let is_widespread = hit().count() > senders.iter().filter(is_spared).count();
    lost >= LEAST_LOSSES && hit().count() >= LEAST_SENDERS && is_widespread && hit().all(is_alike)
}
