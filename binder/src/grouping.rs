//! GROUP BY: its keys and sets, and the rewriting of what is computed from the groups.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, lit};
use elastigres_functions::Function;
use elastigres_functions::call::{Call, contains, literal};
use elastigres_functions::declaration::{Declaration, FixedScale, FunctionRole};
use elastigres_syntax::grammar::{DISTINCT_SETS, is_marker};
use elastigres_types::{Error, Result, Type, Value, bail, err};
use sqlparser::ast::{self, Expr as Sql};
use sqlparser::tokenizer::Location;

use crate::aggregate::count_rows;
use crate::expr::unnested;
use crate::function_call::plain_arguments;
use crate::nodes::{gather, named, replace, rewrite};
use crate::order::check_comparable;
use crate::scope::Clause;
use crate::set_function::is_set_call;
use crate::window::is_window_call;
use crate::{Binder, QueryOutput, Typed, exprs, refuse_if};

const MAX_SETS: usize = 4096;
const MAX_CUBE_ITEMS: usize = 12;

pub(crate) struct Grouping {
    keys: Vec<Typed>,
    /// The indexes of each set's keys; a plain GROUP BY has one set.
    sets: Vec<Vec<usize>>,
}

pub(crate) fn is_aggregate(expr: &Expr) -> bool {
    matches!(expr, Expr::AggregateFunction(_)) || grouping_args(expr).is_some()
}

fn grouping_args(expr: &Expr) -> Option<&[Expr]> {
    Call::of(expr)
        .filter(|(call, _)| call.is(FunctionRole::Grouping))
        .map(|(_, args)| args)
}

