//! Checksums: sums of bytes, and CRCs named as in the CRC catalogue.

use std::fmt;
use std::sync::Arc;

use crc::{Algorithm, Crc, Table};

use crate::Field;

/// Lists the algorithms, each widened to 16 bits so that one type serves them all.
macro_rules! catalogue {
    ($($name:ident)*) => {
        &[$((stringify!($name), &Algorithm::<u16> {
            width: crc::$name.width,
            poly: crc::$name.poly as u16,
            init: crc::$name.init as u16,
            refin: crc::$name.refin,
            refout: crc::$name.refout,
            xorout: crc::$name.xorout as u16,
            check: crc::$name.check as u16,
            residue: crc::$name.residue as u16,
        })),*]
    };
}

static CATALOGUE: &[(&str, &Algorithm<u16>)] = catalogue! {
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
    CRC_16_TMS37157 CRC_16_UMTS CRC_16_USB CRC_16_XMODEM
};

/// Older names that the catalogue lists beside the present ones.
const ALIASES: [(&str, &str); 8] = [
    ("CRC_8", "CRC_8_SMBUS"),
    ("CRC_8_MAXIM", "CRC_8_MAXIM_DOW"),
    ("CRC_8_ITU", "CRC_8_I_432_1"),
    ("CRC_16", "CRC_16_ARC"),
    ("CRC_16_CCITT_FALSE", "CRC_16_IBM_3740"),
    ("CRC_16_AUTOSAR", "CRC_16_IBM_3740"),
    ("CRC_16_CCITT", "CRC_16_KERMIT"),
    ("CRC_16_X_25", "CRC_16_IBM_SDLC"),
];

/// A CRC in the catalogue's terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CrcParameters {
    /// The result's length in bits.
    pub width: u8,
    /// The polynomial, not reflected.
    pub poly: u16,
    /// The register's first value.
    pub init: u16,
    /// Whether each byte goes in least significant bit first.
    pub reflect_in: bool,
    /// Whether the result is reflected.
    pub reflect_out: bool,
    /// What the result is XORed with.
    pub xor_out: u16,
}

/// A sum or XOR of bytes, or a CRC of up to 16 bits.
#[derive(Clone)]
pub struct Checksum {
    constant: &'static str,
    method: Method,
}

#[derive(Clone)]
enum Method {
    Crc(Arc<Crc<u16, Table<16>>>),
    Sum,
    Xor,
}

/// A checksum that has had some of its bytes.
pub(crate) enum Digest<'a> {
    Crc(crc::Digest<'a, u16, Table<16>>),
    Sum(u8),
    Xor(u8),
}

impl Checksum {
    /// Finds `"sum8"`, `"xor8"`, or `"CRC-8/SAE-J1850"` and its kin, in any letter case.
    pub fn by_name(name: &str) -> Option<Self> {
        let wanted = name.trim().to_ascii_uppercase().replace(['-', '/'], "_");
        let (constant, method) =
            match ALIASES.iter().find(|(alias, _)| *alias == wanted).map_or(&*wanted, |it| it.1) {
                "SUM8" => ("sum8", Method::Sum),
                "XOR8" => ("xor8", Method::Xor),
                wanted => {
                    let (constant, algorithm) = CATALOGUE.iter().find(|(constant, _)| *constant == wanted)?;
                    (*constant, Method::Crc(Arc::new(Crc::<u16, Table<16>>::new(algorithm))))
                }
            };
        Some(Self { constant, method })
    }

    /// The CRCs that [`by_name`](Self::by_name) knows.
    pub fn names() -> impl Iterator<Item = String> {
        CATALOGUE.iter().map(|(constant, _)| catalogue_name(constant))
    }

    /// Its name in the catalogue.
    pub fn name(&self) -> String {
        catalogue_name(self.constant)
    }

    /// What defines it. A sum or XOR has only a width.
    pub fn parameters(&self) -> CrcParameters {
        let Method::Crc(crc) = &self.method else {
            return CrcParameters {
                width: 8,
                poly: 0,
                init: 0,
                reflect_in: false,
                reflect_out: false,
                xor_out: 0,
            };
        };
        let &Algorithm { width, poly, init, refin, refout, xorout, .. } = crc.algorithm;
        CrcParameters { width, poly, init, reflect_in: refin, reflect_out: refout, xor_out: xorout }
    }

    /// The checksum of `parts`, one after the other.
    #[inline(always)]
    pub fn compute(&self, parts: &[&[u8]]) -> u32 {
        let mut digest = self.digest();
        parts.iter().filter(|part| !part.is_empty()).for_each(|part| digest.update(part));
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
            Method::Sum => Digest::Sum(0),
            Method::Xor => Digest::Xor(0),
        }
    }
}

impl Digest<'_> {
    #[inline]
    pub fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Crc(digest) => digest.update(bytes),
            Self::Sum(sum) => *sum = bytes.iter().fold(*sum, |sum, &byte| sum.wrapping_add(byte)),
            Self::Xor(sum) => *sum = bytes.iter().fold(*sum, |sum, &byte| sum ^ byte),
        }
    }

    #[inline]
    pub fn finish(self) -> u32 {
        match self {
            Self::Crc(digest) => digest.finalize().into(),
            Self::Sum(sum) | Self::Xor(sum) => sum.into(),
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
            assert_eq!(checksum.compute(&[b"123456789"]), algorithm.check.into(), "{name}");
        }
        let plain = |name| Checksum::by_name(name).unwrap().compute(&[b"123456789"]);
        assert_eq!([plain("sum8"), plain("XOR8")], [0xDD, 0x31]);
        assert_eq!(Checksum::by_name("CRC-8/SAE-J1850").unwrap().compute(&[b"123456789"]), 0x4B);
        assert_eq!(Checksum::by_name("CRC-16/CCITT-FALSE").unwrap().name(), "CRC-16/IBM-3740");
    }
}
