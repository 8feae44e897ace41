//! `to_char` of timestamps and intervals.

use elastigres_types::datetime::{
    Civil, DAY_NAMES, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES,
    UNIX_EPOCH_JULIAN, is_finite, iso_week, split, weekday, write_offset,
};
use elastigres_types::{Result, Value, Zone, err};

use super::{Field, ROMAN_MONTHS, Token, date_fields, in_case_of, ordinal_suffix};
use crate::Args;

/// The fields of a timestamp, or those of an interval, which has no place in the calendar.
struct Parts<'z> {
    date: Civil,
    time: i64,
    days: Option<i64>,
    /// The zone and instant of a timestamptz.
    zoned: Option<(&'z Zone, i64)>,
}

pub(super) fn to_char(args: &Args) -> Result<Option<String>> {
    let at = |local, zoned| {
        let (days, time) = split(local);
        Parts {
            date: Civil::from_days(days),
            time,
            days: Some(days),
            zoned,
        }
    };
    let parts = match args[0] {
        _ if args.text(1).is_empty() => return Ok(None),
        Value::Timestamp(micros) if is_finite(micros) => at(micros, None),
        Value::Timestamptz(micros) if is_finite(micros) => {
            at(args.zone.to_local(micros), Some((args.zone, micros)))
        }
        Value::Interval(interval) => {
            let months = i64::from(interval.months);
            Parts {
                date: Civil {
                    year: months / 12,
                    month: months % 12,
                    day: interval.days.into(),
                },
                time: interval.micros,
                days: None,
                zoned: None,
            }
        }
        _ => return Ok(None),
    };
    let written = date_fields(args.text(1))
        .into_iter()
        .map(|field| parts.write(field))
        .collect::<Option<String>>();
    written.map(Some).ok_or_else(|| {
        err!(
            InvalidDatetimeFormat,
            "invalid format specification for an interval value"
        )
        .with_hint("Intervals are not tied to specific calendar dates.")
    })
}

