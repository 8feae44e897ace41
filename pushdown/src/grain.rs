//! Buckets of a column within which an expression cannot change.
//!
//! The cluster only forms the buckets. The expression itself is then evaluated here, on one value
//! from each, so its result never depends on the cluster's idea of the function.

use datafusion::logical_expr::Expr;
use elastigres_catalog::{Table, ValueType};
use elastigres_cluster::dsl::Interval;
use elastigres_functions::declaration::{Buckets, FunctionRole};
use elastigres_types::{Type, Value, Zone};

use crate::expr::{
    call, integer_of, is_moment, literal, number_literal, plain_column, text_literal,
};

const DAY_MILLIS: i64 = 86_400_000;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Grain {
    /// Buckets of this many milliseconds, counted from 1970 in UTC.
    Milliseconds(i64),
    /// Calendar units of local time. Outside UTC the cluster's zone rules may differ from ours, so
    /// a guard checks that the earliest and latest value of each bucket lie in the same unit.
    Calendar(Unit, Zone),
    /// Buckets of numbers. A guard checks that the expression `step`, which never decreases, has
    /// the same value at both ends of each bucket.
    Number { width: f64, step: Expr },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Unit {
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
}

impl Grain {
    /// The column that `expr` reads and its grain, if `expr` as a whole is a bucketing function.
    pub(crate) fn of(expr: &Expr, table: &Table) -> Option<(usize, Self)> {
        let (function, args) = call(expr)?;
        let zone = || function.zone.cloned().unwrap_or_else(Zone::utc);
        match (function.declared.buckets()?, args) {
            (Buckets::Truncation, [unit, time]) => {
                calendar(Unit::named(text_literal(unit)?)?, time, zone(), table)
            }
            (Buckets::Truncation, [unit, time, zone]) => calendar(
                Unit::named(text_literal(unit)?)?,
                time,
                Zone::parse(text_literal(zone)?).ok()?,
                table,
            ),
            (Buckets::Field, [field, time]) => {
                calendar(Unit::of_field(text_literal(field)?)?, time, zone(), table)
            }
            (Buckets::Template, [time, pattern]) => calendar(
                Unit::of_pattern(text_literal(pattern)?)?,
                time,
                zone(),
                table,
            ),
            (Buckets::Day, [time]) => calendar(Unit::Day, time, zone(), table),
            (Buckets::Stride, [stride, time, origin]) => {
                let Value::Interval(stride) =
                    Value::from_scalar(literal(stride)?, &Type::Interval).ok()?
                else {
                    return None;
                };
                let micros = i64::from(stride.days)
                    .checked_mul(DAY_MILLIS * 1000)?
                    .checked_add(stride.micros)?;
                let common = gcd(micros, integer_of(literal(origin)?)?);
                (stride.months == 0 && micros > 0 && common % 1000 == 0)
                    .then_some((date_column(time, table)?, Self::Milliseconds(common / 1000)))
            }
            (Buckets::Floor, [quotient]) => {
                let (dividend, width) = division(quotient).unwrap_or((quotient, 1.0));
                epoch_buckets(dividend, width, table)
                    .or_else(|| number_buckets(expr, dividend, width, table))
            }
            (Buckets::WholeQuotient, [dividend, divisor]) => {
                number_buckets(expr, dividend, positive(divisor)?, table)
            }
            _ => None,
        }
    }

    /// A grain fine enough for both.
    pub(crate) fn common(&self, other: &Self) -> Option<Self> {
        match (self, other) {
            _ if self == other => Some(self.clone()),
            (Self::Calendar(a, zone), Self::Calendar(b, same)) if zone == same => {
                let (finer, coarser) = (*a.min(b), *a.max(b));
                Some(Self::calendar(
                    if finer == Unit::Week && coarser > finer {
                        Unit::Day
                    } else {
                        finer
                    },
                    zone.clone(),
                ))
            }
            _ => Some(Self::Milliseconds(gcd(
                self.fixed_millis()?,
                other.fixed_millis()?,
            ))),
        }
    }

    pub(crate) fn interval(&self) -> Interval {
        match self {
            Self::Milliseconds(width) => Interval::Milliseconds(*width),
            Self::Number { width, .. } => Interval::Number(*width),
            Self::Calendar(unit, zone) => Interval::Calendar {
                unit: unit.name(),
                zone: (!zone.is_utc()).then(|| cluster_zone(zone)),
            },
        }
    }

    pub(crate) fn needs_guard(&self) -> bool {
        self.fixed_millis().is_none()
    }

    fn calendar(unit: Unit, zone: Zone) -> Self {
        match unit.millis() {
            Some(width) if zone.is_utc() => Self::Milliseconds(width),
            _ => Self::Calendar(unit, zone),
        }
    }

    /// A width whose multiples include every edge of this grain's buckets.
    fn fixed_millis(&self) -> Option<i64> {
        match self {
            Self::Milliseconds(width) => Some(*width),
            Self::Calendar(_, zone) if zone.is_utc() => Some(DAY_MILLIS),
            _ => None,
        }
    }
}

impl Unit {
    const ALL: [Self; 8] = [
        Self::Second,
        Self::Minute,
        Self::Hour,
        Self::Day,
        Self::Week,
        Self::Month,
        Self::Quarter,
        Self::Year,
    ];

    /// Whether two instants, in Unix milliseconds, fall into one unit of local time.
    pub(crate) fn is_shared(self, zone: &Zone, instants: [i64; 2]) -> bool {
        let position = |millis: i64| {
            let offset = zone.offset_at(millis.checked_mul(1000)?);
            let local = millis + i64::from(offset) * 1000;
            let days = local.div_euclid(DAY_MILLIS);
            let months = || {
                let date = jiff::civil::date(1970, 1, 1)
                    .checked_add(jiff::Span::new().try_days(days).ok()?)
                    .ok()?;
                Some(i64::from(date.year()) * 12 + i64::from(date.month()) - 1)
            };
            Some(match self {
                // An hour that the clocks repeat is two different hours.
                Self::Second | Self::Minute | Self::Hour => {
                    (local.div_euclid(self.millis()?), offset)
                }
                Self::Day => (days, 0),
                Self::Week => ((days + 3).div_euclid(7), 0),
                Self::Month => (months()?, 0),
                Self::Quarter => (months()?.div_euclid(3), 0),
                Self::Year => (months()?.div_euclid(12), 0),
            })
        };
        position(instants[0]).is_some_and(|first| Some(first) == position(instants[1]))
    }

    fn name(self) -> &'static str {
        [
            "second", "minute", "hour", "day", "week", "month", "quarter", "year",
        ][self as usize]
    }

    fn millis(self) -> Option<i64> {
        [1000, 60_000, 3_600_000, DAY_MILLIS]
            .get(self as usize)
            .copied()
    }

    fn named(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().trim_end_matches('s') {
            "decade" | "century" | "millennium" => Some(Self::Year),
            name => Self::ALL.into_iter().find(|unit| unit.name() == name),
        }
    }

    fn of_field(field: &str) -> Option<Self> {
        match &*field.to_ascii_lowercase() {
            "dow" | "isodow" | "doy" => Some(Self::Day),
            "isoyear" => Some(Self::Week),
            // The seconds come with their fraction.
            other => Self::named(other).filter(|unit| *unit != Self::Second),
        }
    }

    /// The finest unit in a `to_char` pattern made only of common parts.
    fn of_pattern(pattern: &str) -> Option<Self> {
        let words = pattern
            .split(['-', '/', ' ', ':', ','])
            .filter(|word| !word.is_empty());
        let unit = |word: &str| match &*word.to_ascii_uppercase() {
            "YYYY" | "YY" => Some(Self::Year),
            "Q" => Some(Self::Quarter),
            "MM" | "MON" | "MONTH" | "YYYYMM" => Some(Self::Month),
            "DD" | "DY" | "DAY" | "D" | "ID" | "IW" | "IYYY" | "YYYYMMDD" => Some(Self::Day),
            "HH24" | "HH12" | "HH" | "00" => Some(Self::Hour),
            "MI" => Some(Self::Minute),
            _ => None,
        };
        words
            .map(unit)
            .collect::<Option<Vec<_>>>()?
            .into_iter()
            .min()
    }
}

