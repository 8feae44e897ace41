//! Translates PostgreSQL's regular expressions, under the collation C, into the regex crate's.

use std::fmt::Write;
use std::str::Chars;

use elastigres_types::{Error, Result, bail, err};

const WORD: &str = "0-9A-Za-z_";
const MAX_REPEATS: u32 = 255;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Flags {
    pub(super) global: bool,
    /// The caller reads what the groups matched.
    reads_groups: bool,
    ignore_case: bool,
    /// `.` and `[^...]` do not match a newline.
    stops_at_newline: bool,
    /// `^` and `$` match at a newline.
    anchors_at_newline: bool,
    expanded: bool,
    literal: bool,
}

impl Flags {
    pub(super) fn reading_groups(self, reads_groups: bool) -> Self {
        Self {
            reads_groups,
            ..self
        }
    }

    pub(super) fn with(mut self, letters: &str) -> Result<Self> {
        for letter in letters.chars() {
            match letter {
                'g' => self.global = true,
                'i' | 'c' => self.ignore_case = letter == 'i',
                'x' | 't' => self.expanded = letter == 'x',
                'q' => self.literal = true,
                'n' | 'm' | 'p' | 'w' | 's' => {
                    (self.stops_at_newline, self.anchors_at_newline) =
                        ("nmp".contains(letter), "nmw".contains(letter))
                }
                'b' | 'e' => {
                    return Err(Error::unsupported(format!(
                        "the regular expression option \"{letter}\""
                    )));
                }
                _ => bail!(
                    InvalidParameterValue,
                    "invalid regular expression option: \"{letter}\""
                ),
            }
        }
        Ok(self)
    }
}

pub(super) struct Translation {
    pub(super) regex: String,
    /// Whether the match as a whole is as short as can be. In PostgreSQL the first quantifier
    /// decides that, and an alternation at the top makes it as long as can be.
    pub(super) prefers_shortest: bool,
    /// Whether backtracking alone might stop at a match of another length.
    pub(super) has_choices: bool,
    pub(super) has_alternation: bool,
    /// Lazy and greedy parts are nested, so that PostgreSQL's rules for which wins are not
    /// followed.
    pub(super) has_unclear_length: bool,
}

/// Each word boundary's escape, and its spelling for fancy-regex and for regex-automata.
const BOUNDARIES: [(char, &str, &str); 4] = [
    ('m', "(?<![[:word:]])(?=[[:word:]])", r"(?-u:\b{start})"),
    ('M', "(?<=[[:word:]])(?![[:word:]])", r"(?-u:\b{end})"),
    (
        'y',
        "(?:(?=[[:word:]])(?<![[:word:]])|(?![[:word:]])(?<=[[:word:]]))",
        r"(?-u:\b)",
    ),
    (
        'Y',
        "(?:(?=[[:word:]])(?<=[[:word:]])|(?![[:word:]])(?<![[:word:]]))",
        r"(?-u:\B)",
    ),
];

impl Translation {
    /// The expression for a matcher that has no lookaround.
    pub(super) fn with_word_boundaries(&self) -> String {
        BOUNDARIES
            .iter()
            .fold(self.regex.clone(), |regex, (_, lookaround, boundary)| {
                regex.replace(lookaround, boundary)
            })
    }
}

pub(super) fn invalid(fault: impl std::fmt::Display) -> Error {
    err!(
        InvalidRegularExpression,
        "invalid regular expression: {fault}"
    )
}

