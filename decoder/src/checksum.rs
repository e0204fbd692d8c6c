//! Checksums: sums of bytes, and CRCs named as in the CRC catalogue.

use std::fmt;
use std::sync::Arc;

use crc::{Algorithm, Crc, Table};

use crate::Field;

/// Lists the algorithms, each widened to 32 bits so that one type serves them all.
macro_rules! catalogue {
    ($($name:ident)*) => {
        &[$((stringify!($name), &Algorithm::<u32> {
            width: crc::$name.width,
            poly: crc::$name.poly as u32,
            init: crc::$name.init as u32,
            refin: crc::$name.refin,
            refout: crc::$name.refout,
            xorout: crc::$name.xorout as u32,
            check: crc::$name.check as u32,
            residue: crc::$name.residue as u32,
        })),*]
    };
}

static CATALOGUE: &[(&str, &Algorithm<u32>)] = catalogue! {
    CRC_3_GSM CRC_3_ROHC CRC_4_G_704 CRC_4_INTERLAKEN CRC_5_EPC_C1G2 CRC_5_G_704 CRC_5_USB
    CRC_6_CDMA2000_A CRC_6_CDMA2000_B CRC_6_DARC CRC_6_G_704 CRC_6_GSM CRC_7_MMC CRC_7_ROHC CRC_7_UMTS
    CRC_8_AUTOSAR CRC_8_BLUETOOTH CRC_8_CDMA2000 CRC_8_DARC CRC_8_DVB_S2 CRC_8_GSM_A CRC_8_GSM_B
    CRC_8_HITAG CRC_8_I_432_1 CRC_8_I_CODE CRC_8_LTE CRC_8_MAXIM_DOW CRC_8_MIFARE_MAD CRC_8_NRSC_5
    CRC_8_OPENSAFETY CRC_8_ROHC CRC_8_SAE_J1850 CRC_8_SMBUS CRC_8_TECH_3250 CRC_8_WCDMA CRC_10_ATM
    CRC_10_CDMA2000 CRC_10_GSM CRC_11_FLEXRAY CRC_11_UMTS CRC_12_CDMA2000 CRC_12_DECT CRC_12_GSM
    CRC_12_UMTS CRC_13_BBC CRC_14_DARC CRC_14_GSM CRC_15_CAN CRC_15_MPT1327 CRC_16_ARC CRC_16_CDMA2000
    CRC_16_CMS CRC_16_DDS_110 CRC_16_DECT_R CRC_16_DECT_X CRC_16_DNP CRC_16_EN_13757 CRC_16_GENIBUS
    CRC_16_GSM CRC_16_IBM_3740 CRC_16_IBM_SDLC CRC_16_ISO_IEC_14443_3_A CRC_16_KERMIT CRC_16_LJ1200
    CRC_16_M17 CRC_16_MAXIM_DOW CRC_16_MCRF4XX CRC_16_MODBUS CRC_16_NRSC_5 CRC_16_OPENSAFETY_A
    CRC_16_OPENSAFETY_B CRC_16_PROFIBUS CRC_16_RIELLO CRC_16_SPI_FUJITSU CRC_16_T10_DIF CRC_16_TELEDISK
    CRC_16_TMS37157 CRC_16_UMTS CRC_16_USB CRC_16_XMODEM CRC_17_CAN_FD CRC_21_CAN_FD CRC_24_BLE
    CRC_24_FLEXRAY_A CRC_24_FLEXRAY_B CRC_24_INTERLAKEN CRC_24_LTE_A CRC_24_LTE_B CRC_24_OPENPGP CRC_24_OS_9
    CRC_30_CDMA CRC_31_PHILIPS CRC_32_AIXM CRC_32_AUTOSAR CRC_32_BASE91_D CRC_32_BZIP2 CRC_32_CD_ROM_EDC
    CRC_32_CKSUM CRC_32_ISCSI CRC_32_ISO_HDLC CRC_32_JAMCRC CRC_32_MEF CRC_32_MPEG_2 CRC_32_XFER
};

