//! Small captures of every format.

use std::io::Write;

use flate2::Compression;

pub const CANDUMP: &str = "\
# a comment
(1700000000.000100) can0 123#DEADBEEF
(1700000000.000200)   can-1 00000123#11.22 R
(1700000000.000300) can0 456#R3
DROPCOUNT: dropped 5 CAN frames on 'can0' socket (total drops 5)
(1700000000.000400) can0 213##3000102030405060708090A0B T
(1700000000.000500) can0 20000040#0000000000000000
(1700000000.000600) can0 7FF#1122334455667788_C
";

pub const SCREEN: &str = "\
$ candump -ta -x -a -e any
 (1700000000.000100)  can0  RX - -  123   [2]  41 20                     'A '
 (1700000000.000200)  can1  TX B E  00000123  [09]  00 01 02 03 04 05 06 07 08
 (1700000000.000300)  can0  RX - -  456   [3]  remote request
 (1700000000.000400)  can0  RX - -  20000004   [8]  00 10 00 00 00 00 00 80   ERRORFRAME
\tcontroller-problem{rx-error-passive}
\terror-counter-tx-rx{{0}{128}}
";

pub const ASC: &str = "\
date Mit Mär 4 10:00:00.000 2026
base hex  timestamps absolute
internal events logged
// version 13.0.0
Begin TriggerBlock Mit Mär 4 10:00:00.000 2026
   0.000000 Start der Messung
   0.100000 CAN 1 Status:chip status error active
   0.200000 1  Statistic: D 0 R 0 XD 0 XR 0 E 0 O 0 B 0.00%
   0.900000 1  1A0             TxRq d 2 0A 0B
   1.000000 1  1A0             Tx   d 2 0A 0B  Length = 130000 BitCount = 68 ID = 416
   1.100000 2  Brakes          Rx   d 1 FF  Length = 110000 BitCount = 58 ID = 256x
   1.200000 1  2B              Rx   r 4
   1.300000 CANFD 1 Rx 30x Doors 1 0 9 12 00 01 02 03 04 05 06 07 08 09 0A 0B 102203 133 303000 0 0 0 0 0
   1.400000 CANFD 1 31 Rx 0 1 d 1 1 AA  Length = 209000 BitCount = 128 ID = 49
   1.500000 CANFD 1 Rx 32 0 0 1 1 BB 102203 133 200000 0 0 0 0 0
   1.600000 1  ErrorFrame ECC: 10100010
   1.700000 CAN 2 Status:chip status busoff
End TriggerBlock
";

pub const TRC: &str = "\
;$FILEVERSION=2.1
;$STARTTIME=46085.5
;$COLUMNS=N,O,T,B,I,d,R,L,D
;---+-- ------+------ +- +- --+----- +- +- +--- +- -- --
      1         1.500 DT 1      0123 Rx -  2    0A 0B
      2         2.500 BI 2  00000123 Tx -  9    00 01 02 03 04 05 06 07 08 09 0A 0B
      3         3.500 RR 1      0456 Rx -  3
      4         4.500 ST 1         - Rx -  4    00 00 00 08
      5         5.500 ER 1         - Rx -  5    04 01 02 07 09
      6         6.500 EC 1         - Rx -  2    07 09
      7         7.500 EV 1  ignition on
      8         8.500 ST 1         - Rx -  4    00 00 00 50
";

pub const CSV: &str = "\
Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8
-1000,00000123,false,Rx,0,2,0A,0B,00,00,00,00,00,00,
2000,00000123,true,Tx,1,1,c
3000,7ff,0,Rx,0,12,0,1,2,3,4,5,6,7,8,9,a,b
";

pub const TEXTS: [&str; 5] = [CANDUMP, SCREEN, ASC, TRC, CSV];

/// Writes numbers in a file's byte order.
#[derive(Clone, Copy)]
pub enum Order {
    Little,
    Big,
}

impl Order {
    pub fn number(self, value: u64, len: usize) -> Vec<u8> {
        match self {
            Self::Little => value.to_le_bytes()[..len].to_vec(),
            Self::Big => value.to_be_bytes()[8 - len..].to_vec(),
        }
    }

