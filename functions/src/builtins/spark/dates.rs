//! Spark's date functions, which work in the connection's time zone.

use elastigres_types::datetime::{
    Civil, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
};
use elastigres_types::{Value, datetime};

use super::pattern::{format, parse};
use crate::builtins::Registry;

pub(super) fn register(registry: &mut Registry) {
    let mut part = |name: &str, of: fn(i64, i64) -> i64| {
        registry.add(&format!("spark {name}(timestamp) -> int4"), move |args| {
            let (days, time) = datetime::split(args.int(0));
            Ok(datetime::is_finite(args.int(0)).then(|| of(days, time) as i32))
        });
    };
    part("year", |days, _| Civil::from_days(days).year);
    part("quarter", |days, _| (Civil::from_days(days).month + 2) / 3);
    part("month", |days, _| Civil::from_days(days).month);
    part("day", |days, _| Civil::from_days(days).day);
    part("dayofmonth", |days, _| Civil::from_days(days).day);
    part("dayofyear", |days, _| Civil::from_days(days).day_of_year());
    part("dayofweek", |days, _| datetime::weekday(days) + 1);
    part("hour", |_, time| time / MICROS_PER_HOUR);
    part("minute", |_, time| time / MICROS_PER_MINUTE % 60);
    part("second", |_, time| time / MICROS_PER_SECOND % 60);

    registry.add("spark datediff(date, date) -> int4", |args| {
        Ok(i32::try_from(args.int(0) - args.int(1)).ok())
    });
    for (name, sign) in [("date_add", 1), ("date_sub", -1)] {
        registry.add(&format!("spark {name}(date, int4) -> date"), move |args| {
            Ok(datetime::checked_date(args.int(0) + sign * args.int(1))
                .ok()
                .map(Value::Date))
        });
    }
    registry.add("spark parse time(text, text) -> timestamp", |args| {
        Ok(parse(args.text(0), args.text(1))?.map(Value::Timestamp))
    });
    registry.add("spark date_format(timestamp, text) -> text", |args| {
        format(args.int(0), args.text(1))
    });
    registry.add(
        "spark from_unixtime(int8, text = yyyy-MM-dd HH:mm:ss) -> text",
        |args| {
            let instant = datetime::checked_timestamp(
                i128::from(args.int(0)) * i128::from(MICROS_PER_SECOND),
            )?;
            format(args.zone.to_local(instant), args.text(1))
        },
    );
    registry.add(
        "spark combinedatetime(date, timestamp) -> timestamptz",
        |args| {
            let time =
                args.int(1).rem_euclid(MICROS_PER_DAY) / MICROS_PER_SECOND * MICROS_PER_SECOND;
            Ok(Value::Timestamptz(
                args.zone.to_instant(datetime::join(args.int(0), time)?),
            ))
        },
    );
}
