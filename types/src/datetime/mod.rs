//! The calendar behind dates and timestamps, and their ISO text.

mod interval;
mod interval_input;
mod parse;
mod unit;
mod zone;

use std::fmt::{self, Write};
use std::time::{SystemTime, UNIX_EPOCH};

pub use interval::Interval;
pub(crate) use parse::{parse_date, parse_time, parse_timestamp, parse_timestamptz};
pub use unit::Unit;
pub use zone::Zone;

use crate::{Error, Result, err};

pub const MICROS_PER_SECOND: i64 = 1_000_000;
pub const MICROS_PER_MINUTE: i64 = 60 * MICROS_PER_SECOND;
pub const MICROS_PER_HOUR: i64 = 60 * MICROS_PER_MINUTE;
pub const MICROS_PER_DAY: i64 = 24 * MICROS_PER_HOUR;
/// The Julian day of 1970-01-01. Day 0, in 4714 BC, is PostgreSQL's first.
pub const UNIX_EPOCH_JULIAN: i64 = 2_440_588;
/// The day after 5874897-12-31.
const END_OF_DATES: i64 = 2_147_483_494 - UNIX_EPOCH_JULIAN;
/// The day after 294246-12-31: Unix microseconds end 30 years before PostgreSQL's do.
const END_OF_TIMESTAMPS: i64 = 106_751_982;

pub const MONTH_NAMES: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub const DAY_NAMES: [&str; 7] = [
    "Sunday",
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
];

/// A day of the proleptic Gregorian calendar. Year 0 is 1 BC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Civil {
    pub year: i64,
    pub month: i64,
    pub day: i64,
}

/// Days from 0000-03-01, where a 400-year era starts with its leap days last, to 1970-01-01.
const ERA_TO_EPOCH: i64 = 719_468;
const DAYS_PER_ERA: i64 = 146_097;

impl Civil {
    /// The date, if the calendar has it.
    pub fn new(year: i64, month: i64, day: i64) -> Option<Self> {
        let exists = i32::try_from(year).is_ok()
            && (1..=12).contains(&month)
            && (1..=days_in_month(year, month)).contains(&day);
        exists.then_some(Self { year, month, day })
    }

    /// The date that is `days` after 1970-01-01.
    #[inline]
    pub fn from_days(days: i64) -> Self {
        let (era, day_of_era) = (
            (days + ERA_TO_EPOCH).div_euclid(DAYS_PER_ERA),
            (days + ERA_TO_EPOCH).rem_euclid(DAYS_PER_ERA),
        );
        let year_of_era =
            (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / 146_096) / 365;
        let day_of_year = day_of_era - (365 * year_of_era + year_of_era / 4 - year_of_era / 100);
        let months_from_march = (5 * day_of_year + 2) / 153;
        let month = (months_from_march + 2) % 12 + 1;
        Self {
            year: era * 400 + year_of_era + i64::from(month <= 2),
            month,
            day: day_of_year - (153 * months_from_march + 2) / 5 + 1,
        }
    }

    /// Days since 1970-01-01.
    pub fn days(self) -> i64 {
        let year = self.year - i64::from(self.month <= 2);
        let year_of_era = year.rem_euclid(400);
        let day_of_year = (153 * ((self.month + 9) % 12) + 2) / 5 + self.day - 1;
        year.div_euclid(400) * DAYS_PER_ERA + year_of_era * 365 + year_of_era / 4
            - year_of_era / 100
            + day_of_year
            - ERA_TO_EPOCH
    }

    /// The first of January.
    pub fn new_year(year: i64) -> Self {
        Self {
            year,
            month: 1,
            day: 1,
        }
    }

    pub fn day_of_year(self) -> i64 {
        self.days() - Self::new_year(self.year).days() + 1
    }

    /// The year as it is written beside AD or BC.
    pub fn year_of_era(self) -> i64 {
        if self.year > 0 {
            self.year
        } else {
            1 - self.year
        }
    }

    /// Keeps the day of the month, or takes the month's last day if it is too short.
    pub(crate) fn add_months(self, months: i64) -> Self {
        let total = self.year * 12 + self.month - 1 + months;
        let (year, month) = (total.div_euclid(12), total.rem_euclid(12) + 1);
        Self {
            year,
            month,
            day: self.day.min(days_in_month(year, month)),
        }
    }
}

