//! Turns SQL text into statements. sqlparser reads queries, expressions and types; the rest is here.

mod commands;
mod copy;
mod definitions;
mod depth;
mod dialects;
mod fixed_query;
pub mod grammar;
mod merge;
mod reader;
mod session;
mod sources;
mod statement;
#[cfg(test)]
mod tests;
mod tokens;
mod type_name;
mod writes;

use std::borrow::Cow;

pub use dialects::Dialect;
use elastigres_types::{Name, Result, Type};
use reader::Reader;
use sqlparser::ast::Query;
use sqlparser::tokenizer::Token;
pub use statement::*;
pub use type_name::TypeName;

/// Parses statements separated by semicolons. One error rejects them all, as in PostgreSQL.
pub fn parse(sql: &str) -> Result<Vec<Statement>> {
    parse_as(sql, Dialect::Postgres)
}

/// Like [`parse`]. A `SET elastigres.dialect` among the statements holds for those after it.
pub fn parse_as(sql: &str, mut dialect: Dialect) -> Result<Vec<Statement>> {
    let (mut statements, mut rest) = (Vec::new(), Cow::Borrowed(sql));
    while let Some((end, next)) = dialect.next_switch(&rest) {
        let (head, tail) = rest.split_at(reader::offset(&rest, end));
        statements.extend(parse_in_one_dialect(head, dialect)?);
        // Blanks stand in for what has been read, so that positions stay true.
        let blanks = "\n".repeat(end.line as usize - 1) + &" ".repeat(end.column as usize - 1);
        (rest, dialect) = (Cow::Owned(blanks + tail), next);
    }
    statements.extend(parse_in_one_dialect(&rest, dialect)?);
    Ok(statements)
}

fn parse_in_one_dialect(sql: &str, dialect: Dialect) -> Result<Vec<Statement>> {
    let mut reader = Reader::new(sql, dialect)?;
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
    parse_query_as(sql, Dialect::Postgres)
}

pub fn parse_query_as(sql: &str, dialect: Dialect) -> Result<Box<Query>> {
    Reader::whole(sql, dialect, Reader::query)
}

/// Parses a PostgreSQL type name, such as `numeric(10,2)[]`.
pub fn parse_type(text: &str) -> Result<Type> {
    Reader::whole(text, Dialect::Postgres, Reader::sql_type)
}

/// Parses a dotted name, such as `public."Flights"`.
pub fn parse_name(text: &str) -> Result<Vec<Name>> {
    Reader::whole(text, Dialect::Postgres, Reader::qualified_name)
}
