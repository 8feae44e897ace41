//! Splits delimited text into records.
//!
//! The csv crate does not say whether a field was quoted, and that is what tells an empty string
//! from NULL.

use std::ops::Range;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::files) struct Syntax {
    /// Not empty.
    pub separator: String,
    pub quote: Option<u8>,
    /// The character that escapes a quote within quotes. A doubled quote always works too.
    pub escape: Option<u8>,
    pub comment: Option<u8>,
}

#[derive(Debug, Default, Clone)]
pub(in crate::files) struct Record {
    text: String,
    fields: Vec<(Range<usize>, bool)>,
    /// The number of line breaks in the record, counting the one at its end.
    pub lines: usize,
    /// The position of a field with a quote that is unclosed or followed by more text.
    pub stray_quote: Option<usize>,
}

#[derive(Debug, Clone, Copy)]
pub(in crate::files) struct Cell<'a> {
    pub text: &'a str,
    pub quoted: bool,
}

impl Record {
    pub(in crate::files) fn len(&self) -> usize {
        self.fields.len()
    }

    pub(in crate::files) fn bytes(&self) -> usize {
        self.text.len()
    }

    #[inline]
    pub(in crate::files) fn get(&self, at: usize) -> Option<Cell<'_>> {
        self.fields.get(at).map(|(range, quoted)| Cell {
            text: &self.text[range.clone()],
            quoted: *quoted,
        })
    }

    pub(in crate::files) fn cells(
        &self,
    ) -> impl DoubleEndedIterator<Item = Cell<'_>> + ExactSizeIterator {
        self.fields.iter().map(|(range, quoted)| Cell {
            text: &self.text[range.clone()],
            quoted: *quoted,
        })
    }

    /// The number of fields up to the last that is not blank.
    pub(in crate::files) fn filled_len(&self) -> usize {
        self.cells()
            .rposition(|cell| !cell.text.trim().is_empty())
            .map_or(0, |last| last + 1)
    }
}

impl Syntax {
    /// Reads the record at the start of `input` and gives its length, or `None` if more input is
    /// needed to find its end. A comment is a record without fields.
    pub(in crate::files) fn read(
        &self,
        input: &str,
        is_last: bool,
        record: &mut Record,
    ) -> Option<usize> {
        let bytes = input.as_bytes();
        record.text.clear();
        record.fields.clear();
        (record.lines, record.stray_quote) = (1, None);
        let line_end = memchr::memchr2(b'\n', b'\r', bytes).unwrap_or(bytes.len());
        let line = &input[..line_end];
        let end = if self.comment.is_some() && bytes.first() == self.comment.as_ref() {
            line_end
        } else if self
            .quote
            .is_some_and(|quote| memchr::memchr(quote, line.as_bytes()).is_some())
        {
            self.read_with_quotes(input, record)
        } else {
            self.split(line, record);
            line_end
        };
        match &bytes[end..] {
            [b'\r', b'\n', ..] => Some(end + 2),
            [] | [b'\r'] if !is_last => None,
            [] => (end > 0).then_some(end),
            _ => Some(end + 1),
        }
    }

    fn split(&self, line: &str, record: &mut Record) {
        record.text.push_str(line);
        let mut start = 0;
        let mut end_field = |end: usize| {
            record.fields.push((start..end, false));
            start = end + self.separator.len();
        };
        match self.separator.as_bytes() {
            [separator] => line
                .bytes()
                .enumerate()
                .filter(|(_, byte)| byte == separator)
                .for_each(|(at, _)| end_field(at)),
            _ => line
                .match_indices(&self.separator)
                .for_each(|(at, _)| end_field(at)),
        }
        end_field(line.len());
    }

    /// Gives the position of the record's line break.
    fn read_with_quotes(&self, input: &str, record: &mut Record) -> usize {
        let mut rest = input;
        loop {
            let start = record.text.len();
            let unpadded = if self.separator == " " {
                rest
            } else {
                rest.trim_start_matches(' ')
            };
            let quoted = unpadded.as_bytes().first() == self.quote.as_ref();
            if quoted {
                rest = self.read_quoted(&unpadded[1..], record);
            }
            let is_end = |at: &usize| {
                matches!(rest.as_bytes()[*at], b'\n' | b'\r')
                    || rest.as_bytes()[*at..].starts_with(self.separator.as_bytes())
            };
            let (plain, after) = rest.split_at((0..rest.len()).find(is_end).unwrap_or(rest.len()));
            if !quoted || !plain.trim().is_empty() {
                record.text.push_str(plain);
                record.stray_quote = record.stray_quote.or(quoted.then_some(record.len()));
            }
            record.fields.push((start..record.text.len(), quoted));
            match after.strip_prefix(&self.separator) {
                Some(next) => rest = next,
                None => return input.len() - after.len(),
            }
        }
    }

    /// Gives what follows the closing quote.
    fn read_quoted<'a>(&self, mut rest: &'a str, record: &mut Record) -> &'a str {
        let quote = self.quote.unwrap_or(b'"');
        let escape = self.escape.unwrap_or(quote);
        loop {
            let at = memchr::memchr2(quote, escape, rest.as_bytes()).unwrap_or(rest.len());
            record.text.push_str(&rest[..at]);
            record.lines += memchr::memchr_iter(b'\n', &rest.as_bytes()[..at]).count();
            let (kept, skipped) = match rest.as_bytes()[at..] {
                [first, second, ..] if second == first || (first == escape && second == quote) => {
                    (second, 2)
                }
                [first, ..] if first == quote => return &rest[at + 1..],
                [first, ..] => (first, 1),
                [] => {
                    record.stray_quote = Some(record.len());
                    return "";
                }
            };
            record.text.push(char::from(kept));
            rest = &rest[at + skipped..];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn syntax(escape: Option<u8>) -> Syntax {
        Syntax {
            separator: ",".into(),
            quote: Some(b'"'),
            escape,
            comment: None,
        }
    }

    fn read(syntax: &Syntax, input: &str) -> Vec<(String, bool)> {
        let mut record = Record::default();
        assert_eq!(syntax.read(input, true, &mut record), Some(input.len()));
        record
            .cells()
            .map(|cell| (cell.text.to_owned(), cell.quoted))
            .collect()
    }

    #[test]
    fn quotes_hold_separators_line_breaks_and_quotes() {
        let expected = [
            ("a,\n\"b\"", true),
            ("", true),
            ("", false),
            ("5\" disk", false),
        ]
        .map(|(text, quoted)| (text.to_owned(), quoted));
        assert_eq!(
            read(&syntax(None), "\"a,\n\"\"b\"\"\", \"\",,5\" disk\r\n"),
            expected
        );
        assert_eq!(
            read(&syntax(Some(b'\\')), r#""a\"b\\c\d""#),
            [(r#"a"b\c\d"#.to_owned(), true)]
        );
    }

    #[test]
    fn a_record_that_may_go_on_waits_for_more_input() {
        let whole = "é,\"x\ny\"\"\",z\r\n";
        for end in (0..whole.len()).filter(|end| whole.is_char_boundary(*end)) {
            assert_eq!(
                syntax(None).read(&whole[..end], false, &mut Record::default()),
                None,
                "{end}"
            );
        }
    }
}
