//! Reads the statements on data sources and saved imports.

use elastigres_types::{Result, SqlState};
use sqlparser::tokenizer::Token;

use crate::reader::Reader;
use crate::{Command, CreateImport, SourceOptions};

impl Reader<'_> {
    /// `None` if the statement is of another kind.
    pub(crate) fn source_command(&mut self) -> Result<Option<Command>> {
        Ok(Some(
            if self.eat("create datasource") || self.eat("add datasource") {
                self.create_datasource()?
            } else if self.eat("drop datasource") || self.eat("remove datasource") {
                Command::DropDatasource {
                    if_exists: self.eat("if exists"),
                    name: self.name()?,
                }
            } else if self.eat("create import") {
                Command::CreateImport(self.create_import(false)?)
            } else if self.eat("create or replace import") {
                Command::CreateImport(self.create_import(true)?)
            } else if self.eat("run import") {
                // FULL goes after the name, and is taken before it too.
                let is_first = matches!(self.peek_nth(1), Token::Word(_)) && self.eat("full");
                Command::RunImport {
                    name: self.folded_name()?,
                    full: is_first || self.eat("full"),
                }
            } else if self.eat("drop import") {
                Command::DropImport {
                    if_exists: self.eat("if exists"),
                    name: self.folded_name()?,
                }
            } else {
                return Ok(None);
            },
        ))
    }

    fn create_datasource(&mut self) -> Result<Command> {
        let (if_not_exists, name) = (self.eat("if not exists"), self.folded_name()?);
        self.eat("options");
        // The tokens may be secrets, so an error quotes none of them.
        let message = "syntax error in the options of the data source";
        let hint = "Write (type = 'postgresql', url = '...'), with each value in single quotes.";
        let unreadable = self.error(SqlState::SyntaxError, message).with_hint(hint);
        let options = SourceOptions(self.options().map_err(|_| unreadable)?);
        Ok(Command::CreateDatasource {
            name,
            if_not_exists,
            options,
        })
    }

    fn create_import(&mut self, or_replace: bool) -> Result<CreateImport> {
        let (if_not_exists, name) = (self.eat("if not exists"), self.folded_name()?);
        let options = if self.eat_any(&["options", "with"]).is_some() {
            self.options()?
        } else {
            Vec::new()
        };
        self.expect("as")?;
        let (insert, sql) = self.with_text(|reader| {
            let with = reader
                .eat("with")
                .then(|| reader.common_tables())
                .transpose()?;
            reader.expect("insert").map_err(|error| {
                error.with_hint("An import is an INSERT. To update rows, add ON CONFLICT.")
            })?;
            reader.insert(with).map(Box::new)
        })?;
        Ok(CreateImport {
            name,
            or_replace,
            if_not_exists,
            options,
            insert,
            sql,
            dialect: self.dialect,
        })
    }

    pub(crate) fn options(&mut self) -> Result<Vec<(String, String)>> {
        self.expect_token(&Token::LParen)?;
        let options = self.list(Self::table_option)?;
        self.expect_token(&Token::RParen)?;
        Ok(options)
    }
}
