//! A finished run as text, JSON, JUnit or HTML.
//!
//! ```
//! use buslint_checker::{Engine, Setup};
//! use buslint_report::{Report, TextOptions};
//!
//! let report = Report::new("empty.pcap", Engine::new(Setup::default()).finish());
//! assert!(buslint_report::json(&report).contains(r#""verdict":"inconclusive""#));
//! assert!(buslint_report::text(&report, TextOptions::default()).contains("there are no frames"));
//! ```

mod coverage;
mod design;
mod grouping;
mod html;
mod json;
mod junit;
mod origin;
mod rule_status;
mod status;
mod text;
mod words;

use buslint_checker::{Outcome, Verdict};

pub use design::{design_json, design_text};
pub use html::Html;
pub use json::{finding_json, json};
pub use junit::Junit;
pub use rule_status::severity_label;
pub use text::{TextOptions, Verdicts, text};

/// One capture's outcome, under its name.
#[derive(Clone, Debug)]
pub struct Report {
    /// The file or interface.
    pub capture: String,
    /// What was found.
    pub outcome: Outcome,
    /// Why not all of the capture could be read.
    pub error: Option<String>,
}

impl Report {
    /// The report on a capture that was read to its end.
    pub fn new(capture: impl Into<String>, outcome: Outcome) -> Self {
        Self { capture: capture.into(), outcome, error: None }
    }

    /// Notes that not all of the capture could be read, which rules out a pass.
    pub fn with_error(mut self, error: impl Into<String>) -> Self {
        if self.outcome.verdict != Verdict::Fail {
            self.outcome.verdict = Verdict::Inconclusive;
            self.outcome.reason = Some("not all of the capture could be read".into());
        }
        Self { error: Some(error.into()), ..self }
    }

    /// The name of the interface with this index, if it carries a bus.
    fn interface_name(&self, index: Option<u32>) -> Option<&str> {
        self.outcome.buses.iter().find(|bus| Some(bus.interface) == index).map(|bus| &*bus.interface_name)
    }
}
