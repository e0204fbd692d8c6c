//! The queue M/D/1/N/N of the paper's section 2.4: N streams that each have at most one frame waiting.

/// The work grows with the square of this.
pub(super) const MAX_STREAMS: usize = 1024;

pub(super) struct Queueing {
    /// For each length, the probability that an arriving frame finds the queue so long.
    pub lengths: Vec<f64>,
    /// From arrival to delivery, in slot times.
    pub mean_delay: f64,
}

/// `rate` is λ: the arrivals for each slot time from a stream with nothing waiting.
///
/// The frames left behind at each delivery are a Markov chain that falls by at most one. So it falls from n + 1 to n
/// as often as it rises past n, and an arrival finds each length as often as a delivery leaves it.
pub(super) fn solve(streams: usize, rate: f64) -> Queueing {
    let mut lengths = vec![1.0];
    let mut rises = vec![0.0; streams];
    for length in 0..streams.saturating_sub(1) {
        let left = length.saturating_sub(1);
        let idle = streams - length.max(1);
        let mut beyond = 0.0;
        for (arrivals, probability) in binomial(idle, rate).into_iter().enumerate().skip(1).rev() {
            beyond += probability;
            rises[left + arrivals - 1] += lengths[length] * beyond;
        }
        // The others are scaled down in place of dividing the new one, which could overflow.
        let fall = (-rate * (streams - length - 1) as f64).exp();
        let next = rises[length];
        let sum = (fall + next).max(f64::MIN_POSITIVE);
        for share in lengths.iter_mut().chain(&mut rises) {
            *share *= fall / sum;
        }
        lengths.push(next / sum);
    }
    let between_deliveries = 1.0 + lengths[0] / (streams as f64 * rate);
    Queueing { mean_delay: streams as f64 * between_deliveries - 1.0 / rate, lengths }
}

/// The probability of each number of arrivals from `idle` streams during one slot time.
fn binomial(idle: usize, rate: f64) -> Vec<f64> {
    let log_odds = (-(-rate).exp_m1()).ln() + rate;
    let mut log = -rate * idle as f64;
    let next = |arrivals: usize| {
        let probability = log.exp();
        log += log_odds + ((idle - arrivals) as f64 / (arrivals + 1) as f64).ln();
        probability
    };
    (0..=idle).map(next).collect()
}
