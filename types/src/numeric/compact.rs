//! Numerics that fit in 128 bits. Nearly all do, and they need no allocation.

use std::cmp::Ordering;

use super::{MAX_DISPLAY_SCALE, Numeric, Rounding, encoding, inexact_scale};

/// `digits / 10^scale`. An operation gives `None` if its result does not fit, or is an error.
#[derive(Clone, Copy, Debug, Default)]
pub struct Compact {
    pub digits: i128,
    pub scale: u32,
}

/// Any number of this many digits fits.
const MOST_DIGITS: usize = 38;
/// Any number of this many digits fits in 64 bits, which are faster.
const MOST_SHORT_DIGITS: usize = 18;

const POWERS_OF_TEN: [i128; MOST_DIGITS + 1] = {
    let (mut powers, mut at) = ([1; MOST_DIGITS + 1], 1);
    while at <= MOST_DIGITS {
        powers[at] = powers[at - 1] * 10;
        at += 1;
    }
    powers
};

impl Compact {
    #[inline]
    pub fn new(digits: impl Into<i128>, scale: u32) -> Self {
        Self {
            digits: digits.into(),
            scale,
        }
    }

    /// Reads the plain form in which columns hold numerics, such as `-12.50`.
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let unsigned = text.strip_prefix(b"-").unwrap_or(text);
        if unsigned.len() > MOST_DIGITS || !unsigned.first()?.is_ascii_digit() {
            return None;
        }
        let (magnitude, scale) = if unsigned.len() <= MOST_SHORT_DIGITS {
            read_digits::<i64>(unsigned)?
        } else {
            read_digits::<i128>(unsigned)?
        };
        let is_negative = unsigned.len() < text.len();
        Some(Self::new(
            if is_negative { -magnitude } else { magnitude },
            scale,
        ))
    }

    /// The same for the bytes `start..end`. A short number takes no branch on its digits, which
    /// would often be mispredicted.
    #[inline]
    pub fn parse_within(bytes: &[u8], start: usize, end: usize) -> Option<Self> {
        let is_negative = bytes.get(start) == Some(&b'-');
        let length = end.wrapping_sub(start + usize::from(is_negative));
        if let (Some(word), 1..=8) = (bytes[..end].last_chunk(), length)
            && let Some((magnitude, scale)) = read_word(u64::from_le_bytes(*word), length as u32)
        {
            return Some(Self::new(
                if is_negative { -magnitude } else { magnitude },
                scale,
            ));
        }
        Self::parse(&bytes[start..end])
    }

    #[inline]
    pub fn checked_add(self, other: Self) -> Option<Self> {
        let (left, right, scale) = self.aligned(other)?;
        Some(Self::new(left.checked_add(right)?, scale))
    }

    #[inline]
    pub fn checked_sub(self, other: Self) -> Option<Self> {
        let (left, right, scale) = self.aligned(other)?;
        Some(Self::new(left.checked_sub(right)?, scale))
    }

    #[inline]
    pub fn checked_mul(self, other: Self) -> Option<Self> {
        let scale = self.scale + other.scale;
        (scale <= MAX_DISPLAY_SCALE.unsigned_abs()).then_some(())?;
        Some(Self::new(product(self.digits, other.digits)?, scale))
    }

    /// With the scale of [`Numeric::div`].
    pub fn checked_div(self, other: Self) -> Option<Self> {
        let ((weight, first), (other_weight, other_first)) =
            (self.leading_group()?, other.leading_group()?);
        let quotient_weight = weight - other_weight - i32::from(first <= other_first);
        let scale = inexact_scale(quotient_weight * 4, self.scale.max(other.scale) as i32) as u32;
        let dividend = self.digits_at(scale + other.scale)?;
        Some(Self::new(
            divide(dividend, other.digits, Rounding::HalfAway)?,
            scale,
        ))
    }

    #[inline]
    pub fn round(self, decimals: u32, rounding: Rounding) -> Option<Self> {
        let digits = match self.scale.checked_sub(decimals) {
            Some(dropped @ 1..) => divide(self.digits, power_of_ten(dropped)?, rounding)?,
            _ => self.digits_at(decimals)?,
        };
        Some(Self::new(digits, decimals))
    }

    /// The value as `numeric(precision, scale)` holds it.
    #[inline]
    pub fn fit(self, precision: u32, scale: u32) -> Option<Self> {
        let rounded = self.round(scale, Rounding::HalfAway)?;
        (rounded.digits.checked_abs()? < power_of_ten(precision)?).then_some(rounded)
    }

    #[inline]
    pub fn compare(self, other: Self) -> Option<Ordering> {
        let (left, right, _) = self.aligned(other)?;
        Some(left.cmp(&right))
    }

    /// The nearest float, if one division gives it. It does if both operands are exact.
    #[inline]
    pub fn to_f64(self) -> Option<f64> {
        let is_exact = self.digits.unsigned_abs() < 1 << f64::MANTISSA_DIGITS
            && self.scale as usize <= MOST_SHORT_DIGITS;
        is_exact
            .then(|| self.digits as i64 as f64 / POWERS_OF_TEN[self.scale as usize] as i64 as f64)
    }

    /// Appends the text that the equal [`Numeric`] has.
    #[inline]
    pub fn write(self, out: &mut Vec<u8>) {
        let (mut buffer, magnitude) = (itoa::Buffer::new(), self.digits.unsigned_abs());
        let digits = match u64::try_from(magnitude) {
            Ok(short) => buffer.format(short).as_bytes(),
            Err(_) => buffer.format(magnitude).as_bytes(),
        };
        let scale = self.scale as usize;
        let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
        if self.digits < 0 {
            out.push(b'-');
        }
        out.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
        if scale > 0 {
            out.push(b'.');
            out.resize(out.len() + scale - fraction.len(), b'0');
            out.extend_from_slice(fraction);
        }
    }

    /// Appends the sort key that the equal [`Numeric`] has.
    pub fn write_sort_key(self, out: &mut Vec<u8>) -> Option<()> {
        let scale = self.scale.next_multiple_of(4);
        let mut rest = self.digits_at(scale)?.unsigned_abs();
        let (mut groups, mut first) = ([0_u16; 10], 10);
        while rest > 0 {
            first -= 1;
            (rest, groups[first]) = match u64::try_from(rest) {
                Ok(short) => ((short / 10_000).into(), (short % 10_000) as u16),
                Err(_) => (rest / 10_000, (rest % 10_000) as u16),
            };
        }
        let groups = &groups[first..];
        let weight = groups.len() as i32 - scale as i32 / 4 - 1;
        let kept = groups.iter().rposition(|group| *group != 0);
        let groups = &groups[..kept.map_or(0, |last| last + 1)];
        encoding::write_sort_key(self.digits.signum() as i8 as f64, weight, groups, out);
        Some(())
    }

    /// The weight and value of the first digit in base 10000.
    fn leading_group(self) -> Option<(i32, i128)> {
        let magnitude = self.digits.checked_abs()?;
        let Some(exponent) = magnitude.checked_ilog10() else {
            return Some((0, 0));
        };
        let weight = (exponent as i32 - self.scale as i32).div_euclid(4);
        let below = self.scale as i32 + 4 * weight;
        let power = power_of_ten(below.unsigned_abs())?;
        let first = match below {
            ..0 => magnitude * power,
            _ => divide(magnitude, power, Rounding::TowardZero)?,
        };
        Some((weight, first))
    }

    #[inline]
    fn aligned(self, other: Self) -> Option<(i128, i128, u32)> {
        let scale = self.scale.max(other.scale);
        Some((self.digits_at(scale)?, other.digits_at(scale)?, scale))
    }

    #[inline]
    fn digits_at(self, scale: u32) -> Option<i128> {
        match scale.checked_sub(self.scale)? {
            0 => Some(self.digits),
            more => product(self.digits, power_of_ten(more)?),
        }
    }
}

