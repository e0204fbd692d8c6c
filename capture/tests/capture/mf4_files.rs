//! The same CAN frames in each of the ways that MF4 can store them.

use std::io::Write;

pub const START_NS: u64 = 1_700_000_000_000_000_000;
/// Where the first data group's link is.
const FIRST_GROUP: usize = 64 + 24;

/// Microseconds, channel, identifier, flags (1 extended, 2 FD, 4 rate switch) and data.
const DATA_FRAMES: [(u32, u8, u32, u8, &[u8]); 4] = [
    (10, 1, 0x123, 0, &[10, 11]),
    (30, 2, 0x123, 7, &[7; 12]),
    (40, 1, 0x7FF, 0, &[]),
    (60, 1, 0x001, 0, &[1; 8]),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    /// Each kind of frame has a data group, and its records hold all their bytes.
    Fixed,
    /// The same in a list of compressed blocks, transposed or not.
    Compressed(bool),
    /// The data bytes are in a block of their own.
    ValuesApart,
    /// One data group for all, with the data bytes in records of their own; finalised or not.
    Unsorted(bool),
}

pub const STORAGES: [Storage; 6] = [
    Storage::Fixed,
    Storage::Compressed(false),
    Storage::Compressed(true),
    Storage::ValuesApart,
    Storage::Unsorted(true),
    Storage::Unsorted(false),
];

pub struct File(pub Vec<u8>);

impl File {
    pub fn new(is_finalised: bool) -> Self {
        let mut bytes = Vec::from(if is_finalised { "MDF     4.11    " } else { "UnFinMF 4.11    " });
        bytes.resize(64, 0);
        bytes[28..30].copy_from_slice(&411_u16.to_le_bytes());
        bytes[60] = if is_finalised { 0 } else { 0x65 };
        let mut file = Self(bytes);
        file.block("HD", &[0; 6], [START_NS, 0].map(u64::to_le_bytes).as_flattened());
        file
    }

    pub fn block(&mut self, kind: &str, links: &[u64], fields: &[u8]) -> u64 {
        let offset = self.0.len() as u64;
        self.0.extend([b"##", kind.as_bytes(), &[0; 4]].concat());
        let header = [24 + 8 * links.len() as u64 + fields.len() as u64, links.len() as u64];
        self.0.extend(header.iter().chain(links).flat_map(|number| number.to_le_bytes()));
        self.0.extend(fields);
        offset
    }

    pub fn set(&mut self, offset: u64, number: u64) {
        self.0[offset as usize..][..8].copy_from_slice(&number.to_le_bytes());
    }

    /// `links` are to the next channel, its members, its conversion and its values.
    fn channel(
        &mut self,
        name: &str,
        kind: u8,
        (bit, bits): (u32, u32),
        [next, members, conversion, values]: [u64; 4],
    ) -> u64 {
        let name = self.block("TX", &[], format!("{name}\0").as_bytes());
        let fields =
            [[kind, u8::from(kind == 2), 0, bit as u8 % 8], (bit / 8).to_le_bytes(), bits.to_le_bytes()];
        self.block(
            "CN",
            &[next, members, name, 0, conversion, values, 0, 0],
            &[fields.as_flattened(), &[0; 8]].concat(),
        )
    }

    /// Each member is a name, its first bit and its bits. Data bytes are at `values`, unless that is 0.
    pub fn group(
        &mut self,
        (number, next): (u64, u64),
        name: &str,
        members: &[(&str, u32, u32)],
        len: u32,
        values: u64,
    ) -> u64 {
        let members = members.iter().fold(0, |next, &(member, bit, bits)| {
            let values = if member == "DataBytes" { values } else { 0 };
            self.channel(
                &format!("{name}.{member}"),
                u8::from(values != 0),
                (bit, bits),
                [next, 0, 0, values],
            )
        });
        let frame = self.channel(name, 0, (32, 8), [0, members, 0, 0]);
        let microseconds = self.block("CC", &[0; 4], &[&[1][..], &[0; 31], &1e-6_f64.to_le_bytes()].concat());
        let time = self.channel("t", 2, (0, 32), [frame, 0, microseconds, 0]);
        self.block(
            "CG",
            &[next, time, 0, 0, 0, 0],
            [number, 1, 0, len.into()].map(u64::to_le_bytes).as_flattened(),
        )
    }

    /// Makes it the first data group.
    pub fn data_group(&mut self, groups: u64, data: u64, number_len: u8) -> u64 {
        let next = u64::from_le_bytes(self.0[FIRST_GROUP..][..8].try_into().unwrap());
        let group = self.block("DG", &[next, groups, data, 0], &[number_len]);
        self.set(FIRST_GROUP as u64, group);
        group
    }

