//! Reads CREATE, ALTER, DROP and SELECT INTO.

use std::ops::Range;

use elastigres_types::{Error, Name, Result, SqlState};
use sqlparser::ast::{Expr, Query, SelectInto, SetExpr};
use sqlparser::tokenizer::Token;

use crate::reader::Reader;
use crate::{
    AddColumns, ColumnDefinition, Command, CreateDatabase, CreateTable, CreateView, DropRelations,
    OnCommit, Statement,
};

/// First words of the other things that PostgreSQL creates and drops.
const OTHER_OBJECTS: &[&str] = &[
    "access",
    "aggregate",
    "cast",
    "collation",
    "constraint",
    "conversion",
    "database",
    "domain",
    "event",
    "extension",
    "foreign",
    "function",
    "group",
    "index",
    "language",
    "materialized",
    "operator",
    "owned",
    "policy",
    "procedure",
    "publication",
    "recursive",
    "role",
    "routine",
    "rule",
    "schema",
    "sequence",
    "server",
    "statistics",
    "subscription",
    "tablespace",
    "text",
    "transform",
    "trigger",
    "type",
    "unique",
    "user",
];

const PROVIDERS: [&str; 3] = ["es", "elasticsearch", "org.elasticsearch.spark.sql"];

impl Reader<'_> {
    pub(crate) fn create(&mut self) -> Result<Statement> {
        let or_replace = self.eat("or replace");
        self.eat_any(&["global", "local"]);
        let temporary = self.eat_any(&["temp", "temporary"]).is_some();
        if self.eat("view") {
            return Ok(Command::CreateView(self.create_view(or_replace, temporary)?).into());
        }
        if !or_replace && self.eat_any(&["table", "unlogged table"]).is_some() {
            return self.create_table(temporary);
        }
        if !or_replace && !temporary && self.eat("database") {
            return Ok(Command::CreateDatabase(self.create_database()?).into());
        }
        Err(self.other_object("CREATE"))
    }

    pub(crate) fn drop(&mut self) -> Result<Command> {
        let command = match self.eat_any(&["table", "view"]) {
            Some("table") => Command::DropTable,
            Some(_) => Command::DropView,
            None => return Err(self.other_object("DROP")),
        };
        Ok(command(DropRelations {
            if_exists: self.eat("if exists"),
            names: self.list(Self::qualified_name)?,
            cascade: self.eat_any(&["cascade", "restrict"]) == Some("cascade"),
        }))
    }

    pub(crate) fn truncate(&mut self) -> Result<Command> {
        self.eat("table");
        self.eat("only");
        let tables = self.list(Self::qualified_name)?;
        // There are no sequences or foreign keys for these to act on.
        self.eat_any(&["restart identity", "continue identity"]);
        self.eat_any(&["cascade", "restrict"]);
        Ok(Command::Truncate(tables))
    }

    fn other_object(&self, verb: &str) -> Error {
        match OTHER_OBJECTS.iter().find(|word| self.at(word)) {
            Some(word) => self.unsupported_statement(&format!("{verb} {}", word.to_uppercase())),
            None => self.unexpected(),
        }
    }

    fn create_database(&mut self) -> Result<CreateDatabase> {
        let if_not_exists = self.eat("if not exists");
        let first = self.name()?;
        let (source, name) = if self.eat_token(&Token::Period) {
            (Some(first), self.name()?)
        } else {
            (None, first)
        };
        let options = if self.eat("options") {
            self.options()?
        } else {
            Vec::new()
        };
        Ok(CreateDatabase {
            source,
            name,
            if_not_exists,
            options,
        })
    }

    fn create_view(&mut self, or_replace: bool, temporary: bool) -> Result<CreateView> {
        let name = self.qualified_name()?;
        let columns = self.optional_list(Self::name)?;
        self.refuse_any(&["with"], "a view with options")?;
        self.expect("as")?;
        let (query, sql) = self.with_text(Self::query)?;
        self.refuse_any(&["with"], "WITH CHECK OPTION")?;
        let temporary = temporary || in_temporary_schema(&name);
        Ok(CreateView {
            name,
            or_replace,
            temporary,
            columns,
            query,
            sql,
            dialect: self.dialect,
        })
    }

    fn create_table(&mut self, temporary: bool) -> Result<Statement> {
        let if_not_exists = self.eat("if not exists");
        let mut table = CreateTable {
            if_not_exists,
            ..empty_table(self.qualified_name()?)
        };
        let temporary = temporary || in_temporary_schema(&table.name);

        let mut names = 0..0;
        if self.peek() == &Token::LParen && self.peek_nth(1) == &Token::RParen {
            self.advance();
            self.advance();
        } else if matches!(self.peek_nth(2), Token::Comma | Token::RParen) {
            (_, names) = self.spanned(|reader| reader.optional_list(Self::name))?;
        } else {
            self.optional_list(|reader| reader.table_element(&mut table))?;
        }

        let in_cluster = self.refuse_any(&["using", "options"], "a temporary table in a cluster");
        self.provider()?;
        if self.eat("options") || (!temporary && self.eat("with")) {
            table.options = self.options()?;
        }
        if let Some(view) = table.as_view_of_an_index(temporary) {
            return Ok(Command::CreateView(view?).into());
        }
        if temporary {
            table.temporary = Some(in_cluster.and_then(|()| self.on_commit())?);
        }
        self.refuse_any(
            &["inherits", "partition", "partitioned", "tablespace"],
            "this table clause",
        )?;
        if !names.is_empty() || self.at("as") {
            self.expect("as")?;
            table.query = Some(self.table_query(names)?);
        }
        Ok(Statement::CreateTable(table))
    }

    fn table_query(&mut self, column_names: Range<usize>) -> Result<Box<Query>> {
        let (query, tokens) = self.spanned(Self::query)?;
        let no_data = self.eat_any(&["with data", "with no data"]) == Some("with no data");
        if column_names.is_empty() && !no_data {
            return Ok(query);
        }
        let limit = if no_data { "LIMIT 0" } else { "" };
        self.compose(&[
            ("SELECT * FROM (", tokens),
            (") AS t", column_names),
            (limit, 0..0),
        ])
    }

    fn table_element(&mut self, table: &mut CreateTable) -> Result<()> {
        if self.eat("constraint") {
            self.name()?;
        }
        if self.eat("primary key") {
            self.expect_token(&Token::LParen)?;
            let key = self.list(Self::dotted_name)?;
            self.expect_token(&Token::RParen)?;
            return self.set_primary_key(table, key);
        }
        self.refuse_any(
            &["unique", "check", "foreign key"],
            "a constraint other than PRIMARY KEY",
        )?;
        self.refuse_any(&["like"], "CREATE TABLE (LIKE ...)")?;

        let mut column = ColumnDefinition {
            name: self.dotted_name()?,
            ty: self.type_name()?,
            not_null: false,
        };
        loop {
            match self.eat_any(&["not null", "null", "primary key", "constraint", "collate"]) {
                Some("primary key") => self.set_primary_key(table, vec![column.name.clone()])?,
                Some("collate") => self.collation()?,
                Some("constraint") => _ = self.name()?,
                Some(nullability) => column.not_null = nullability == "not null",
                None => break,
            }
        }
        for clause in [
            "default",
            "unique",
            "check",
            "references",
            "generated",
            "comment",
        ] {
            self.refuse_any(&[clause], &format!("{} on a column", clause.to_uppercase()))?;
        }
        table.columns.push(column);
        Ok(())
    }

    fn collation(&mut self) -> Result<()> {
        let refusal = self.unsupported("a collation other than \"C\"");
        let name = self.qualified_name()?;
        let orders_bytes =
            |name: &Name| ["C", "POSIX", "default", "ucs_basic"].contains(&&*name.folded());
        if name.last().is_some_and(orders_bytes) {
            Ok(())
        } else {
            Err(refusal)
        }
    }

    fn set_primary_key(&self, table: &mut CreateTable, key: Vec<Name>) -> Result<()> {
        if !table.primary_key.is_empty() {
            return Err(self.error(
                SqlState::InvalidTableDefinition,
                "multiple primary keys are not allowed",
            ));
        }
        table.primary_key = key;
        Ok(())
    }

    fn provider(&mut self) -> Result<()> {
        if !self.eat("using") {
            return Ok(());
        }
        let position = self.location();
        let provider = self.dotted_name()?.text.to_lowercase();
        if PROVIDERS.contains(&provider.as_str()) {
            return Ok(());
        }
        Err(Error::unsupported(format!("USING {provider}"))
            .with_position(position)
            .with_hint("Write USING es, or leave it out."))
    }

    pub(crate) fn table_option(&mut self) -> Result<(String, String)> {
        let key = match self.eat_string() {
            Some(key) => key,
            None => self.dotted_name()?.folded().into_owned(),
        };
        self.eat_token(&Token::Eq);
        Ok((key, self.value()?))
    }

    fn on_commit(&mut self) -> Result<OnCommit> {
        if !self.eat("on commit") || self.eat("preserve rows") {
            Ok(OnCommit::PreserveRows)
        } else if self.eat("delete rows") {
            Ok(OnCommit::DeleteRows)
        } else {
            self.expect("drop").map(|()| OnCommit::Drop)
        }
    }

    /// Only ADD COLUMN, and Spark's ADD COLUMNS: a cluster cannot change or remove a field.
    pub(crate) fn alter_table(&mut self) -> Result<AddColumns> {
        let if_exists = self.eat("if exists");
        self.eat("only");
        let mut statement = AddColumns {
            table: self.qualified_name()?,
            if_exists,
            columns: Vec::new(),
        };
        self.list(|reader| {
            let hint = "A cluster can only add columns. \
                        For other changes, copy the rows with CREATE TABLE AS.";
            let refusal = reader.unsupported("this change to a table").with_hint(hint);
            if !reader.eat("add") {
                return Err(refusal);
            }
            reader.eat_any(&["column", "columns"]);
            let (if_not_exists, mut added) = (reader.eat("if not exists"), empty_table(Vec::new()));
            if reader
                .optional_list(|reader| reader.table_element(&mut added))?
                .is_empty()
            {
                reader.table_element(&mut added)?;
            }
            statement.columns.extend(
                added
                    .columns
                    .into_iter()
                    .map(|column| (column, if_not_exists)),
            );
            if added.primary_key.is_empty() {
                Ok(())
            } else {
                Err(refusal)
            }
        })?;
        Ok(statement)
    }

    pub(crate) fn query_or_select_into(&mut self) -> Result<Statement> {
        let mut query = self.query()?;
        let Some(into) = take_into(&mut query.body) else {
            return Ok(Statement::Query(query));
        };
        let parts = match into.targets.as_slice() {
            [Expr::Identifier(name)] => std::slice::from_ref(name),
            [Expr::CompoundIdentifier(parts)] => parts,
            _ => {
                return Err(Error::new(
                    SqlState::SyntaxError,
                    "INTO takes the name of one table",
                ));
            }
        };
        let name: Vec<_> = parts.iter().map(Name::from).collect();
        let temporary = into.temporary || in_temporary_schema(&name);
        Ok(Statement::CreateTable(CreateTable {
            temporary: temporary.then_some(OnCommit::PreserveRows),
            query: Some(query),
            ..empty_table(name)
        }))
    }

    pub(crate) fn refuse_any(&self, words: &[&str], what: &str) -> Result<()> {
        if words.iter().any(|words| self.at(words)) {
            return Err(self
                .unsupported(what)
                .with_hint("Leave it out of the statement."));
        }
        Ok(())
    }
}

/// Removes the INTO clause, which stands in the first SELECT of a set operation.
fn take_into(mut body: &mut SetExpr) -> Option<SelectInto> {
    loop {
        match body {
            SetExpr::Select(select) => return select.into.take(),
            SetExpr::SetOperation { left, .. } => body = left,
            _ => return None,
        }
    }
}

fn empty_table(name: Vec<Name>) -> CreateTable {
    CreateTable {
        name,
        temporary: None,
        if_not_exists: false,
        columns: Vec::new(),
        primary_key: Vec::new(),
        options: Vec::new(),
        query: None,
    }
}

fn in_temporary_schema(name: &[Name]) -> bool {
    matches!(name, [schema, _] if schema.folded() == "pg_temp")
}