    pub fn words(self, words: &[u32]) -> Vec<u8> {
        words.iter().flat_map(|&word| self.number(word.into(), 4)).collect()
    }

    pub fn pcap_header(self, magic: u32, link: u32) -> Vec<u8> {
        [self.words(&[magic]), self.number(2, 2), self.number(4, 2), self.words(&[0, 0, 0, link])].concat()
    }

    /// A microsecond pcap with a record each second.
    pub fn pcap(self, link: u32, records: &[&[u8]]) -> Vec<u8> {
        let mut file = self.pcap_header(0xA1B2_C3D4, link);
        for (second, data) in (1..).zip(records) {
            file.extend(self.words(&[second, 0, data.len() as u32, data.len() as u32]));
            file.extend_from_slice(data);
        }
        file
    }

    pub fn block(self, kind: u32, fields: &[u8], options: &[(u16, &[u8])]) -> Vec<u8> {
        let mut body = fields.to_vec();
        for (code, value) in options {
            body.resize(body.len().next_multiple_of(4), 0);
            body.extend(
                [&self.number((*code).into(), 2), &self.number(value.len() as u64, 2), *value].concat(),
            );
        }
        body.resize(body.len().next_multiple_of(4), 0);
        let len = body.len() as u32 + 12;
        [self.words(&[kind, len]), body, self.words(&[len])].concat()
    }

    pub fn section(self) -> Vec<u8> {
        self.block(0x0A0D_0D0A, &[self.words(&[0x1A2B_3C4D]), self.number(1, 2), vec![0; 10]].concat(), &[])
    }

    pub fn interface(self, link: u64, options: &[(u16, &[u8])]) -> Vec<u8> {
        self.block(1, &[self.number(link, 2), vec![0; 6]].concat(), options)
    }

    pub fn packet(self, interface: u32, ticks: u64, data: &[u8], options: &[(u16, &[u8])]) -> Vec<u8> {
        let len = data.len() as u32;
        self.block(
            6,
            &[&self.words(&[interface, (ticks >> 32) as u32, ticks as u32, len, len]), data].concat(),
            options,
        )
    }

    pub fn statistics(self, dropped: u64) -> Vec<u8> {
        self.block(5, &[0; 12], &[(5, &self.number(dropped, 8))])
    }
}