/// Like [`read_digits`], for the last `length` of eight bytes, all at once.
#[inline]
fn read_word(word: u64, length: u32) -> Option<(i64, u32)> {
    const EACH: u64 = 0x0101_0101_0101_0101;
    const TOP_BITS: u64 = 0x80 * EACH;
    let text = u64::MAX << (64 - 8 * length);
    let mut digits = (word ^ (u64::from(b'0') * EACH)) & text;
    let zero_at_points = digits ^ (u64::from(b'.' ^ b'0') * EACH);
    let points = zero_at_points.wrapping_sub(EACH) & !zero_at_points & TOP_BITS;
    let mut scale = 0;
    if points != 0 {
        // The digits before the point move up into its place.
        let at = points.trailing_zeros() / 8;
        let before = (1 << (8 * at)) - 1;
        (before & text != 0).then_some(())?;
        digits = (digits & before) << 8 | digits & !(before << 8 | 0xFF);
        scale = 7 - at;
    }
    let above_nine = (digits.wrapping_add((0x80 - 10) * EACH) | digits) & TOP_BITS;
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_FFFF_0000_FFFF;
    (above_nine == 0).then_some(((fours.wrapping_mul(10_000 << 32 | 1) >> 32) as i64, scale))
}

/// The digits as one number, and how many of them follow the point.
#[inline]
fn read_digits<T>(text: &[u8]) -> Option<(i128, u32)>
where
    T: From<u8> + Into<i128> + std::ops::Mul<Output = T> + std::ops::Add<Output = T>,
{
    let (mut digits, mut point) = (T::from(0), None);
    for (at, byte) in text.iter().enumerate() {
        match byte.wrapping_sub(b'0') {
            digit @ ..10 => digits = digits * T::from(10) + T::from(digit),
            _ if *byte == b'.' && point.is_none() => point = Some(at),
            _ => return None,
        }
    }
    let scale = point.map_or(0, |at| text.len() - at - 1);
    Some((digits.into(), scale as u32))
}

