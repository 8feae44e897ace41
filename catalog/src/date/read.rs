//! Reads text by a compiled pattern.

use super::parts::{Parts, billionths, digits, eat, number, zone};
use super::pattern::{Part, Token};

pub(super) const MONTHS: [&str; 12] = [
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
pub(super) const DAYS: [&str; 7] = [
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
    "Sunday",
];

pub(super) fn read(tokens: &[Token], mut text: &str) -> Option<Parts> {
    let mut parts = Parts::default();
    read_tokens(tokens, &mut text, &mut parts)?;
    text.is_empty().then_some(parts)
}

fn read_tokens(tokens: &[Token], rest: &mut &str, parts: &mut Parts) -> Option<()> {
    for token in tokens {
        match token {
            Token::Literal(expected) => eat(rest, *expected).then_some(())?,
            Token::Number {
                part, least, most, ..
            } => set(parts, *part, number(rest, *least, *most)?),
            Token::Fraction { .. } => parts.nanosecond = billionths(digits(rest, 1, 9)?)?,
            Token::MonthName { .. } => parts.month = Some(word(rest, &MONTHS)? + 1),
            Token::DayName { .. } => parts.weekday = Some(word(rest, &DAYS)? + 1),
            Token::HalfOfDay => parts.afternoon = word(rest, &["AM", "PM"])? == 1,
            Token::Zone { .. } => parts.zone = Some(zone(rest)?),
            Token::Optional(inner) => {
                let (mut ahead, mut with_section) = (*rest, parts.clone());
                if read_tokens(inner, &mut ahead, &mut with_section).is_some() {
                    (*rest, *parts) = (ahead, with_section);
                }
            }
        }
    }
    Some(())
}

fn set(parts: &mut Parts, part: Part, value: i32) {
    match part {
        Part::Year => parts.year = Some(value),
        Part::YearOfCentury => parts.year = Some(2000 + value),
        Part::Month => parts.month = Some(value),
        Part::Day => parts.day = Some(value),
        Part::DayOfYear => parts.day_of_year = Some(value),
        Part::WeekYear => parts.week_year = Some(value),
        Part::Week => parts.week = Some(value),
        Part::Weekday => parts.weekday = Some(value),
        Part::ClockHour if value == 24 => parts.hour = 0,
        Part::HourOfHalf if value == 12 => parts.hour = 0,
        Part::Hour | Part::ClockHour | Part::HourOfHalf => parts.hour = value,
        Part::Minute => parts.minute = value,
        Part::Second => parts.second = value,
    }
}

/// Takes one of `words`, or its first three letters, off the front, and gives its position.
fn word(rest: &mut &str, words: &[&str]) -> Option<i32> {
    let spellings = words
        .iter()
        .zip(0..)
        .flat_map(|(word, at)| [(*word, at), (word.get(..3).unwrap_or(word), at)]);
    let mut found = spellings.filter(|(word, _)| {
        rest.get(..word.len())
            .is_some_and(|head| head.eq_ignore_ascii_case(word))
    });
    let (word, at) = found.next()?;
    *rest = &rest[word.len()..];
    Some(at)
}