/// A cooked v2 record of a CAN frame with one data byte.
pub fn cooked_can(order: Order, ifindex: u8, packet_type: u8, id: u32) -> Vec<u8> {
    let header = [0, 0x0C, 0, 0, 0, 0, 0, ifindex, 1, 0x18, packet_type, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    [&header[..], &order.words(&[id]), &[1, 0, 0, 0, 0xAA, 0, 0, 0, 0, 0, 0, 0]].concat()
}

/// Two sections, with each kind of block.
pub fn pcapng() -> Vec<u8> {
    let (little, big) = (Order::Little, Order::Big);
    let obsolete = [little.number(0, 2), little.number(2, 2), little.words(&[0, 3, 1, 9]), vec![3]].concat();
    [
        little.section(),
        little.interface(1, &[(2, b"eth0")]),
        little.packet(0, 1, &[1], &[]),
        little.block(0xBAD, &[0; 4], &[]),
        little.packet(0, 2, &[2], &[(4, &little.number(3, 8))]),
        little.block(2, &obsolete, &[]),
        little.statistics(5),
        little.statistics(9),
        little.block(3, &[1, 0, 0, 0, 4], &[]),
        big.section(),
        big.interface(147, &[(2, b"eth0"), (9, &[0x8A]), (14, &big.number(-10_i64 as u64, 8))]),
        big.interface(1, &[(2, b"eth0")]),
        big.packet(0, 1536, &[5], &[]),
        big.packet(1, 6, &[6], &[]),
    ]
    .concat()
}

pub fn blf_object(kind: u32, time_ns: u64, body: &[u8]) -> Vec<u8> {
    let header = Order::Little.words(&[0x0001_0020, 32 + body.len() as u32, kind, 2, 0]);
    [b"LOBJ", &header[..], &time_ns.to_le_bytes(), body].concat()
}

pub fn blf_objects() -> Vec<u8> {
    let words = |words| Order::Little.words(words);
    let fd_64 = [&[2, 9, 12, 0], &words(&[0x8000_0123, 0, 0x3000, 0, 0, 0, 0, 0, 0])[..], &[7; 12]].concat();
    let ethernet =
        [&[2; 6], &[1, 0][..], &[0xFF; 6], &[0, 0, 0xB5, 0x88, 0, 0x81, 5, 0, 1, 0], &[0; 8], &[9]].concat();
    [
        blf_object(1, 1000, &[1, 0, 0, 2, 0x23, 1, 0, 0, 0xA, 0xB, 0, 0, 0, 0, 0, 0]),
        blf_object(65, 1500, b"a text"),
        vec![0; 2],
        blf_object(86, 2000, &[1, 0, 0x80, 3, 0x56, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
        blf_object(101, 3000, &fd_64),
        blf_object(100, 4000, &[&words(&[0x0100_0001, 0x31, 0, 0x0001_0500, 0])[..], &[8; 64]].concat()),
        blf_object(73, 5000, &words(&[1, 1, 0xD9, 0, 0, 0, 0, 0])),
        blf_object(71, 6000, &ethernet),
        vec![0; 3],
    ]
    .concat()
}

/// A BLF file that has `objects` in containers of `container_len` bytes.
pub fn blf(objects: &[u8], container_len: usize, compressed: bool) -> Vec<u8> {
    let mut file = [&b"LOGG"[..], &[144], &[0; 139]].concat();
    for part in objects.chunks(container_len) {
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(part).unwrap();
        let packed = if compressed { encoder.finish().unwrap() } else { part.to_vec() };
        let fields =
            [0x0001_0010, 32 + packed.len() as u32, 10, 2 * u32::from(compressed), 0, part.len() as u32, 0];
        file.extend(
            [b"LOBJ", &Order::Little.words(&fields)[..], &packed, &vec![0; packed.len() % 4]].concat(),
        );
    }
    let len = file.len() as u64;
    file[16..24].copy_from_slice(&len.to_le_bytes());
    file
}

/// With gzip, zstd and lz4.
pub fn compressed(bytes: &[u8]) -> [Vec<u8>; 3] {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Compression::fast());
    let mut lz4 = lz4_flex::frame::FrameEncoder::new(Vec::new());
    gzip.write_all(bytes).unwrap();
    lz4.write_all(bytes).unwrap();
    [gzip.finish().unwrap(), zstd::encode_all(bytes, 1).unwrap(), lz4.finish().unwrap()]
}

pub fn utf16(text: &str, order: Order) -> Vec<u8> {
    text.encode_utf16().flat_map(|unit| order.number(unit.into(), 2)).collect()
}

pub fn every_format() -> Vec<Vec<u8>> {
    let cooked = [(2, 4), (2, 1), (3, 1)].map(|(ifindex, kind)| cooked_can(Order::Big, ifindex, kind, 0x123));
    let mut all = vec![
        Order::Little.pcap(1, &[&[1; 20], &[2; 20], &[3; 20]]),
        Order::Little.pcap(227, &[&[0x23, 1, 0, 0, 1, 0, 0, 0, 9]]),
        Order::Big.pcap(276, &cooked.each_ref().map(Vec::as_slice)),
        pcapng(),
        blf(&blf_objects(), 100, true),
        blf(&blf_objects(), 1000, false),
        utf16(&format!("\u{FEFF}{CSV}"), Order::Little),
    ];
    all.extend(TEXTS.map(Vec::from));
    all.extend(crate::other_logs::ALL.map(Vec::from));
    all.extend([crate::marine_logs::YACHT_DEVICES, crate::marine_logs::CANBOAT_FAST].map(Vec::from));
    all.extend(crate::mf4_files::STORAGES.map(crate::mf4_files::file));
    all.extend(compressed(CANDUMP.as_bytes()));
    all
}
