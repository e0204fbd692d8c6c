//! What a protocol's reference state machine has to provide.

use buslint_decoder::{Damage, Payload, Record};

use super::observer::Observer;
use crate::bus_file::ProtocolSettings;
use crate::findings::Breach;
use crate::outcome::{Figures, Lane, MessageCoverage, Panel, Protocol, Reading, Rule};

/// Why a machine must find its place again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interruption {
    /// The present frame cannot be believed.
    Damage,
    /// The recorder says that it has lost so many frames.
    Drop(u64),
    /// Any number of frames may be missing, or time has jumped.
    Gap,
}

impl Interruption {
    /// The most frames that may be missing.
    pub fn missing_frames(self) -> u64 {
        match self {
            Self::Damage => 1,
            Self::Drop(count) => count,
            Self::Gap => u64::MAX,
        }
    }
}

/// The frame that must come next. While it is overdue, `breach` is suspected: the next frame will tell what
/// happened, and if the recording ends without one, the breach stands.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Awaited {
    pub breach: Breach,
    /// What to say then, after the subject's name if there is one.
    pub words: &'static str,
    /// It must start within `limit` of `since`.
    pub since: i64,
    pub limit: i64,
    /// How much later its time stamp may be.
    pub longest_frame: i64,
}

/// A protocol's reference state machine.
///
/// It tests the rules and notes what it sees. Blame, repeats, damaged frames, silence and coverage are not its
/// business.
pub(crate) trait Machine: View + Clone + Send + 'static {
    type Settings: ProtocolSettings + Clone;

    /// The rules for a frame that breaks the layout, and for one with a wrong checksum.
    const MALFORMED: Option<&'static Rule> = None;
    const CHECKSUM: Option<&'static Rule> = None;
    /// Bits that the medium stays reserved after each frame, for the load.
    const SPACING_BITS: u64 = 0;

    /// A machine that has seen nothing. It declares its nodes, and what it cannot judge.
    fn new(settings: &Self::Settings, observer: &mut Observer) -> Self;

    /// Sees the next frame's own bytes before it is judged, on a bus with users' fields.
    fn read_fields(&mut self, _payload: &Payload<'_>, _record: Record<'_>) {}

    /// Judges a frame of this bus.
    fn judge(&mut self, payload: &Payload<'_>, observer: &mut Observer) -> Result<(), Damage>;

    /// The most rounds from one turn of a node to its next.
    fn rounds_between_turns(&self) -> u64 {
        1
    }

    /// What the frame that it has just judged is to a layer, if the observer wants to know.
    fn take_reading(&mut self) -> Option<Reading> {
        None
    }

    /// Forgets its place. It remembers who was dead or silent.
    fn resynchronise(&mut self, cause: Interruption, observer: &mut Observer);

    /// Why it never got into step.
    fn never_synchronised(&self) -> &'static str;

    /// The recording shows that the bus was due from `time` on, before its first frame.
    fn begin_at(&mut self, _time: i64) {}

    /// Sees a frame that lay in a buffer before the recording began.
    fn stale(&mut self, _payload: &Payload<'_>, _observer: &mut Observer) {}

    /// Sees a CAN error frame, which the link has reported.
    fn error_frame(&mut self, _observer: &mut Observer) {}

    /// The fault that it has reported as the cause of the latest error frames.
    fn cause_of_errors(&self) -> Option<Breach> {
        None
    }

    /// Sees any other record of the link.
    fn foreign(&mut self, _payload: &Payload<'_>, _observer: &mut Observer) {}

    /// Whether this frame shows the silence before it to be a wait that the protocol asks for.
    fn explains_silence(&self, _payload: &Payload<'_>) -> bool {
        false
    }

    fn awaited(&self, _observer: &Observer) -> Option<Awaited> {
        None
    }

    /// The longest time from one frame's end to the next one's on a sound bus, if that is less than `silence`.
    fn longest_spacing(&self, _observer: &Observer) -> Option<i64> {
        None
    }

    /// Runs its deadlines up to the observer's time, until which the recorder has gone on with no frame of this bus.
    fn expire(&mut self, _observer: &mut Observer) {}

    /// The same where the recording ends.
    fn end_in_silence(&mut self, observer: &mut Observer) {
        self.expire(observer);
    }

    /// The reader leaves out frames that seem to have been recorded twice.
    fn lacks_copies(&mut self, _observer: &mut Observer) {}

    /// The capture has ended.
    fn finish(&mut self, _observer: &mut Observer) {}
}

/// What a machine shows of its bus.
pub(crate) trait View {
    /// The name of the quantity that it notes with [`Observer::level`].
    const LEVEL: Option<&'static str> = None;

    /// Sets a lane's state and period.
    fn describe_lane(&self, lane: &mut Lane);

    /// Adds its measurements. `recorded` is the time that they were taken over.
    fn figures(&self, recorded: i64, figures: &mut Figures);

    fn panel(&self, panel: &mut Panel);

    /// The layers that are being checked, each with what the report should say was assumed.
    fn layers(&self) -> Vec<(&'static Protocol, Option<String>)> {
        Vec::new()
    }

    /// Whether a layer has judged order or time, so that the bus has been judged even if its own rules could not.
    fn has_busy_layer(&self) -> bool {
        false
    }

    /// Why it has judged nothing, if it has no rules of its own.
    fn why_idle(&self) -> Option<&'static str> {
        None
    }

    fn message_coverage(&self) -> Option<MessageCoverage> {
        None
    }
}
