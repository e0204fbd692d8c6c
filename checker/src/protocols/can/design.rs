//! Plain CAN's worst load.

use buslint_decoder::CanFrame;
use buslint_decoder::can::{INTERMISSION_BITS, longest_classic_bits};

use super::{Message, Settings};
use crate::{Design, Feasibility, Quantity, Wire};

pub(super) fn design(settings: &Settings, wire: &Wire) -> Design {
    let longest = |message: &Message| match message.length.unwrap_or(8) {
        length @ ..=8 => wire.bits_ns(longest_classic_bits(message.extended, length).into()),
        // Runs of four equal bits after one of five cause the most stuffing.
        length => {
            let mut frame = CanFrame::new(0, message.extended, &[0x3C; 64][..length.into()]);
            frame.bit_rate_switch = settings.has_data_bitrate;
            wire.can_ns(&frame)
        }
    };
    let spacing = wire.bits_ns(INTERMISSION_BITS.into());
    let shares: Vec<_> = settings
        .messages
        .iter()
        .filter_map(|message| Some((longest(message) + spacing) as f64 / message.period_ns? as f64))
        .collect();

    let mut design = Design::default();
    design.bound("messages", "messages", Quantity::count(settings.messages.len()));
    design.bound("periodic", "periodic messages", Quantity::count(shares.len()));
    if !settings.has_bitrate {
        design.note("load", Feasibility::Unchecked, "give `bitrate` to test the load".into());
        return design;
    }
    let (load, limit) = (shares.iter().fold(0.0, |sum, share| sum + share), settings.max_load.unwrap_or(1.0));
    design.bound("load", "load of the periodic messages, with the most stuff bits", Quantity::Share(load));
    design.test(
        "load",
        load <= limit,
        format!(
            "the periodic messages take up to {} of the bus, and may take {}",
            Quantity::Share(load),
            Quantity::Share(limit)
        ),
    );
    design
}
