//! The decoder's layouts that Wireshark needs a dissector for.

use buslint_checker::{Bus, Protocol, protocols};
use buslint_decoder::{Decoder, Field, TypeCodes, fifo_can, hybrid, itp, nop, token};

use crate::Error;

/// The masters that the reference dissector for hybrid slots knows.
const REFERENCE_MASTERS: u32 = 32;

#[derive(Clone, Debug)]
pub(crate) enum Layout {
    Nop(nop::Layout),
    Itp(itp::Layout),
    FifoCan(fifo_can::Layout),
    Hybrid(hybrid::Layout),
    Token(token::Layout),
}

impl Layout {
    pub fn of_bus(bus: &Bus) -> Result<Self, Error> {
        None.or(bus.settings().map(|own: &protocols::nop::Settings| Self::Nop(own.layout.clone())))
            .or(bus.settings().map(|own: &protocols::itp::Settings| Self::Itp(own.layout.clone())))
            .or(bus.settings().map(|own: &protocols::fifo_can::Settings| Self::FifoCan(own.layout)))
            .or(bus.settings().map(|own: &protocols::hybrid::Settings| Self::Hybrid(own.layout.clone())))
            .or(bus.settings().map(|own: &protocols::token::Settings| Self::Token(own.layout.clone())))
            .ok_or(Error::BuiltIn(bus.protocol()))
    }

    pub fn reference(protocol: &'static Protocol) -> Result<Self, Error> {
        Ok(match protocol.name() {
            "nop" => Self::Nop(nop::Layout::default()),
            "itp" => Self::Itp(itp::Layout::default()),
            "fifo-can" => Self::FifoCan(fifo_can::Layout::default()),
            "hybrid" => {
                let layout =
                    hybrid::Layout { masters: (0..REFERENCE_MASTERS).collect(), ..hybrid::Layout::default() };
                Self::Hybrid(layout)
            }
            "token" => Self::Token(token::Layout::default()),
            _ => return Err(Error::BuiltIn(protocol)),
        })
    }

    pub fn prefix(&self) -> &'static str {
        match self {
            Self::Nop(_) => "nop",
            Self::Itp(_) => "itp",
            Self::FifoCan(_) => "fifocan",
            Self::Hybrid(_) => "hybrid",
            Self::Token(_) => "ctoken",
        }
    }

    pub fn decoder(&self) -> &dyn Decoder {
        match self {
            Self::Nop(layout) => layout,
            Self::Itp(layout) => layout,
            Self::FifoCan(layout) => layout,
            Self::Hybrid(layout) => layout,
            Self::Token(layout) => layout,
        }
    }

    pub fn types(&self) -> Option<&TypeCodes> {
        match self {
            Self::Nop(layout) => Some(&layout.types),
            Self::Token(layout) => Some(&layout.types),
            _ => None,
        }
    }

    /// The fields that sit in a frame's bytes.
    pub fn fields(&self) -> Vec<(&'static str, Field)> {
        match self {
            Self::Nop(layout) => layout.fields(),
            Self::Itp(layout) => layout.fields(),
            Self::FifoCan(_) => Vec::new(),
            Self::Hybrid(layout) => layout.fields(),
            Self::Token(layout) => layout.fields(),
        }
    }
}
