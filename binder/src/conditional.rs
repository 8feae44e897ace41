//! The expressions that evaluate only some of their parts: AND, OR, CASE and COALESCE.

use datafusion::logical_expr::{BinaryExpr, Case, Expr, Operator, binary_expr, lit};
use elastigres_functions::builtins::forms;
use elastigres_functions::call::{contains, may_fail};
use elastigres_types::{Result, Type, bail, err};
use sqlparser::ast;

use crate::expr::unnested;
use crate::large_operand::{LargeOperands, is_large, parts, with_stated_type};
use crate::scope::Clause;
use crate::set_function::is_set_call;
use crate::subquery::is_subquery;
use crate::{Binder, Typed, exprs};

pub(crate) fn case(branches: Vec<(Expr, Expr)>, otherwise: Expr) -> Expr {
    if branches.is_empty() {
        return otherwise;
    }
    let branches = branches
        .into_iter()
        .map(|(when, then)| (Box::new(when), Box::new(then)))
        .collect();
    Expr::Case(Case::new(None, branches, Some(Box::new(otherwise))))
}

/// Joins terms with AND or OR, in a tree that stays shallow however many there are.
pub(crate) fn balanced(connective: Operator, mut terms: Vec<Expr>) -> Expr {
    match terms.len() {
        0 => lit(connective == Operator::And),
        1 => terms.remove(0),
        count => {
            let right = terms.split_off(count.div_ceil(2));
            binary_expr(
                balanced(connective, terms),
                connective,
                balanced(connective, right),
            )
        }
    }
}

/// Makes the AND and OR at the root of `expr` skip a right side that may fail, where the left side
/// decides.
pub(crate) fn lazily(expr: Expr) -> Result<Expr> {
    let Expr::BinaryExpr(BinaryExpr {
        left,
        op: op @ (Operator::And | Operator::Or),
        right,
    }) = expr
    else {
        return Ok(expr);
    };
    let (left, right) = (Typed::boolean(lazily(*left)?), lazily(*right)?);
    if !may_fail(&right) || left.expr.is_volatile() {
        return Ok(binary_expr(left.expr, op, right));
    }
    let large = LargeOperands::among([&left]);
    let shortcuts = vec![shortcut(op, &left.expr)];
    large.once_in(
        case(shortcuts, binary_expr(left.expr, op, right)),
        &Type::Bool,
    )
}

/// The branch of a CASE that gives the result of AND or OR where `term` decides it.
fn shortcut(connective: Operator, term: &Expr) -> (Expr, Expr) {
    if connective == Operator::Or {
        (term.clone(), lit(true))
    } else {
        (!term.clone(), lit(false))
    }
}

/// The connective at the root of `expr`, and all the terms that it joins.
fn terms(expr: &ast::Expr) -> Option<(Operator, Vec<&ast::Expr>)> {
    let ast::Expr::BinaryOp {
        op: root @ (ast::BinaryOperator::And | ast::BinaryOperator::Or),
        ..
    } = unnested(expr)
    else {
        return None;
    };
    let (mut terms, mut pending) = (Vec::new(), vec![expr]);
    while let Some(next) = pending.pop() {
        match unnested(next) {
            ast::Expr::BinaryOp { left, op, right } if op == root => {
                pending.extend([right.as_ref(), left.as_ref()])
            }
            _ => terms.push(next),
        }
    }
    Some((
        if *root == ast::BinaryOperator::And {
            Operator::And
        } else {
            Operator::Or
        },
        terms,
    ))
}

