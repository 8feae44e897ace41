//! Reads a date and time by a template, for `to_date` and `to_timestamp`.

use std::collections::HashMap;

use elastigres_types::datetime::{
    Civil, DAY_NAMES, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES,
    UNIX_EPOCH_JULIAN, week_start,
};
use elastigres_types::{Error, Result, bail, err};

use super::{Field, ROMAN_MONTHS, Token, date_fields};

pub(super) struct Moment {
    pub(super) days: i64,
    pub(super) time: i64,
    /// Microseconds east of UTC.
    pub(super) offset: Option<i64>,
}

pub(super) fn read(text: &str, template: &str) -> Result<Moment> {
    let mut reader = Reader {
        text,
        rest: text,
        values: HashMap::new(),
        is_iso: None,
    };
    reader.scan(&date_fields(template))?;
    let overflow = || {
        err!(
            DatetimeFieldOverflow,
            "date/time field value out of range: \"{text}\""
        )
    };
    let offset = match (reader.get("TZH"), reader.get("TZM")) {
        (None, None) => None,
        (None | Some(0..=15), None | Some(0..=59)) => Some(
            (reader.or("TZH", 0) * 60 + reader.or("TZM", 0))
                * reader.or("zone sign", 1)
                * MICROS_PER_MINUTE,
        ),
        _ => bail!(
            InvalidTimeZoneDisplacementValue,
            "time zone displacement out of range: \"{text}\""
        ),
    };
    Ok(Moment {
        days: reader.days()?.ok_or_else(overflow)?,
        time: reader.time()?.ok_or_else(overflow)?,
        offset,
    })
}

struct Reader<'t> {
    text: &'t str,
    rest: &'t str,
    /// The fields read, each under the name of its chief keyword.
    values: HashMap<&'static str, i64>,
    /// Whether the date is given by ISO weeks.
    is_iso: Option<bool>,
}

fn is_separator(c: char) -> bool {
    c.is_ascii_punctuation()
}

