//! The statements, as plain data. Names that are `String`s are already folded to lower case.

mod write;

use std::sync::Arc;

use elastigres_types::copy::{CopyFormat, FileFormat};
use elastigres_types::{Name, Type};
use sqlparser::ast::Query;

pub use self::write::*;
use crate::{Dialect, TypeName};

#[derive(Debug, Clone)]
pub enum Statement {
    Query(Box<Query>),
    /// `statement` is a query, a write or CREATE TABLE AS.
    Explain {
        analyze: bool,
        statement: Arc<Statement>,
    },
    Copy(CopyOut),
    CopyToFile(CopyToFile),
    CopyIn(CopyIn),
    Insert(Arc<Write<Insert>>),
    Change(Arc<Write<Change>>),
    CreateTable(CreateTable),
    Show(Target),
    List(List),
    Command(Command),
    Client(ClientStatement),
}

/// A statement that takes no parameters and gives no rows.
#[derive(Debug, Clone)]
pub enum Command {
    /// `values` is empty for DEFAULT.
    Set {
        name: String,
        values: Vec<String>,
        local: bool,
    },
    SetTransaction(TransactionModes),
    SetSessionCharacteristics(TransactionModes),
    Reset(Target),
    Use(Vec<Name>),

    CreateView(CreateView),
    /// Spark's CACHE TABLE, of a temporary view.
    CacheView(Vec<Name>),
    DropView(DropRelations),
    CreateDatabase(CreateDatabase),
    AddColumns(AddColumns),
    DropTable(DropRelations),
    Truncate(Vec<Vec<Name>>),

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

/// A statement about what only a client's connection has: transactions, prepared statements
/// and cursors.
#[derive(Debug, Clone)]
pub enum ClientStatement {
    Execute(Execute),
    ExplainExecute {
        analyze: bool,
        execute: Execute,
    },
    Declare(Declare),
    Fetch {
        cursor: String,
        direction: Direction,
    },
    Command(ClientCommand),
}

/// A [`ClientStatement`] that takes no parameters and gives no rows.
#[derive(Debug, Clone)]
pub enum ClientCommand {
    Transaction(Transaction),
    Prepare {
        name: String,
        types: Vec<Type>,
        statement: Arc<Statement>,
        sql: String,
    },
    Deallocate(Target),
    Move {
        cursor: String,
        direction: Direction,
    },
    Close(Target),
    Discard(Discard),
    Unlisten,
}

impl From<Command> for Statement {
    fn from(command: Command) -> Self {
        Self::Command(command)
    }
}

impl From<ClientCommand> for Statement {
    fn from(command: ClientCommand) -> Self {
        Self::Client(ClientStatement::Command(command))
    }
}

#[derive(Debug, Clone)]
pub struct Execute {
    pub name: String,
    /// A query that gives the arguments as one row.
    pub arguments: Option<Box<Query>>,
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
pub struct CopyIn {
    pub table: Vec<Name>,
    /// Empty without a column list.
    pub columns: Vec<Name>,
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
    /// `None` unless the table is temporary.
    pub temporary: Option<OnCommit>,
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
    pub insert: Box<Write<Insert>>,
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
