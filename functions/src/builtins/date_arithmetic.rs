//! Arithmetic on dates, times and intervals, and the functions that make them.

use elastigres_types::datetime::{
    Civil, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, checked_date,
    checked_timestamp, date_to_timestamp, days_in_month, is_finite, is_finite_date, out_of_range,
    split,
};
use elastigres_types::{Error, Interval, Result, Type, Value, Zone, bail, datetime, err};

use super::Registry;
use crate::declaration::{Buckets, Declaration, FunctionRole, Proviso};
use crate::{Args, Function, kernels};

pub(super) fn register(registry: &mut Registry) {
    register_operators(registry);
    register_constructors(registry);
    for ty in ["timestamp", "timestamptz"] {
        registry.add(&format!("age({ty}, {ty}) -> interval"), |args| {
            age(local(args, 0), local(args, 1), args.int(0) < args.int(1))
        });
        registry.add(&format!("isfinite({ty}) -> bool"), |args| {
            Ok(is_finite(args.int(0)))
        });
        registry
            .add(&format!("date_bin(interval, {ty}, {ty}) -> {ty}"), |args| {
                Ok(time_value(
                    bin(args.interval(0), args.int(1), args.int(2))?,
                    args.returns,
                ))
            })
            .declare(&[
                Declaration::CannotFail,
                Declaration::rises_with(1, Proviso::Always),
                Declaration::Buckets(Buckets::Stride),
            ]);
    }
    for ty in ["timestamp", "timestamptz", "time"] {
        for (first_end, second_end) in [
            (ty, ty),
            (ty, "interval"),
            ("interval", ty),
            ("interval", "interval"),
        ] {
            registry.add_lax(
                &format!("overlaps({ty}, {first_end}, {ty}, {second_end}) -> bool"),
                |args| {
                    let end = |start: usize| match args[start + 1] {
                        Value::Interval(length) => args
                            .optional_int(start)
                            .map(|_| shifted(args, start, length))
                            .transpose(),
                        _ => Ok(args.optional_int(start + 1)),
                    };
                    Ok(overlaps([
                        args.optional_int(0),
                        end(0)?,
                        args.optional_int(2),
                        end(2)?,
                    ]))
                },
            );
        }
        registry.add(&format!("round seconds({ty}, int4) -> {ty}"), |args| {
            // PostgreSQL rounds halves away from its own epoch.
            let epoch = if *args.returns == Type::Time {
                0
            } else {
                Civil::new_year(2000).days() * MICROS_PER_DAY
            };
            Ok(time_value(
                if is_finite(args.int(0)) {
                    round_seconds(args.int(0) - epoch, args.int(1)) + epoch
                } else {
                    args.int(0)
                },
                args.returns,
            ))
        });
    }
    registry.add("round seconds(interval, int4) -> interval", |args| {
        Ok(Interval {
            micros: round_seconds(args.interval(0).micros, args.int(1)),
            ..args.interval(0)
        })
    });
    registry.add("isfinite(date) -> bool", |args| {
        Ok(is_finite_date(args.int(0)))
    });
    registry.add("isfinite(interval) -> bool", |_| Ok(true));
    registry.add("justify_hours(interval) -> interval", |args| {
        justify_hours(args.interval(0))
    });
    registry.add("justify_days(interval) -> interval", |args| {
        justify_days(args.interval(0))
    });
    registry.add("justify_interval(interval) -> interval", |args| {
        justify_days(Interval::from_span(args.interval(0).span())?)
    });
    for zone in ["text", "interval"] {
        registry
            .insert(zone_change(
                &format!("timezone({zone}, timestamptz) -> timestamp"),
                Zone::to_local,
            ))
            .declare(&[
                Declaration::CannotFail,
                Declaration::rises_with(1, Proviso::ClocksRunForward),
                Declaration::Role(FunctionRole::LocalTime),
            ]);
        registry
            .insert(zone_change(
                &format!("timezone({zone}, timestamp) -> timestamptz"),
                Zone::to_instant,
            ))
            .declare(&[
                Declaration::CannotFail,
                Declaration::rises_with(1, Proviso::ClocksRunForward),
            ]);
    }
    registry.insert(
        Function::new("clock_timestamp() -> timestamptz", |_| {
            Ok(Value::Timestamptz(datetime::clock()))
        })
        .volatile(),
    );
}

