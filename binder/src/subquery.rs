//! Subqueries in expressions. Each is first bound to a marker, a call that stands in for it.
//! Lowering then adds the subquery to the plan and replaces the marker with its result.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    BinaryExpr, Case, ColumnarValue, Expr, ExprSchemable, LogicalPlan, Operator,
    ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, binary_expr, lit,
};
use elastigres_functions::call::{contains, may_fail};
use elastigres_operators::{Apply, Subplan, Yield, is_volatile};
use elastigres_types::{Error, Result, Type, bail, err};
use sqlparser::ast;

use crate::compare::{Operand, comparison_type};
use crate::conditional::case;
use crate::large_operand::without_variables;
use crate::nodes::{filter, limit, named, one_row, projection, schema};
use crate::outer_value::is_outer_value;
use crate::{Binder, QueryOutput, Typed, exprs};

#[derive(Clone)]
pub(crate) struct Subquery {
    pub(crate) plan: LogicalPlan,
    /// The name of its first column.
    pub(crate) name: String,
    /// The placeholders in `plan`.
    pub(crate) parameters: Vec<String>,
    /// `None` for EXISTS.
    pub(crate) yields: Option<Yield>,
    pub(crate) ty: Type,
}

/// Stands for a subquery. Its arguments are the values of the subquery's parameters and then
/// the left side of ANY, so whatever rewrites the enclosing query's columns rewrites those too.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Marker {
    index: usize,
    returns: DataType,
    signature: Signature,
}

impl ScalarUDFImpl for Marker {
    fn name(&self) -> &str {
        "subquery"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(self.returns.clone())
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        Err(err!(InternalError, "a subquery was left in an expression").into())
    }
}

/// The index of the subquery that `expr` stands for, and its arguments.
pub(crate) fn marker(expr: &Expr) -> Option<(usize, &[Expr])> {
    let Expr::ScalarFunction(function) = expr else {
        return None;
    };
    Some((
        function.func.inner().downcast_ref::<Marker>()?.index,
        &function.args,
    ))
}

pub(crate) fn is_subquery(expr: &Expr) -> bool {
    marker(expr).is_some()
}

/// A plan that subqueries are being added to.
struct Lowering {
    plan: LogicalPlan,
    /// Each marker met, the conditions under which it is computed, and what reads its result.
    done: Vec<(Expr, Vec<Expr>, Expr)>,
    /// The values of the variables of the lambda that is being lowered.
    operands: Vec<Expr>,
}

impl Lowering {
    /// The guards and one more, in a form that can be computed outside the lambda.
    fn narrowed(&self, guards: &[Expr], more: Expr) -> Result<Vec<Expr>> {
        let mut guards = guards.to_vec();
        if !more.is_volatile() {
            guards.push(without_variables(more, &self.operands)?);
        }
        Ok(guards)
    }
}

