//! Rewrites tokens that sqlparser would refuse or misread into ones that mean the same.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use crate::reader::DIALECT;

/// `tokens` holds no white space.
pub(crate) fn repair(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut repaired: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len());
    let mut tokens = tokens.into_iter();
    while let Some(token) = tokens.next() {
        // After these, even a reserved word is a name.
        let is_name = repaired
            .last()
            .is_some_and(|last| last.token == Token::Period || keyword(last) == Keyword::AS);
        match respell(&token, tokens.as_slice()).filter(|_| !is_name) {
            Some((skipped, replacement)) => {
                tokens.by_ref().take(skipped).for_each(drop);
                repaired.extend(
                    replacement
                        .into_iter()
                        .map(|new| TokenWithSpan::new(new, token.span)),
                );
            }
            None => repaired.push(token),
        }
    }
    dot_slashed_tables(&mut repaired);
    repaired
}

/// The tokens that replace `first`, and how many of `rest` they replace too.
fn respell(first: &TokenWithSpan, rest: &[TokenWithSpan]) -> Option<(usize, Vec<Token>)> {
    let next = |n: usize| rest.get(n).map_or(&Token::EOF, |token| &token.token);
    if is_word(&first.token, "isnull") && next(0) != &Token::LParen {
        return Some((0, ["IS", "NULL"].map(Token::make_keyword).into()));
    }
    // `OPERATOR(pg_catalog.~)` is `~`, which has the same precedence. sqlparser also knows
    // only plain operators before ANY and ALL.
    let unwraps = keyword(first) == Keyword::OPERATOR
        && [next(0), next(2), next(4)] == [&Token::LParen, &Token::Period, &Token::RParen]
        && is_word(next(1), "pg_catalog")
        && (next(3).to_string().contains('~')
            || ["any", "some", "all"]
                .iter()
                .any(|word| is_word(next(5), word)));
    unwraps.then(|| (5, vec![next(3).clone()]))
}

pub(crate) fn is_word(token: &Token, expected: &str) -> bool {
    matches!(token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(expected))
}

/// `FROM dc/sr311` becomes `FROM dc.sr311`.
fn dot_slashed_tables(tokens: &mut [TokenWithSpan]) {
    #[derive(Clone, Copy, PartialEq)]
    enum Place {
        /// Where FROM is part of a function call, as in `extract(day FROM a/b)`.
        Expression,
        Query,
        FromClause,
    }
    let mut outer = Vec::new();
    let mut place = Place::Expression;
    let mut expects_table = false;
    for index in 0..tokens.len() {
        if expects_table
            && let [name, slash, ..] = &mut tokens[index..]
            && matches!(name.token, Token::Word(_))
            && slash.token == Token::Div
        {
            slash.token = Token::Period;
        }
        let after_distinct = index > 0 && keyword(&tokens[index - 1]) == Keyword::DISTINCT;
        expects_table = match (&tokens[index].token, keyword(&tokens[index])) {
            (Token::LParen | Token::LBracket, _) => {
                outer.push(place);
                place = if expects_table {
                    Place::FromClause
                } else {
                    Place::Expression
                };
                expects_table
            }
            (Token::RParen | Token::RBracket, _) => {
                place = outer.pop().unwrap_or(Place::Expression);
                false
            }
            (Token::Comma, _) | (_, Keyword::JOIN) => place == Place::FromClause,
            (_, Keyword::FROM) if place == Place::Query && !after_distinct => {
                place = Place::FromClause;
                true
            }
            (Token::SemiColon, _) | (_, Keyword::VALUES) => {
                place = Place::Expression;
                false
            }
            (_, Keyword::SELECT | Keyword::GROUP | Keyword::ORDER | Keyword::WINDOW) => {
                place = Place::Query;
                false
            }
            (_, Keyword::TABLE | Keyword::COPY) => true,
            _ => false,
        };
    }
}

fn keyword(token: &TokenWithSpan) -> Keyword {
    match &token.token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

/// The tokens of a fixed piece of SQL, with no position.
pub(crate) fn fixed(sql: &'static str) -> impl Iterator<Item = TokenWithSpan> {
    let tokens = Tokenizer::new(&DIALECT, sql)
        .tokenize()
        .expect("fixed SQL has valid tokens");
    tokens.into_iter().map(TokenWithSpan::wrap)
}
