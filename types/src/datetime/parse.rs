//! Reads dates, times and timestamps, with month before day where the order is in doubt.

use super::{
    Civil, DAY_NAMES, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
    MONTH_NAMES, UNIX_EPOCH_JULIAN, Zone, checked_date, checked_timestamp, clock, join, split,
};
use crate::{Error, Result, Type, err};

pub(crate) fn parse_date(text: &str, zone: &Zone) -> Result<i32> {
    read(text, &Type::Date, zone, |fields| match fields.infinity {
        Some(sign) => Ok(if sign < 0 { i32::MIN } else { i32::MAX }),
        None => fields
            .time()
            .and_then(|_| checked_date(fields.days()?).map_err(|_| Fault::Range)),
    })
}

pub(crate) fn parse_time(text: &str, zone: &Zone) -> Result<i64> {
    read(text, &Type::Time, zone, |fields| {
        fields
            .clock
            .ok_or(Fault::Syntax)
            .and_then(|_| fields.time())
    })
}

pub(crate) fn parse_timestamp(text: &str, zone: &Zone) -> Result<i64> {
    read(text, &Type::Timestamp, zone, |fields| fields.local())
}

pub(crate) fn parse_timestamptz(text: &str, zone: &Zone) -> Result<i64> {
    read(text, &Type::Timestamptz, zone, |fields| {
        let local = fields.local()?;
        let instant = match fields.offset {
            _ if fields.infinity.is_some() => return Ok(local),
            Some(seconds) => local - seconds * MICROS_PER_SECOND,
            None => fields.zone.as_ref().unwrap_or(zone).to_instant(local),
        };
        checked_timestamp(instant).map_err(|_| Fault::Range)
    })
}

enum Fault {
    Syntax,
    Field,
    Range,
    Offset,
    Zone(Error),
}

fn read<T>(
    text: &str,
    ty: &Type,
    zone: &Zone,
    finish: impl Fn(&Fields) -> Result<T, Fault>,
) -> Result<T> {
    let mut fields = Fields::default();
    let result = fields
        .scan(text, *ty == Type::Time, zone)
        .and_then(|()| finish(&fields));
    let name = || ty.to_string().replace(" without time zone", "");
    result.map_err(|fault| match fault {
        Fault::Syntax => err!(
            InvalidDatetimeFormat,
            "invalid input syntax for type {}: \"{text}\"",
            name()
        ),
        Fault::Field => err!(
            DatetimeFieldOverflow,
            "date/time field value out of range: \"{text}\""
        ),
        Fault::Range => err!(
            DatetimeFieldOverflow,
            "{} out of range: \"{text}\"",
            if *ty == Type::Date {
                "date"
            } else {
                "timestamp"
            }
        ),
        Fault::Offset => err!(
            InvalidTimeZoneDisplacementValue,
            "time zone displacement out of range: \"{text}\""
        ),
        Fault::Zone(error) => error,
    })
}

#[derive(Default)]
struct Fields<'a> {
    /// The numbers of the date, in the order written.
    numbers: Vec<&'a str>,
    named_month: Option<i64>,
    /// A date given whole, as by `today`.
    whole_date: Option<i64>,
    /// Hours, and microseconds within the hour.
    clock: Option<(i64, i64)>,
    afternoon: Option<bool>,
    before_christ: bool,
    offset: Option<i64>,
    zone: Option<Zone>,
    infinity: Option<i8>,
}

impl<'a> Fields<'a> {
    fn scan(&mut self, text: &'a str, time_only: bool, zone: &Zone) -> Result<(), Fault> {
        let mut rest = text.trim();
        if rest.eq_ignore_ascii_case("infinity") || rest.eq_ignore_ascii_case("-infinity") {
            self.infinity = Some(if rest.starts_with('-') { -1 } else { 1 });
            return Ok(());
        }
        while let Some(first) = rest.chars().next() {
            let has_date = self.whole_date.is_some()
                || self.numbers.len() + usize::from(self.named_month.is_some()) >= 3;
            let digits = || {
                rest.find(|c: char| !c.is_ascii_digit())
                    .unwrap_or(rest.len())
            };
            match first {
                '0'..='9'
                    if rest[digits()..].starts_with(':')
                        || has_date
                        || (time_only
                            && matches!(digits(), 4 | 6)
                            && !rest[digits()..].starts_with('-')) =>
                {
                    self.read_clock(take(&mut rest, |c| {
                        c.is_ascii_digit() || c == ':' || c == '.'
                    }))?;
                }
                '0'..='9' => match take(&mut rest, |c| c.is_ascii_digit()) {
                    run if self.numbers.is_empty()
                        && matches!(run.len(), 6 | 8)
                        && !rest.starts_with('-') =>
                    {
                        let date = self.civil(
                            &run[..run.len() - 4],
                            number(&run[run.len() - 4..run.len() - 2])?,
                            number(&run[run.len() - 2..])?,
                        )?;
                        self.whole_date = Some(date.days());
                    }
                    run => self.numbers.push(run),
                },
                '+' | '-' if first == '+' || has_date || self.clock.is_some() => {
                    rest = rest[1..].trim_start();
                    self.read_offset(
                        first == '-',
                        take(&mut rest, |c| c.is_ascii_digit() || c == ':'),
                    )?;
                }
                '-' | '/' | '.'
                    if has_date || (self.numbers.is_empty() && self.named_month.is_none()) =>
                {
                    return Err(Fault::Syntax);
                }
                '-' | '/' | '.' | ',' | ' ' | '\t' | '\n' | '\r' => rest = &rest[1..],
                _ if first.is_ascii_alphabetic() => {
                    let start = rest;
                    let word = take(&mut rest, |c| c.is_ascii_alphabetic());
                    if !self.read_word(word, &mut rest, zone)? {
                        rest = start;
                        self.read_zone(take(&mut rest, |c| {
                            c.is_ascii_alphanumeric() || "/_+-:".contains(c)
                        }))?;
                    }
                }
                _ => return Err(Fault::Syntax),
            }
        }
        Ok(())
    }

