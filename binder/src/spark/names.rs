//! Spark's names for result columns, and its paths into structs and arrays.

use elastigres_types::{Name, Result, SqlState, Type, bail, err};
use sqlparser::ast::{self, Expr as Sql, Ident};

use crate::expr::unnested;
use crate::scope::Attribute;
use crate::{Binder, Typed};

/// The name of a column that has no alias, in the query's own spelling.
pub(super) fn name_of(expr: &Sql) -> String {
    match unnested(expr) {
        Sql::Identifier(name) => name.value.clone(),
        Sql::CompoundIdentifier(parts) => parts[parts.len() - 1].value.clone(),
        Sql::CompoundFieldAccess { access_chain, .. }
            if let Some(ast::AccessExpr::Dot(field)) = access_chain.last() =>
        {
            name_of(field)
        }
        Sql::Cast { expr, .. }
            if matches!(**expr, Sql::Identifier(_) | Sql::CompoundIdentifier(_)) =>
        {
            name_of(expr)
        }
        Sql::Function(call)
            if call
                .name
                .to_string()
                .to_ascii_lowercase()
                .starts_with("explode") =>
        {
            "col".to_owned()
        }
        Sql::Value(value) if let Some(text) = crate::literal::string(&value.value) => {
            text.to_owned()
        }
        Sql::BinaryOp { .. } => format!("({})", unnested(expr)),
        other => other.to_string().replace("(*)", "(1)"),
    }
}

impl Binder<'_> {
    /// The columns of `table.*` or `struct.*`.
    pub(super) fn spark_star(&mut self, parts: &[Ident]) -> Result<Vec<Attribute>> {
        if self.find_from_item(parts).is_some() {
            return self.columns_of(parts);
        }
        let record = self.spark_path(parts)?;
        self.fields(&record)
    }

    /// Binds `a.b.c`. The longest prefix that names a column is that column, and the remaining
    /// parts are fields within it.
    pub(super) fn spark_path(&mut self, parts: &[Ident]) -> Result<Typed> {
        let known = (1..=parts.len())
            .rev()
            .find(|&length| self.column_name(&parts[..length]).is_some());
        let Some(length) = known else {
            return match self.column(parts) {
                Err(error) if error.state() != SqlState::AmbiguousColumn => {
                    self.struct_of_leaves(parts)?.ok_or(error)
                }
                column => Ok(column?.value),
            };
        };
        let column = self.column(&parts[..length])?.value;
        parts[length..]
            .iter()
            .try_fold(column, |value, field| self.spark_field(value, &field.value))
    }

    /// A struct of the columns whose names start with this path. An index or a JSON file gives an
    /// object as one column for each leaf, such as `geo.lat` and `geo.lon`.
    fn struct_of_leaves(&mut self, parts: &[Ident]) -> Result<Option<Typed>> {
        let (columns, path) = match parts.split_first() {
            Some((table, path @ [_, ..]))
                if self.find_from_item(std::slice::from_ref(table)).is_some() =>
            {
                (self.columns_of(&parts[..1])?, path)
            }
            _ => (self.all_columns(parts[0].span.start), parts),
        };
        let path: Vec<_> = path.iter().map(|part| &*part.value).collect();
        let leaves = within(&columns, &path.join("."));
        (!leaves.is_empty()).then(|| self.nest(&leaves)).transpose()
    }

    /// A struct of these fields, in which dotted names make inner structs.
    pub(super) fn nest(&mut self, fields: &[Attribute]) -> Result<Typed> {
        let (mut names, mut values) = (Vec::<String>::new(), Vec::new());
        for field in fields {
            let (name, value) = match field.name.split_once('.') {
                None => (&*field.name, field.value.clone()),
                Some((parent, _)) if names.iter().any(|name| name == parent) => continue,
                Some((parent, _)) => (parent, self.nest(&within(fields, parent))?),
            };
            names.push(name.to_owned());
            values.push(value);
        }
        self.record(names, values)
    }

    pub(super) fn spark_access(
        &mut self,
        root: &Sql,
        mut chain: &[ast::AccessExpr],
    ) -> Result<Typed> {
        let mut value = match root {
            Sql::Identifier(first) => {
                let mut parts = vec![first.clone()];
                while let [ast::AccessExpr::Dot(Sql::Identifier(part)), rest @ ..] = chain {
                    parts.push(part.clone());
                    chain = rest;
                }
                self.spark_path(&parts)?
            }
            _ => self.expr(root)?,
        };
        for step in chain {
            value = match step {
                ast::AccessExpr::Dot(Sql::Identifier(field)) => {
                    self.spark_field(value, &field.value)?
                }
                ast::AccessExpr::Subscript(ast::Subscript::Index { index }) => {
                    let index = self.expr(index)?;
                    match index.value().as_ref().and_then(|key| key.as_str()) {
                        Some(key) if value.ty.element().is_none() => {
                            self.spark_field(value, key)?
                        }
                        _ => {
                            let index = self.spark_cast(index, &Type::Int4)?;
                            self.call("spark element", vec![value, index])?
                        }
                    }
                }
                other => bail!(SyntaxError, "syntax error at or near \"{other}\""),
            };
        }
        Ok(value)
    }

    /// A field of a struct or of jsonb. For an array of structs, it is the array of that field.
    fn spark_field(&mut self, value: Typed, name: &str) -> Result<Typed> {
        let loose = Name {
            text: name.to_owned(),
            quoted: false,
        };
        match value.ty.element() {
            _ if value.ty == Type::Jsonb => {
                self.call("spark member", vec![value, Typed::text(name)])
            }
            Some(Type::Record(fields)) => {
                let found = loose.find(fields.iter().map(|field| &*field.name));
                let at = fields
                    .iter()
                    .position(|field| Some(&*field.name) == found && field.ty.element().is_none());
                let at = at.ok_or_else(|| {
                    err!(
                        UndefinedColumn,
                        "the array's structs have no scalar field \"{name}\""
                    )
                })?;
                let returns = fields[at].ty.clone().array();
                self.apply(
                    elastigres_functions::builtins::field_of_each(),
                    vec![value, Typed::integer(at as i32)],
                    returns,
                )
            }
            _ => self.field(&value, &loose),
        }
    }
}

/// The columns whose names start with `parent` and a dot, by the rest of their names.
fn within(columns: &[Attribute], parent: &str) -> Vec<Attribute> {
    let inner = |column: &Attribute| {
        let (start, rest) = column.name.split_at_checked(parent.len())?;
        let name = rest
            .strip_prefix('.')
            .filter(|_| start.eq_ignore_ascii_case(parent))?;
        Some(Attribute::new(name, column.value.clone()))
    };
    columns.iter().filter_map(inner).collect()
}
