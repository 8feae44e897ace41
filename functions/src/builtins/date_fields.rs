//! `extract`, `date_part` and `date_trunc`.

use datafusion::logical_expr::ColumnarValue;
use elastigres_types::datetime::{
    Civil, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, UNIX_EPOCH_JULIAN, Unit,
    checked_timestamp, date_to_timestamp, is_finite, is_finite_date, iso_week, join, split,
    week_start, weekday,
};
use elastigres_types::numeric::Compact;
use elastigres_types::{Error, Interval, Numeric, Result, Type, Value, Zone, err};

use super::Registry;
use super::date_arithmetic::{local, time_value, zone_argument};
use crate::declaration::{Buckets, Declaration, FixedScale, Proviso};
use crate::kernels::Columns;
use crate::{Args, Function, kernels};

const FIELD_OF_MOMENT: &[Declaration] = &[
    Declaration::CannotFail,
    Declaration::rises_with(1, Proviso::FieldNeverRepeats),
    Declaration::Buckets(Buckets::Field),
];
const TRUNCATION: &[Declaration] = &[
    Declaration::CannotFail,
    Declaration::rises_with(1, Proviso::Always),
    Declaration::Buckets(Buckets::Truncation),
];

pub(super) fn register(registry: &mut Registry) {
    for (ty, declarations) in [
        ("date", FIELD_OF_MOMENT),
        ("time", &[Declaration::CannotFail]),
        ("timestamp", FIELD_OF_MOMENT),
        ("timestamptz", FIELD_OF_MOMENT),
        ("interval", &[Declaration::CannotFail]),
    ] {
        let exact = Function::new(&format!("extract(text, {ty}) -> numeric"), |args| {
            extract(args, &args[1], &args.types[1])
        });
        registry
            .insert(exact.vectorised(fields_of_column))
            .declare(declarations)
            .declare(&[Declaration::FixedScale(FixedScale::IfConstant(0))]);
        let float = Function::new(&format!("date_part(text, {ty}) -> float8"), |args| {
            let field = match args[1] {
                Value::Date(days) => extract(
                    args,
                    &Value::Timestamp(date_to_timestamp(days.into())?),
                    &Type::Timestamp,
                )?,
                _ => extract(args, &args[1], &args.types[1])?,
            };
            Ok(field.map(|field| field.to_f64()))
        });
        registry
            .insert(float.vectorised(fields_of_column))
            .declare(declarations);
    }
    registry
        .insert(truncation("(text, timestamp) -> timestamp", |_| {
            Ok(Zone::utc())
        }))
        .declare(TRUNCATION);
    registry
        .insert(truncation("(text, timestamptz) -> timestamptz", |args| {
            Ok(args.zone.clone())
        }))
        .declare(TRUNCATION);
    registry
        .insert(truncation(
            "(text, timestamptz, text) -> timestamptz",
            |args| zone_argument(args, 2),
        ))
        .declare(&[
            Declaration::CannotFail,
            Declaration::rises_with(1, Proviso::ClocksRunForward),
            Declaration::Buckets(Buckets::Truncation),
        ]);
    registry
        .add("date_trunc(text, interval) -> interval", |args| {
            args.interval(1)
                .truncate(truncation_unit(args)?)
                .ok_or_else(|| unsupported(args))
        })
        .declare(&[Declaration::CannotFail]);
}

fn truncation(types: &str, zone: fn(&Args) -> Result<Zone>) -> Function {
    Function::new(&format!("date_trunc{types}"), move |args| {
        let zone = zone(args)?;
        let start = truncate(args.int(1), truncation_unit(args)?, &zone)?;
        Ok(time_value(start, args.returns))
    })
    .vectorised(move |args| {
        let Some(constants) = args.constants_beside(1) else {
            return Ok(None);
        };
        let others = args.call.with(&constants);
        let (Ok(unit), Ok(zone)) = (truncation_unit(&others), zone(&others)) else {
            return Ok(None);
        };
        kernels::time::converted(args, 1, |micros| truncate(micros, unit, &zone))
    })
}

