//! Holds a bus's frames to the user's fields, under any protocol.

use buslint_decoder::fields::Fields;
use buslint_decoder::{Damage, Decoder, Payload, Record};

use super::observer::Observer;
use crate::findings::{Basis, Breach, Entry, Ledger, Wording};
use crate::learning::hex;
use crate::outcome::Rule;
use crate::outcome::field_rules::{CHECKSUM, MALFORMED};

#[derive(Clone)]
pub(super) struct FieldCheck {
    fields: Fields,
    needs_dissection: bool,
    /// The faults of the present run of damaged frames: at most one for each rule.
    run: Vec<(&'static Rule, Entry)>,
    /// The frames of which a checksum was tested, and those that were cut before it.
    tested: u64,
    cut: u64,
}

impl FieldCheck {
    pub fn new(fields: Fields) -> Self {
        Self { needs_dissection: fields.needs_dissection(), fields, run: Vec::new(), tested: 0, cut: 0 }
    }

    /// What is wrong with a frame, whose bytes in which offsets count are `record`.
    #[inline]
    pub fn inspect(
        &mut self,
        decoder: &dyn Decoder,
        payload: &Payload<'_>,
        record: Record<'_>,
        observer: &mut Observer,
    ) -> Option<Damage> {
        let dissection = if self.needs_dissection { decoder.dissect(payload) } else { None };
        let inspection = self.fields.inspect(&self.fields.view(payload, record, dissection.as_ref()));
        self.tested += u64::from(inspection.has_tested);
        if inspection.is_cut {
            self.cut += u64::from(!inspection.has_tested);
            observer.unchecked(
                &[&CHECKSUM],
                "some frames were cut by the snap length, or split into IP fragments",
            );
        }
        inspection.damage
    }

    /// Whether most of the frames that have a checksum had it tested.
    pub fn has_tested_most(&self) -> bool {
        self.tested > self.cut
    }

    /// A sound frame ends a run of damage.
    #[inline]
    pub fn end_run(&mut self) {
        self.run.clear();
    }

    /// Counts the present frame's damage, and returns its fault.
    #[cold]
    pub fn report(
        &mut self,
        decoder: &dyn Decoder,
        damage: Damage,
        bytes: &[u8],
        observer: &mut Observer,
        ledger: &mut Ledger,
    ) -> Entry {
        let rule = if let Damage::Malformed(_) = damage { &MALFORMED } else { &CHECKSUM };
        observer.coverage.misfits.note(damage, observer.frame(), bytes);
        observer.mark_fault(observer.time());
        if let Some(&(_, entry)) = self.run.iter().find(|(own, _)| *own == rule) {
            ledger.count_again(&Breach::of(rule), entry, observer.frame());
            return entry;
        }
        let wording = match damage {
            Damage::FieldChecksum { field, stated, computed } => {
                Wording::new(format!("a frame fails its checksum `{field}`"))
                    .versus(format!("{computed:#04x}"), format!("{stated:#04x}, in {}", hex(bytes)))
            }
            _ => {
                let detail = decoder
                    .explain_flaw(bytes)
                    .map(|it| format!("; in the first that they might hold, {it}"));
                Wording::new(format!("malformed frame: {damage}{}", detail.unwrap_or_default()))
                    .versus("a frame as the bus file has it", hex(bytes))
            }
        };
        let breach = observer.stages.on_this_bus(Breach::of(rule).basis(Basis::Promise));
        let entry = ledger.count(&breach, observer.finding(&breach, observer.place(), wording));
        self.run.push((rule, entry));
        entry
    }
}
