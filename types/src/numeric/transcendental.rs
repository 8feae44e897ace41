//! Roots, logarithms and powers of numerics, at the scales that PostgreSQL picks.

use std::f64::consts::{LN_10, LOG10_E};

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{Signed, Zero};

use super::{Finite, MAX_INTEGER_DIGITS, Numeric, Rounding, inexact_scale, overflow, power_of_ten};
use crate::{Result, bail, stopping};

/// Decimals carried beyond the result's, so that it rounds correctly.
const GUARD_DIGITS: i32 = 30;
/// PostgreSQL refuses to raise e to a higher power.
const MAX_EXPONENT: f64 = 6000.0;
/// An integer power is computed exactly while it has at most this many digits.
const MAX_EXACT_DIGITS: f64 = 200_000.0;

impl Numeric {
    pub fn sqrt(&self) -> Result<Self> {
        self.sqrt_to_scale(inexact_scale(self.leading_group().0 * 2 + 1, self.scale()))
    }

    pub fn sqrt_to_scale(&self, scale: i32) -> Result<Self> {
        if self.is_negative() {
            bail!(
                InvalidArgumentForPowerFunction,
                "cannot take square root of a negative number"
            );
        }
        if !self.is_finite() {
            return Ok(self.clone());
        }
        Ok(Self::new(self.fixed(2 * (scale + 1)).sqrt(), scale + 1)
            .round(scale, Rounding::HalfAway))
    }

    pub fn exp(&self) -> Result<Self> {
        if !self.is_finite() {
            return Ok(Self::from_float(self.stand_in().exp(), 1));
        }
        let weight = (self.to_f64() * LOG10_E).clamp(-2000.0, 2000.0) as i32;
        self.exp_to_scale(inexact_scale(weight, self.scale()))
    }

    pub fn ln(&self) -> Result<Self> {
        self.check_logarithm()?;
        if !self.is_finite() {
            return Ok(self.clone());
        }
        let scale = inexact_scale(self.ln_weight(), self.scale());
        Ok(self.precise_ln(scale)?.round(scale, Rounding::HalfAway))
    }

    pub fn log(&self, base: &Self) -> Result<Self> {
        base.check_logarithm()?;
        self.check_logarithm()?;
        if !self.is_finite() || !base.is_finite() {
            return Ok(self.special_result(base, |number, base| number / base));
        }
        let scale = inexact_scale(
            self.ln_weight() - base.ln_weight(),
            self.scale().max(base.scale()),
        );
        let working = scale + self.ln_weight().abs() + 2 * base.ln_weight().abs();
        self.precise_ln(working)?.div_to_scale(
            &base.precise_ln(working)?,
            scale,
            Rounding::HalfAway,
        )
    }

    pub fn pow(&self, exponent: &Self) -> Result<Self> {
        if self.is_zero() && exponent.is_negative() {
            bail!(
                InvalidArgumentForPowerFunction,
                "zero raised to a negative power is undefined"
            );
        }
        if self.is_negative() && exponent.trim_scale().scale() > 0 {
            bail!(
                InvalidArgumentForPowerFunction,
                "a negative number raised to a non-integer power yields a complex result"
            );
        }
        if !self.is_finite() || !exponent.is_finite() {
            return Ok(Self::from_float(self.to_f64().powf(exponent.to_f64()), 1));
        }
        let whole = exponent
            .to_i128()
            .and_then(|whole| i32::try_from(whole).ok());
        let whole_scale = inexact_scale(0, self.scale());
        if self.is_zero() {
            return Ok(
                Self::from(i32::from(exponent.is_zero())).round(whole_scale, Rounding::HalfAway)
            );
        }
        let weight = self.log10_estimate() * exponent.to_f64();
        if weight > MAX_INTEGER_DIGITS as f64 {
            return Err(overflow());
        }
        if let Some(power) = whole.and_then(|whole| self.exact_power(whole.unsigned_abs())) {
            return match exponent.is_negative() {
                true => Self::from(1).div_to_scale(&power, whole_scale, Rounding::HalfAway),
                false => Ok(power.round(whole_scale, Rounding::HalfAway)),
            };
        }
        if weight * LN_10 > MAX_EXPONENT {
            return Err(overflow());
        }
        let weight = weight.max(-MAX_EXPONENT) as i32;
        let scale = whole.map_or_else(
            || inexact_scale(weight, self.scale().max(exponent.scale())),
            |_| whole_scale,
        );
        let working = scale + weight.max(0) + (exponent.log10_estimate() as i32).clamp(0, 1000);
        let magnitude = self
            .abs()
            .precise_ln(working)?
            .mul(exponent)?
            .exp_to_scale(scale)?;
        let is_odd = !exponent.rem(&2.into())?.is_zero();
        Ok(if self.is_negative() && is_odd {
            magnitude.neg()
        } else {
            magnitude
        })
    }

