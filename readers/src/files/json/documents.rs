//! Splits a JSON file into its objects, which may be one on each line, back to back, or in an
//! array.

use std::borrow::Cow;

use elastigres_types::{Error, Result, SqlState};
use serde_json::value::RawValue;

use crate::files::decode::{LONGEST_RECORD_BYTES, TextReader};

/// A piece of the file.
pub(super) enum Piece<'a> {
    Object(Cow<'a, str>),
    /// A line that is no JSON object, and the error for it.
    Malformed(&'a str, Error),
}

/// With `is_lenient`, a line may have single quotes, bare names, comments and NaN, as JSON5 may.
pub(super) fn for_each(
    name: &str,
    mut reader: TextReader,
    is_lenient: bool,
    mut visit: impl FnMut(Piece<'_>, usize) -> Result<()>,
) -> Result<()> {
    let (mut text, mut line, mut open_arrays, mut is_last) = (String::new(), 1, 0usize, false);
    let fault = |line: usize, column: usize, what: &str| {
        Error::new(
            SqlState::InvalidTextRepresentation,
            format!("{name}, line {line}, column {column}: {what}"),
        )
        .with_hint(
            "mode => 'DROPMALFORMED' skips such lines, and \
             'PERMISSIVE' keeps them in _corrupt_record.",
        )
    };
    while !is_last {
        let wanted = text.len() * 2;
        while !is_last && text.len() <= wanted {
            is_last = !reader.read_into(&mut text)?;
        }
        let mut rest = &*text;
        while let Some(first) = rest.chars().next() {
            let used = match first {
                '[' | ']' => {
                    open_arrays =
                        open_arrays.saturating_add_signed(if first == '[' { 1 } else { -1 });
                    1
                }
                ',' | '\u{1e}' | '\u{1a}' | '\u{feff}' => first.len_utf8(),
                _ if first.is_whitespace() => first.len_utf8(),
                _ => match serde_json::Deserializer::from_str(rest)
                    .into_iter::<&RawValue>()
                    .next()
                {
                    Some(Ok(value)) if first == '{' => {
                        visit(Piece::Object(value.get().into()), line)
                            .map(|()| value.get().len())?
                    }
                    Some(Err(error)) if error.is_eof() && !is_last => break,
                    _ if !is_last && !rest.contains('\n') => break,
                    outcome => {
                        let whole_line = rest.lines().next().unwrap_or(rest).trim_end();
                        let relaxed = is_lenient
                            .then(|| {
                                json5::from_str::<serde_json::Value>(
                                    whole_line.trim_end_matches(','),
                                )
                                .ok()
                            })
                            .flatten();
                        let piece = match (relaxed.filter(serde_json::Value::is_object), outcome) {
                            (Some(object), _) => Piece::Object(object.to_string().into()),
                            (_, Some(Err(error))) => {
                                let cause = error.to_string();
                                let cause = cause.split(" at line ").next().unwrap_or_default();
                                Piece::Malformed(
                                    whole_line,
                                    fault(
                                        line + error.line().saturating_sub(1),
                                        error.column(),
                                        cause,
                                    ),
                                )
                            }
                            _ => Piece::Malformed(
                                whole_line,
                                fault(line, 1, "a row must be a JSON object"),
                            ),
                        };
                        visit(piece, line).map(|()| whole_line.len())?
                    }
                },
            };
            line += memchr::memchr_iter(b'\n', &rest.as_bytes()[..used]).count();
            rest = &rest[used..];
        }
        text.drain(..text.len() - rest.len());
        if text.len() > LONGEST_RECORD_BYTES {
            let error = Error::new(
                SqlState::ProgramLimitExceeded,
                format!("{name}, line {line}: the object is longer than 64 MB"),
            );
            return Err(error
                .with_hint("Give the rows as an array or one to a line, not inside one object."));
        }
    }
    if open_arrays > 0 {
        return visit(
            Piece::Malformed("", fault(line, 1, "the file ends inside an array")),
            line,
        );
    }
    Ok(())
}
