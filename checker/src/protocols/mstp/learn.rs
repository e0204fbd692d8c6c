//! Learns an MS/TP bus: its rate, its masters and how they use the token.

use buslint_decoder::mstp::{HIGHEST_MASTER, Kind, Message, Recorded};

use super::rules::BITRATES;
use super::settings::{Keys, REPLY_DELAY_NS, TOKEN_BITS, Tables, USAGE_DELAY_NS};
use crate::bus_file::{Time, Whole, unplaced};
use crate::learning::{Draft, Fit, Notes, RARE_OVERLAPS, Sample, Transmission, usual_max, usual_max_by_node};
use crate::parts::{ENOUGH, limit_above};
use crate::time::{Elapsed, LONGEST_NS, MILLISECOND, Timestamp};

/// How far off a PC's stamp may be though its clock is good.
const STAMP_SLACK_NS: i64 = 2 * MILLISECOND;

pub(super) fn learn(sample: &Sample<'_>) -> Result<Draft, String> {
    let (sent, messages): (Vec<_>, Vec<_>) = (sample.records())
        .filter_map(|seen| {
            let recorded = Recorded::of(&seen.payload)?;
            Some((
                Transmission { time: seen.time, bits: recorded.bits(), part: seen.part },
                recorded.decode().ok()?,
            ))
        })
        .unzip();
    let mut notes = Notes::default();
    let known = fit(sample, &sent);
    if let Some(fit) = known {
        notes = fit.notes(sample);
    } else {
        notes.comment(
            "",
            "The time stamps do not show the bit rate. Give `bitrate` for exact delays and the load.",
        );
        notes.assume("the bit rate is unknown, so delays get the benefit of the slowest; give `bitrate`");
    }
    let fit = known.unwrap_or(Fit::new(BITRATES[0], Timestamp::End));
    let mut keys = Keys::default();

    let uses: Vec<_> = (1..messages.len())
        .filter(|&index| {
            messages[index - 1].kind == Kind::TOKEN && messages[index - 1].dest == messages[index].source
        })
        .collect();
    let masters = masters(&messages, &uses);
    let mut learnt = Vec::new();
    if !masters.is_empty() {
        keys.masters = Some(unplaced(Whole::list(&masters)));
        notes.comment("mstp.masters", "those that used the token");
        learnt.push(format!("masters {masters:?}"));
    }
    // A quiet start says nothing about how much a node may send later.
    if sample.is_for_file {
        keys.max_info_frames = most_data_frames(&messages, &uses).map(Whole::of);
        notes.comment("mstp.max_info_frames", "the most that was usual; the devices may be set to more");
    }
    let delays: Vec<_> = (uses.iter())
        .filter_map(|&index| {
            Some((u32::from(messages[index].source), fit.gap(&sent[index - 1], &sent[index])?))
        })
        .collect();
    if sample.is_timed()
        && let Some(slowest) = usual_max_by_node(&delays, sample.tolerance)
    {
        let slowest = slowest.clamp(0, LONGEST_NS);
        let limit = limit_above(slowest).clamp(USAGE_DELAY_NS, REPLY_DELAY_NS);
        let why = format!(
            "the slowest usual one was {}; the standard allows {}",
            Elapsed(slowest),
            Elapsed(USAGE_DELAY_NS)
        );
        keys.usage_delay = Some(Time::of(limit));
        notes.comment("mstp.usage_delay", why);
        learnt.push(format!("the token is used within {}", Elapsed(limit)));
    }
    if !learnt.is_empty() {
        notes.assume(learnt.join("; "));
    }
    Ok(notes.with(Tables { mstp: keys }))
}

/// The slowest rate at which frames do not overlap. Only long frames and a good clock can show it.
fn fit(sample: &Sample<'_>, sent: &[Transmission]) -> Option<Fit> {
    let is_long = |pair: &&[Transmission]| pair[1].bits >= 3 * TOKEN_BITS;
    let fits = |fit: &Fit| {
        let overlaps =
            |pair: &&[Transmission], slack: i64| fit.gap(&pair[0], &pair[1]).is_some_and(|gap| gap < -slack);
        sent.windows(2).filter(|pair| overlaps(pair, sample.tolerance)).count() <= sent.len() / RARE_OVERLAPS
            && !sent.windows(2).filter(is_long).any(|pair| overlaps(&pair, STAMP_SLACK_NS))
    };
    if let Some(rate) = sample.hints.bitrate {
        let [end, start] = [Timestamp::End, Timestamp::Start].map(|stamped| Fit::new(rate, stamped));
        return Some(if !fits(&end) && fits(&start) { start } else { end });
    }
    if !sample.is_timed() || sent.windows(2).filter(is_long).count() < ENOUGH {
        return None;
    }
    let mut candidates = BITRATES
        .into_iter()
        .flat_map(|rate| [Timestamp::End, Timestamp::Start].map(|end| Fit::new(rate, end)));
    candidates.find(fits)
}

/// Those that used a token more than once, or the sole master.
fn masters(messages: &[Message<'_>], uses: &[usize]) -> Vec<u8> {
    let mut counts = [0_usize; 256];
    for &index in uses {
        counts[usize::from(messages[index].source)] += 1;
    }
    if uses.is_empty() {
        for poll in messages.iter().filter(|message| message.kind == Kind::POLL) {
            counts[usize::from(poll.source)] += 1;
        }
    }
    (0..=HIGHEST_MASTER).filter(|&address| counts[usize::from(address)] > 1).collect()
}

fn most_data_frames(messages: &[Message<'_>], uses: &[usize]) -> Option<i64> {
    let visit = |&first: &usize| {
        let frames =
            messages[first..].iter().take_while(|message| !matches!(message.kind, Kind::TOKEN | Kind::POLL));
        frames.filter(|message| message.source == messages[first].source).count() as i64
    };
    let mut counts: Vec<_> = uses.iter().map(visit).filter(|&count| count > 0).collect();
    usual_max(&mut counts, 0).map(|most| most.min(255))
}
