//! Binds a call, whichever kind of function it turns out to name.

use elastigres_functions::aggregates::Reducer;
use elastigres_functions::call::Call;
use elastigres_functions::declaration::FunctionRole;
use elastigres_functions::function::Body;
use elastigres_types::{Error, Name, Result, Type, Value, bail, err};
use sqlparser::ast::{self, Expr as Sql, FunctionArg, FunctionArgExpr, FunctionArguments};

use crate::expr::idents;
use crate::scope::Clause;
use crate::{Binder, Typed, refuse_if};

/// The arguments of a call that has only plain ones, and no clause.
pub(crate) fn plain_arguments(function: &ast::Function) -> Option<Vec<&Sql>> {
    (function.filter.is_none() && function.over.is_none() && function.within_group.is_empty())
        .then_some(())?;
    match &function.args {
        FunctionArguments::None => Some(Vec::new()),
        FunctionArguments::List(list)
            if list.clauses.is_empty() && list.duplicate_treatment.is_none() =>
        {
            unnamed(&list.args)
        }
        _ => None,
    }
}

/// The arguments, if each is just an expression.
pub(crate) fn unnamed(args: &[FunctionArg]) -> Option<Vec<&Sql>> {
    args.iter()
        .map(|arg| match arg {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(expr),
            _ => None,
        })
        .collect()
}

/// The name of a function, without the system schema that may precede it.
pub(crate) fn function_name(name: &ast::ObjectName) -> Result<String> {
    let parts: Vec<String> = idents(name)?
        .iter()
        .map(|part| Name::from(part).folded().into_owned())
        .collect();
    Ok(match &parts[..] {
        [schema, name] if schema == "pg_catalog" || schema == "information_schema" => name.clone(),
        _ => parts.join("."),
    })
}

/// An argument's name as typed, and its value.
pub(crate) fn split_argument(arg: &FunctionArg) -> Result<(Option<&ast::Ident>, &FunctionArgExpr)> {
    match arg {
        FunctionArg::Unnamed(value) => Ok((None, value)),
        FunctionArg::Named { name, arg, .. }
        | FunctionArg::ExprNamed {
            name: Sql::Identifier(name),
            arg,
            ..
        } => Ok((Some(name), arg)),
        FunctionArg::ExprNamed { name, .. } => {
            bail!(SyntaxError, "syntax error at or near \"{name}\"")
        }
    }
}

/// What may be written in or after the parentheses of an aggregate.
pub(crate) struct Clauses<'s> {
    pub(crate) distinct: bool,
    pub(crate) order_by: &'s [ast::OrderByExpr],
    pub(crate) filter: Option<&'s Sql>,
    pub(crate) over: Option<&'s ast::WindowType>,
}

