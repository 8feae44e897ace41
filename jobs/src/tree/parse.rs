//! Reads HOCON's syntax. No message quotes the text, which may hold a password.

use std::path::Path;

use elastigres_types::{Error, Result};

use super::{Node, Value, put};
use crate::place::{Place, read_text};

const DEEPEST: usize = 100;
const QUOTE_IT: &str =
    "Put text that has any of $ \" { } [ ] : = , + # ` ^ ? ! @ * & \\ in double quotes.";

type Members = Vec<(String, Node)>;

struct Parser<'a> {
    path: &'a Path,
    rest: &'a str,
    place: Place,
    depth: usize,
}

pub(super) fn parse(path: &Path, text: &str, depth: usize) -> Result<Node> {
    let mut parser = Parser {
        path,
        rest: text,
        place: Place {
            line: 1,
            ..Place::of_file(path)
        },
        depth,
    };
    parser.skip_blank_lines();
    let (place, is_braced) = (parser.place.clone(), parser.eat("{"));
    let members = parser.members(is_braced)?;
    parser.skip_blank_lines();
    if !parser.rest.is_empty() {
        return Err(parser.error("text follows the last }"));
    }
    Ok(Node {
        place,
        value: Value::Object(members),
    })
}

impl<'a> Parser<'a> {
    fn members(&mut self, is_braced: bool) -> Result<Members> {
        let mut members = Members::new();
        loop {
            self.skip_blank_lines();
            if if is_braced {
                self.eat("}")
            } else {
                self.rest.is_empty()
            } {
                return Ok(members);
            }
            if self.rest.is_empty() {
                return Err(self.error("a { is not closed"));
            }
            if self.rest.strip_prefix("include").is_some_and(|after| {
                after.starts_with(' ') && !after.trim_start().starts_with([':', '=', '{', '+'])
            }) {
                self.include()?
                    .into_iter()
                    .for_each(|(key, node)| put(&mut members, key, node));
            } else {
                self.member(&mut members)?;
            }
        }
    }

    fn member(&mut self, members: &mut Members) -> Result<()> {
        let (outer, mut path) = (self.place.key.clone(), self.key_path()?);
        self.place.key = [outer.clone(), path.join(".")]
            .join(".")
            .trim_start_matches('.')
            .to_owned();
        self.skip_blank_lines();
        let appends = self.eat("+=");
        if !(appends || self.eat(":") || self.eat("=") || self.rest.starts_with('{')) {
            return Err(self.error("a : or = must follow the key"));
        }
        self.skip_blank_lines();
        let mut node = self.value()?;
        if appends {
            let earlier = path.iter().skip(1).fold(
                members
                    .iter()
                    .find(|(key, _)| *key == path[0])
                    .map(|(_, node)| node),
                |node, key| node?.get(key),
            );
            let added = Node {
                place: node.place.clone(),
                value: Value::List(vec![node]),
            };
            node = Node {
                place: added.place.clone(),
                value: Value::Joined(earlier.cloned().into_iter().chain([added]).collect()),
            };
        }
        for key in path.drain(1..).rev() {
            let parent = node
                .place
                .key
                .strip_suffix(&key)
                .unwrap_or_default()
                .trim_end_matches('.')
                .to_owned();
            node = Node {
                place: Place {
                    key: parent,
                    ..node.place.clone()
                },
                value: Value::Object(vec![(key, node)]),
            };
        }
        put(members, path.remove(0), node);
        self.separator()?;
        self.place.key = outer;
        Ok(())
    }

    fn include(&mut self) -> Result<Members> {
        self.take("include".len());
        self.skip_spaces();
        let wrappers = usize::from(self.eat("required(")) + usize::from(self.eat("file("));
        if !self.rest.starts_with('"') || self.depth >= DEEPEST {
            return Err(self.place.unsupported(
                "Write include \"file.conf\", of a file that does not include this one.",
            ));
        }
        let path = self.path.with_file_name(self.string()?);
        (0..wrappers).for_each(|_| _ = self.eat(")"));
        self.separator()?;
        let text = read_text(&path).map_err(|error| self.place.blame(error))?;
        let Value::Object(members) = parse(&path, &text, self.depth + DEEPEST / 10)?.value else {
            return Ok(Members::new());
        };
        Ok(members)
    }

    fn key_path(&mut self) -> Result<Vec<String>> {
        let (mut path, mut part, length) = (Vec::new(), String::new(), self.rest.len());
        loop {
            if self.rest.starts_with('"') {
                part += &self.string()?;
                continue;
            }
            let word = self.word();
            if word.is_empty() {
                break;
            }
            let mut pieces = word.split('.');
            part.extend(pieces.next());
            path.extend(pieces.map(|piece| std::mem::replace(&mut part, piece.to_owned())));
        }
        path.push(part);
        if self.rest.len() == length || path.len() > DEEPEST {
            return Err(self.error("a key is missing"));
        }
        Ok(path)
    }

