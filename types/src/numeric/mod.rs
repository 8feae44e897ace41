//! PostgreSQL's `numeric`: exact decimals with a scale per value, and its rules for result scales.

mod compact;
mod encoding;
mod text;
mod transcendental;

use std::cmp::Ordering;

use bigdecimal::num_bigint::{BigInt, Sign};
use bigdecimal::{Signed, ToPrimitive, Zero};

pub use self::compact::Compact;
use crate::{Error, Result, Type, bail, err};

/// A `numeric` value. Comparisons ignore the scale; NaN equals itself and is the greatest.
#[derive(Clone, Debug)]
pub struct Numeric(Repr);

#[derive(Clone, Debug)]
enum Repr {
    /// `digits / 10^scale`.
    Finite { digits: BigInt, scale: i32 },
    /// NaN or an infinity.
    Special(f64),
}
use Repr::{Finite, Special};

#[derive(Clone, Debug, Copy, PartialEq)]
pub enum Rounding {
    /// To the nearest, with halves away from zero.
    HalfAway,
    TowardZero,
    Floor,
    Ceiling,
}

impl Rounding {
    /// For a quotient that is not whole.
    #[inline]
    fn goes_away_from_zero(self, is_negative: bool, reaches_half: impl Fn() -> bool) -> bool {
        match self {
            Self::HalfAway => reaches_half(),
            Self::TowardZero => false,
            Self::Floor => is_negative,
            Self::Ceiling => !is_negative,
        }
    }
}

const MAX_INTEGER_DIGITS: i64 = 131_072;
const MAX_SCALE: i32 = 16_383;
/// An inexact result has at least this many significant digits, and at most `MAX_DISPLAY_SCALE` decimals.
const MIN_SIGNIFICANT_DIGITS: i32 = 16;
const MAX_DISPLAY_SCALE: i32 = 1000;

impl Numeric {
    /// `digits / 10^scale`; a negative scale multiplies.
    pub fn new(digits: impl Into<BigInt>, scale: i32) -> Self {
        let digits = digits.into();
        Self(if scale < 0 {
            Finite {
                digits: digits * power_of_ten(-scale),
                scale: 0,
            }
        } else {
            Finite { digits, scale }
        })
    }

    pub fn nan() -> Self {
        Self(Special(f64::NAN))
    }

    /// A float with the `significant` digits that its type can be trusted for.
    pub fn from_float(value: f64, significant: usize) -> Self {
        if !value.is_finite() {
            return Self(Special(value));
        }
        let precision = significant - 1;
        format!("{value:.precision$e}")
            .parse::<Self>()
            .expect("a float prints as a number")
            .trim_scale()
    }

    /// The nearest float, infinite if there is none.
    pub fn to_f64(&self) -> f64 {
        match &self.0 {
            Special(value) => *value,
            Finite { digits, scale } => format!("{digits}e-{scale}")
                .parse()
                .expect("digits make a float"),
        }
    }

    /// The value if it is a whole number that fits.
    pub fn to_i128(&self) -> Option<i128> {
        match &self.0 {
            Finite { digits, scale: 0 } => digits.to_i128(),
            Finite { .. } => Some(self.trim_scale())
                .filter(|trimmed| trimmed.scale() == 0)?
                .to_i128(),
            Special(_) => None,
        }
    }

    /// The value rounded to a whole number, as in a cast to the integer type `ty`.
    pub fn to_integer(&self, ty: &Type) -> Result<i128> {
        if !self.is_finite() {
            let what = if self.is_nan() { "NaN" } else { "infinity" };
            bail!(FeatureNotSupported, "cannot convert {what} to {ty}");
        }
        self.round(0, Rounding::HalfAway)
            .to_i128()
            .ok_or_else(|| Error::out_of_range(ty))
    }

    pub fn is_finite(&self) -> bool {
        matches!(self.0, Finite { .. })
    }

    pub fn is_nan(&self) -> bool {
        matches!(self.0, Special(value) if value.is_nan())
    }

    pub fn is_zero(&self) -> bool {
        self.signum() == 0.0
    }

    pub fn is_negative(&self) -> bool {
        self.signum() < 0.0
    }

    /// -1, 0, 1 or NaN.
    pub fn signum(&self) -> f64 {
        match &self.0 {
            Special(value) => value.signum(),
            Finite { digits, .. } => match digits.sign() {
                Sign::Minus => -1.0,
                Sign::NoSign => 0.0,
                Sign::Plus => 1.0,
            },
        }
    }

