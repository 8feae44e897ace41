//! Prepared statements.

use std::collections::BTreeMap;
use std::sync::Arc;

use elastigres_syntax::Statement;
use elastigres_types::{Column, Error, Result, SqlState, Type};

use crate::shared::check_count;

#[derive(Debug)]
pub struct Prepared {
    /// `None` if the text held no statement.
    pub(super) statement: Option<Arc<Statement>>,
    pub(super) parameters: Vec<Type>,
    pub(super) columns: Option<Arc<[Column]>>,
    pub(super) sql: String,
    /// The text as others may see it.
    pub(super) shown: Arc<str>,
    /// Made by PREPARE and not by the protocol.
    pub(super) from_sql: bool,
    pub(super) created: i64,
}

impl Prepared {
    pub fn parameters(&self) -> &[Type] {
        &self.parameters
    }

    /// `None` for a statement that gives no rows.
    pub fn columns(&self) -> Option<&[Column]> {
        self.columns.as_deref()
    }
}

/// The one whose name is empty belongs to the protocol, and counts against no limit.
pub(super) struct PreparedStatements {
    by_name: BTreeMap<String, Arc<Prepared>>,
    most: usize,
}

impl PreparedStatements {
    pub(super) fn new(most: usize) -> Self {
        Self {
            by_name: BTreeMap::new(),
            most,
        }
    }

    pub(super) fn get(&self, name: &str) -> Result<Arc<Prepared>> {
        self.by_name.get(name).cloned().ok_or_else(|| {
            let what = match name {
                "" => "unnamed prepared statement".to_owned(),
                _ => format!("prepared statement \"{name}\""),
            };
            Error::new(
                SqlState::InvalidSqlStatementName,
                format!("{what} does not exist"),
            )
        })
    }

    pub(super) fn add(&mut self, name: &str, prepared: Prepared) -> Result<()> {
        if self.by_name.contains_key(name) {
            let message = format!("prepared statement \"{name}\" already exists");
            return Err(Error::new(SqlState::DuplicatePreparedStatement, message));
        }
        if !name.is_empty() {
            check_count(
                self.by_name.len() - usize::from(self.by_name.contains_key("")),
                self.most,
                "prepared_statements",
            )?;
        }
        self.by_name.insert(name.to_owned(), Arc::new(prepared));
        Ok(())
    }

    pub(super) fn named(&self) -> impl Iterator<Item = (&str, &Prepared)> {
        let named = self.by_name.iter().filter(|(name, _)| !name.is_empty());
        named.map(|(name, prepared)| (name.as_str(), &**prepared))
    }

    pub(super) fn close(&mut self, name: &str) {
        self.by_name.remove(name);
    }

    pub(super) fn close_named(&mut self) {
        self.by_name.retain(|name, _| name.is_empty());
    }
}