    /// Everything up to the end of the line or a separator.
    fn value(&mut self) -> Result<Node> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(self.error("values are nested too deeply"));
        }
        let (place, mut parts) = (self.place.clone(), Vec::new());
        let mut gap = "";
        while let Some(value) = self.simple_value()? {
            let spaces = (!gap.is_empty()).then(|| Value::Bare(gap.to_owned()));
            parts.extend(spaces.into_iter().chain([value]).map(|value| Node {
                place: place.clone(),
                value,
            }));
            gap = self.skip_spaces();
        }
        self.depth -= 1;
        match parts.len() {
            0 => Err(self.error("a value is missing")),
            1 => Ok(parts.remove(0)),
            _ => Ok(Node {
                place,
                value: Value::Joined(parts),
            }),
        }
    }

    fn simple_value(&mut self) -> Result<Option<Value>> {
        Ok(Some(if self.eat("{") {
            Value::Object(self.members(true)?)
        } else if self.eat("[") {
            Value::List(self.items()?)
        } else if self.eat("${") {
            let (is_optional, path) = (self.eat("?"), self.key_path()?);
            if !self.eat("}") {
                return Err(self.error("a ${ is not closed"));
            }
            Value::Reference { path, is_optional }
        } else if self.rest.starts_with('"') {
            Value::Quoted(self.string()?)
        } else {
            match self.word() {
                "" => return Ok(None),
                "null" => Value::Null,
                word => Value::Bare(word.to_owned()),
            }
        }))
    }

    fn items(&mut self) -> Result<Vec<Node>> {
        let (key, mut items) = (self.place.key.clone(), Vec::new());
        loop {
            self.place.key.clone_from(&key);
            self.skip_blank_lines();
            if self.eat("]") {
                return Ok(items);
            }
            if self.rest.is_empty() {
                return Err(self.error("a [ is not closed"));
            }
            self.place.key = format!("{key}[{}]", items.len());
            items.push(self.value()?);
            self.separator()?;
        }
    }

    fn separator(&mut self) -> Result<()> {
        let line = self.place.line;
        self.skip_blank_lines();
        if self.eat(",")
            || self.place.line > line
            || self.rest.is_empty()
            || self.rest.starts_with(['}', ']'])
        {
            return Ok(());
        }
        Err(self.error("a comma or a new line must follow the value"))
    }

    fn string(&mut self) -> Result<String> {
        const TRIPLE: &str = "\"\"\"";
        if self.eat(TRIPLE) {
            let end = self
                .rest
                .find(TRIPLE)
                .ok_or_else(|| self.error("a string is not closed"))?;
            let quotes = self.rest[end..]
                .bytes()
                .take_while(|byte| *byte == b'"')
                .count();
            let text = self.take(end + quotes);
            return Ok(text[..text.len() - TRIPLE.len()].to_owned());
        }
        let (line, mut is_escaped) = (self.rest.lines().next().unwrap_or_default(), true);
        let closes = |byte: u8| {
            let closes = byte == b'"' && !is_escaped;
            is_escaped = byte == b'\\' && !is_escaped;
            closes
        };
        let end = line
            .bytes()
            .position(closes)
            .ok_or_else(|| self.error("a string is not closed"))?;
        serde_json::from_str(&self.take(end + 1).replace('\t', "\\t")).map_err(|_| {
            self.error("a string has an unknown escape")
                .with_hint("Write a backslash as \\\\.")
        })
    }

    fn word(&mut self) -> &'a str {
        let is_end = |(at, next): &(usize, char)| {
            let is_exponent_sign = *next == '+'
                && self.rest[..*at]
                    .strip_suffix(['e', 'E'])
                    .is_some_and(|digits| digits.parse::<f64>().is_ok());
            next.is_whitespace()
                || ("$\"{}[]:=,+#`^?!@*&\\".contains(*next) && !is_exponent_sign)
                || self.rest[*at..].starts_with("//")
        };
        self.take(
            self.rest
                .char_indices()
                .find(is_end)
                .map_or(self.rest.len(), |(at, _)| at),
        )
    }

    fn skip_spaces(&mut self) -> &'a str {
        self.take(
            self.rest
                .find(|next: char| next == '\n' || !next.is_whitespace())
                .unwrap_or(self.rest.len()),
        )
    }

    fn skip_blank_lines(&mut self) {
        loop {
            self.take(self.rest.len() - self.rest.trim_start().len());
            if !(self.rest.starts_with('#') || self.rest.starts_with("//")) {
                return;
            }
            self.take(self.rest.find('\n').unwrap_or(self.rest.len()));
        }
    }

    fn eat(&mut self, text: &str) -> bool {
        self.rest.starts_with(text) && !self.take(text.len()).is_empty()
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        self.place.line += taken.matches('\n').count();
        taken
    }

    fn error(&self, what: &str) -> Error {
        self.place.error(what, QUOTE_IT)
    }
}
