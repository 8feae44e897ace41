//! The languages that a connection can speak.

use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use crate::grammar::spark;
use crate::reader::DIALECT;
use crate::tokens::is_word;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Dialect {
    #[default]
    Postgres,
    Spark,
}

impl Dialect {
    /// By the value of `elastigres.dialect`.
    pub fn named(name: &str) -> Self {
        if name.eq_ignore_ascii_case("spark") {
            Self::Spark
        } else {
            Self::Postgres
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Postgres => "postgresql",
            Self::Spark => "spark",
        }
    }

    pub(crate) fn tokenizer(self, sql: &str) -> Tokenizer<'_> {
        match self {
            Self::Postgres => Tokenizer::new(&DIALECT, sql),
            Self::Spark => spark::tokenizer(sql),
        }
    }

    /// Where the first `SET elastigres.dialect` of a script ends, and the dialect that it sets.
    pub(crate) fn next_switch(self, sql: &str) -> Option<(Location, Self)> {
        const SETTING: &[u8] = b"elastigres.dialect";
        sql.as_bytes()
            .windows(SETTING.len())
            .find(|text| text.eq_ignore_ascii_case(SETTING))?;
        // What follows the switch may not be readable in this dialect.
        let mut tokens = Vec::new();
        let _ = self
            .tokenizer(sql)
            .tokenize_with_location_into_buf(&mut tokens);
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        tokens
            .split_inclusive(|token| token.token == Token::SemiColon)
            .find_map(switch)
    }
}

fn switch(statement: &[TokenWithSpan]) -> Option<(Location, Dialect)> {
    let [set, .., owner, _, name, _, value, end] = statement else {
        return None;
    };
    let is_switch = is_word(&set.token, "set")
        && is_word(&owner.token, "elastigres")
        && is_word(&name.token, "dialect")
        && end.token == Token::SemiColon;
    is_switch.then(|| {
        (
            end.span.end,
            Dialect::named(value.token.to_string().trim_matches(['\'', '"'])),
        )
    })
}
