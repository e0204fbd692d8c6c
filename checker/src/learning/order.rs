//! Finding the sending order of a ring from who followed whom.

use std::collections::BTreeMap;

/// The most nodes in a learnt ring.
const MAX_NODES: usize = 1024;

/// The order that the senders keep, or `None` if they have not gone round twice.
///
/// A node belongs to the ring if it held one place for several rounds, so one that dies stays in and an
/// intruder stays out. Links are taken most frequent first, so a swap or a skip changes nothing.
pub(crate) fn ring_order(senders: &[u32]) -> Option<Vec<u32>> {
    let mut counts = BTreeMap::<u32, usize>::new();
    for &node in senders {
        *counts.entry(node).or_default() += 1;
    }
    let mut tallies: Vec<_> = counts.values().copied().collect();
    tallies.sort_unstable();
    // The typical frame's sender, so that many one-off senders cannot drag the number down.
    let mut passed = 0;
    let rounds = *tallies.iter().find(|&&tally| {
        passed += tally;
        2 * passed > senders.len()
    })?;
    if rounds < 2 {
        return None;
    }
    let members = regular_senders(senders, &counts, rounds);
    if members.is_empty() || members.len() > MAX_NODES {
        return None;
    }
    let sequence: Vec<_> = senders.iter().filter_map(|node| members.binary_search(node).ok()).collect();
    let order = link_up(&sequence, members.len());
    Some(order.into_iter().map(|member| members[member]).collect())
}

/// The rounds running in which a node has sent after the same other one.
struct Streak {
    predecessor: Option<u32>,
    /// The index of its last frame.
    last: usize,
    rounds: usize,
    longest: usize,
}

/// Those that sent in most rounds, or in rounds running after the same node.
fn regular_senders(senders: &[u32], counts: &BTreeMap<u32, usize>, rounds: usize) -> Vec<u32> {
    let round_length = senders.len() / rounds + 1;
    let mut streaks = BTreeMap::new();
    let mut before = None;
    for (index, &node) in senders.iter().enumerate() {
        let streak =
            streaks.entry(node).or_insert(Streak { predecessor: before, last: index, rounds: 0, longest: 0 });
        let holds_place = (streak.predecessor.is_none() || streak.predecessor == before)
            && index - streak.last <= 2 * round_length;
        streak.rounds = if holds_place && before != Some(node) { streak.rounds + 1 } else { 1 };
        streak.longest = streak.longest.max(streak.rounds);
        streak.predecessor = before;
        streak.last = index;
        before = Some(node);
    }
    let is_regular = |node: &u32| 2 * counts[node] > rounds || streaks[node].longest >= 2;
    counts.keys().copied().filter(is_regular).collect()
}

/// Joins members into one chain by their strongest links.
fn link_up(sequence: &[usize], members: usize) -> Vec<usize> {
    let mut counts = vec![0_usize; members];
    for &member in sequence {
        counts[member] += 1;
    }
    let mut links = BTreeMap::<(usize, usize), usize>::new();
    for pair in sequence.windows(2).filter(|pair| pair[0] != pair[1]) {
        *links.entry((pair[0], pair[1])).or_default() += 1;
    }
    // Measured against the rarer of its two nodes, a link to a node that died early outranks the link
    // that then bypassed it.
    let mut ranked: Vec<_> = links.into_iter().collect();
    ranked.sort_by_key(|&((from, to), count)| {
        std::cmp::Reverse((1000 * count / counts[from].min(counts[to]), count))
    });

    let mut next = vec![None; members];
    let mut has_predecessor = vec![false; members];
    for ((from, to), _) in ranked {
        let closes_loop =
            || std::iter::successors(Some(to), |&member| next[member]).any(|member| member == from);
        if next[from].is_none() && !has_predecessor[to] && !closes_loop() {
            next[from] = Some(to);
            has_predecessor[to] = true;
        }
    }
    let heads = (0..members).filter(|&member| !has_predecessor[member]);
    let mut order: Vec<_> =
        heads.flat_map(|head| std::iter::successors(Some(head), |&member| next[member])).collect();
    let lowest = order.iter().position(|&member| member == 0).unwrap_or(0);
    order.rotate_left(lowest);
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn faults_do_not_change_the_order() {
        let mut senders = [4, 1, 7, 3].repeat(3);
        senders.extend([4, 7, 1, 3, 4, 1, 99, 7, 3, 4, 3, 1, 7, 3]);
        senders.extend([4, 7, 3].repeat(30));
        assert_eq!(ring_order(&senders), Some(vec![1, 7, 3, 4]));
    }

    #[test]
    fn one_round_is_not_enough() {
        assert_eq!(ring_order(&[1, 2, 3]), None);
    }
}