/// `AT TIME ZONE`.
fn zone_change(signature: &str, change: fn(&Zone, i64) -> i64) -> Function {
    Function::new(signature, move |args| {
        let changed = finite_checked(change(&zone_argument(args, 0)?, args.int(1)))?;
        Ok(time_value(changed, args.returns))
    })
    .vectorised(move |args| {
        let constants = args.constants_beside(1);
        match constants.map(|constants| zone_argument(&args.call.with(&constants), 0)) {
            Some(Ok(zone)) => {
                kernels::time::converted(args, 1, |moment| finite_checked(change(&zone, moment)))
            }
            _ => Ok(None),
        }
    })
}

fn register_operators(registry: &mut Registry) {
    for (ty, result) in [
        ("date", "timestamp"),
        ("time", "time"),
        ("timestamp", "timestamp"),
        ("timestamptz", "timestamptz"),
    ] {
        for (operation, at, subtracts) in [
            (format!("+({ty}, interval)"), 0, false),
            (format!("+(interval, {ty})"), 1, false),
            (format!("-({ty}, interval)"), 0, true),
        ] {
            let signed = move |by: Interval| if subtracts { by.checked_neg() } else { Ok(by) };
            let function = Function::new(&format!("{operation} -> {result}"), move |args| {
                let by = signed(args.interval(1 - at))?;
                Ok(time_value(shifted(args, at, by)?, args.returns))
            });
            registry.insert(function.vectorised(move |args| {
                let (ty, zone) = (&args.call.args[at], &args.call.zone);
                kernels::time::shifted(args, at, |moment, by| shift(moment, ty, signed(by)?, zone))
            }));
        }
    }
    for ty in ["timestamp", "timestamptz"] {
        registry.add(&format!("-({ty}, {ty}) -> interval"), |args| {
            match is_finite(args.int(0)) && is_finite(args.int(1)) {
                true => Interval::from_span(i128::from(args.int(0)) - i128::from(args.int(1))),
                false => bail!(DatetimeFieldOverflow, "cannot subtract infinite timestamps"),
            }
        });
    }
    registry
        .add("+(date, int4) -> date", |args| {
            add_days(args.int(0), args.int(1))
        })
        .declare(&[Declaration::rises_with(0, Proviso::Always)]);
    registry
        .add("+(int4, date) -> date", |args| {
            add_days(args.int(1), args.int(0))
        })
        .declare(&[Declaration::rises_with(1, Proviso::Always)]);
    registry
        .add("-(date, int4) -> date", |args| {
            add_days(args.int(0), -args.int(1))
        })
        .declare(&[Declaration::rises_with(0, Proviso::Always)]);
    registry.add("-(date, date) -> int4", |args| {
        match is_finite_date(args.int(0)) && is_finite_date(args.int(1)) {
            true => Value::integer(args.int(0) - args.int(1), args.returns),
            false => bail!(DatetimeFieldOverflow, "cannot subtract infinite dates"),
        }
    });
    for (signature, date) in [
        ("+(date, time) -> timestamp", 0),
        ("+(time, date) -> timestamp", 1),
    ] {
        registry.add(signature, move |args| {
            shifted(args, date, Interval::new(0, 0, args.int(1 - date))?).map(Value::Timestamp)
        });
    }
    registry.add("-(time, time) -> interval", |args| {
        Interval::new(0, 0, args.int(0) - args.int(1))
    });
    registry.add("+(interval, interval) -> interval", |args| {
        args.interval(0).checked_add(args.interval(1))
    });
    registry.add("-(interval, interval) -> interval", |args| {
        args.interval(0)
            .checked_add(args.interval(1).checked_neg()?)
    });
    registry.add("-(interval) -> interval", |args| {
        args.interval(0).checked_neg()
    });
    for (operation, at) in [("*(interval, float8)", 0), ("*(float8, interval)", 1)] {
        let function = Function::new(&format!("{operation} -> interval"), move |args| {
            args.interval(at).scale(|part| part * args.float(1 - at))
        });
        registry.insert(function.vectorised(move |args| kernels::time::multiplied(args, at)));
    }
    registry.add("/(interval, float8) -> interval", |args| {
        match args.float(1) {
            0.0 => Err(Error::division_by_zero()),
            divisor => args.interval(0).scale(|part| part / divisor),
        }
    });
}

