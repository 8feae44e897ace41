//! The operators and functions that take a regular expression.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use elastigres_types::{Error, Result, Value, bail, err, stopping};
use fancy_regex::Regex;
use regex_automata::nfa::thompson::pikevm::PikeVM;
use regex_automata::{Anchored, Input, MatchKind};

use super::Registry;
use super::like::similar_to_regex;
use super::regex_syntax::{Flags, invalid, translate};
use super::text::{characters, length};
use crate::Args;
use crate::declaration::{ClusterQuery, Declaration};

const CACHED_PATTERNS: usize = 32;

thread_local! {
    static COMPILED: RefCell<HashMap<Flags, HashMap<String, Rc<Pattern>>>> = RefCell::default();
}

struct Pattern {
    regex: Regex,
    by_length: ByLength,
}

/// Where matches of several lengths start at one place, PostgreSQL picks by length, and not by
/// the order of alternatives as backtracking does.
enum ByLength {
    Same,
    /// A matcher that follows all alternatives, and whether the shortest match wins.
    Search(Box<PikeVM>, bool),
    Unknown,
}

/// The whole match and then each group, as byte ranges.
type Match = Vec<Option<Range<usize>>>;

impl Pattern {
    fn get(pattern: &str, flags: Flags) -> Result<Rc<Self>> {
        COMPILED.with_borrow_mut(|compiled| {
            let compiled = compiled.entry(flags).or_default();
            if let Some(known) = compiled.get(pattern) {
                return Ok(Rc::clone(known));
            }
            if compiled.len() >= CACHED_PATTERNS {
                compiled.clear();
            }
            Ok(Rc::clone(
                compiled
                    .entry(pattern.to_owned())
                    .or_insert(Rc::new(Self::compile(pattern, flags)?)),
            ))
        })
    }

    fn compile(pattern: &str, flags: Flags) -> Result<Self> {
        let translation = translate(pattern, flags)?;
        let all_alternatives = || {
            PikeVM::builder()
                .configure(PikeVM::config().match_kind(MatchKind::All))
                .build(&translation.with_word_boundaries())
                .ok()
        };
        let by_length = match translation.has_choices.then(all_alternatives) {
            _ if translation.has_unclear_length => ByLength::Unknown,
            Some(Some(matcher)) => {
                ByLength::Search(Box::new(matcher), translation.prefers_shortest)
            }
            Some(None) if translation.has_alternation => ByLength::Unknown,
            _ => ByLength::Same,
        };
        Ok(Self {
            regex: Regex::new(&translation.regex).map_err(invalid)?,
            by_length,
        })
    }

    fn find_at(&self, text: &str, from: usize) -> Result<Option<Match>> {
        let Some(captures) = self.regex.captures_from_pos(text, from).map_err(invalid)? else {
            return Ok(None);
        };
        let first: Match = captures
            .iter()
            .map(|group| group.map(|group| group.range()))
            .collect();
        match &self.by_length {
            ByLength::Same => Ok(Some(first)),
            ByLength::Search(matcher, shortest) => {
                let (input, mut captures) = (
                    Input::new(text)
                        .range(whole(&first).start..)
                        .anchored(Anchored::Yes)
                        .earliest(*shortest),
                    matcher.create_captures(),
                );
                matcher.search(&mut matcher.create_cache(), &input, &mut captures);
                Ok(Some(if captures.is_match() {
                    captures
                        .iter()
                        .map(|group| group.map(|group| group.range()))
                        .collect()
                } else {
                    first
                }))
            }
            ByLength::Unknown => Err(Error::unsupported(
                "taking text by a regular expression that nests lazy quantifiers in choices, \
                 or has | beside lookaround or a backreference,",
            )),
        }
    }

    /// Up to `limit` matches that do not overlap.
    fn find_all(&self, text: &str, mut from: usize, limit: usize) -> Result<Vec<Match>> {
        let mut matches = Vec::new();
        while from <= text.len()
            && matches.len() < limit
            && let Some(found) = self.find_at(text, from)?
        {
            stopping::check()?;
            let range = whole(&found);
            from = if range.is_empty() {
                range.end + text[range.end..].chars().next().map_or(1, char::len_utf8)
            } else {
                range.end
            };
            matches.push(found);
        }
        Ok(matches)
    }
}