#[inline]
fn power_of_ten(exponent: u32) -> Option<i128> {
    POWERS_OF_TEN.get(exponent as usize).copied()
}

/// Short factors cannot overflow, which saves the costly check.
#[inline]
fn product(left: i128, right: i128) -> Option<i128> {
    match (i64::try_from(left), i64::try_from(right)) {
        (Ok(left), Ok(right)) => Some(i128::from(left) * i128::from(right)),
        _ => left.checked_mul(right),
    }
}

fn divide(dividend: i128, divisor: i128, rounding: Rounding) -> Option<i128> {
    let quotient = dividend.checked_div(divisor)?;
    let remainder = (dividend - quotient * divisor).unsigned_abs();
    let is_negative = (dividend < 0) != (divisor < 0);
    let away = remainder != 0
        && rounding.goes_away_from_zero(is_negative, || {
            remainder >= divisor.unsigned_abs() - remainder
        });
    quotient.checked_add(i128::from(away) * if is_negative { -1 } else { 1 })
}

impl From<Compact> for Numeric {
    fn from(number: Compact) -> Self {
        Self::new(number.digits, number.scale as i32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_reads_the_same_among_other_bytes() {
        const SIGNS: &[u8] = b"09-.:/\xff";
        let texts = (0..6).flat_map(|length| (0..7_usize.pow(length)).map(move |at| (length, at)));
        for (length, at) in texts {
            for lead in ["", "123", "-1.2"] {
                let rest = (0..length).map(|place| SIGNS[at / 7_usize.pow(place) % 7]);
                let text = Vec::from_iter(lead.bytes().chain(rest));
                let bytes = [b"12.45-7.", &text[..], b"-"].concat();
                let within = Compact::parse_within(&bytes, 8, 8 + text.len());
                let parts = |number: Compact| (number.digits, number.scale);
                assert_eq!(
                    within.map(parts),
                    Compact::parse(&text).map(parts),
                    "{text:?}"
                );
            }
        }
    }
}
