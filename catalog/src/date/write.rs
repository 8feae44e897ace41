//! Writes a time in UTC by a compiled pattern.

use std::fmt::Write;

use jiff::civil::DateTime;

use super::pattern::{Part, Token};
use super::read::{DAYS, MONTHS};

pub(super) fn write(tokens: &[Token], time: DateTime) -> Option<String> {
    let mut text = String::new();
    let word = |words: &[&'static str], number: i8, full: bool| {
        let word = words[number as usize - 1];
        if full { word } else { &word[..3] }
    };
    for token in tokens {
        match token {
            Token::Literal(literal) => text.push(*literal),
            Token::Number { part, width, .. } => {
                write!(text, "{:0width$}", value(*part, time)).ok()?
            }
            Token::Fraction { width } => {
                text.push_str(&format!("{:09}", time.subsec_nanosecond())[..*width])
            }
            Token::MonthName { full } => text.push_str(word(&MONTHS, time.month(), *full)),
            Token::DayName { full } => {
                text.push_str(word(&DAYS, time.weekday().to_monday_one_offset(), *full))
            }
            Token::HalfOfDay => text.push_str(if time.hour() < 12 { "AM" } else { "PM" }),
            Token::Zone { utc } => text.push_str(utc),
            Token::Optional(inner) => text.push_str(&write(inner, time)?),
        }
    }
    Some(text)
}

fn value(part: Part, time: DateTime) -> i16 {
    match part {
        Part::Year => time.year(),
        Part::YearOfCentury => time.year() % 100,
        Part::Month => time.month().into(),
        Part::Day => time.day().into(),
        Part::DayOfYear => time.day_of_year(),
        Part::WeekYear => time.date().iso_week_date().year(),
        Part::Week => time.date().iso_week_date().week().into(),
        Part::Weekday => time.weekday().to_monday_one_offset().into(),
        Part::Hour => time.hour().into(),
        Part::ClockHour => ((time.hour() + 23) % 24 + 1).into(),
        Part::HourOfHalf => ((time.hour() + 11) % 12 + 1).into(),
        Part::Minute => time.minute().into(),
        Part::Second => time.second().into(),
    }
}