    fn exact_power(&self, exponent: u32) -> Option<Self> {
        let Finite { digits, scale } = self.trim_scale().0 else {
            return None;
        };
        let size = (digits.bits() as f64 / 3.0).max(scale.into()) * f64::from(exponent);
        (size <= MAX_EXACT_DIGITS).then(|| Self::new(digits.pow(exponent), scale * exponent as i32))
    }

    fn check_logarithm(&self) -> Result<()> {
        if self.is_zero() {
            bail!(InvalidArgumentForLogarithm, "cannot take logarithm of zero");
        }
        if self.is_negative() {
            bail!(
                InvalidArgumentForLogarithm,
                "cannot take logarithm of a negative number"
            );
        }
        Ok(())
    }

    /// The common logarithm of the magnitude, also where that is beyond a float's range.
    fn log10_estimate(&self) -> f64 {
        let (weight, groups) = self.groups();
        let leading = groups
            .iter()
            .take(5)
            .rev()
            .fold(0.0, |rest, group| f64::from(*group) + rest / 10_000.0);
        leading.log10() + f64::from(weight * 4)
    }

    /// The decimal exponent of the natural logarithm, estimated as PostgreSQL does.
    fn ln_weight(&self) -> i32 {
        let distance = self.sub(&1.into()).abs();
        if distance > Self::new(1, 1) {
            return (self.log10_estimate() * LN_10).abs().log10() as i32;
        }
        let (weight, first) = distance.leading_group();
        weight * 4 + first.checked_ilog10().unwrap_or(0) as i32
    }

    /// The value times `10^scale`.
    fn fixed(&self, scale: i32) -> BigInt {
        match &self.0 {
            Finite { digits, scale: own } if *own > scale => digits / power_of_ten(own - scale),
            Finite { digits, scale: own } => digits * power_of_ten(scale - own),
            _ => BigInt::ZERO,
        }
    }

    /// Takes square roots until the value is near 1, where the series of artanh converges fast.
    fn precise_ln(&self, scale: i32) -> Result<Self> {
        let scale = scale + GUARD_DIGITS + (-self.log10_estimate() as i32).max(0);
        let one = power_of_ten(scale);
        let (mut value, mut roots) = (self.fixed(scale), 0_u32);
        while (&value - &one).abs() * 100 > one {
            stopping::check()?;
            value = (value * &one).sqrt();
            roots += 1;
        }
        let mut power = (&value - &one) * &one / (&value + &one);
        let square = &power * &power / &one;
        let (mut sum, mut divisor) = (BigInt::ZERO, 1);
        while !power.is_zero() {
            stopping::check()?;
            sum += &power / divisor;
            power = power * &square / &one;
            divisor += 2;
        }
        Ok(Self::new(sum << (roots + 1), scale))
    }

    /// Halves the exponent until Taylor's series converges fast, then squares the result back.
    fn exp_to_scale(&self, scale: i32) -> Result<Self> {
        let estimate = self.to_f64();
        if estimate >= MAX_EXPONENT {
            return Err(overflow());
        }
        if estimate <= -MAX_EXPONENT {
            return Ok(Self::new(0, scale));
        }
        let working = scale + GUARD_DIGITS + (estimate * LOG10_E).max(0.0) as i32;
        let one = power_of_ten(working);
        let halvings = (estimate.abs() * 100.0).max(1.0).log2().ceil() as u32;
        let exponent = self.fixed(working) >> halvings;
        let (mut sum, mut term, mut index) = (BigInt::ZERO, one.clone(), 1);
        while !term.is_zero() {
            stopping::check()?;
            sum += &term;
            term = term * &exponent / &one / index;
            index += 1;
        }
        let power = (0..halvings).fold(sum, |power, _| &power * &power / &one);
        Ok(Self::new(power, working).round(scale, Rounding::HalfAway))
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::number;

    #[test]
    fn results_match_postgresqls() {
        for (result, expected) in [
            (number("2").sqrt(), "1.414213562373095"),
            (number("1").exp(), "2.7182818284590452"),
            (number("2").ln(), "0.6931471805599453"),
            (number("100").log(&number("10")), "2.0000000000000000"),
            (number("2").pow(&number("-2")), "0.2500000000000000"),
            (number("2").pow(&number("0.5")), "1.4142135623730950"),
        ] {
            assert_eq!(result.unwrap().to_string(), expected);
        }
    }
}
