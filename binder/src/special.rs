//! The constructs that look like calls but have a syntax or typing rule of their own.

use std::cmp::Ordering;

use datafusion::logical_expr::Operator;
use elastigres_functions::Function;
use elastigres_functions::builtins::forms;
use elastigres_functions::cast::coercion;
use elastigres_types::{Column, Error, Name, Result, Type, Value, bail, err};
use sqlparser::ast::{self, Expr as Sql};

use crate::compare::comparison_type;
use crate::expr::unnested;
use crate::function_call::plain_arguments;
use crate::scope::Attribute;
use crate::{Binder, Typed};

/// The fields of `(a, b)` or `ROW(a, b)`.
pub(crate) fn row_fields(expr: &Sql) -> Option<Vec<&Sql>> {
    match unnested(expr) {
        Sql::Tuple(fields) => Some(fields.iter().collect()),
        Sql::Function(function) if function.name.to_string().eq_ignore_ascii_case("row") => {
            plain_arguments(function)
        }
        _ => None,
    }
}

impl Binder<'_> {
    /// Binds a call of `name` if that is one of these constructs.
    pub(crate) fn special_function(&mut self, name: &str, args: &[&Sql]) -> Result<Option<Typed>> {
        let clock_type = match name {
            "now" | "transaction_timestamp" | "current_timestamp" => Some(Type::Timestamptz),
            "localtimestamp" => Some(Type::Timestamp),
            "localtime" => Some(Type::Time),
            "current_date" => Some(Type::Date),
            _ => None,
        };
        Ok(Some(match (name, args, clock_type) {
            (_, [], Some(ty)) => self.explicit(self.now()?, &ty)?,
            ("current_timestamp" | "localtimestamp" | "localtime", [precision], Some(ty)) => {
                let now = self.explicit(self.now()?, &ty)?;
                self.with_precision(now, precision.to_string().parse().ok())?
            }
            ("statement_timestamp", [], _) => Typed::constant(
                Value::Timestamptz(self.context.statement_start),
                Type::Timestamptz,
            )?,
            ("current_time", ..) => {
                return Err(
                    Error::unsupported("type time with time zone").with_hint("Use LOCALTIME.")
                );
            }
            ("user" | "current_role", [], _) => self.call("current_user", Vec::new())?,
            ("age", [since], _) => {
                let args = vec![self.explicit(self.now()?, &Type::Date)?, self.expr(since)?];
                self.call("age", args)?
            }
            ("pg_typeof", [operand], _) => {
                let operand = self.expr(operand)?;
                // The operand stays in the plan, since it may be an aggregate or return a set.
                self.apply(
                    Function::new("pg_typeof(any) -> regtype", |args| {
                        Ok(Value::regtype(&args.types[0]))
                    })
                    .called_on_null(),
                    vec![operand],
                    Type::Regtype,
                )?
            }
            ("coalesce", [_, ..], _) => self
                .exprs(args.iter().copied())
                .and_then(|values| self.coalesce(values))?,
            ("nullif", [value, other], _) => self.nullif(value, other)?,
            ("greatest", [_, ..], _) => self.extreme(name, args, Ordering::Greater)?,
            ("least", [_, ..], _) => self.extreme(name, args, Ordering::Less)?,
            ("coalesce" | "nullif" | "greatest" | "least", ..) => bail!(
                SyntaxError,
                "wrong number of arguments for {}",
                name.to_uppercase()
            ),
            ("row", ..) => self
                .exprs(args.iter().copied())
                .and_then(|fields| self.anonymous_record(fields))?,
            ("grouping", [_, ..], _) => self.grouping_call(args)?,
            // A type's name can be called to cast to it.
            (_, [operand], _) if elastigres_functions::builtins::builtin(name).is_empty() => {
                let Some(ty) = Type::from_typname(name) else {
                    return Ok(None);
                };
                let value = self.expr(operand)?;
                if coercion(&value.ty, &ty).is_none() {
                    bail!(
                        UndefinedFunction,
                        "function {name}({}) does not exist",
                        value.ty
                    );
                }
                self.explicit(value, &ty)?
            }
            _ => return Ok(None),
        }))
    }

    fn nullif(&mut self, value: &Sql, other: &Sql) -> Result<Typed> {
        let (value, other) = (self.expr(value)?, self.expr(other)?);
        let ty = comparison_type(Operator::Eq, &value.ty, &other.ty)?;
        // The result has the type of the left operand of `=`. PostgreSQL has operators that compare
        // two kinds of integer, float or date directly, so those are not cast.
        let is_kept = value.ty != Type::Unknown
            && !value.ty.is_string()
            && (value.ty.is_integer() == ty.is_integer())
            && (value.ty.is_float() == ty.is_float());
        let value = if is_kept {
            value
        } else {
            self.implicit(value, &ty)?
        };
        let (returns, other) = (value.ty.clone(), self.implicit(other, &ty)?);
        self.apply(forms::null_if(), vec![value, other], returns)
    }

    fn extreme(&mut self, name: &str, args: &[&Sql], wanted: Ordering) -> Result<Typed> {
        let values = self.exprs(args.iter().copied())?;
        let (values, ty) = self.unify(&name.to_uppercase(), values)?;
        if !ty.is_comparable() {
            bail!(
                UndefinedFunction,
                "could not identify a comparison function for type {ty}"
            );
        }
        self.apply(forms::extreme(wanted), values, ty)
    }

    /// The functions whose arguments are set off by keywords.
    pub(crate) fn keyword_function(&mut self, expr: &Sql) -> Result<Typed> {
        use ast::CeilFloorKind::DateTimeField as By;
        use ast::DateTimeField::NoDateTime;
        let (name, args): (&str, Vec<&Sql>) = match expr {
            Sql::AtTimeZone {
                timestamp,
                time_zone,
            } => ("timezone", vec![time_zone, timestamp]),
            Sql::Ceil {
                expr,
                field: By(NoDateTime),
            } => ("ceil", vec![expr]),
            Sql::Floor {
                expr,
                field: By(NoDateTime),
            } => ("floor", vec![expr]),
            Sql::Position { expr, r#in } => ("position", vec![r#in, expr]),
            Sql::Overlay {
                expr,
                overlay_what,
                overlay_from,
                overlay_for,
            } => (
                "overlay",
                [expr, overlay_what, overlay_from]
                    .into_iter()
                    .chain(overlay_for)
                    .map(Box::as_ref)
                    .collect(),
            ),
            Sql::Trim {
                trim_where,
                trim_what,
                expr,
                trim_characters,
            } => (
                trim_name(trim_where.as_ref()),
                [expr.as_ref()]
                    .into_iter()
                    .chain(trim_what.as_deref())
                    .chain(trim_characters.iter().flatten())
                    .collect(),
            ),
            Sql::Extract { field, expr, .. } => {
                let args = vec![
                    Typed::text(field.to_string().trim_matches('\'').to_lowercase()),
                    self.expr(expr)?,
                ];
                return self.call("extract", args);
            }
            Sql::Substring {
                expr,
                substring_from,
                substring_for,
                shorthand,
                ..
            } => {
                let mut args = self.exprs(
                    [expr]
                        .into_iter()
                        .chain(substring_from)
                        .chain(substring_for)
                        .map(Box::as_ref),
                )?;
                if substring_from.is_none() && substring_for.is_some() {
                    args.insert(1, Typed::integer(1));
                }
                return self.call(if *shorthand { "substr" } else { "substring" }, args);
            }
            _ => return Err(Error::unsupported(format!("the expression {expr}"))),
        };
        let args = self.exprs(args)?;
        self.call(name, args)
    }

    /// `ARRAY[...]`, whose elements are cast to `element` if a cast encloses it.
    pub(crate) fn array(&mut self, array: &ast::Array, element: Option<&Type>) -> Result<Typed> {
        let is_nested = array.elem.iter().any(|item| matches!(item, Sql::Array(_)));
        let items = if is_nested {
            Vec::new()
        } else {
            self.exprs(&array.elem)?
        };
        if is_nested || items.iter().any(|item| item.ty.element().is_some()) {
            return Err(Error::unsupported("a multidimensional array"));
        }
        let (items, element) = match element {
            Some(element) => (
                items
                    .into_iter()
                    .map(|item| self.explicit(item, element))
                    .collect::<Result<_>>()?,
                element.clone(),
            ),
            None if items.is_empty() => {
                return Err(err!(
                    IndeterminateDatatype,
                    "cannot determine type of empty array"
                )
                .with_hint(
                    "Explicitly cast to the desired type, for example ARRAY[]::integer[].",
                ));
            }
            None => self.unify("ARRAY", items)?,
        };
        self.array_of(items, element)
    }

    pub(crate) fn array_of(&mut self, items: Vec<Typed>, element: Type) -> Result<Typed> {
        self.apply(forms::array(), items, element.array())
    }

    pub(crate) fn anonymous_record(&mut self, fields: Vec<Typed>) -> Result<Typed> {
        self.record(
            (1..=fields.len())
                .map(|number| format!("f{number}"))
                .collect(),
            fields,
        )
    }

    pub(crate) fn record(&mut self, names: Vec<String>, fields: Vec<Typed>) -> Result<Typed> {
        let fields = fields
            .into_iter()
            .map(|field| self.typed(field))
            .collect::<Result<Vec<_>>>()?;
        let ty = Type::Record(
            names
                .into_iter()
                .zip(&fields)
                .map(|(name, field)| Column::new(name, field.ty.clone()))
                .collect(),
        );
        self.apply(forms::row(), fields, ty)
    }

    /// The columns of `(record).*`.
    pub(crate) fn fields(&mut self, record: &Typed) -> Result<Vec<Attribute>> {
        let Type::Record(columns) = &record.ty else {
            bail!(WrongObjectType, "type {} is not composite", record.ty)
        };
        let field = forms::field();
        (0..)
            .zip(columns.iter())
            .map(|(index, column)| {
                Ok(Attribute::new(
                    &column.name,
                    self.apply(
                        field.clone(),
                        vec![record.clone(), Typed::integer(index)],
                        column.ty.clone(),
                    )?,
                ))
            })
            .collect()
    }

    /// A chain of `.field` and `[subscript]`.
    pub(crate) fn access(&mut self, root: &Sql, mut chain: &[ast::AccessExpr]) -> Result<Typed> {
        let mut value = match root {
            Sql::Identifier(first) => {
                let mut parts = vec![first.clone()];
                while let [ast::AccessExpr::Dot(Sql::Identifier(part)), rest @ ..] = chain {
                    parts.push(part.clone());
                    chain = rest;
                }
                self.column(&parts)?.value
            }
            _ => self.expr(root)?,
        };
        let mut was_subscripted = false;
        for step in chain {
            value = match step {
                ast::AccessExpr::Dot(Sql::Identifier(field)) => {
                    self.field(&value, &Name::from(field))?
                }
                ast::AccessExpr::Subscript(_) if was_subscripted && value.ty != Type::Jsonb => {
                    return Err(Error::unsupported("a multidimensional array"));
                }
                ast::AccessExpr::Subscript(subscript) => self.subscript(value, subscript)?,
                ast::AccessExpr::Dot(other) => {
                    bail!(SyntaxError, "syntax error at or near \"{other}\"")
                }
            };
            was_subscripted = matches!(step, ast::AccessExpr::Subscript(_));
        }
        Ok(value)
    }

    pub(crate) fn field(&mut self, record: &Typed, name: &Name) -> Result<Typed> {
        let fields = self.fields(record)?;
        let spelling = name.find(fields.iter().map(|field| field.name.as_str()));
        let found = fields
            .iter()
            .find(|field| Some(field.name.as_str()) == spelling);
        found.map(|field| field.value.clone()).ok_or_else(|| {
            err!(
                UndefinedColumn,
                "could not identify column \"{name}\" in record data type"
            )
        })
    }

    fn subscript(&mut self, container: Typed, subscript: &ast::Subscript) -> Result<Typed> {
        let mut index = |bound: Option<&Sql>, default| {
            bound.map_or(Ok(Typed::integer(default)), |bound| {
                self.argument_of("an array subscript", bound, &Type::Int4)
            })
        };
        match (subscript, container.ty.element()) {
            (ast::Subscript::Index { index: bound }, Some(_)) => {
                let args = vec![container, index(Some(bound), 0)?];
                self.call("array element", args)
            }
            (
                ast::Subscript::Slice {
                    lower_bound,
                    upper_bound,
                    stride: None,
                },
                Some(_),
            ) => {
                let args = vec![
                    container,
                    index(lower_bound.as_ref(), i32::MIN)?,
                    index(upper_bound.as_ref(), i32::MAX)?,
                ];
                self.call("array slice", args)
            }
            (ast::Subscript::Index { index }, None) if container.ty == Type::Jsonb => {
                let key = self
                    .expr(index)
                    .and_then(|key| self.explicit(key, &Type::Text))?;
                self.call("jsonb_extract_path", vec![container, key])
            }
            _ => bail!(
                DatatypeMismatch,
                "cannot subscript type {} because it does not support subscripting",
                container.ty
            ),
        }
    }
}

pub(crate) fn trim_name(side: Option<&ast::TrimWhereField>) -> &'static str {
    match side {
        Some(ast::TrimWhereField::Leading) => "ltrim",
        Some(ast::TrimWhereField::Trailing) => "rtrim",
        _ => "btrim",
    }
}
