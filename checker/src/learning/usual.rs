//! The greatest value that is usual, with the faults left out.

/// With true stamps and the true bit rate, at most one frame in so many overlaps the one before.
pub(crate) const RARE_OVERLAPS: usize = 200;

/// How many of so many observations may be faults of the bus, and no habit: two, and one in a hundred.
pub(crate) fn few_faults(observations: usize) -> usize {
    2 + observations / 100
}

/// The greatest of `values`, leaving out the few that stand far above the rest: those are faults, and
/// must not be learnt as normal. A long tail with no such break in it is kept. `floor` is the size below
/// which differences mean nothing.
pub(crate) fn usual_max(values: &mut [i64], floor: i64) -> Option<i64> {
    values.sort_unstable();
    // Of few values at most an eighth are faults, though one in four may be.
    let few = (values.len() / 8).min(few_faults(values.len())).max(usize::from(values.len() >= 4));
    let mut usual = *values.get(values.len().checked_sub(few + 1)?)?;
    for &value in &values[values.len() - few..] {
        if value / 2 > usual.max(floor) {
            break;
        }
        usual = value;
    }
    Some(usual)
}

/// The same for values that belong to several nodes, where one node may always be slower than the rest.
pub(crate) fn usual_max_by_node(values: &[(u32, i64)], floor: i64) -> Option<i64> {
    let mut by_node = std::collections::BTreeMap::<u32, Vec<i64>>::new();
    for &(node, value) in values {
        by_node.entry(node).or_default().push(value);
    }
    let slowest = by_node.values_mut().filter_map(|values| usual_max(values, floor)).max()?;
    values.iter().map(|&(_, value)| value).filter(|value| value / 2 <= slowest.max(floor)).max()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outliers_are_left_out_and_a_tail_is_kept() {
        let mut values: Vec<i64> = (1..=40).chain([60, 100, 900, 950]).collect();
        assert_eq!(usual_max(&mut values, 0), Some(100));
        assert_eq!(usual_max(&mut [], 0), None);
    }
}
