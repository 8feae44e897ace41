//! LIKE and ILIKE, and the translation of ESCAPE and SIMILAR TO.

use elastigres_types::{Result, bail, err, stopping};

use super::Registry;
use crate::declaration::{ClusterQuery, Declaration, FunctionRole};
use crate::{Function, kernels};

const LONG_TEXT_BYTES: usize = 64;

pub(super) fn register(registry: &mut Registry) {
    // The padding of a char(n) counts in a match.
    for ty in ["text", "bpchar"] {
        for (operator, negated, folds) in [
            ("~~", false, false),
            ("!~~", true, false),
            ("~~*", false, true),
            ("!~~*", true, true),
        ] {
            let signature = format!("{operator}({ty}, text) -> bool");
            let function = Function::new(&signature, move |args| {
                Ok(like(args.text(0), args.text(1), folds)? != negated)
            });
            let declared = registry.insert(
                function.vectorised(move |args| kernels::like::matches(args, negated, folds)),
            );
            declared.declare(&[if folds {
                Declaration::ClusterQuery(ClusterQuery::CaseInsensitive)
            } else {
                Declaration::Role(FunctionRole::Like { negated })
            }]);
        }
    }
    registry.add("like_escape(text, text) -> text", |args| {
        let (escape, mut escaped) = (escape_character(args.text(1))?, false);
        let respelled = args.text(0).chars().map(|c| {
            let was_escaped = escaped;
            escaped = !was_escaped && Some(c) == escape;
            match c {
                _ if escaped => "\\".to_owned(),
                '\\' if !was_escaped => "\\\\".to_owned(),
                _ => c.into(),
            }
        });
        Ok(respelled.collect::<String>())
    });
    registry.add("similar_to_escape(text, text = \\) -> text", |args| {
        similar_to_regex(args.text(0), args.text(1), "")
    });
}

fn escape_character(escape: &str) -> Result<Option<char>> {
    if escape.chars().nth(1).is_some() {
        return Err(err!(InvalidEscapeSequence, "invalid escape string")
            .with_hint("Escape string must be empty or one character."));
    }
    Ok(escape.chars().next())
}

/// On a mismatch only the last `%` needs to take another character.
fn like(text: &str, pattern: &str, folds_case: bool) -> Result<bool> {
    let (mut text, mut pattern) = (text.chars(), pattern.chars());
    let mut retry = None;
    loop {
        let matched = match (pattern.next(), text.clone().next()) {
            (None, None) => return Ok(true),
            (Some('%'), _) => {
                retry = Some((text.clone(), pattern.clone()));
                continue;
            }
            (Some(_), None) => return Ok(false),
            (None, _) => false,
            (Some('_'), _) => true,
            (Some(wanted), Some(c)) => {
                let Some(wanted) = (if wanted == '\\' {
                    pattern.next()
                } else {
                    Some(wanted)
                }) else {
                    bail!(
                        InvalidEscapeSequence,
                        "LIKE pattern must not end with escape character"
                    )
                };
                wanted == c || (folds_case && wanted.eq_ignore_ascii_case(&c))
            }
        };
        match &mut retry {
            _ if matched => drop(text.next()),
            Some((resumed, after_wildcard)) => {
                // Only a long text can take long, and the check would slow the short ones.
                if resumed.as_str().len() > LONG_TEXT_BYTES {
                    stopping::check()?;
                }
                resumed.next();
                (text, pattern) = (resumed.clone(), after_wildcard.clone());
            }
            None => return Ok(false),
        }
    }
}

/// The part between two escaped double quotes becomes the only capturing group. `laziness` follows
/// each quantifier before it.
pub(super) fn similar_to_regex(pattern: &str, escape: &str, laziness: &str) -> Result<String> {
    let escape = escape_character(escape)?;
    let (mut regex, mut chars) = ("^(?:".to_owned(), pattern.chars());
    let (mut quotes, mut in_brackets) = (["){1,1}?(", "){1,1}(?:"].into_iter(), false);
    while let Some(c) = chars.next() {
        match c {
            _ if Some(c) == escape => match chars.next() {
                Some('"') if !in_brackets => regex.push_str(quotes.next().ok_or_else(|| {
                    err!(
                        InvalidEscapeSequence,
                        "SQL regular expression may not contain more than two \
                         escape-double-quote separators"
                    )
                })?),
                Some(escaped) => regex.extend(['\\', escaped]),
                None => {}
            },
            '\\' => regex.push_str("\\\\"),
            '%' if !in_brackets => regex.push_str(".*"),
            '_' if !in_brackets => regex.push('.'),
            '(' if !in_brackets => regex.push_str("(?:"),
            '.' | '^' | '$' if !in_brackets => regex.extend(['\\', c]),
            _ => {
                in_brackets = c == '[' || (in_brackets && c != ']');
                regex.push(c);
            }
        }
        let is_quantifier = "%*+?}".contains(c) && Some(c) != escape && !in_brackets;
        if is_quantifier && quotes.len() == 2 {
            regex.push_str(laziness);
        }
    }
    Ok(regex + ")$")
}
