//! A table over another index and a fixed query, as elasticsearch-hadoop defines one, is a view.

use elastigres_types::{Error, Result, quote_ident, quote_literal};

use crate::{CreateTable, CreateView, Dialect, parse_query};

const OPTIONS: [&str; 2] = ["resource", "query"];

impl CreateTable {
    /// `None` unless its options name a `resource`.
    pub(crate) fn as_view_of_an_index(&self, temporary: bool) -> Option<Result<CreateView>> {
        let options = || {
            self.options
                .iter()
                .map(|(key, value)| (key.trim_start_matches("es."), value))
        };
        let [resource, query] =
            OPTIONS.map(|name| Some(options().find(|(key, _)| *key == name)?.1));
        let table = Vec::from_iter(resource?.split('/').map(quote_ident)).join(".");
        if self.if_not_exists
            || !self.columns.is_empty()
            || options().any(|(key, _)| !OPTIONS.contains(&key))
        {
            let refusal = Error::unsupported(
                "a table over a resource with columns, other options or IF NOT EXISTS",
            );
            return Some(Err(refusal.with_hint(
                "Give only the options resource and query, or use CREATE VIEW.",
            )));
        }
        let condition = query.map(|query| format!(" WHERE es_query({})", quote_literal(query)));
        let sql = format!("SELECT * FROM {table}{}", condition.unwrap_or_default());
        Some(parse_query(&sql).map(|query| CreateView {
            name: self.name.clone(),
            or_replace: false,
            temporary,
            columns: Vec::new(),
            query,
            sql,
            dialect: Dialect::Postgres,
        }))
    }
}
