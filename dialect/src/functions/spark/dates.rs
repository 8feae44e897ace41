//! Spark's date functions, which work in the connection's time zone.

use crate::datetime::{
    self, Civil, DAY_NAMES, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
    MONTH_NAMES,
};
use crate::functions::Registry;
use crate::{Error, Result, Value};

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

/// A local time by the common letters of Java's `SimpleDateFormat`.
fn format(micros: i64, pattern: &str) -> Result<String> {
    let (days, time) = datetime::split(datetime::checked_timestamp(micros)?);
    let (civil, hour) = (Civil::from_days(days), time / MICROS_PER_HOUR);
    let (mut text, mut chars, mut is_quoted) = (String::new(), pattern.chars().peekable(), false);
    while let Some(letter) = chars.next() {
        if letter == '\'' && chars.next_if_eq(&'\'').is_none() {
            is_quoted = !is_quoted;
            continue;
        }
        if is_quoted || !letter.is_ascii_alphabetic() {
            text.push(letter);
            continue;
        }
        let width = 1 + std::iter::from_fn(|| chars.next_if_eq(&letter)).count();
        let word = |name: &str| {
            if width > 3 {
                name.to_owned()
            } else {
                name[..3].to_owned()
            }
        };
        let number = |number: i64| format!("{number:0width$}");
        text += &match letter {
            'y' if width == 2 => number(civil.year % 100),
            'y' => number(civil.year),
            'M' if width > 2 => word(MONTH_NAMES[civil.month as usize - 1]),
            'M' => number(civil.month),
            'd' => number(civil.day),
            'D' => number(civil.day_of_year()),
            'E' => word(DAY_NAMES[datetime::weekday(days) as usize]),
            'a' => if hour < 12 { "AM" } else { "PM" }.to_owned(),
            'H' => number(hour),
            'h' => number((hour + 11) % 12 + 1),
            'm' => number(time / MICROS_PER_MINUTE % 60),
            's' => number(time / MICROS_PER_SECOND % 60),
            'S' => number(time / 1000 % 1000),
            _ => {
                return Err(
                    Error::unsupported(format!("the letter {letter} in a date pattern"))
                        .with_hint("The letters are y, M, d, D, E, a, H, h, m, s and S."),
                );
            }
        };
    }
    Ok(text)
}