fn register_constructors(registry: &mut Registry) {
    const DATE: &str = "year int4, month int4, mday int4";
    const TIME: &str = "hour int4, min int4, sec float8";
    let timestamp = |args: &Args| datetime::join(make_date(args)?, make_time(args, 3)?);
    registry.add(
        "make_date(year int4, month int4, day int4) -> date",
        |args| checked_date(make_date(args)?).map(Value::Date),
    );
    registry.add(&format!("make_time({TIME}) -> time"), |args| {
        make_time(args, 0).map(Value::Time)
    });
    registry.add(
        &format!("make_timestamp({DATE}, {TIME}) -> timestamp"),
        move |args| timestamp(args).map(Value::Timestamp),
    );
    registry.add(
        &format!("make_timestamptz({DATE}, {TIME}) -> timestamptz"),
        move |args| Ok(Value::Timestamptz(args.zone.to_instant(timestamp(args)?))),
    );
    registry.add(
        &format!("make_timestamptz({DATE}, {TIME}, timezone text) -> timestamptz"),
        move |args| {
            // Here a bare offset counts eastwards, as in a literal.
            let zone = Zone::named(args.text(6))?;
            let zone = zone
                .fixed_offset()
                .filter(|_| args.text(6).starts_with(['+', '-']))
                .and_then(|west| Zone::fixed(-west))
                .unwrap_or(zone);
            Ok(Value::Timestamptz(zone.to_instant(timestamp(args)?)))
        },
    );
    registry.add(
        "make_interval(years int4 = 0, months int4 = 0, weeks int4 = 0, days int4 = 0, \
         hours int4 = 0, mins int4 = 0, secs float8 = 0) -> interval",
        |args| {
            let micros = Some(args.float(6))
                .filter(|seconds| seconds.abs() < i64::MAX as f64)
                .map(|seconds| (seconds * 1e6).round_ties_even() as i128)
                .ok_or_else(|| out_of_range("interval"))?;
            Interval::new(
                args.int(0) * 12 + args.int(1),
                args.int(2) * 7 + args.int(3),
                i128::from(args.int(4) * 60 + args.int(5)) * i128::from(MICROS_PER_MINUTE) + micros,
            )
        },
    );
    registry.add("to_timestamp(float8) -> timestamptz", |args| {
        const EPOCH_2000: f64 = 946_684_800.0;
        Ok(Value::Timestamptz(match args.float(0) {
            f64::INFINITY => i64::MAX,
            f64::NEG_INFINITY => i64::MIN,
            seconds if seconds.is_nan() => bail!(DatetimeFieldOverflow, "timestamp cannot be NaN"),
            // Counting from 2000 rounds as PostgreSQL does.
            seconds => checked_timestamp(
                (((seconds - EPOCH_2000) * 1e6).round_ties_even() as i128)
                    .saturating_add((EPOCH_2000 * 1e6) as i128),
            )?,
        }))
    });
}

pub(super) fn time_value(micros: i64, ty: &Type) -> Value {
    match ty {
        Type::Time => Value::Time(micros),
        Type::Timestamp => Value::Timestamp(micros),
        _ => Value::Timestamptz(micros),
    }
}

/// A timestamp argument as the connection's clocks show it.
pub(super) fn local(args: &Args, index: usize) -> i64 {
    if args.types[index] == Type::Timestamptz {
        args.zone.to_local(args.int(index))
    } else {
        args.int(index)
    }
}

pub(super) fn zone_argument(args: &Args, index: usize) -> Result<Zone> {
    let Value::Interval(offset) = &args[index] else {
        return Zone::named(args.text(index));
    };
    let seconds = i32::try_from(offset.micros / MICROS_PER_SECOND)
        .ok()
        .filter(|_| offset.months == 0 && offset.days == 0);
    seconds.and_then(Zone::fixed).ok_or_else(|| {
        err!(
            InvalidParameterValue,
            "interval time zone \"{offset}\" must not include months or days"
        )
    })
}

fn finite_checked(micros: i64) -> Result<i64> {
    if is_finite(micros) {
        checked_timestamp(micros)
    } else {
        Ok(micros)
    }
}

fn shifted(args: &Args, index: usize, by: Interval) -> Result<i64> {
    shift(args.int(index), &args.types[index], by, args.zone)
}

#[inline]
fn shift(moment: i64, ty: &Type, by: Interval, zone: &Zone) -> Result<i64> {
    match ty {
        Type::Time => Ok((moment + by.micros % MICROS_PER_DAY).rem_euclid(MICROS_PER_DAY)),
        Type::Date => by.add_to(date_to_timestamp(moment)?, None),
        Type::Timestamp => by.add_to(moment, None),
        _ => by.add_to(moment, Some(zone)),
    }
}

