//! COPY's text and CSV formats.

use elastigres_types::copy::{Delimited, Quoting};

use super::{Fields, Parsed};

type Outcome = Result<Parsed, &'static str>;

pub(super) fn parse_text(input: &[u8], is_last: bool, delimited: &Delimited) -> Outcome {
    parse(input, is_last, delimited, |rest, field| {
        let Some((b'\\', escaped)) = rest.split_first() else {
            return Some(0);
        };
        let digits = |from: usize, most: usize, radix: u32| {
            let values = escaped[from..]
                .iter()
                .take(most)
                .map_while(|byte| char::from(*byte).to_digit(radix));
            values.fold((0u32, from), |(value, length), digit| {
                (value * radix + digit, length + 1)
            })
        };
        let (value, length) = match *escaped.first()? {
            b'0'..=b'7' => digits(0, 3, 8),
            b'x' if escaped.get(1).is_some_and(u8::is_ascii_hexdigit) => digits(1, 2, 16),
            letter => (
                b"btnvfr"
                    .iter()
                    .position(|known| *known == letter)
                    .map_or(letter.into(), |at| at as u32 + 8),
                1,
            ),
        };
        field.push(value as u8);
        Some(length + 1)
    })
}

/// Parses one row of CSV. As in PostgreSQL, a quote may open and close anywhere in a field.
pub(super) fn parse_csv(
    input: &[u8],
    is_last: bool,
    delimited: &Delimited,
    &Quoting { quote, escape, .. }: &Quoting,
) -> Outcome {
    let parsed = parse(input, is_last, delimited, |rest, field| {
        if rest[0] != quote {
            return Some(0);
        }
        let mut at = 1;
        loop {
            match rest[at..] {
                [first, second, ..] if first == escape && (second == quote || second == escape) => {
                    at += 1
                }
                [first, ..] if first == quote => return Some(at + 1),
                _ => {}
            }
            field.push(*rest.get(at)?);
            at += 1;
        }
    });
    parsed.map_err(|_| "unterminated CSV quoted field")
}

/// `special` reads an escape or a quoted run at the start of its input, and gives its length: 0 if
/// there is none, `None` if the input ends within it.
fn parse(
    input: &[u8],
    is_last: bool,
    delimited: &Delimited,
    special: impl Fn(&[u8], &mut Vec<u8>) -> Option<usize>,
) -> Outcome {
    match input {
        [b'\\', b'.', b'\n' | b'\r', ..] => return Ok(Parsed::End),
        [b'\\', b'.'] if is_last => return Ok(Parsed::End),
        _ => {}
    }
    let (mut fields, mut field) = (Fields::new(), Vec::new());
    let (mut start, mut at) = (0, 0);
    loop {
        let line_end = match input[at..] {
            [b'\r', b'\n', ..] => Some(2),
            [] | [b'\r'] if !is_last => return Ok(Parsed::NeedsMore),
            [] => Some(0),
            [b'\n' | b'\r', ..] => Some(1),
            _ => None,
        };
        if line_end.is_some() || input[at] == delimited.delimiter {
            // The NULL marker is compared with the raw field, so a quoted or escaped one is not
            // NULL.
            fields.push(
                Some(std::mem::take(&mut field))
                    .filter(|_| &input[start..at] != delimited.null.as_bytes()),
            );
            if let Some(length) = line_end {
                return Ok(Parsed::Row(fields, at + length));
            }
            at += 1;
            start = at;
            continue;
        }
        at += match special(&input[at..], &mut field) {
            Some(0) => {
                field.push(input[at]);
                1
            }
            Some(length) => length,
            None if is_last => return Err("the data ends in a backslash"),
            None => return Ok(Parsed::NeedsMore),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fields(parsed: Outcome) -> Vec<Option<String>> {
        let Ok(Parsed::Row(fields, _)) = parsed else {
            panic!("no row")
        };
        fields
            .into_iter()
            .map(|field| field.map(|bytes| String::from_utf8(bytes).unwrap()))
            .collect()
    }

    #[test]
    fn text_has_escapes_and_a_null_marker() {
        let delimited = Delimited {
            delimiter: b'\t',
            null: "\\N".into(),
            header: false,
        };
        let row = fields(parse_text(
            b"a\\tb\\101\\x42\\\\\t\\N\t\\\\N\t\n",
            false,
            &delimited,
        ));
        assert_eq!(
            row,
            [
                Some("a\tbAB\\".into()),
                None,
                Some("\\N".into()),
                Some(String::new())
            ]
        );
    }

    #[test]
    fn csv_tells_null_from_an_empty_string() {
        let delimited = Delimited {
            delimiter: b',',
            null: String::new(),
            header: false,
        };
        let quoting = Quoting {
            quote: b'"',
            escape: b'"',
            force_all: false,
            force: Vec::new(),
        };
        let row = fields(parse_csv(
            b",\"\",a\"b,\n\"\"\"c\r\n",
            false,
            &delimited,
            &quoting,
        ));
        assert_eq!(row, [None, Some(String::new()), Some("ab,\n\"c".into())]);
        assert!(parse_csv(b"\"open", true, &delimited, &quoting).is_err());
    }
}