    fn read_clock(&mut self, text: &str) -> Result<(), Fault> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let (hours, minutes, seconds) = match whole.split(':').collect::<Vec<_>>()[..] {
            [run] if run.len() == 4 => (&run[..2], &run[2..], "0"),
            [run] if run.len() == 6 => (&run[..2], &run[2..4], &run[4..]),
            [minutes, seconds] if text.contains('.') => ("0", minutes, seconds),
            [hours, minutes] => (hours, minutes, "0"),
            [hours, minutes, seconds] => (hours, minutes, seconds),
            _ => return Err(Fault::Syntax),
        };
        let fraction = format!("0.{fraction}")
            .parse::<f64>()
            .map_err(|_| Fault::Syntax)?;
        let (hours, minutes, seconds) = (number(hours)?, number(minutes)?, number(seconds)?);
        if minutes > 59 || seconds > 60 || hours > 24 {
            return Err(Fault::Field);
        }
        let micros = minutes * MICROS_PER_MINUTE
            + seconds * MICROS_PER_SECOND
            + (fraction * 1e6).round_ties_even() as i64;
        set_once(&mut self.clock, (hours, micros))
    }

    fn read_offset(&mut self, westwards: bool, text: &str) -> Result<(), Fault> {
        let (hours, minutes, seconds) = match text.split(':').collect::<Vec<_>>()[..] {
            [run] if run.len() > 2 => (&run[..run.len() - 2], &run[run.len() - 2..], "0"),
            [hours] => (hours, "0", "0"),
            [hours, minutes] => (hours, minutes, "0"),
            [hours, minutes, seconds] => (hours, minutes, seconds),
            _ => return Err(Fault::Syntax),
        };
        let (hours, minutes, seconds) = (number(hours)?, number(minutes)?, number(seconds)?);
        if hours > 15 || minutes > 59 || seconds > 59 {
            return Err(Fault::Offset);
        }
        set_once(
            &mut self.offset,
            (hours * 3600 + minutes * 60 + seconds) * if westwards { -1 } else { 1 },
        )
    }

    fn read_zone(&mut self, name: &str) -> Result<(), Fault> {
        let zone = Zone::named(&name.to_ascii_lowercase()).map_err(|error| {
            if name.contains('/') {
                Fault::Zone(error)
            } else {
                Fault::Syntax
            }
        })?;
        if self.offset.is_some() {
            return Err(Fault::Syntax);
        }
        set_once(&mut self.zone, zone)
    }

    /// Reads a word such as a month's name. Returns false if the word is not known.
    fn read_word(&mut self, word: &str, rest: &mut &str, zone: &Zone) -> Result<bool, Fault> {
        let word = word.to_ascii_lowercase();
        let names =
            |name: &&str| name.eq_ignore_ascii_case(&word) || name[..3].eq_ignore_ascii_case(&word);
        let today = || split(zone.to_local(clock()));
        match word.as_str() {
            "t" | "ad" | "at" | "on" | "tues" | "thur" | "thurs" => {}
            "z" if rest.is_empty() => set_once(&mut self.offset, 0)?,
            "bc" => self.before_christ = true,
            "am" | "pm" => set_once(&mut self.afternoon, word == "pm")?,
            "allballs" => set_once(&mut self.clock, (0, 0))?,
            "epoch" => (self.whole_date, self.offset) = (Some(0), Some(0)),
            "today" => self.whole_date = Some(today().0),
            "tomorrow" => self.whole_date = Some(today().0 + 1),
            "yesterday" => self.whole_date = Some(today().0 - 1),
            "now" => {
                let (days, time) = today();
                (self.whole_date, self.clock) = (Some(days), Some((0, time)));
            }
            "j" => {
                self.whole_date =
                    Some(number(take(rest, |c| c.is_ascii_digit()))? - UNIX_EPOCH_JULIAN)
            }
            "sept" => set_once(&mut self.named_month, 9)?,
            _ => match MONTH_NAMES.iter().position(names) {
                Some(index) => set_once(&mut self.named_month, index as i64 + 1)?,
                None => return Ok(DAY_NAMES.iter().any(names)),
            },
        }
        Ok(true)
    }

    fn days(&self) -> Result<i64, Fault> {
        let date = match (self.whole_date, self.named_month, &self.numbers[..]) {
            (Some(days), None, []) => return Ok(days),
            (None, None, [year, month, day]) if year.len() > 2 => {
                self.civil(year, number(month)?, number(day)?)?
            }
            (None, None, [month, day, year]) => self.civil(year, number(month)?, number(day)?)?,
            (None, None, [year, day]) if year.len() > 2 && day.len() == 3 => {
                return Ok(self.civil(year, 1, 1)?.days() + number(day)? - 1);
            }
            (None, Some(month), [year, day]) if year.len() > 2 => {
                self.civil(year, month, number(day)?)?
            }
            (None, Some(month), [day, year]) => self.civil(year, month, number(day)?)?,
            _ => return Err(Fault::Syntax),
        };
        Ok(date.days())
    }

    fn civil(&self, year: &str, month: i64, day: i64) -> Result<Civil, Fault> {
        let year = match (number(year)?, year.len()) {
            (year @ 1.., _) if self.before_christ => 1 - year,
            (year @ ..70, ..=2) => year + 2000,
            (year, ..=2) => year + 1900,
            (0, _) => return Err(Fault::Field),
            (year, _) => year,
        };
        Civil::new(year, month, day).ok_or(Fault::Field)
    }

    fn time(&self) -> Result<i64, Fault> {
        let (hours, micros) = self.clock.unwrap_or_default();
        let hours = match self.afternoon {
            Some(_) if hours > 12 => return Err(Fault::Field),
            Some(afternoon) => hours % 12 + 12 * i64::from(afternoon),
            None => hours,
        };
        Some(hours * MICROS_PER_HOUR + micros)
            .filter(|time| *time <= MICROS_PER_DAY)
            .ok_or(Fault::Field)
    }

    fn local(&self) -> Result<i64, Fault> {
        match self.infinity {
            Some(sign) => Ok(if sign < 0 { i64::MIN } else { i64::MAX }),
            None => join(self.days()?, self.time()?).map_err(|_| Fault::Range),
        }
    }
}

