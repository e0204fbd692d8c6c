//! With no bus file, a message's habits are no faults, and its faults are still found.

use buslint_checker::{Outcome, Setup, Severity, Verdict};
use buslint_decoder::CanFrame;

use crate::script::{MS, Script, blamed};

/// Plays a steady message and the one with identifier 2, whose data `at` gives for each millisecond that it is sent in.
fn play(setup: Setup, seconds: i64, at: impl Fn(i64) -> Option<Vec<u8>>) -> Outcome {
    let mut script = Script::new(setup);
    for time in 0..seconds * 1000 {
        if time % 20 == 0 {
            script.can(time * MS, CanFrame::new(1, false, &[0]));
        }
        if let Some(data) = at(time) {
            script.can(time * MS + 317_000, CanFrame::new(2, false, &data));
        }
    }
    script.finish()
}

fn unaided(seconds: i64, at: impl Fn(i64) -> Option<Vec<u8>>) -> Outcome {
    play(Setup::default(), seconds, at)
}

#[test]
fn rounds_with_a_rest_are_a_schedule_until_they_stop() {
    for (frames, spacing, round) in [(9, 50, 900), (2, 5, 200), (30, 10, 400), (4, 2, 1000)] {
        let is_due = |time: i64| (time + 33) % round % spacing == 0 && (time + 33) % round / spacing < frames;
        assert_eq!(blamed(&unaided(20, |time| is_due(time).then(|| vec![7]))), "", "{frames}");
        let dying = unaided(20, |time| (is_due(time) && time < 12_000).then(|| vec![7]));
        assert_eq!(
            (blamed(&dying).as_str(), dying.verdict),
            ("can.timeout 0x002", Verdict::Fail),
            "{frames}"
        );
    }
}

#[test]
fn one_rest_after_the_last_page_is_a_habit_and_two_outages_are_not() {
    let page =
        |time: i64| (time % 100 == 0 && time % 2000 < 1200).then(|| vec![(time % 2000 / 100) as u8 * 3]);
    assert_eq!(blamed(&unaided(4, page)), "");
    let twice_out =
        unaided(6, |time| (time % 20 == 0 && !matches!(time, 2000..2200 | 4000..4200)).then(|| vec![7]));
    assert_eq!(blamed(&twice_out), "can.timeout 0x002, can.timeout 0x002");
}

#[test]
fn a_message_that_runs_for_a_while_earns_only_a_warning() {
    let outcome = unaided(20, |time| (time % 50 == 0 && (2000..7000).contains(&time)).then(|| vec![7]));
    assert_eq!(
        (blamed(&outcome).as_str(), outcome.findings[0].severity),
        ("can.timeout 0x002", Severity::Warning)
    );
}

#[test]
fn a_measurement_that_rises_by_about_one_count_is_no_counter() {
    for gain in [1.99, 2.01, 3.98, 15.9, 16.1, 254.5, 257.5] {
        for is_big_endian in [false, true] {
            let outcome = unaided(4, |time| {
                let value = (gain * (time / 20) as f64) as u16;
                (time % 20 == 0)
                    .then(|| if is_big_endian { value.to_be_bytes() } else { value.to_le_bytes() }.into())
            });
            assert_eq!(blamed(&outcome), "", "{gain} {is_big_endian}");
        }
    }
}

#[test]
fn a_counter_above_bits_that_move_is_still_one() {
    let outcome = unaided(4, |time| {
        let count = (time / 20 - i64::from(time >= 2000)) as u8;
        (time % 20 == 0).then(|| vec![count << 4 | (time / 700) as u8])
    });
    assert_eq!(blamed(&outcome), "can.counter 0x002");
}

#[test]
fn outages_of_one_length_are_a_rate_that_only_a_promise_forbids() {
    let slowing = |time: i64| (time % if time < 20_000 { 20 } else { 500 } == 0).then(|| vec![7]);
    let guessed = unaided(24, slowing);
    assert_eq!((blamed(&guessed).as_str(), guessed.verdict), ("can.rate 0x002", Verdict::Pass));
    let bus = "protocol = 'can'\n[[can.message]]\nid = 1\n[[can.message]]\nid = 2\nperiod = '20ms'";
    let promised = play(Script::setup(&bus.replace("id = 1", "id = 1\nperiod = '20ms'")), 24, slowing);
    assert_eq!((blamed(&promised).as_str(), promised.verdict), ("can.rate 0x002", Verdict::Fail));
}

