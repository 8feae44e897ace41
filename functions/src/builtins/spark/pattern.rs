//! Local times by the common letters of Java's `SimpleDateFormat`.

use elastigres_types::datetime::{
    Civil, DAY_NAMES, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES,
};
use elastigres_types::{Error, Result, datetime};

#[derive(Clone, Copy)]
enum Piece {
    Literal(char),
    /// A letter, and how often it is repeated.
    Field(char, usize),
}

fn pieces(pattern: &str) -> Result<Vec<Piece>> {
    let (mut pieces, mut chars, mut is_quoted) = (Vec::new(), pattern.chars().peekable(), false);
    while let Some(letter) = chars.next() {
        if letter == '\'' && chars.next_if_eq(&'\'').is_none() {
            is_quoted = !is_quoted;
        } else if is_quoted || !letter.is_ascii_alphabetic() {
            pieces.push(Piece::Literal(letter));
        } else if "yMdDEaHhmsS".contains(letter) {
            let width = 1 + std::iter::from_fn(|| chars.next_if_eq(&letter)).count();
            pieces.push(Piece::Field(letter, width));
        } else {
            return Err(
                Error::unsupported(format!("the letter {letter} in a date pattern"))
                    .with_hint("The letters are y, M, d, D, E, a, H, h, m, s and S."),
            );
        }
    }
    Ok(pieces)
}

pub(super) fn format(micros: i64, pattern: &str) -> Result<String> {
    let (days, time) = datetime::split(datetime::checked_timestamp(micros)?);
    let (civil, hour) = (Civil::from_days(days), time / MICROS_PER_HOUR);
    let written = |piece| {
        let (letter, width) = match piece {
            Piece::Literal(literal) => return literal.to_string(),
            Piece::Field(letter, width) => (letter, width),
        };
        let word = |name: &str| name[..if width > 3 { name.len() } else { 3 }].to_owned();
        let number = |number: i64| format!("{:0>1$}", number.to_string(), width.min(99));
        match letter {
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
            _ => number(time / 1000 % 1000),
        }
    };
    Ok(pieces(pattern)?.into_iter().map(written).collect())
}

/// To the second, as in Spark 2, which also ignores text after the pattern. `None` if it does not
/// fit.
pub(super) fn parse(text: &str, pattern: &str) -> Result<Option<i64>> {
    let pieces = pieces(pattern)?;
    if pieces
        .iter()
        .any(|piece| matches!(piece, Piece::Field('y', ..=2) | Piece::Field('D', _)))
    {
        return Err(Error::unsupported(
            "reading a short year or a day of the year by a date pattern",
        )
        .with_hint("Spark's versions disagree on these. Use yyyy, MM and dd."));
    }
    Ok(read(text.trim_start(), &pieces))
}

fn read(mut text: &str, pieces: &[Piece]) -> Option<i64> {
    let (mut year, mut month, mut day, mut time, mut afternoon) = (1970, 1, 1, 0, 0);
    for (at, piece) in pieces.iter().enumerate() {
        match *piece {
            Piece::Literal(literal) => text = text.strip_prefix(literal)?,
            Piece::Field('M', 3..) => month = 1 + take_name(&mut text, &MONTH_NAMES)?,
            Piece::Field('E', _) => _ = take_name(&mut text, &DAY_NAMES)?,
            Piece::Field('a', _) => afternoon = take_name(&mut text, &["AM", "PM"])?,
            Piece::Field(letter, width) => {
                // Only its width tells a number from one that follows at once.
                let abuts = matches!(pieces.get(at + 1), Some(Piece::Field(..)));
                let most = if abuts { width.min(9) } else { 9 };
                let digits = text
                    .bytes()
                    .take(most)
                    .take_while(u8::is_ascii_digit)
                    .count();
                let number: i64 = text[..digits].parse().ok()?;
                text = &text[digits..];
                match (letter, number) {
                    ('y', ..=9999) => year = number,
                    ('M', _) => month = number,
                    ('d', _) => day = number,
                    ('H', ..24) => time += number * MICROS_PER_HOUR,
                    ('h', 1..=12) => time += number % 12 * MICROS_PER_HOUR,
                    ('m', ..60) => time += number * MICROS_PER_MINUTE,
                    ('s', ..60) => time += number * MICROS_PER_SECOND,
                    ('S', _) => {}
                    _ => return None,
                }
            }
        }
    }
    if pieces
        .iter()
        .any(|piece| matches!(piece, Piece::Field('h', _)))
    {
        time += afternoon * 12 * MICROS_PER_HOUR;
    }
    datetime::join(Civil::new(year, month, day)?.days(), time).ok()
}

/// The position of the name that the text starts with, in full or by three letters.
fn take_name(text: &mut &str, names: &[&str]) -> Option<i64> {
    let starts_with = |name: &&str| {
        text.get(..name.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(name))
    };
    let (at, name) = names.iter().enumerate().find_map(|(at, name)| {
        Some((
            at,
            [*name, &name[..name.len().min(3)]]
                .into_iter()
                .find(starts_with)?,
        ))
    })?;
    *text = &text[name.len()..];
    Some(at as i64)
}