/// Older names that the catalogue lists beside the present ones.
const ALIASES: [(&str, &str); 11] = [
    ("CRC_8", "CRC_8_SMBUS"),
    ("CRC_8_MAXIM", "CRC_8_MAXIM_DOW"),
    ("CRC_8_ITU", "CRC_8_I_432_1"),
    ("CRC_16", "CRC_16_ARC"),
    ("CRC_16_CCITT_FALSE", "CRC_16_IBM_3740"),
    ("CRC_16_AUTOSAR", "CRC_16_IBM_3740"),
    ("CRC_16_CCITT", "CRC_16_KERMIT"),
    ("CRC_16_X_25", "CRC_16_IBM_SDLC"),
    ("CRC_24", "CRC_24_OPENPGP"),
    ("CRC_32", "CRC_32_ISO_HDLC"),
    ("CRC_32C", "CRC_32_ISCSI"),
];

const SUMS: [(&str, Sum); 6] = [
    ("sum8", Sum::Low),
    ("sum16", Sum::Wide),
    ("xor8", Sum::Xor),
    ("lrc", Sum::Negated),
    ("not-sum8", Sum::Inverted),
    ("ubx", Sum::Running),
];

#[derive(Clone, Copy)]
pub(crate) enum Sum {
    Low,
    Wide,
    Xor,
    Negated,
    Inverted,
    /// The sum, above the sum of its values after each byte.
    Running,
}

/// A CRC in the catalogue's terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CrcParameters {
    /// The result's length in bits.
    pub width: u8,
    /// The polynomial, not reflected.
    pub poly: u32,
    /// The register's first value.
    pub init: u32,
    /// Whether each byte goes in least significant bit first.
    pub reflect_in: bool,
    /// Whether the result is reflected.
    pub reflect_out: bool,
    /// What the result is XORed with.
    pub xor_out: u32,
}

/// A sum or XOR of bytes, or a CRC of up to 32 bits.
#[derive(Clone)]
pub struct Checksum {
    constant: &'static str,
    method: Method,
}

#[derive(Clone)]
enum Method {
    Crc(Arc<Crc<u32, Table<16>>>),
    Sum(Sum),
}

/// A checksum that has had some of its bytes.
pub(crate) enum Digest<'a> {
    Crc(crc::Digest<'a, u32, Table<16>>),
    Sum(Sum, u16),
}

impl Checksum {
    /// Finds one of [`names`](Self::names), in any letter case.
    pub fn by_name(name: &str) -> Option<Self> {
        let name = name.trim();
        if let Some(&(constant, sum)) = SUMS.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)) {
            return Some(Self { constant, method: Method::Sum(sum) });
        }
        let wanted = name.to_ascii_uppercase().replace(['-', '/'], "_");
        let wanted =
            ALIASES.iter().find(|(alias, _)| *alias == wanted).map_or(&*wanted, |(_, present)| present);
        let &(constant, algorithm) = CATALOGUE.iter().find(|(constant, _)| *constant == wanted)?;
        Some(Self { constant, method: Method::Crc(Arc::new(Crc::<u32, Table<16>>::new(algorithm))) })
    }

    /// The CRCs, as in `CRC-8/SAE-J1850`, and then the sums.
    pub fn names() -> impl Iterator<Item = String> {
        let sums = SUMS.iter().map(|(name, _)| name.to_string());
        CATALOGUE.iter().map(|(constant, _)| catalogue_name(constant)).chain(sums)
    }

    /// Its name in the catalogue.
    pub fn name(&self) -> String {
        catalogue_name(self.constant)
    }

    /// The bits of its result.
    pub fn width(&self) -> u32 {
        match &self.method {
            Method::Crc(crc) => crc.algorithm.width.into(),
            Method::Sum(Sum::Wide | Sum::Running) => 16,
            Method::Sum(_) => 8,
        }
    }

    /// What defines it, if it is a CRC.
    pub fn parameters(&self) -> Option<CrcParameters> {
        let Method::Crc(crc) = &self.method else { return None };
        let &Algorithm { width, poly, init, refin, refout, xorout, .. } = crc.algorithm;
        Some(CrcParameters { width, poly, init, reflect_in: refin, reflect_out: refout, xor_out: xorout })
    }

    /// The checksum of `parts`, one after the other.
    #[inline(always)]
    pub fn compute(&self, parts: &[&[u8]]) -> u32 {
        let mut digest = self.digest();
        for part in parts {
            if !part.is_empty() {
                digest.update(part);
            }
        }
        digest.finish()
    }

    /// The checksum of all of `bytes` but those that `field` touches.
    #[inline]
    pub(crate) fn compute_around(&self, bytes: &[u8], field: &Field) -> u32 {
        self.compute(&[&bytes[..field.offset().min(bytes.len())], &bytes[field.end().min(bytes.len())..]])
    }

    #[inline]
    pub(crate) fn digest(&self) -> Digest<'_> {
        match &self.method {
            Method::Crc(crc) => Digest::Crc(crc.digest()),
            Method::Sum(sum) => Digest::Sum(*sum, 0),
        }
    }
}