fn add_days(date: i64, days: i64) -> Result<Value> {
    Ok(Value::Date(if is_finite_date(date) {
        checked_date(date + days)?
    } else {
        date as i32
    }))
}

fn round_seconds(micros: i64, decimals: i64) -> i64 {
    let unit = 10_i64.pow(6 - decimals.clamp(0, 6) as u32);
    micros.saturating_add(micros.signum() * (unit / 2)) / unit * unit
}

/// Subtracts field by field, borrowing days by the length of the earlier date's month.
fn age(left: i64, right: i64, is_negative: bool) -> Result<Interval> {
    if !is_finite(left) || !is_finite(right) {
        return Err(out_of_range("timestamp"));
    }
    let ((later_day, later_time), (earlier_day, earlier_time)) = if is_negative {
        (split(right), split(left))
    } else {
        (split(left), split(right))
    };
    let (later, earlier) = (Civil::from_days(later_day), Civil::from_days(earlier_day));
    let (carry, micros) = split(later_time - earlier_time);
    let (mut months, mut days) = (
        (later.year - earlier.year) * 12 + later.month - earlier.month,
        later.day - earlier.day + carry,
    );
    while days < 0 {
        (months, days) = (
            months - 1,
            days + days_in_month(earlier.year, earlier.month),
        );
    }
    let age = Interval::new(months, days, micros)?;
    if is_negative {
        age.checked_neg()
    } else {
        Ok(age)
    }
}

fn bin(stride: Interval, micros: i64, origin: i64) -> Result<i64> {
    match stride.span() {
        _ if !is_finite(micros) => Ok(micros),
        _ if !is_finite(origin) => Err(out_of_range("origin")),
        _ if stride.months != 0 => bail!(
            FeatureNotSupported,
            "timestamps cannot be binned into intervals containing months or years"
        ),
        ..=0 => bail!(DatetimeFieldOverflow, "stride must be greater than zero"),
        stride => checked_timestamp(
            i128::from(micros) - (i128::from(micros) - i128::from(origin)).rem_euclid(stride),
        ),
    }
}

/// The standard's rule, in which a period with one end unknown starts at the other.
fn overlaps([a, b, c, d]: [Option<i64>; 4]) -> Option<bool> {
    let period = |start: Option<i64>, end: Option<i64>| {
        Some((
            start.into_iter().chain(end).min()?,
            start.zip(end).map(|(start, end)| start.max(end)),
        ))
    };
    let (first, second) = (period(a, b)?, period(c, d)?);
    let (earlier, later) = if first.0 <= second.0 {
        (first, second)
    } else {
        (second, first)
    };
    match earlier.1? {
        end if earlier.0 < later.0 && later.0 < end => Some(true),
        _ => later.1.map(|_| earlier.0 == later.0),
    }
}

fn justify_hours(interval: Interval) -> Result<Interval> {
    Ok(Interval {
        months: interval.months,
        ..Interval::from_span(
            Interval {
                months: 0,
                ..interval
            }
            .span(),
        )?
    })
}

fn justify_days(interval: Interval) -> Result<Interval> {
    let days = i64::from(interval.months) * 30 + i64::from(interval.days);
    Interval::new(days / 30, days % 30, interval.micros)
}

fn make_date(args: &Args) -> Result<i64> {
    let (year, month, day) = (args.int(0), args.int(1), args.int(2));
    let date = Civil::new(year + i64::from(year < 0), month, day).filter(|_| year != 0);
    date.map(Civil::days).ok_or_else(|| {
        err!(
            DatetimeFieldOverflow,
            "date field value out of range: {year}-{month:02}-{day:02}"
        )
    })
}

fn make_time(args: &Args, first: usize) -> Result<i64> {
    let (hour, minute, second) = (args.int(first), args.int(first + 1), args.float(first + 2));
    let is_valid =
        (0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&second);
    let time = is_valid.then(|| {
        hour * MICROS_PER_HOUR
            + minute * MICROS_PER_MINUTE
            + (second * 1e6).round_ties_even() as i64
    });
    time.filter(|time| *time <= MICROS_PER_DAY).ok_or_else(|| {
        err!(
            DatetimeFieldOverflow,
            "time field value out of range: {hour}:{minute:02}:{second:02}"
        )
    })
}
