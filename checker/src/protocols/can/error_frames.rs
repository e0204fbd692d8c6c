//! Error frames, as every CAN protocol treats them.

use buslint_decoder::CanFrame;
use buslint_decoder::can::error_cause;

use super::ERROR_FRAME;
use crate::finding::Label;
use crate::ledger::{Details, Fault};
use crate::observer::Context;

pub(super) static LABEL: Label = Label::plain("error frame");

#[derive(Debug, Default)]
pub(crate) struct ErrorFrames {
    is_in_run: bool,
    pub count: u64,
}

impl ErrorFrames {
    /// Sees every frame, and returns whether it is an error frame. A run of those is one finding.
    #[inline]
    pub fn observe(&mut self, frame: &CanFrame<'_>, cx: &mut Context<'_>) -> bool {
        if frame.error || self.is_in_run {
            self.note(*frame, cx);
        }
        frame.error
    }

    #[cold]
    fn note(&mut self, frame: CanFrame<'_>, cx: &mut Context<'_>) {
        let fault = Fault::of(&ERROR_FRAME).until_closed();
        self.is_in_run = frame.error;
        if !frame.error {
            return cx.close(fault);
        }
        self.count += 1;
        cx.saw(None, &LABEL, 0);
        cx.report(fault, |_| Details::new(format!("error frame: {}", error_cause(&frame))));
    }
}