fn whole(found: &Match) -> Range<usize> {
    found[0].clone().unwrap_or_default()
}

pub(super) fn register(registry: &mut Registry) {
    for ty in ["text", "bpchar"] {
        for (operator, negated, letters) in [
            ("~", false, ""),
            ("!~", true, ""),
            ("~*", false, "i"),
            ("!~*", true, "i"),
        ] {
            let query = if letters.is_empty() {
                ClusterQuery::Regex { negated }
            } else {
                ClusterQuery::CaseInsensitive
            };
            registry
                .add(&format!("{operator}({ty}, text) -> bool"), move |args| {
                    Ok(is_match(args, Flags::default().with(letters)?)? != negated)
                })
                .declare(&[Declaration::ClusterQuery(query)]);
        }
    }
    registry.add("regexp_like(text, text, text = ) -> bool", |args| {
        is_match(args, local_flags("regexp_like", args.text(2))?)
    });
    registry.add("substring(text, text) -> text", |args| {
        substring(args.text(0), args.text(1))
    });
    registry.add("substring(text, text, text) -> text", |args| {
        substring(
            args.text(0),
            &similar_to_regex(args.text(1), args.text(2), "?")?,
        )
    });
    registry.add("regexp_match(text, text, text = ) -> text[]", |args| {
        Ok(matches(args, local_flags("regexp_match", args.text(2))?)?.pop())
    });
    registry.add_set("regexp_matches(text, text, text = ) -> text[]", |args| {
        matches(args, Flags::default().with(args.text(2))?)
    });
    registry.add(
        "regexp_split_to_array(text, text, text = ) -> text[]",
        |args| split(args, "regexp_split_to_array"),
    );
    registry.add_set(
        "regexp_split_to_table(text, text, text = ) -> text",
        |args| split(args, "regexp_split_to_table"),
    );
    for rest in ["text = ", "int4", "int4, int4, text = "] {
        registry.add(
            &format!("regexp_replace(text, text, text, {rest}) -> text"),
            replace,
        );
    }
    registry.add(
        "regexp_count(text, text, int4 = 1, text = ) -> int4",
        |args| {
            Ok(from_start(
                args,
                local_flags("regexp_count", args.text(3))?,
                args.int(2),
                usize::MAX,
            )?
            .len() as i32)
        },
    );
    registry.add(
        "regexp_substr(text, text, int4 = 1, int4 = 1, text = , int4 = 0) -> text",
        |args| Ok(nth_group(args, "regexp_substr", 4)?.map(|range| args.text(0)[range].to_owned())),
    );
    registry.add(
        "regexp_instr(text, text, int4 = 1, int4 = 1, int4 = 0, text = , int4 = 0) -> int4",
        |args| {
            let at_end = check_parameter("endoption", args.int(4), 0..2)? == 1;
            Ok(nth_group(args, "regexp_instr", 5)?.map_or(0, |range| {
                length(&args.text(0)[..if at_end { range.end } else { range.start }]) as i32 + 1
            }))
        },
    );
}

fn local_flags(function: &str, letters: &str) -> Result<Flags> {
    match Flags::default().with(letters)? {
        flags if flags.global => bail!(
            InvalidParameterValue,
            "{function}() does not support the \"global\" option"
        ),
        flags => Ok(flags),
    }
}

fn check_parameter(name: &str, value: i64, valid: Range<i64>) -> Result<usize> {
    valid
        .contains(&value)
        .then_some(value as usize)
        .ok_or_else(|| {
            err!(
                InvalidParameterValue,
                "invalid value for parameter \"{name}\": {value}"
            )
        })
}

fn is_match(args: &Args, flags: Flags) -> Result<bool> {
    Pattern::get(args.text(1), flags)?
        .regex
        .is_match(args.text(0))
        .map_err(invalid)
}

