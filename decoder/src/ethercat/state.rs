//! A slave's state, and the codes with which it explains an error.

/// In the status register, the error flag. In a request, the same bit acknowledges it.
pub const ERROR_FLAG: u8 = 0x10;

/// A slave's state, or the OR of several slaves' states.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct State(pub u8);

impl State {
    /// Just started.
    pub const INIT: Self = Self(1);
    /// Its mailbox works.
    pub const PRE_OP: Self = Self(2);
    /// It takes new firmware.
    pub const BOOT: Self = Self(3);
    /// Its inputs work.
    pub const SAFE_OP: Self = Self(4);
    /// Its outputs work too.
    pub const OP: Self = Self(8);

    /// The state in the first byte of a request or a status.
    #[inline]
    pub fn of(byte: u8) -> Self {
        Self(byte & 0x0F)
    }

    /// Its name as one slave's state, if it has one.
    pub fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::INIT => "INIT",
            Self::PRE_OP => "PRE-OP",
            Self::BOOT => "BOOT",
            Self::SAFE_OP => "SAFE-OP",
            Self::OP => "OP",
            _ => return None,
        })
    }

    /// Its words as one slave's state, or as what a broadcast reads from several.
    pub fn words(self, is_of_several: bool) -> String {
        if !is_of_several || self.0 == 0 {
            return self.name().map_or_else(|| format!("state {}", self.0), String::from);
        }
        let parts = [Self::INIT, Self::PRE_OP, Self::SAFE_OP, Self::OP].into_iter();
        parts.filter(|part| self.0 & part.0 != 0).filter_map(Self::name).collect::<Vec<_>>().join(" and ")
    }
}

/// What a status code means, followed by its number.
pub fn status_words(code: u16) -> String {
    let words = match code {
        0x0001 => "an error with no stated cause",
        0x0002 => "out of memory",
        0x0011 => "that change of state is not allowed",
        0x0012 => "no such state",
        0x0013 => "it has no BOOT state",
        0x0014 => "no valid firmware",
        0x0015 | 0x0016 => "wrong mailbox set-up",
        0x0017 => "wrong sync manager set-up",
        0x0018 => "no valid inputs",
        0x0019 => "no valid outputs",
        0x001A => "lost synchronisation",
        0x001B => "the output watchdog ran out",
        0x001C => "wrong kind of sync manager",
        0x001D => "wrong output set-up",
        0x001E => "wrong input set-up",
        0x001F => "wrong watchdog set-up",
        0x0020 => "it needs a cold start",
        0x0021 => "it needs INIT",
        0x0022 => "it needs PRE-OP",
        0x0023 => "it needs SAFE-OP",
        0x0024 => "wrong input mapping",
        0x0025 => "wrong output mapping",
        0x0026 => "its settings contradict each other",
        0x0027 => "it cannot run free",
        0x0028 => "it cannot run synchronised",
        0x0029 => "running free needs three buffers",
        0x002A => "the background watchdog ran out",
        0x002B => "no valid inputs or outputs",
        0x002C => "the sync signal failed",
        0x002D => "no sync signal",
        0x0030 => "wrong set-up of the sync signal",
        0x0031 => "wrong set-up of the clock's latch",
        0x0032 => "it cannot lock on to the clock",
        0x0033 | 0x0034 => "process data miss the sync signal",
        0x0035..=0x0037 => "wrong cycle time of a sync signal",
        0x0041..=0x0045 | 0x004F => "a mailbox protocol failed",
        0x0050 | 0x0051 => "it cannot use its EEPROM",
        0x0060 => "it has restarted",
        0x8000.. => "a code of its maker's",
        _ => "an unknown code",
    };
    format!("{words} ({code:#06X})")
}
