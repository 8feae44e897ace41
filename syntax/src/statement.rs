//! The statements, as plain data. Names that are `String`s are already folded to lower case.

use std::sync::Arc;

use elastigres_types::copy::{CopyFormat, FileFormat};
use elastigres_types::{Name, Type};
use sqlparser::ast::Query;

use crate::{Dialect, TypeName};

#[derive(Debug, Clone)]
pub enum Statement {
    Query(Box<Query>),
    /// `statement` is a query or an EXECUTE.
    Explain {
        analyze: bool,
        statement: Arc<Statement>,
    },
    Copy(CopyOut),
    CopyToFile(CopyToFile),
    /// The INSERT reads the data as [`super::ROWS`].
    CopyIn(Insert, CopyFormat),

    /// `values` is empty for DEFAULT.
    Set {
        name: String,
        values: Vec<String>,
        local: bool,
    },
    SetTransaction(TransactionModes),
    SetSessionCharacteristics(TransactionModes),
    Reset(Target),
    Show(Target),
    Discard(Discard),
    Unlisten,
    Transaction(Transaction),

    Prepare {
        name: String,
        types: Vec<Type>,
        statement: Arc<Statement>,
        sql: String,
    },
    /// `arguments` is a query that gives them as one row.
    Execute {
        name: String,
        arguments: Option<Box<Query>>,
    },
    Deallocate(Target),
    Declare(Declare),
    Fetch {
        cursor: String,
        direction: Direction,
    },
    Move {
        cursor: String,
        direction: Direction,
    },
    Close(Target),

    CreateView(CreateView),
    /// Spark's CACHE TABLE, of a temporary view.
    CacheView(Vec<Name>),
    DropView(DropRelations),
    CreateDatabase(CreateDatabase),
    CreateTable(CreateTable),
    CreateTemporaryTable(CreateTable, OnCommit),
    Insert(Insert),
    /// UPDATE or DELETE.
    Modify(Modify),
    AddColumns(AddColumns),
    DropTable(DropRelations),
    Truncate(Vec<Vec<Name>>),

    List(List),
    Use(Vec<Name>),
    RefreshDatasource(Name),
    CreateDatasource {
        name: String,
        if_not_exists: bool,
        options: SourceOptions,
    },
    DropDatasource {
        name: Name,
        if_exists: bool,
    },

