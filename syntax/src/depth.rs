//! Refuses statements so deep that they could exhaust the stack, or take seconds to plan.

use elastigres_types::{Error, Result, SqlState};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

pub(crate) const MAX_DEPTH: usize = 2_000;
/// Planning takes more than linear time in these, so each counts as several levels.
const EXPRESSION: usize = 5;
const JOINED_TABLE: usize = 20;

/// Bounds the depth of the syntax tree from the tokens alone. A chain such as `a OR b OR c` is as
/// deep as it is long; a list is flat.
pub(crate) fn check(tokens: &[TokenWithSpan]) -> Result<()> {
    let mut outer: Vec<Level> = Vec::new();
    let mut level = Level::default();
    for token in tokens {
        match step(&token.token) {
            Step::Open => outer.push(std::mem::take(&mut level)),
            Step::Close => {
                if let Some(parent) = outer.pop() {
                    let inner = std::mem::replace(&mut level, parent);
                    level.deepest_part = level.deepest_part.max(inner.depth() + EXPRESSION);
                    match level.clause {
                        _ if !inner.is_query => {}
                        // Each may read the one before it.
                        Clause::With => level.combined += inner.combined + EXPRESSION,
                        Clause::Other => level.combined += EXPRESSION,
                        _ => {}
                    }
                }
            }
            Step::NextStatement => level = Level::default(),
            Step::NextItem => {
                level.operators = [0; 3];
                level.combined += JOINED_TABLE
                    * usize::from(level.clause == Clause::From && token.token == Token::Comma);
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
                level.operators[rank] += if rank == 2 { EXPRESSION } else { 1 };
                level.operators[rank + 1..].fill(0);
                level.longest_chain = level.longest_chain.max(level.operators.iter().sum());
            }
            Step::Combine(levels) => level.combined += levels,
            Step::Operand => {}
        }
        if EXPRESSION * outer.len() + level.depth() > MAX_DEPTH {
            return Err(too_deep());
        }
    }
    Ok(())
}

pub(crate) fn too_deep() -> Error {
    let (operators, joins) = (MAX_DEPTH / EXPRESSION, MAX_DEPTH / JOINED_TABLE);
    let detail = format!(
        "It may chain {MAX_DEPTH} ANDs, ORs or UNIONs, {operators} other operators or brackets, \
         or {joins} joins."
    );
    Error::new(
        SqlState::StatementTooComplex,
        "statement is nested too deeply",
    )
    .with_detail(detail)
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
    Combine(usize),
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
            UNION | INTERSECT | EXCEPT | MINUS => Step::Combine(1),
            JOIN => Step::Combine(JOINED_TABLE),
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
