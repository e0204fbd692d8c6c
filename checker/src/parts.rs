//! What machines are made of.

mod deadlines;
mod evidence;
mod limit;
mod reassembly;
mod ring;
mod roster;
mod rounds;
mod transfers;

pub(crate) use deadlines::{Deadlines, NEVER};
pub(crate) use evidence::{ENOUGH, MISSED_TURNS, QUICKEST_ANSWER, limit_above};
pub(crate) use limit::Limit;
pub(crate) use reassembly::Reassembly;
pub(crate) use ring::{Hiatus, Ring, Streak, can_time, has_room_for_frame, note_misplaced};
pub(crate) use roster::{Member, Roster};
pub(crate) use rounds::RoundTimer;
pub(crate) use transfers::{MAX_OPEN, Open, Transfers};