fn take<'a>(rest: &mut &'a str, wanted: impl Fn(char) -> bool) -> &'a str {
    let (taken, after) = rest.split_at(rest.find(|c| !wanted(c)).unwrap_or(rest.len()));
    *rest = after;
    taken
}

fn number(digits: &str) -> Result<i64, Fault> {
    digits.parse::<i32>().map(i64::from).map_err(|_| {
        if digits.is_empty() {
            Fault::Syntax
        } else {
            Fault::Field
        }
    })
}

fn set_once<T>(slot: &mut Option<T>, value: T) -> Result<(), Fault> {
    slot.replace(value).map_or(Ok(()), |_| Err(Fault::Syntax))
}

#[cfg(test)]
mod tests {
    use crate::{Type, Value, Zone};

    fn reprint(text: &str) -> Result<String, &'static str> {
        let zone = Zone::parse("america/new_york").unwrap();
        let value =
            Value::parse(text, &Type::Timestamptz, &zone).map_err(|error| error.state().code())?;
        Ok(value.to_text(&Type::Timestamptz, &zone))
    }

    #[test]
    fn timestamps_are_read_in_their_many_forms() {
        for (text, printed) in [
            ("2013-01-01T10:00:00.120Z", "2013-01-01 05:00:00.12-05"),
            ("2013-07-01 10:00+05:30", "2013-07-01 00:30:00-04"),
            ("January 8, 99 4:05 PM PST", "1999-01-08 19:05:00-05"),
            ("1/8/1999", "1999-01-08 00:00:00-05"),
            ("20130101T101112 Europe/Paris", "2013-01-01 04:11:12-05"),
            ("2018-03-11 02:30", "2018-03-11 03:30:00-04"),
            ("2018-11-04 01:30", "2018-11-04 01:30:00-05"),
            ("0044-03-15 BC", "0044-03-15 00:00:00-04:56:02 BC"),
            ("12000-07-01", "12000-07-01 00:00:00-04"),
        ] {
            assert_eq!(reprint(text).as_deref(), Ok(printed));
        }
    }

    #[test]
    fn faults_have_postgresqls_codes() {
        for (text, code) in [
            ("", "22007"),
            ("2013-01", "22007"),
            ("2013-02-29", "22008"),
            ("2013-01-01 25:00", "22008"),
            ("2013-01-01 10:00+16", "22009"),
            ("2013-01-01 Mars/Base", "22023"),
            ("2013-01-01 é", "22007"),
        ] {
            assert_eq!(reprint(text), Err(code), "{text}");
        }
    }
}
