//! FIFO CAN identifiers.

use nom::{IResult, Parser};

use crate::{CanFrame, Decoder, Dissection, FieldKind, LayoutError, Payload, can};

/// What an identifier says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identifier {
    /// The priority class; 0 is the most urgent.
    pub class: u32,
    /// How many arbitrations the frame has lost, plus its stream's offset.
    pub wait: u32,
    /// The sending node.
    pub node: u32,
}

/// The widths of an identifier's parts, from the most significant bit, right-aligned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// Whether identifiers have 29 bits.
    pub extended: bool,
    /// The bits of `class`.
    pub class_bits: u8,
    /// The bits of `wait`, which is stored inverted.
    pub wait_bits: u8,
    /// The bits of `node`.
    pub node_bits: u8,
}

impl Default for Layout {
    fn default() -> Self {
        Self::reference(false)
    }
}

impl Layout {
    /// The paper's split of an 11-bit or a 29-bit identifier.
    pub fn reference(extended: bool) -> Self {
        let (wait_bits, node_bits) = if extended { (14, 14) } else { (6, 5) };
        Self { extended, class_bits: 0, wait_bits, node_bits }
    }

    /// Tests that the parts fit the identifier.
    pub fn validate(&self) -> Result<(), LayoutError> {
        let used = self.used_bits();
        let width = can::id_bits(self.extended);
        if used > width {
            let cause = format!("class, wait and node take {used} bits, but an identifier has {width}");
            return Err(LayoutError::new(&["class_bits", "wait_bits", "node_bits"], cause));
        }
        Ok(())
    }

    /// The bits that the three parts take together.
    pub fn used_bits(&self) -> u32 {
        u32::from(self.class_bits) + u32::from(self.wait_bits) + u32::from(self.node_bits)
    }

    /// The largest value of each part.
    #[inline]
    pub fn max(&self) -> Identifier {
        let ones = |bits: u8| (1 << bits.min(29)) - 1;
        Identifier { class: ones(self.class_bits), wait: ones(self.wait_bits), node: ones(self.node_bits) }
    }

    /// Splits a frame's identifier. `None` for an error frame, the other width, or a higher bit set.
    #[inline]
    pub fn decode(&self, frame: &CanFrame<'_>) -> Option<Identifier> {
        if frame.error || frame.extended != self.extended || frame.id.unbounded_shr(self.used_bits()) != 0 {
            return None;
        }
        let max = self.max();
        let (_, (node, wait, class)) =
            (low_bits(self.node_bits), low_bits(self.wait_bits), low_bits(self.class_bits))
                .parse(frame.id)
                .ok()?;
        Some(Identifier { class, wait: max.wait - (wait & max.wait), node })
    }

    /// Joins the parts. A `wait` too large for its field saturates.
    #[inline]
    pub fn encode(&self, parts: Identifier) -> u32 {
        let max = self.max();
        let inverted_wait = max.wait - parts.wait.min(max.wait);
        let above_node = (parts.class & max.class).unbounded_shl(self.wait_bits.into()) | inverted_wait;
        above_node.unbounded_shl(self.node_bits.into()) | parts.node & max.node
    }
}

/// Takes bits from an identifier's low end, which is where the paper's figure 4 is aligned.
#[inline(always)]
fn low_bits(count: u8) -> impl Fn(u32) -> IResult<u32, u32, ()> {
    move |id| Ok((id.unbounded_shr(count.into()), id & !u32::MAX.unbounded_shl(count.into())))
}

impl Decoder for Layout {
    fn field_kinds(&self) -> Vec<(&'static str, FieldKind)> {
        FieldKind::numbers(&["class", "wait", "node"])
    }

    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let Payload::Can(frame) = payload else { return None };
        let parts = self.decode(frame)?;
        let fields =
            vec![("class", parts.class.into()), ("wait", parts.wait.into()), ("node", parts.node.into())];
        Some(Dissection { source: Some(parts.node.into()), fields, ..Dissection::default() })
    }
}