impl Binder<'_> {
    /// Binds WHERE, ON or HAVING. Their AND and OR stay plain for the optimizer, and are made
    /// lazy in the physical plan.
    pub(crate) fn condition(&mut self, clause: Clause, condition: &ast::Expr) -> Result<Expr> {
        let construct = if clause == Clause::JoinCondition {
            "JOIN/ON"
        } else {
            clause.name()
        };
        self.in_clause(clause, |binder| binder.filter_term(construct, condition))
    }

    fn filter_term(&mut self, construct: &str, condition: &ast::Expr) -> Result<Expr> {
        let Some((connective, terms)) = terms(condition) else {
            return Ok(self.argument_of(construct, condition, &Type::Bool)?.expr);
        };
        let terms = terms
            .iter()
            .map(|term| self.filter_term(&connective.to_string(), term))
            .collect::<Result<_>>()?;
        Ok(balanced(connective, terms))
    }

    /// Binds AND or OR as a value.
    pub(crate) fn connective(&mut self, expr: &ast::Expr) -> Result<Expr> {
        let Some((connective, terms)) = terms(expr) else {
            bail!(InternalError, "{expr} is neither AND nor OR")
        };
        let terms = terms
            .iter()
            .map(|term| {
                Ok(self
                    .argument_of(&connective.to_string(), term, &Type::Bool)?
                    .expr)
            })
            .collect::<Result<Vec<_>>>()?;
        let guards = terms
            .iter()
            .rposition(may_fail)
            .filter(|_| {
                !terms
                    .iter()
                    .any(|term| term.is_volatile() || contains(term, is_set_call))
            })
            .unwrap_or(0);
        if terms[..guards].iter().any(is_large) {
            return lazily(balanced(connective, terms));
        }
        let shortcuts = terms[..guards]
            .iter()
            .map(|term| shortcut(connective, term))
            .collect();
        Ok(case(shortcuts, balanced(connective, terms)))
    }

    pub(crate) fn case_expr(
        &mut self,
        operand: Option<&ast::Expr>,
        branches: &[ast::CaseWhen],
        otherwise: Option<&ast::Expr>,
    ) -> Result<Typed> {
        let operand = operand
            .map(|operand| self.expr(operand).and_then(|value| self.typed(value)))
            .transpose()?;
        let (mut tests, mut results) = (Vec::new(), Vec::new());
        for branch in branches {
            tests.push(if operand.is_some() {
                self.expr(&branch.condition)?
            } else {
                self.argument_of("CASE/WHEN", &branch.condition, &Type::Bool)?
            });
            results.push(self.expr(&branch.result)?);
        }
        // PostgreSQL considers ELSE first when it chooses the result's type.
        results.insert(
            0,
            otherwise.map_or(Ok(Typed::untyped(None)), |otherwise| self.expr(otherwise))?,
        );
        refuse_sets("CASE", operand.iter().chain(&tests).chain(&results))?;
        let (results, ty) = self.unify("CASE", results)?;
        let mut results = exprs(results);
        let otherwise = results.remove(0);
        let large = LargeOperands::among(&operand);
        let (operand, tests) = match operand {
            None => (None, exprs(tests)),
            Some(operand) if !evaluates_once(&operand, &tests, &results, &otherwise) => (
                None,
                tests
                    .into_iter()
                    .map(|test| self.compare(Operator::Eq, operand.clone(), test))
                    .collect::<Result<_>>()?,
            ),
            Some(operand) => {
                let (values, _) =
                    self.unify("CASE", [operand].into_iter().chain(tests).collect())?;
                let mut keys = values
                    .into_iter()
                    .map(|value| self.sort_key(value))
                    .collect::<Result<Vec<_>>>()?;
                (Some(Box::new(keys.remove(0))), keys)
            }
        };
        let branches = tests
            .into_iter()
            .zip(results)
            .map(|(when, then)| (Box::new(when), Box::new(with_stated_type(then, &ty))))
            .collect();
        let whole = Expr::Case(Case::new(operand, branches, Some(Box::new(otherwise))));
        Ok(Typed::new(large.once_in(whole, &ty)?, ty))
    }

    pub(crate) fn coalesce(&mut self, values: Vec<Typed>) -> Result<Typed> {
        refuse_sets("COALESCE", &values)?;
        let (mut values, ty) = self.unify("COALESCE", values)?;
        // Written as CASE, COALESCE has each argument but the last twice.
        let is_volatile = values.iter().any(|value| value.expr.is_volatile());
        let first_costly = values
            .iter()
            .position(|value| is_costly_to_copy(&value.expr));
        let is_better_eager = first_costly.is_some_and(|at| {
            at + 1 < values.len() && values[1..].iter().all(|value| is_harmless(&value.expr))
        });
        if is_volatile || is_better_eager {
            return self.apply(forms::first_present(), values, ty);
        }
        let Some(last) = values.pop() else {
            bail!(SyntaxError, "COALESCE needs an argument")
        };
        if values.iter().any(|value| is_large(&value.expr)) {
            let mut rest = last.expr;
            for value in values.into_iter().rev() {
                let large = LargeOperands::among([&value]);
                let branch = (value.expr.clone().is_not_null(), value.expr);
                rest = large.once_in(case(vec![branch], rest), &ty)?;
            }
            return Ok(Typed::new(rest, ty));
        }
        Ok(Typed::new(
            case(
                values
                    .into_iter()
                    .map(|value| (value.expr.clone().is_not_null(), value.expr))
                    .collect(),
                last.expr,
            ),
            ty,
        ))
    }
}

/// Whether `expr` is worth another form of CASE or COALESCE, in which it is not written twice.
fn is_costly_to_copy(expr: &Expr) -> bool {
    const MOST_COPIED_PARTS: usize = 24;
    parts(expr, MOST_COPIED_PARTS + 1) > MOST_COPIED_PARTS
}

/// Whether `expr` may be evaluated for rows that do not need it.
fn is_harmless(expr: &Expr) -> bool {
    !may_fail(expr) && !contains(expr, is_subquery)
}

/// Whether `CASE operand WHEN test ...` keeps its operand, and is not written with comparisons.
fn evaluates_once(operand: &Typed, tests: &[Typed], results: &[Expr], otherwise: &Expr) -> bool {
    let compares_alike = |test: &Typed| {
        test.ty == Type::Unknown
            || test.ty.base() == operand.ty.base()
            || (test.ty.is_integer() && operand.ty.is_integer())
    };
    // A subquery is skipped only where a comparison says so.
    let mut skippable = tests
        .iter()
        .map(|test| &test.expr)
        .chain(results)
        .chain([otherwise]);
    operand.expr.is_volatile()
        || (is_costly_to_copy(&operand.expr)
            && operand.ty.is_comparable()
            && tests.iter().all(compares_alike)
            && !skippable.any(|part| contains(part, is_subquery)))
}

fn refuse_sets<'v>(construct: &str, values: impl IntoIterator<Item = &'v Typed>) -> Result<()> {
    if values
        .into_iter()
        .any(|value| contains(&value.expr, is_set_call))
    {
        return Err(err!(
            FeatureNotSupported,
            "set-returning functions are not allowed in {construct}"
        )
        .with_hint(
            "You might be able to move the set-returning function into a LATERAL FROM item.",
        ));
    }
    Ok(())
}