fn fields_of_column(args: &Columns) -> Result<Option<ColumnarValue>> {
    let constants = args.constants_beside(1);
    let Some(Ok(unit)) = constants.map(|constants| unit(&args.call.with(&constants))) else {
        return Ok(None);
    };
    let of_instant = |micros: i64, local: i64| {
        let (days, time) = is_finite(micros).then(|| split(local))?;
        match unit {
            Unit::Epoch => Some(Compact::new(micros, 6)),
            Unit::Julian => None,
            _ => of_time(unit, time).or_else(|| of_day(unit, days)),
        }
    };
    match args.call.args[1] {
        Type::Date => kernels::time::fields(args, |days| {
            let is_plain = is_finite_date(days) && unit != Unit::Julian;
            (is_plain && date_to_timestamp(days).is_ok()).then(|| of_day(unit, days))?
        }),
        Type::Timestamp => kernels::time::fields(args, |micros| of_instant(micros, micros)),
        Type::Timestamptz => kernels::time::fields(args, |micros| {
            of_instant(micros, args.call.zone.to_local(micros))
        }),
        _ => Ok(None),
    }
}

fn unit(args: &Args) -> Result<Unit> {
    Unit::parse(args.text(0)).ok_or_else(|| unrecognized(args))
}

fn truncation_unit(args: &Args) -> Result<Unit> {
    match unit(args)? {
        unit if unit <= Unit::Millennium => Ok(unit),
        unit if unit >= Unit::Timezone => Err(unsupported(args)),
        _ => Err(unrecognized(args)),
    }
}

fn unrecognized(args: &Args) -> Error {
    err!(
        InvalidParameterValue,
        "unit \"{}\" not recognized for type {}",
        args.text(0).to_lowercase(),
        args.types[1]
    )
}

fn unsupported(args: &Args) -> Error {
    err!(
        FeatureNotSupported,
        "unit \"{}\" not supported for type {}",
        args.text(0).to_lowercase(),
        args.types[1]
    )
}

fn truncate(micros: i64, unit: Unit, zone: &Zone) -> Result<i64> {
    if !is_finite(micros) {
        return Ok(micros);
    }
    let (days, time) = split(zone.to_local(micros));
    // For a unit shorter than a day the instant keeps its offset, so an hour that the clocks repeat
    // gives two different results.
    if let Some(length) = unit.micros() {
        return checked_timestamp(micros - time % length);
    }
    let date = Civil::from_days(days);
    let first_of =
        |years: i64| Civil::new_year((date.year - 1).div_euclid(years) * years + 1).days();
    let days = match unit {
        Unit::Day => days,
        Unit::Week => week_start(days),
        Unit::Month => Civil { day: 1, ..date }.days(),
        Unit::Quarter => Civil {
            month: (date.month - 1) / 3 * 3 + 1,
            day: 1,
            ..date
        }
        .days(),
        Unit::Year => first_of(1),
        Unit::Decade => Civil::new_year(date.year.div_euclid(10) * 10).days(),
        Unit::Century => first_of(100),
        _ => first_of(1000),
    };
    checked_timestamp(zone.to_instant(join(days, 0)?))
}

