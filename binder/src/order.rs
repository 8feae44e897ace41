//! The last steps of a query: ORDER BY, DISTINCT ON, OFFSET, LIMIT and FETCH.

use std::sync::Arc;

use datafusion::logical_expr::expr::Sort;
use datafusion::logical_expr::{self as logical, Expr, LogicalPlan, lit};
use elastigres_functions::Function;
use elastigres_functions::call::{contains, literal};
use elastigres_operators::simplify;
use elastigres_types::{Error, Name, Result, SqlState, Type, bail, err};
use sqlparser::ast::{self, Expr as Sql};

use crate::expr::unnested;
use crate::literal::awaits_parameters;
use crate::nodes::{filter, limit, one_row};
use crate::scope::Clause;
use crate::subquery::is_subquery;
use crate::{Binder, QueryOutput, Typed, refuse_if, start};

#[derive(Clone)]
pub(crate) struct SortItem {
    pub(crate) value: Typed,
    pub(crate) descending: bool,
    pub(crate) nulls_first: bool,
}

impl SortItem {
    fn new(value: Typed, key: &ast::OrderByExpr, null_is_least: bool) -> Result<Self> {
        refuse_if(key.with_fill.is_some(), "WITH")?;
        check_comparable(&value, "an ordering")?;
        let descending = match &key.options.sort {
            None | Some(ast::OrderBySort::Asc) => false,
            Some(ast::OrderBySort::Desc) => true,
            Some(ast::OrderBySort::Using(operator)) => {
                match super::expr::last_name(operator)?.text.as_str() {
                    "<" => false,
                    ">" => true,
                    other => bail!(
                        WrongObjectType,
                        "operator {other} is not a valid ordering operator"
                    ),
                }
            }
        };
        Ok(Self {
            value,
            descending,
            nulls_first: key
                .options
                .nulls_first
                .unwrap_or(descending != null_is_least),
        })
    }

    pub(crate) fn sort(&self, key: Expr) -> Sort {
        Sort::new(key, !self.descending, self.nulls_first)
    }
}

pub(crate) fn check_comparable(value: &Typed, operator: &str) -> Result<()> {
    if value.ty.is_comparable() {
        return Ok(());
    }
    Err(err!(
        UndefinedFunction,
        "could not identify {operator} operator for type {}",
        value.ty
    )
    .with_position(value.at))
}