impl Parts<'_> {
    /// `None` if an interval does not have the field.
    fn write(
        &self,
        Field {
            token,
            compact,
            ordinal,
        }: Field,
    ) -> Option<String> {
        let (keyword, written) = match token {
            Token::Keyword(keyword, written) => (keyword, written),
            Token::Character(c) => return Some(c.into()),
        };
        if let Some((number, width)) = self.number(keyword) {
            // Fractions keep their zeros, and a sign takes no digit's place.
            let width = if compact && !matches!(keyword, "MS" | "US") && !keyword.starts_with("FF")
            {
                0
            } else {
                width + usize::from(number < 0 && keyword != "DD")
            };
            let digits = if keyword == "Y,YYY" {
                format!("{},{:03}", number / 1000, number % 1000)
            } else {
                format!("{number:0width$}")
            };
            return Some(format!(
                "{digits}{}",
                ordinal.map_or_else(String::new, |written| in_case_of(
                    written,
                    ordinal_suffix(&digits)
                ))
            ));
        }
        let offset = self
            .zoned
            .map_or(0, |(zone, instant)| zone.offset_at(instant));
        let month = || self.days.map(|_| MONTH_NAMES[self.date.month as usize - 1]);
        let day = || self.days.map(|days| DAY_NAMES[weekday(days) as usize]);
        let is_afternoon = self.time / MICROS_PER_HOUR % 24 >= 12;
        let (text, width) = match keyword {
            "FX" => (String::new(), 0),
            "Q" if self.date.month == 0 => (String::new(), 0),
            "AM" | "PM" => (if is_afternoon { "PM" } else { "AM" }.to_owned(), 0),
            "A.M." | "P.M." => (if is_afternoon { "P.M." } else { "A.M." }.to_owned(), 0),
            "AD" | "BC" => (
                self.days
                    .map(|_| if self.date.year > 0 { "AD" } else { "BC" })?
                    .to_owned(),
                0,
            ),
            "A.D." | "B.C." => (
                self.days
                    .map(|_| if self.date.year > 0 { "A.D." } else { "B.C." })?
                    .to_owned(),
                0,
            ),
            "MONTH" => (month()?.to_owned(), 9),
            "MON" => (month()?[..3].to_owned(), 0),
            "DAY" => (day()?.to_owned(), 9),
            "DY" => (day()?[..3].to_owned(), 0),
            "RM" => (
                self.days
                    .map(|_| ROMAN_MONTHS[self.date.month as usize - 1])?
                    .to_owned(),
                4,
            ),
            "TZ" => (
                self.days
                    .map(|_| {
                        self.zoned
                            .map(|(zone, instant)| zone.abbreviation_at(instant))
                    })?
                    .unwrap_or_default(),
                0,
            ),
            "TZH" => (
                self.days.map(|_| {
                    format!(
                        "{}{:02}",
                        if offset < 0 { '-' } else { '+' },
                        offset.abs() / 3600
                    )
                })?,
                0,
            ),
            "TZM" => (
                self.days
                    .map(|_| format!("{:02}", offset.abs() / 60 % 60))?,
                0,
            ),
            "OF" => {
                let mut text = String::new();
                self.days
                    .and(write_offset(&mut text, offset / 60 * 60).ok())?;
                (
                    if compact && text[1..].starts_with('0') {
                        text.replacen('0', "", 1)
                    } else {
                        text
                    },
                    0,
                )
            }
            _ => return None,
        };
        Some(format!(
            "{:width$}",
            in_case_of(written, &text),
            width = if compact { 0 } else { width }
        ))
    }

    /// A numeric field and the digits that it is padded to.
    fn number(&self, keyword: &str) -> Option<(i64, usize)> {
        let Self {
            date, time, days, ..
        } = *self;
        let of_era = |year: i64| {
            if days.is_some() {
                Civil::new_year(year).year_of_era()
            } else {
                year
            }
        };
        let day_of_year = || {
            days.map_or((date.year * 12 + date.month) * 30 + date.day, |_| {
                date.day_of_year()
            })
        };
        let last_digits = |number: i64| (number % 10_i64.pow(keyword.len() as u32), keyword.len());
        let fraction = |digits: usize| {
            (
                time % MICROS_PER_SECOND / 10_i64.pow(6 - digits as u32),
                digits,
            )
        };
        Some(match keyword {
            "HH24" => (time / MICROS_PER_HOUR, 2),
            "HH" | "HH12" => (
                match time / MICROS_PER_HOUR % 12 {
                    0 => 12,
                    hour => hour,
                },
                2,
            ),
            "MI" => (time / MICROS_PER_MINUTE % 60, 2),
            "SS" => (time / MICROS_PER_SECOND % 60, 2),
            "SSSS" | "SSSSS" => (time / MICROS_PER_SECOND, 0),
            "MS" => fraction(3),
            "US" => fraction(6),
            _ if keyword.starts_with("FF") => fraction(keyword[2..].parse().ok()?),
            "YYYY" | "Y,YYY" => (of_era(date.year), 4),
            "YYY" | "YY" | "Y" => last_digits(of_era(date.year)),
            "IYYY" => (of_era(iso_week(days?).0), 4),
            "IYY" | "IY" | "I" => last_digits(of_era(iso_week(days?).0)),
            "CC" if days.is_none() => (date.year / 100, 2),
            "CC" => (
                if date.year > 0 {
                    (date.year - 1) / 100 + 1
                } else {
                    date.year / 100 - 1
                },
                2,
            ),
            "Q" if date.month != 0 => ((date.month - 1) / 3 + 1, 0),
            "MM" => (date.month, 2),
            "WW" => ((day_of_year() - 1) / 7 + 1, 2),
            "IW" => (iso_week(days?).1, 2),
            "W" => ((date.day - 1) / 7 + 1, 0),
            "DDD" => (day_of_year(), 3),
            "IDDD" => ((iso_week(days?).1 - 1) * 7 + weekday(days? - 1) + 1, 3),
            "DD" => (date.day, 2),
            "D" => (weekday(days?) + 1, 0),
            "ID" => (weekday(days? - 1) + 1, 0),
            "J" => (days? + UNIX_EPOCH_JULIAN, 0),
            _ => return None,
        })
    }
}