    CreateImport(CreateImport),
    RunImport {
        name: String,
        full: bool,
    },
    DropImport {
        name: String,
        if_exists: bool,
    },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    All,
    Named(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Discard {
    All,
    Plans,
    Sequences,
    Temporary,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Transaction {
    Begin(TransactionModes),
    Start(TransactionModes),
    Commit { chain: bool },
    Rollback { chain: bool },
    Savepoint(String),
    Release(String),
    RollbackTo(String),
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TransactionModes {
    /// As SHOW prints it: `read committed`.
    pub isolation: Option<&'static str>,
    pub read_only: Option<bool>,
    pub deferrable: Option<bool>,
}

#[derive(Debug, Clone)]
pub struct Declare {
    pub name: String,
    pub binary: bool,
    pub scroll: bool,
    pub hold: bool,
    pub query: Box<Query>,
    pub sql: String,
}

/// Where a cursor goes. ALL is `u64::MAX` rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Forward(u64),
    Backward(u64),
    Absolute(i64),
    Relative(i64),
}

#[derive(Debug, Clone)]
pub struct CopyOut {
    pub query: Box<Query>,
    pub format: CopyFormat,
}

#[derive(Debug, Clone)]
pub struct CopyToFile {
    pub query: Box<Query>,
    pub path: String,
    pub format: FileFormat,
}

#[derive(Debug, Clone)]
pub struct CreateView {
    pub name: Vec<Name>,
    pub or_replace: bool,
    pub temporary: bool,
    pub columns: Vec<Name>,
    pub query: Box<Query>,
    /// The query as typed.
    pub sql: String,
    pub dialect: Dialect,
}

#[derive(Debug, Clone)]
pub struct DropRelations {
    pub names: Vec<Vec<Name>>,
    pub if_exists: bool,
    pub cascade: bool,
}

#[derive(Debug, Clone)]
pub struct CreateDatabase {
    pub source: Option<Name>,
    pub name: Name,
    pub if_not_exists: bool,
    pub options: Vec<(String, String)>,
}

#[derive(Debug, Clone)]
pub struct CreateTable {
    pub name: Vec<Name>,
    pub if_not_exists: bool,
    pub columns: Vec<ColumnDefinition>,
    /// From either place that it can be written. Its names are not checked against `columns`.
    pub primary_key: Vec<Name>,
    /// Keys are lower case unless quoted.
    pub options: Vec<(String, String)>,
    /// A bare list of column names and WITH NO DATA are folded into the query.
    pub query: Option<Box<Query>>,
}

#[derive(Debug, Clone)]
pub struct ColumnDefinition {
    /// `geo.zip` is one name.
    pub name: Name,
    pub ty: TypeName,
    pub not_null: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnCommit {
    PreserveRows,
    DeleteRows,
    Drop,
}

#[derive(Debug, Clone)]
pub struct Insert {
    pub table: Vec<Name>,
    /// Empty without a column list. `geo.zip` is one name.
    pub columns: Vec<Name>,
    pub query: Box<Query>,
    pub on_conflict: Option<OnConflict>,
    /// A query over [`super::ROWS`].
    pub returning: Option<Box<Query>>,
}

#[derive(Debug, Clone)]
pub struct OnConflict {
    /// Empty if none is named.
    pub key: Vec<Name>,
    /// `None` for DO NOTHING. Its query also reads [`super::PROPOSED_ROWS`].
    pub update: Option<Revise>,
}

/// What is to become of documents that are at hand.
#[derive(Debug, Clone)]
pub struct Revise {
    /// The assigned columns; none for a DELETE.
    pub columns: Vec<Name>,
    /// For each of [`super::ROWS`] that passes the WHERE clause: its `_index`, `_id`, `_routing`,
    /// `_version` and `_seq_no`, and then the assigned values.
    pub query: Box<Query>,
}

#[derive(Debug, Clone)]
pub struct Modify {
    pub table: Vec<Name>,
    /// Like the query of `revise`, but over the table itself.
    pub rows: Box<Query>,
    pub revise: Revise,
    /// It has FROM or USING, so a document may come several times.
    pub joins: bool,
    /// A query over [`super::ROWS`].
    pub returning: Option<Box<Query>>,
}

#[derive(Debug, Clone)]
pub struct AddColumns {
    pub table: Vec<Name>,
    pub if_exists: bool,
    /// Each with whether it has IF NOT EXISTS.
    pub columns: Vec<(ColumnDefinition, bool)>,
}

/// Names and values, some of which are secrets.
#[derive(Clone)]
pub struct SourceOptions(pub Vec<(String, String)>);

impl std::fmt::Debug for SourceOptions {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list()
            .entries(self.0.iter().map(|(name, _)| name))
            .finish()
    }
}

#[derive(Debug, Clone)]
pub struct CreateImport {
    pub name: String,
    pub or_replace: bool,
    pub if_not_exists: bool,
    pub options: Vec<(String, String)>,
    pub insert: Insert,
    /// The INSERT as typed.
    pub sql: String,
    pub dialect: Dialect,
}

/// XSQL's commands that list things.
#[derive(Debug, Clone)]
pub enum List {
    Datasources {
        pattern: Option<String>,
    },
    Databases {
        source: Option<Name>,
        pattern: Option<String>,
    },
    Tables {
        database: Vec<Name>,
        pattern: Option<String>,
    },
    Columns {
        table: Vec<Name>,
        extended: bool,
    },
}