impl Reader<'_> {
    fn scan(&mut self, fields: &[Field]) -> Result<()> {
        let is_fixed = matches!(
            fields.first(),
            Some(Field {
                token: Token::Keyword("FX", _),
                ..
            })
        );
        // How many more characters have been skipped than the template had separators.
        let mut surplus = 0;
        for (index, field) in fields.iter().enumerate() {
            if !is_fixed && (index == 0 || matches!(field.token, Token::Keyword(..))) {
                surplus += self.skip_spaces();
            }
            let Some(next) = self.rest.chars().next() else {
                break;
            };
            match field.token {
                Token::Character(c) if !is_fixed && (c.is_whitespace() || is_separator(c)) => {
                    match next.is_whitespace() || is_separator(next) {
                        true => self.skip(1),
                        false => surplus -= 1,
                    }
                }
                Token::Character(_) if !is_fixed && surplus > 0 => surplus -= 1,
                Token::Character(_) => self.skip(1),
                Token::Keyword(keyword, written) => {
                    let runs_on = fields.get(index + 1).is_some_and(|next| match next.token {
                        Token::Keyword(next, _) => digits(next).is_some(),
                        Token::Character(c) => c.is_ascii_digit(),
                    });
                    self.field(
                        keyword,
                        written,
                        runs_on && !field.compact && field.ordinal.is_none(),
                        surplus,
                    )?;
                    self.skip(if field.ordinal.is_some() { 2 } else { 0 });
                    surplus = if is_fixed { 0 } else { self.skip_spaces() };
                }
            }
        }
        Ok(())
    }

    fn skip(&mut self, count: usize) {
        self.rest = &self.rest[self
            .rest
            .char_indices()
            .nth(count)
            .map_or(self.rest.len(), |(offset, _)| offset)..];
    }

    fn skip_spaces(&mut self) -> i64 {
        let before = self.rest.len();
        self.rest = self.rest.trim_ascii_start();
        (before - self.rest.len()) as i64
    }

    /// `runs_on` says that another number follows at once, so this one has a fixed width.
    fn field(
        &mut self,
        keyword: &'static str,
        written: &str,
        runs_on: bool,
        surplus: i64,
    ) -> Result<()> {
        self.check_convention(keyword)?;
        if keyword == "TZH" {
            // A minus may already have been taken for a separator.
            let was_minus =
                surplus > 0 && self.text[..self.text.len() - self.rest.len()].ends_with('-');
            self.values.insert(
                "zone sign",
                if self.rest.starts_with('-') || (was_minus && !self.rest.starts_with('+')) {
                    -1
                } else {
                    1
                },
            );
            self.skip(self.rest.starts_with(['+', '-']).into());
        }
        let (name, value) = match (keyword, digits(keyword)) {
            ("FX", _) => return Ok(()),
            ("AM" | "PM", _) => ("PM", self.word(["AM", "PM"], written)?),
            ("A.M." | "P.M.", _) => ("PM", self.word(["A.M.", "P.M."], written)?),
            ("AD" | "BC", _) => ("BC", self.word(["AD", "BC"], written)?),
            ("A.D." | "B.C.", _) => ("BC", self.word(["A.D.", "B.C."], written)?),
            ("MONTH", _) => ("MM", self.word(MONTH_NAMES, written)? + 1),
            ("MON", _) => (
                "MM",
                self.word(MONTH_NAMES.map(|name| &name[..3]), written)? + 1,
            ),
            ("RM", _) => ("MM", self.word(ROMAN_MONTHS, written)? + 1),
            ("DAY", _) => ("D", self.word(DAY_NAMES, written)? + 1),
            ("DY", _) => (
                "D",
                self.word(DAY_NAMES.map(|name| &name[..3]), written)? + 1,
            ),
            (_, Some(width)) => {
                let (number, length) = self.number(written, width, runs_on)?;
                self.numeric_field(keyword, number, length)
            }
            _ => {
                return Err(Error::unsupported(format!(
                    "reading the formatting field \"{written}\""
                )));
            }
        };
        if self
            .values
            .insert(name, value)
            .is_some_and(|earlier| earlier != value && earlier != 0)
        {
            bail!(
                InvalidDatetimeFormat,
                "conflicting values for \"{written}\" field in formatting string"
            );
        }
        Ok(())
    }

    fn check_convention(&mut self, keyword: &str) -> Result<()> {
        let is_iso = keyword.starts_with('I');
        let is_gregorian = keyword.starts_with('Y')
            || matches!(
                keyword,
                "MM" | "MON" | "MONTH" | "RM" | "DD" | "DDD" | "D" | "W" | "WW"
            );
        if (is_iso || is_gregorian) && *self.is_iso.get_or_insert(is_iso) != is_iso {
            return Err(err!(
                InvalidDatetimeFormat,
                "invalid combination of date conventions"
            )
            .with_hint(
                "Do not mix Gregorian and ISO week date conventions in a formatting template.",
            ));
        }
        Ok(())
    }

    fn numeric_field(
        &mut self,
        keyword: &'static str,
        number: i64,
        length: usize,
    ) -> (&'static str, i64) {
        match keyword {
            "YYYY" | "IYYY" => ("YYYY", number),
            "YYY" | "YY" | "Y" | "IYY" | "IY" | "I" => {
                self.values
                    .insert("short year", (keyword.len() <= 2).into());
                // The year nearest to 2020.
                (
                    "YYYY",
                    number
                        + match number {
                            _ if length >= 4 => 0,
                            ..70 | 100..520 => 2000,
                            70..100 => 1900,
                            _ => 1000,
                        },
                )
            }
            "HH" | "HH12" => {
                self.values.entry("12 hours").or_insert(1);
                ("HH24", number)
            }
            "MS" => (
                "US",
                number * 1000 * 10_i64.pow(3_u32.saturating_sub(length as u32)),
            ),
            _ if keyword == "US" || keyword.starts_with("FF") => {
                let unit = 10_i64.pow(6 - digits(keyword).unwrap_or(6) as u32);
                self.values.insert("precision", unit);
                (
                    "US",
                    number * 10_i64.pow(6_u32.saturating_sub(length as u32)),
                )
            }
            "ID" => ("D", number % 7 + 1),
            "IW" => ("WW", number),
            "IDDD" => ("DDD", number),
            "SSSSS" => ("SSSS", number),
            _ => (keyword, number),
        }
    }

    /// The index of the longest of `words` that comes next.
    fn word<const N: usize>(&mut self, words: [&str; N], field: &str) -> Result<i64> {
        let matches = words.iter().zip(0..).filter(|(word, _)| {
            self.rest
                .get(..word.len())
                .is_some_and(|next| next.eq_ignore_ascii_case(word))
        });
        let Some((word, index)) = matches.max_by_key(|(word, _)| word.len()) else {
            let found = self.rest.split_whitespace().next().unwrap_or_default();
            return Err(err!(
                InvalidDatetimeFormat,
                "invalid value \"{found}\" for \"{field}\""
            )
            .with_detail(
                "The given value did not match any of the allowed values for this field.",
            ));
        };
        self.skip(word.len());
        Ok(index)
    }

    fn number(&mut self, field: &str, width: usize, is_fixed_width: bool) -> Result<(i64, usize)> {
        let sign = usize::from(self.rest.starts_with(['+', '-']));
        let length = sign
            + self.rest[sign..]
                .bytes()
                .take_while(u8::is_ascii_digit)
                .count();
        if is_fixed_width && self.rest.len() < width {
            bail!(
                InvalidDatetimeFormat,
                "source string too short for \"{field}\" formatting field"
            );
        }
        if length == sign || (is_fixed_width && length < width) {
            bail!(
                InvalidDatetimeFormat,
                "invalid value \"{}\" for \"{field}\"",
                self.rest.chars().take(width).collect::<String>()
            );
        }
        let (number, rest) = self
            .rest
            .split_at(if is_fixed_width { width } else { length });
        self.rest = rest;
        let value = number.parse::<i32>().map_err(|_| {
            err!(
                DatetimeFieldOverflow,
                "value for \"{field}\" in source string is out of range"
            )
        })?;
        Ok((value.into(), number.len()))
    }

    fn get(&self, name: &str) -> Option<i64> {
        self.values.get(name).copied()
    }

    /// As in PostgreSQL, a field that is zero counts as left out.
    fn given(&self, name: &str) -> Option<i64> {
        self.get(name).filter(|value| *value != 0)
    }

    fn or(&self, name: &str, default: i64) -> i64 {
        self.given(name).unwrap_or(default)
    }

    fn year(&self) -> i64 {
        let era = if self.given("BC").is_some() { -1 } else { 1 };
        let year = match (self.given("YYYY"), self.given("CC")) {
            (Some(year), Some(century)) if self.given("short year").is_some() => {
                (century - 1) * 100 + (year - 1) % 100 + 1
            }
            (None, Some(century)) => (century - 1) * 100 + 1,
            (year, _) => year.unwrap_or(0),
        } * era;
        year + i64::from(year < 0)
    }

    fn days(&self) -> Result<Option<i64>> {
        if let Some(julian) = self.given("J") {
            return Ok(Some(julian - UNIX_EPOCH_JULIAN));
        }
        let (year, is_iso) = (self.year(), self.is_iso == Some(true));
        let new_year = Civil::new_year(year).days();
        let day_of_year = match (self.given("WW"), self.given("DDD")) {
            (Some(week), _) => {
                Some((week - 1) * 7 + 1 + if is_iso { (self.or("D", 2) + 5) % 7 } else { 0 })
            }
            (None, Some(_)) if year == 0 && self.given("BC").is_none() => bail!(
                InvalidDatetimeFormat,
                "cannot calculate day of year without year information"
            ),
            (None, day) => day,
        };
        let day = self
            .given("DD")
            .or(self.given("W").map(|week| (week - 1) * 7 + 1));
        Ok(match day_of_year {
            Some(day) if is_iso => Some(week_start(new_year + 3) + day - 1),
            Some(number) if self.or("MM", 1) <= 1 || day.unwrap_or(1) <= 1 => {
                Some(new_year + number - 1).filter(|days| Civil::from_days(*days).year == year)
            }
            _ => Civil::new(year, self.or("MM", 1), day.unwrap_or(1)).map(Civil::days),
        })
    }

    fn time(&self) -> Result<Option<i64>> {
        let of_day = self.or("SSSS", 0);
        let (mut hour, minute, second, micros) = (
            self.or("HH24", of_day / 3600),
            self.or("MI", of_day / 60 % 60),
            self.or("SS", of_day % 60),
            self.or("US", 0),
        );
        if self.get("12 hours").or(self.get("PM")).is_some() {
            if !(1..=12).contains(&hour) {
                return Err(err!(
                    InvalidDatetimeFormat,
                    "hour \"{hour}\" is invalid for the 12-hour clock"
                )
                .with_hint("Use the 24-hour clock, or give an hour between 1 and 12."));
            }
            hour = hour % 12 + 12 * self.or("PM", 0);
        }
        let is_valid = [
            (hour, 24),
            (minute, 60),
            (second, 60),
            (micros, MICROS_PER_SECOND),
        ]
        .iter()
        .all(|(value, limit)| (0..*limit).contains(value));
        let unit = self.or("precision", 1);
        Ok(is_valid.then(|| {
            hour * MICROS_PER_HOUR
                + minute * MICROS_PER_MINUTE
                + second * MICROS_PER_SECOND
                + (micros + unit / 2) / unit * unit
        }))
    }
}

/// The width of a numeric field.
fn digits(keyword: &str) -> Option<usize> {
    match keyword {
        "HH24" | "HH12" | "TZH" | "TZM" => Some(2),
        "MS" => Some(3),
        "US" => Some(6),
        "IDDD" => Some(3),
        "ID" => Some(1),
        "CC" | "DDD" | "DD" | "D" | "HH" | "IW" | "IYYY" | "IYY" | "IY" | "I" | "J" | "MI"
        | "MM" | "Q" | "SSSSS" | "SSSS" | "SS" | "WW" | "W" | "YYYY" | "YYY" | "YY" | "Y" => {
            Some(keyword.len())
        }
        _ => keyword.strip_prefix("FF")?.parse().ok(),
    }
}
