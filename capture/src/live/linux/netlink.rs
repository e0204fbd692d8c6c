//! Asks the kernel for one interface's carrier and counters. Unlike sysfs, netlink answers for this
//! network namespace.

use neli::consts::nl::NlmF;
use neli::consts::rtnl::{Iff, Ifla, RtAddrFamily, Rtm};
use neli::consts::socket::NlFamily;
use neli::nl::{NlPayload, Nlmsghdr, NlmsghdrBuilder};
use neli::rtnl::{Ifinfomsg, IfinfomsgBuilder};
use neli::socket::synchronous::NlSocketHandle;
use neli::utils::Groups;

use crate::live::link_watch::LinkStatus;

/// The places of `rx_over_errors`, `rx_fifo_errors` and `rx_missed_errors` in `rtnl_link_stats64`.
const DROP_COUNTERS: [usize; 3] = [11, 14, 15];

pub(in crate::live) struct LinkQuery {
    socket: NlSocketHandle,
    request: Nlmsghdr<Rtm, Ifinfomsg>,
}

impl LinkQuery {
    /// `None` for `any`, or where a sandbox allows no netlink.
    pub(in crate::live) fn open(name: &str) -> Option<Self> {
        let index = nix::net::if_::if_nametoindex(name).ok()?;
        let socket = NlSocketHandle::connect(NlFamily::Route, None, Groups::empty()).ok()?;
        let link = IfinfomsgBuilder::default().ifi_family(RtAddrFamily::Unspecified).ifi_index(index as i32);
        let request = NlmsghdrBuilder::default()
            .nl_type(Rtm::Getlink)
            .nl_flags(NlmF::REQUEST)
            .nl_payload(NlPayload::Payload(link.build().ok()?));
        Some(Self { socket, request: request.build().ok()? })
    }

    /// `None` if the interface is down or gone.
    pub(in crate::live) fn status(&mut self) -> Option<LinkStatus> {
        self.socket.send(&self.request).ok()?;
        let (mut answers, _) = self.socket.recv::<Rtm, Ifinfomsg>().ok()?;
        status_of(answers.next()?.ok()?.get_payload()?)
    }
}

fn status_of(link: &Ifinfomsg) -> Option<LinkStatus> {
    if !link.ifi_flags().contains(Iff::UP) {
        return None;
    }
    let attributes = link.rtattrs().get_attr_handle();
    let (counters, _) = attributes.get_attribute(Ifla::Stats64)?.rta_payload().as_ref().as_chunks();
    let drops = DROP_COUNTERS.iter().filter_map(|&place| counters.get(place).copied());
    Some(LinkStatus {
        // IFF_RUNNING may outlast the carrier by a second, and IFF_LOWER_UP does not.
        has_carrier: link.ifi_flags().contains(Iff::RUNNING | Iff::LOWERUP),
        carrier_losses: attributes.get_attr_payload_as(Ifla::CarrierDownCount).unwrap_or(0),
        adapter_drops: drops.map(u64::from_ne_bytes).fold(0, u64::saturating_add),
    })
}

#[cfg(test)]
mod tests {
    use neli::rtnl::RtattrBuilder;

    use super::*;

    #[test]
    fn the_three_drop_counters_are_added() {
        let counters: Vec<u8> = (0..24).flat_map(|place| (1_u64 << place).to_ne_bytes()).collect();
        let attributes = [
            RtattrBuilder::default().rta_type(Ifla::CarrierDownCount).rta_payload(3_u32).build().unwrap(),
            RtattrBuilder::default().rta_type(Ifla::Stats64).rta_payload(counters).build().unwrap(),
        ];
        let link = IfinfomsgBuilder::default()
            .ifi_family(RtAddrFamily::Unspecified)
            .ifi_flags(Iff::UP | Iff::RUNNING)
            .rtattrs(attributes.into_iter().collect());
        let expected =
            LinkStatus { has_carrier: false, carrier_losses: 3, adapter_drops: 0b1100_1000_0000_0000 };
        assert_eq!(status_of(&link.build().unwrap()), Some(expected));
    }
}
