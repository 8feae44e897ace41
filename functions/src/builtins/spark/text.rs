//! Spark's string functions. Its regular expressions are Java's, and its letter case is Unicode's.

use std::cell::RefCell;
use std::rc::Rc;

use elastigres_types::{Error, Result, Value, err};
use fancy_regex::Regex;
use md5::{Digest, Md5};

use super::cast::to_text;
use crate::builtins::{Registry, check_size};

pub(super) fn register(registry: &mut Registry) {
    let mut transform = |names: &[&str], body: fn(&str) -> String| {
        for name in names {
            registry.add(&format!("spark {name}(text) -> text"), move |args| {
                Ok(body(args.text(0)))
            });
        }
    };
    transform(&["lower", "lcase"], str::to_lowercase);
    transform(&["upper", "ucase"], str::to_uppercase);
    transform(&["ltrim"], |text| text.trim_start_matches(' ').to_owned());
    transform(&["rtrim"], |text| text.trim_end_matches(' ').to_owned());
    transform(&["reverse"], |text| text.chars().rev().collect());
    transform(&["md5"], |text| hex::encode(Md5::digest(text)));
    transform(&["initcap"], |text| {
        text.split_inclusive(' ').map(capitalised).collect()
    });
    transform(&["fluffly"], |text| format!("fluffly {text}"));
    transform(&["normalizequotes"], |text| {
        text.replace("\\'", "'").replace("''", "\"")
    });

    registry.add("spark length(text) -> int4", |args| {
        Ok(args.text(0).chars().count() as i32)
    });
    registry.add("spark concat(text...) -> text", |args| {
        Ok(args.iter().filter_map(Value::as_str).collect::<String>())
    });
    registry.add_lax("spark concat_ws(text, any...) -> text", |args| {
        let parts = args
            .iter()
            .zip(args.types)
            .skip(1)
            .flat_map(|(value, ty)| match value {
                Value::Array(items) => items
                    .iter()
                    .map(|item| (item, ty.element().unwrap_or(ty)))
                    .collect(),
                _ => vec![(value, ty)],
            });
        let texts: Vec<_> = parts
            .filter(|(value, _)| !value.is_null())
            .map(|(value, ty)| to_text(value, ty, args.zone))
            .collect();
        Ok(args.optional_text(0).map(|separator| texts.join(separator)))
    });
    registry.add(
        "spark substring(text, int4, int4 = 2147483647) -> text",
        |args| {
            let start = match args.int(1) {
                from_end @ ..0 => args.text(0).chars().count() as i64 + from_end,
                position => (position - 1).max(0),
            };
            let length = (start + args.int(2)).max(0) - start.max(0);
            Ok(args
                .text(0)
                .chars()
                .skip(start.max(0) as usize)
                .take(length.max(0) as usize)
                .collect::<String>())
        },
    );
    registry.add("spark instr(text, text) -> int4", |args| {
        Ok(position(args.text(0), args.text(1)))
    });
    registry.add("spark locate(text, text, int4 = 1) -> int4", |args| {
        let Ok(skipped) = usize::try_from(args.int(2) - 1) else {
            return Ok(0);
        };
        let rest: String = args.text(1).chars().skip(skipped).collect();
        Ok(match position(&rest, args.text(0)) {
            0 => 0,
            at => at.saturating_add(skipped as i32),
        })
    });
    registry.add_lax("spark replace(text, text, text = ) -> text", |args| {
        let [Value::Text(text), Value::Text(old), Value::Text(new)] = &args[..] else {
            return Ok(None);
        };
        Ok(Some(if old.is_empty() {
            text.clone()
        } else {
            text.replace(old, new)
        }))
    });
    for (name, is_left) in [("lpad", true), ("rpad", false)] {
        registry.add(
            &format!("spark {name}(text, int4, text) -> text"),
            move |args| {
                check_size(args.int(1), 4)?;
                let length = args.int(1).max(0) as usize;
                let text: String = args.text(0).chars().take(length).collect();
                let padding: String = args
                    .text(2)
                    .chars()
                    .cycle()
                    .take(length - text.chars().count())
                    .collect();
                Ok(if is_left {
                    padding + &text
                } else {
                    text + &padding
                })
            },
        );
    }
    regular_expressions(registry);
}