impl Binder<'_> {
    pub(crate) fn scalar_subquery(&mut self, query: &ast::Query) -> Result<Typed> {
        let output = self.single_column(query)?;
        let ty = output.values[0].ty.clone();
        self.mark(query, output, Some(Yield::Scalar), ty, Vec::new())
    }

    /// The fields of the only row of a subquery that is compared with a row.
    pub(crate) fn row_subquery(&mut self, query: &ast::Query) -> Result<Vec<Typed>> {
        let QueryOutput {
            plan,
            names,
            values,
        } = self.query(query, &[])?;
        let row = self.record(names, values)?;
        let (ty, output) = (
            row.ty.clone(),
            self.computed(QueryOutput::unnamed(plan, vec![row]))?,
        );
        let row = self.mark(query, output, Some(Yield::Scalar), ty, Vec::new())?;
        Ok(self
            .fields(&row)?
            .into_iter()
            .map(|field| field.value)
            .collect())
    }

    pub(crate) fn array_subquery(&mut self, query: &ast::Query) -> Result<Typed> {
        let output = self.single_column(query)?;
        let element = output.values[0].ty.clone();
        if element.element().is_some() {
            return Err(Error::unsupported("a multidimensional array"));
        }
        self.mark(
            query,
            output,
            Some(Yield::Array),
            element.array(),
            Vec::new(),
        )
    }

    fn single_column(&mut self, query: &ast::Query) -> Result<QueryOutput> {
        let output = self.query(query, &[])?;
        if output.values.len() != 1 {
            bail!(SyntaxError, "subquery must return only one column");
        }
        self.computed(output)
    }

    pub(crate) fn exists(&mut self, query: &ast::Query) -> Result<Expr> {
        let output = self.query(query, &[])?;
        // The columns are never computed, but a parameter among them still needs a type.
        output
            .values
            .into_iter()
            .try_for_each(|value| self.typed(value).map(drop))?;
        Ok(self
            .mark(
                query,
                QueryOutput::unnamed(output.plan, Vec::new()),
                None,
                Type::Bool,
                Vec::new(),
            )?
            .expr)
    }

    /// `left op ANY (query)`.
    pub(crate) fn any_subquery(
        &mut self,
        left: &ast::Expr,
        op: Operator,
        query: &ast::Query,
    ) -> Result<Expr> {
        let mut output = self.query(query, &[])?;
        let mut probes = match self.operand(left)? {
            Operand::Scalar(value) => vec![value],
            Operand::Row(fields) => fields,
        };
        if probes.len() != output.values.len() {
            bail!(
                SyntaxError,
                "subquery has too {} columns",
                if probes.len() < output.values.len() {
                    "many"
                } else {
                    "few"
                }
            );
        }
        if probes.len() != 1 && op != Operator::Eq {
            return Err(Error::unsupported(
                "comparing a row with a subquery's rows other than by IN",
            ));
        }
        for (probe, value) in probes.iter_mut().zip(&mut output.values) {
            *value = self.typed(value.clone())?;
            let ty = comparison_type(op, &probe.ty, &value.ty)?;
            (*probe, *value) = (
                self.implicit(probe.clone(), &ty)?,
                self.implicit(value.clone(), &ty)?,
            );
        }
        let (types, output) = (output.types(), self.computed(output)?);
        Ok(self
            .mark(
                query,
                output,
                Some(Yield::Any { op, types }),
                Type::Bool,
                exprs(probes),
            )?
            .expr)
    }

    fn mark(
        &mut self,
        query: &ast::Query,
        output: QueryOutput,
        yields: Option<Yield>,
        ty: Type,
        probes: Vec<Expr>,
    ) -> Result<Typed> {
        self.refuse_recursion(&output.plan, "a subquery")?;
        let (parameters, mut args): (Vec<String>, Vec<Expr>) =
            self.correlation(&output.plan, |_| true).into_iter().unzip();
        args.extend(probes);
        // A subquery that is written twice gets the same marker, so that it can be a key of GROUP
        // BY or DISTINCT.
        let known = self.levels.last().and_then(|level| {
            level.subqueries.iter().find(|(text, index)| {
                let earlier = &self.subqueries[*index];
                text == query
                    && (&earlier.parameters, &earlier.yields, &earlier.ty)
                        == (&parameters, &yields, &ty)
                    && !is_volatile(&earlier.plan)
            })
        });
        let index = known.map_or(self.subqueries.len(), |(_, index)| *index);
        self.level().subqueries.push((query.clone(), index));
        let marker = Marker {
            index,
            returns: ty.arrow(),
            signature: Signature::variadic_any(Volatility::Stable),
        };
        let name = output.names.into_iter().next().unwrap_or_default();
        self.subqueries.push(Subquery {
            plan: output.plan,
            name,
            parameters,
            yields,
            ty: ty.clone(),
        });
        Ok(Typed::new(ScalarUDF::new_from_impl(marker).call(args), ty))
    }

    /// The rows of `plan` for which `condition` holds.
    pub(crate) fn filtered(
        &mut self,
        plan: LogicalPlan,
        condition: Option<Expr>,
    ) -> Result<LogicalPlan> {
        let conditions = condition.map_or_else(Vec::new, split_conjunction_owned);
        let (costly, cheap): (Vec<Expr>, Vec<Expr>) = conditions
            .into_iter()
            .partition(|condition| contains(condition, is_subquery));
        // Conditions on an outer query's values go on top, where decorrelation looks for them.
        let (correlated, plain): (Vec<Expr>, Vec<Expr>) = cheap
            .into_iter()
            .partition(|condition| contains(condition, is_outer_value));
        let mut plan = filter(plan, plain)?;
        for mut condition in costly {
            let joined = match self.semi_join(&plan, &condition)? {
                None => self.constant_join(&plan, &condition)?,
                joined => joined,
            };
            plan = match joined {
                Some(joined) => joined,
                None => filter(self.lower_subqueries(plan, [&mut condition])?, [condition])?,
            };
        }
        filter(plan, correlated)
    }

    /// Adds the subqueries in `exprs` to `plan`, and makes those read the results.
    pub(crate) fn lower_subqueries<'e>(
        &mut self,
        plan: LogicalPlan,
        exprs: impl IntoIterator<Item = &'e mut Expr>,
    ) -> Result<LogicalPlan> {
        let mut lowering = Lowering {
            plan,
            done: Vec::new(),
            operands: Vec::new(),
        };
        for expr in exprs {
            *expr = self.lower(&mut lowering, std::mem::take(expr), &[])?;
        }
        Ok(lowering.plan)
    }

    /// `guards` are the conditions under which the enclosing CASE, AND and OR evaluate `expr`.
    fn lower(&mut self, lowering: &mut Lowering, expr: Expr, guards: &[Expr]) -> Result<Expr> {
        if !contains(&expr, is_subquery) {
            return Ok(expr);
        }
        match expr {
            Expr::Case(Case {
                expr: None,
                when_then_expr,
                else_expr: Some(otherwise),
            }) => {
                let (mut guards, mut branches) = (guards.to_vec(), Vec::new());
                for (when, then) in when_then_expr {
                    let when = self.lower(lowering, *when, &guards)?;
                    let taken = lowering.narrowed(&guards, when.clone())?;
                    branches.push((when.clone(), self.lower(lowering, *then, &taken)?));
                    guards = lowering.narrowed(&guards, when.is_not_true())?;
                }
                Ok(case(branches, self.lower(lowering, *otherwise, &guards)?))
            }
            Expr::BinaryExpr(BinaryExpr {
                left,
                op: op @ (Operator::And | Operator::Or),
                right,
            }) => {
                let left = self.lower(lowering, *left, guards)?;
                let undecided = if op == Operator::And {
                    left.clone().is_not_false()
                } else {
                    left.clone().is_not_true()
                };
                let guards = lowering.narrowed(guards, undecided)?;
                Ok(binary_expr(
                    left,
                    op,
                    self.lower(lowering, *right, &guards)?,
                ))
            }
            Expr::HigherOrderFunction(mut call) => {
                let mut operands = Vec::new();
                for arg in &mut call.args {
                    if let Expr::Lambda(lambda) = arg {
                        std::mem::swap(&mut lowering.operands, &mut operands);
                        let body = std::mem::take(lambda.body.as_mut());
                        *lambda.body = self.lower(lowering, body, guards)?;
                        std::mem::swap(&mut lowering.operands, &mut operands);
                    } else {
                        *arg = self.lower(lowering, std::mem::take(arg), guards)?;
                        operands.push(without_variables(arg.clone(), &lowering.operands)?);
                    }
                }
                Ok(Expr::HigherOrderFunction(call))
            }
            _ => {
                let expr = expr
                    .map_children(|child| {
                        Ok(Transformed::yes(self.lower(lowering, child, guards)?))
                    })?
                    .data;
                self.attach(lowering, expr, guards)
            }
        }
    }

    fn attach(&mut self, lowering: &mut Lowering, expr: Expr, guards: &[Expr]) -> Result<Expr> {
        let Some((index, args)) = marker(&expr) else {
            return Ok(expr);
        };
        if let Some((.., result)) = lowering
            .done
            .iter()
            .find(|(known, known_guards, _)| *known == expr && guards.starts_with(known_guards))
        {
            return Ok(result.clone());
        }
        let subquery = self.subqueries[index].clone();
        if let Some((plan, result)) = self.grouped_join(&lowering.plan, &subquery, args)? {
            lowering.plan = plan;
            lowering.done.push((expr, Vec::new(), result.clone()));
            return Ok(result);
        }
        let name = self.fresh("subquery");
        let (plan, result) = match &subquery.yields {
            None => (
                projection(
                    limit(subquery.plan, None, Some(lit(1_i64))),
                    vec![lit(true).alias(&name)],
                )?,
                named(&name).is_not_null(),
            ),
            Some(Yield::Scalar) => (limit(subquery.plan, None, Some(lit(2_i64))), named(&name)),
            Some(_) => (subquery.plan, named(&name)),
        };
        let subplan = Subplan {
            plan,
            parameters: subquery.parameters,
            yields: subquery.yields.unwrap_or(Yield::Scalar),
            output: schema([(name, &subquery.ty)])?,
        };
        let guard = case(
            guards
                .iter()
                .map(|guard| (guard.clone().is_not_true(), lit(false)))
                .collect(),
            lit(true),
        );
        let args = args
            .iter()
            .map(|arg| guarded(arg, &guard, &lowering.plan))
            .collect::<Result<_>>()?;
        lowering.plan = Apply::plan(
            std::mem::replace(&mut lowering.plan, one_row()),
            subplan,
            guard,
            args,
        )?;
        lowering.done.push((expr, guards.to_vec(), result.clone()));
        Ok(result)
    }
}

/// `value` where `guard` holds, and NULL elsewhere if computing it there could fail.
fn guarded(value: &Expr, guard: &Expr, input: &LogicalPlan) -> Result<Expr> {
    if !may_fail(value) {
        return Ok(value.clone());
    }
    Ok(case(
        vec![(guard.clone(), value.clone())],
        lit(ScalarValue::try_from(value.get_type(input.schema())?)?),
    ))
}
