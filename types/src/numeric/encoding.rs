//! The forms of a numeric that are built on base-10000 digits: the wire's, and the sort key.

use bigdecimal::num_bigint::BigInt;
use bytes::BufMut;

use super::text::magnitude_text;
use super::{Finite, MAX_SCALE, Numeric, Rounding, Special};

const POSITIVE: u16 = 0;
const NEGATIVE: u16 = 0x4000;
const NAN: u16 = 0xC000;
const INFINITY: u16 = 0xD000;
const NEGATIVE_INFINITY: u16 = 0xF000;

impl Numeric {
    /// The base-10000 digits without leading or trailing zeros, and the weight of the first.
    pub(super) fn groups(&self) -> (i32, Vec<u16>) {
        let (Finite { digits, scale }, false) = (&self.0, self.is_zero()) else {
            return (0, Vec::new());
        };
        let padding = (-scale).rem_euclid(4);
        let mut text = magnitude_text(digits).into_bytes();
        text.resize(text.len() + padding as usize, b'0');
        let mut groups: Vec<u16> = text
            .rchunks(4)
            .rev()
            .map(|group| {
                group
                    .iter()
                    .fold(0, |sum, digit| sum * 10 + u16::from(digit - b'0'))
            })
            .collect();
        let weight = groups.len() as i32 - (scale + padding) / 4 - 1;
        while groups.pop_if(|last| *last == 0).is_some() {}
        (weight, groups)
    }

    fn from_groups(negative: bool, weight: i32, groups: &[u16]) -> Self {
        let digits = groups
            .iter()
            .fold(BigInt::ZERO, |sum, group| sum * 10_000 + group);
        Self::new(
            if negative { -digits } else { digits },
            (groups.len() as i32 - weight - 1) * 4,
        )
    }

    pub(crate) fn write_binary(&self, out: &mut impl BufMut) {
        let (weight, groups) = self.groups();
        let sign = match (self.is_finite(), self.is_negative()) {
            _ if self.is_nan() => NAN,
            (true, false) => POSITIVE,
            (true, true) => NEGATIVE,
            (false, false) => INFINITY,
            (false, true) => NEGATIVE_INFINITY,
        };
        for word in [
            groups.len() as u16,
            weight as u16,
            sign,
            self.scale() as u16,
        ]
        .into_iter()
        .chain(groups)
        {
            out.put_u16(word);
        }
    }

    pub(crate) fn from_binary(bytes: &[u8]) -> Option<Self> {
        let words = words(bytes);
        let [count, weight, sign, scale, ref groups @ ..] = words[..] else {
            return None;
        };
        let is_valid = bytes.len() == 8 + 2 * usize::from(count)
            && groups.iter().all(|group| *group < 10_000)
            && i32::from(scale) <= MAX_SCALE;
        is_valid.then_some(())?;
        Some(match sign {
            NAN => Self::nan(),
            INFINITY => Self(Special(f64::INFINITY)),
            NEGATIVE_INFINITY => Self(Special(f64::NEG_INFINITY)),
            POSITIVE | NEGATIVE => {
                Self::from_groups(sign == NEGATIVE, (weight as i16).into(), groups)
                    .round(scale.into(), Rounding::TowardZero)
            }
            _ => return None,
        })
    }

    /// Appends bytes that sort as the numbers do, and of which none is a prefix of another.
    pub(crate) fn write_sort_key(&self, out: &mut Vec<u8>) {
        let (weight, groups) = self.groups();
        write_sort_key(self.stand_in(), weight, &groups, out);
    }

    pub(crate) fn from_sort_key(key: &[u8]) -> Option<Self> {
        let (class, rest) = key.split_first()?;
        let mask = match class {
            0 => return Some(Self(Special(f64::NEG_INFINITY))),
            1 => u16::MAX,
            2 => return Some(0.into()),
            3 => 0,
            4 => return Some(Self(Special(f64::INFINITY))),
            _ => return Some(Self::nan()),
        };
        let words = words(rest);
        let [weight, ref groups @ .., _] = words[..] else {
            return None;
        };
        let groups: Vec<u16> = groups
            .iter()
            .map(|group| (group ^ mask).wrapping_sub(1))
            .collect();
        Some(
            Self::from_groups(mask != 0, ((weight ^ mask ^ 0x8000) as i16).into(), &groups)
                .trim_scale(),
        )
    }
}

/// `sign` is -1, 0 or 1 for a finite number, and otherwise the number itself.
pub(super) fn write_sort_key(sign: f64, weight: i32, groups: &[u16], out: &mut Vec<u8>) {
    out.push(match sign {
        f64::NEG_INFINITY => 0,
        -1.0 => 1,
        0.0 => 2,
        1.0 => 3,
        f64::INFINITY => 4,
        _ => 5,
    });
    if !groups.is_empty() {
        let mask = if sign < 0.0 { u16::MAX } else { 0 };
        let mut write = |word: u16| out.extend((word ^ mask).to_be_bytes());
        write(weight as u16 ^ 0x8000);
        groups.iter().for_each(|group| write(group + 1));
        write(0);
    }
}

fn words(bytes: &[u8]) -> Vec<u16> {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|pair| u16::from_be_bytes(*pair))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::super::tests::number;
    use super::*;

    const ASCENDING: [&str; 13] = [
        "-inf", "-10000.5", "-10000", "-1", "-0.00001", "0.00", "0.00001", "1", "1.0001", "9999",
        "1e20", "inf", "nan",
    ];

    #[test]
    fn sort_keys_ascend_and_decode() {
        let keys = ASCENDING.map(|text| {
            let mut key = Vec::new();
            number(text).write_sort_key(&mut key);
            assert_eq!(Numeric::from_sort_key(&key), Some(number(text)));
            key
        });
        assert!(keys.is_sorted_by(|left, right| left < right));
    }

    #[test]
    fn the_binary_form_keeps_the_scale() {
        for text in ASCENDING {
            let mut bytes = Vec::new();
            number(text).write_binary(&mut bytes);
            assert_eq!(
                Numeric::from_binary(&bytes).unwrap().to_string(),
                number(text).to_string()
            );
        }
    }
}
