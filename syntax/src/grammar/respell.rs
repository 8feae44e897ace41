//! Respells the parts of a query that sqlparser cannot read.
//!
//! Where its syntax tree has no place for one, a marker stands in: a name in backquotes, which
//! PostgreSQL's SQL cannot contain.

use sqlparser::ast::Ident;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::{BASE, keyword};

/// The field in `(record).*`.
pub const EXPANSION: &str = "*";
/// The function that `ROWS FROM (...)` becomes.
pub const ROWS_FROM: &str = "rows from";
/// The first item of `GROUP BY DISTINCT`.
pub const DISTINCT_SETS: &str = "distinct";
/// The prefix of the first bound of `BETWEEN SYMMETRIC`.
pub const SYMMETRIC: &str = "symmetric";

pub fn is_marker(name: &Ident, marker: &str) -> bool {
    name.quote_style == Some('`') && name.value == marker
}

fn marker(name: &str) -> Token {
    Token::make_word(name, Some('`'))
}

/// `tokens` holds no white space.
pub(crate) fn respell(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let (mut respelled, mut rest) = (
        Vec::<TokenWithSpan>::with_capacity(tokens.len()),
        &tokens[..],
    );
    while let [first, ..] = rest {
        let previous = respelled
            .last()
            .map_or(&Token::EOF, |previous| &previous.token);
        rest = match replacement(previous, rest) {
            Some((taken, new)) => {
                respelled.extend(
                    new.into_iter()
                        .map(|token| TokenWithSpan::new(token, first.span)),
                );
                &rest[taken..]
            }
            None => {
                respelled.push(first.clone());
                &rest[1..]
            }
        };
    }
    respelled
}

/// How many of `rest` to replace, and with what.
fn replacement(previous: &Token, rest: &[TokenWithSpan]) -> Option<(usize, Vec<Token>)> {
    use Keyword as K;
    let token = |index: usize| rest.get(index).map_or(&Token::EOF, |token| &token.token);
    let word = |index| keyword(token(index));
    let copied = |range: std::ops::Range<usize>| range.map(|index| token(index).clone());
    Some(match (token(0), word(0), word(1)) {
        (Token::Period, ..)
            if matches!(previous, Token::RParen | Token::RBracket) && *token(1) == Token::Mul =>
        {
            (2, vec![Token::Period, marker(EXPANSION)])
        }
        // These are not spellings of `=` and its kin here, but operators that do not exist.
        (Token::DoubleEq | Token::Spaceship, ..) => {
            (1, vec![Token::CustomBinaryOperator(token(0).to_string())])
        }
        // Such an operator does not end in a sign: `a<>-1` is `a <> -1`.
        (Token::CustomBinaryOperator(op), ..)
            if op.ends_with(['+', '-']) && !op.contains(|c| "~!@#%^&|`?".contains(c)) =>
        {
            let (operator, signs) = op.split_at(op.trim_end_matches(['+', '-']).len());
            (
                1,
                Tokenizer::new(
                    &BASE,
                    &format!("{operator} {}", signs.replace('-', "- ").replace('+', "+ ")),
                )
                .tokenize()
                .ok()?
                .into_iter()
                .filter(|token| !matches!(token, Token::Whitespace(_)))
                .collect(),
            )
        }
        (Token::NationalStringLiteral(text), ..) => (
            1,
            vec![
                Token::make_word("bpchar", None),
                Token::SingleQuotedString(text.clone()),
            ],
        ),
        (_, K::ROWS, K::FROM)
            if *token(2) == Token::LParen
                && (matches!(previous, Token::Comma)
                    || matches!(keyword(previous), K::FROM | K::JOIN | K::LATERAL))
                && !matches!(word(3), K::SELECT | K::VALUES | K::WITH) =>
        {
            (2, vec![marker(ROWS_FROM)])
        }
        (_, K::BY, K::ALL) if keyword(previous) == K::GROUP => (2, copied(0..1).collect()),
        (_, K::BY, K::DISTINCT) if keyword(previous) == K::GROUP => (
            2,
            copied(0..1)
                .chain([marker(DISTINCT_SETS), Token::Comma])
                .collect(),
        ),
        (_, K::BETWEEN, K::ASYMMETRIC) => (2, copied(0..1).collect()),
        (_, K::EXCLUDE, K::NO) if token(2).to_string().eq_ignore_ascii_case("others") => {
            (3, Vec::new())
        }
        (_, K::OPERATOR, _)
            if [token(1), token(3), token(5)]
                == [&Token::LParen, &Token::Period, &Token::RParen]
                && matches!(word(6), K::ANY | K::ALL | K::SOME) =>
        {
            (6, copied(4..5).collect())
        }
        (_, K::INTERVAL, _)
            if [token(1), token(3)] == [&Token::LParen, &Token::RParen]
                && matches!(token(4), Token::SingleQuotedString(_)) =>
        {
            (
                5,
                copied(4..5)
                    .chain([Token::DoubleColon])
                    .chain(copied(0..4))
                    .collect(),
            )
        }
        (_, K::FETCH, K::FIRST | K::NEXT) if *token(2) == Token::LParen => {
            let end = (3..rest.len()).find(|index| {
                *token(index - 1) == Token::RParen
                    && matches!(word(*index), K::ROW | K::ROWS)
                    && word(index + 1) == K::ONLY
            })?;
            (
                end + 2,
                [Token::make_keyword("LIMIT")]
                    .into_iter()
                    .chain(copied(2..end))
                    .collect(),
            )
        }
        _ => return None,
    })
}
