//! Binds MERGE: a join of its source with its table, in which each row chooses a WHEN clause.

use datafusion::common::{JoinType, ScalarValue};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use elastigres_syntax::{MergeAction, MergeClause};
use elastigres_types::{Name, Result, Type, Value};
use sqlparser::ast;

use super::change::{InputLayout, named_columns};
use super::row_query::columns_in;
use super::{BoundWrite, BranchValues, Effect, Repeats, WrittenTable};
use crate::conditional::case;
use crate::from::Input;
use crate::join::combined;
use crate::nodes::{named, projection};
use crate::scope::Clause;
use crate::{Binder, Typed};

/// The WHEN clauses.
#[derive(Default)]
struct Choices {
    /// Each clause's condition, with the number of its branch or NULL for DO NOTHING.
    matched: Vec<(Expr, Expr)>,
    not_matched: Vec<(Expr, Expr)>,
    branches: Vec<BranchValues>,
}

impl Choices {
    fn branch(&self, is_matched: Expr) -> Expr {
        let [matched, not_matched] =
            [&self.matched, &self.not_matched].map(|clauses| case(clauses.clone(), no_branch()));
        case(vec![(is_matched, matched)], not_matched)
    }

    fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let conditions = self
            .matched
            .iter()
            .chain(&self.not_matched)
            .map(|(condition, _)| condition);
        let values = self.branches.iter().flat_map(|branch| &branch.values);
        conditions.chain(values.map(|value| &value.expr))
    }
}

fn no_branch() -> Expr {
    lit(ScalarValue::Int32(None))
}

impl Binder<'_> {
    pub(super) fn merge(
        &mut self,
        (table, target): (&dyn WrittenTable, Input),
        source: &ast::TableWithJoins,
        on: &ast::Expr,
        clauses: &[MergeClause],
    ) -> Result<BoundWrite> {
        let source = self.joined_tables(source, &[])?;
        self.level().scope = combined(&source.scope, &target.scope)?;
        let on = self.condition(Clause::JoinCondition, on)?;
        let mut choices = Choices::default();
        for clause in clauses {
            if clause.matched {
                self.when_clause(clause, table, &mut choices)?;
            } else {
                self.in_scope(source.scope.clone(), |binder| {
                    binder.when_clause(clause, table, &mut choices)
                })?;
            }
        }

        let item = &target.scope[0];
        let is_present = named_columns(item, table.identity().key)?
            .remove(0)
            .is_not_null();
        let inserts = choices
            .branches
            .iter()
            .any(|branch| branch.effect == Effect::Insert);
        let kind = if inserts {
            JoinType::Left
        } else {
            JoinType::Inner
        };
        let joined = self.join(source.plan, target.plan, kind, Some(on.clone()))?;
        let reads = columns_in(choices.exprs().chain([&on, &is_present]));
        let layout = InputLayout::new(table, item, &choices.branches, &joined, &reads)?;

        let (decided, decision) = self.decided(joined, &choices, is_present.clone())?;
        let input = self.projected(decided, layout.fields(&decision))?;
        self.check_constants(&input)?;
        // A row that others have deleted, or changed so that ON fails, is no longer matched.
        let failures = [&is_present]
            .into_iter()
            .chain(split_conjunction(&on))
            .map(|part| (part.clone().is_not_true(), lit(false)));
        let still_matches = case(failures.collect(), lit(true));
        let recheck = self.row_query(layout.offered(), &reads, |binder, rows| {
            binder.decided(rows, &choices, still_matches)
        })?;
        Ok(BoundWrite {
            input,
            action: layout.into_change(Repeats::Refused, recheck),
            returning: None,
            parameters: self.parameter_types()?,
        })
    }

    fn when_clause(
        &mut self,
        clause: &MergeClause,
        table: &dyn WrittenTable,
        choices: &mut Choices,
    ) -> Result<()> {
        let condition = match &clause.condition {
            Some(condition) => {
                let place = Clause::Plain("MERGE WHEN conditions");
                self.in_clause(place, |binder| {
                    binder.argument_of("WHEN", condition, &Type::Bool)
                })?
                .expr
            }
            None => lit(true),
        };
        let branch = match &clause.action {
            MergeAction::Update(assignments) => Some(self.assignments(assignments, table)?),
            MergeAction::Delete => Some(BranchValues {
                effect: Effect::Delete,
                listed: Vec::new(),
                values: Vec::new(),
            }),
            MergeAction::Insert { columns, values } => {
                Some(self.inserted_row(columns, values, table)?)
            }
            MergeAction::Nothing => None,
        };
        let number = branch
            .as_ref()
            .map_or_else(no_branch, |_| lit(choices.branches.len() as i32));
        choices.branches.extend(branch);
        let clauses = if clause.matched {
            &mut choices.matched
        } else {
            &mut choices.not_matched
        };
        clauses.push((condition, number));
        Ok(())
    }

    fn inserted_row(
        &mut self,
        listed: &[Name],
        row: &[Option<ast::Expr>],
        table: &dyn WrittenTable,
    ) -> Result<BranchValues> {
        let places = table.insert_places(listed)?;
        let values = row
            .iter()
            .map(|value| self.stored_value(Clause::Plain("VALUES"), value.as_ref()));
        let mut values = values.collect::<Result<Vec<_>>>()?;
        self.settle_types(&mut values, &places)?;
        Ok(BranchValues {
            effect: Effect::Insert,
            listed: listed.to_vec(),
            values: values
                .into_iter()
                .map(|value| self.typed(value))
                .collect::<Result<_>>()?,
        })
    }

    /// Has each row of `plan` choose its branch. Gives the branch's number and then all values,
    /// each of which is computed only for the rows of its own branch.
    fn decided(
        &mut self,
        plan: LogicalPlan,
        choices: &Choices,
        is_matched: Expr,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let mut branch = choices.branch(is_matched);
        let plan = self.lower_subqueries(plan, [&mut branch])?;
        let name = self.fresh("branch");
        let columns = plan.schema().columns().into_iter().map(Expr::Column);
        let fields = columns.chain([branch.alias(&name)]).collect();

        let mut decision = vec![named(&name)];
        for (number, branch) in choices.branches.iter().enumerate() {
            for value in &branch.values {
                let is_chosen = named(&name).eq(lit(number as i32));
                let null = Typed::constant(Value::Null, value.ty.clone())?;
                decision.push(case(vec![(is_chosen, value.expr.clone())], null.expr));
            }
        }
        Ok((projection(plan, fields)?, decision))
    }
}