fn extract(args: &Args, value: &Value, ty: &Type) -> Result<Option<Numeric>> {
    let unit = unit(args)?;
    let field = match *value {
        Value::Date(_) if unit < Unit::Day || unit >= Unit::Timezone => None,
        Value::Date(days) if !is_finite_date(days.into()) => {
            return Ok(of_infinity(unit, days < 0));
        }
        Value::Date(days) if unit == Unit::Epoch => Some((i64::from(days) * 86_400).into()),
        Value::Date(days) => of_day(unit, days.into()).map(Numeric::from),
        Value::Time(micros) if unit == Unit::Epoch => Some(Numeric::new(micros, 6)),
        Value::Time(micros) => of_time(unit, micros).map(Numeric::from),
        Value::Interval(interval) => of_interval(unit, interval),
        Value::Timestamp(micros) | Value::Timestamptz(micros) if !is_finite(micros) => {
            return Ok(of_infinity(unit, micros < 0));
        }
        Value::Timestamp(micros) | Value::Timestamptz(micros) => {
            let (days, time) = split(if *ty == Type::Timestamptz {
                local(args, 1)
            } else {
                micros
            });
            let offset = || (*ty == Type::Timestamptz).then(|| args.zone.offset_at(micros));
            match unit {
                Unit::Epoch => Some(Numeric::new(micros, 6)),
                Unit::Julian => Some(
                    Numeric::from(days + UNIX_EPOCH_JULIAN)
                        .add(&Numeric::from(time).div(&MICROS_PER_DAY.into())?),
                ),
                Unit::Timezone => offset().map(Numeric::from),
                Unit::TimezoneHour => offset().map(|seconds| (seconds / 3600).into()),
                Unit::TimezoneMinute => offset().map(|seconds| (seconds / 60 % 60).into()),
                _ => of_time(unit, time)
                    .or_else(|| of_day(unit, days))
                    .map(Numeric::from),
            }
        }
        _ => None,
    };
    field.map(Some).ok_or_else(|| unsupported(args))
}

/// The fields that only grow are infinite too; those that cycle are NULL.
fn of_infinity(unit: Unit, negative: bool) -> Option<Numeric> {
    let grows = matches!(
        unit,
        Unit::Year
            | Unit::Decade
            | Unit::Century
            | Unit::Millennium
            | Unit::Epoch
            | Unit::IsoYear
            | Unit::Julian
    );
    grows.then(|| {
        Numeric::from_float(
            if negative {
                f64::NEG_INFINITY
            } else {
                f64::INFINITY
            },
            1,
        )
    })
}

fn of_time(unit: Unit, micros: i64) -> Option<Compact> {
    Some(match unit {
        Unit::Microsecond => Compact::new(micros % MICROS_PER_MINUTE, 0),
        Unit::Millisecond => Compact::new(micros % MICROS_PER_MINUTE, 3),
        Unit::Second => Compact::new(micros % MICROS_PER_MINUTE, 6),
        Unit::Minute => Compact::new(micros / MICROS_PER_MINUTE % 60, 0),
        Unit::Hour => Compact::new(micros / MICROS_PER_HOUR, 0),
        _ => return None,
    })
}

fn of_day(unit: Unit, days: i64) -> Option<Compact> {
    let date = Civil::from_days(days);
    // There is no year, century or millennium 0.
    let ordinal = |year: i64, years: i64| {
        if year > 0 {
            (year - 1) / years + 1
        } else {
            year / years - 1
        }
    };
    let field = match unit {
        Unit::Day => date.day,
        Unit::Week => iso_week(days).1,
        Unit::Month => date.month,
        Unit::Quarter => (date.month + 2) / 3,
        Unit::Year => ordinal(date.year, 1),
        Unit::Decade => date.year.div_euclid(10),
        Unit::Century => ordinal(date.year, 100),
        Unit::Millennium => ordinal(date.year, 1000),
        Unit::DayOfWeek => weekday(days),
        Unit::IsoDayOfWeek => weekday(days - 1) + 1,
        Unit::DayOfYear => date.day_of_year(),
        Unit::IsoYear => ordinal(iso_week(days).0, 1),
        Unit::Julian => days + UNIX_EPOCH_JULIAN,
        _ => return None,
    };
    Some(Compact::new(field, 0))
}

fn of_interval(unit: Unit, interval: Interval) -> Option<Numeric> {
    let months = i64::from(interval.months);
    match unit {
        Unit::Day => Some(interval.days.into()),
        Unit::Month => Some((months % 12).into()),
        Unit::Quarter => Some((months % 12 / 3 + 1).into()),
        // A year counts as 365.25 days, where twelve months would be 360.
        Unit::Epoch => Some(Numeric::new(
            interval.span() + i128::from(months / 12) * 21 * i128::from(MICROS_PER_DAY / 4),
            6,
        )),
        _ => unit
            .months()
            .map(|length| (months / length).into())
            .or_else(|| of_time(unit, interval.micros).map(Numeric::from)),
    }
}
