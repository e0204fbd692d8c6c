//! The papers' numbers, measured by the checker on simulated traffic. `docs/papers.md` sets them out.

use buslint_checker::{Bus, Figures, Quantity, Verdict};
use buslint_simulator::{Options, Span};

use crate::traffic::{check_on, describe, simulate};

const MICROSECOND: i64 = 1_000;

/// Nominal timing, as the papers reckon.
fn measure(text: &str, load: f64, frames: u64, faults: &[String]) -> Figures {
    let bus = Bus::parse("paper.toml", text).unwrap();
    let injections = faults.iter().map(|fault| fault.parse().unwrap()).collect();
    let options =
        Options { exact: true, load, length: Some(Span::Frames(frames)), injections, ..Options::default() };
    let mut outcome = check_on(&bus, &simulate(&bus, &options).unwrap().0);
    assert_eq!(outcome.findings.len(), faults.len(), "{}", describe(&outcome));
    assert!(outcome.verdict == Verdict::Pass || !faults.is_empty());
    outcome.buses.remove(0).figures
}

fn column<'a>(figures: &'a Figures, table: &str, name: &str) -> Vec<&'a Quantity> {
    let table = figures.tables.iter().find(|it| it.key == table).unwrap();
    let index = table.columns.iter().position(|column| *column == name).unwrap();
    table.rows.iter().map(|row| &row[index]).collect()
}

fn time(figures: &Figures, key: &str) -> i64 {
    match figures.value(key) {
        Some(&Quantity::Time(time)) => time,
        other => panic!("{key} is {other:?}"),
    }
}

/// The overhead of the cycles with n nodes, of which k die in the cycle and j were dead before.
fn token_overhead(mode: &str, [n, k, j]: [i64; 3]) -> f64 {
    let schedule: Vec<_> = (1..=n).collect();
    let text = format!(
        "protocol = 'token'\nbitrate = 1_000_000\n[token]\nmode = '{mode}'\nschedules = [{schedule:?}]"
    );
    let deaths: Vec<_> =
        (1..=j + k).map(|node| format!("dead:{node}@{}", if node <= j { 0 } else { 1 })).collect();
    let figures = measure(&text, 1.0, 1500, &deaths);
    let shape = ["entries", "newly_dead", "dead_before"].map(|name| column(&figures, "overhead", name));
    let is_wanted = |row: &usize| {
        shape.iter().zip([n, k, j]).all(|(column, count)| column[*row] == &Quantity::Count(count))
    };
    let row = (0..shape[0].len())
        .find(is_wanted)
        .unwrap_or_else(|| panic!("no cycle of {:?}: {shape:?}", [n, k, j]));
    let &Quantity::Share(measured) = column(&figures, "overhead", "measured")[row] else {
        panic!("no share")
    };
    println!("{mode} token, n = {n}, k = {k}, j = {j}: {:.2} %", 100.0 * measured);
    measured
}

#[test]
fn token_overhead_follows_all_three_formulas() {
    let assert_near =
        |measured: f64, paper: f64| assert!((measured - paper).abs() < 1e-9, "{measured} is not {paper}");
    for nodes in [1, 4, 16, 32] {
        let n = nodes as f64;
        assert_near(token_overhead("explicit", [nodes, 0, 0]), (n + 1.0) / (2.5 * n + 1.0));
        assert_near(token_overhead("virtual", [nodes, 0, 0]), 1.0 / (1.5 * n + 1.0));
    }
    for counts in [[4, 1, 0], [16, 4, 0], [32, 8, 0], [8, 0, 2], [8, 1, 2], [16, 3, 5], [32, 10, 10]] {
        let [n, k, j] = counts.map(|count| count as f64);
        assert_near(
            token_overhead("explicit", counts),
            (1.5 * k + n + 0.5 * j + 2.0) / (2.5 * n + 1.5 * k - j + 2.0),
        );
    }
}

#[test]
fn an_itp_soundoff_takes_42_us_and_dead_nodes_shorten_the_cycle() {
    let order: Vec<_> = (1..=45).collect();
    let text = format!("protocol = 'itp'\nbitrate = 1_000_000\n[itp]\norder = {order:?}\ntimeout = '10us'");
    let healthy = measure(&text, 0.0, 1000, &[]);
    assert_eq!(time(&healthy, "soundoff"), 42 * MICROSECOND);
    assert_eq!(time(&healthy, "cycle_time"), 45 * 42 * MICROSECOND);

    let deaths: Vec<_> = (1..=15).map(|third| format!("dead:{}", 3 * third)).collect();
    let degraded = measure(&text, 0.0, 1000, &deaths);
    let cycles = degraded.distributions.iter().find(|distribution| distribution.key == "cycle_time").unwrap();
    assert_eq!(degraded.value("living_nodes"), Some(&Quantity::Count(30)));
    assert_eq!((cycles.min, cycles.max), ((30 * 42 + 15 * 10) * MICROSECOND, 45 * 42 * MICROSECOND));
}

#[test]
fn fifo_can_delivers_within_n_slots_under_full_load() {
    // A `wait` field with a bit to spare, so that only the queue's order holds the delay down.
    for (slots, split) in [(8, ""), (64, "wait_bits = 7\nnode_bits = 4"), (1024, "extended = true")] {
        let streams: String = (0..8)
            .map(|node| format!("[[fifo-can.stream]]\nnode = {node}\nslots = {}\n", slots / 8))
            .collect();
        let text = format!(
            "protocol = 'fifo-can'\nbitrate = 1_000_000\n[fifo-can]\nslots = {slots}\n{split}\n{streams}"
        );
        let figures = measure(&text, 1.0, 5000, &[]);
        let worst = time(&figures, "worst_delivery");
        let bound = time(&figures, "delivery_bound");
        println!("FIFO CAN, N = {slots}: worst delivery {worst} ns, bound {bound} ns");
        assert_eq!(figures.value("longest_queue"), Some(&Quantity::Count(slots)));
        assert!((bound * 3 / 4..=bound).contains(&worst), "{worst} ns against {bound} ns");
        assert!(slots != 64 || worst <= 8_320 * MICROSECOND);
    }
}

#[test]
fn fifo_can_design_gives_the_papers_two_bounds() {
    for (extended, bound) in [(false, 8_320 * MICROSECOND), (true, 2_129_920 * MICROSECOND)] {
        let text = format!(
            "protocol = 'fifo-can'\nbitrate = 1_000_000\n[fifo-can]\nextended = {extended}\nslot_time = '130us'"
        );
        let design = Bus::parse("paper.toml", &text).unwrap().design();
        assert_eq!(
            design.bounds.iter().find(|it| it.key == "worst_delay").unwrap().value,
            Quantity::Time(bound)
        );
    }
}

#[test]
fn the_hybrid_papers_first_example_leaves_two_and_three_frames_for_soft_traffic() {
    let text = "protocol = 'hybrid'\nbitrate = 1_000_000
        [hybrid]\nzone1 = '20us'\nzone2 = '20us'\nzone4 = '160us'\nprecision = '10us'
        [[hybrid.slot]]\nlength = '1ms'\nframes = 5\nhard = [0x11, 0x12, 0x21]
        [[hybrid.slot]]\nlength = '1ms'\nframes = 5\nhard = [0x13, 0x22]";
    let figures = measure(text, 1.0, 1000, &[]);
    assert_eq!(column(&figures, "slots", "spare"), [&Quantity::Count(2), &Quantity::Count(3)]);
    assert_eq!(column(&figures, "slots", "soft"), [&Quantity::Number(2.0), &Quantity::Number(3.0)]);
}