#[test]
fn two_clocks_are_judged_as_one_whichever_is_ahead_and_however_they_drift() {
    for (offset, drift) in [(9_000, 0), (-300, 0), (1_700_000_000_000, 100), (-5_000, -100)] {
        for outage in [0..0, 30_000..31_000] {
            let mut script = Script::new(Setup::default());
            for time in (10_000..70_000).step_by(10) {
                script.can(time * MS, CanFrame::new(1, false, &[0]));
                if time % 50 == 0 && !outage.contains(&time) {
                    script.can((time + 4 + offset) * MS + time * drift, CanFrame::new(2, false, &[0]));
                }
            }
            let outcome = script.finish();
            let errors: Vec<_> =
                outcome.findings.iter().filter(|it| it.severity == Severity::Error).collect();
            assert_eq!(errors.len(), usize::from(!outage.is_empty()), "{offset}: {}", blamed(&outcome));
            assert_eq!(outcome.coverage.messages.unwrap().with_period, 2, "{offset}");
        }
    }
}

#[test]
fn a_page_may_be_numbered_in_any_byte_or_nibble() {
    for (byte, shift) in [(0, 4), (3, 0), (7, 4)] {
        let outcome = unaided(5, |time| {
            let mut data = vec![(time / 300 % 13) as u8; 8];
            data[byte] = ((time % 2000 / 100) as u8) << shift | data[byte] << (4 - shift);
            (time % 100 == 0 && time % 2000 < 1200).then_some(data)
        });
        assert_eq!(blamed(&outcome), "", "{byte} {shift}");
    }
}

#[test]
fn a_stall_in_the_middle_of_a_count_is_no_rest() {
    let outcome = unaided(8, |time| {
        let count = if time < 4000 { time / 20 } else { time / 20 - 10 };
        (time % 20 == 0 && !(4000..4200).contains(&time)).then(|| vec![count as u8])
    });
    assert_eq!(blamed(&outcome), "can.timeout 0x002");
}

#[test]
fn a_timer_may_level_off_or_fall_and_a_byte_that_has_wrapped_may_not() {
    let level = |time: i64, turn: i64, fall: i64| time.min(turn) / 20 - fall * (time - turn).max(0) / 20;
    for (turn, fall, gain) in [(3_000, 0, 1), (11_900, 0, 1), (11_900, 1, 1), (11_000, 0, 16), (11_800, 1, 4)]
    {
        let outcome = unaided(12, |time| {
            (time % 20 == 0).then(|| ((gain * level(time, turn, fall)) as u16).to_be_bytes().into())
        });
        assert_eq!(blamed(&outcome), "", "{turn} {fall} {gain}");
    }
    let wrapped = unaided(12, |time| (time % 20 == 0).then(|| vec![0, level(time, 11_000, 0) as u8]));
    assert_eq!(blamed(&wrapped), "can.counter 0x002");
}

#[test]
fn a_clock_may_slip_or_be_set_but_not_freeze() {
    let clock = |value: fn(i64) -> i64| {
        blamed(&unaided(90, |time| (time % 1000 == 0).then(|| vec![0, value(time / 1000) as u8])))
    };
    assert_eq!(clock(|second| second - i64::from(second > 50)), "");
    assert_eq!(clock(|second| second + 17 * i64::from(second > 50)), "");
    assert_eq!(clock(|second| if (50..60).contains(&second) { 49 } else { second }), "can.counter 0x002");
}

#[test]
fn a_sum_is_told_from_a_copy_by_one_payload() {
    let outcome = unaided(12, |time| {
        let [high, low] = (time as u16 / 20 % 257).to_be_bytes();
        let sum = low.wrapping_add(high).wrapping_add(0x33) ^ u8::from(time == 7000);
        (time % 20 == 0).then(|| vec![high, low, sum])
    });
    assert!(blamed(&outcome).contains("can.checksum 0x002"), "{}", blamed(&outcome));
}

#[test]
fn a_stall_is_a_warning_as_a_message_starts_and_an_error_later() {
    for (frames, verdict) in [(1, Verdict::Pass), (3, Verdict::Pass), (5, Verdict::Fail)] {
        let stall = 20 * frames..20 * frames + 200;
        let outcome = unaided(4, |time| (time % 20 == 0 && !stall.contains(&time)).then(|| vec![7]));
        assert_eq!((blamed(&outcome).as_str(), outcome.verdict), ("can.timeout 0x002", verdict), "{frames}");
    }
}

