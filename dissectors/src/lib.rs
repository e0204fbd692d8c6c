//! Wireshark dissectors in Lua, generated from the layouts and expressions that drive buslint's own decoder.
//!
//! A [`Dissector`] exists only once its script has run against a strict model of Wireshark's API, on good,
//! damaged, cut and padded frames from the encoder, and has given the same fields as the decoder.
//!
//! ```
//! use buslint_checker::Bus;
//! use buslint_decoder::{Frame, LinkType, token};
//! use buslint_dissectors::Dissector;
//!
//! let text = "protocol = 'token'\nbitrate = 1_000_000\nnames = { 2 = 'pump' }\n\
//!             [token]\nmode = 'explicit'\nmonitor = 1\nschedules = [[2, 3]]";
//! let dissector = Dissector::for_bus(&Bus::parse("rig.toml", text)?)?;
//! assert!(dissector.lua().contains(r#"[2] = "pump""#));
//!
//! let bytes = token::Layout::default().encode(&token::Message::new(token::Kind::Mat, 1, 2, &[2, 3]));
//! let is_own = dissector.verify(&Frame::new(1, 0, LinkType::USER1, &bytes))?;
//! assert!(is_own);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod dbc;
mod description;
mod error;
mod filter_names;
mod findings;
mod input;
mod layout;
mod literal;
mod model;
mod plain_can;
mod samples;
mod script;
#[cfg(test)]
mod tests;
mod view;

use std::fmt;

use buslint_checker::{Bus, Protocol};
use buslint_decoder::{Frame, Payload};

pub use dbc::DbcDissector;
use description::Description;
pub use error::Error;
pub use findings::{Comment, CommentKind, findings_script};
use input::DissectorInput;
use layout::Layout;
use model::Model;
pub use script::Script;
use view::ShownFields;

/// A verified dissector for one bus.
pub struct Dissector {
    bus: Description,
    lua: String,
    model: Model,
}

impl Dissector {
    /// The dissector for a bus's layout, fields and node names.
    pub fn for_bus(bus: &Bus) -> Result<Self, Error> {
        Self::generate(Description::of_bus(bus)?)
    }

    /// The dissector for a protocol's reference layout.
    ///
    /// Hybrid slots have no reference schedule, so the 11-bit identifiers 0 to 31 are taken for the sync
    /// frames of the masters 0 to 31, and all others for soft frames.
    pub fn reference(protocol: &'static Protocol) -> Result<Self, Error> {
        Self::generate(Description::bare(Layout::reference(protocol)?))
    }

    fn generate(bus: Description) -> Result<Self, Error> {
        let lua = script::write(&bus);
        Self::from_script(bus, lua)
    }

    fn from_script(bus: Description, lua: String) -> Result<Self, Error> {
        let model = Model::of_script(&lua)?;
        let dissector = Self { bus, lua, model };
        // Each interface that an expression names takes its turn, and so does one that none does.
        let interfaces = dissector.bus.fields.interfaces.iter().map(String::as_str).chain([""]).cycle();
        for (frame, interface) in samples::frames(&dissector.bus).frames().zip(interfaces) {
            let result = dissector.verify_on(interface, &frame);
            result.map_err(|error| Error::Script(format!("on the encoder's {error}")))?;
        }
        Ok(dissector)
    }

    /// The script.
    pub fn lua(&self) -> &str {
        &self.lua
    }

    /// The script, with its name.
    pub fn script(&self) -> Script {
        Script { name: self.prefix(), lua: self.lua.clone() }
    }

    /// What the names of its fields start with, as `nop` in `nop.sender`.
    pub fn prefix(&self) -> &'static str {
        self.bus.layout.prefix()
    }

    /// Runs the script on a frame and compares the result with the decoder's.
    /// Returns false if both take the frame for foreign traffic.
    pub fn verify(&self, frame: &Frame<'_>) -> Result<bool, Error> {
        self.verify_on("", frame)
    }

    /// The same for a frame of the interface with this name, which expressions may ask for.
    pub fn verify_on(&self, interface: &str, frame: &Frame<'_>) -> Result<bool, Error> {
        verify(&self.bus, &self.model, interface, frame)
    }

    /// Makes a [`Verifier`] for each thread that calls it, as a Lua interpreter cannot be shared.
    pub fn verifiers<'a>(&'a self) -> impl Fn() -> Result<Verifier<'a>, Error> + Sync {
        let Self { bus, lua, .. } = self;
        move || {
            let model = Model::of_script(lua)?;
            Ok(Box::new(move |interface, frame| verify(bus, &model, interface, frame)))
        }
    }
}

/// Does what [`Dissector::verify_on`] does.
pub type Verifier<'a> = Box<dyn Fn(&str, &Frame<'_>) -> Result<bool, Error> + 'a>;

fn verify(bus: &Description, model: &Model, interface: &str, frame: &Frame<'_>) -> Result<bool, Error> {
    // Wireshark shows an echo like any other frame.
    let mut frame = *frame;
    frame.echo = false;
    let payload = frame.payload();
    let Some(input) = DissectorInput::of(&bus.layout, interface, &payload) else { return Ok(false) };
    let mismatch = |cause| Error::Mismatch { frame: frame.number, cause };
    let shown = model.dissect(&input).map_err(mismatch)?;
    compare(bus, interface, &payload, &shown).map_err(mismatch)
}

fn compare(bus: &Description, interface: &str, payload: &Payload<'_>, shown: &str) -> Result<bool, String> {
    let expected = ShownFields::of_decoder(bus, interface, payload);
    expected.compare(&ShownFields::of_model(bus, shown))?;
    Ok(!expected.is_empty())
}

impl fmt::Debug for Dissector {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Dissector").field("layout", &self.bus.layout).finish_non_exhaustive()
    }
}
