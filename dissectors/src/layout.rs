//! The decoder's layouts that Wireshark needs a dissector for.

use buslint_checker::{Bus, Protocol, protocols};
use buslint_decoder::{Carrier, Decoder, Field, TypeCodes, custom, fifo_can, hybrid, itp, nop, token};

use crate::plain_can::PlainCan;
use crate::{Error, filter_names};

/// The masters that the reference dissector for hybrid slots knows.
const REFERENCE_MASTERS: u32 = 32;

#[derive(Clone, Debug)]
pub(crate) enum Layout {
    Nop(nop::Layout),
    Itp(itp::Layout),
    FifoCan(fifo_can::Layout),
    Hybrid(hybrid::Layout),
    Token(token::Layout),
    Custom(Box<custom::Layout>),
    Can(PlainCan),
}

impl Layout {
    pub fn of_bus(bus: &Bus) -> Result<Self, Error> {
        Ok(if let Some(nop) = bus.settings::<protocols::nop::Settings>() {
            Self::Nop(nop.layout.clone())
        } else if let Some(itp) = bus.settings::<protocols::itp::Settings>() {
            Self::Itp(itp.layout.clone())
        } else if let Some(fifo_can) = bus.settings::<protocols::fifo_can::Settings>() {
            Self::FifoCan(fifo_can.layout)
        } else if let Some(hybrid) = bus.settings::<protocols::hybrid::Settings>() {
            Self::Hybrid(hybrid.layout.clone())
        } else if let Some(token) = bus.settings::<protocols::token::Settings>() {
            Self::Token(token.layout.clone())
        } else if let Some(custom) = bus.settings::<protocols::custom::Settings>() {
            Self::Custom(custom.layout.clone().into())
        } else {
            Self::Can(PlainCan::of_bus(bus).ok_or(Error::BuiltIn(bus.protocol()))?)
        })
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
            Self::Custom(layout) => filter_names::prefix(&layout.name),
            Self::Can(_) => "canfields",
        }
    }

    pub fn decoder(&self) -> &dyn Decoder {
        match self {
            Self::Nop(layout) => layout,
            Self::Itp(layout) => layout,
            Self::FifoCan(layout) => layout,
            Self::Hybrid(layout) => layout,
            Self::Token(layout) => layout,
            Self::Custom(layout) => &**layout,
            Self::Can(bus) => bus,
        }
    }

    /// `None` for a protocol that is always on CAN.
    pub fn carrier(&self) -> Option<&Carrier> {
        match self {
            Self::Nop(layout) => Some(&layout.carrier),
            Self::Itp(layout) => Some(&layout.carrier),
            Self::Token(layout) => Some(&layout.carrier),
            Self::Custom(layout) => Some(&layout.carrier),
            Self::FifoCan(_) | Self::Hybrid(_) | Self::Can(_) => None,
        }
    }

    /// Whether the bus file's `[fields]` are all that its dissector shows.
    pub fn has_only_user_fields(&self) -> bool {
        matches!(self, Self::Custom(_) | Self::Can(_))
    }

    pub fn types(&self) -> Option<&TypeCodes> {
        match self {
            Self::Nop(layout) => Some(&layout.types),
            Self::Token(layout) => Some(&layout.types),
            _ => None,
        }
    }

    /// The protocol's own fields that sit in a frame's bytes.
    pub fn fields(&self) -> Vec<(&'static str, Field)> {
        match self {
            Self::Nop(layout) => layout.fields(),
            Self::Itp(layout) => layout.fields(),
            Self::FifoCan(_) | Self::Custom(_) | Self::Can(_) => Vec::new(),
            Self::Hybrid(layout) => layout.fields(),
            Self::Token(layout) => layout.fields(),
        }
    }
}
