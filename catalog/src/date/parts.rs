//! The parts of a date as they were read, and the instant that they make.

use jiff::civil::{Date, ISOWeekDate, Time, Weekday};
use jiff::tz::{Offset, TimeZone};

#[derive(Debug, Clone, Default)]
pub(super) struct Parts {
    pub year: Option<i32>,
    pub month: Option<i32>,
    pub day: Option<i32>,
    pub day_of_year: Option<i32>,
    pub week_year: Option<i32>,
    pub week: Option<i32>,
    pub weekday: Option<i32>,
    pub hour: i32,
    pub afternoon: bool,
    pub minute: i32,
    pub second: i32,
    pub nanosecond: i32,
    pub zone: Option<StatedZone>,
}

#[derive(Debug, Clone)]
pub(super) enum StatedZone {
    Seconds(i32),
    Named(TimeZone),
}

impl Parts {
    /// Unix microseconds; `None` if there is no such date or time.
    pub(super) fn micros(&self, to_instant: impl Fn(i64) -> i64) -> Option<i64> {
        let hour = if self.afternoon && self.hour < 12 {
            self.hour + 12
        } else {
            self.hour
        };
        let time = Time::new(small(hour)?, small(self.minute)?, small(self.second)?, 0).ok()?;
        let civil = self.date()?.to_datetime(time);
        let fraction = i64::from(self.nanosecond / 1000);
        let local = civil
            .duration_since(jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0))
            .as_secs()
            * 1_000_000
            + fraction;
        Some(match &self.zone {
            None => to_instant(local),
            Some(StatedZone::Seconds(offset)) => local - i64::from(*offset) * 1_000_000,
            Some(StatedZone::Named(zone)) => {
                zone.to_timestamp(civil).ok()?.as_microsecond() + fraction
            }
        })
    }

    fn date(&self) -> Option<Date> {
        if let Some(year) = self.week_year {
            let weekday =
                Weekday::from_monday_one_offset(small(self.weekday.unwrap_or(1))?).ok()?;
            return Some(
                ISOWeekDate::new(small(year)?, small(self.week.unwrap_or(1))?, weekday)
                    .ok()?
                    .date(),
            );
        }
        let date = Date::new(
            small(self.year.unwrap_or(1970))?,
            small(self.month.unwrap_or(1))?,
            small(self.day.unwrap_or(1))?,
        )
        .ok()?;
        match self.day_of_year {
            Some(day) => date.with().day_of_year(small(day)?).build().ok(),
            None => Some(date),
        }
    }
}

fn small<T: TryFrom<i32>>(number: i32) -> Option<T> {
    number.try_into().ok()
}

/// Takes from `least` to `most` digits off the front.
pub(super) fn digits<'a>(rest: &mut &'a str, least: usize, most: usize) -> Option<&'a str> {
    let length = rest
        .bytes()
        .take(most)
        .take_while(u8::is_ascii_digit)
        .count();
    let (digits, after) = rest.split_at(length);
    (length >= least).then(|| *rest = after).map(|()| digits)
}

pub(super) fn number(rest: &mut &str, least: usize, most: usize) -> Option<i32> {
    digits(rest, least, most)?.parse().ok()
}

pub(super) fn eat(rest: &mut &str, expected: char) -> bool {
    rest.strip_prefix(expected)
        .map(|after| *rest = after)
        .is_some()
}

/// The digits after a decimal point, in billionths.
pub(super) fn billionths(fraction: &str) -> Option<i32> {
    let kept = fraction.get(..fraction.len().min(9))?;
    let value: i32 = kept
        .parse()
        .ok()
        .filter(|_| fraction.bytes().all(|byte| byte.is_ascii_digit()))?;
    Some(value * 10i32.pow(9 - kept.len() as u32))
}

/// Takes `Z`, an offset or a zone's name off the front.
pub(super) fn zone(rest: &mut &str) -> Option<StatedZone> {
    let in_name = |c: char| c.is_ascii_alphabetic() || matches!(c, '/' | '_');
    let (name, after) = rest.split_at(rest.find(|c| !in_name(c)).unwrap_or(rest.len()));
    *rest = after;
    if !matches!(name, "" | "Z" | "UT" | "UTC" | "GMT") {
        // An abbreviation such as CST means different zones to different readers.
        return name
            .contains('/')
            .then(|| TimeZone::get(name).ok().map(StatedZone::Named))?;
    }
    let sign = match (eat(rest, '-'), name) {
        (true, _) => -1,
        _ if eat(rest, '+') => 1,
        (_, "") => return None,
        _ => return Some(StatedZone::Seconds(0)),
    };
    let mut seconds = number(rest, 2, 2)? * 3600;
    for unit in [60, 1] {
        let mut ahead = *rest;
        eat(&mut ahead, ':');
        let Some(count) = number(&mut ahead, 2, 2) else {
            break;
        };
        (*rest, seconds) = (ahead, seconds + count * unit);
    }
    Offset::from_seconds(seconds)
        .ok()
        .map(|_| StatedZone::Seconds(sign * seconds))
}
