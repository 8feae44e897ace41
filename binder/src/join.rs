//! Binds joins, lateral ones included.

use datafusion::common::JoinType;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Operator, lit};
use elastigres_functions::call::contains;
use elastigres_operators::{Apply, Expand, Subplan, Yield, substitute};
use elastigres_types::{Error, Name, Result, bail, err};
use sqlparser::ast::{self, JoinConstraint, JoinOperator};

use crate::Binder;
use crate::column_reference::find_column;
use crate::decorrelate::lateral_as_join;
use crate::expr::last_name;
use crate::from::Input;
use crate::nodes::{self, gather, projection, reads_only, rewrite};
use crate::scope::{Attribute, Clause, FromItem, Presence, unqualified};
use crate::subquery::is_subquery;

impl Binder<'_> {
    pub(crate) fn joined_tables(
        &mut self,
        item: &ast::TableWithJoins,
        earlier: &[FromItem],
    ) -> Result<Input> {
        let mut left = self.table_factor(&item.relation, earlier)?;
        for join in &item.joins {
            let mut right = self.table_factor(&join.relation, &[earlier, &left.scope].concat())?;
            let (kind, constraint) = match &join.join_operator {
                JoinOperator::CrossJoin(JoinConstraint::None) => {
                    left = self.cross_join(left, right)?;
                    continue;
                }
                JoinOperator::Join(constraint) | JoinOperator::Inner(constraint) => {
                    (JoinType::Inner, constraint)
                }
                JoinOperator::Left(constraint) | JoinOperator::LeftOuter(constraint) => {
                    (JoinType::Left, constraint)
                }
                JoinOperator::Right(constraint) | JoinOperator::RightOuter(constraint) => {
                    (JoinType::Right, constraint)
                }
                JoinOperator::FullOuter(constraint) => (JoinType::Full, constraint),
                _ => bail!(
                    SyntaxError,
                    "syntax error at or near \"{}\"",
                    join.to_string().trim()
                ),
            };
            if matches!(kind, JoinType::Left | JoinType::Full) {
                right = self.optional(right)?;
            }
            if matches!(kind, JoinType::Right | JoinType::Full) {
                left = self.optional(left)?;
            }
            let (scope, condition) =
                self.join_constraint(kind, constraint, &left.scope, &right.scope)?;
            left = Input {
                plan: self.join(left.plan, right.plan, kind, Some(condition))?,
                scope,
            };
        }
        Ok(left)
    }

    /// Prepares the side of an outer join that is padded with NULLs where no row matches.
    fn optional(
        &mut self,
        Input {
            mut plan,
            mut scope,
        }: Input,
    ) -> Result<Input> {
        self.refuse_recursion(&plan, "an outer join")?;
        let mut presence = Presence::Unmarked;
        if self.known.marks_rows {
            let name = self.fresh("present");
            let columns = plan
                .schema()
                .columns()
                .into_iter()
                .map(Expr::Column)
                .chain([lit(true).alias(&name)])
                .collect();
            (plan, presence) = (
                projection(plan, columns)?,
                Presence::Marked(nodes::named(&name)),
            );
        }
        for item in scope
            .iter_mut()
            .filter(|item| matches!(item.presence, Presence::Certain))
        {
            item.presence = presence.clone();
        }
        Ok(Input { plan, scope })
    }

    pub(crate) fn cross_join(&mut self, left: Input, right: Input) -> Result<Input> {
        Ok(Input {
            scope: combined(&left.scope, &right.scope)?,
            plan: self.join(left.plan, right.plan, JoinType::Inner, None)?,
        })
    }

    fn join_constraint(
        &mut self,
        kind: JoinType,
        constraint: &JoinConstraint,
        left: &[FromItem],
        right: &[FromItem],
    ) -> Result<(Vec<FromItem>, Expr)> {
        let mut scope = combined(left, right)?;
        let visible_names = |scope| {
            unqualified(scope)
                .filter(|(_, column)| !column.hidden)
                .map(|(_, column)| &column.name)
        };
        let shared: Vec<Name> = match constraint {
            JoinConstraint::On(condition) => {
                let condition = self.in_scope(scope.clone(), |binder| {
                    binder.condition(Clause::JoinCondition, condition)
                })?;
                return Ok((scope, condition));
            }
            JoinConstraint::Using(names) | JoinConstraint::UsingAlias(names, _) => {
                names.iter().map(last_name).collect::<Result<_>>()?
            }
            JoinConstraint::Natural => visible_names(left)
                .filter(|name| visible_names(right).any(|other| other == *name))
                .map(Name::exact)
                .collect(),
            JoinConstraint::None => bail!(SyntaxError, "JOIN needs ON or USING"),
        };
        let (mut merged, mut conditions, mut consumed) = (Vec::new(), Vec::new(), Vec::new());
        for name in &shared {
            let side = |scope, side| {
                find_column(unqualified(scope), name)?
                    .map(|(_, column)| column)
                    .ok_or_else(|| {
                        err!(
                            UndefinedColumn,
                            "column \"{name}\" specified in USING clause \
                             does not exist in {side} table"
                        )
                    })
            };
            let (left, right) = (side(left, "left")?, side(right, "right")?);
            if merged
                .iter()
                .any(|earlier: &Attribute| earlier.name == left.name)
            {
                bail!(
                    DuplicateColumn,
                    "column name \"{name}\" appears more than once in USING clause"
                );
            }
            let (mut pair, ty) =
                self.unify("JOIN/USING", vec![left.value.clone(), right.value.clone()])?;
            conditions.push(self.compare(Operator::Eq, left.value.clone(), right.value.clone())?);
            let value = match kind {
                JoinType::Full => self.coalesce(pair)?,
                JoinType::Right => pair.remove(1),
                // In an inner join the two are equal, so take the one that needs no cast.
                JoinType::Inner if left.value.ty != ty && right.value.ty == ty => pair.remove(1),
                _ => pair.remove(0),
            };
            merged.push(Attribute::new(&left.name, value));
            consumed.extend([left, right]);
        }
        let others = unqualified(left)
            .chain(unqualified(right))
            .map(|(_, column)| column)
            .filter(|column| !consumed.iter().any(|used| std::ptr::eq(*used, *column)));
        let joined = FromItem::new(None, merged.iter().chain(others).cloned());
        if let JoinConstraint::UsingAlias(_, alias) = constraint {
            scope.push(FromItem::new(Some(Name::from(alias).to_string()), merged));
        }
        scope.iter_mut().for_each(|item| item.qualified_only = true);
        scope.push(joined);
        Ok((scope, conjunction(conditions).unwrap_or(lit(true))))
    }

    pub(crate) fn join(
        &mut self,
        left: LogicalPlan,
        right: LogicalPlan,
        kind: JoinType,
        condition: Option<Expr>,
    ) -> Result<LogicalPlan> {
        let is_lateral = self
            .correlation(&right, |value| reads_only(value, &left))
            .iter()
            .any(|(_, value)| value.any_column_refs());
        let mut conditions = condition
            .filter(|condition| *condition != lit(true))
            .map_or_else(Vec::new, split_conjunction_owned);
        let subqueries = gather(&conditions, is_subquery)?;
        match kind {
            JoinType::Right | JoinType::Full if is_lateral => Err(err!(
                InvalidColumnReference,
                "invalid reference to FROM-clause entry"
            )
            .with_detail("The combining JOIN type must be INNER or LEFT for a LATERAL reference.")),
            JoinType::Inner if is_lateral => self
                .lateral_join(left, right, false)
                .and_then(|plan| self.filtered(plan, conjunction(conditions))),
            JoinType::Inner => {
                let (costly, plain): (Vec<_>, Vec<_>) = conditions
                    .into_iter()
                    .partition(|condition| contains(condition, is_subquery));
                self.filtered(nodes::join(left, right, kind, plain)?, conjunction(costly))
            }
            _ if !is_lateral
                && subqueries.iter().all(|subquery| {
                    reads_only(subquery, &left) || reads_only(subquery, &right)
                }) =>
            {
                let (mut of_left, mut of_right): (Vec<_>, Vec<_>) = subqueries
                    .into_iter()
                    .partition(|subquery| reads_only(subquery, &left));
                let written = [of_left.clone(), of_right.clone()].concat();
                let (left, right) = (
                    self.lower_subqueries(left, &mut of_left)?,
                    self.lower_subqueries(right, &mut of_right)?,
                );
                nodes::replace(&mut conditions, &written, &[of_left, of_right].concat())?;
                nodes::join(left, right, kind, conditions)
            }
            JoinType::Left => self.dependent_outer_join(left, right, conditions),
            JoinType::Right => self.dependent_outer_join(right, left, conditions),
            _ => Err(Error::unsupported(
                "a subquery that reads both sides in the condition of a FULL JOIN",
            )),
        }
    }

    /// Moves the conditions into `inner`, and runs that for each row of `outer`.
    fn dependent_outer_join(
        &mut self,
        outer: LogicalPlan,
        inner: LogicalPlan,
        mut conditions: Vec<Expr>,
    ) -> Result<LogicalPlan> {
        let level = self.levels.len() - 1;
        for condition in &mut conditions {
            rewrite(condition, |part| match part {
                Expr::Column(column) if outer.schema().has_column(column) => Ok(Some(
                    self.outer_value(level, part.clone(), part.get_type(outer.schema())?),
                )),
                _ => Ok(None),
            })?;
        }
        let inner = self.filtered(inner, conjunction(conditions))?;
        self.lateral_join(outer, inner, true)
    }

    pub(crate) fn lateral_join(
        &mut self,
        left: LogicalPlan,
        right: LogicalPlan,
        keep_unmatched: bool,
    ) -> Result<LogicalPlan> {
        // A value from an item that is not in `left` stays a placeholder. The enclosing join that
        // has that item fills it in.
        let correlation = self.correlation(&right, |value| reads_only(value, &left));
        // A set-returning function can expand the left rows directly, which is cheaper than running
        // a subplan for each of them.
        if let LogicalPlan::Projection(columns) = &right
            && let LogicalPlan::Extension(extension) = columns.input.as_ref()
            && let Some(expand) = extension.node.as_any().downcast_ref::<Expand>()
            && expand.input == nodes::one_row()
            && (!keep_unmatched || columns.expr.iter().all(super::set_function::reads_result))
        {
            let value_of = |id: &str| {
                correlation
                    .iter()
                    .find(|(known, _)| known == id)
                    .map(|(_, value)| value.clone())
            };
            let close = |exprs: &[Expr]| {
                exprs
                    .iter()
                    .map(|expr| Ok(substitute(expr.clone(), &value_of)?.data))
                    .collect::<Result<Vec<_>>>()
            };
            let outputs = left
                .schema()
                .columns()
                .into_iter()
                .map(Expr::Column)
                .chain(close(&columns.expr)?)
                .collect();
            let mut expand = Expand::new(
                left,
                expand.calls.clone(),
                close(&expand.args)?,
                expand.output.clone(),
            )?;
            expand.keep_unmatched = keep_unmatched;
            return projection(expand.into_plan(), outputs);
        }
        let (parameters, values): (Vec<_>, Vec<_>) = correlation.into_iter().unzip();
        if let Some(joined) =
            lateral_as_join((&left, &right), (&parameters, &values), keep_unmatched)?
        {
            return Ok(joined);
        }
        let output = nodes::nullable_schema(&right)?;
        Ok(Apply::plan(
            left,
            Subplan {
                plan: right,
                parameters,
                yields: Yield::Rows { keep_unmatched },
                output,
            },
            lit(true),
            values,
        )?)
    }
}

pub(crate) fn combined(left: &[FromItem], right: &[FromItem]) -> Result<Vec<FromItem>> {
    if let Some(name) = right
        .iter()
        .filter_map(|item| item.name.as_ref())
        .find(|name| left.iter().any(|item| item.name.as_ref() == Some(name)))
    {
        bail!(
            DuplicateAlias,
            "table name \"{name}\" specified more than once"
        );
    }
    Ok([left, right].concat())
}
