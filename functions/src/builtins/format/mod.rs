//! `to_char`, `to_date`, `to_timestamp` and `to_number`, and the templates that they share.

mod date_input;
mod date_output;
mod number;

use elastigres_types::Value;
use elastigres_types::datetime::{checked_date, checked_timestamp, join};

use super::Registry;
use crate::declaration::{Buckets, Declaration};

pub(super) fn register(registry: &mut Registry) {
    for ty in ["timestamp", "timestamptz"] {
        registry
            .add(
                &format!("to_char({ty}, text) -> text"),
                date_output::to_char,
            )
            .declare(&[Declaration::Buckets(Buckets::Template)]);
    }
    registry.add("to_char(interval, text) -> text", date_output::to_char);
    for ty in ["int4", "int8", "float4", "float8", "numeric"] {
        registry.add(&format!("to_char({ty}, text) -> text"), |args| {
            number::to_char(&args[0], args.text(1))
        });
    }
    registry.add("to_number(text, text) -> numeric", |args| {
        number::to_number(args.text(0), args.text(1))
    });
    registry.add("to_date(text, text) -> date", |args| {
        checked_date(date_input::read(args.text(0), args.text(1))?.days).map(Value::Date)
    });
    registry.add("to_timestamp(text, text) -> timestamptz", |args| {
        let moment = date_input::read(args.text(0), args.text(1))?;
        let local = join(moment.days, moment.time)?;
        checked_timestamp(
            moment
                .offset
                .map_or_else(|| args.zone.to_instant(local), |offset| local - offset),
        )
        .map(Value::Timestamptz)
    });
}

/// A part of a template.
#[derive(Clone, Copy, PartialEq)]
enum Token<'t> {
    /// The keyword in upper case, and as it was written.
    Keyword(&'static str, &'t str),
    Character(char),
}

/// Longer keywords come before those that they start with.
#[rustfmt::skip]
const DATE_KEYWORDS: &[&str] = &[
    "A.D.", "A.M.", "AD", "AM", "B.C.", "BC", "CC", "DAY", "DDD", "DD", "DY", "D", "FF1", "FF2",
    "FF3", "FF4", "FF5", "FF6", "FM", "FX", "HH24", "HH12", "HH", "IDDD", "ID", "IW", "IYYY", "IYY",
    "IY", "I", "J", "MI", "MM", "MONTH", "MON", "MS", "OF", "P.M.", "PM", "Q", "RM", "SSSSS",
    "SSSS", "SS", "TH", "TM", "TZH", "TZM", "TZ", "US", "WW", "W", "Y,YYY", "YYYY", "YYY", "YY", "Y",
];
const ROMAN_MONTHS: [&str; 12] = [
    "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII",
];

/// A keyword is all in one case; only the names of months and days may be capitalised.
fn tokens<'t>(mut template: &'t str, keywords: &[&'static str]) -> Vec<Token<'t>> {
    let (mut tokens, mut quoted) = (Vec::new(), false);
    while let Some(c) = template.chars().next() {
        let spelled = |keyword: &&'static str| {
            let written = template
                .get(..keyword.len())
                .filter(|written| !quoted && written.eq_ignore_ascii_case(keyword))?;
            let is_valid = written == *keyword
                || !written.contains(char::is_uppercase)
                || ["Day", "Dy", "Month", "Mon"].contains(&written);
            is_valid.then_some((*keyword, written))
        };
        let mut length = c.len_utf8();
        match (
            keywords.iter().find_map(spelled),
            c,
            template[length..].chars().next(),
        ) {
            (Some((keyword, written)), ..) => {
                tokens.push(Token::Keyword(keyword, written));
                length = written.len();
            }
            (_, '\\', Some(escaped)) if quoted || escaped == '"' => {
                tokens.push(Token::Character(escaped));
                length += escaped.len_utf8();
            }
            (_, '"', _) => quoted = !quoted,
            _ => tokens.push(Token::Character(c)),
        }
        template = &template[length..];
    }
    tokens
}

/// A part of a date template, with the modifiers around it.
#[derive(Clone, Copy)]
struct Field<'t> {
    token: Token<'t>,
    /// FM or TM: no padding.
    compact: bool,
    /// TH as it was written.
    ordinal: Option<&'t str>,
}

fn date_fields(template: &str) -> Vec<Field<'_>> {
    let (mut fields, mut compact) = (Vec::<Field>::new(), None);
    for token in tokens(template, DATE_KEYWORDS) {
        match (token, fields.last_mut()) {
            (Token::Keyword(modifier @ ("FM" | "TM"), _), _) => compact = Some(modifier),
            (
                Token::Keyword("TH", written),
                Some(Field {
                    token: Token::Keyword(..),
                    ordinal: ordinal @ None,
                    ..
                }),
            ) => *ordinal = Some(written),
            (Token::Keyword("TH", written), _) => fields.extend(written.chars().map(|c| Field {
                token: Token::Character(c),
                compact: false,
                ordinal: None,
            })),
            _ => {
                let is_name = matches!(token, Token::Keyword("MONTH" | "DAY", _));
                fields.push(Field {
                    token,
                    compact: compact
                        .take()
                        .is_some_and(|modifier| modifier == "FM" || is_name),
                    ordinal: None,
                });
            }
        }
    }
    fields
}

/// `text`, which is capitalised or in upper case, in the case that its keyword was `written` in.
fn in_case_of(written: &str, text: &str) -> String {
    match (
        written.contains(char::is_uppercase),
        written.contains(char::is_lowercase),
    ) {
        (true, true) => text.to_owned(),
        (true, false) => text.to_ascii_uppercase(),
        (false, _) => text.to_ascii_lowercase(),
    }
}

fn ordinal_suffix(digits: &str) -> &'static str {
    match digits.as_bytes() {
        [.., b'1', _] => "TH",
        [.., b'1'] => "ST",
        [.., b'2'] => "ND",
        [.., b'3'] => "RD",
        _ => "TH",
    }
}