pub(super) fn translate(mut pattern: &str, mut flags: Flags) -> Result<Translation> {
    if let (Some(rest), false) = (pattern.strip_prefix("***="), flags.literal) {
        (pattern, flags.literal) = (rest, true);
    } else if let Some((letters, rest)) = pattern
        .strip_prefix("(?")
        .and_then(|rest| rest.split_once(')'))
        .filter(|(letters, _)| !flags.literal && letters.starts_with(char::is_alphabetic))
    {
        (pattern, flags) = (
            rest,
            flags
                .with(letters)
                .map_err(|_| invalid("invalid embedded option"))?,
        );
    }
    let mut translator = Translator {
        chars: pattern.chars(),
        flags,
        out: String::new(),
        open: Vec::new(),
        closed: None,
        repeats_choice: false,
        repeats_capture: false,
        can_repeat: false,
        laziness: Vec::new(),
        alternations: Vec::new(),
    };
    while let Some(c) = translator.chars.next() {
        if flags.literal {
            translator.literal(c)
        } else {
            translator.token(c)?
        }
    }
    if !translator.open.is_empty() {
        return Err(invalid("parentheses () not balanced"));
    }
    let Translator {
        out,
        laziness,
        alternations,
        repeats_choice,
        repeats_capture,
        ..
    } = translator;
    if flags.reads_groups && repeats_capture {
        return Err(Error::unsupported(
            "taking the text of a repeated group that has a quantifier inside",
        )
        .with_hint("Write the group as (?:...)."));
    }
    Ok(Translation {
        has_alternation: !alternations.is_empty(),
        has_unclear_length: laziness.contains(&true)
            && (repeats_choice || alternations.iter().any(|depth| *depth > 0)),
        has_choices: !alternations.is_empty()
            || laziness.len() > 1
            || out.contains(")?")
            || out.contains(")*"),
        prefers_shortest: laziness.first() == Some(&true) && !alternations.contains(&0),
        regex: out,
    })
}

struct Translator<'p> {
    chars: Chars<'p>,
    flags: Flags,
    out: String,
    open: Vec<Group>,
    /// The group that the last token closed.
    closed: Option<Group>,
    /// Whether a quantifier applies to a group with a choice inside, and to one that also captures.
    repeats_choice: bool,
    repeats_capture: bool,
    can_repeat: bool,
    /// Whether each quantifier so far is lazy.
    laziness: Vec<bool>,
    /// The depth of each `|`.
    alternations: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Group {
    captures: bool,
    has_choice: bool,
}

enum Escape {
    Character(char),
    Class(&'static str, bool),
    Other(char),
}

impl Translator<'_> {
    fn eat(&mut self, prefix: &str) -> bool {
        let rest = self.chars.as_str().strip_prefix(prefix);
        rest.inspect(|rest| self.chars = rest.chars()).is_some()
    }

    fn take_while(&mut self, limit: usize, wanted: impl Fn(char) -> bool) -> String {
        let taken: String = self
            .chars
            .clone()
            .take(limit)
            .take_while(|c| wanted(*c))
            .collect();
        self.eat(&taken);
        taken
    }

    fn emit(&mut self, text: &str, can_repeat: bool) {
        self.out.push_str(text);
        (self.can_repeat, self.closed) = (can_repeat, None);
    }

