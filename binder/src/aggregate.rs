//! Binds aggregate calls. Where it can, it uses DataFusion's own count, sum, min and max, because
//! pushdown recognises those.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType};
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::min_max;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{AggregateUDF, Cast, Expr, lit};
use elastigres_functions::aggregates;
use elastigres_functions::aggregates::{Aggregate, Reducer, SortKey};
use elastigres_functions::call::{Call, contains, may_fail};
use elastigres_functions::declaration::{BasicAggregate, FunctionRole};
use elastigres_functions::function::Body;
use elastigres_types::{Error, Result, Type, Value, bail, err};

use crate::conditional::case;
use crate::function_call::Clauses;
use crate::grouping::is_aggregate;
use crate::order::SortItem;
use crate::scope::Clause;
use crate::set_function::is_set_call;
use crate::window::{Window, is_window_call};
use crate::{Binder, Typed, exprs};

/// The bound clauses of an aggregate call.
#[derive(Default)]
struct Modifiers {
    distinct: bool,
    order: Vec<SortItem>,
    filter: Option<Expr>,
    window: Option<Window>,
}

impl Binder<'_> {
    pub(crate) fn aggregate(
        &mut self,
        call: Call,
        mut args: Vec<Typed>,
        clauses: &Clauses,
    ) -> Result<Typed> {
        let mut order = clauses
            .order_by
            .iter()
            .map(|key| self.sort_expr(key))
            .collect::<Result<Vec<_>>>()?;
        if matches!(call.function.body, Body::Aggregate(Reducer::WithinGroup(_))) {
            if args[..args.len() - 1]
                .iter()
                .any(|direct| direct.expr.any_column_refs())
            {
                return Err(Error::unsupported(
                    "a column as the direct argument of an ordered-set aggregate",
                ));
            }
            order[0].value = args[args.len() - 1].clone();
        }
        let filter = clauses
            .filter
            .map(|filter| {
                self.in_clause(Clause::Plain("FILTER"), |binder| {
                    binder.argument_of("FILTER", filter, &Type::Bool)
                })
            })
            .transpose()?
            .map(|filter| filter.expr);
        let inputs = exprs(
            args.iter()
                .chain(order.iter().map(|key| &key.value))
                .cloned(),
        );
        let (window, owner) = match clauses.over {
            Some(over) => (
                Some(self.window(over, clauses, &inputs)?),
                self.levels.len() - 1,
            ),
            None => (None, self.note_aggregate(inputs.iter().chain(&filter))?),
        };
        if clauses.distinct {
            args.iter()
                .try_for_each(|arg| super::order::check_comparable(arg, "an equality"))?;
            // An argument may have been cast implicitly, and still matches a key that was not.
            if order.iter().any(|key| {
                !args
                    .iter()
                    .any(|arg| is_same_or_cast(&arg.expr, &key.value.expr))
            }) {
                bail!(
                    InvalidColumnReference,
                    "in an aggregate with DISTINCT, ORDER BY expressions must appear in \
                     argument list"
                );
            }
        }
        // DataFusion computes the arguments even for rows that FILTER drops, so one that may fail
        // is made NULL in those rows.
        for value in args
            .iter_mut()
            .chain(order.iter_mut().map(|key| &mut key.value))
        {
            if let Some(filter) = filter.as_ref().filter(|_| may_fail(&value.expr)) {
                value.expr = case(
                    vec![(filter.clone(), value.expr.clone())],
                    Typed::constant(Value::Null, value.ty.clone())?.expr,
                );
            }
        }
        let value = self.reduce(
            call,
            args,
            &Modifiers {
                distinct: clauses.distinct,
                order,
                filter,
                window,
            },
        )?;
        self.computed_at(owner, value)
    }

    /// Checks that an aggregate of these inputs is allowed here, and marks the query that it
    /// belongs to as grouped. That is the innermost query whose columns it reads; its level is
    /// returned.
    pub(crate) fn note_aggregate<'e>(
        &mut self,
        inputs: impl Iterator<Item = &'e Expr> + Clone,
    ) -> Result<usize> {
        let has = |wanted: fn(&Expr) -> bool| inputs.clone().any(|input| contains(input, wanted));
        let outer = self
            .innermost_outer_level(inputs.clone())
            .filter(|_| !has(|part| matches!(part, Expr::Column(_))));
        let owner = outer.unwrap_or(self.levels.len() - 1);
        let clause = self.levels[owner].clause;
        if has(is_aggregate) {
            bail!(GroupingError, "aggregate function calls cannot be nested");
        }
        if has(is_window_call) {
            bail!(
                GroupingError,
                "aggregate function calls cannot contain window function calls"
            );
        }
        if has(is_set_call) {
            return Err(err!(
                FeatureNotSupported,
                "aggregate function calls cannot contain set-returning function calls"
            )
            .with_hint(
                "You might be able to move the set-returning function into a LATERAL FROM item.",
            ));
        }
        if matches!(
            clause,
            Clause::GroupBy | Clause::JoinCondition | Clause::Plain(_)
        ) {
            bail!(
                GroupingError,
                "aggregate functions are not allowed in {}",
                clause.name()
            );
        }
        self.levels[owner].has_aggregate = true;
        Ok(owner)
    }

    fn reduce(&mut self, call: Call, mut args: Vec<Typed>, modifiers: &Modifiers) -> Result<Typed> {
        use BasicAggregate::{Average, Count, Max, Min, Sum};
        let basic = match call.declared().role() {
            Some(FunctionRole::Aggregate(basic)) => Some(basic),
            _ => None,
        };
        let (arg, returns) = (args[0].clone(), call.returns.clone());
        let widened = |data_type| Expr::Cast(Cast::new(Box::new(arg.expr.clone()), data_type));
        // DataFusion's own min and max give wrong answers for NaN and the infinities.
        let is_native = arg.ty.sorts_natively() && !arg.ty.is_float() && modifiers.window.is_none();
        let expr = match (basic, &arg.ty) {
            (Some(Count), _) if modifiers.distinct && args.len() == 1 => modifiers.apply(
                count_udaf(),
                vec![if arg.ty.is_float() {
                    self.sort_key(arg)?
                } else {
                    self.equality_key(arg)?
                }],
            ),
            (Some(Count), _) => modifiers.apply(count_udaf(), exprs(args)),
            (Some(Min), _) if is_native => modifiers.apply(min_max::min_udaf(), vec![arg.expr]),
            (Some(Max), _) if is_native => modifiers.apply(min_max::max_udaf(), vec![arg.expr]),
            (Some(Sum), Type::Int2 | Type::Int4) => {
                modifiers.apply(sum_udaf(), vec![widened(DataType::Int64)])
            }
            (Some(Sum), Type::Int8) => {
                let sum = modifiers.apply(
                    sum_udaf(),
                    vec![widened(DataType::Decimal128(DECIMAL128_MAX_PRECISION, 0))],
                );
                Expr::Cast(Cast::new(Box::new(sum), returns.arrow()))
            }
            (Some(Sum), Type::Float4) => {
                let wide = self.implicit(arg, &Type::Float8)?;
                let sum = self.reduce_by("sum", wide, modifiers)?;
                self.explicit(sum, &returns)?.expr
            }
            (Some(Average), _) => {
                let arg = if arg.ty == Type::Float4 {
                    self.implicit(arg, &Type::Float8)?
                } else {
                    arg
                };
                let sum = self
                    .reduce_by("sum", arg.clone(), modifiers)
                    .and_then(|sum| self.implicit(sum, &returns))?;
                let count = self.reduce_by("count", arg, modifiers)?;
                self.operator("/", vec![sum, count])?.expr
            }
            _ => {
                let depends_on_order = basic.is_none();
                let keys = modifiers.order.iter().filter(|_| depends_on_order);
                let order = keys
                    .clone()
                    .map(|key| SortKey {
                        ty: key.value.ty.clone(),
                        descending: key.descending,
                        nulls_first: key.nulls_first,
                    })
                    .collect();
                args.extend(keys.map(|key| key.value.clone()));
                // Without DataFusion's DISTINCT flag, pushdown would take this for a plain sum.
                let flags_distinct = modifiers.distinct && basic == Some(Sum);
                let function = AggregateUDF::new_from_impl(Aggregate {
                    distinct: modifiers.distinct && !matches!(basic, Some(Min | Max)),
                    order,
                    call,
                    is_weighted: false,
                });
                modifiers.apply_with(Arc::new(function), exprs(args), flags_distinct)
            }
        };
        Ok(Typed::new(expr, returns))
    }

    fn reduce_by(&mut self, name: &str, arg: Typed, modifiers: &Modifiers) -> Result<Typed> {
        let (call, args) = self.resolve_function(name, vec![arg], &[])?;
        self.reduce(call, args, modifiers)
    }

    /// An aggregate that gives the value in any one row of a group.
    pub(crate) fn any_value(&self, value: Typed) -> Expr {
        let call = Call::new(
            Arc::new(aggregates::any_value()),
            vec![value.ty.clone()],
            value.ty,
            &self.context.zone,
        );
        Modifiers::default().apply(
            Arc::new(AggregateUDF::new_from_impl(Aggregate {
                call,
                distinct: false,
                order: Vec::new(),
                is_weighted: false,
            })),
            vec![value.expr],
        )
    }
}

pub(crate) fn count_rows(filter: Option<Expr>) -> Expr {
    Modifiers {
        filter,
        ..Modifiers::default()
    }
    .apply(count_udaf(), vec![lit(1_i64)])
}

fn is_same_or_cast(arg: &Expr, key: &Expr) -> bool {
    arg == key
        || matches!(arg, Expr::Cast(cast) if *cast.expr == *key)
        || Call::of(arg).is_some_and(|(call, args)| call.is(FunctionRole::Cast) && args[0] == *key)
}

impl Modifiers {
    fn apply(&self, function: Arc<AggregateUDF>, args: Vec<Expr>) -> Expr {
        self.apply_with(function, args, self.distinct)
    }

    fn apply_with(&self, function: Arc<AggregateUDF>, args: Vec<Expr>, distinct: bool) -> Expr {
        match &self.window {
            Some(window) => window.apply(function, args, self.filter.clone()),
            None => Expr::AggregateFunction(AggregateFunction::new_udf(
                function,
                args,
                distinct,
                self.filter.clone().map(Box::new),
                Vec::new(),
                None,
            )),
        }
    }
}