impl Binder<'_> {
    pub(crate) fn function(&mut self, function: &ast::Function) -> Result<Typed> {
        self.function_named(function_name(&function.name)?, function)
    }

    pub(crate) fn function_named(
        &mut self,
        name: String,
        function: &ast::Function,
    ) -> Result<Typed> {
        let at = idents(&function.name)?[0].span.start;
        refuse_if(function.null_treatment.is_some(), "NULLS")?;
        refuse_if(function.parameters != FunctionArguments::None, "(")?;
        if let Some(args) = plain_arguments(function)
            && let Some(special) = self.special_function(&name, &args)?
        {
            return Ok(special.at(at));
        }
        let mut clauses = Clauses {
            distinct: false,
            order_by: &function.within_group,
            filter: function.filter.as_deref(),
            over: function.over.as_ref(),
        };
        let args = match &function.args {
            FunctionArguments::Subquery(query) if name == "array" => {
                return self.array_subquery(query);
            }
            FunctionArguments::Subquery(_) => {
                bail!(SyntaxError, "syntax error at or near \"SELECT\"")
            }
            FunctionArguments::None => &[][..],
            FunctionArguments::List(list) => {
                clauses.distinct =
                    list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
                for clause in &list.clauses {
                    match clause {
                        ast::FunctionArgumentClause::OrderBy(keys)
                            if function.within_group.is_empty() =>
                        {
                            clauses.order_by = keys
                        }
                        other => bail!(SyntaxError, "syntax error at or near \"{other}\""),
                    }
                }
                &list.args
            }
        };
        let is_plain = !clauses.distinct
            && clauses.order_by.is_empty()
            && clauses.filter.is_none()
            && clauses.over.is_none();
        if is_plain && let Some(search) = self.search_function(&name, args)? {
            return Ok(search.at(at));
        }
        let (mut values, names) = match args {
            [FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(table))] if name == "row" => {
                let fields = self.columns_of(&idents(table)?)?;
                return self
                    .anonymous_record(fields.into_iter().map(|field| field.value).collect());
            }
            [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)] if name == "count" => {
                (vec![Typed::constant(1_i64, Type::Int8)?], Vec::new())
            }
            [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)] => (Vec::new(), Vec::new()),
            [] if name == "count" => bail!(
                WrongObjectType,
                "count(*) must be used to call a parameterless aggregate function"
            ),
            _ => self.arguments(args)?,
        };
        values.extend(self.exprs(function.within_group.iter().map(|key| &key.expr))?);
        let (call, values) = self.resolve_function(&name, values, &names)?;
        let is_ordered_set = matches!(call.function.body, Body::Aggregate(Reducer::WithinGroup(_)));
        match (
            is_ordered_set,
            function.within_group.is_empty(),
            clauses.over,
        ) {
            (true, true, _) => bail!(
                WrongObjectType,
                "WITHIN GROUP is required for ordered-set aggregate {name}"
            ),
            (false, false, _) => bail!(
                WrongObjectType,
                "{name} is not an ordered-set aggregate, so it cannot have WITHIN GROUP"
            ),
            (true, _, Some(_)) => bail!(
                FeatureNotSupported,
                "OVER is not supported for ordered-set aggregate {name}"
            ),
            _ => {}
        }
        let bound = match (&call.function.body, clauses.over) {
            (Body::Aggregate(_), _) => self.aggregate(call, values, &clauses)?,
            (Body::Window, Some(over)) => self.window_call(call, values, &clauses, over)?,
            (Body::Window, None) => bail!(
                WrongObjectType,
                "window function {name} requires an OVER clause"
            ),
            (_, Some(_)) => bail!(
                WrongObjectType,
                "OVER specified, but {name} is not a window function nor an aggregate function"
            ),
            _ => {
                let misplaced = [
                    ("DISTINCT", clauses.distinct),
                    ("ORDER BY", !clauses.order_by.is_empty()),
                    ("FILTER", clauses.filter.is_some()),
                ];
                if let Some((clause, _)) = misplaced.iter().find(|(_, present)| *present) {
                    bail!(
                        WrongObjectType,
                        "{clause} specified, but {name} is not an aggregate function"
                    );
                }
                if matches!(&call.returns, Type::Record(columns) if columns.is_empty()) {
                    bail!(
                        FeatureNotSupported,
                        "could not determine row type for result of {name}"
                    );
                }
                let clause = self.level().clause;
                if call.returns_set() && !matches!(clause, Clause::Select | Clause::GroupBy) {
                    bail!(
                        FeatureNotSupported,
                        "set-returning functions are not allowed in {}",
                        clause.name()
                    );
                }
                self.invoke(call, values)?
            }
        };
        Ok(bound.at(at))
    }

    /// The values of the arguments, and the names of those at the end that have one.
    pub(crate) fn arguments(&mut self, args: &[FunctionArg]) -> Result<(Vec<Typed>, Vec<String>)> {
        let (mut values, mut names) = (Vec::new(), Vec::new());
        for arg in args {
            let (name, value) = split_argument(arg)?;
            match name {
                Some(name) => names.push(Name::from(name).folded().into_owned()),
                None if !names.is_empty() => {
                    return Err(err!(
                        SyntaxError,
                        "positional argument cannot follow named argument"
                    )
                    .with_position(super::start(arg)));
                }
                None => {}
            }
            match value {
                FunctionArgExpr::Expr(Sql::Prefixed { value: array, .. }) => {
                    values.extend(self.variadic(array)?)
                }
                _ => values.push(self.argument(value)?),
            }
        }
        Ok((values, names))
    }

    /// The elements of the array after VARIADIC, whose length must be known.
    fn variadic(&mut self, array: &Sql) -> Result<Vec<Typed>> {
        let array = self.expr(array)?;
        let element = array
            .ty
            .element()
            .cloned()
            .ok_or_else(|| err!(DatatypeMismatch, "VARIADIC argument must be an array"))?;
        match (array.value(), Call::of(&array.expr)) {
            (Some(Value::Array(items)), _) => items
                .into_iter()
                .map(|item| Typed::constant(item, element.clone()))
                .collect(),
            (_, Some((call, items))) if call.is(FunctionRole::Array) => Ok(items
                .iter()
                .map(|item| Typed::new(item.clone(), element.clone()))
                .collect()),
            _ => Err(Error::unsupported(
                "VARIADIC before an array of unknown length",
            )),
        }
    }

    pub(crate) fn argument(&mut self, value: &FunctionArgExpr) -> Result<Typed> {
        match value {
            FunctionArgExpr::Expr(expr) => self.expr(expr),
            FunctionArgExpr::QualifiedWildcard(table) => self.whole_row(&idents(table)?),
            _ => bail!(SyntaxError, "syntax error at or near \"*\""),
        }
    }
}