impl Binder<'_> {
    pub(crate) fn group_by(
        &mut self,
        group_by: &ast::GroupByExpr,
        output: &mut QueryOutput,
    ) -> Result<Grouping> {
        let ast::GroupByExpr::Expressions(items, modifiers) = group_by else {
            bail!(SyntaxError, "syntax error at or near \"ALL\"")
        };
        refuse_if(!modifiers.is_empty(), "WITH")?;
        let mut grouping = Grouping {
            keys: Vec::new(),
            sets: vec![Vec::new()],
        };
        let is_distinct =
            matches!(items.first(), Some(Sql::Identifier(name)) if is_marker(name, DISTINCT_SETS));
        for item in &items[usize::from(is_distinct)..] {
            let sets = self.grouping_sets(item, &mut grouping.keys, output)?;
            if sets.len() * grouping.sets.len() > MAX_SETS {
                bail!(
                    StatementTooComplex,
                    "too many grouping sets present (maximum {MAX_SETS})"
                );
            }
            grouping.sets = grouping
                .sets
                .iter()
                .flat_map(|earlier| sets.iter().map(move |set| [&earlier[..], set].concat()))
                .collect();
        }
        if is_distinct {
            let mut seen = HashSet::new();
            grouping
                .sets
                .retain(|set| seen.insert(BTreeSet::from_iter(set.clone())));
        }
        self.level().has_aggregate |= !items.is_empty();
        Ok(grouping)
    }

    fn grouping_sets(
        &mut self,
        item: &Sql,
        keys: &mut Vec<Typed>,
        output: &mut QueryOutput,
    ) -> Result<Vec<Vec<usize>>> {
        let mut lists = |lists: &[Vec<Sql>]| {
            lists
                .iter()
                .map(|list| {
                    list.iter()
                        .map(|key| self.group_key(key, keys, output))
                        .collect()
                })
                .collect::<Result<Vec<Vec<_>>>>()
        };
        Ok(match item {
            Sql::Rollup(items) => {
                let items = lists(items)?;
                (0..=items.len())
                    .rev()
                    .map(|length| items[..length].concat())
                    .collect()
            }
            Sql::Cube(items) if items.len() > MAX_CUBE_ITEMS => bail!(
                TooManyColumns,
                "CUBE is limited to {MAX_CUBE_ITEMS} elements"
            ),
            Sql::Cube(items) => lists(items)?.iter().fold(vec![Vec::new()], |sets, item| {
                sets.into_iter()
                    .flat_map(|set| [[&set[..], item].concat(), set])
                    .collect()
            }),
            Sql::GroupingSets(items) => {
                let mut sets = Vec::new();
                for item in items {
                    match nested_sets(item) {
                        Some(nested) => sets.extend(self.grouping_sets(&nested, keys, output)?),
                        None => sets.push(
                            item.iter()
                                .map(|key| self.group_key(key, keys, output))
                                .collect::<Result<_>>()?,
                        ),
                    }
                }
                sets
            }
            Sql::Tuple(list) => lists(std::slice::from_ref(list))?,
            _ => vec![vec![self.group_key(item, keys, output)?]],
        })
    }

    /// The index of `item` among `keys`, to which it is added if it is new.
    fn group_key(
        &mut self,
        item: &Sql,
        keys: &mut Vec<Typed>,
        output: &mut QueryOutput,
    ) -> Result<usize> {
        let selected = match unnested(item) {
            Sql::Identifier(name) if self.rules.groups_by_input_column(self, name) => None,
            _ => self.output_reference("GROUP BY", item, output)?,
        };
        let key = match selected {
            Some(value) => value,
            None => self.in_clause(Clause::GroupBy, |binder| {
                binder.expr(item).and_then(|key| binder.typed(key))
            })?,
        };
        if contains(&key.expr, is_aggregate) {
            return Err(err!(
                GroupingError,
                "aggregate functions are not allowed in GROUP BY"
            )
            .with_position(key.at));
        }
        if contains(&key.expr, is_window_call) {
            return Err(err!(
                WindowingError,
                "window functions are not allowed in GROUP BY"
            )
            .with_position(key.at));
        }
        check_comparable(&key, "an equality")?;
        Ok(keys
            .iter()
            .position(|known| known.expr == key.expr)
            .unwrap_or_else(|| {
                keys.push(key);
                keys.len() - 1
            }))
    }

    /// `GROUPING(...)`, which becomes a constant in each set's part of the plan.
    pub(crate) fn grouping_call(&mut self, args: &[&Sql]) -> Result<Typed> {
        let args = self.exprs(args.iter().copied())?;
        let owner = self.note_aggregate(args.iter().map(|arg| &arg.expr))?;
        let marker = Function::new("grouping(any...) -> int4", |_| {
            Err::<Value, _>(err!(InternalError, "GROUPING outside a grouped query"))
        });
        let marker = marker
            .volatile()
            .declaring(&[Declaration::Role(FunctionRole::Grouping)]);
        let value = self.apply(marker, args, Type::Int4)?;
        self.computed_at(owner, value)
    }

    /// Groups the rows of `plan`, and makes `results` read the groups instead.
    pub(crate) fn aggregated(
        &mut self,
        mut plan: LogicalPlan,
        Grouping { mut keys, sets }: Grouping,
        results: Vec<&mut Expr>,
    ) -> Result<LogicalPlan> {
        let written_keys = exprs(keys.iter().cloned());
        let calls = gather(results.iter().map(|result| &**result), is_aggregate)?;
        let (markers, written_aggregates): (Vec<Expr>, Vec<Expr>) = calls
            .into_iter()
            .partition(|call| grouping_args(call).is_some());
        let mut aggregates = written_aggregates.clone();
        if keys.iter().any(|key| contains(&key.expr, is_set_call)) {
            plan = self.lower_sets(plan, keys.iter_mut().map(|key| &mut key.expr).collect())?;
        }
        plan = self.lower_subqueries(
            plan,
            keys.iter_mut()
                .map(|key| &mut key.expr)
                .chain(&mut aggregates),
        )?;

        let mut parts = Vec::new();
        for set in &sets {
            let present: Vec<usize> = (0..keys.len())
                .filter(|index| set.contains(index))
                .collect();
            let (groups, key_values, aggregate_values) = self.group(
                plan.clone(),
                present.iter().map(|index| keys[*index].clone()).collect(),
                aggregates.clone(),
            )?;
            let mut values = Vec::new();
            for (index, key) in keys.iter().enumerate() {
                values.push(match present.binary_search(&index) {
                    Ok(place) => key_values[place].clone(),
                    Err(_) => Typed::constant(Value::Null, key.ty.clone())?,
                });
            }
            // Only the Arrow types of these values are used, so `Void` stands in for their SQL
            // types. `Unknown` would be cast to text.
            values.extend(
                aggregate_values
                    .into_iter()
                    .map(|value| Typed::new(value, Type::Void)),
            );
            for marker in &markers {
                values.push(Typed::integer(grouping_bits(marker, &written_keys, set)?));
            }
            parts.push(QueryOutput::unnamed(groups, values));
        }
        let groups = if parts.len() == 1 {
            parts.remove(0)
        } else {
            self.union_all(parts)?
        };

        let (written, computed) = (
            [written_keys, written_aggregates, markers].concat(),
            groups.exprs(),
        );
        for result in results {
            // A constant that is also a key is replaced only where it is the whole result, and not
            // within a larger expression.
            let is_constant = literal(result).is_some();
            rewrite(result, |part| {
                match written.iter().position(|known| known == part) {
                    Some(index) if is_constant || literal(part).is_none() => {
                        Ok(Some(computed[index].clone()))
                    }
                    _ if matches!(part, Expr::Column(_)) => Err(self.ungrouped(part)),
                    _ => Ok(None),
                }
            })?;
        }
        Ok(groups.plan)
    }

    fn ungrouped(&mut self, column: &Expr) -> Error {
        let reference = self
            .level()
            .references
            .iter()
            .find(|(expr, ..)| contains(expr, |part| part == column));
        let (name, at) = reference.map_or_else(
            || (column.to_string(), Location::empty()),
            |(_, name, at)| (name.clone(), *at),
        );
        err!(
            GroupingError,
            "column \"{name}\" must appear in the GROUP BY clause \
             or be used in an aggregate function"
        )
        .with_position(at)
    }

    /// An Aggregate node, and the expressions that read each key and each aggregate from it.
    pub(crate) fn group(
        &mut self,
        input: LogicalPlan,
        mut keys: Vec<Typed>,
        mut aggregates: Vec<Expr>,
    ) -> Result<(LogicalPlan, Vec<Typed>, Vec<Expr>)> {
        let asked = aggregates.len();
        let mut group_exprs: Vec<Expr> = Vec::new();
        for key in &mut keys {
            if key.ty.equates_natively() || has_fixed_scale(&key.expr, &key.ty) {
                group_exprs.push(key.expr.clone());
            } else {
                // Equal values may be held differently, as 1.0 and 1.00 are. So group by the sort
                // key, and show any one of the group's values.
                group_exprs.push(self.sort_key(key.clone())?);
                key.expr = self.any_value(key.clone());
                aggregates.push(key.expr.clone());
            }
        }
        if group_exprs.is_empty() && aggregates.is_empty() {
            aggregates.push(count_rows(None));
        }
        let (mut old, mut new) = (Vec::new(), Vec::new());
        let mut output = |exprs: &[Expr]| {
            let mut outputs = Vec::new();
            for expr in exprs {
                if old.contains(expr) {
                    continue;
                }
                let stem = match expr {
                    Expr::Column(_) => None,
                    Expr::AggregateFunction(aggregate) => Some(aggregate.func.name()),
                    _ => Some("key"),
                };
                let name = stem.map(|stem| self.fresh(stem));
                old.push(expr.clone());
                new.push(name.as_deref().map_or_else(|| expr.clone(), named));
                outputs.push(name.map_or_else(|| expr.clone(), |name| expr.clone().alias(name)));
            }
            outputs
        };
        let plan = LogicalPlan::Aggregate(Aggregate::try_new(
            Arc::new(input),
            output(&group_exprs),
            output(&aggregates),
        )?);
        aggregates.truncate(asked);
        replace(
            keys.iter_mut()
                .map(|key| &mut key.expr)
                .chain(&mut aggregates),
            &old,
            &new,
        )?;
        Ok((plan, keys, aggregates))
    }

    /// The output without repeated rows.
    pub(crate) fn distinct(&mut self, output: QueryOutput) -> Result<QueryOutput> {
        let QueryOutput {
            plan,
            names,
            mut values,
        } = output;
        for value in &mut values {
            *value = self.typed(value.clone())?;
            check_comparable(value, "an equality")?;
        }
        let input = self.lower_subqueries(plan, values.iter_mut().map(|value| &mut value.expr))?;
        if values.is_empty() {
            return Ok(QueryOutput {
                plan: super::nodes::limit(input, None, Some(lit(1_i64))),
                names,
                values,
            });
        }
        let (plan, values, _) = self.group(input, values, Vec::new())?;
        Ok(QueryOutput {
            plan,
            names,
            values,
        })
    }
}

