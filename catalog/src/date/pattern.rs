//! Compiles a date pattern into tokens.

use std::iter::Peekable;
use std::str::Chars;

/// Libraries disagree on some letters, and on how strictly widths are read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Letters {
    JavaTime,
    Joda,
    /// Joda's, with a year of two digits taken to be in this century.
    JodaShortYears,
    SimpleDateFormat,
    /// Joda's letters with strict widths and java.time's optional sections.
    BuiltIn,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Token {
    Literal(char),
    /// Written in `width` digits, and read from `least` to `most`.
    Number {
        part: Part,
        width: usize,
        least: usize,
        most: usize,
    },
    Fraction {
        width: usize,
    },
    MonthName {
        full: bool,
    },
    DayName {
        full: bool,
    },
    HalfOfDay,
    /// `utc` is how it spells UTC.
    Zone {
        utc: &'static str,
    },
    Optional(Vec<Token>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Year,
    YearOfCentury,
    Month,
    Day,
    DayOfYear,
    WeekYear,
    Week,
    Weekday,
    Hour,
    /// 1 to 24.
    ClockHour,
    /// 0 to 11, or 12 for 0.
    HourOfHalf,
    Minute,
    Second,
}

const DEEPEST_SECTION: usize = 16;

/// `None` for a letter that we do not know, or whose meaning depends on a locale or on today's
/// date.
pub(super) fn compile(pattern: &str, letters: Letters) -> Option<Vec<Token>> {
    let mut tokens = section(&mut pattern.chars().peekable(), letters, 0)?;
    if matches!(
        letters,
        Letters::Joda | Letters::JodaShortYears | Letters::SimpleDateFormat
    ) {
        relax(&mut tokens);
    }
    Some(tokens)
}

/// Lets each number be shorter than its width, unless it touches another.
pub(super) fn relax(tokens: &mut [Token]) {
    let is_number = |token: Option<&Token>| {
        matches!(token, Some(Token::Number { .. } | Token::Fraction { .. }))
    };
    for at in 0..tokens.len() {
        let apart = !is_number(tokens.get(at + 1)) && (at == 0 || !is_number(tokens.get(at - 1)));
        match &mut tokens[at] {
            // A year keeps its width, or `24` would be read as the year 24.
            Token::Number { part, least, .. } if apart && *part != Part::Year => *least = 1,
            Token::Optional(inner) => relax(inner),
            _ => {}
        }
    }
}

pub(super) fn has_words(tokens: &[Token]) -> bool {
    tokens.iter().any(|token| match token {
        Token::MonthName { .. } | Token::DayName { .. } | Token::HalfOfDay => true,
        Token::Optional(inner) => has_words(inner),
        _ => false,
    })
}

fn section(chars: &mut Peekable<Chars<'_>>, letters: Letters, depth: usize) -> Option<Vec<Token>> {
    let mut tokens = Vec::new();
    while let Some(next) = chars.next() {
        match next {
            '[' if !matches!(letters, Letters::Joda | Letters::JodaShortYears)
                && depth >= DEEPEST_SECTION =>
            {
                return None;
            }
            '[' if !matches!(letters, Letters::Joda | Letters::JodaShortYears) => {
                tokens.push(Token::Optional(section(chars, letters, depth + 1)?))
            }
            ']' if depth > 0 => break,
            '\'' if chars.next_if_eq(&'\'').is_some() => tokens.push(Token::Literal('\'')),
            '\'' => loop {
                match chars.next()? {
                    '\'' if chars.next_if_eq(&'\'').is_none() => break,
                    literal => tokens.push(Token::Literal(literal)),
                }
            },
            letter if letter.is_ascii_alphabetic() => {
                let width = 1 + std::iter::from_fn(|| chars.next_if_eq(&letter)).count();
                tokens.push(letter_token(letter, width, letters)?);
            }
            literal => tokens.push(Token::Literal(literal)),
        }
    }
    Some(tokens)
}

fn letter_token(letter: char, width: usize, letters: Letters) -> Option<Token> {
    let joda = matches!(
        letters,
        Letters::Joda | Letters::JodaShortYears | Letters::BuiltIn
    );
    let number = |part, most: usize| Token::Number {
        part,
        width,
        least: width,
        most: most.max(width),
    };
    Some(match letter {
        'y' | 'u' if width == 2 && letters == Letters::JavaTime => number(Part::YearOfCentury, 2),
        'y' | 'Y' if width == 2 && letters == Letters::JodaShortYears => {
            number(Part::YearOfCentury, 2)
        }
        'y' | 'Y' | 'x' if width == 2 && letters != Letters::JavaTime => return None,
        'y' => number(Part::Year, 4),
        'u' if letters == Letters::JavaTime => number(Part::Year, 4),
        'Y' if joda => number(Part::Year, 4),
        'x' if joda => number(Part::WeekYear, 4),
        'w' if joda => number(Part::Week, 2),
        'e' if joda => number(Part::Weekday, 1),
        'M' | 'L' if width >= 3 => Token::MonthName { full: width > 3 },
        'M' | 'L' => number(Part::Month, 2),
        'd' => number(Part::Day, 2),
        'D' => number(Part::DayOfYear, 3),
        'E' => Token::DayName { full: width > 3 },
        'a' => Token::HalfOfDay,
        'H' => number(Part::Hour, 2),
        'k' => number(Part::ClockHour, 2),
        'h' | 'K' => number(Part::HourOfHalf, 2),
        'm' => number(Part::Minute, 2),
        's' => number(Part::Second, 2),
        'S' if width <= 9 => Token::Fraction { width },
        'X' => Token::Zone { utc: "Z" },
        'Z' if joda || width == 5 => Token::Zone {
            utc: if width == 3 { "UTC" } else { "Z" },
        },
        'Z' | 'x' => Token::Zone {
            utc: if letter == 'x' && width == 3 {
                "+00:00"
            } else {
                "+0000"
            },
        },
        'z' | 'V' => Token::Zone { utc: "UTC" },
        _ => return None,
    })
}
