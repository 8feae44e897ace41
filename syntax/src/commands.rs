//! Tells statements apart by their first words, and reads queries, EXPLAIN and XSQL's commands.

use elastigres_types::{Error, Result, SqlState};
use sqlparser::tokenizer::Token;

use crate::reader::Reader;
use crate::{ClientStatement, Command, CreateTable, List, Statement};

/// First words of PostgreSQL's statements that are not implemented.
const UNSUPPORTED: &[&str] = &[
    "alter",
    "analyse",
    "analyze",
    "call",
    "checkpoint",
    "cluster",
    "comment",
    "do",
    "grant",
    "import",
    "listen",
    "load",
    "lock",
    "notify",
    "reassign",
    "refresh",
    "reindex",
    "revoke",
    "security",
    "vacuum",
];

impl Reader<'_> {
    pub(crate) fn statement(&mut self) -> Result<Statement> {
        if self.at_write() {
            return self.write();
        }
        if self.at_query() {
            return self.query_or_select_into();
        }
        if self.eat("refresh datasource") {
            return Ok(Command::RefreshDatasource(self.name()?).into());
        }
        if self.eat("cache table") {
            return Ok(Command::CacheView(self.qualified_name()?).into());
        }
        if let Some(command) = self.source_command()? {
            return Ok(command.into());
        }
        if let Some(list) = self.listing()? {
            return Ok(Statement::List(list));
        }
        if let Some(statement) = self.session_statement()? {
            return Ok(statement);
        }
        if self.eat("explain") {
            self.explain()
        } else if self.eat("copy") {
            self.copy()
        } else if self.eat("create") {
            self.create()
        } else if self.eat("alter table") {
            Ok(Command::AddColumns(self.alter_table()?).into())
        } else if self.eat("drop") {
            self.drop().map(Statement::Command)
        } else if self.eat("truncate") {
            self.truncate().map(Statement::Command)
        } else if self.eat("use") {
            Ok(Command::Use(self.qualified_name()?).into())
        } else {
            Err(match UNSUPPORTED.iter().find(|word| self.at(word)) {
                Some(word) => self.unsupported_statement(&word.to_uppercase()),
                None => self.unexpected(),
            })
        }
    }

    pub(crate) fn unsupported_statement(&self, name: &str) -> Error {
        self.unsupported(name)
            .with_hint("docs/server.md and docs/importing.md list the statements.")
    }

    fn explain(&mut self) -> Result<Statement> {
        let mut analyze = false;
        if self.peek() == &Token::LParen && !self.at_query() {
            let options = self.optional_list(Self::explain_option)?;
            analyze = options.into_iter().flatten().next_back().unwrap_or(false);
        } else if self.eat_any(&["analyze", "analyse"]).is_some() {
            analyze = true;
        }
        self.eat("verbose");
        if self.eat("execute") {
            let execute = self.execute()?;
            return Ok(Statement::Client(ClientStatement::ExplainExecute {
                analyze,
                execute,
            }));
        }
        let refusal = self
            .unsupported("EXPLAIN of this statement")
            .with_hint("EXPLAIN the query inside it.");
        let statement = if self.at_write() {
            self.write()?
        } else if self.at_query() {
            self.query_or_select_into()?
        } else if self.eat("create") {
            match self.create()? {
                create @ Statement::CreateTable(CreateTable { query: Some(_), .. }) => create,
                _ => return Err(refusal),
            }
        } else if self.at("declare") {
            return Err(refusal);
        } else {
            return Err(self.unexpected());
        };
        Ok(Statement::Explain {
            analyze,
            statement: statement.into(),
        })
    }

    /// Gives the value of ANALYZE. The other options only choose details that our plans lack.
    fn explain_option(&mut self) -> Result<Option<bool>> {
        if self.eat_any(&["analyze", "analyse"]).is_some() {
            return self.boolean_option("analyze").map(Some);
        }
        let details = [
            "verbose", "costs", "settings", "buffers", "wal", "timing", "summary",
        ];
        if let Some(option) = self.eat_any(&details) {
            return self.boolean_option(option).map(|_| None);
        }
        if !self.eat("format") {
            let message = format!("unrecognized EXPLAIN option \"{}\"", self.peek());
            return Err(self.error(SqlState::SyntaxError, message));
        }
        let refusal = self
            .unsupported("this EXPLAIN format")
            .with_hint("Use FORMAT TEXT.");
        if self.value()?.eq_ignore_ascii_case("text") {
            Ok(None)
        } else {
            Err(refusal)
        }
    }

    /// The value after an option in parentheses, which is true if left out.
    pub(crate) fn boolean_option(&mut self, option: &str) -> Result<bool> {
        if matches!(self.peek(), Token::Comma | Token::RParen) {
            return Ok(true);
        }
        let refusal = self.error(
            SqlState::SyntaxError,
            format!("{option} requires a Boolean value"),
        );
        match self.value()?.to_lowercase().as_str() {
            "true" | "on" | "1" => Ok(true),
            "false" | "off" | "0" => Ok(false),
            _ => Err(refusal),
        }
    }

    fn listing(&mut self) -> Result<Option<List>> {
        Ok(Some(if self.eat("show datasources") {
            List::Datasources {
                pattern: self.pattern()?,
            }
        } else if self.eat("show databases") {
            let source = self.eat_in().then(|| self.name()).transpose()?;
            List::Databases {
                source,
                pattern: self.pattern()?,
            }
        } else if self.eat("show tables") {
            let database = if self.eat_in() {
                self.qualified_name()?
            } else {
                Vec::new()
            };
            List::Tables {
                database,
                pattern: self.pattern()?,
            }
        } else if self
            .eat_any(&["show columns in", "show columns from"])
            .is_some()
        {
            let mut table = self.qualified_name()?;
            if self.eat_in() {
                table.splice(..0, self.qualified_name()?);
            }
            List::Columns {
                table,
                extended: false,
            }
        } else if self.eat_any(&["describe", "desc"]).is_some() {
            self.eat("table");
            let extended = matches!(self.peek_nth(1), Token::Word(_))
                && self.eat_any(&["extended", "formatted"]).is_some();
            List::Columns {
                table: self.qualified_name()?,
                extended,
            }
        } else {
            return Ok(None);
        }))
    }

    pub(crate) fn eat_in(&mut self) -> bool {
        self.eat_any(&["in", "from"]).is_some()
    }

    fn pattern(&mut self) -> Result<Option<String>> {
        if self.eat("like") {
            self.string().map(Some)
        } else {
            Ok(self.eat_string())
        }
    }
}