    /// The number of decimals shown.
    pub fn scale(&self) -> i32 {
        match self.0 {
            Finite { scale, .. } => scale,
            Special(_) => 0,
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match &self.0 {
            Finite { digits, .. } => digits.bits().div_ceil(64) as usize * 8,
            Special(_) => 0,
        }
    }

    pub fn neg(&self) -> Self {
        Self(match &self.0 {
            Finite { digits, scale } => Finite {
                digits: -digits,
                scale: *scale,
            },
            Special(value) => Special(-value),
        })
    }

    pub fn abs(&self) -> Self {
        if self.is_negative() {
            self.neg()
        } else {
            self.clone()
        }
    }

    pub fn add(&self, other: &Self) -> Self {
        match self.aligned(other) {
            Some((left, right, scale)) => Self::new(left + right, scale),
            None => self.special_result(other, |left, right| left + right),
        }
    }

    pub fn sub(&self, other: &Self) -> Self {
        self.add(&other.neg())
    }

    pub fn mul(&self, other: &Self) -> Result<Self> {
        let (Finite { digits: left, .. }, Finite { digits: right, .. }) = (&self.0, &other.0)
        else {
            return Ok(self.special_result(other, |left, right| left * right));
        };
        let product = Self::new(left * right, self.scale() + other.scale());
        if product.scale() > MAX_SCALE {
            product.round(MAX_SCALE, Rounding::HalfAway)
        } else {
            product
        }
        .checked()
    }

    pub fn div(&self, other: &Self) -> Result<Self> {
        self.div_to_scale(other, self.quotient_scale(other), Rounding::HalfAway)
    }

    /// The scale that PostgreSQL picks for a quotient, from the operands' leading base-10000 digits.
    pub fn quotient_scale(&self, other: &Self) -> i32 {
        let ((weight, first), (other_weight, other_first)) =
            (self.leading_group(), other.leading_group());
        let quotient_weight = weight - other_weight - i32::from(first <= other_first);
        inexact_scale(quotient_weight * 4, self.scale().max(other.scale()))
    }

    pub fn div_to_scale(&self, other: &Self, scale: i32, rounding: Rounding) -> Result<Self> {
        if other.is_zero() && !self.is_nan() {
            return Err(Error::division_by_zero());
        }
        match self.aligned(other) {
            Some((left, right, _)) => Self::new(
                divide(&(left * power_of_ten(scale)), &right, rounding),
                scale,
            )
            .checked(),
            None => Ok(self.special_result(other, |left, right| left / right)),
        }
    }

    pub fn rem(&self, other: &Self) -> Result<Self> {
        if other.is_zero() && !self.is_nan() {
            return Err(Error::division_by_zero());
        }
        Ok(match self.aligned(other) {
            Some((left, right, scale)) => Self::new(left % right, scale),
            None if self.is_finite() && !other.is_nan() => self.clone(),
            None => Self::nan(),
        })
    }

    /// The value with exactly `decimals` decimals, or rounded to tens and so on if that is negative.
    pub fn round(&self, decimals: i32, rounding: Rounding) -> Self {
        let Finite { digits, scale } = &self.0 else {
            return self.clone();
        };
        let decimals = decimals.clamp(-(MAX_INTEGER_DIGITS as i32) - 1, MAX_SCALE);
        if decimals >= *scale {
            return Self::new(digits * power_of_ten(decimals - scale), decimals);
        }
        Self::new(
            divide(digits, &power_of_ten(scale - decimals), rounding),
            decimals,
        )
    }

    /// The same value without trailing zeros.
    pub fn trim_scale(&self) -> Self {
        let Finite { digits, scale } = &self.0 else {
            return self.clone();
        };
        let zeros = if digits.is_zero() {
            *scale
        } else {
            digits
                .to_string()
                .bytes()
                .rev()
                .take_while(|digit| *digit == b'0')
                .count() as i32
        };
        self.round(scale - zeros.min(*scale), Rounding::TowardZero)
    }

    /// The value as `numeric(precision, scale)` holds it.
    pub fn fit(&self, precision: u16, scale: i16) -> Result<Self> {
        let rounded = self.round(scale.into(), Rounding::HalfAway);
        let integer_digits = i32::from(precision) - i32::from(scale);
        if rounded.is_nan() || rounded.abs() < Self::new(1, -integer_digits) {
            return Ok(rounded);
        }
        let limit = match integer_digits {
            _ if !rounded.is_finite() => "cannot hold an infinite value".to_owned(),
            0 => "must round to an absolute value less than 1".to_owned(),
            _ => format!("must round to an absolute value less than 10^{integer_digits}"),
        };
        Err(
            err!(NumericValueOutOfRange, "numeric field overflow").with_detail(format!(
                "A field with precision {precision}, scale {scale} {limit}."
            )),
        )
    }

    /// Both operands' digits at their common scale, if both are finite.
    fn aligned(&self, other: &Self) -> Option<(BigInt, BigInt, i32)> {
        let common = self.scale().max(other.scale());
        let widen = |number: &Self| match &number.0 {
            Finite { digits, scale } if *scale == common => Some(digits.clone()),
            Finite { digits, scale } => Some(digits * power_of_ten(common - scale)),
            Special(_) => None,
        };
        Some((widen(self)?, widen(other)?, common))
    }

    /// The result when an operand is NaN or infinite. Only the sign of a finite operand matters
    /// then, so float arithmetic gives the answer.
    fn special_result(&self, other: &Self, operation: fn(f64, f64) -> f64) -> Self {
        Self::from_float(operation(self.stand_in(), other.stand_in()), 1)
    }

    fn stand_in(&self) -> f64 {
        match self.0 {
            Special(value) => value,
            Finite { .. } => self.signum(),
        }
    }

    /// The weight and value of the first digit in base 10000.
    fn leading_group(&self) -> (i32, u16) {
        let (weight, groups) = self.groups();
        (weight, groups.first().copied().unwrap_or(0))
    }

    fn checked(self) -> Result<Self> {
        match &self.0 {
            Finite { digits, scale }
                if (digits.bits() as f64 * std::f64::consts::LOG10_2) as i64
                    - i64::from(*scale)
                    > MAX_INTEGER_DIGITS =>
            {
                Err(overflow())
            }
            _ => Ok(self),
        }
    }
}

/// The scale of an inexact result whose leading digit has about the decimal exponent `weight`.
fn inexact_scale(weight: i32, operand_scale: i32) -> i32 {
    (MIN_SIGNIFICANT_DIGITS - weight)
        .max(operand_scale)
        .clamp(0, MAX_DISPLAY_SCALE)
}

fn overflow() -> Error {
    err!(NumericValueOutOfRange, "value overflows numeric format")
}

fn power_of_ten(exponent: i32) -> BigInt {
    let exponent = exponent.unsigned_abs();
    10_u64
        .checked_pow(exponent)
        .map_or_else(|| BigInt::from(10).pow(exponent), BigInt::from)
}

fn divide(dividend: &BigInt, divisor: &BigInt, rounding: Rounding) -> BigInt {
    let quotient = dividend / divisor;
    let remainder = dividend - &quotient * divisor;
    let negative = dividend.is_negative() != divisor.is_negative();
    let away = !remainder.is_zero()
        && rounding.goes_away_from_zero(negative, || {
            remainder.magnitude() * 2_u8 >= *divisor.magnitude()
        });
    match (away, negative) {
        (false, _) => quotient,
        (true, false) => quotient + 1,
        (true, true) => quotient - 1,
    }
}

macro_rules! numeric_from {
    ($($integer:ty),*) => {$(
        impl From<$integer> for Numeric {
            fn from(value: $integer) -> Self { Self::new(value, 0) }
        }
    )*};
}
numeric_from!(i32, i64, u64, i128);

impl Ord for Numeric {
    fn cmp(&self, other: &Self) -> Ordering {
        match self.aligned(other) {
            Some((left, right, _)) => left.cmp(&right),
            None => self
                .stand_in()
                .partial_cmp(&other.stand_in())
                .unwrap_or_else(|| self.is_nan().cmp(&other.is_nan())),
        }
    }
}

impl PartialOrd for Numeric {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Numeric {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Numeric {}

#[cfg(test)]
mod tests {
    use super::*;