fn regular_expressions(registry: &mut Registry) {
    registry.add("spark rlike(text, text) -> bool", |args| {
        compile(args.text(1))?
            .is_match(args.text(0))
            .map_err(failed)
    });
    registry.add("spark split(text, text) -> text[]", |args| {
        let regex = compile(args.text(1))?;
        regex
            .split(args.text(0))
            .map(|part| part.map(Value::from).map_err(failed))
            .collect::<Result<Vec<_>>>()
    });
    registry.add(
        "spark regexp_extract(text, text, int4 = 1) -> text",
        |args| {
            let groups = compile(args.text(1))?
                .captures(args.text(0))
                .map_err(failed)?;
            Ok(groups
                .and_then(|groups| groups.get(usize::try_from(args.int(2)).ok()?))
                .map_or("", |group| group.as_str())
                .to_owned())
        },
    );
    registry.add("spark regexp_replace(text, text, text) -> text", |args| {
        let replaced =
            compile(args.text(1))?.try_replacen(args.text(0), 0, replacement(args.text(2)));
        replaced.map(String::from).map_err(failed)
    });
}

fn capitalised(word: &str) -> String {
    let mut letters = word.chars();
    letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .collect::<String>()
        + &letters.as_str().to_lowercase()
}

fn position(text: &str, part: &str) -> i32 {
    text.find(part)
        .map_or(0, |at| text[..at].chars().count() as i32 + 1)
}

/// Keeps the last few, since nearly every pattern is a constant.
fn compile(pattern: &str) -> Result<Rc<Regex>> {
    const KEPT: usize = 16;
    thread_local!(static RECENT: RefCell<Vec<(String, Rc<Regex>)>> = const { RefCell::new(Vec::new()) });
    RECENT.with_borrow_mut(|recent| {
        if let Some((_, regex)) = recent.iter().find(|(known, _)| known == pattern) {
            return Ok(Rc::clone(regex));
        }
        let regex = Rc::new(Regex::new(&with_ascii_classes(pattern)).map_err(failed)?);
        recent.truncate(KEPT - 1);
        recent.insert(0, (pattern.to_owned(), Rc::clone(&regex)));
        Ok(regex)
    })
}

/// In Java these classes hold only ASCII.
fn with_ascii_classes(pattern: &str) -> String {
    let (mut ascii, mut chars) = (String::new(), pattern.chars());
    while let Some(next) = chars.next() {
        let Some(escaped) = (next == '\\').then(|| chars.next()).flatten() else {
            ascii.push(next);
            continue;
        };
        let negation = if escaped.is_ascii_uppercase() {
            "^"
        } else {
            ""
        };
        ascii += &match escaped.to_ascii_lowercase() {
            'd' => format!("[{negation}0-9]"),
            'w' => format!("[{negation}0-9A-Za-z_]"),
            's' => format!(r"[{negation} \t-\r]"),
            _ => format!("\\{escaped}"),
        };
    }
    ascii
}

/// Java's `$1` ends at its digit, and a backslash quotes the next character.
fn replacement(java: &str) -> String {
    let (mut template, mut chars) = (String::new(), java.chars().peekable());
    while let Some(next) = chars.next() {
        match next {
            '$' if let Some(group) = chars.next_if(char::is_ascii_digit) => {
                template += &format!("${{{group}}}")
            }
            '\\' if chars.next_if_eq(&'$').is_some() => template += "$$",
            '\\' => template.extend(chars.next()),
            other => template.push(other),
        }
    }
    template
}

fn failed(error: fancy_regex::Error) -> Error {
    err!(
        InvalidRegularExpression,
        "invalid regular expression: {error}"
    )
}