fn grouping_bits(marker: &Expr, keys: &[Expr], set: &[usize]) -> Result<i32> {
    grouping_args(marker)
        .unwrap_or_default()
        .iter()
        .try_fold(0, |bits: i32, arg| {
            match keys.iter().position(|key| key == arg) {
                Some(index) => Ok(bits << 1 | i32::from(!set.contains(&index))),
                None => bail!(
                    GroupingError,
                    "arguments to GROUPING must be grouping expressions \
                     of the associated query level"
                ),
            }
        })
}

/// Whether all values of a numeric expression have the same scale, so that equal ones are held as
/// the same text.
fn has_fixed_scale(expr: &Expr, ty: &Type) -> bool {
    let Type::Numeric(declared) = ty else {
        return false;
    };
    if declared.is_some() || literal(expr).is_some() {
        return true;
    }
    let Some((call, args)) = Call::of(expr) else {
        return false;
    };
    match call.declared().fixed_scale() {
        Some(FixedScale::Always) => true,
        Some(FixedScale::IfConstant(argument)) => literal(&args[argument]).is_some(),
        Some(FixedScale::IfArgumentsHaveOne) => args
            .iter()
            .zip(&call.args)
            .all(|(arg, ty)| has_fixed_scale(arg, ty)),
        None => false,
    }
}

/// ROLLUP or CUBE within GROUPING SETS, which sqlparser reads as a call.
fn nested_sets(item: &[Sql]) -> Option<Sql> {
    let [Sql::Function(function)] = item else {
        return None;
    };
    let list = |arg: &Sql| match arg {
        Sql::Tuple(keys) => keys.clone(),
        key => vec![key.clone()],
    };
    let lists = plain_arguments(function)?.into_iter().map(list).collect();
    match function.name.to_string().to_ascii_lowercase().as_str() {
        "rollup" => Some(Sql::Rollup(lists)),
        "cube" => Some(Sql::Cube(lists)),
        _ => None,
    }
}
