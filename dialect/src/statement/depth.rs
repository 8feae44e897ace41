//! Refuses statements so deep that parsing, planning or even dropping them could exhaust the stack.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::{Error, Result, SqlState};

pub(super) const MAX_DEPTH: usize = 2_000;

/// Bounds the depth of the syntax tree from the tokens alone. A chain such as `a OR b OR c` is as
/// deep as it is long; a list is flat.
pub(super) fn check(tokens: &[TokenWithSpan]) -> Result<()> {
    let mut outer: Vec<Level> = Vec::new();
    let mut level = Level::default();
    for token in tokens {
        match step(&token.token) {
            Step::Open => outer.push(std::mem::take(&mut level)),
            Step::Close => {
                if let Some(parent) = outer.pop() {
                    let inner = std::mem::replace(&mut level, parent);
                    level.deepest_part = level.deepest_part.max(inner.depth() + 1);
                    match level.clause {
                        _ if !inner.is_query => {}
                        // Each may read the one before it.
                        Clause::With => level.combined += inner.combined + 1,
                        Clause::Other => level.combined += 1,
                        _ => {}
                    }
                }
            }
            Step::NextStatement => level = Level::default(),
            Step::NextItem => {
                level.operators = [0; 3];
                level.combined +=
                    usize::from(level.clause == Clause::From && token.token == Token::Comma);
            }
            Step::Begin(clause @ Clause::With) if level.clause == Clause::None => {
                level.clause = clause
            }
            Step::Begin(Clause::With) => {}
            Step::Begin(clause) => {
                level.operators = [0; 3];
                level.clause = clause;
                level.is_query |= clause == Clause::Other;
            }
            Step::Operator(rank) => {
                level.operators[rank] += 1;
                level.operators[rank + 1..].fill(0);
                level.longest_chain = level.longest_chain.max(level.operators.iter().sum());
            }
            Step::Combine => level.combined += 1,
            Step::Operand => {}
        }
        if outer.len() + level.depth() > MAX_DEPTH {
            return Err(too_deep());
        }
    }
    Ok(())
}

pub(super) fn too_deep() -> Error {
    let message = format!("statement is nested more than {MAX_DEPTH} levels deep");
    Error::new(SqlState::StatementTooComplex, message)
        .with_hint("Write a long chain of OR as IN (...), and a long chain of UNION as VALUES.")
}

/// What stands between one pair of brackets.
#[derive(Default)]
struct Level {
    /// In the current list item: ORs, ANDs since the last OR, other operators since the last AND.
    operators: [usize; 3],
    longest_chain: usize,
    /// Joins, set operations and subqueries, each of which puts a node on top of the plan.
    combined: usize,
    deepest_part: usize,
    clause: Clause,
    is_query: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Clause {
    #[default]
    None,
    With,
    From,
    Other,
}

impl Level {
    fn depth(&self) -> usize {
        self.combined + self.longest_chain + self.deepest_part
    }
}

enum Step {
    Open,
    Close,
    NextStatement,
    NextItem,
    Begin(Clause),
    Operator(usize),
    Combine,
    Operand,
}

fn step(token: &Token) -> Step {
    use Keyword::*;
    match token {
        Token::LParen | Token::LBracket => Step::Open,
        Token::RParen | Token::RBracket => Step::Close,
        Token::SemiColon => Step::NextStatement,
        Token::Comma => Step::NextItem,
        Token::Word(word) => match word.keyword {
            CASE => Step::Open,
            END => Step::Close,
            WHEN | THEN => Step::NextItem,
            WITH => Step::Begin(Clause::With),
            FROM => Step::Begin(Clause::From),
            SELECT | WHERE | GROUP | ORDER | VALUES => Step::Begin(Clause::Other),
            OR => Step::Operator(0),
            AND => Step::Operator(1),
            NOT | IS | NOTNULL | IN | LIKE | ILIKE | SIMILAR | BETWEEN | AT | COLLATE
            | OPERATOR | OVERLAPS | XOR | REGEXP | RLIKE | MEMBER => Step::Operator(2),
            UNION | INTERSECT | EXCEPT | MINUS | JOIN => Step::Combine,
            _ => Step::Operand,
        },
        Token::Period
        | Token::Number(..)
        | Token::Placeholder(_)
        | Token::SingleQuotedString(_)
        | Token::EscapedStringLiteral(_)
        | Token::DollarQuotedString(_) => Step::Operand,
        _ => Step::Operator(2),
    }
}
