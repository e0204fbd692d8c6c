//! Counts the frames that do not fit a layout, to say what is wrong if most do not.

use buslint_decoder::Damage;

/// Enough of a frame to show its header.
const SHOWN_BYTES: usize = 48;

#[derive(Clone, Debug, Default)]
pub(crate) struct Misfits(Vec<Misfit>);

/// A kind of damage, how many frames had it, and the first of them.
#[derive(Clone, Debug)]
struct Misfit {
    damage: Damage,
    count: u64,
    example: String,
}

/// A frame's first bytes.
pub(crate) fn hex(bytes: &[u8]) -> String {
    let shown: Vec<_> = bytes.iter().take(SHOWN_BYTES).map(|byte| format!("{byte:02x}")).collect();
    shown.join(" ") + if bytes.len() > SHOWN_BYTES { " …" } else { "" }
}

impl Misfits {
    pub fn note(&mut self, damage: Damage, frame: u64, bytes: &[u8]) {
        let is_same = |known: Damage| match (known, damage) {
            (Damage::Checksum { .. }, Damage::Checksum { .. }) => true,
            (Damage::FieldChecksum { field: one, .. }, Damage::FieldChecksum { field: other, .. }) => {
                one == other
            }
            _ => known == damage,
        };
        match self.0.iter_mut().find(|known| is_same(known.damage)) {
            Some(known) => known.count += 1,
            None => {
                let example = format!("frame {frame} is {}", hex(bytes));
                self.0.push(Misfit { damage, count: 1, example });
            }
        }
    }

    /// What is wrong with most of `frames`, if half of them or more are damaged.
    pub fn widespread(&self, frames: u64) -> Option<String> {
        let Misfit { damage, count, example } = self.0.iter().max_by_key(|misfit| misfit.count)?;
        let what = match damage {
            Damage::Checksum { .. } | Damage::FieldChecksum { .. } => {
                format!("fail the checksum; the bus file may name the wrong one; {example}, whose {damage}")
            }
            Damage::Malformed("unknown type") => {
                format!("do not fit the layout: unknown type in the field `type`; {example}")
            }
            Damage::Malformed(cause) => format!("do not fit the layout: {cause}; {example}"),
            _ => "have headers that the snap length cut".into(),
        };
        let damaged: u64 = self.0.iter().map(|misfit| misfit.count).sum();
        (2 * damaged >= frames.max(1)).then(|| format!("{count} of {frames} frames {what}"))
    }
}
