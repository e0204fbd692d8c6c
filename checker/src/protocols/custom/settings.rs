//! The `[custom]` table of a bus file.

use std::sync::Arc;

use buslint_decoder::custom::Layout;
use buslint_decoder::expression::Kind;
use buslint_decoder::fields::Fields;
use buslint_decoder::serial::{Line, Parity};
use buslint_decoder::{Carrier, Decoder, Payload};
use serde::Deserialize;
use toml::Spanned;

use super::sizes::{LayoutKeys, read_sizes};
use crate::bus_file::{
    Choice, Context, FrameReader, Mistake, Named, Parsed, Place, ProtocolSettings, ProtocolTables, UART_BITS,
    Whole, Within, or_empty, serial_line,
};
use crate::outcome::{Design, Features};
use crate::time::{Size, Wire};

const LONGEST_NAME: usize = 64;

/// A custom bus's frames.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Where they come from, and what they hold.
    pub layout: Layout,
    bits_per_byte: u8,
    parity: Parity,
    /// For the expressions, which are read once the fields are known.
    tables: Arc<Tables>,
}

#[derive(Clone, Debug, Deserialize)]
pub(super) struct Tables {
    custom: Option<Spanned<Keys>>,
    layout: Option<Spanned<LayoutKeys>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    name: Option<Spanned<String>>,
    sender: Option<Spanned<String>>,
    only: Option<Spanned<String>>,
    bits_per_byte: Option<Whole>,
    parity: Option<Named<Parity>>,
}

impl Choice for Parity {
    const NAMES: &[(&str, Self)] = &[("none", Self::None), ("even", Self::Even), ("odd", Self::Odd)];
}

impl ProtocolTables for Tables {
    fn validate(&self, context: &Context<'_>) -> Parsed {
        let keys = or_empty(&self.custom).into_inner();
        let name = keys.name.as_ref().map_or("custom", |name| name.get_ref().trim());
        if let Some(written) = &keys.name
            && (name.is_empty() || name.len() > LONGEST_NAME || name.contains(char::is_control))
        {
            return Err(written.error(format!("must be one line of 1 to {LONGEST_NAME} characters")));
        }
        let layout = Layout {
            name: name.into(),
            carrier: context.carrier.clone().unwrap_or(Carrier::Records),
            fields: Fields::default(),
            sizes: Vec::new(),
            only: None,
            sender: None,
        };
        let parity = keys.parity.map_or(Parity::None, |named| named.0);
        let bits_per_byte =
            keys.bits_per_byte.within(7..=16)?.unwrap_or(UART_BITS + u8::from(parity != Parity::None));
        Ok(Arc::new(Settings { layout, bits_per_byte, parity, tables: Arc::new(self.clone()) }))
    }
}

impl Settings {
    #[inline]
    fn is_own(&self, payload: &Payload<'_>, interface: Option<usize>) -> bool {
        self.layout
            .carried(payload)
            .is_some_and(|carried| self.layout.is_own(payload, carried.record, interface))
    }
}

impl ProtocolSettings for Settings {
    #[inline(always)]
    fn size(&self, payload: &Payload<'_>) -> Option<Size> {
        let carried = self.layout.carrier.carried(payload)?;
        if self.layout.only.is_some() && !self.is_own(payload, self.layout.fields.interface) {
            return None;
        }
        Some(if let Payload::Can(_) = payload {
            Size::Can
        } else {
            Size::Bits(carried.bits(self.bits_per_byte))
        })
    }

    fn claims(&self, interface: &str, payload: &Payload<'_>) -> bool {
        self.is_own(payload, Some(self.layout.fields.value_of_interface(interface)))
    }

    fn with_fields(
        &self,
        reader: &mut FrameReader<'_, '_>,
    ) -> Result<Option<Arc<dyn ProtocolSettings>>, Mistake> {
        let keys = or_empty(&self.tables.custom).into_inner();
        let mut settings = self.clone();
        settings.layout.sizes = read_sizes(&or_empty(&self.tables.layout), &self.layout.carrier, reader)?;
        settings.layout.only = keys.only.map(|only| reader.read(&only, Kind::Truth)).transpose()?;
        settings.layout.sender = keys.sender.map(|sender| reader.read(&sender, Kind::Whole)).transpose()?;
        settings.layout.fields = reader.fields();
        Ok(Some(Arc::new(settings)))
    }

    fn on_interface(&self, name: &str) -> Option<Arc<dyn ProtocolSettings>> {
        Some(Arc::new(Self { layout: self.layout.on_interface(name), ..self.clone() }))
    }

    fn name(&self) -> Option<&str> {
        Some(&self.layout.name)
    }

    fn serial_line(&self) -> Option<Line> {
        let line = serial_line(&self.layout.carrier, self.layout.clone(), self.bits_per_byte.into())?;
        Some(Line { parity: self.parity, ..line })
    }

    fn decoder(&self) -> Arc<dyn Decoder> {
        Arc::new(self.layout.clone())
    }

    fn design(&self, _: &Wire) -> Design {
        Design::default()
    }

    fn features(&self, _: &dyn ProtocolSettings, _: &mut Features) {}
}
