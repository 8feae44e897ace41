//! A cursor over tokens, which reports mistakes as PostgreSQL does.

use std::ops::Range;

use elastigres_types::{Error, Name, Result, SqlState, Type};
use sqlparser::ast::{Expr, Query, TableWithJoins};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use crate::grammar::{self, Grammar};
use crate::{Dialect, depth, tokens};

pub(crate) static DIALECT: PostgreSqlDialect = PostgreSqlDialect {};

pub(crate) struct Reader<'a> {
    sql: &'a str,
    parser: Parser<'static>,
    pub(crate) dialect: Dialect,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(sql: &'a str, dialect: Dialect) -> Result<Self> {
        let mut tokens = dialect
            .tokenizer(sql)
            .tokenize_with_location()
            .map_err(|error| syntax_error(error.message.to_lowercase(), error.location))?;
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        if dialect == Dialect::Spark {
            tokens = grammar::spark::respell(tokens);
        }
        let tokens = grammar::respell(tokens::repair(tokens));
        depth::check(&tokens)?;
        Ok(Self::over(sql, tokens, dialect))
    }

    fn over(sql: &'a str, tokens: Vec<TokenWithSpan>, dialect: Dialect) -> Self {
        // The parser counts a subquery as several levels.
        let parser = Parser::new(&Grammar).with_recursion_limit(2 * depth::MAX_DEPTH);
        Self {
            sql,
            parser: parser.with_tokens_with_locations(tokens),
            dialect,
        }
    }

    /// Reads all of `sql` with `read`.
    pub(crate) fn whole<T>(
        sql: &'a str,
        dialect: Dialect,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut reader = Self::new(sql, dialect)?;
        let value = read(&mut reader)?;
        reader.expect_token(&Token::EOF)?;
        Ok(value)
    }

    pub(crate) fn peek(&self) -> &Token {
        self.peek_nth(0)
    }

    pub(crate) fn peek_nth(&self, n: usize) -> &Token {
        &self.parser.peek_nth_token_ref(n).token
    }

    pub(crate) fn advance(&mut self) {
        self.parser.advance_token();
    }

    pub(crate) fn at_statement_end(&self) -> bool {
        matches!(self.peek(), Token::SemiColon | Token::EOF)
    }

    /// Whether the next tokens are these unquoted words, which are separated by spaces.
    pub(crate) fn at(&self, words: &str) -> bool {
        words
            .split(' ')
            .enumerate()
            .all(|(n, word)| self.is_word(n, word))
    }

    pub(crate) fn is_word(&self, n: usize, expected: &str) -> bool {
        tokens::is_word(self.peek_nth(n), expected)
    }

    pub(crate) fn eat(&mut self, words: &str) -> bool {
        let found = self.at(words);
        if found {
            words.split(' ').for_each(|_| self.advance());
        }
        found
    }

    pub(crate) fn eat_any(&mut self, choices: &[&'static str]) -> Option<&'static str> {
        choices.iter().copied().find(|words| self.eat(words))
    }

    pub(crate) fn expect(&mut self, words: &str) -> Result<()> {
        if words.split(' ').all(|word| self.eat(word)) {
            Ok(())
        } else {
            Err(self.unexpected())
        }
    }

    pub(crate) fn eat_token(&mut self, token: &Token) -> bool {
        self.parser.consume_token(token)
    }

    pub(crate) fn expect_token(&mut self, token: &Token) -> Result<()> {
        if self.eat_token(token) {
            Ok(())
        } else {
            Err(self.unexpected())
        }
    }

    pub(crate) fn name(&mut self) -> Result<Name> {
        let Token::Word(word) = self.peek() else {
            return Err(self.unexpected());
        };
        if word.value.is_empty() {
            return Err(self.error(SqlState::SyntaxError, "zero-length delimited identifier"));
        }
        let name = Name {
            text: word.value.clone(),
            quoted: word.quote_style.is_some(),
        };
        self.advance();
        Ok(name)
    }

    pub(crate) fn folded_name(&mut self) -> Result<String> {
        Ok(self.name()?.folded().into_owned())
    }

    /// A name whose parts are separated by dots or, as in `index/type`, a slash.
    pub(crate) fn qualified_name(&mut self) -> Result<Vec<Name>> {
        let mut parts = vec![self.name()?];
        while self.eat_token(&Token::Period) || self.eat_token(&Token::Div) {
            parts.push(self.name()?);
        }
        Ok(parts)
    }

    /// One name that may hold dots, such as a field's path or a setting.
    pub(crate) fn dotted_name(&mut self) -> Result<Name> {
        let mut parts = vec![self.name()?];
        while self.eat_token(&Token::Period) {
            parts.push(self.name()?);
        }
        let quoted = parts.iter().any(|part| part.quoted);
        let texts: Vec<_> = parts
            .iter()
            .map(|part| {
                if quoted {
                    part.folded()
                } else {
                    part.text.as_str().into()
                }
            })
            .collect();
        Ok(Name {
            text: texts.join("."),
            quoted,
        })
    }

    pub(crate) fn eat_string(&mut self) -> Option<String> {
        let text = match self.peek() {
            Token::SingleQuotedString(text)
            | Token::EscapedStringLiteral(text)
            | Token::UnicodeStringLiteral(text) => text.clone(),
            Token::DollarQuotedString(quoted) => quoted.value.clone(),
            _ => return None,
        };
        self.advance();
        Some(text)
    }

    pub(crate) fn string(&mut self) -> Result<String> {
        self.eat_string().ok_or_else(|| self.unexpected())
    }

    /// A number with its sign, as typed.
    pub(crate) fn eat_number(&mut self) -> Option<String> {
        let (number, length) = match (self.peek(), self.peek_nth(1)) {
            (Token::Number(digits, _), _) => (digits.clone(), 1),
            (Token::Plus, Token::Number(digits, _)) => (digits.clone(), 2),
            (Token::Minus, Token::Number(digits, _)) => (format!("-{digits}"), 2),
            _ => return None,
        };
        (0..length).for_each(|_| self.advance());
        Some(number)
    }

    pub(crate) fn eat_integer(&mut self) -> Result<Option<i64>> {
        let start = self.location();
        match self.eat_number() {
            Some(number) => number
                .parse()
                .map(Some)
                .map_err(|_| self.unexpected_at(start)),
            None => Ok(None),
        }
    }

    pub(crate) fn integer(&mut self) -> Result<i64> {
        self.eat_integer()?.ok_or_else(|| self.unexpected())
    }

    /// The value of a setting or an option: a string, a number or a word.
    pub(crate) fn value(&mut self) -> Result<String> {
        match self.eat_string().or_else(|| self.eat_number()) {
            Some(value) => Ok(value),
            None => self.folded_name(),
        }
    }

    pub(crate) fn list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat_token(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// A list in parentheses, or an empty one if no parenthesis follows.
    pub(crate) fn optional_list<T>(
        &mut self,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if !self.eat_token(&Token::LParen) {
            return Ok(Vec::new());
        }
        let items = self.list(item)?;
        self.expect_token(&Token::RParen)?;
        Ok(items)
    }

    pub(crate) fn at_query(&self) -> bool {
        let first = (0..)
            .find(|&n| self.peek_nth(n) != &Token::LParen)
            .unwrap_or(0);
        ["select", "with", "values", "table"]
            .iter()
            .any(|word| self.is_word(first, word))
    }

    pub(crate) fn query(&mut self) -> Result<Box<Query>> {
        if !self.at_query() {
            return Err(self.unexpected());
        }
        let mut query = self.parsed(Parser::parse_query)?;
        if self.dialect == Dialect::Spark {
            grammar::spark::mark(&mut query);
        }
        Ok(query)
    }

    pub(crate) fn expression(&mut self) -> Result<Expr> {
        self.parsed(Parser::parse_expr)
    }

    /// An item of FROM.
    pub(crate) fn joined_tables(&mut self) -> Result<TableWithJoins> {
        self.parsed(Parser::parse_table_and_joins)
    }

    pub(crate) fn sql_type(&mut self) -> Result<Type> {
        Type::from_sql(&self.parsed(Parser::parse_data_type)?)
    }

    /// Has sqlparser read the next piece.
    pub(crate) fn parsed<T>(
        &mut self,
        parse: impl FnOnce(&mut Parser<'static>) -> Result<T, ParserError>,
    ) -> Result<T> {
        parse(&mut self.parser).map_err(|error| self.convert(error))
    }

    /// Runs `read` and gives the tokens that it took, with its result.
    pub(crate) fn spanned<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Range<usize>)> {
        let start = self.parser.index();
        let value = read(self)?;
        Ok((value, start..self.parser.index()))
    }

    /// Runs `read` and gives the text that it took, with its result.
    pub(crate) fn with_text<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, String)> {
        let start = self.location();
        let value = read(self)?;
        let end = self.parser.get_current_token().span.end;
        Ok((value, self.text_between(start, end).to_owned()))
    }

    /// Builds a query from fixed SQL and runs of tokens, which keep their positions.
    pub(crate) fn compose(&self, pieces: &[(&'static str, Range<usize>)]) -> Result<Box<Query>> {
        let mut composed = Vec::new();
        for (sql, range) in pieces {
            composed.extend(tokens::fixed(sql));
            composed.extend(
                range
                    .clone()
                    .map(|index| self.parser.token_at(index).clone()),
            );
        }
        let mut reader = Self::over(self.sql, composed, self.dialect);
        let query = reader.query()?;
        reader.expect_token(&Token::EOF)?;
        Ok(query)
    }

    pub(crate) fn error(&self, state: SqlState, message: impl Into<String>) -> Error {
        Error::new(state, message.into()).with_position(self.location())
    }

    pub(crate) fn unsupported(&self, what: &str) -> Error {
        self.error(
            SqlState::FeatureNotSupported,
            format!("{what} is not supported"),
        )
    }

    pub(crate) fn unexpected(&self) -> Error {
        self.unexpected_at(self.location())
    }

    fn unexpected_at(&self, location: Location) -> Error {
        let found = (0..)
            .map(|index| self.parser.token_at(index))
            .take_while(|token| token.token != Token::EOF)
            .find(|token| token.span.start >= location && location.line > 0);
        match found {
            Some(TokenWithSpan { span, .. }) => {
                let text = self.text_between(span.start, span.end);
                syntax_error(format!("syntax error at or near \"{text}\""), span.start)
            }
            None => {
                let lines = self.sql.split('\n');
                let columns = lines
                    .clone()
                    .next_back()
                    .map_or(0, |line| line.chars().count());
                let end = Location::new(lines.count() as u64, columns as u64 + 1);
                syntax_error("syntax error at end of input".to_owned(), end)
            }
        }
    }

    fn convert(&self, error: ParserError) -> Error {
        let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error
        else {
            return depth::too_deep();
        };
        // sqlparser gives the place only as the end of its message.
        let location = message.rsplit_once(" at Line: ").and_then(|(_, place)| {
            let (line, column) = place.split_once(", Column: ")?;
            Some(Location::new(line.parse().ok()?, column.parse().ok()?))
        });
        match location {
            Some(location) => self.unexpected_at(location),
            None if message.ends_with("EOF") => self.unexpected_at(Location::empty()),
            None => self.unexpected().with_detail(message),
        }
    }

    pub(crate) fn location(&self) -> Location {
        self.parser.peek_token_ref().span.start
    }

    fn text_between(&self, start: Location, end: Location) -> &'a str {
        self.sql
            .get(offset(self.sql, start)..offset(self.sql, end))
            .unwrap_or_default()
    }
}

pub(crate) fn offset(sql: &str, location: Location) -> usize {
    let lines = sql
        .split_inclusive('\n')
        .take((location.line as usize).saturating_sub(1));
    let line_start: usize = lines.map(str::len).sum();
    let before = sql[line_start..]
        .chars()
        .take((location.column as usize).saturating_sub(1));
    line_start + before.map(char::len_utf8).sum::<usize>()
}

fn syntax_error(message: String, location: Location) -> Error {
    Error::new(SqlState::SyntaxError, message).with_position(location)
}
