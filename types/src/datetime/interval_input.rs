//! Reads intervals: PostgreSQL's own form, the SQL standard's and ISO 8601.

use super::interval::DAYS_PER_MONTH;
use super::{Interval, MICROS_PER_DAY, Unit};
use crate::{Result, err};

enum Fault {
    Syntax,
    Overflow,
}

#[derive(Default)]
struct Parts {
    months: i128,
    days: i128,
    micros: i128,
    seen: Vec<Unit>,
}

impl Interval {
    /// Reads an interval, in which a last number without a unit counts `default_unit`s.
    pub fn parse(text: &str, default_unit: Unit) -> Result<Self> {
        let mut parts = Parts::default();
        let read = match text.trim().strip_prefix('P') {
            Some(iso) => parts.read_iso(iso),
            None => parts.read(&text.to_ascii_lowercase(), default_unit),
        };
        let overflow = || {
            err!(
                IntervalFieldOverflow,
                "interval field value out of range: \"{text}\""
            )
        };
        match read {
            Ok(()) if !parts.seen.is_empty() => {
                Self::new(parts.months, parts.days, parts.micros).map_err(|_| overflow())
            }
            Err(Fault::Overflow) => Err(overflow()),
            _ => Err(err!(
                InvalidDatetimeFormat,
                "invalid input syntax for type interval: \"{text}\""
            )),
        }
    }
}

impl Parts {
    /// Goes from right to left, since a unit follows its number.
    fn read(&mut self, text: &str, default_unit: Unit) -> Result<(), Fault> {
        let (mut unit, mut ago) = (default_unit, false);
        for token in tokens(text).iter().rev() {
            let (sign, unsigned) = token
                .strip_prefix('-')
                .map_or(("", token.trim_start_matches('+')), |rest| ("-", rest));
            if token == "ago" {
                ago = true;
            } else if token.starts_with(|c: char| c.is_ascii_alphabetic()) {
                unit = Unit::parse(token).ok_or(Fault::Syntax)?;
            } else if unsigned.contains(':') {
                self.read_clock(sign, unsigned, default_unit)?;
                unit = Unit::Day;
            } else if let Some((years, months)) = unsigned.split_once('-') {
                self.add(&format!("{sign}{years}"), Unit::Year)?;
                self.add_below(12.0, sign, months, Unit::Month)?;
            } else {
                self.add(token, unit)?;
                if unit == Unit::Hour {
                    unit = Unit::Day;
                }
            }
        }
        if ago {
            (self.months, self.days, self.micros) = (-self.months, -self.days, -self.micros);
        }
        Ok(())
    }

    fn read_clock(&mut self, sign: &str, clock: &str, default_unit: Unit) -> Result<(), Fault> {
        let (hours, minutes, seconds) = match clock.split(':').collect::<Vec<_>>()[..] {
            [minutes, seconds] if seconds.contains('.') && default_unit == Unit::Second => {
                ("0", minutes, seconds)
            }
            [hours, minutes] => (hours, minutes, "0"),
            [hours, minutes, seconds] => (hours, minutes, seconds),
            _ => return Err(Fault::Syntax),
        };
        self.add(&format!("{sign}{hours}"), Unit::Hour)?;
        self.add_below(60.0, sign, minutes, Unit::Minute)?;
        self.add_below(61.0, sign, seconds, Unit::Second)
    }

    fn read_iso(&mut self, text: &str) -> Result<(), Fault> {
        let (date, time) = text.split_once('T').unwrap_or((text, ""));
        let date_units = [
            ('Y', Unit::Year),
            ('M', Unit::Month),
            ('W', Unit::Week),
            ('D', Unit::Day),
        ];
        let time_units = [('H', Unit::Hour), ('M', Unit::Minute), ('S', Unit::Second)];
        for (part, units) in [(date, &date_units[..]), (time, &time_units[..])] {
            if !part.is_empty() && !part.ends_with(|c: char| c.is_ascii_alphabetic()) {
                let mut numbers = part.split(['-', ':']);
                for ((_, unit), number) in units
                    .iter()
                    .filter(|(_, unit)| *unit != Unit::Week)
                    .zip(&mut numbers)
                {
                    self.add(number, *unit)?;
                }
                // The form without separators, such as P00010203, is not read.
                if numbers.next().is_some() || !part.contains(['-', ':']) {
                    return Err(Fault::Syntax);
                }
                continue;
            }
            for field in part.split_inclusive(|c: char| c.is_ascii_alphabetic()) {
                let (number, unit) = units
                    .iter()
                    .find_map(|(letter, unit)| Some((field.strip_suffix(*letter)?, *unit)))
                    .ok_or(Fault::Syntax)?;
                self.add(number, unit)?;
            }
        }
        Ok(())
    }

