//! Shows a bus's frames to what the user has written: fields and requirements.

use buslint_decoder::{Damage, Frame, Frames, Payload, Record};

use super::Supervisor;
use crate::findings::Ledger;
use crate::machine::listener::{Heard, Listener};
use crate::machine::traits::Machine;

impl<M: Machine> Supervisor<M> {
    /// Out of line, so that a run with no fields or requirements keeps its frames in registers.
    #[inline(never)]
    pub(super) fn judge_for_user<'a>(
        &mut self,
        frames: &mut Frames<'a>,
        until: i64,
        ledger: &mut Ledger,
        mut listener: Option<&mut dyn Listener>,
    ) -> Option<Frame<'a>> {
        let mut room = std::mem::take(&mut self.room);
        let other = self.take_own_frames(
            frames,
            until,
            #[inline(always)]
            |supervisor, stored, payload, size| {
                let Some(carried) = supervisor.decoder.carried(payload) else { return };
                let record = supervisor.decoder.gather(carried.record, &mut room);
                let damage = supervisor.check_fields(payload, record, carried.frame().err());
                let is_sound = supervisor.judge_frame(stored, payload, size);
                supervisor.observer.release(ledger);
                let heard = Heard { payload, record, reading: supervisor.machine.take_reading() };
                supervisor.pass_on(is_sound.then_some(&heard), damage, ledger, &mut listener);
            },
        );
        self.room = room;
        other
    }

    /// What is wrong with a frame under the user's fields. `flaw` is what its carrier has found.
    #[inline(always)]
    fn check_fields(
        &mut self,
        payload: &Payload<'_>,
        record: Record<'_>,
        flaw: Option<Damage>,
    ) -> Option<Damage> {
        let fields = self.fields.as_mut()?;
        let damage = flaw.or_else(|| fields.inspect(&*self.decoder, payload, record, &mut self.observer));
        self.observer.is_misfit = damage.is_some();
        self.machine.read_fields(payload, record);
        damage
    }

    /// Takes a frame that has been judged, or `None` if it cannot be believed.
    #[inline(always)]
    fn pass_on(
        &mut self,
        heard: Option<&Heard<'_>>,
        damage: Option<Damage>,
        ledger: &mut Ledger,
        listener: &mut Option<&mut dyn Listener>,
    ) {
        if let (Some(heard), Some(fields)) = (heard, &mut self.fields) {
            if let Some(damage) = damage {
                let entry =
                    fields.report(&*self.decoder, damage, heard.record.data, &mut self.observer, ledger);
                if let Some(listener) = listener {
                    listener.hear_damage(entry, &mut self.observer, ledger);
                }
                return;
            }
            fields.end_run();
        }
        if let Some(listener) = listener {
            listener.hear(heard, &mut self.observer, ledger);
        }
    }
}
