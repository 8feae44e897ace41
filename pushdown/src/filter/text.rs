//! LIKE, prefix tests and regular expressions on strings that the index holds whole.

use datafusion::logical_expr::{Expr, Like};
use elastigres_catalog::{Facts, FieldKind, Support};
use elastigres_cluster::dsl::Query;

use super::compare::{exact_strings, short};
use super::logic::{Leaf, Match, NO_DSL, Translator};
use super::regex;
use crate::expr::{plain_column, text_literal};

const NOT_CONSTANT: &str = "the pattern is not a constant";

#[derive(Debug, PartialEq)]
enum Pattern {
    Equal(String),
    Prefix(String),
    Wildcard(String),
}

impl Translator<'_> {
    pub(super) fn like(&mut self, like: &Like) -> Support<Leaf> {
        let pattern = short(text_literal(&like.pattern).ok_or(NOT_CONSTANT)?)?;
        let pattern = parse_like(pattern, like.escape_char.unwrap_or('\\'))
            .ok_or("the pattern ends in its escape character")?;
        self.matching(&like.expr, |facts| pattern.query(facts))
    }

    pub(super) fn prefix(&mut self, value: &Expr, prefix: &Expr) -> Support<Leaf> {
        self.starting_with(value, text_literal(prefix).ok_or(NOT_CONSTANT)?)
    }

    pub(super) fn starting_with(&mut self, value: &Expr, prefix: &str) -> Support<Leaf> {
        let prefix = short(prefix)?.to_owned();
        self.matching(value, |facts| Pattern::Prefix(prefix).query(facts))
    }

    pub(super) fn regex(&mut self, value: &Expr, pattern: &Expr) -> Support<Leaf> {
        let pattern = regex::to_lucene(text_literal(pattern).ok_or(NOT_CONSTANT)?);
        let pattern = pattern.ok_or("the cluster's regular expressions lack a part of this one")?;
        self.matching(value, |facts| Query::Regexp {
            field: facts.field.clone(),
            pattern,
        })
    }

    fn matching(&mut self, value: &Expr, query: impl FnOnce(&Facts) -> Query) -> Support<Leaf> {
        let column =
            plain_column(value, self.table).ok_or("the cluster cannot evaluate the function")?;
        let facts = self.facts(column)?;
        if facts.kind != FieldKind::Text {
            return Err(NO_DSL);
        }
        exact_strings(facts.filtering?)?;
        self.compared.insert(column);
        Ok(Leaf::strict(Match::exact(query(facts)), facts))
    }
}

impl Pattern {
    fn query(self, facts: &Facts) -> Query {
        let field = facts.field.clone();
        match self {
            Self::Equal(text) => Query::terms(&field, vec![text.into()]),
            Self::Prefix(prefix) if prefix.is_empty() => facts.exists.clone(),
            Self::Prefix(prefix) => Query::Prefix { field, prefix },
            Self::Wildcard(pattern) => Query::Wildcard { field, pattern },
        }
    }
}

fn parse_like(pattern: &str, escape: char) -> Option<Pattern> {
    let (mut plain, mut wildcard) = (String::new(), String::new());
    let (mut open_ended, mut needs_wildcard) = (false, false);
    let mut chars = pattern.chars();
    while let Some(next) = chars.next() {
        let literal = match next {
            _ if next == escape => chars.next()?,
            '%' | '_' => {
                wildcard.push(if next == '%' { '*' } else { '?' });
                open_ended |= next == '%';
                needs_wildcard |= next == '_';
                continue;
            }
            other => other,
        };
        needs_wildcard |= open_ended;
        if matches!(literal, '*' | '?' | '\\') {
            wildcard.push('\\');
        }
        wildcard.push(literal);
        plain.push(literal);
    }
    Some(match (needs_wildcard, open_ended) {
        (true, _) => Pattern::Wildcard(wildcard),
        (false, true) => Pattern::Prefix(plain),
        (false, false) => Pattern::Equal(plain),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::{assert_exact, assert_local, filtered};

    #[test]
    fn like_patterns_keep_their_escapes() {
        let parse = |pattern| parse_like(pattern, '\\');
        assert_eq!(parse(r"5\%"), Some(Pattern::Equal("5%".into())));
        assert_eq!(parse(r"a*\\%%"), Some(Pattern::Prefix(r"a*\".into())));
        assert_eq!(
            parse(r"%?\__\\"),
            Some(Pattern::Wildcard(r"*\?_?\\".into()))
        );
        assert_eq!(parse(r"a\"), None);
    }

    #[test]
    fn every_test_for_a_prefix_gives_the_same_query() {
        for condition in [
            "tag LIKE 'ab%'",
            "starts_with(tag, 'ab')",
            "tag ^@ 'ab'",
            "left(tag, 2) = 'ab'",
        ] {
            assert_exact(condition, json!({"prefix": {"tag": "ab"}}));
        }
    }

    #[test]
    fn patterns_are_rewritten_for_the_cluster() {
        assert_exact("tag LIKE '%a_'", json!({"wildcard": {"tag": "*a?"}}));
        filtered("tag ~ '^a+$'").assert_line("Request", r#"{"regexp":{"tag":"#);
    }

    #[test]
    fn what_the_cluster_matches_differently_is_evaluated_here() {
        assert_local("tag ILIKE 'a%'", "fold case");
        assert_local("tag ~* 'a'", "fold case");
        assert_local(r"tag ~ '(a)\1'", "regular expressions lack");
        assert_local("folded LIKE 'a%'", "normalizer");
        assert_local("left(tag, 3) = 'ab'", "cannot evaluate the function");
    }
}
