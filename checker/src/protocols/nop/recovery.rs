//! The frames that were lost, and whether a later frame's repeat made up for them.

use super::settings::Repeat;
use crate::outcome::{Figures, Quantity, Subject, Table};

/// The losses that are listed one by one.
const MAX_LISTED: usize = 256;

#[derive(Clone, Debug)]
struct Loss {
    node: Subject,
    /// The frame that came in its place.
    frame: u64,
    /// The frame that repeats its message, and that message's length.
    repeat: Option<(u64, usize)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Recoveries {
    listed: Vec<Loss>,
    /// The nodes whose next frame will repeat their lost one, each with its place in the list.
    awaited: Vec<(Subject, usize)>,
    lost: u64,
    recovered: u64,
}

impl Recoveries {
    /// A frame of `node` is missing before `frame`, which repeats so many bytes.
    pub fn lose(&mut self, node: Subject, frame: u64, repeated: usize, mode: Repeat) {
        let index = self.listed.len();
        self.lost += 1;
        if index < MAX_LISTED {
            self.listed.push(Loss { node, frame, repeat: None });
        }
        self.awaited.retain(|&(other, _)| other != node);
        match mode {
            Repeat::Bus => self.recover(index, frame, repeated),
            Repeat::Own => self.awaited.push((node, index)),
            Repeat::Off => {}
        }
    }

    /// `node` sends in its turn.
    #[inline]
    pub fn hear(&mut self, node: Subject, frame: u64, repeated: usize) {
        if let Some(position) = self.awaited.iter().position(|&(other, _)| other == node) {
            let (_, index) = self.awaited.swap_remove(position);
            self.recover(index, frame, repeated);
        }
    }

    fn recover(&mut self, index: usize, frame: u64, repeated: usize) {
        self.recovered += u64::from(repeated > 0);
        if let Some(loss) = self.listed.get_mut(index) {
            loss.repeat = Some((frame, repeated));
        }
    }

    pub fn figures(&self, figures: &mut Figures) {
        if self.lost > 0 {
            figures.push("lost_frames", "lost frames", Quantity::count(self.lost));
            figures.push(
                "recovered_messages",
                "messages recovered by a repeat",
                Quantity::count(self.recovered),
            );
        }
        let row = |loss: &Loss| {
            let fate = match loss.repeat {
                Some((_, 0)) => "there was none".into(),
                Some((frame, bytes)) => format!("{bytes} bytes, recovered by frame {frame}"),
                None => "not recovered".into(),
            };
            [Quantity::Subject(loss.node), Quantity::count(loss.frame), Quantity::Text(fate)]
        };
        figures.tables.push(Table::new(
            ("losses", "lost frames"),
            &["node", "before_frame", "message"],
            self.listed.iter().map(row),
        ));
    }
}