/// `zone` is the one in which the function reads `time`, if that is an instant.
fn calendar(unit: Unit, time: &Expr, zone: Zone, table: &Table) -> Option<(usize, Grain)> {
    let (instant, zone) = match call(time) {
        Some((cast, [instant]))
            if cast.is(FunctionRole::Cast) && *cast.returns == Type::Timestamp =>
        {
            (instant, cast.zone.cloned().unwrap_or_else(Zone::utc))
        }
        Some((shift, [zone, instant])) if shift.is(FunctionRole::LocalTime) => {
            (instant, Zone::parse(text_literal(zone)?).ok()?)
        }
        _ => (time, zone),
    };
    let column = date_column(instant, table)?;
    // A time without a zone is stored as if it were in UTC.
    let zone = if table.columns[column].ty == Type::Timestamptz {
        zone
    } else {
        Zone::utc()
    };
    Some((column, Grain::calendar(unit, zone)))
}

fn date_column(expr: &Expr, table: &Table) -> Option<usize> {
    plain_column(expr, table).filter(|&column| is_moment(&table.columns[column].ty))
}

/// `floor(extract(epoch FROM time) / seconds)`.
fn epoch_buckets(dividend: &Expr, seconds: f64, table: &Table) -> Option<(usize, Grain)> {
    let (function, [field, time]) = call(dividend)? else {
        return None;
    };
    let is_epoch = function.declared.buckets() == Some(Buckets::Field)
        && text_literal(field)?.eq_ignore_ascii_case("epoch");
    let column = date_column(time, table)?;
    // A date cannot stand for the start of a bucket that begins within a day.
    let width = if table.columns[column].ty == Type::Date {
        DAY_MILLIS
    } else {
        (seconds as i64).saturating_mul(1000)
    };
    (is_epoch && seconds.fract() == 0.0 && seconds < 1e9)
        .then_some((column, Grain::Milliseconds(width)))
}

