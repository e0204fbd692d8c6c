//! The tables of known tools. A new format is a row here.

use super::cells::Cells;
use super::columns::Column::{
    self, Byte, Channel, ChannelNumber, Damage, Data, Flags, Id, Ignored, Kind, Length,
};
use super::columns::Notation::{Base64, Hex, Marked};
use super::columns::{Columns, Flag, Time};
use crate::text::fields::{SECONDS, after, words};
use crate::text::lines::SEPARATORS;

/// Headings without spaces and punctuation, parted by `|`, and what their column holds. `*` is any text.
type Heading = (&'static str, Column);

struct Format {
    name: &'static str,
    needed: &'static [Heading],
    optional: &'static [Heading],
    /// Whether it may have columns besides these.
    is_open: bool,
}

const IN_SECONDS: Column = Column::Time(Time::In(SECONDS));
const LENGTH: Heading = ("len|dlc|datalength", Length);
const SERIAL_TIME: Heading = ("time|timestamp|starttime", IN_SECONDS);
const CAN_EXTRAS: &[Heading] = &[
    ("extended|ide", Column::Flag(Flag::Extended)),
    ("bus|buschannel", ChannelNumber),
    ("dir|direction", Column::Direction),
    ("remote|rtr", Column::Flag(Flag::Remote)),
    ("error", Column::Flag(Flag::Error)),
    ("edl", Column::Flag(Flag::Fd)),
    ("brs", Column::Flag(Flag::BitRateSwitch)),
    ("esi", Column::Flag(Flag::ErrorPassive)),
];
const SERIAL: &str = "serial table";

/// The first that fits counts.
const WITH_HEADINGS: &[Format] = &[
    Format {
        name: "buslint CSV",
        needed: &[
            ("time", IN_SECONDS),
            ("channel", Channel),
            ("id", Id(Hex)),
            ("fd", Column::Flag(Flag::Fd)),
            ("length", Length),
            ("data", Data(Hex)),
        ],
        optional: CAN_EXTRAS,
        is_open: false,
    },
    Format {
        name: "GVRET CSV",
        needed: &[
            ("timestamp", Column::Time(Time::WholeMicroseconds)),
            ("id", Id(Hex)),
            LENGTH,
            ("d1", Ignored),
        ],
        optional: CAN_EXTRAS,
        is_open: true,
    },
    Format {
        name: "python-can CSV",
        needed: &[
            ("timestamp", Column::Time(Time::Float)),
            ("arbitrationid", Id(Hex)),
            LENGTH,
            ("data", Data(Base64)),
        ],
        optional: CAN_EXTRAS,
        is_open: true,
    },
    Format {
        name: "CANedge CSV",
        needed: &[
            ("timestampepoch", Column::Time(Time::Float)),
            ("id", Id(Hex)),
            LENGTH,
            ("databytes", Data(Hex)),
        ],
        optional: CAN_EXTRAS,
        is_open: true,
    },
    Format {
        name: "IXXAT canAnalyser CSV",
        needed: &[("timeabs", IN_SECONDS), ("idhex|iddec", Id(Hex)), LENGTH, ("datahex|datadec", Data(Hex))],
        optional: &[("bus", Channel)],
        is_open: true,
    },
    Format {
        name: "IXXAT MiniMon CSV",
        needed: &[
            ("time", IN_SECONDS),
            ("identifierhex|identifierdec", Id(Hex)),
            ("format", Flags),
            ("flags", Flags),
            ("datahex|datadec", Data(Hex)),
        ],
        optional: &[],
        is_open: true,
    },
    // Saleae Logic 2. Its CAN analyser's export has an identifier, and is no serial line.
    Format {
        name: SERIAL,
        needed: &[("starttime", IN_SECONDS), ("data", Byte(Marked))],
        optional: &[("name", Channel), ("type", Kind), ("error", Damage)],
        is_open: true,
    },
    // Saleae Logic 1.
    Format {
        name: SERIAL,
        needed: &[SERIAL_TIME, ("value", Byte(Marked)), ("parityerror", Damage)],
        optional: &[("framingerror", Damage)],
        is_open: true,
    },
    Format { name: SERIAL, needed: &[SERIAL_TIME, ("value", Byte(Marked))], optional: &[], is_open: false },
    // DSView.
    Format { name: SERIAL, needed: &[SERIAL_TIME, ("*uart", Byte(Hex))], optional: &[], is_open: true },
    Format { name: SERIAL, needed: &[SERIAL_TIME, ("data", Data(Hex))], optional: &[], is_open: false },
];

/// Logs that have labels in each line, as `--columns` would name them.
const WITH_LABELS: [(&str, &str); 2] = [
    ("python-can text", "Timestamp:,time,ID:,id,flags,DL:,length,data,Channel:,channel"),
    ("python-can text", "Timestamp:,time,ID:,id,flags,DLC:,length,data,Channel:,channel"),
];

pub(super) struct Known {
    pub(super) name: &'static str,
    pub(super) separator: u8,
    pub(super) columns: Columns,
}

/// The format whose labels this line has, up to its data.
pub(super) fn by_labels(line: &[u8]) -> Option<Known> {
    let has = |label: &str| words(line).any(|word| after(word, label).is_some());
    let (name, columns) = WITH_LABELS.iter().find(|(_, columns)| {
        columns.split(',').take_while(|&name| name != "data").filter(|name| name.ends_with(':')).all(has)
    })?;
    Some(Known { name, separator: b' ', columns: columns.parse().ok()? })
}

/// The format whose headings this line is.
pub(super) fn by_headings(line: &[u8]) -> Option<Known> {
    // Every format has such a heading, and setting up a CSV reader for each line of other text would be slow.
    if !line.windows(4).any(|word| word.eq_ignore_ascii_case(b"time")) {
        return None;
    }
    for &separator in SEPARATORS.iter().filter(|separator| line.contains(separator)) {
        let mut cells = Cells::new(separator);
        cells.split(line);
        let titles: Vec<_> = (0..cells.len()).map(|index| Title::new(cells.get(index))).collect();
        for format in WITH_HEADINGS {
            if let Some(columns) = format.columns(&titles) {
                return Some(Known { name: format.name, separator, columns });
            }
        }
    }
    None
}

/// A heading as the file has it, in lower case and without its spaces and punctuation.
struct Title(String);

impl Title {
    fn new(cell: &[u8]) -> Self {
        // A micro sign is the only letter beyond ASCII that matters, whatever its encoding.
        let cell: Vec<u8> = cell.iter().map(|&byte| if byte == 0xB5 { b'u' } else { byte }).collect();
        let text = String::from_utf8_lossy(&cell).replace('μ', "u").to_ascii_lowercase();
        Self(text.chars().filter(char::is_ascii_alphanumeric).collect())
    }

    /// What the column holds, if this is the heading. It may end in a unit or notation: `Time (ms)`.
    fn column(&self, (names, column): &Heading) -> Option<Column> {
        let stated = |length| column.in_form(self.0.get(self.0.len().checked_sub(length)?..)?);
        for name in names.split('|') {
            if name.strip_prefix('*').is_some_and(|part| self.0.contains(part)) {
                return Some(column.clone());
            }
            match self.0.strip_prefix(name) {
                Some("") => return stated("hex".len()).or_else(|| Some(column.clone())),
                Some(form) if let Some(column) = column.in_form(form) => return Some(column),
                _ => {}
            }
        }
        None
    }

    /// `D1` is the first.
    fn byte_number(&self) -> Option<usize> {
        self.0.strip_prefix('d')?.parse().ok().filter(|&number| number > 0)
    }
}

impl Format {
    fn columns(&self, titles: &[Title]) -> Option<Columns> {
        let mut list = vec![Ignored; titles.len()];
        for (index, heading) in self.needed.iter().chain(self.optional).enumerate() {
            let found = titles.iter().enumerate().find_map(|(at, title)| Some((at, title.column(heading)?)));
            match found {
                Some((at, column)) => list[at] = column,
                None if index < self.needed.len() => return None,
                None => {}
            }
        }
        let leaves_out_id = self.name == SERIAL && titles.iter().any(|title| title.0 == "identifier");
        if leaves_out_id || (!self.is_open && list.contains(&Ignored)) {
            return None;
        }
        let mut byte_cells = Vec::new();
        if !list.iter().any(|column| matches!(column, Data(_) | Byte(_))) {
            byte_cells.extend((0..titles.len()).filter(|&at| titles[at].byte_number().is_some()));
            byte_cells.sort_by_key(|&at| titles[at].byte_number());
        }
        // An FD frame's bytes go on beyond the last heading.
        let data_spread = byte_cells.last() == Some(&(titles.len() - 1));
        if data_spread {
            list.push(Data(Hex));
        }
        Some(Columns { list, data_spread, byte_cells })
    }
}