    fn token(&mut self, c: char) -> Result<()> {
        match c {
            _ if self.flags.expanded && c.is_ascii_whitespace() => {}
            '#' if self.flags.expanded => drop(self.take_while(usize::MAX, |c| c != '\n')),
            '.' => self.emit(
                if self.flags.stops_at_newline {
                    "."
                } else {
                    "(?s:.)"
                },
                true,
            ),
            '^' => self.emit(
                if self.flags.anchors_at_newline {
                    "(?m:^)"
                } else {
                    "\\A"
                },
                false,
            ),
            '$' => self.emit(
                if self.flags.anchors_at_newline {
                    "(?m:$)"
                } else {
                    "\\z"
                },
                false,
            ),
            '|' => {
                self.alternations.push(self.open.len());
                self.emit("|", false);
            }
            '(' if self.eat("?#") => {
                drop((self.take_while(usize::MAX, |c| c != ')'), self.chars.next()))
            }
            '(' => {
                let kind = ["?:", "?=", "?!", "?<=", "?<!"]
                    .into_iter()
                    .find(|kind| self.eat(kind))
                    .unwrap_or_default();
                self.open.push(Group {
                    captures: false,
                    has_choice: false,
                });
                self.open
                    .iter_mut()
                    .for_each(|group| group.captures |= kind.is_empty());
                self.emit(&format!("({kind}"), false);
            }
            ')' => {
                let group = self
                    .open
                    .pop()
                    .ok_or_else(|| invalid("parentheses () not balanced"))?;
                self.emit(")", true);
                self.closed = Some(group);
            }
            '*' | '+' | '?' => self.quantifier(&c.to_string())?,
            '{' if self
                .chars
                .as_str()
                .starts_with(|c: char| c.is_ascii_digit()) =>
            {
                self.bound()?
            }
            '[' if self.eat("[:<:]]") => self.escape(Escape::Other('m'))?,
            '[' if self.eat("[:>:]]") => self.escape(Escape::Other('M'))?,
            '[' => self.bracket()?,
            '\\' => self.read_escape().and_then(|escape| self.escape(escape))?,
            _ => self.literal(c),
        }
        Ok(())
    }

    fn literal(&mut self, c: char) {
        let mut class = String::new();
        self.push_range(&mut class, c, c);
        self.emit(&format!("[{class}]"), true);
    }

    fn quantifier(&mut self, text: &str) -> Result<()> {
        if !self.can_repeat {
            return Err(invalid("quantifier operand invalid"));
        }
        let is_lazy = self.eat("?");
        if let Some(group) = self
            .closed
            .filter(|group| group.has_choice && text != "{1,1}")
        {
            self.repeats_choice = true;
            self.repeats_capture |= group.captures && text != "?";
        }
        // A fixed count has no say in whether the match is long or short.
        if text.contains(',') || !text.starts_with('{') {
            self.laziness.push(is_lazy);
            self.open
                .iter_mut()
                .for_each(|group| group.has_choice = true);
        }
        self.emit(&format!("{text}{}", if is_lazy { "?" } else { "" }), false);
        Ok(())
    }

    fn bound(&mut self) -> Result<()> {
        let counts = self.take_while(usize::MAX, |c| c.is_ascii_digit() || c == ',');
        if !self.eat("}") {
            return Err(invalid("braces {} not balanced"));
        }
        let count = |text: &str| {
            text.parse::<u32>()
                .ok()
                .filter(|count| *count <= MAX_REPEATS)
        };
        let is_valid = match counts.split_once(',') {
            Some((least, "")) => count(least).is_some(),
            Some((least, most)) => count(least)
                .zip(count(most))
                .is_some_and(|(least, most)| least <= most),
            None => count(&counts).is_some(),
        };
        if !is_valid {
            return Err(invalid("invalid repetition count(s)"));
        }
        self.quantifier(&format!("{{{counts}}}"))
    }

    fn read_escape(&mut self) -> Result<Escape> {
        let bad = || invalid("invalid escape \\ sequence");
        let c = self.chars.next().ok_or_else(bad)?;
        let mut code = |limit, radix| {
            u32::from_str_radix(&self.take_while(limit, |c| c.is_digit(radix)), radix)
                .ok()
                .and_then(char::from_u32)
        };
        Ok(Escape::Character(match c {
            'd' | 'D' => return Ok(Escape::Class("0-9", c == 'D')),
            's' | 'S' => return Ok(Escape::Class("[:space:]", c == 'S')),
            'w' | 'W' => return Ok(Escape::Class(WORD, c == 'W')),
            'a' => '\x07',
            'b' => '\x08',
            'B' => '\\',
            'e' => '\x1b',
            'f' => '\x0c',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'v' => '\x0b',
            'x' => code(8, 16).ok_or_else(bad)?,
            'u' => code(4, 16).ok_or_else(bad)?,
            'U' => code(8, 16).ok_or_else(bad)?,
            '0' => code(2, 8).unwrap_or('\0'),
            _ if c.is_ascii_alphanumeric() => return Ok(Escape::Other(c)),
            _ => c,
        }))
    }

