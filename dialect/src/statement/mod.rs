//! Turns SQL text into statements. sqlparser reads queries, expressions and types; the rest is here.

mod changes;
mod commands;
mod copy;
mod definitions;
mod depth;
mod reader;
mod session;
mod sources;
mod syntax;
#[cfg(test)]
mod tests;
mod tokens;
mod type_name;

pub use changes::{IDENTITY_COLUMNS, PROPOSED_ROWS, ROWS};
pub use syntax::*;
pub use type_name::TypeName;

use sqlparser::ast::Query;
use sqlparser::tokenizer::Token;

use crate::{Name, Result, Type};
use reader::Reader;

/// Parses statements separated by semicolons. One error rejects them all, as in PostgreSQL.
pub fn parse(sql: &str) -> Result<Vec<Statement>> {
    let mut reader = Reader::new(sql)?;
    let mut statements = Vec::new();
    loop {
        while reader.eat_token(&Token::SemiColon) {}
        if reader.peek() == &Token::EOF {
            return Ok(statements);
        }
        statements.push(reader.statement()?);
        if !reader.at_statement_end() {
            // These could continue the statement, so the mistake is in what follows them.
            reader.eat_any(&["order", "group"]);
            return Err(reader.unexpected());
        }
    }
}

/// Parses text that must be one query, such as a view's definition.
pub fn parse_query(sql: &str) -> Result<Box<Query>> {
    Reader::whole(sql, Reader::query)
}

/// Parses a PostgreSQL type name, such as `numeric(10,2)[]`.
pub fn parse_type(text: &str) -> Result<Type> {
    Reader::whole(text, Reader::sql_type)
}

/// Parses a dotted name, such as `public."Flights"`.
pub fn parse_name(text: &str) -> Result<Vec<Name>> {
    Reader::whole(text, Reader::qualified_name)
}