fn number_buckets(
    step: &Expr,
    dividend: &Expr,
    width: f64,
    table: &Table,
) -> Option<(usize, Grain)> {
    let value = match call(dividend) {
        Some((cast, [value])) if cast.is(FunctionRole::Cast) && cast.args[0].is_number() => value,
        _ => dividend,
    };
    let column = plain_column(value, table)?;
    let facts = table.columns[column].facts.as_ref().ok()?;
    let is_coarser = width > 1.0 || facts.kind.value_type() != Some(ValueType::Long);
    (facts.sums.is_ok() && is_coarser).then(|| {
        (
            column,
            Grain::Number {
                width,
                step: step.clone(),
            },
        )
    })
}

/// A division of numbers by a positive constant.
fn division(expr: &Expr) -> Option<(&Expr, f64)> {
    let (function, [dividend, divisor]) = call(expr)? else {
        return None;
    };
    function
        .is(FunctionRole::Division)
        .then_some((dividend, positive(divisor)?))
}

fn positive(constant: &Expr) -> Option<f64> {
    number_literal(constant).filter(|number| *number > 0.0 && number.is_finite())
}

/// A name that the cluster is likely to know; the guard catches any difference in meaning.
fn cluster_zone(zone: &Zone) -> String {
    if zone.fixed_offset().is_none() {
        return zone.name().to_owned();
    }
    let minutes = zone.offset_at(0) / 60;
    format!(
        "{}{:02}:{:02}",
        if minutes < 0 { '-' } else { '+' },
        minutes.abs() / 60,
        minutes.abs() % 60
    )
}

fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a.abs() } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::plan;

    fn buckets(key: &str) -> serde_json::Value {
        plan(&format!("SELECT count(*) FROM t GROUP BY {key}")).request()["aggs"]["groups_0"].take()
    }

    #[test]
    fn times_are_bucketed_by_the_coarsest_interval_that_decides_the_key() {
        for (key, option, interval) in [
            ("date_trunc('month', at)", "calendar_interval", "month"),
            ("to_char(at, 'YYYY-MM')", "calendar_interval", "month"),
            (
                "extract(year FROM at), extract(quarter FROM at)",
                "calendar_interval",
                "quarter",
            ),
            ("at::date", "fixed_interval", "86400000ms"),
            (
                "date_bin('5 minutes', at, '2000-01-01')",
                "fixed_interval",
                "300000ms",
            ),
            (
                "floor(extract(epoch FROM at) / 60)",
                "fixed_interval",
                "60000ms",
            ),
        ] {
            assert_eq!(buckets(key)["date_histogram"][option], interval, "{key}");
        }
    }

    #[test]
    fn buckets_in_a_zone_have_a_guard() {
        let buckets = buckets("date_trunc('day', at AT TIME ZONE 'Europe/Paris')");
        assert_eq!(buckets["date_histogram"]["time_zone"], "Europe/Paris");
        assert_eq!(
            buckets["aggs"]["guard_ends"],
            json!({"stats": {"field": "at"}})
        );
    }

    #[test]
    fn a_quotient_is_a_histogram() {
        for key in ["n / 10", "floor(x / 10)"] {
            assert_eq!(buckets(key)["histogram"]["interval"], 10.0, "{key}");
        }
    }

    #[test]
    fn a_key_that_changes_within_any_bucket_is_computed_from_the_values() {
        for key in ["x / 10", "extract(second FROM at)", "to_char(at, 'SS')"] {
            plan(&format!("SELECT count(*) FROM t GROUP BY {key}")).assert_line("Combinations", "");
        }
    }
}