    pub(super) fn number(text: &str) -> Numeric {
        text.parse().unwrap()
    }

    #[test]
    fn text_keeps_its_scale() {
        for (text, printed) in [
            ("1.50", "1.50"),
            (" -.5e-2 ", "-0.005"),
            ("1.2e3", "1200"),
            ("-0.0", "0.0"),
            ("-inf", "-Infinity"),
            ("nan", "NaN"),
        ] {
            assert_eq!(number(text).to_string(), printed);
        }
        for text in [
            "",
            ".",
            "1e",
            "1_0",
            "--1",
            "1e200000",
            "1e-9223372036854775808",
        ] {
            assert!(text.parse::<Numeric>().is_err(), "{text}");
        }
    }

    #[test]
    fn quotients_have_postgresqls_scale() {
        for (left, right, quotient) in [
            ("1.0", "3", "0.33333333333333333333"),
            ("10", "4", "2.5000000000000000"),
            ("-2", "3", "-0.66666666666666666667"),
            ("1000000", "3", "333333.333333333333"),
            ("0", "7", "0.00000000000000000000"),
            ("1", "inf", "0"),
        ] {
            assert_eq!(
                number(left).div(&number(right)).unwrap().to_string(),
                quotient
            );
        }
    }

    #[test]
    fn fitting_rounds_half_away_and_checks_the_precision() {
        assert_eq!(number("-2.345").fit(3, 2).unwrap().to_string(), "-2.35");
        assert_eq!(number("1250").fit(2, -2).unwrap().to_string(), "1300");
        assert!(number("9.995").fit(3, 2).is_err());
    }
}
