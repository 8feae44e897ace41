//! A pull parser for replies, which builds no tree and keeps each number's own text.
//!
//! It skips comments too, because a cluster returns `_source` as it was sent.

use std::borrow::Cow;

use crate::{Error, Result};

#[derive(Debug, Clone)]
pub struct Json<'a> {
    text: &'a str,
    at: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JsonKind {
    Object,
    Array,
    Scalar,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub enum Scalar<'a> {
    #[default]
    Null,
    Bool(bool),
    Number(&'a str),
    Text(Cow<'a, str>),
}

impl Scalar<'_> {
    /// The value as a keyword field would take it.
    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Null => None,
            Self::Bool(true) => Some("true"),
            Self::Bool(false) => Some("false"),
            Self::Number(text) => Some(text),
            Self::Text(text) => Some(text),
        }
    }

    pub fn parse<T: std::str::FromStr>(&self) -> Option<T> {
        self.as_text()?.parse().ok()
    }
}

impl<'a> Json<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0 }
    }

    /// What the next value is.
    #[inline]
    pub fn shape(&mut self) -> Result<JsonKind> {
        Ok(match self.peek()? {
            b'{' => JsonKind::Object,
            b'[' => JsonKind::Array,
            _ => JsonKind::Scalar,
        })
    }

    /// Steps into an object; call [`Self::key`] until it gives `None`.
    #[inline]
    pub fn enter_object(&mut self) -> Result<()> {
        self.expect(b'{')
    }

    /// Steps into an array; call [`Self::has_element`] until it gives false.
    #[inline]
    pub fn enter_array(&mut self) -> Result<()> {
        self.expect(b'[')
    }

    /// The next member's name. The caller must then read or skip its value.
    #[inline(always)]
    pub fn key(&mut self) -> Result<Option<Cow<'a, str>>> {
        if !self.has_more(b'}')? {
            return Ok(None);
        }
        let key = self.string()?;
        self.expect(b':')?;
        Ok(Some(key))
    }

    #[inline]
    pub fn has_element(&mut self) -> Result<bool> {
        self.has_more(b']')
    }

    #[inline(always)]
    pub fn scalar(&mut self) -> Result<Scalar<'a>> {
        if self.peek()? == b'"' {
            return self.string().map(Scalar::Text);
        }
        let start = self.at;
        let rest = &self.text.as_bytes()[start..];
        let in_word =
            |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'+' | b'.');
        self.at += rest
            .iter()
            .position(|byte| !in_word(byte))
            .unwrap_or(rest.len());
        match &self.text[start..self.at] {
            word if word.starts_with(|first: char| first.is_ascii_digit() || first == '-') => {
                Ok(Scalar::Number(word))
            }
            "null" => Ok(Scalar::Null),
            "true" => Ok(Scalar::Bool(true)),
            "false" => Ok(Scalar::Bool(false)),
            _ => Err(self.unexpected()),
        }
    }

    pub fn count(&mut self) -> Result<u64> {
        self.scalar()?.parse().ok_or_else(|| self.unexpected())
    }

    /// Passes over the next value, of any depth, and gives its text.
    pub fn skip(&mut self) -> Result<&'a str> {
        self.peek()?;
        let start = self.at;
        let mut depth = 0usize;
        loop {
            match self.peek()? {
                b'{' | b'[' => {
                    depth += 1;
                    self.at += 1;
                }
                b'}' | b']' if depth > 0 => {
                    depth -= 1;
                    self.at += 1;
                }
                b',' | b':' if depth > 0 => self.at += 1,
                b'"' => drop(self.quoted()?),
                _ => drop(self.scalar()?),
            }
            if depth == 0 {
                return Ok(&self.text[start..self.at]);
            }
        }
    }

    #[inline]
    fn has_more(&mut self, close: u8) -> Result<bool> {
        let next = self.peek()?;
        if next == close || next == b',' {
            self.at += 1;
        }
        Ok(next != close)
    }

    #[inline(always)]
    fn string(&mut self) -> Result<Cow<'a, str>> {
        match self.quoted()? {
            (text, false) => Ok(Cow::Borrowed(text)),
            (text, true) => unescape(text)
                .map(Cow::Owned)
                .ok_or_else(|| self.unexpected()),
        }
    }

    /// The text between the quotes, and whether it holds an escape.
    #[inline]
    fn quoted(&mut self) -> Result<(&'a str, bool)> {
        self.expect(b'"')?;
        let (bytes, start) = (self.text.as_bytes(), self.at);
        let mut escaped = false;
        loop {
            let rest = bytes.get(self.at..).unwrap_or_default();
            self.at += quote_or_backslash(rest).ok_or_else(|| self.unexpected())?;
            if bytes[self.at] == b'"' {
                self.at += 1;
                return Ok((&self.text[start..self.at - 1], escaped));
            }
            escaped = true;
            self.at += 2;
        }
    }

    #[inline]
    fn expect(&mut self, byte: u8) -> Result<()> {
        if self.peek()? != byte {
            return Err(self.unexpected());
        }
        self.at += 1;
        Ok(())
    }

    #[inline]
    fn peek(&mut self) -> Result<u8> {
        match self.text.as_bytes().get(self.at) {
            Some(&byte) if byte > b' ' && byte != b'/' => Ok(byte),
            _ => self.peek_past_blanks(),
        }
    }

    #[cold]
    fn peek_past_blanks(&mut self) -> Result<u8> {
        loop {
            let rest = self.text.as_bytes().get(self.at..).unwrap_or_default();
            let skipped = match rest {
                [b'/', b'*', comment @ ..] => memchr::memmem::find(comment, b"*/").map(|at| at + 4),
                [b'/', b'/', ..] => memchr::memchr(b'\n', rest),
                [byte, ..] if *byte <= b' ' => Some(1),
                [byte, ..] => return Ok(*byte),
                [] => None,
            };
            self.at += skipped.ok_or_else(|| self.unexpected())?;
        }
    }

    #[cold]
    fn unexpected(&self) -> Error {
        Error::Malformed(format!("unexpected JSON at byte {}", self.at))
    }
}