#[test]
fn a_recorder_that_loses_much_has_no_message_blamed() {
    for percent in [15, 20, 30, 50, 70] {
        let mut script = Script::new(Setup::default());
        let mut chance = percent;
        for time in 0..4000 {
            for (id, period) in [10, 10, 20, 20, 20, 100, 100, 100, 100].into_iter().enumerate() {
                chance = (chance * 48_271 + 1) % 2_147_483_647_i64;
                if time % period == id as i64 && chance % 100 >= percent {
                    script.can(time * MS, CanFrame::new(id as u32, false, &[(time / period % 16) as u8]));
                }
            }
        }
        let outcome = script.finish();
        assert_eq!(outcome.verdict, Verdict::Inconclusive, "{percent}: {}", blamed(&outcome));
        assert!(outcome.reason.unwrap().contains("the recorder seems to lose"), "{percent}");
    }
}

#[test]
fn messages_that_are_all_too_slow_neither_wake_the_bus_nor_pause_it_again_and_again() {
    let tables: String =
        (1..=5).map(|id| format!("[[can.message]]\nid = {id}\nperiod = '100ms'\n")).collect();
    let mut script = Script::new(Script::setup(&format!("protocol = 'can'\n{tables}")));
    for turn in 0..150 {
        script.can(turn * 200 * MS, CanFrame::new(turn as u32 % 5 + 1, false, &[0]));
    }
    let blame = blamed(&script.finish());
    assert!(blame.contains("can.rate") && !blame.contains("can.wake"), "{blame}");
    assert!(blame.matches("can.silence").count() <= 3, "{blame}");
}

#[test]
fn pages_that_leave_numbers_out_are_no_counter_wherever_the_run_is_cut() {
    let pages: Vec<u8> = (0..14).chain(18..23).collect();
    for first in 0..pages.len() {
        for seconds in [3, 4, 6] {
            let page = |time: i64| vec![pages[(first + time as usize / 100) % pages.len()]];
            let outcome = unaided(seconds, |time| (time % 100 == 0).then(|| page(time)));
            assert_eq!(blamed(&outcome), "", "{first} {seconds}");
        }
    }
}

#[test]
fn a_message_that_dies_is_an_error_whatever_its_data_look_like() {
    let requests: [[u8; 4]; 2] = [[2, 0x10, 3, 0], [3, 0x19, 2, 8]];
    let like_requests = |time: i64| requests[time as usize / 100 % 2].to_vec();
    let like_pages = |time: i64| vec![(time / 100 * 3 / 2) as u8];
    for data in [&like_requests as &dyn Fn(i64) -> Vec<u8>, &like_pages] {
        let outcome = unaided(8, |time| (time % 100 == 0 && time < 5000).then(|| data(time)));
        assert_eq!(outcome.verdict, Verdict::Fail);
    }
}

#[test]
fn stamps_that_come_in_batches_bias_neither_period_nor_counter() {
    // At 20 ms the counter always wraps between two batches.
    for period in [12, 20] {
        let mut script = Script::new(Setup::default());
        for time in 0..30_000 {
            let handed_over = (time / 100 + 1) * 100 * MS;
            for (id, period, data) in [(1, 10, 0), (2, period, 0xF0 | (time / period % 15) as u8)] {
                if time % period == 0 {
                    script.can(handed_over.max(script.now + 4000), CanFrame::new(id, false, &[data]));
                }
            }
        }
        let outcome = script.finish();
        assert_eq!(blamed(&outcome), "", "{period}");
        assert_eq!(outcome.buses[0].lanes[1].period_ns, Some(period * MS));
    }
}

#[test]
fn a_listed_message_that_had_no_time_to_come_is_named() {
    let outcome = play(
        Script::setup(
            "protocol = 'can'\n[can]\nmessage = [{ id = 1, period = '20ms' }, { id = 2, period = '5s' }]",
        ),
        6,
        |_| None,
    );
    let absent = outcome.unchecked.iter().find(|it| it.rule.name == "can.absent").unwrap();
    assert!(absent.reason.starts_with("0x002 has not come"), "{}", absent.reason);
}
