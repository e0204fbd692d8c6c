//! Encoding and then decoding is the identity, under random layouts.
#![cfg(test)]

use buslint_decoder::{
    CanFrame, Checksum, Endian, Field, Frame, LinkType, Origin, Record, fifo_can, hybrid, itp, nop, token,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Deals fields of the given widths into `length` bytes in a random order, byte order and spacing.
fn fields(widths: &[u32], length: u32) -> impl Strategy<Value = Vec<Field>> + use<> {
    let widths = widths.to_vec();
    let order = Just((0..widths.len()).collect::<Vec<_>>()).prop_shuffle();
    (order, any::<bool>(), prop::collection::vec(0u32..8, widths.len())).prop_map(
        move |(order, little, gaps)| {
            let (mut spare, mut bit) = (8 * length - widths.iter().sum::<u32>(), 0);
            let mut dealt = vec![Field::byte(0); widths.len()];
            for index in order {
                let gap = gaps[index].min(spare);
                (spare, bit) = (spare - gap, bit + gap);
                let size = ((bit + widths[index] - 1) / 8 - bit / 8 + 1).next_power_of_two();
                let offset = (bit / 8).min(length - size);
                let shift = if little { bit - 8 * offset } else { 8 * (offset + size) - bit - widths[index] };
                let endian = if little { Endian::Little } else { Endian::Big };
                let mask = ((1 << widths[index]) - 1) << shift;
                dealt[index] =
                    Field::new(offset as u16, size as u8, Some(mask), endian).expect("a dealt field");
                bit += widths[index];
            }
            dealt
        },
    )
}

/// One that fits two bytes.
fn checksum(prefix: &'static str) -> impl Strategy<Value = Option<Checksum>> {
    let names: Vec<_> = Checksum::names()
        .filter(|name| name.starts_with(prefix) && Checksum::by_name(name).is_some_and(|it| it.width() <= 16))
        .chain(["none", "sum8", "xor8"].map(String::from))
        .collect();
    prop::sample::select(names).prop_map(|name| Checksum::by_name(&name))
}

fn bytes(most: usize) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(any::<u8>(), 0..=most)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn nop_frames(
        dealt in fields(&[4, 12, 12, 11, 11], 12),
        codes in Just((0..16).collect::<Vec<u32>>()).prop_shuffle(),
        kind in prop::sample::select(vec![nop::Kind::Data, nop::Kind::Keepalive, nop::Kind::Timeout]),
        (sender, suspect) in (0u32..4096, 0u32..4096),
        (body, repeat, padding) in (bytes(300), bytes(300), bytes(40)),
    ) {
        let mut layout = nop::Layout { header: 12, ..nop::Layout::default() };
        [layout.kind, layout.sender, layout.suspect, layout.length, layout.repeat_length] = dealt.try_into().unwrap();
        for (name, code) in ["data", "keepalive", "timeout"].into_iter().zip(codes) {
            prop_assert!(layout.types.set(name, &[code]));
        }
        prop_assert_eq!(layout.validate(), Ok(()));
        let mut message = nop::Message::new(kind, sender);
        (message.suspect, message.message, message.repeat) = (suspect, Some(&body[..]), Some(&repeat[..]));
        let mut encoded = Vec::new();
        layout.encode(&message, &mut encoded);
        encoded.extend(padding);
        prop_assert_eq!(layout.decode(Record::whole(&encoded)), Ok(message));
    }

    #[test]
    fn nop_frames_in_formats_of_ones_own(
        (origin, is_ipv6, udp_port) in (0..3_usize, any::<bool>(), prop::option::of(1u16..)),
        (has_suspect, has_repeat, is_type_last, add) in (any::<bool>(), any::<bool>(), any::<bool>(), -20i16..=0),
        (sender, stamp, body) in (0u32..256, 0u32..256, bytes(200)),
    ) {
        let mut layout = nop::Layout::default();
        let in_ip = Field::byte(if is_ipv6 { 15 } else { 3 }).with_origin(Origin::SourceIp);
        layout.sender = [layout.sender, Field::byte(5).with_origin(Origin::SourceMac), in_ip][origin];
        if let Some(port) = udp_port.or((origin == 2).then_some(5000)) { layout.carrier = buslint_decoder::Carrier::Udp(vec![port]); }
        layout.suspect = if has_suspect { layout.suspect } else { Field::ABSENT };
        layout.repeat_length = if has_repeat { layout.repeat_length } else { Field::ABSENT };
        layout.kind = if is_type_last { Field::byte(2).counted_from_end() } else { layout.kind };
        (layout.length, layout.stamp) = (layout.length.adding(add), Field::byte(3));
        prop_assert!(layout.types.set("data", &[9, 1]));
        prop_assert_eq!(layout.validate(), Ok(()));
        let mut message = nop::Message::new(nop::Kind::Data, sender);
        (message.stamp, message.message) = (stamp, Some(&body[..]));
        let (mut record, mut frame) = (Vec::new(), Vec::new());
        layout.encode(&message, &mut record);
        for code in [9, 1] {
            layout.kind.write(&mut record, code);
            layout.wrap(sender, &record, &mut frame);
            let carried = layout.carrier.carried(&Frame::new(1, 0, LinkType::ETHERNET, &frame).payload()).unwrap();
            prop_assert_eq!(layout.decode_carried(&carried), Ok(message));
        }
    }

    #[test]
    fn token_frames_in_formats_of_ones_own(
        (header, payload, frame_crc) in (3usize..9, 4usize..=32, checksum("CRC-")),
        list in prop::collection::vec(1u8.., 0..=4),
    ) {
        let mut layout = token::Layout::default();
        (layout.header, layout.payload, layout.frame, layout.frame_crc) = (header, payload, header + payload + 2, frame_crc);
        [layout.length, layout.traffic, layout.request] = [Field::ABSENT; 3];
        layout.crc = Field::new(2, 2, None, Endian::Little).unwrap().counted_from_end().within(layout.frame).unwrap();
        prop_assert_eq!(layout.validate(), Ok(()));
        let message = token::Message::new(token::Kind::Mat, 1, 2, &list);
        let encoded = layout.encode(&message);
        prop_assert_eq!(layout.decode(Record::whole(&encoded)), Ok(message));
    }

    #[test]
    fn itp_packets(
        (header_sync, data_sync) in (0u8..128, 128u8..),
        dealt in fields(&[6, 6, 11, 8], 4),
        (header_crc, data_crc) in (checksum("CRC-8/"), checksum("CRC-")),
        (source, dest) in (0u32..64, 0u32..64),
        data in prop::collection::vec(any::<u16>(), 0..100),
    ) {
        let mut layout = itp::Layout::default();
        [layout.source, layout.dest, layout.count, layout.crc1] = dealt.try_into().unwrap();
        (layout.header_crc, layout.data_crc) = (header_crc, data_crc);
        layout.syncs = Some(itp::Syncs { header: header_sync, data: data_sync });
        prop_assert_eq!(layout.validate(), Ok(()));
        let mut encoded = Vec::new();
        layout.encode(source, dest, &data, &mut encoded);
        let packet = layout.decode(Record::whole(&encoded)).unwrap();
        prop_assert_eq!((packet.source, packet.dest, packet.data_damage), (source, dest, None));
        prop_assert_eq!(packet.data().collect::<Vec<_>>(), data);

        let late_start = [&[data_sync, 1, 2, header_sync, 3, 4][..], &encoded].concat();
        prop_assert_eq!(layout.resynchronise(Record::whole(&late_start)), Some(Record::whole(&encoded)));
    }

    #[test]
    fn token_frames(
        dealt in fields(&[8, 8, 3, 2, 1, 6, 8], 5),
        frame_crc in checksum("CRC-8/"),
        kind in prop::sample::select(vec![token::Kind::Data, token::Kind::Mat, token::Kind::Ndt, token::Kind::Alive, token::Kind::St]),
        (source, dest, traffic, request) in (0u32..256, 0u32..256, 0u32..3, any::<bool>()),
        payload in bytes(32),
    ) {
        let mut layout = token::Layout::default();
        [layout.dest, layout.source, layout.kind, layout.traffic, layout.request, layout.length, layout.crc] =
            dealt.try_into().unwrap();
        layout.frame_crc = frame_crc;
        prop_assert_eq!(layout.validate(), Ok(()));
        let mut message = token::Message::new(kind, source, dest, &payload);
        (message.traffic, message.request) = (traffic, request);
        let mut encoded = layout.encode(&message);
        prop_assert_eq!(layout.decode(Record::whole(&encoded)), Ok(message));
        encoded[36] ^= 1;
        prop_assert_eq!(layout.decode(Record::whole(&encoded)).is_err(), layout.frame_crc.is_some());
    }

    #[test]
    fn fifo_can_identifiers(extended: bool, (class_bits, wait_bits) in (0u8..3, 1u8..7), raw: (u32, u32, u32)) {
        let mut layout = fifo_can::Layout::reference(extended);
        (layout.class_bits, layout.wait_bits) = (class_bits, wait_bits);
        layout.node_bits = if extended { 20 } else { 11 - class_bits - wait_bits };
        prop_assert_eq!(layout.validate(), Ok(()));
        let max = layout.max();
        let parts = fifo_can::Identifier { class: raw.0 & max.class, wait: raw.1 & max.wait, node: raw.2 & max.node };
        prop_assert_eq!(layout.decode(&CanFrame::new(layout.encode(parts), extended, &[])), Some(parts));
        prop_assert_eq!(layout.decode(&CanFrame::new(layout.encode(parts), !extended, &[])), None);
    }

    #[test]
    fn hybrid_sync_frames(dealt in fields(&[8, 24], 8), slot in 0u32..256, stamp in prop::option::of(0u32..0xFF_FFFF)) {
        let mut layout = hybrid::Layout::default();
        [layout.slot, layout.stamp] = dealt.try_into().unwrap();
        layout.slot = if slot % 4 == 0 { Field::ABSENT } else { layout.slot };
        let slot = if layout.slot.is_present() { slot } else { 0 };
        prop_assert_eq!(layout.validate(), Ok(()));
        let mut data = Vec::new();
        layout.encode_sync(hybrid::Sync { slot, stamp }, &mut data);
        prop_assert_eq!(layout.decode_sync(&CanFrame::new(0, false, &data)), Ok(hybrid::Sync { slot, stamp }));
    }
}

#[test]
fn the_reference_layouts_put_fields_where_the_manual_says() {
    let mut encoded = Vec::new();
    itp::Layout::default().encode(1, 63, &[], &mut encoded);
    assert_eq!(encoded[..5], [0x48, 0x07, 0xF0, 0x48, 0x00]);
    let frame = token::Layout::default().encode(&token::Message::new(token::Kind::Mat, 0, 5, &[5, 6]));
    assert_eq!((&frame[..4], &frame[5..8]), (&[5, 0, 0x20, 2][..], &[5, 6, 0][..]));
    assert_eq!(
        fifo_can::Layout::default().encode(fifo_can::Identifier { class: 0, wait: 1, node: 3 }),
        0x7C3
    );
}