/// Most strings are short names, for which a plain loop beats setting up a vector search.
#[inline]
fn quote_or_backslash(bytes: &[u8]) -> Option<usize> {
    let (head, tail) = bytes.split_at(bytes.len().min(24));
    let near = head.iter().position(|byte| matches!(byte, b'"' | b'\\'));
    near.or_else(|| Some(head.len() + memchr::memchr2(b'"', b'\\', tail)?))
}

/// A lone surrogate becomes U+FFFD, as it does in the index.
fn unescape(text: &str) -> Option<String> {
    let mut plain = String::with_capacity(text.len());
    let mut rest = text;
    while let Some((before, escape)) = rest.split_once('\\') {
        plain.push_str(before);
        if escape.starts_with('u') {
            let mut units = Vec::new();
            rest = &rest[before.len()..];
            while let Some(digits) = rest.strip_prefix("\\u") {
                units.push(u16::from_str_radix(digits.get(..4)?, 16).ok()?);
                rest = &digits[4..];
            }
            plain.push_str(&String::from_utf16_lossy(&units));
            continue;
        }
        plain.push(match escape.bytes().next()? {
            b'n' => '\n',
            b't' => '\t',
            b'r' => '\r',
            b'b' => '\u{8}',
            b'f' => '\u{c}',
            same @ (b'"' | b'\\' | b'/') => char::from(same),
            _ => return None,
        });
        rest = &escape[1..];
    }
    plain.push_str(rest);
    Some(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_their_text_and_comments_are_skipped() {
        let mut json =
            Json::new("{ /* } */ \"a\" : 1.10, // x\n \"b\":[{\"c\":\"]\\\"\"}], \"d\":null}");
        json.enter_object().unwrap();
        assert_eq!(json.key().unwrap().unwrap(), "a");
        assert_eq!(json.scalar().unwrap(), Scalar::Number("1.10"));
        assert_eq!(json.key().unwrap().unwrap(), "b");
        assert_eq!(json.skip().unwrap(), r#"[{"c":"]\""}]"#);
        assert_eq!(json.key().unwrap().unwrap(), "d");
        assert_eq!(json.scalar().unwrap(), Scalar::Null);
        assert_eq!(json.key().unwrap(), None);
    }

    #[test]
    fn escapes_are_resolved() {
        let scalar = Json::new(r#""é\n\ud83d\ude00\\u0041\ud800!""#)
            .scalar()
            .unwrap();
        assert_eq!(scalar.as_text(), Some("é\n😀\\u0041\u{fffd}!"));
    }

    #[test]
    fn every_truncation_is_an_error() {
        let whole = r#"{"a":[1,{"é":"x\"\u00e9"}],/*c*/"b":true}"#;
        for end in (0..whole.len()).filter(|end| whole.is_char_boundary(*end)) {
            assert!(
                Json::new(&whole[..end]).skip().is_err(),
                "{}",
                &whole[..end]
            );
        }
    }
}
