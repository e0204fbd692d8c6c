//! Frames that a bus file describes by their fields alone.

use std::sync::Arc;

use crate::carrier::Carried;
use crate::expression::{Expression, Value};
use crate::fields::{Fields, FrameView};
use crate::serial::{Extent, FrameFormat, Framing, LONGEST_FRAME};
use crate::{Carrier, Damage, Decoder, Dissection, LinkType, Payload, Record};

/// What is said of a frame for which `frame` gives no size.
pub const HAS_NO_SIZE: &str = "`frame` gives no size for it";
/// The same of one that is shorter.
pub const IS_SHORT: &str = "it is shorter than `frame` says";

/// A custom bus's frames.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The bus's name.
    pub name: String,
    /// Where frames come from.
    pub carrier: Carrier,
    /// Their fields.
    pub fields: Fields,
    /// The first whose condition is true gives a frame's size. With none, a frame is all that the carrier gives.
    pub sizes: Vec<Size>,
    /// The carrier's frames are foreign unless this is true of them.
    pub only: Option<Expression>,
    /// The node that has sent a frame.
    pub sender: Option<Expression>,
}

/// One entry of `frame`.
#[derive(Clone, Debug)]
pub struct Size {
    /// The frames that it is for; without it, all.
    pub condition: Option<Expression>,
    /// Their bytes.
    pub bytes: Expression,
}

/// What `frame` says of some bytes.
enum Stated {
    Size(usize),
    /// It needs bytes that are not there.
    Unknown,
    Nothing,
}

impl Layout {
    fn stated_size(&self, frame: &FrameView<'_>) -> Stated {
        let missing = || if frame.lacks_bytes() { Stated::Unknown } else { Stated::Nothing };
        for Size { condition, bytes } in &self.sizes {
            match condition.as_ref().map_or(Some(true), |condition| condition.truth(frame)) {
                Some(true) => {
                    return match bytes.value(frame) {
                        Value::Whole(size) if (1..=LONGEST_FRAME as i128).contains(&size) => {
                            Stated::Size(size as usize)
                        }
                        Value::Unknown => missing(),
                        _ => Stated::Nothing,
                    };
                }
                None if frame.lacks_bytes() => return Stated::Unknown,
                _ => {}
            }
        }
        Stated::Nothing
    }

    /// Takes the padding off a record, or says why it is no frame.
    fn trim<'a>(&self, payload: &Payload<'a>, record: Record<'a>) -> Result<Record<'a>, &'static str> {
        if self.sizes.is_empty() {
            return Ok(record);
        }
        match self.stated_size(&self.fields.view(payload, record, None)) {
            Stated::Size(size) if size <= record.wire_len() => Ok(record.up_to(size)),
            Stated::Size(_) => Err(IS_SHORT),
            Stated::Unknown if record.missing_bytes > 0 => Ok(record),
            _ => Err(HAS_NO_SIZE),
        }
    }

    /// Whether `payload` holds one of its frames. `interface` is the value of that name.
    #[inline]
    pub fn is_own(&self, payload: &Payload<'_>, record: Record<'_>, interface: Option<usize>) -> bool {
        self.only.as_ref().is_none_or(|only| {
            only.truth(&FrameView::new(&self.fields.names, interface, payload, record, None)) == Some(true)
        })
    }

    /// The number of a frame's sender.
    #[inline]
    pub fn sender_of(&self, frame: &FrameView<'_>) -> Option<u64> {
        let Value::Whole(number) = self.sender.as_ref()?.value(frame) else { return None };
        number.try_into().ok()
    }

    /// The same on the interface of this name.
    #[must_use]
    pub fn on_interface(&self, name: &str) -> Self {
        Self { fields: self.fields.on_interface(name), ..self.clone() }
    }

    /// Whether a checksum was tested, if the frame is sound.
    fn inspect(&self, frame: &[u8]) -> Option<bool> {
        let record = self.trim(&Payload::None, Record::whole(frame)).ok()?;
        let inspection = self.fields.inspect(&self.fields.view(&Payload::None, record, None));
        inspection.damage.is_none().then_some(inspection.has_tested && record.data.len() == frame.len())
    }
}

impl Decoder for Layout {
    #[inline(always)]
    fn carried<'a>(&self, payload: &Payload<'a>) -> Option<Carried<'a>> {
        let mut carried = self.carrier.carried(payload)?;
        if carried.flaw.is_none() && !self.sizes.is_empty() {
            match self.trim(payload, carried.record) {
                Ok(record) => carried.record = record,
                Err(cause) => carried.flaw = Some(cause),
            }
        }
        Some(carried)
    }

    fn explain_flaw(&self, bytes: &[u8]) -> Option<Damage> {
        let Carrier::Stream(Framing::Length(start)) = &self.carrier else { return None };
        let first_cut = |at: usize| match self.extent(&bytes[at..]) {
            Extent::Frame(length) if bytes[at..].starts_with(start) => Some(&bytes[at..at + length]),
            _ => None,
        };
        let frame = (0..bytes.len()).find_map(first_cut)?;
        self.fields.inspect(&self.fields.view(&Payload::None, Record::whole(frame), None)).damage
    }

    fn dissect<'a>(&'a self, payload: &Payload<'a>) -> Option<Dissection<'a>> {
        let carried = self.carried(payload)?;
        if !self.is_own(payload, carried.record, self.fields.interface) {
            return None;
        }
        let frame = self.fields.view(payload, carried.record, None);
        let damage = carried.frame().err().or(self.fields.inspect(&frame).damage);
        let source = if damage.is_none() { self.sender_of(&frame) } else { None };
        Some(Dissection { source, fields: self.fields.values(&frame), damage, ..Dissection::default() })
    }
}

impl FrameFormat for Layout {
    fn link_type(&self) -> LinkType {
        self.carrier.link_type()
    }

    fn extent(&self, bytes: &[u8]) -> Extent {
        match self.stated_size(&self.fields.view(&Payload::None, Record::whole(bytes), None).without_end()) {
            Stated::Size(size) if size <= bytes.len() => Extent::Frame(size),
            Stated::Size(_) | Stated::Unknown => Extent::Incomplete,
            Stated::Nothing => Extent::NoFrame,
        }
    }

    fn is_sound(&self, frame: &[u8]) -> bool {
        self.inspect(frame).is_some()
    }

    fn checksum_bits(&self) -> u32 {
        self.fields
            .list
            .iter()
            .flat_map(|user| &user.checksum)
            .map(|covering| covering.algorithm.width())
            .max()
            .unwrap_or(0)
    }

    fn passes_checksum(&self, frame: &[u8]) -> bool {
        self.inspect(frame) == Some(true)
    }

    fn on_interface(&self, name: &str) -> Option<Arc<dyn FrameFormat>> {
        Some(Arc::new(Self::on_interface(self, name)))
    }
}
