//! Tells statements apart by their first words, and reads queries, EXPLAIN and XSQL's commands.

use elastigres_types::{Error, Result, SqlState};
use sqlparser::tokenizer::Token;

use crate::reader::Reader;
use crate::{List, Statement};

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
    "merge",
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
        if self.at_query() {
            return self.query_or_select_into();
        }
        if self.eat("refresh datasource") {
            return Ok(Statement::RefreshDatasource(self.name()?));
        }
        if self.eat("cache table") {
            return Ok(Statement::CacheView(self.qualified_name()?));
        }
        if let Some(statement) = self.source_statement()? {
            return Ok(statement);
        }
        if let Some(list) = self.listing()? {
            return Ok(Statement::List(list));
        }
        if let Some(statement) = self.session_statement()? {
            return Ok(statement);
        }
        match self.eat_any(&[
            "explain",
            "copy",
            "create",
            "drop",
            "insert",
            "update",
            "delete",
            "truncate",
            "alter table",
            "use",
        ]) {
            Some("explain") => self.explain(),
            Some("copy") => self.copy(),
            Some("update") => self.update().map(Statement::Modify),
            Some("delete") => self.delete().map(Statement::Modify),

            Some("alter table") => self.alter_table().map(Statement::AddColumns),
            Some("create") => self.create(),
            Some("drop") => self.drop(),
            Some("insert") => self.insert().map(Statement::Insert),
            Some("truncate") => self.truncate(),
            Some(_) => self.qualified_name().map(Statement::Use),
            None => Err(match UNSUPPORTED.iter().find(|word| self.at(word)) {
                Some(word) => self.unsupported_statement(&word.to_uppercase()),
                None => self.unexpected(),
            }),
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
        let statement = if self.at_query() {
            Statement::Query(self.query()?)
        } else if self.eat("execute") {
            self.execute()?
        } else if ["insert", "create", "declare", "update", "delete"]
            .iter()
            .any(|word| self.at(word))
        {
            let error = self.unsupported("EXPLAIN of this statement");
            return Err(error.with_hint("EXPLAIN the query inside it."));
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