/// The matches from the character at `start`, counted from 1.
fn from_start(args: &Args, flags: Flags, start: i64, limit: usize) -> Result<Vec<Match>> {
    let (text, skipped) = (
        args.text(0),
        check_parameter("start", start, 1..i64::MAX)? - 1,
    );
    let from = characters(text, 0..skipped as i64).len() + usize::from(skipped > length(text));
    Pattern::get(args.text(1), flags)?.find_all(text, from, limit)
}

/// The groups of a match, or the whole of it if there are none.
fn groups(found: &Match) -> &[Option<Range<usize>>] {
    &found[usize::from(found.len() > 1)..]
}

fn substring(text: &str, pattern: &str) -> Result<Option<String>> {
    let found = Pattern::get(pattern, Flags::default().reading_groups(true))?.find_at(text, 0)?;
    Ok(found
        .and_then(|found| groups(&found)[0].clone())
        .map(|range| text[range].to_owned()))
}

fn matches(args: &Args, flags: Flags) -> Result<Vec<Value>> {
    let texts = |found: &Match| {
        Value::Array(
            groups(found)
                .iter()
                .map(|group| group.clone().map(|range| &args.text(0)[range]).into())
                .collect(),
        )
    };
    Ok(from_start(
        args,
        flags.reading_groups(true),
        1,
        if flags.global { usize::MAX } else { 1 },
    )?
    .iter()
    .map(texts)
    .collect())
}

/// The arguments are the text, the pattern, the start, which match, and from `flags_at` on the
/// flags and the group.
fn nth_group(args: &Args, function: &str, flags_at: usize) -> Result<Option<Range<usize>>> {
    let (nth, group) = (
        check_parameter("n", args.int(3), 1..i64::MAX)?,
        check_parameter("subexpr", args.int(flags_at + 1), 0..i64::MAX)?,
    );
    let found = from_start(
        args,
        local_flags(function, args.text(flags_at))?.reading_groups(group > 0),
        args.int(2),
        nth,
    )?;
    Ok(found
        .get(nth - 1)
        .and_then(|found| {
            if group == 0 {
                found.first()
            } else {
                groups(found).get(group - 1)
            }
        })
        .cloned()
        .flatten())
}

fn split(args: &Args, function: &str) -> Result<Vec<Value>> {
    let (text, mut parts, mut from) = (args.text(0), Vec::new(), 0);
    for range in from_start(args, local_flags(function, args.text(2))?, 1, usize::MAX)?
        .iter()
        .map(whole)
    {
        // An empty match at either end, or right after another match, splits nothing.
        if range.start < text.len() && range.end > from {
            parts.push(text[from..range.start].into());
            from = range.end;
        }
    }
    parts.push(text[from..].into());
    Ok(parts)
}

fn replace(args: &Args) -> Result<String> {
    let flags = Flags::default().with(
        args.optional_text(3)
            .or(args.optional_text(5))
            .unwrap_or_default(),
    )?;
    let flags = flags.reading_groups(
        args.text(2)
            .split('\\')
            .skip(1)
            .any(|after| after.starts_with(|c: char| c.is_ascii_digit())),
    );
    let nth = check_parameter(
        "n",
        args.optional_int(4).unwrap_or((!flags.global).into()),
        0..i64::MAX,
    )?;
    let found = from_start(
        args,
        flags,
        args.optional_int(3).unwrap_or(1),
        if nth == 0 { usize::MAX } else { nth },
    )?;
    let (text, mut out, mut from) = (args.text(0), String::new(), 0);
    for found in found.iter().skip(nth.saturating_sub(1)) {
        out.push_str(&text[from..whole(found).start]);
        from = whole(found).end;
        let mut template = args.text(2).chars().peekable();
        while let Some(c) = template.next() {
            match template.next_if(|next| c == '\\' && matches!(next, '1'..='9' | '&' | '\\')) {
                None | Some('\\') => out.push(c),
                Some(group) => out.extend(
                    found
                        .get(group.to_digit(10).unwrap_or(0) as usize)
                        .cloned()
                        .flatten()
                        .map(|range| &text[range]),
                ),
            }
        }
        super::check_size(out.len() as i64, 1)?;
    }
    Ok(out + &text[from..])
}
