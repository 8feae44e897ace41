//! Calls in Spark SQL. A function of PostgreSQL's is offered only where Spark's means the same.

use elastigres_functions::builtins;
use elastigres_functions::function::Pattern;
use elastigres_types::{Error, Result, Type, Value, bail, err, near_miss};
use sqlparser::ast::{self, Expr as Sql, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::names::name_of;
use crate::conditional::case;
use crate::expr::idents;
use crate::function_call::{Clauses, function_name, plain_arguments};
use crate::scope::Attribute;
use crate::{Binder, Typed};

/// Spark's name, and PostgreSQL's.
const ALIASES: [(&str, &str); 6] = [
    ("nvl", "coalesce"),
    ("ifnull", "coalesce"),
    ("std", "stddev"),
    ("rand", "random"),
    ("uuid", "gen_random_uuid"),
    ("pow", "power"),
];

/// The functions that have the same name and meaning in both dialects.
const ALIKE: &[&str] = &[
    "abs",
    "acos",
    "asin",
    "atan",
    "atan2",
    "cbrt",
    "coalesce",
    "corr",
    "cos",
    "cosh",
    "count",
    "covar_pop",
    "covar_samp",
    "cume_dist",
    "current_date",
    "current_timestamp",
    "degrees",
    "dense_rank",
    "exp",
    "greatest",
    "grouping",
    "lag",
    "lead",
    "least",
    "max",
    "min",
    "now",
    "ntile",
    "nullif",
    "percent_rank",
    "pi",
    "power",
    "radians",
    "rank",
    "row_number",
    "sign",
    "sin",
    "sinh",
    "stddev",
    "stddev_pop",
    "stddev_samp",
    "tan",
    "tanh",
    "var_pop",
    "var_samp",
    "variance",
];

impl Binder<'_> {
    pub(super) fn spark_function(&mut self, function: &ast::Function) -> Result<Typed> {
        let name = function_name(&function.name)?;
        let alias = ALIASES
            .iter()
            .find(|(alias, _)| *alias == name)
            .map(|(_, name)| *name);
        if alias.is_some() || ALIKE.contains(&&*name) {
            return self.function_named(alias.map_or(name, str::to_owned), function);
        }
        let list = match &function.args {
            FunctionArguments::List(list) => Some(list),
            _ => None,
        };
        let written = list.map_or(&[][..], |list| &list.args);
        if name == "struct" {
            return self.spark_struct(written);
        }
        let (args, _) = self.arguments(written)?;
        if matches!(
            &*name,
            "first"
                | "first_value"
                | "last"
                | "last_value"
                | "collect_list"
                | "collect_set"
                | "sum"
                | "avg"
                | "mean"
        ) {
            let clauses = Clauses {
                distinct: name == "collect_set"
                    || list.is_some_and(|list| {
                        list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct)
                    }),
                order_by: &[],
                filter: function.filter.as_deref(),
                over: function.over.as_ref(),
            };
            let treatment = list
                .into_iter()
                .flat_map(|list| &list.clauses)
                .find_map(|clause| match clause {
                    ast::FunctionArgumentClause::IgnoreOrRespectNulls(treatment) => {
                        Some(*treatment)
                    }
                    _ => None,
                });
            let ignores_nulls =
                treatment.or(function.null_treatment) == Some(ast::NullTreatment::IgnoreNulls);
            return self.spark_aggregate(&name, args, &clauses, ignores_nulls);
        }
        if plain_arguments(function).is_none() {
            return Err(no_such_function(&name));
        }
        self.spark_scalar(&name, args)
    }

    /// The calls that the grammar reads as constructs of their own.
    pub(super) fn spark_keyword_function(&mut self, expr: &Sql) -> Result<Option<Typed>> {
        let (name, args): (_, Vec<&Sql>) = match expr {
            Sql::Substring {
                expr,
                substring_from,
                substring_for,
                ..
            } => (
                "substring",
                [expr]
                    .into_iter()
                    .chain(substring_from)
                    .chain(substring_for)
                    .map(Box::as_ref)
                    .collect(),
            ),
            Sql::Ceil { expr, .. } => ("ceil", vec![expr]),
            Sql::Floor { expr, .. } => ("floor", vec![expr]),
            _ => return Ok(None),
        };
        let args = self.exprs(args)?;
        self.spark_scalar(name, args).map(Some)
    }

    /// Calls one of Spark's own functions, with each argument cast to the type that it takes.
    pub(super) fn spark_call(&mut self, name: &str, mut args: Vec<Typed>) -> Result<Typed> {
        let own = format!("spark {name}");
        let overloads = builtins::builtin(&own);
        let Some(first) = overloads.first() else {
            return Err(no_such_function(name));
        };
        let parameters = &first.signature.parameters;
        for (at, arg) in args.iter_mut().enumerate().filter(|_| overloads.len() == 1) {
            if let Some(Pattern::Exact(ty)) = parameters
                .get(at)
                .or(parameters.last())
                .map(|parameter| &parameter.pattern)
            {
                *arg = self.spark_cast(arg.clone(), ty)?;
            }
        }
        self.call(&own, args)
    }

    fn spark_scalar(&mut self, name: &str, args: Vec<Typed>) -> Result<Typed> {
        match (name, &args[..]) {
            ("named_struct", _) if args.len().is_multiple_of(2) => {
                let field =
                    |pair: &[Typed]| Some((pair[0].value()?.as_str()?.to_owned(), pair[1].clone()));
                let fields: Option<Vec<_>> = args.chunks(2).map(field).collect();
                let (names, values) = fields
                    .ok_or_else(|| {
                        err!(
                            InvalidParameterValue,
                            "the names in named_struct must be constant strings"
                        )
                    })?
                    .into_iter()
                    .unzip();
                self.record(names, values)
            }
            ("array", _) => {
                let (items, element) = self.unify("array", args)?;
                self.array_of(items, element)
            }
            ("if", [condition, then, otherwise]) => {
                let condition = self.implicit(condition.clone(), &Type::Bool)?;
                let (mut branches, ty) = self.unify("if", vec![then.clone(), otherwise.clone()])?;
                Ok(Typed::new(
                    case(
                        vec![(condition.expr, branches.remove(0).expr)],
                        branches.remove(0).expr,
                    ),
                    ty,
                ))
            }
            ("isnull", [value]) => Ok(Typed::boolean(value.expr.clone().is_null())),
            ("isnotnull", [value]) => Ok(Typed::boolean(value.expr.clone().is_not_null())),
            ("array_contains", [array, item]) => {
                self.quantified("=", item.clone(), array.clone(), false)
            }
            ("mod", [_, _]) => self.spark_arithmetic("%", args),
            ("to_date", [value]) => self.spark_cast(value.clone(), &Type::Date),
            ("to_timestamp", [value]) => self.spark_cast(value.clone(), &Type::Timestamptz),
            ("to_date" | "to_timestamp" | "unix_timestamp", [value, _]) => {
                // A pattern applies only to text.
                let moment = if value.ty.category() == 'D' {
                    value.clone()
                } else {
                    self.spark_call("parse time", args)?
                };
                self.spark_scalar(name, vec![moment])
            }
            ("log", [base, value]) => {
                let logarithms =
                    [value, base].map(|number| self.spark_call("ln", vec![number.clone()]));
                self.spark_arithmetic("/", logarithms.into_iter().collect::<Result<_>>()?)
            }
            ("unix_timestamp", [] | [_]) => {
                let moment = args.into_iter().next().map_or_else(|| self.now(), Ok)?;
                let moment = self.spark_cast(moment, &Type::Timestamptz)?;
                self.spark_cast(moment, &Type::Int8)
            }
            ("ceil" | "ceiling" | "floor", [_]) => {
                let numbers = self.spark_numbers(args)?;
                let whole = self.call(name, numbers)?;
                self.spark_cast(whole, &Type::Int8)
            }
            // Spark rounds halves away from zero, which PostgreSQL does only for numeric.
            ("round", [value, decimals @ ..]) => {
                let value = self.spark_numbers(vec![value.clone()])?.remove(0);
                let (ty, exact) = (value.ty.base(), self.explicit(value, &Type::Numeric(None))?);
                let rounded = self.call("round", [&[exact], decimals].concat())?;
                self.explicit(rounded, &ty)
            }
            _ => self.spark_call(name, args),
        }
    }

    fn spark_struct(&mut self, args: &[FunctionArg]) -> Result<Typed> {
        let mut fields = Vec::new();
        for arg in args {
            match arg {
                FunctionArg::Unnamed(FunctionArgExpr::Wildcard) => {
                    fields.extend(self.all_columns(crate::start(arg)))
                }
                FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(table)) => {
                    fields.extend(self.spark_star(&idents(table)?)?)
                }
                FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => {
                    let is_named = matches!(value, Sql::Identifier(_) | Sql::CompoundIdentifier(_));
                    let name = if is_named {
                        name_of(value)
                    } else {
                        format!("col{}", fields.len() + 1)
                    };
                    fields.push(Attribute::new(name, self.expr(value)?));
                }
                FunctionArg::ExprNamed {
                    name: value,
                    arg: FunctionArgExpr::Expr(Sql::Identifier(alias)),
                    ..
                } => fields.push(Attribute::new(&alias.value, self.expr(value)?)),
                other => bail!(SyntaxError, "syntax error at or near \"{other}\""),
            }
        }
        if fields.is_empty() {
            return Err(Error::unsupported("a struct without fields"));
        }
        self.nest(&fields)
    }

    fn spark_aggregate(
        &mut self,
        name: &str,
        args: Vec<Typed>,
        clauses: &Clauses,
        ignores_nulls: bool,
    ) -> Result<Typed> {
        let is_pick = name.starts_with("first") || name.starts_with("last");
        let (value, ignores_nulls) = match &args[..] {
            [value] => (self.typed(value.clone())?, ignores_nulls),
            [value, flag] if is_pick && let Some(Value::Bool(flag)) = flag.value() => {
                (self.typed(value.clone())?, flag)
            }
            _ => bail!(UndefinedFunction, "wrong arguments for {name}"),
        };
        let reduce = |binder: &mut Self, name: &str, value: Typed| {
            let (call, args) = binder.resolve_function(name, vec![value], &[])?;
            binder.aggregate(call, args, clauses)
        };
        let pick = if name.starts_with("first") {
            "spark first"
        } else {
            "spark last"
        };
        match name {
            _ if is_pick && ignores_nulls => reduce(self, pick, value),
            // The aggregate skips NULLs. Wrapped in a struct, which is never NULL, they are kept.
            _ if is_pick => {
                let wrapped = self.anonymous_record(vec![value])?;
                let picked = reduce(self, pick, wrapped)?;
                Ok(self.fields(&picked)?.remove(0).value)
            }
            "collect_list" | "collect_set" => {
                let list = reduce(self, "spark collect", value)?;
                let empty = Typed::constant(Value::Array(Vec::new()), list.ty.clone())?;
                self.coalesce(vec![list, empty])
            }
            _ => {
                let value = self.spark_numbers(vec![value])?.remove(0);
                let ty = match (name, &value.ty) {
                    (_, Type::Numeric(_)) => Type::Numeric(None),
                    ("sum", ty) if ty.is_integer() => Type::Int8,
                    _ => Type::Float8,
                };
                let value = if value.ty == Type::Float4 {
                    self.implicit(value, &Type::Float8)?
                } else {
                    value
                };
                let result = reduce(self, if name == "sum" { "sum" } else { "avg" }, value)?;
                self.explicit(result, &ty)
            }
        }
    }
}

fn no_such_function(name: &str) -> Error {
    let known = builtins::spark_names().chain(ALIKE.iter().copied());
    let hint = match near_miss(name, known).filter(|near| *near != name) {
        Some(near) => format!("Perhaps you meant the function \"{near}\"."),
        None => "docs/migrating.md lists the functions of the Spark dialect.".to_owned(),
    };
    err!(
        UndefinedFunction,
        "function {name} does not exist in this form in the Spark dialect"
    )
    .with_hint(hint)
}