impl Binder<'_> {
    /// A sort key of an aggregate or a window. There a number is a constant, and not the position
    /// of an output column.
    pub(crate) fn sort_expr(&mut self, key: &ast::OrderByExpr) -> Result<SortItem> {
        let value = self.expr(&key.expr)?;
        SortItem::new(self.typed(value)?, key, self.rules.null_is_least())
    }

    pub(crate) fn order_by(
        &mut self,
        query: Option<&ast::Query>,
        output: &mut QueryOutput,
    ) -> Result<Vec<SortItem>> {
        let Some(order_by) = query.and_then(|query| query.order_by.as_ref()) else {
            return Ok(Vec::new());
        };
        let ast::OrderByKind::Expressions(keys) = &order_by.kind else {
            bail!(SyntaxError, "syntax error at or near \"ALL\"")
        };
        keys.iter()
            .map(|key| {
                SortItem::new(
                    self.output_or_expr("ORDER BY", &key.expr, output)?,
                    key,
                    self.rules.null_is_least(),
                )
            })
            .collect()
    }

    pub(crate) fn output_or_expr(
        &mut self,
        clause: &str,
        item: &Sql,
        output: &mut QueryOutput,
    ) -> Result<Typed> {
        match self.output_reference(clause, item, output)? {
            Some(value) => Ok(value),
            None => self.expr(item).and_then(|value| self.typed(value)),
        }
    }

    /// The output column that `item` names or numbers, if it does.
    pub(crate) fn output_reference(
        &mut self,
        clause: &str,
        item: &Sql,
        output: &mut QueryOutput,
    ) -> Result<Option<Typed>> {
        let placed = |error: Error| error.with_position(start(item));
        let index = match unnested(item) {
            Sql::Identifier(ident) => {
                let name = Name::from(ident);
                let name = if self.is_local_column(ident) && self.rules.prefers_exact_input_column()
                {
                    Name::exact(name.folded())
                } else {
                    name
                };
                let Some(spelling) = name.find(output.names.iter().map(String::as_str)) else {
                    return Ok(None);
                };
                let matches: Vec<usize> = (0..output.names.len())
                    .filter(|index| output.names[*index] == spelling)
                    .collect();
                if matches
                    .iter()
                    .any(|index| output.values[*index].expr != output.values[matches[0]].expr)
                {
                    return Err(placed(err!(
                        AmbiguousColumn,
                        "{clause} \"{spelling}\" is ambiguous"
                    )));
                }
                matches[0]
            }
            Sql::Value(ast::ValueWithSpan {
                value: ast::Value::Placeholder(_),
                ..
            }) => return Ok(None),
            constant @ (Sql::Value(_)
            | Sql::UnaryOp {
                op: ast::UnaryOperator::Minus,
                ..
            }) => match constant.to_string().parse::<i32>() {
                Ok(position) if (1..=output.values.len() as i32).contains(&position) => {
                    position as usize - 1
                }
                Ok(position) => {
                    return Err(placed(err!(
                        InvalidColumnReference,
                        "{clause} position {position} is not in select list"
                    )));
                }
                Err(_) if matches!(constant, Sql::Value(_)) => {
                    return Err(placed(err!(
                        SyntaxError,
                        "non-integer constant in {clause}"
                    )));
                }
                Err(_) => return Ok(None),
            },
            _ => return Ok(None),
        };
        output.values[index] = self.typed(output.values[index].clone())?;
        Ok(Some(output.values[index].clone()))
    }

    /// Keeps the first row, in the given order, of those that agree in `keys`.
    pub(crate) fn distinct_on(
        &mut self,
        output: QueryOutput,
        mut keys: Vec<Typed>,
        order: &mut Vec<SortItem>,
    ) -> Result<QueryOutput> {
        let is_key = |item: &SortItem| keys.iter().any(|key| key.expr == item.value.expr);
        let leading = order.iter().take_while(|item| is_key(item)).count();
        let unsorted: Vec<Typed> = keys
            .iter()
            .filter(|key| {
                !order[..leading]
                    .iter()
                    .any(|item| item.value.expr == key.expr)
            })
            .cloned()
            .collect();
        if leading < order.len()
            && let Some(stray) = unsorted.first()
        {
            return Err(err!(
                InvalidColumnReference,
                "SELECT DISTINCT ON expressions must match initial ORDER BY expressions"
            )
            .with_position(stray.at));
        }
        order.extend(unsorted.into_iter().map(|value| SortItem {
            value,
            descending: false,
            nulls_first: false,
        }));
        let mut output = self.compute_once(
            output,
            keys.iter_mut()
                .chain(order.iter_mut().map(|item| &mut item.value))
                .collect(),
        )?;
        let mut number = self.ordered_window(keys, &order[leading..])?.row_number();
        output.plan = filter(
            self.lower_windows(output.plan, vec![&mut number])?,
            [number.eq(lit(1_i64))],
        )?;
        Ok(output)
    }

    /// Computes the output and `keys` now, if a key is costly or may differ between evaluations.
    fn compute_once(&mut self, output: QueryOutput, keys: Vec<&mut Typed>) -> Result<QueryOutput> {
        if !keys
            .iter()
            .any(|key| key.expr.is_volatile() || contains(&key.expr, is_subquery))
        {
            return Ok(output);
        }
        let QueryOutput {
            plan,
            names,
            mut values,
        } = output;
        let plan = self.lower_sets(
            plan,
            values.iter_mut().map(|value| &mut value.expr).collect(),
        )?;
        let width = values.len();
        let mut places = Vec::new();
        for key in &keys {
            places.push(
                values
                    .iter()
                    .position(|value| value.expr == key.expr)
                    .unwrap_or_else(|| {
                        values.push((*key).clone());
                        values.len() - 1
                    }),
            );
        }
        let QueryOutput {
            plan, mut values, ..
        } = self.computed(QueryOutput::unnamed(plan, values))?;
        for (key, place) in keys.into_iter().zip(places) {
            *key = values[place].clone();
        }
        values.truncate(width);
        Ok(QueryOutput {
            plan,
            names,
            values,
        })
    }

    /// Sorts the rows, and applies the query's OFFSET and LIMIT or FETCH.
    pub(crate) fn sorted_and_cut(
        &mut self,
        output: QueryOutput,
        order: Vec<SortItem>,
        query: Option<&ast::Query>,
    ) -> Result<QueryOutput> {
        let (mut skip, mut fetch) =
            query.map_or(Ok((None, None)), |query| self.offset_and_limit(query))?;
        // DataFusion's limit takes only constants. A count with a subquery or a volatile call is
        // therefore computed first, and passed to the rest of the query as an outer value.
        let mut costly: Vec<&mut Expr> = skip
            .iter_mut()
            .chain(&mut fetch)
            .filter(|count| count.is_volatile() || contains(count, is_subquery))
            .collect();
        if costly.is_empty() {
            return self.sorted_and_limited(output, order, skip, fetch, query);
        }
        let counts = self.computed(QueryOutput::unnamed(
            one_row(),
            costly
                .iter()
                .map(|count| Typed::new((**count).clone(), Type::Int8))
                .collect(),
        ))?;
        for (count, column) in costly.iter_mut().zip(counts.exprs()) {
            **count = self.outer_value(self.levels.len() - 1, column, Type::Int8.arrow());
        }
        let output = self.sorted_and_limited(output, order, skip, fetch, query)?;
        let output = self.computed(output)?;
        Ok(QueryOutput {
            plan: self.lateral_join(counts.plan, output.plan, false)?,
            ..output
        })
    }

    fn sorted_and_limited(
        &mut self,
        output: QueryOutput,
        mut order: Vec<SortItem>,
        skip: Option<Expr>,
        mut fetch: Option<Expr>,
        query: Option<&ast::Query>,
    ) -> Result<QueryOutput> {
        let mut output = self.compute_once(
            output,
            order.iter_mut().map(|item| &mut item.value).collect(),
        )?;
        if query
            .and_then(|query| query.fetch.as_ref())
            .is_some_and(|fetch| fetch.with_ties)
        {
            if order.is_empty() {
                bail!(
                    SyntaxError,
                    "WITH TIES cannot be specified without ORDER BY clause"
                );
            }
            output.plan = self.lower_sets(
                output.plan,
                output
                    .values
                    .iter_mut()
                    .map(|value| &mut value.expr)
                    .collect(),
            )?;
            let (mut rank, count) = (
                self.ordered_window(Vec::new(), &order)?.rank(),
                fetch.take().unwrap_or(lit(i64::MAX)),
            );
            let is_within = |rank: Expr| {
                (rank - skip.clone().unwrap_or(lit(0_i64)))
                    .lt_eq(count.clone())
                    .and(count.clone().gt(lit(0_i64)))
            };
            output.plan = filter(
                self.lower_windows(output.plan, vec![&mut rank])?,
                [is_within(rank)],
            )?;
        }
        order.retain(|item| literal(&item.value.expr).is_none());
        // Subqueries in the select list can become joins only below the sort. With a limit it is
        // cheaper to leave them until after it, when few rows remain.
        if fetch.is_none() {
            output.plan = self.lower_subqueries(
                output.plan,
                output.values.iter_mut().map(|value| &mut value.expr),
            )?;
        }
        let mut keys = Vec::new();
        for (index, item) in order.iter().enumerate() {
            // Arrow sorts -0 before 0, which PostgreSQL treats as equal. That matters only if a
            // later key should break the tie.
            let is_bare = item.value.ty.sorts_natively() && index + 1 == order.len();
            keys.push(item.sort(if is_bare {
                item.value.expr.clone()
            } else {
                self.sort_key(item.value.clone())?
            }));
        }
        if !keys.is_empty() {
            output.plan = LogicalPlan::Sort(logical::Sort {
                expr: keys,
                input: Arc::new(output.plan),
                fetch: None,
            });
        }
        output.plan = self.lower_sets(
            output.plan,
            output
                .values
                .iter_mut()
                .map(|value| &mut value.expr)
                .collect(),
        )?;
        output.plan = limit(output.plan, skip, fetch);
        Ok(output)
    }

    fn offset_and_limit(&mut self, query: &ast::Query) -> Result<(Option<Expr>, Option<Expr>)> {
        let (offset, count) = match &query.limit_clause {
            Some(ast::LimitClause::LimitOffset {
                limit,
                offset,
                limit_by,
            }) if limit_by.is_empty() => {
                (offset.as_ref().map(|offset| &offset.value), limit.as_ref())
            }
            Some(_) => {
                return Err(err!(SyntaxError, "LIMIT #,# syntax is not supported")
                    .with_hint("Use separate LIMIT and OFFSET clauses."));
            }
            None => (None, None),
        };
        let skip = self.row_count(
            "OFFSET",
            offset,
            SqlState::InvalidRowCountInResultOffsetClause,
            0,
        )?;
        let mut count_of = |count| {
            self.row_count(
                "LIMIT",
                count,
                SqlState::InvalidRowCountInLimitClause,
                i64::MAX,
            )
        };
        let fetch = match &query.fetch {
            None => count_of(count)?,
            Some(fetch) if fetch.percent || count.is_some() => {
                bail!(SyntaxError, "syntax error at or near \"{fetch}\"")
            }
            Some(ast::Fetch { quantity: None, .. }) => Some(lit(1_i64)),
            Some(fetch) => count_of(fetch.quantity.as_ref())?,
        };
        Ok((skip, fetch))
    }

    /// `absent` is the count that NULL stands for.
    fn row_count(
        &mut self,
        clause: &'static str,
        count: Option<&Sql>,
        negative: SqlState,
        absent: i64,
    ) -> Result<Option<Expr>> {
        let Some(count) = count else { return Ok(None) };
        let count = self.constant_argument(clause, count, &Type::Int8)?;
        if awaits_parameters(&count.expr) {
            return Ok(None);
        }
        // The check is a function, because the count may become a constant only when the plan is
        // optimized.
        let checked = Function::new("row_count(int8) -> int8", move |args| {
            match args.optional_int(0) {
                Some(..0) => Err(Error::new(
                    negative,
                    format!("{clause} must not be negative"),
                )),
                count => Ok(count.unwrap_or(absent)),
            }
        });
        Ok(Some(
            self.apply(checked.called_on_null(), vec![count], Type::Int8)?
                .expr,
        )
        .filter(|count| *count != lit(absent)))
    }

    /// Binds and folds an expression that may not read the current query's columns.
    pub(crate) fn constant_argument(
        &mut self,
        construct: &str,
        expr: &Sql,
        ty: &Type,
    ) -> Result<Typed> {
        let value = self.in_clause(Clause::Plain("LIMIT, OFFSET and frame offsets"), |binder| {
            binder.argument_of(construct, expr, ty)
        })?;
        if value.expr.any_column_refs() {
            return Err(err!(
                InvalidColumnReference,
                "argument of {construct} must not contain variables"
            )
            .with_position(start(expr)));
        }
        Ok(Typed {
            expr: simplify(value.expr)?.data,
            ..value
        })
    }
}
