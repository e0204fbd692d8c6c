//! What cuts one line's bytes into frames.

/// Bytes as a recorder or a port gives them.
#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub bytes: &'a [u8],
    /// When the last of them ended.
    pub end_ns: i64,
    /// Whether the recorder marked them as damaged on the line.
    pub is_corrupt: bool,
    /// False for a byte with a stamp of its own.
    pub is_batch: bool,
}

/// A frame, or bytes that are none.
pub(crate) struct Cut<'a> {
    pub bytes: &'a [u8],
    /// At its start or end, as the line has it.
    pub time_ns: i64,
    pub is_sound: bool,
    /// Whether the recorder marked one of the bytes as damaged on the line.
    pub is_corrupt: bool,
}

pub(crate) trait Cutter: Send {
    fn push(&mut self, record: Record<'_>, take: &mut dyn FnMut(Cut<'_>));

    /// The line has paused for longer than any frame's bytes can be apart, so what has come is all there is.
    fn pause(&mut self, take: &mut dyn FnMut(Cut<'_>));

    /// The capture ends or has a hole. That may have cut a frame in two, which is not the bus's fault.
    fn interrupt(&mut self, take: &mut dyn FnMut(Cut<'_>));

    /// When the earliest byte that has not been handed out came.
    fn oldest_ns(&self) -> Option<i64>;
}
