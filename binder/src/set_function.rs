//! Functions in FROM, and set-returning functions in the select list.

use datafusion::logical_expr::{Expr, LogicalPlan};
use elastigres_functions::call::{Call, contains};
use elastigres_functions::declaration::FunctionRole;
use elastigres_functions::function::Body;
use elastigres_operators::{Expand, simplify};
use elastigres_syntax::grammar::ROWS_FROM;
use elastigres_types::{Argument, Column, Error, Name, Result, Type, bail};
use sqlparser::ast;

use crate::function_call::{function_name, split_argument, unnamed};
use crate::nodes::{gather, named, one_row, replace, schema};
use crate::scope::{Attribute, Clause, FromItem, FromItemKind};
use crate::{Binder, QueryOutput, Typed, exprs};

const IN_FROM: Clause = Clause::Plain("functions in FROM");

pub(crate) fn is_set_call(expr: &Expr) -> bool {
    Call::of(expr).is_some_and(|(call, _)| call.returns_set())
}

/// Whether `expr` is a function's result or a field of it, and so NULL when that is.
pub(crate) fn reads_result(expr: &Expr) -> bool {
    match expr {
        Expr::Alias(alias) => reads_result(&alias.expr),
        Expr::Column(_) => true,
        _ => Call::of(expr).is_some_and(|(call, args)| {
            call.is(FunctionRole::RecordField) && reads_result(&args[0])
        }),
    }
}

