//! A conformance check inside your own Rust test: record the rig, and assert on the verdict.
//!
//! Add `buslint-capture`, `buslint-checker` and `buslint-report` to your `[dev-dependencies]`.
//! Run this one with `cargo test --example conformance`.

use std::error::Error;
use std::path::Path;

use buslint_capture::Reader;
use buslint_checker::{Bus, Engine, Setup};
use buslint_report::{Report, TextOptions};

fn check(capture: &str, bus_file: &str) -> Result<Report, Box<dyn Error>> {
    let bus = Bus::parse(bus_file, &std::fs::read_to_string(bus_file)?)?;
    let mut engine = Engine::new(Setup::for_bus(bus));
    let mut reader = Reader::open(Path::new(capture))?;
    while let Some(event) = reader.next_event()? {
        engine.feed(&event);
    }
    Ok(Report::new(capture, engine.finish()))
}

fn main() -> Result<(), Box<dyn Error>> {
    let report = check("samples/nop-faulty.pcapng", "samples/nop.toml")?;
    print!("{}", buslint_report::text(&report, TextOptions::default()));
    Ok(())
}

#[cfg(test)]
mod tests {
    use buslint_checker::Verdict;

    use super::*;

    #[test]
    fn the_rig_keeps_the_protocol() -> Result<(), Box<dyn Error>> {
        let report = check("samples/nop-healthy.pcapng", "samples/nop.toml")?;
        // A failure prints the whole report, with the frames that led to each finding.
        assert_eq!(
            report.outcome.verdict,
            Verdict::Pass,
            "\n{}",
            buslint_report::text(&report, TextOptions::default())
        );
        Ok(())
    }

    #[test]
    fn an_injected_fault_is_noticed() -> Result<(), Box<dyn Error>> {
        let report = check("samples/nop-faulty.pcapng", "samples/nop.toml")?;
        assert!(report.outcome.findings.iter().any(|finding| finding.rule.name == "nop.timeout"));
        Ok(())
    }
}
