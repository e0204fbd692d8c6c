//! Random bus files whose designs can work.

use std::fmt::Write;

use crate::random::Random;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variety {
    /// Any layout and bit rate.
    Any,
    /// The reference layout and a common bit rate, which is what can be learnt.
    Common,
    /// The five papers' protocols at a common bit rate, with any carrier and the keys for what a paper leaves open.
    Built,
}

struct BusFileBuilder<'a> {
    text: String,
    random: &'a mut Random,
    is_any: bool,
    is_built: bool,
    bit_ns: i64,
}

macro_rules! put {
    ($builder:ident, $($line:tt)*) => {{
        let line = format!($($line)*);
        writeln!($builder.text, "{line}").unwrap()
    }};
}

/// `None` for a protocol that has only its example.
pub fn random_bus(name: &str, variety: Variety, random: &mut Random) -> Option<String> {
    let is_any = variety == Variety::Any;
    let is_built = variety == Variety::Built;
    let mut builder = BusFileBuilder { text: String::new(), random, is_any, is_built, bit_ns: 0 };
    match name {
        "nop" => builder.nop(),
        "itp" => builder.itp(),
        "fifo-can" => builder.fifo_can(),
        "hybrid" => builder.hybrid(),
        "token" => builder.token(false),
        "token-virtual" => builder.token(true),
        "can" => builder.can(),
        "powerlink" => builder.powerlink(),
        "mstp" => builder.mstp(),
        "ethercat" => builder.ethercat(),
        _ => return None,
    }
    Some(builder.text)
}

const CAN_RATES: [i64; 4] = [125_000, 250_000, 500_000, 1_000_000];