    fn add_below(&mut self, limit: f64, sign: &str, number: &str, unit: Unit) -> Result<(), Fault> {
        if number.parse::<f64>().is_ok_and(|number| number >= limit) {
            return Err(Fault::Overflow);
        }
        self.add(&format!("{sign}{number}"), unit)
    }

    fn add(&mut self, number: &str, unit: Unit) -> Result<(), Fault> {
        let unsigned = number.strip_prefix(['+', '-']).unwrap_or(number);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let is_number = whole.len() + fraction.len() > 0
            && whole
                .bytes()
                .chain(fraction.bytes())
                .all(|byte| byte.is_ascii_digit());
        if !is_number || self.seen.contains(&unit) {
            return Err(Fault::Syntax);
        }
        self.seen.push(unit);
        let sign: i8 = if number.starts_with('-') { -1 } else { 1 };
        let whole = i128::from(sign)
            * i128::from(
                format!("0{whole}")
                    .parse::<i64>()
                    .map_err(|_| Fault::Overflow)?,
            );
        let fraction = f64::from(sign)
            * format!("0.{fraction}")
                .parse::<f64>()
                .map_err(|_| Fault::Syntax)?;
        match (unit, unit.micros(), unit.months()) {
            (_, Some(length), _) => {
                self.micros += whole * i128::from(length)
                    + (fraction * length as f64).round_ties_even() as i128
            }
            (Unit::Day, ..) => self.add_days(whole, fraction),
            (Unit::Week, ..) => self.add_days(whole * 7, fraction * 7.0),
            (Unit::Month, ..) => {
                self.months += whole;
                self.add_days(0, fraction * DAYS_PER_MONTH as f64);
            }
            (_, _, Some(length)) if unit != Unit::Quarter => {
                self.months += whole * i128::from(length)
                    + (fraction * length as f64).round_ties_even() as i128
            }
            _ => return Err(Fault::Syntax),
        }
        Ok(())
    }

    fn add_days(&mut self, whole: i128, more: f64) {
        self.days += whole + more as i128;
        self.micros += (more.fract() * MICROS_PER_DAY as f64).round_ties_even() as i128;
    }
}

/// Splits into words and numbers; a sign stays with the number after it.
fn tokens(text: &str) -> Vec<String> {
    let mut tokens: Vec<String> = Vec::new();
    let mut spaced = true;
    for c in text.chars() {
        if c.is_whitespace() || c == '@' || c == ',' {
            spaced = true;
            continue;
        }
        match tokens.last_mut() {
            Some(last)
                if last == "-"
                    || last == "+"
                    || (!spaced && last.ends_with(char::is_alphabetic) == c.is_alphabetic()) =>
            {
                last.push(c)
            }
            _ => tokens.push(c.into()),
        }
        spaced = false;
    }
    tokens
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_is_read() {
        for (text, printed) in [
            (
                "1 year 2 mons 3 days 04:05:06.5",
                "1 year 2 mons 3 days 04:05:06.5",
            ),
            ("@ 1.5 weeks ago", "-10 days -12:00:00"),
            ("-1 day +2h30m", "-1 days +02:30:00"),
            ("1-2 3 4:05", "1 year 2 mons 3 days 04:05:00"),
            ("P1Y2M3DT4H5M6S", "1 year 2 mons 3 days 04:05:06"),
            ("1.75 months", "1 mon 22 days 12:00:00"),
            ("90", "00:01:30"),
        ] {
            assert_eq!(
                Interval::parse(text, Unit::Second).unwrap().to_string(),
                printed
            );
        }
        for text in [
            "",
            "day",
            "1 day 1 day",
            "1 fortnight",
            "1:60",
            "3000000000 days",
        ] {
            assert!(Interval::parse(text, Unit::Second).is_err(), "{text}");
        }
    }
}
