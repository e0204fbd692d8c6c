//! What feeds the screen.

/// Where the frames come from, and how that is going.
#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    /// An interface or pipe. A pause holds the picture, and checking goes on.
    Live,
    /// A capture that is being played.
    Replay {
        /// Capture time for each unit of real time.
        speed: f64,
        /// Whether it stands still.
        paused: bool,
        /// Whether it is hurrying to some place.
        seeking: bool,
    },
    /// No more frames will come.
    Ended {
        /// Why, unless it was the capture's end.
        error: Option<String>,
        /// Whether it can be played again.
        replayable: bool,
    },
}

impl Source {
    pub(crate) fn is_replayable(&self) -> bool {
        matches!(self, Self::Replay { .. } | Self::Ended { replayable: true, .. })
    }
}