pub fn days_in_month(year: i64, month: i64) -> i64 {
    match month {
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

/// The day of the week, from 0 for Sunday, of a date in days since 1970-01-01.
#[inline]
pub fn weekday(days: i64) -> i64 {
    (days + 4).rem_euclid(7)
}

/// The Monday on or before a day.
pub fn week_start(days: i64) -> i64 {
    days - weekday(days - 1)
}

/// The ISO 8601 year and week.
pub fn iso_week(days: i64) -> (i64, i64) {
    let thursday = Civil::from_days(week_start(days) + 3);
    (thursday.year, (thursday.day_of_year() - 1) / 7 + 1)
}

/// The day and the time of day of a finite timestamp.
#[inline]
pub fn split(micros: i64) -> (i64, i64) {
    (
        micros.div_euclid(MICROS_PER_DAY),
        micros.rem_euclid(MICROS_PER_DAY),
    )
}

/// The inverse of [`split`], or an error if the timestamp is out of range.
pub fn join(days: i64, time: i64) -> Result<i64> {
    checked_timestamp(i128::from(days) * i128::from(MICROS_PER_DAY) + i128::from(time))
}

/// The timestamp, or an error if it is outside the supported range.
pub fn checked_timestamp(micros: impl Into<i128>) -> Result<i64> {
    let range = -UNIX_EPOCH_JULIAN * MICROS_PER_DAY..END_OF_TIMESTAMPS * MICROS_PER_DAY;
    i64::try_from(micros.into())
        .ok()
        .filter(|micros| range.contains(micros))
        .ok_or_else(|| out_of_range("timestamp"))
}

/// The date, or an error if it is outside PostgreSQL's range.
pub fn checked_date(days: i64) -> Result<i32> {
    if (-UNIX_EPOCH_JULIAN..END_OF_DATES).contains(&days) {
        Ok(days as i32)
    } else {
        Err(out_of_range("date"))
    }
}

pub fn out_of_range(what: &str) -> Error {
    err!(DatetimeFieldOverflow, "{what} out of range")
}

/// Whether a timestamp is neither `infinity` nor `-infinity`.
#[inline]
pub fn is_finite(micros: i64) -> bool {
    micros != i64::MIN && micros != i64::MAX
}

#[inline]
pub fn is_finite_date(days: i64) -> bool {
    days != i64::from(i32::MIN) && days != i64::from(i32::MAX)
}

/// The timestamp at the start of a day. An infinite date gives an infinite timestamp.
#[inline]
pub fn date_to_timestamp(days: i64) -> Result<i64> {
    match days {
        _ if is_finite_date(days) => join(days, 0)
            .map_err(|_| err!(DatetimeFieldOverflow, "date out of range for timestamp")),
        ..0 => Ok(i64::MIN),
        _ => Ok(i64::MAX),
    }
}

/// The day of a timestamp. An infinite timestamp gives an infinite date.
#[inline]
pub fn timestamp_to_date(micros: i64) -> i32 {
    match micros {
        i64::MIN => i32::MIN,
        i64::MAX => i32::MAX,
        _ => split(micros).0 as i32,
    }
}

/// The present in Unix microseconds.
pub fn clock() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |elapsed| elapsed.as_micros() as i64)
}

pub(crate) fn write_date(out: &mut impl Write, days: i32) -> fmt::Result {
    if !is_finite_date(days.into()) {
        return write_infinity(out, days < 0);
    }
    let date = Civil::from_days(days.into());
    write!(
        out,
        "{:04}-{:02}-{:02}{}",
        date.year_of_era(),
        date.month,
        date.day,
        era_suffix(date)
    )
}

/// Writes `hh:mm:ss` and as many decimals as are needed.
pub(crate) fn write_time(out: &mut impl Write, micros: u64) -> fmt::Result {
    let seconds = micros / 1_000_000;
    write!(
        out,
        "{:02}:{:02}:{:02}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60
    )?;
    let (mut fraction, mut width) = (micros % 1_000_000, 6);
    if fraction == 0 {
        return Ok(());
    }
    while fraction % 10 == 0 {
        (fraction, width) = (fraction / 10, width - 1);
    }
    write!(out, ".{fraction:0width$}")
}

/// Writes a timestamp; with a zone, as its local time and offset.
pub(crate) fn write_timestamp(
    out: &mut impl Write,
    micros: i64,
    zone: Option<&Zone>,
) -> fmt::Result {
    if !is_finite(micros) {
        return write_infinity(out, micros < 0);
    }
    let (days, time) = split(zone.map_or(micros, |zone| zone.to_local(micros)));
    let date = Civil::from_days(days);
    write!(
        out,
        "{:04}-{:02}-{:02} ",
        date.year_of_era(),
        date.month,
        date.day
    )?;
    write_time(out, time as u64)?;
    if let Some(zone) = zone {
        write_offset(out, zone.offset_at(micros))?;
    }
    out.write_str(era_suffix(date))
}

/// Writes `+hh`, and minutes and seconds if there are any.
pub fn write_offset(out: &mut impl Write, seconds_east: i32) -> fmt::Result {
    let seconds = seconds_east.unsigned_abs();
    write!(
        out,
        "{}{:02}",
        if seconds_east < 0 { '-' } else { '+' },
        seconds / 3600
    )?;
    if !seconds.is_multiple_of(3600) {
        write!(out, ":{:02}", seconds / 60 % 60)?;
    }
    if !seconds.is_multiple_of(60) {
        write!(out, ":{:02}", seconds % 60)?;
    }
    Ok(())
}

fn write_infinity(out: &mut impl Write, negative: bool) -> fmt::Result {
    out.write_str(if negative { "-infinity" } else { "infinity" })
}

fn era_suffix(date: Civil) -> &'static str {
    if date.year > 0 { "" } else { " BC" }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn days_and_dates_convert_both_ways() {
        assert_eq!(
            Civil::from_days(-UNIX_EPOCH_JULIAN),
            Civil {
                year: -4713,
                month: 11,
                day: 24
            }
        );
        assert_eq!(Civil::from_days(END_OF_DATES), Civil::new_year(5_874_898));
        assert_eq!(
            Civil::from_days(END_OF_TIMESTAMPS),
            Civil::new_year(294_247)
        );
        for days in (-800_000..800_000).step_by(37) {
            let date = Civil::from_days(days);
            assert_eq!(
                Civil::new(date.year, date.month, date.day).map(Civil::days),
                Some(days)
            );
        }
    }

    #[test]
    fn iso_weeks_cross_the_new_year() {
        assert_eq!(iso_week(Civil::new_year(2021).days()), (2020, 53));
        assert_eq!(iso_week(Civil::new_year(2020).days() - 2), (2020, 1));
    }
}