impl Binder<'_> {
    /// Runs the set-returning calls in `exprs`, innermost first, and makes those read the results.
    pub(crate) fn lower_sets(
        &mut self,
        mut plan: LogicalPlan,
        mut exprs: Vec<&mut Expr>,
    ) -> Result<LogicalPlan> {
        let is_innermost = |expr: &Expr| {
            Call::of(expr).is_some_and(|(call, args)| {
                call.returns_set() && !args.iter().any(|arg| contains(arg, is_set_call))
            })
        };
        loop {
            let written = gather(exprs.iter().map(|expr| &**expr), is_innermost)?;
            if written.is_empty() {
                return Ok(plan);
            }
            let calls = written
                .iter()
                .filter_map(Call::of)
                .map(|(call, args)| (call.clone(), args.to_vec()))
                .collect();
            let expanded = self.expand(plan, calls, false)?;
            replace(
                exprs.iter_mut().map(|expr| &mut **expr),
                &written,
                &expanded.exprs(),
            )?;
            plan = expanded.plan;
        }
    }

    /// An Expand node; the output's values are the results and, if `numbered`, their numbers.
    fn expand(
        &mut self,
        input: LogicalPlan,
        calls: Vec<(Call, Vec<Expr>)>,
        numbered: bool,
    ) -> Result<QueryOutput> {
        let (calls, args): (Vec<Call>, Vec<Vec<Expr>>) = calls.into_iter().unzip();
        let mut args = args.concat();
        let input = self.lower_subqueries(input, &mut args)?;
        let results = calls
            .iter()
            .map(|call| (call.function.name().to_owned(), call.returns.clone()));
        let (names, types): (Vec<String>, Vec<Type>) = results
            .chain(numbered.then(|| ("ordinality".to_owned(), Type::Int8)))
            .unzip();
        let fields: Vec<String> = names.iter().map(|name| self.fresh(name)).collect();
        let values = fields
            .iter()
            .zip(&types)
            .map(|(field, ty)| Typed::new(named(field), ty.clone()))
            .collect();
        Ok(QueryOutput {
            plan: Expand::new(input, calls, args, schema(fields.into_iter().zip(&types))?)?
                .into_plan(),
            names,
            values,
        })
    }

    pub(crate) fn function_in_from(
        &mut self,
        name: &ast::ObjectName,
        args: &[ast::FunctionArg],
        numbered: bool,
        alias: Option<&ast::TableAlias>,
    ) -> Result<(LogicalPlan, FromItem)> {
        let name = function_name(name)?;
        if name != ROWS_FROM
            && let Some(relation) = self.resolver_table(&name, args)?
        {
            return if numbered {
                Err(Error::unsupported(format!("{name} WITH ORDINALITY")))
            } else {
                Ok(relation)
            };
        }
        // The arguments are bound as in a subquery, so that columns of earlier items of FROM become
        // outer values, as with LATERAL.
        self.in_level(|binder| {
            binder.level().clause = IN_FROM;
            let mut calls = binder.calls_in_from(&name, args)?;
            if let [(call, _)] = &mut calls[..]
                && matches!(&call.returns, Type::Record(columns) if columns.is_empty())
            {
                call.returns = declared_record(alias)?;
            }
            binder.function_item(&name, calls, numbered, alias)
        })
    }

    pub(crate) fn unnest_in_from(
        &mut self,
        arrays: &[ast::Expr],
        numbered: bool,
        alias: Option<&ast::TableAlias>,
    ) -> Result<(LogicalPlan, FromItem)> {
        let args: Vec<_> = arrays
            .iter()
            .map(|array| ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(array.clone())))
            .collect();
        self.function_in_from(
            &ast::ObjectName::from(vec![ast::Ident::new("unnest")]),
            &args,
            numbered,
            alias,
        )
    }

    /// One call, or the several calls of ROWS FROM or `unnest`, whose results are paired row by
    /// row.
    fn calls_in_from(
        &mut self,
        name: &str,
        args: &[ast::FunctionArg],
    ) -> Result<Vec<(Call, Vec<Expr>)>> {
        let plain = unnamed(args)
            .filter(|plain| !plain.is_empty() || !matches!(name, ROWS_FROM | "unnest"));
        let resolved = match (name, &plain) {
            (ROWS_FROM, Some(items)) => {
                let mut calls = Vec::new();
                for item in items {
                    let ast::Expr::Function(ast::Function {
                        name,
                        args: ast::FunctionArguments::List(list),
                        ..
                    }) = item
                    else {
                        bail!(SyntaxError, "syntax error at or near \"{item}\"")
                    };
                    calls.extend(self.calls_in_from(&function_name(name)?, &list.args)?);
                }
                return Ok(calls);
            }
            ("unnest", Some(arrays)) => self
                .exprs(arrays.iter().copied())?
                .into_iter()
                .map(|array| self.resolve_function(name, vec![array], &[]))
                .collect::<Result<_>>()?,
            _ => vec![match plain
                .map(|plain| self.special_function(name, &plain))
                .transpose()?
                .flatten()
            {
                Some(value) => self.resolve_function("one row of", vec![value], &[])?,
                None => self
                    .arguments(args)
                    .and_then(|(values, names)| self.resolve_function(name, values, &names))?,
            }],
        };
        resolved
            .into_iter()
            .map(|(call, args)| match call.function.body {
                Body::Aggregate(_) => bail!(
                    GroupingError,
                    "aggregate functions are not allowed in functions in FROM"
                ),
                Body::Window => bail!(
                    WrongObjectType,
                    "window function {name} requires an OVER clause"
                ),
                _ => Ok((call, exprs(args))),
            })
            .collect()
    }

    fn function_item(
        &mut self,
        name: &str,
        calls: Vec<(Call, Vec<Expr>)>,
        numbered: bool,
        alias: Option<&ast::TableAlias>,
    ) -> Result<(LogicalPlan, FromItem)> {
        let own_name = |call: &Call| {
            if name == ROWS_FROM {
                call.function.name()
            } else {
                name
            }
            .to_owned()
        };
        let labels: Vec<_> = calls
            .iter()
            .map(|(call, _)| (call.function.signature.result_name.clone(), own_name(call)))
            .collect();
        let is_scalar = calls.len() == 1 && !matches!(calls[0].0.returns, Type::Record(_));
        let alias = alias
            .map(|alias| Name::from(&alias.name).to_string())
            .filter(|_| is_scalar);
        let expanded = self.expand(one_row(), calls, numbered)?;
        let mut columns = Vec::new();
        for (index, column) in expanded.attributes().into_iter().enumerate() {
            match (&column.value.ty, labels.get(index)) {
                (Type::Record(_), _) => columns.extend(self.fields(&column.value)?),
                (_, Some((result_name, function))) => columns.push(Attribute::new(
                    result_name.as_ref().or(alias.as_ref()).unwrap_or(function),
                    column.value,
                )),
                _ => columns.push(column),
            }
        }
        let (names, values) = columns
            .into_iter()
            .map(|column| (column.name, column.value))
            .unzip();
        let output = self.computed(QueryOutput {
            plan: expanded.plan,
            names,
            values,
        })?;
        let kind = if is_scalar && !numbered {
            FromItemKind::ScalarFunction
        } else {
            FromItemKind::Other
        };
        Ok((
            output.plan.clone(),
            FromItem {
                kind,
                ..FromItem::new(Some(labels[0].1.clone()), output.attributes())
            },
        ))
    }

    /// The table that the resolver makes of a call such as `read_csv(...)`.
    fn resolver_table(
        &mut self,
        name: &str,
        args: &[ast::FunctionArg],
    ) -> Result<Option<(LogicalPlan, FromItem)>> {
        if !self.find_functions(name)?.is_empty() {
            return Ok(None);
        }
        let mut constants = Vec::new();
        for arg in args {
            let (label, value) = split_argument(arg)?;
            let value = self.in_clause(IN_FROM, |binder| {
                binder.argument(value).and_then(|value| binder.typed(value))
            })?;
            if super::literal::awaits_parameters(&value.expr) {
                return Err(Error::unsupported(format!(
                    "a parameter as an argument of {name} in FROM"
                )));
            }
            let Some(value) = (Typed {
                expr: simplify(value.expr)?.data,
                ..value
            })
            .value() else {
                return Ok(None);
            };
            constants.push(Argument {
                name: label.map(|label| label.value.clone()),
                value,
            });
        }
        let call = format!(
            "{name}({})",
            args.iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
                .join(", ")
        );
        self.find_table_function(call, name, constants)?
            .map(|relation| self.scan(relation, name.to_owned()))
            .transpose()
    }
}

/// The record type that `AS alias(name type, ...)` gives a function that leaves it open.
fn declared_record(alias: Option<&ast::TableAlias>) -> Result<Type> {
    let declared = |column: &ast::TableAliasColumnDef| {
        Some(
            Type::from_sql(column.data_type.as_ref()?)
                .map(|ty| Column::new(Name::from(&column.name).folded(), ty)),
        )
    };
    match alias
        .and_then(|alias| {
            alias
                .columns
                .iter()
                .map(declared)
                .collect::<Option<Result<Vec<_>>>>()
        })
        .transpose()?
    {
        Some(columns) if !columns.is_empty() => Ok(Type::Record(columns.into())),
        _ => bail!(
            SyntaxError,
            "a column definition list is required for functions returning \"record\""
        ),
    }
}
