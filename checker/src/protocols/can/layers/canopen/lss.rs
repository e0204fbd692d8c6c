//! LSS: a master gives a node another number, so that it goes as one node and comes back as another.

use buslint_decoder::canopen::Lss;

use super::CanOpen;

#[derive(Clone, Default)]
pub(super) struct Renumbering {
    /// The selected node was found by a scan, so it has no number to give up.
    is_unnumbered: bool,
    offered: Option<u8>,
}

/// How far a number has come that was given to a node which had another.
#[derive(Clone, Copy, Debug)]
pub(super) enum Succession {
    Accepted,
    BootedAt(i64),
}

impl CanOpen {
    pub(super) fn lss(&mut self, lss: Lss) {
        match lss {
            Lss::Scan => self.renumbering.is_unnumbered = true,
            Lss::Release => self.renumbering = Renumbering::default(),
            Lss::Assign(number) => self.renumbering.offered = Some(number),
            Lss::Accept => {
                let Some(number) = self.renumbering.offered.take() else { return };
                let node = &mut self.nodes[usize::from(number)];
                if !self.renumbering.is_unnumbered && (node.state.is_none() || node.is_gone) {
                    node.succession = Some(Succession::Accepted);
                }
            }
            Lss::Other => {}
        }
    }

    /// Whether a node that was last heard at this time has booted with a new number since. LSS does not say which
    /// node it selects, so each new number stands for the first that goes.
    pub(super) fn take_successor(&mut self, heard_at: i64) -> bool {
        let is_successor =
            |it: &mut Succession| matches!(*it, Succession::BootedAt(time) if time >= heard_at);
        self.nodes.iter_mut().any(|node| node.succession.take_if(is_successor).is_some())
    }
}
