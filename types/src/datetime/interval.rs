//! PostgreSQL's `interval`: its arithmetic and its text.

use std::fmt;

use super::{
    Civil, MICROS_PER_DAY, MICROS_PER_SECOND, Unit, Zone, checked_timestamp, is_finite, join,
    out_of_range, split, write_time,
};
use crate::Result;

/// Months, days and microseconds, kept apart since none is a fixed multiple of another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    pub micros: i64,
}

pub(super) const DAYS_PER_MONTH: i64 = 30;

impl Interval {
    /// The interval with these parts, or an error if one is out of range.
    pub fn new(
        months: impl Into<i128>,
        days: impl Into<i128>,
        micros: impl Into<i128>,
    ) -> Result<Self> {
        match (
            months.into().try_into(),
            days.into().try_into(),
            micros.into().try_into(),
        ) {
            (Ok(months), Ok(days), Ok(micros)) => Ok(Self {
                months,
                days,
                micros,
            }),
            _ => Err(out_of_range("interval")),
        }
    }

    /// The interval of this length, as whole days and the remaining microseconds.
    pub fn from_span(micros: i128) -> Result<Self> {
        let day = i128::from(MICROS_PER_DAY);
        Self::new(0, micros / day, micros % day)
    }

    /// The length by which intervals compare: a month is 30 days, a day 24 hours.
    pub fn span(self) -> i128 {
        i128::from(i64::from(self.months) * DAYS_PER_MONTH + i64::from(self.days))
            * i128::from(MICROS_PER_DAY)
            + i128::from(self.micros)
    }

    pub fn checked_add(self, other: Self) -> Result<Self> {
        Self::new(
            i64::from(self.months) + i64::from(other.months),
            i64::from(self.days) + i64::from(other.days),
            i128::from(self.micros) + i128::from(other.micros),
        )
    }

    pub fn checked_neg(self) -> Result<Self> {
        Self::new(
            -i64::from(self.months),
            -i64::from(self.days),
            -i128::from(self.micros),
        )
    }

    /// Multiplies or divides each part. A fraction of a month becomes days, and a fraction of a day
    /// becomes microseconds.
    pub fn scale(self, scale: impl Fn(f64) -> f64) -> Result<Self> {
        let to_micro = |value: f64| (value * 1e6).round_ties_even() / 1e6;
        let (months, days, micros) = (
            scale(self.months.into()),
            scale(self.days.into()),
            scale(self.micros as f64),
        );
        if !(months.is_finite() && days.is_finite() && micros.is_finite()) {
            return Err(out_of_range("interval"));
        }
        if months == 0.0 && days == 0.0 && micros.abs() < i64::MAX as f64 {
            return Self::new(0, 0, micros.round_ties_even() as i64);
        }
        let spilled_days = to_micro(months.fract() * DAYS_PER_MONTH as f64);
        let seconds = to_micro((days.fract() + spilled_days - spilled_days.trunc()) * 86_400.0);
        let carried_days = (seconds / 86_400.0).trunc();
        let micros = (micros + (seconds - carried_days * 86_400.0) * MICROS_PER_SECOND as f64)
            .round_ties_even();
        Self::new(
            months as i128,
            (days.trunc() + spilled_days.trunc() + carried_days) as i128,
            micros as i128,
        )
    }

    /// Drops everything smaller than `unit`; `None` if that is no unit of an interval.
    pub fn truncate(self, unit: Unit) -> Option<Self> {
        Some(match (unit.micros(), unit.months()) {
            (Some(length), _) => Self {
                micros: self.micros / length * length,
                ..self
            },
            (_, Some(length)) => Self {
                months: self.months / length as i32 * length as i32,
                days: 0,
                micros: 0,
            },
            _ if unit == Unit::Day => Self { micros: 0, ..self },
            _ => return None,
        })
    }

    /// Adds the interval to a timestamp. Months and days count on the clocks of `zone`.
    #[inline]
    pub fn add_to(self, mut micros: i64, zone: Option<&Zone>) -> Result<i64> {
        if !is_finite(micros) {
            return Ok(micros);
        }
        let move_day = |micros: i64, to_day: &dyn Fn(i64) -> i64| -> Result<i64> {
            let (days, time) = split(zone.map_or(micros, |zone| zone.to_local(micros)));
            let local = join(to_day(days), time)?;
            Ok(zone.map_or(local, |zone| zone.to_instant(local)))
        };
        if self.months != 0 {
            micros = move_day(micros, &|days| {
                Civil::from_days(days).add_months(self.months.into()).days()
            })?;
        }
        if self.days != 0 {
            micros = move_day(micros, &|days| days + i64::from(self.days))?;
        }
        checked_timestamp(i128::from(micros) + i128::from(self.micros))
    }

    /// The binary wire form.
    #[inline]
    pub fn to_bytes(self) -> [u8; 16] {
        (u128::from(self.micros as u64) << 64
            | u128::from(self.days as u32) << 32
            | u128::from(self.months as u32))
        .to_be_bytes()
    }

    #[inline]
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let packed = u128::from_be_bytes(bytes.try_into().ok()?);
        Some(Self {
            micros: (packed >> 64) as i64,
            days: (packed >> 32) as i32,
            months: packed as i32,
        })
    }
}

/// Writes the interval as PostgreSQL does with `IntervalStyle = postgres`.
impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut separator, mut after_negative) = ("", false);
        for (count, unit) in [
            (self.months / 12, "year"),
            (self.months % 12, "mon"),
            (self.days, "day"),
        ] {
            if count != 0 {
                let sign = if after_negative && count > 0 { "+" } else { "" };
                write!(
                    f,
                    "{separator}{sign}{count} {unit}{}",
                    if count == 1 { "" } else { "s" }
                )?;
                (separator, after_negative) = (" ", count < 0);
            }
        }
        if self.micros != 0 || separator.is_empty() {
            let sign = if self.micros < 0 {
                "-"
            } else if after_negative {
                "+"
            } else {
                ""
            };
            write!(f, "{separator}{sign}")?;
            write_time(f, self.micros.unsigned_abs())?;
        }
        Ok(())
    }
}
