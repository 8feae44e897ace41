//! Reads the statements on data sources and saved imports.

use elastigres_types::{Result, SqlState};
use sqlparser::tokenizer::Token;

use crate::reader::Reader;
use crate::{CreateImport, SourceOptions, Statement};

impl Reader<'_> {
    /// `None` if the statement is of another kind.
    pub(crate) fn source_statement(&mut self) -> Result<Option<Statement>> {
        Ok(Some(
            if self
                .eat_any(&["create datasource", "add datasource"])
                .is_some()
            {
                let (if_not_exists, name) = (self.eat("if not exists"), self.folded_name()?);
                self.eat("options");
                // The tokens may be secrets, so an error quotes none of them.
                let unreadable = self.error(
                    SqlState::SyntaxError,
                    "syntax error in the options of the data source",
                );
                let options = self.options().map_err(|_| unreadable.with_hint("Write (type = 'postgresql', url = '...'), with each value in single quotes."))?;
                Statement::CreateDatasource {
                    name,
                    if_not_exists,
                    options: SourceOptions(options),
                }
            } else if self
                .eat_any(&["drop datasource", "remove datasource"])
                .is_some()
            {
                Statement::DropDatasource {
                    if_exists: self.eat("if exists"),
                    name: self.name()?,
                }
            } else if let Some(start) = self.eat_any(&["create import", "create or replace import"])
            {
                let (if_not_exists, name) = (self.eat("if not exists"), self.folded_name()?);
                let options = if self.eat_any(&["options", "with"]).is_some() {
                    self.options()?
                } else {
                    Vec::new()
                };
                self.expect("as")?;
                let (insert, sql) = self
                    .with_text(|reader| reader.expect("insert").and_then(|()| reader.insert()))?;
                Statement::CreateImport(CreateImport {
                    name,
                    or_replace: start.contains("replace"),
                    if_not_exists,
                    options,
                    insert,
                    sql,
                    dialect: self.dialect,
                })
            } else if self.eat("run import") {
                // FULL goes after the name, and is taken before it too.
                let is_first = matches!(self.peek_nth(1), Token::Word(_)) && self.eat("full");
                Statement::RunImport {
                    name: self.folded_name()?,
                    full: is_first || self.eat("full"),
                }
            } else if self.eat("drop import") {
                Statement::DropImport {
                    if_exists: self.eat("if exists"),
                    name: self.folded_name()?,
                }
            } else {
                return Ok(None);
            },
        ))
    }

    pub(crate) fn options(&mut self) -> Result<Vec<(String, String)>> {
        self.expect_token(&Token::LParen)?;
        let options = self.list(Self::table_option)?;
        self.expect_token(&Token::RParen)?;
        Ok(options)
    }
}
