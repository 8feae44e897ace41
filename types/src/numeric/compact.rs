//! Numerics that fit in 128 bits. Nearly all do, and they need no allocation.

use super::Numeric;

/// `digits / 10^scale`. An operation gives `None` if its result does not fit.
#[derive(Clone, Copy, Debug)]
pub struct Compact {
    digits: i128,
    scale: u32,
}

/// Any number of this many digits fits.
const MOST_DIGITS: usize = 38;

impl Compact {
    /// Reads the plain form in which columns hold numerics, such as `-12.50`.
    pub fn parse(text: &str) -> Option<Self> {
        let unsigned = text.strip_prefix('-').unwrap_or(text).as_bytes();
        if unsigned.len() > MOST_DIGITS || !unsigned.first()?.is_ascii_digit() {
            return None;
        }
        let (mut digits, mut point) = (0_i128, None);
        for (at, byte) in unsigned.iter().enumerate() {
            match byte {
                b'0'..=b'9' => digits = digits * 10 + i128::from(byte - b'0'),
                b'.' if point.is_none() => point = Some(at),
                _ => return None,
            }
        }
        Some(Self {
            digits: if unsigned.len() < text.len() {
                -digits
            } else {
                digits
            },
            scale: point.map_or(0, |at| unsigned.len() - at - 1) as u32,
        })
    }

    pub fn checked_add(self, other: Self) -> Option<Self> {
        let scale = self.scale.max(other.scale);
        let digits = self
            .digits_at(scale)?
            .checked_add(other.digits_at(scale)?)?;
        Some(Self { digits, scale })
    }

    pub fn checked_sub(self, other: Self) -> Option<Self> {
        self.checked_add(Self {
            digits: other.digits.checked_neg()?,
            ..other
        })
    }

    pub fn checked_mul(self, other: Self) -> Option<Self> {
        Some(Self {
            digits: self.digits.checked_mul(other.digits)?,
            scale: self.scale + other.scale,
        })
    }

    /// Appends the text that the equal [`Numeric`] has.
    pub fn write(self, out: &mut String) {
        let (mut buffer, magnitude) = (itoa::Buffer::new(), self.digits.unsigned_abs());
        let digits = match u64::try_from(magnitude) {
            Ok(short) => buffer.format(short),
            Err(_) => buffer.format(magnitude),
        };
        let scale = self.scale as usize;
        let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
        if self.digits < 0 {
            out.push('-');
        }
        out.push_str(if whole.is_empty() { "0" } else { whole });
        if scale > 0 {
            out.push('.');
            out.extend(std::iter::repeat_n('0', scale - fraction.len()));
            out.push_str(fraction);
        }
    }

    fn digits_at(self, scale: u32) -> Option<i128> {
        match scale - self.scale {
            0 => Some(self.digits),
            more => self.digits.checked_mul(10_i128.checked_pow(more)?),
        }
    }
}

impl From<Compact> for Numeric {
    fn from(number: Compact) -> Self {
        Self::new(number.digits, number.scale as i32)
    }
}
