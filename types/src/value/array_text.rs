//! The text format of arrays and records.

use std::fmt::{self, Write};

use crate::{Column, Error, Result, Type, Value, Zone, err};

/// The elements of an array literal; `None` is NULL.
pub(super) fn split(text: &str) -> Result<Vec<Option<String>>> {
    let malformed = || {
        err!(
            InvalidTextRepresentation,
            "malformed array literal: \"{text}\""
        )
    };
    let trimmed = text.trim_ascii();
    if trimmed.starts_with('[') && trimmed.contains("]=") {
        return Err(Error::unsupported("an array with explicit bounds"));
    }
    let inside = trimmed
        .strip_prefix('{')
        .and_then(|text| text.strip_suffix('}'))
        .ok_or_else(malformed)?
        .trim_ascii_start();
    if inside.starts_with('{') {
        return Err(Error::unsupported("a multidimensional array"));
    }
    let mut items = Vec::new();
    let mut chars = inside.chars().peekable();
    while chars.peek().is_some() || !items.is_empty() {
        while chars.next_if(char::is_ascii_whitespace).is_some() {}
        let quoted = chars.next_if_eq(&'"').is_some();
        let (mut item, mut escaped_length) = (String::new(), 0);
        while let Some(c) = chars.next_if(|c| {
            if quoted {
                *c != '"'
            } else {
                !",{}\"".contains(*c)
            }
        }) {
            item.push(if c == '\\' {
                chars.next().ok_or_else(malformed)?
            } else {
                c
            });
            if c == '\\' {
                escaped_length = item.len();
            }
        }
        if quoted {
            chars.next().ok_or_else(malformed)?;
            while chars.next_if(char::is_ascii_whitespace).is_some() {}
        } else {
            item.truncate(item.trim_ascii_end().len().max(escaped_length));
            if item.is_empty() {
                return Err(malformed());
            }
        }
        items.push(
            Some(item)
                .filter(|item| quoted || escaped_length > 0 || !item.eq_ignore_ascii_case("null")),
        );
        match chars.next() {
            None => break,
            Some(',') => {}
            Some(_) => return Err(malformed()),
        }
    }
    Ok(items)
}

pub(super) fn write_array(
    out: &mut impl Write,
    items: &[Value],
    element: &Type,
    zone: &Zone,
) -> fmt::Result {
    let printed = items.iter().map(|item| match item {
        Value::Null => "NULL".to_owned(),
        _ => match item.to_text(element, zone) {
            text if needs_quotes(&text, "{}") || text.eq_ignore_ascii_case("null") => {
                format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
            }
            text => text,
        },
    });
    write!(out, "{{{}}}", printed.collect::<Vec<_>>().join(","))
}

pub(super) fn write_record(
    out: &mut impl Write,
    fields: &[Value],
    columns: &[Column],
    zone: &Zone,
) -> fmt::Result {
    let printed =
        fields
            .iter()
            .zip(columns)
            .map(|(field, column)| match field.to_text(&column.ty, zone) {
                text if !field.is_null() && needs_quotes(&text, "()") => {
                    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\"\""))
                }
                text => text,
            });
    write!(out, "({})", printed.collect::<Vec<_>>().join(","))
}

fn needs_quotes(text: &str, brackets: &str) -> bool {
    text.is_empty()
        || text.contains(|c: char| {
            c.is_ascii_whitespace() || ",\"\\\x0b".contains(c) || brackets.contains(c)
        })
}