impl BusFileBuilder<'_> {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.index(choices.len())]
    }

    fn range(&mut self, least: i64, most: i64) -> i64 {
        self.random.between(least, most)
    }

    fn often(&mut self) -> bool {
        self.random.chance(0.4)
    }

    /// Mostly few, sometimes up to `most`.
    fn size(&mut self, most: i64) -> usize {
        let limit = self.pick(&[3, 6, 6, 12, most]).min(most);
        self.range(1, limit) as usize
    }

    fn distinct(&mut self, count: usize, least: i64, most: i64) -> Vec<i64> {
        let mut numbers = Vec::new();
        while numbers.len() < count.min((most - least + 1) as usize) {
            numbers.extend(Some(self.range(least, most)).filter(|number| !numbers.contains(number)));
        }
        numbers
    }

    fn head(&mut self, protocol: &str, rates: &[i64]) {
        let common = self.pick(rates);
        let rate = if self.is_any && self.often() { self.range(common / 3, common) } else { common };
        self.bit_ns = 1_000_000_000 / rate + 1;
        put!(
            self,
            "protocol = '{protocol}'\nbitrate = {rate}\ntimestamp = '{}'",
            self.pick(&["start", "end"])
        );
        if self.often() {
            put!(self, "tolerance = '{}ns'", self.range(0, self.bit_ns));
        }
    }

    fn has_own_layout(&mut self) -> bool {
        self.is_any && self.often()
    }

    /// Opens `[layout]` with any carrier.
    fn carrier(&mut self) {
        let carriers =
            ["", "udp_port = [5020, 5021]", "ethertype = 0x9123", "framing = 'slip'", "framing = 'cobs'"];
        put!(self, "[layout]\n{}", self.pick(&carriers));
    }

    /// Puts fields, each with its size and mask, in a random order from `offset` on. Returns where they end.
    fn scatter(&mut self, fields: &[(&str, i64, u32)], mut offset: i64) -> i64 {
        put!(self, "[layout]");
        for index in self.distinct(fields.len(), 0, fields.len() as i64 - 1) {
            let (name, size, mask) = fields[index as usize];
            let endian = self.pick(&["big", "little"]);
            put!(self, "{name} = {{ offset = {offset}, size = {size}, mask = {mask}, endian = '{endian}' }}");
            offset += size;
        }
        offset
    }

    fn types(&mut self, names: &[&str], highest: i64) {
        put!(self, "[layout.types]");
        for (name, code) in names.iter().zip(self.distinct(names.len(), 0, highest)) {
            put!(self, "{name} = {code}");
        }
    }

    fn nop(&mut self) {
        self.head("nop", &[10_000_000, 100_000_000, 1_000_000_000]);
        let nodes = self.size(60);
        let repeat = self.pick(&["off", "bus", "own"]);
        put!(self, "[nop]\norder = {:?}\nrepeat = '{repeat}'", self.distinct(nodes, 0, 255));
        put!(self, "timeout = '{}ns'", self.range(500, 50_000) * self.bit_ns);
        if self.often() {
            put!(self, "babble_limit = {}", self.range(0, 20));
        }
        if self.is_built {
            put!(
                self,
                "babble_shutdown = {}\nstamp_unit = '{}'",
                self.often(),
                self.pick(&["1us", "250ns", "4us"])
            );
            self.carrier();
            put!(self, "header = 12\nstamp = {{ offset = 8, size = 4 }}");
        }
        if self.has_own_layout() {
            let offset = self.range(0, 4);
            let length = self.pick(&[0x0F, 0xFF, 0xFFF0]);
            let fields = [
                ("type", 1, 0x70),
                ("sender", 2, 0x0FF0),
                ("suspect", 1, 0xFF),
                ("length", 2, length),
                ("repeat_length", 4, 0xFF00),
            ];
            let end = self.scatter(&fields, offset);
            put!(self, "header = {}\nethertype = {}", end + self.range(0, 60), self.range(0xA000, 0xFFFF));
            self.types(&["data", "keepalive", "timeout"], 7);
        }
    }

    fn powerlink(&mut self) {
        self.head("powerlink", &[100_000_000]);
        let nodes = self.size(40);
        let response = self.range(400, 5_000) * self.bit_ns;
        put!(self, "[powerlink]");
        if !self.random.chance(0.2) {
            put!(self, "poll = {:?}", self.distinct(nodes, 1, 239));
        }
        if !self.random.chance(0.2) {
            put!(self, "response = '{response}ns'");
        }
        if !self.random.chance(0.2) {
            let cycle =
                (nodes.max(3) as i64 + 4) * (2_400 * self.bit_ns + response) * self.range(1, 4) / 1000;
            put!(self, "cycle = '{cycle}us'");
            if !self.often() {
                put!(self, "cycle_jitter = '{}ns'", self.range(0, 50 * cycle));
            }
        }
    }

    fn ethercat(&mut self) {
        self.head("ethercat", &[100_000_000]);
        let slaves = self.size(60) as i64;
        put!(self, "[ethercat]");
        if !self.random.chance(0.2) {
            put!(self, "slaves = {slaves}");
        }
        let cycle = (1_000 * slaves.max(3) + 24_000) * self.bit_ns * self.range(1, 20) / 1000;
        if !self.random.chance(0.2) {
            put!(self, "cycle = '{cycle}us'");
        }
        if self.often() {
            put!(self, "watchdog = '{}us'", cycle * self.range(3, 50));
        }
        for place in 0..self.range(0, 3) {
            let command = self.pick(&["LRD", "LWR", "LRW"]);
            let length = self.range(1, 150);
            put!(
                self,
                "[[ethercat.stream]]\ncommand = '{command}'\naddress = {}\nlength = {length}",
                place << 16
            );
            if !self.often() {
                put!(self, "wkc = {}", self.range(1, 3 * slaves));
            }
        }
    }

    fn mstp(&mut self) {
        self.head("mstp", &[9_600, 19_200, 38_400, 76_800, 115_200]);
        let nodes = self.size(32);
        put!(self, "[mstp]\nmasters = {:?}", self.distinct(nodes, 0, 127));
        if !self.often() {
            put!(self, "max_info_frames = {}", self.range(1, 20));
        }
        if !self.often() {
            put!(self, "usage_delay = '{}ms'", self.range(5, 60));
        }
        if self.often() {
            put!(self, "reply_delay = '{}ms'", self.range(20, 300));
        }
    }

    fn itp(&mut self) {
        self.head("itp", &[1_000_000, 2_000_000, 10_000_000]);
        let nodes = self.size(62);
        put!(self, "[itp]\norder = {:?}", self.distinct(nodes, 0, 62));
        match self.often() {
            true => {
                put!(self, "propagation = '{}us'\nswitchover = '{}us'", self.range(1, 10), self.range(3, 10))
            }
            false => put!(self, "timeout = '{}us'", self.range(5, 100)),
        }
        if self.is_built {
            put!(
                self,
                "max_outage = '{}ns'",
                self.range(2, 10) * nodes as i64 * (100_000 + 400 * self.bit_ns)
            );
            self.carrier();
            put!(self, "word_endian = '{}'", self.pick(&["big", "little"]));
            put!(self, "{}", self.pick(&["", "header_sync = 'none'\ndata_sync = 'none'"]));
            put!(self, "{}", self.pick(&["", "preamble = [0xA5]", "preamble = [0x55, 0xD5]"]));
        }
        if self.has_own_layout() {
            let count = self.pick(&[0x03, 0xFF]);
            self.scatter(
                &[("source", 1, 0x7E), ("dest", 1, 0x3F), ("count", 1, count), ("crc1", 1, 0xFF)],
                0,
            );
            put!(self, "header_crc = '{}'", self.pick(&["none", "CRC-8/SMBUS", "CRC-8/AUTOSAR"]));
            put!(self, "data_crc = '{}'", self.pick(&["none", "CRC-16/MODBUS", "CRC-16/XMODEM"]));
        }
    }

    fn fifo_can(&mut self) {
        self.head("fifo-can", &CAN_RATES);
        let extended = self.often();
        let (mut wait_bits, mut node_bits) = if extended { (14, 14) } else { (6, 5) };
        put!(self, "[fifo-can]\nextended = {extended}");
        if self.has_own_layout() {
            let class_bits = self.range(0, 2);
            wait_bits = self.range(1, 6);
            node_bits = self.range(1, 3);
            put!(self, "class_bits = {class_bits}\nwait_bits = {wait_bits}\nnode_bits = {node_bits}");
        }
        let has_classes = self.is_built && self.often();
        if has_classes {
            node_bits -= 1;
            put!(self, "class_bits = 1\nwait_bits = {wait_bits}\nnode_bits = {node_bits}");
        }
        let count = if self.random.chance(0.15) { 0 } else { self.size(30) };
        let nodes = self.distinct(count, 0, (1 << node_bits) - 1);
        let shares: Vec<_> = nodes.iter().map(|_| self.pick(&[1, 1, 1, 2, 4])).collect();
        let slots = (shares.iter().sum::<i64>() + self.range(1, 8)).min(1 << wait_bits);
        if self.random.chance(0.8) {
            put!(self, "slots = {slots}");
        }
        if self.is_any && self.often() {
            put!(self, "idle = '{}ns'", self.range(4, 200) * self.bit_ns);
        }
        for (node, share) in nodes.into_iter().zip(shares) {
            put!(self, "[[fifo-can.stream]]\nnode = {node}\nslots = {share}");
            if has_classes {
                put!(self, "class = {}", self.range(0, 1));
            }
            if self.is_built && !self.often() {
                let pause = self.range(2, 6) * count as i64 * 160 * self.bit_ns;
                put!(self, "rate = {}", 1e9 / pause as f64);
            }
            match self.range(0, 7) {
                0 => put!(self, "background = true"),
                1 if wait_bits > 2 => put!(self, "offset = {}", self.range(1, 4)),
                2 | 3 => put!(self, "deadline = '{}ns'", (slots + self.range(1, 5)) * 160 * self.bit_ns),
                _ => {}
            }
        }
    }

    fn hybrid(&mut self) {
        self.head("hybrid", &CAN_RATES);
        let extended = self.often();
        let bit_us = self.bit_ns / 1000 + 1;
        let precision = self.pick(&[0, 5, 20, 50]) * bit_us;
        let frame_time = 165 * bit_us;
        let zones =
            [self.range(0, 60), precision + self.range(0, 20), precision + frame_time + self.range(0, 100)];
        let sync_id = self.pick(&[0, 0, 0x80]);
        put!(self, "[hybrid]\nextended = {extended}\nprecision = '{precision}us'\nsync_id = {sync_id}");
        if !self.is_any || self.random.chance(0.9) {
            put!(self, "zone1 = '{}us'\nzone2 = '{}us'\nzone4 = '{}us'", zones[0], zones[1], zones[2]);
        }
        if self.often() {
            put!(self, "max_skew = '{}us'", precision * self.range(1, 4) / 2);
        }
        if self.is_built {
            put!(
                self,
                "stamp_unit = '{}'\nfree_running = {}",
                self.pick(&["1us", "250ns", "4us"]),
                self.often()
            );
        }
        let has_roomy_slots = self.is_built && !self.often();
        let pool = self.distinct(12, 0x10, 0x7F);
        let slots: Vec<Vec<_>> = (0..self.size(10))
            .map(|_| {
                let count = self.range(0, 4) as usize;
                self.distinct(count, 0, 11).into_iter().map(|index| pool[index as usize]).collect()
            })
            .collect();
        let used: Vec<_> = pool.iter().filter(|id| slots.iter().any(|hard| hard.contains(id))).collect();
        let size = self.range(2, 3) as usize;
        put!(self, "replicas = {:?}", used.chunks(size).take(self.random.index(3)).collect::<Vec<_>>());
        for hard in slots {
            let frames = hard.len() as i64 + self.range(1, 4);
            let room = if has_roomy_slots { 2 * frames + 1 } else { (frames + self.range(-1, 1)).max(1) };
            let length = zones.iter().sum::<i64>() + room * frame_time + precision + 20;
            put!(self, "[[hybrid.slot]]\nlength = '{length}us'\nframes = {frames}\nhard = {hard:?}");
            put!(self, "master = {}", self.range(0, 4));
        }
        if self.has_own_layout() {
            let offset = self.range(0, 3);
            self.scatter(&[("slot", 1, 0x3C), ("stamp", 4, 0x0FFF_FFF0)], offset);
        }
    }

    fn token(&mut self, is_virtual: bool) {
        self.head("token", &[115_200, 500_000, 1_000_000, 10_000_000]);
        let talkers = self.size(40);
        let bits = self.pick(&[8, 8, 10]);
        let nodes = self.distinct(talkers + 3, 0, 254);
        let monitor = nodes[talkers];
        let listeners = &nodes[talkers + 1..][..self.random.index(3)];
        let monitor_talks = self.random.chance(0.1);
        let schedules: Vec<Vec<_>> = (0..if is_virtual { self.pick(&[1, 1, 2, 3, 5]) } else { 1 })
            .map(|_| {
                let count = self.size(32);
                let highest = talkers as i64 - i64::from(!monitor_talks);
                let mut entries = self.distinct(count, 0, highest);
                while entries.len() < 32 && self.random.chance(0.25) {
                    let again = self.pick(&entries);
                    let place = self.random.index(entries.len() + 1);
                    entries.insert(place, again);
                }
                entries.into_iter().map(|index| nodes[index as usize]).collect()
            })
            .collect();
        put!(self, "[token]\nmode = '{}'", if is_virtual { "virtual" } else { "explicit" });
        put!(
            self,
            "monitor = {monitor}\nschedules = {schedules:?}\nlisteners = {listeners:?}\nbits_per_byte = {bits}"
        );
        // An interval's length in tenths of a frame.
        let tenths = if self.is_built { self.pick(&[12, 15, 20, 30]) } else { 15 };
        let frame = 37 * bits * self.bit_ns;
        if tenths != 15 {
            put!(self, "interval = '{}ns'", tenths * frame / 10);
        }
        if self.is_built && !is_virtual && !self.often() {
            put!(self, "timeout = '{}ns'", (tenths + self.range(0, 60)) * frame / 10);
        }
        if is_virtual {
            put!(self, "silent_cycles = {}", self.range(1, 4));
            if self.random.chance(0.7) {
                let entries = schedules.iter().map(Vec::len).max().unwrap() as i64;
                put!(self, "cycle = '{}ns'", (10 + tenths * entries + 5 * self.range(0, 10)) * frame / 10);
            }
        }
        if self.is_built {
            self.carrier();
        }
        if self.has_own_layout() {
            put!(self, "[layout]\nframe_crc = '{}'", self.pick(&["none", "CRC-8/SMBUS", "CRC-8/AUTOSAR"]));
            let at = self.distinct(5, 0, 4);
            for (name, offset) in ["dest", "source", "length", "crc"].iter().zip(&at) {
                put!(self, "{name} = {{ offset = {offset} }}");
            }
            for (name, mask) in [("type", 0x0F), ("traffic", 0x30), ("request", 0x80)] {
                put!(self, "{name} = {{ offset = {}, mask = {mask} }}", at[4]);
            }
            self.types(&["data", "mat", "ndt", "alive", "st"], 15);
        }
    }

    fn can(&mut self) {
        self.head("can", &CAN_RATES);
        let is_fd = self.random.chance(0.2);
        if is_fd && self.often() {
            put!(self, "data_bitrate = 2_000_000");
        }
        let count = self.size(25);
        // Long enough for a load of about a fifth.
        let unit = (count as i64 + 4) * self.bit_ns * if is_fd { 3_000 } else { 600 } / 1_000_000 + 1;
        put!(
            self,
            "[can]\nmissing = {}\njitter = {}",
            self.pick(&[2.5, 3.0, 5.0]),
            self.pick(&[0.3, 0.5, 1.0])
        );
        if self.often() {
            put!(
                self,
                "max_load = {}\nload_window = '{}ms'",
                self.pick(&[0.45, 0.6, 0.9]),
                unit * self.range(5, 20)
            );
        }
        for (index, id) in self.distinct(count, 0, 0x7FF).into_iter().enumerate() {
            put!(self, "[[can.message]]\nid = {}", id + self.pick(&[0, 0, 0x18FE_0000]));
            if index == 0 || self.random.chance(0.8) {
                put!(
                    self,
                    "period = '{}ms'\nevent = {}",
                    unit * self.pick(&[1, 1, 2, 3, 5, 10]),
                    self.random.chance(0.1)
                );
            }
            let length = if is_fd { self.pick(&[8, 12, 64]) } else { self.range(0, 8) };
            if self.random.chance(0.7) {
                put!(self, "length = {length}");
            }
            if length > 0 && self.often() {
                put!(
                    self,
                    "counter = {{ offset = {}, mask = {} }}",
                    self.range(0, length - 1),
                    self.pick(&[0x0F, 0xF0, 0xFF])
                );
                put!(self, "modulo = {}", self.pick(&[4, 15, 16]));
            }
        }
    }
}
