//! Quoting of identifiers and literals, and `format`.

use elastigres_types::{Result, Value, bail, err, quote_ident, quote_literal};

use super::Registry;
use super::text::{as_text, length};
use crate::Args;

pub(super) fn register(registry: &mut Registry) {
    registry.add("quote_ident(text) -> text", |args| {
        Ok(quote_ident(args.text(0)).into_owned())
    });
    for ty in ["text", "anyelement"] {
        registry.add(&format!("quote_literal({ty}) -> text"), |args| {
            Ok(quote_literal(&as_text(args, 0)?))
        });
        registry.add_lax(&format!("quote_nullable({ty}) -> text"), |args| {
            Ok(if args[0].is_null() {
                "NULL".to_owned()
            } else {
                quote_literal(&as_text(args, 0)?)
            })
        });
    }
    registry.add(
        "parse_ident(str text, strict bool = true) -> text[]",
        |args| {
            parse_ident(args.text(0), args.bool(1)).ok_or_else(|| {
                err!(
                    InvalidParameterValue,
                    "string is not a valid identifier: \"{}\"",
                    args.text(0)
                )
            })
        },
    );
    for signature in ["format(text) -> text", "format(text, any...) -> text"] {
        registry.add_lax(signature, |args| {
            args.optional_text(0)
                .map(|template| format(template, args))
                .transpose()
        });
    }
}

fn parse_ident(mut rest: &str, strict: bool) -> Option<Vec<Value>> {
    let mut parts = Vec::new();
    loop {
        rest = rest.trim_start();
        let mut part = String::new();
        while let Some(quoted) = rest.strip_prefix('"') {
            let (piece, after) = quoted.split_once('"')?;
            part.extend([piece, if after.starts_with('"') { "\"" } else { "" }]);
            rest = after;
        }
        if part.is_empty() {
            let is_letter = |c: char| c.is_ascii_alphabetic() || c == '_' || !c.is_ascii();
            let (word, after) = rest.split_at(
                rest.find(|c: char| !is_letter(c) && !c.is_ascii_digit() && c != '$')
                    .unwrap_or(rest.len()),
            );
            (part, rest) = (
                word.starts_with(is_letter)
                    .then(|| word.to_ascii_lowercase())?,
                after,
            );
        }
        parts.push(part.into());
        match rest.trim_start().strip_prefix('.') {
            Some(after) => rest = after,
            None => return (!strict || rest.trim().is_empty()).then_some(parts),
        }
    }
}

fn format(mut template: &str, args: &Args) -> Result<String> {
    let (mut out, mut previous) = (String::new(), 0);
    let mut argument = |position: Option<usize>| {
        previous = position.unwrap_or(previous + 1);
        match previous {
            0 => bail!(
                InvalidParameterValue,
                "format specifies argument 0, but arguments are numbered from 1"
            ),
            index if index < args.len() => Ok(args.printed(index)),
            _ => bail!(InvalidParameterValue, "too few arguments for format()"),
        }
    };
    while let Some((plain, mut rest)) = template.split_once('%') {
        out.push_str(plain);
        if let Some(after) = rest.strip_prefix('%') {
            out.push('%');
            template = after;
            continue;
        }
        let position = take_number(&mut rest, "$");
        let left_aligned = rest.starts_with('-');
        rest = rest.trim_start_matches('-');
        let width: i64 = match rest.strip_prefix('*') {
            Some(after) => {
                rest = after;
                argument(take_number(&mut rest, "$"))?
                    .map_or(Ok(0), |width| {
                        width
                            .trim()
                            .parse::<i32>()
                            .map_err(|_| elastigres_types::Error::bad_input("integer", &width))
                    })?
                    .into()
            }
            None => take_number(&mut rest, "").map_or(0, |width| width as i64),
        };
        let text = match rest.chars().next() {
            Some('s') => argument(position)?.unwrap_or_default(),
            Some('L') => {
                argument(position)?.map_or_else(|| "NULL".to_owned(), |text| quote_literal(&text))
            }
            Some('I') => quote_ident(&argument(position)?.ok_or_else(|| {
                err!(
                    NullValueNotAllowed,
                    "null values cannot be formatted as an SQL identifier"
                )
            })?)
            .into_owned(),
            Some(other) => bail!(
                InvalidParameterValue,
                "unrecognized format() type specifier \"{other}\""
            ),
            None => bail!(
                InvalidParameterValue,
                "unterminated format() type specifier"
            ),
        };
        super::check_size(width.abs(), 1)?;
        let padding = " ".repeat((width.unsigned_abs() as usize).saturating_sub(length(&text)));
        out.extend(if left_aligned || width < 0 {
            [text, padding]
        } else {
            [padding, text]
        });
        template = &rest[1..];
    }
    Ok(out + template)
}

/// Takes a number off the front, if there is one and `terminator` follows it.
fn take_number(text: &mut &str, terminator: &str) -> Option<usize> {
    let (digits, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let number = digits.parse::<u32>().ok()?;
    *text = rest.strip_prefix(terminator)?;
    Some(number as usize)
}
