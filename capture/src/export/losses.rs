//! What a format cannot hold.

use std::collections::BTreeMap;

/// Something that a copy lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "`description` says it")]
pub enum Loss {
    NotCan,
    OtherLinkType,
    Echo,
    CutData,
    LongCode,
    Channel,
    ChannelName,
    Direction,
    Damage,
    ErrorDetails,
    NoTime,
    Nanoseconds,
    NegativeTime,
    ShiftedTime,
    ClampedTime,
    Gap,
    LinkEvent,
    Comment,
    End,
}

impl Loss {
    /// What is counted, in the plural.
    pub fn description(self) -> &'static str {
        match self {
            Self::NotCan => "frames left out, as they are neither CAN nor CAN FD",
            Self::OtherLinkType => "frames left out, as their link type is not the first frame's",
            Self::Echo => "second copies left out, of frames that were recorded twice",
            Self::CutData => "frames that now seem short, as the snap length cut them",
            Self::LongCode => "classic frames whose length code of 9 to 15 is written as 8",
            Self::Channel => "frames of other channels, now mixed with the first",
            Self::ChannelName => "frames whose channel had to be renamed",
            Self::Direction => "frames that lose their direction",
            Self::Damage => "frames that lose their mark of a link error",
            Self::ErrorDetails => "error frames that lose their details",
            Self::NoTime => "frames with no time, written with 0",
            Self::Nanoseconds => "times rounded to a microsecond",
            Self::NegativeTime => "negative times, which other tools may misread",
            Self::ShiftedTime => "times put forward by whole days, as the first is negative",
            Self::ClampedTime => "times before 1970 or after 2106, written as that limit",
            Self::Gap => "marks of lost frames left out",
            Self::LinkEvent => "marks of a lost carrier or a clock step left out",
            Self::Comment => "comments left out",
            Self::End => "end times of a recording left out",
        }
    }
}

#[derive(Default)]
pub(super) struct Losses(pub BTreeMap<Loss, u64>);

impl Losses {
    pub fn add(&mut self, loss: Loss) {
        *self.0.entry(loss).or_default() += 1;
    }

    #[inline]
    pub fn add_if(&mut self, is_lost: bool, loss: Loss) {
        if is_lost {
            self.add(loss);
        }
    }
}