impl Sum {
    fn add(self, so_far: u16, bytes: &[u8]) -> u16 {
        match self {
            Self::Xor => so_far ^ u16::from(bytes.iter().fold(0, |all, &byte| all ^ byte)),
            Self::Running => {
                let [mut first, mut second] = so_far.to_be_bytes();
                for &byte in bytes {
                    first = first.wrapping_add(byte);
                    second = second.wrapping_add(first);
                }
                u16::from_be_bytes([first, second])
            }
            _ => bytes.iter().fold(so_far, |sum, &byte| sum.wrapping_add(byte.into())),
        }
    }
}

impl Digest<'_> {
    #[inline(always)]
    pub fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Crc(digest) => digest.update(bytes),
            Self::Sum(sum, so_far) => *so_far = sum.add(*so_far, bytes),
        }
    }

    #[inline]
    pub fn finish(self) -> u32 {
        match self {
            Self::Crc(digest) => digest.finalize(),
            Self::Sum(Sum::Wide | Sum::Running | Sum::Xor, sum) => sum.into(),
            Self::Sum(Sum::Low, sum) => (sum as u8).into(),
            Self::Sum(Sum::Negated, sum) => (sum as u8).wrapping_neg().into(),
            Self::Sum(Sum::Inverted, sum) => (!sum as u8).into(),
        }
    }
}

fn catalogue_name(constant: &str) -> String {
    constant.replacen('_', "-", 1).replacen('_', "/", 1).replace('_', "-")
}

impl PartialEq for Checksum {
    fn eq(&self, other: &Self) -> bool {
        self.constant == other.constant
    }
}

impl fmt::Debug for Checksum {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_gives_the_catalogues_check_value() {
        for (name, (_, algorithm)) in Checksum::names().zip(CATALOGUE) {
            let checksum = Checksum::by_name(&name.to_lowercase()).unwrap();
            assert_eq!(checksum.compute(&[b"123456789"]), algorithm.check, "{name}");
        }
        let plain = |name| Checksum::by_name(name).unwrap().compute(&[b"123456789"]);
        assert_eq!(
            ["sum8", "sum16", "XOR8", "lrc", "not-sum8", "ubx"].map(plain),
            [0xDD, 0x1DD, 0x31, 0x23, 0x22, 0xDD15]
        );
        assert_eq!(Checksum::by_name("CRC-8/SAE-J1850").unwrap().compute(&[b"123456789"]), 0x4B);
        assert_eq!(Checksum::by_name("CRC-16/CCITT-FALSE").unwrap().name(), "CRC-16/IBM-3740");
    }
}
