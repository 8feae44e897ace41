//! Corrects sqlparser's reading of PostgreSQL's expressions and queries.

mod respell;
pub mod spark;

use std::any::TypeId;

pub(crate) use respell::respell;
pub use respell::{DISTINCT_SETS, EXPANSION, ROWS_FROM, SYMMETRIC, is_marker};
use sqlparser::ast::{Expr, Ident, UnaryOperator};
use sqlparser::dialect::{Dialect, PostgreSqlDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

const BASE: PostgreSqlDialect = PostgreSqlDialect {};

/// sqlparser's PostgreSQL dialect with PostgreSQL's operator precedence. For the parser only:
/// the tokenizer needs no correction.
#[derive(Debug)]
pub(crate) struct Grammar;

macro_rules! inherit {
    ($(fn $name:ident($($arg:ident: $ty:ty),*);)* [$($flag:ident),*]) => {
        $(fn $name(&self, $($arg: $ty),*) -> bool { BASE.$name($($arg),*) })*
        $(fn $flag(&self) -> bool { BASE.$flag() })*
    };
}

impl Dialect for Grammar {
    fn dialect(&self) -> TypeId {
        BASE.dialect()
    }

    fn prec_value(&self, precedence: Precedence) -> u8 {
        BASE.prec_value(precedence)
    }

    /// ON begins the ON CONFLICT of an INSERT whose query has no FROM.
    fn is_column_alias(&self, keyword: &Keyword, parser: &mut Parser) -> bool {
        *keyword != Keyword::ON && BASE.is_column_alias(keyword, parser)
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        let [next, after] = parser.peek_tokens_ref().map(|token| &token.token);
        let precedence = match (next, keyword(next)) {
            (
                Token::Tilde
                | Token::TildeAsterisk
                | Token::ExclamationMarkTilde
                | Token::ExclamationMarkTildeAsterisk
                | Token::DoubleTilde
                | Token::DoubleTildeAsterisk
                | Token::ExclamationMarkDoubleTilde
                | Token::ExclamationMarkDoubleTildeAsterisk,
                _,
            ) => self.prec_value(Precedence::PgOther),
            (_, Keyword::OPERATOR) if *after == Token::LParen => {
                self.prec_value(Precedence::PgOther)
            }
            (_, Keyword::SIMILAR) if keyword(after) != Keyword::TO => self.prec_unknown(),
            // Other dialects' operators, which are names here.
            (Token::ExclamationMark, _)
            | (
                _,
                Keyword::OPERATOR
                | Keyword::XOR
                | Keyword::RLIKE
                | Keyword::REGEXP
                | Keyword::MATCH
                | Keyword::GLOB
                | Keyword::MEMBER
                | Keyword::DIV,
            ) => self.prec_unknown(),
            _ => return BASE.get_next_precedence(parser),
        };
        Some(Ok(precedence))
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        let [next, after] = parser.peek_tokens_ref().map(|token| &token.token);
        // A sign binds more tightly than any operator with two operands.
        let (sign, other) = (
            self.prec_value(Precedence::AtTz),
            self.prec_value(Precedence::PgOther),
        );
        let (op, precedence) = match (next, keyword(next)) {
            (Token::Minus, _) => (UnaryOperator::Minus, sign),
            (Token::Plus, _) => (UnaryOperator::Plus, sign),
            (Token::Tilde, _) => (UnaryOperator::BitwiseNot, other),
            (Token::AtSign, _) => (UnaryOperator::PGAbs, other),
            (Token::PGSquareRoot, _) => (UnaryOperator::PGSquareRoot, other),
            (Token::PGCubeRoot, _) => (UnaryOperator::PGCubeRoot, other),
            (Token::LBracket, _)
                if !matches!(
                    parser.get_current_token().token,
                    Token::LBracket | Token::Comma
                ) =>
            {
                return Some(parser.expected_ref("an expression", parser.peek_token_ref()));
            }
            (_, Keyword::SUBSTRING) if *after == Token::LParen => return Some(substring(parser)),
            (_, Keyword::VARIADIC) => return Some(variadic(parser)),
            _ => return None,
        };
        parser.advance_token();
        Some(
            parser
                .parse_subexpr(precedence)
                .map(|operand| Expr::UnaryOp {
                    op,
                    expr: Box::new(operand),
                }),
        )
    }

    fn parse_infix(
        &self,
        parser: &mut Parser,
        operand: &Expr,
        _precedence: u8,
    ) -> Option<Result<Expr, ParserError>> {
        let negated = parser.parse_keywords(&[Keyword::NOT, Keyword::BETWEEN, Keyword::SYMMETRIC]);
        (negated || parser.parse_keywords(&[Keyword::BETWEEN, Keyword::SYMMETRIC]))
            .then(|| between_symmetric(parser, operand, negated))
    }

    inherit! {
        fn is_identifier_start(c: char);
        fn is_identifier_part(c: char);
        fn is_delimited_identifier_start(c: char);
        fn is_reserved_for_identifier(keyword: Keyword);
        fn is_table_alias(keyword: &Keyword, parser: &mut Parser);
        fn is_interval_qualifier(keyword: Keyword);
        fn is_custom_type_typed_string(keyword: Keyword, qualified: bool);
        fn supports_string_literal_column_alias(explicit: bool);
        fn supports_string_literal_table_alias(explicit: bool);
        [allow_extract_custom, allow_extract_single_quotes, supports_array_typedef_with_brackets,
        supports_bitwise_shift_operators, supports_comma_separated_trim,
        supports_comparison_in_between_low_bound, supports_cte_materialization,
        supports_empty_projections, supports_filter_during_aggregation, supports_geometric_types,
        supports_group_by_expr, supports_interval_options,
        supports_left_associative_joins_without_parens,
        supports_named_fn_args_with_assignment_operator, supports_named_fn_args_with_expr_name,
        supports_notnull_operator, supports_order_by_using_operator,
        supports_table_inheritance_markers, supports_tilde_like_match_operator]
    }
}

fn keyword(token: &Token) -> Keyword {
    match token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

/// Reads all of the standard's forms. `SIMILAR p ESCAPE e` means `FROM p FOR e`.
fn substring(parser: &mut Parser) -> Result<Expr, ParserError> {
    parser.advance_token();
    parser.expect_token(&Token::LParen)?;
    let expr = Box::new(parser.parse_expr()?);
    let (mut substring_from, mut substring_for) = (None, None);
    while !parser.consume_token(&Token::RParen) {
        let next = parser.next_token();
        let slot = match (&next.token, keyword(&next.token)) {
            (Token::Comma, _) | (_, Keyword::FROM | Keyword::SIMILAR)
                if substring_from.is_none() =>
            {
                &mut substring_from
            }
            (Token::Comma, _) | (_, Keyword::FOR | Keyword::ESCAPE) if substring_for.is_none() => {
                &mut substring_for
            }
            _ => return parser.expected(")", next),
        };
        *slot = Some(Box::new(parser.parse_expr()?));
    }
    Ok(Expr::Substring {
        expr,
        substring_from,
        substring_for,
        special: false,
        shorthand: false,
    })
}

fn variadic(parser: &mut Parser) -> Result<Expr, ParserError> {
    Ok(Expr::Prefixed {
        prefix: parser.parse_identifier()?,
        value: Box::new(parser.parse_expr()?),
    })
}

fn between_symmetric(
    parser: &mut Parser,
    operand: &Expr,
    negated: bool,
) -> Result<Expr, ParserError> {
    let mut between = parser.parse_between(operand.clone(), negated)?;
    if let Expr::Between { low, .. } = &mut between {
        let value = std::mem::replace(low, Box::new(Expr::Tuple(Vec::new())));
        let prefix = Ident::with_quote('`', SYMMETRIC);
        **low = Expr::Prefixed { prefix, value };
    }
    Ok(between)
}