    fn compressed(&mut self, bytes: &[u8], columns: usize) -> u64 {
        let rows = bytes.len().checked_div(columns).unwrap_or(0);
        let transposed =
            (0..columns).flat_map(|column| (0..rows).map(move |row| bytes[row * columns + column]));
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::default());
        encoder
            .write_all(&transposed.chain(bytes[rows * columns..].iter().copied()).collect::<Vec<_>>())
            .unwrap();
        let packed = encoder.finish().unwrap();
        let lengths = [bytes.len() as u64, packed.len() as u64].map(u64::to_le_bytes);
        let method = [b'D', b'T', u8::from(columns > 0), 0, columns as u8, 0, 0, 0];
        self.block("DZ", &[], &[&method, lengths.as_flattened(), &packed].concat())
    }
}

/// Four data frames, with a remote frame at 20 µs and an error frame at 50 µs among them.
pub fn file(storage: Storage) -> Vec<u8> {
    let mut file = File::new(storage != Storage::Unsorted(false));
    let is_apart = matches!(storage, Storage::ValuesApart | Storage::Unsorted(_));
    let (mut records, mut values) = (Vec::new(), Vec::<Vec<u8>>::new());
    for (time, channel, id, flags, data) in DATA_FRAMES {
        let place = if storage == Storage::Unsorted(false) { 0 } else { values.concat().len() as u64 };
        let mut record =
            [&time.to_le_bytes()[..], &[channel << 4 | flags, data.len() as u8], &id.to_le_bytes()].concat();
        record.extend(if is_apart { place.to_le_bytes().to_vec() } else { data.to_vec() });
        record.resize(22, 0);
        records.push(record);
        values.push([&(data.len() as u32).to_le_bytes(), data].concat());
    }
    let (remote, error) = ([20, 0, 0, 0, 0x13, 0x56, 0x04], [50, 0, 0, 0, 0x13]);
    let data_members = [
        ("IDE", 32, 1),
        ("EDL", 33, 1),
        ("BRS", 34, 1),
        ("BusChannel", 36, 4),
        ("DataLength", 40, 8),
        ("ID", 48, 29),
        ("DataBytes", 80, if is_apart { 64 } else { 96 }),
    ];
    let remote_group = |file: &mut File, next| {
        file.group(
            (3, next),
            "CAN_RemoteFrame",
            &[("DLC", 32, 4), ("BusChannel", 36, 4), ("ID", 40, 11)],
            7,
            0,
        )
    };
    let error_group =
        file.group((4, 0), "CAN_ErrorFrame", &[("ErrorType", 32, 4), ("BusChannel", 36, 4)], 5, 0);
    if let Storage::Unsorted(is_finalised) = storage {
        let next = remote_group(&mut file, error_group);
        let value_group =
            file.block("CG", &[next, 0, 0, 0, 0, 0], [2_u64, 0, 1, 0].map(u64::to_le_bytes).as_flattened());
        let groups = file.group((1, value_group), "CAN_DataFrame", &data_members, 22, value_group);
        let data_group = file.data_group(groups, 0, 1);
        let pair = |index: usize| [&[1], &records[index][..], &[2], &values[index]].concat();
        // The remote frame is written late.
        let all =
            [pair(0), pair(1), [&[3], &remote[..]].concat(), pair(2), [&[4], &error[..]].concat(), pair(3)]
                .concat();
        let data = file.block("DT", &[], &all);
        file.set(data_group + 40, data);
        file.set(data + 8, 24 + if is_finalised { all.len() as u64 } else { 0 });
        return file.0;
    }
    for (group, record) in [(error_group, &error[..]), (remote_group(&mut file, 0), &remote)] {
        let data = file.block("DT", &[], record);
        file.data_group(group, data, 0);
    }
    let values = if is_apart { file.block("SD", &[], &values.concat()) } else { 0 };
    let group = file.group((1, 0), "CAN_DataFrame", &data_members, 22, values);
    let data_group = file.data_group(group, 0, 0);
    let data = if let Storage::Compressed(is_transposed) = storage {
        // A record straddles the two blocks.
        let blocks: Vec<_> = records
            .concat()
            .chunks(50)
            .map(|part| file.compressed(part, if is_transposed { 22 } else { 0 }))
            .collect();
        let second = file.block("DL", &[0, blocks[1]], &[]);
        let first = file.block("DL", &[second, blocks[0]], &[]);
        file.block("HL", &[first], &[])
    } else {
        file.block("DT", &[], &records.concat())
    };
    file.set(data_group + 40, data);
    file.0
}
