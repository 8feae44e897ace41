//! Reads and writes numerics as text.

use std::fmt;
use std::str::FromStr;

use bigdecimal::ToPrimitive;
use bigdecimal::num_bigint::BigInt;

use super::{Compact, Finite, MAX_INTEGER_DIGITS, MAX_SCALE, Numeric, Special, overflow};
use crate::{Error, Result};

impl FromStr for Numeric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let invalid = || Error::bad_input("numeric", text);
        let trimmed = text.trim_ascii();
        if let Some(compact) = Compact::parse(trimmed.as_bytes()) {
            return Ok(compact.into());
        }
        let unsigned = trimmed.strip_prefix(['+', '-']).unwrap_or(trimmed);
        if unsigned.starts_with(['n', 'N', 'i', 'I']) {
            return trimmed
                .parse()
                .map(|special| Self(Special(special)))
                .map_err(|_| invalid());
        }
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let exponent: i64 = exponent.parse().map_err(|_| invalid())?;
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits = [whole, fraction].concat();
        if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(invalid());
        }
        let scale = (fraction.len() as i64).saturating_sub(exponent);
        if scale > i64::from(MAX_SCALE)
            || (digits.trim_start_matches('0').len() as i64).saturating_sub(scale)
                > MAX_INTEGER_DIGITS
        {
            return Err(overflow());
        }
        let digits = digits
            .parse::<u64>()
            .map(BigInt::from)
            .or_else(|_| digits.parse())
            .map_err(|_| invalid())?;
        Ok(Self::new(
            if trimmed.starts_with('-') {
                -digits
            } else {
                digits
            },
            scale as i32,
        ))
    }
}

impl fmt::Display for Numeric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_negative() {
            f.write_str("-")?;
        }
        match &self.0 {
            Special(value) => f.write_str(if value.is_nan() { "NaN" } else { "Infinity" }),
            Finite { digits, scale } => {
                let (digits, scale) = (magnitude_text(digits), *scale as usize);
                match digits.len().checked_sub(scale) {
                    _ if scale == 0 => f.write_str(&digits),
                    Some(whole @ 1..) => write!(f, "{}.{}", &digits[..whole], &digits[whole..]),
                    _ => write!(f, "0.{digits:0>scale$}"),
                }
            }
        }
    }
}

pub(super) fn magnitude_text(digits: &BigInt) -> String {
    match digits.magnitude().to_u128() {
        Some(small) => itoa::Buffer::new().format(small).to_owned(),
        None => digits.magnitude().to_string(),
    }
}