    fn escape(&mut self, escape: Escape) -> Result<()> {
        match escape {
            Escape::Character(c) => self.literal(c),
            Escape::Class(members, negated) => self.emit(&class(members, negated), true),
            Escape::Other('A') => self.emit("\\A", false),
            Escape::Other('Z') => self.emit("\\z", false),
            Escape::Other(group @ '1'..='9') => self.emit(
                &format!(
                    "(?{}:\\{group})",
                    if self.flags.ignore_case { "i" } else { "" }
                ),
                true,
            ),
            Escape::Other(letter) => {
                let boundary = BOUNDARIES.iter().find(|(known, ..)| *known == letter);
                self.emit(
                    boundary
                        .ok_or_else(|| invalid("invalid escape \\ sequence"))?
                        .1,
                    false,
                );
            }
        }
        Ok(())
    }

    fn bracket(&mut self) -> Result<()> {
        let negated = self.eat("^");
        let mut members = String::new();
        while members.is_empty() || !self.eat("]") {
            if self.eat("[:") {
                members.push_str(&self.named_class()?);
                continue;
            }
            match self.bracket_member()? {
                Escape::Class(inner, negated) => members.push_str(&class(inner, negated)),
                Escape::Character(first)
                    if self.chars.as_str().starts_with("-]") || !self.eat("-") =>
                {
                    self.push_range(&mut members, first, first)
                }
                Escape::Character(first) => match self.bracket_member()? {
                    Escape::Character(last) if first <= last => {
                        self.push_range(&mut members, first, last)
                    }
                    _ => return Err(invalid("invalid character range")),
                },
                Escape::Other(_) => return Err(invalid("invalid escape \\ sequence")),
            }
        }
        if negated && self.flags.stops_at_newline {
            members.push_str("\\n");
        }
        self.emit(&class(&members, negated), true);
        Ok(())
    }

    fn bracket_member(&mut self) -> Result<Escape> {
        match self
            .chars
            .next()
            .ok_or_else(|| invalid("brackets [] not balanced"))?
        {
            '\\' => self.read_escape(),
            '[' if self.chars.as_str().starts_with(['.', '=']) => Err(Error::unsupported(
                "a collating element in a regular expression",
            )),
            c => Ok(Escape::Character(c)),
        }
    }

    fn named_class(&mut self) -> Result<String> {
        const NAMES: [&str; 14] = [
            "alnum", "alpha", "ascii", "blank", "cntrl", "digit", "graph", "lower", "print",
            "punct", "space", "upper", "word", "xdigit",
        ];
        match NAMES
            .into_iter()
            .find(|name| self.eat(&format!("{name}:]")))
        {
            Some("lower" | "upper") if self.flags.ignore_case => Ok("[:alpha:]".to_owned()),
            Some(name) => Ok(format!("[:{name}:]")),
            None => Err(invalid("invalid character class")),
        }
    }

    /// Case is folded here, since the regex crate would fold all of Unicode.
    fn push_range(&self, members: &mut String, first: char, last: char) {
        let mut push = |first: char, last: char| {
            write!(
                members,
                "\\x{{{:x}}}-\\x{{{:x}}}",
                u32::from(first),
                u32::from(last)
            )
            .expect("writing to memory cannot fail")
        };
        push(first, last);
        if self.flags.ignore_case {
            for letter in ('A'..='z')
                .filter(|letter| letter.is_ascii_alphabetic() && (first..=last).contains(letter))
            {
                let other = char::from(letter as u8 ^ 0x20);
                push(other, other);
            }
        }
    }
}

fn class(members: &str, negated: bool) -> String {
    format!("[{}{members}]", if negated { "^" } else { "" })
}
