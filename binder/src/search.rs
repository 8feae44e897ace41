//! Binds the full-text functions. Apart from the columns to search, their arguments must be
//! constants.

use elastigres_functions::{SearchCall, SearchForm, SearchFunction};
use elastigres_types::{Name, Result, Type, Value, bail, err};
use sqlparser::ast::{Expr as Sql, FunctionArg, FunctionArgExpr};

use crate::expr::unnested;
use crate::function_call::split_argument;
use crate::literal::awaits_parameters;
use crate::scope::FromItem;
use crate::{Binder, Typed};

/// What to search, as given by the arguments before the query.
#[derive(Default)]
struct Subjects {
    columns: Vec<Typed>,
    fields: Vec<String>,
    table: Option<FromItem>,
}

impl Binder<'_> {
    /// `None` if `name` is no full-text function.
    pub(crate) fn search_function(
        &mut self,
        name: &str,
        args: &[FunctionArg],
    ) -> Result<Option<Typed>> {
        let Some(function) = SearchFunction::named(name) else {
            return Ok(None);
        };
        let misuse = || {
            err!(UndefinedFunction, "wrong arguments for {name}").with_hint(format!(
                "Write {name}({}), and any options as name => value.",
                function.usage
            ))
        };
        let mut call = SearchCall {
            function: name.to_owned(),
            ..SearchCall::default()
        };
        let mut positional = Vec::new();
        for arg in args {
            match split_argument(arg)? {
                (None, FunctionArgExpr::Expr(value)) => positional.push(value),
                (Some(option), FunctionArgExpr::Expr(value)) => {
                    let option = Name::from(option).to_string();
                    let (value, ty) = self.search_constant(value, &option, name)?;
                    let json = serde_json::from_str(&value.to_json(&ty, &self.context.zone));
                    call.options.extend(
                        json.ok()
                            .filter(|_| !value.is_null())
                            .map(|json| (option, json)),
                    );
                }
                _ => return Err(misuse()),
            }
        }
        let returns = if function.form == SearchForm::Highlight {
            Type::Text
        } else {
            Type::Bool
        };
        if returns == Type::Bool {
            match self.search_constant(positional.pop().ok_or_else(misuse)?, "query", name)? {
                (Value::Null, _) => return Typed::constant(Value::Null, returns).map(Some),
                (query, ty) => call.query = query.to_text(&ty, &self.context.zone),
            }
        }
        let mut subjects = Subjects::default();
        for subject in positional {
            self.search_subject(subject, &mut subjects)?;
        }
        let Subjects {
            columns,
            fields,
            table,
        } = subjects;
        if !function.takes_fields(columns.len() + fields.len()) {
            return Err(misuse());
        }
        (call.fields, call.names_columns) = (fields, !columns.is_empty());
        let columns = if columns.is_empty() {
            self.searched_table(table, name)?
        } else {
            columns
        };
        let constants = Typed::text(serde_json::json!(call).to_string());
        self.apply(
            call.marker(),
            [constants].into_iter().chain(columns).collect(),
            returns,
        )
        .map(Some)
    }

    /// A parameter that has no value yet reads as NULL.
    fn search_constant(
        &mut self,
        expr: &Sql,
        argument: &str,
        function: &str,
    ) -> Result<(Value, Type)> {
        let value = self.expr(expr).and_then(|value| self.typed(value))?;
        match value.value() {
            Some(constant) => Ok((constant, value.ty)),
            None if awaits_parameters(&value.expr) => Ok((Value::Null, value.ty)),
            None => Err(err!(
                FeatureNotSupported,
                "argument {argument} of {function} must be a constant or a parameter"
            )
            .with_hint("The cluster runs a search once, not for each row.")
            .with_position(super::start(expr))),
        }
    }

    fn search_subject(&mut self, subject: &Sql, subjects: &mut Subjects) -> Result<()> {
        match unnested(subject) {
            Sql::Array(array) => {
                return array
                    .elem
                    .iter()
                    .try_for_each(|item| self.search_subject(item, subjects));
            }
            Sql::Identifier(name) if self.column_name(std::slice::from_ref(name)).is_none() => {
                if let Some((_, table)) = self.find_from_item(std::slice::from_ref(name)) {
                    subjects.table = Some(table);
                    return Ok(());
                }
            }
            _ => {}
        }
        let value = self.expr(subject).and_then(|value| self.typed(value))?;
        let names = match value.value() {
            Some(Value::Array(names)) => names,
            Some(name) => vec![name],
            None => {
                subjects.columns.push(value);
                return Ok(());
            }
        };
        let names = names
            .iter()
            .filter_map(Value::as_str)
            .flat_map(|list| list.split(','));
        subjects
            .fields
            .extend(names.map(|name| name.trim().to_owned()));
        Ok(())
    }

    /// Columns by which pushdown can trace a search to its table: the table's `_id`, or all the
    /// columns of a view or a subquery.
    fn searched_table(&mut self, named: Option<FromItem>, function: &str) -> Result<Vec<Typed>> {
        let table = match (named, &self.level().scope[..]) {
            (Some(table), _) => table,
            (None, [only]) => only.clone(),
            (None, []) => bail!(FeatureNotSupported, "{function}() needs an index in FROM"),
            _ => {
                return Err(err!(
                    AmbiguousColumn,
                    "the table that {function}() searches is ambiguous"
                )
                .with_hint(format!("Name it first, as in {function}(books, ...).")));
            }
        };
        let id = table
            .columns
            .iter()
            .find(|column| column.hidden && column.name == "_id");
        let columns = id.map_or(&table.columns[..], std::slice::from_ref);
        Ok(columns.iter().map(|column| column.value.clone()).collect())
    }
}
