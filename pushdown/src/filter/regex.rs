//! Rewrites a PostgreSQL regular expression for Lucene, if it uses only what both read alike.

use regex_syntax::ast::parse::ParserBuilder;
use regex_syntax::ast::{
    AssertionKind, Ast, ClassPerl, ClassPerlKind, ClassSet, ClassSetItem, GroupKind, Literal,
    LiteralKind, RepetitionKind, RepetitionRange,
};

/// The default `index.max_regex_length`.
const LONGEST_PATTERN: usize = 1000;
/// PostgreSQL rejects a larger count.
const MOST_REPEATS: u32 = 255;

/// Lucene's expressions match whole strings, so each branch gets `.*` where it has no anchor.
pub(super) fn to_lucene(pattern: &str) -> Option<String> {
    let parsed = ParserBuilder::new()
        .nest_limit(20)
        .build()
        .parse(pattern)
        .ok()?;
    let branches = match &parsed {
        Ast::Alternation(alternation) => &alternation.asts[..],
        single => std::slice::from_ref(single),
    };
    let branches: Vec<String> = branches.iter().map(branch).collect::<Option<_>>()?;
    Some(branches.join("|")).filter(|lucene| lucene.len() <= LONGEST_PATTERN)
}

fn branch(ast: &Ast) -> Option<String> {
    let mut parts = match ast {
        Ast::Concat(concat) => &concat.asts[..],
        single => std::slice::from_ref(single),
    };
    let is_anchor = |part: Option<&Ast>, kind| match part {
        Some(Ast::Assertion(assertion)) => assertion.kind == kind,
        _ => false,
    };
    let starts = is_anchor(parts.first(), AssertionKind::StartLine);
    parts = &parts[usize::from(starts)..];
    let ends = is_anchor(parts.last(), AssertionKind::EndLine);
    parts = &parts[..parts.len() - usize::from(ends)];
    let body: String = parts.iter().map(convert).collect::<Option<_>>()?;
    let open = |anchored| if anchored { "" } else { ".*" };
    Some(format!("{}({body}){}", open(starts), open(ends)))
}

fn convert(ast: &Ast) -> Option<String> {
    Some(match ast {
        Ast::Empty(_) => "()".to_owned(),
        Ast::Dot(_) => ".".to_owned(),
        Ast::Literal(literal) => character(literal)?,
        Ast::ClassPerl(class) => format!(
            "[{}{}]",
            if class.negated { "^" } else { "" },
            perl_class(class)?
        ),
        Ast::ClassBracketed(class) => {
            let ClassSet::Item(item) = &class.kind else {
                return None;
            };
            format!(
                "[{}{}]",
                if class.negated { "^" } else { "" },
                class_item(item)?
            )
        }
        Ast::Group(group) => match &group.kind {
            GroupKind::CaptureIndex(_) => format!("({})", convert(&group.ast)?),
            GroupKind::NonCapturing(flags) if flags.items.is_empty() => {
                format!("({})", convert(&group.ast)?)
            }
            _ => return None,
        },
        Ast::Repetition(repetition) if !matches!(*repetition.ast, Ast::Repetition(_)) => {
            convert(&repetition.ast)? + &quantifier(&repetition.op.kind)?
        }
        Ast::Concat(concat) => concat.asts.iter().map(convert).collect::<Option<_>>()?,
        Ast::Alternation(alternation) => alternation
            .asts
            .iter()
            .map(convert)
            .collect::<Option<Vec<_>>>()?
            .join("|"),
        _ => return None,
    })
}

fn quantifier(kind: &RepetitionKind) -> Option<String> {
    Some(match kind {
        RepetitionKind::ZeroOrOne => "?".to_owned(),
        RepetitionKind::ZeroOrMore => "*".to_owned(),
        RepetitionKind::OneOrMore => "+".to_owned(),
        RepetitionKind::Range(RepetitionRange::Exactly(count @ 1..=MOST_REPEATS)) => {
            format!("{{{count}}}")
        }
        RepetitionKind::Range(RepetitionRange::AtLeast(least @ ..=MOST_REPEATS)) => {
            format!("{{{least},}}")
        }
        RepetitionKind::Range(RepetitionRange::Bounded(least, most @ 1..=MOST_REPEATS)) => {
            format!("{{{least},{most}}}")
        }
        RepetitionKind::Range(_) => return None,
    })
}

fn class_item(item: &ClassSetItem) -> Option<String> {
    match item {
        // PostgreSQL and the parser disagree on where these are special within brackets.
        ClassSetItem::Literal(literal)
            if literal.kind == LiteralKind::Verbatim
                && matches!(literal.c, ']' | '[' | ':' | '=') =>
        {
            None
        }
        ClassSetItem::Literal(literal) => character(literal),
        ClassSetItem::Range(range) => Some(format!(
            "{}-{}",
            character(&range.start)?,
            character(&range.end)?
        )),
        ClassSetItem::Perl(class) if !class.negated => perl_class(class).map(str::to_owned),
        ClassSetItem::Union(union) => union.items.iter().map(class_item).collect(),
        _ => None,
    }
}

/// Under collation C these hold only ASCII.
fn perl_class(class: &ClassPerl) -> Option<&'static str> {
    match class.kind {
        ClassPerlKind::Digit => Some("0-9"),
        ClassPerlKind::Word => Some("0-9A-Za-z_"),
        ClassPerlKind::Space => None,
    }
}

fn character(literal: &Literal) -> Option<String> {
    let is_plain = matches!(
        literal.kind,
        LiteralKind::Verbatim | LiteralKind::Meta | LiteralKind::Superfluous
    );
    is_plain.then(|| {
        if literal.c.is_ascii_punctuation() {
            format!("\\{}", literal.c)
        } else {
            literal.c.to_string()
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shared_syntax_is_rewritten() {
        let cases = [
            ("ab", ".*(ab).*"),
            ("^a.+?$|b$", "(a.+)|.*(b)"),
            (r"^[^a-c\d]{2,3}(?:x|)\.@", r"([^a-c0-9]{2,3}(x|())\.\@).*"),
            ("^$", "()"),
        ];
        for (postgres, lucene) in cases {
            assert_eq!(to_lucene(postgres).as_deref(), Some(lucene));
        }
    }

    #[test]
    fn the_rest_stays_local() {
        for pattern in [
            r"(a)\1",
            r"\bword",
            "(?i)a",
            "a(^b)",
            "[[:alpha:]]",
            "a**",
            "a{300}",
            "(?=a)",
            r"\x41",
        ] {
            assert_eq!(to_lucene(pattern), None, "{pattern}");
        }
    }
}
