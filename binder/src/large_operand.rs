//! Keeps an expression from doubling at each level of a nest. Many constructs are written with
//! several copies of an operand, as `x BETWEEN a AND b` is. Where the operand is large, it is
//! computed once instead, and the construct becomes a lambda that takes it.

use std::cell::Cell;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result as DataFusionResult, internal_err};
use datafusion::logical_expr::expr::{HigherOrderFunction, Lambda, LambdaVariable};
use datafusion::logical_expr::{
    Cast, ColumnarValue, Expr, HigherOrderFunctionArgs, HigherOrderReturnFieldArgs,
    HigherOrderSignature, HigherOrderUDF, HigherOrderUDFImpl, LambdaParametersProgress,
    ValueOrLambda, Volatility,
};
use elastigres_functions::call::contains;
use elastigres_types::{Result, Type};

use crate::Typed;
use crate::conditional::lazily;
use crate::grouping::is_aggregate;
use crate::nodes::rewrite;
use crate::set_function::is_set_call;
use crate::subquery::is_subquery;
use crate::window::is_window_call;

/// A smaller operand is copied, because pushdown and workers take no lambda.
const LARGE_PARTS: usize = 200;
/// In a nest of fewer, the doubling costs little.
const MANY_CASES: usize = 5;

/// The number of parts of `expr`, counted up to `most`.
pub(crate) fn parts(expr: &Expr, most: usize) -> usize {
    let count = Cell::new(0_usize);
    contains(expr, |_| {
        count.set(count.get() + 1);
        count.get() >= most
    });
    count.get()
}

pub(crate) fn is_large(expr: &Expr) -> bool {
    parts(expr, LARGE_PARTS) == LARGE_PARTS
}

/// The large ones among the operands that a construct evaluates for every row.
pub(crate) struct LargeOperands(Vec<Typed>);

impl LargeOperands {
    pub(crate) fn among<'t>(operands: impl IntoIterator<Item = &'t Typed>) -> Self {
        Self(
            operands
                .into_iter()
                .filter(|operand| is_large(&operand.expr) && !operand.expr.is_volatile())
                .cloned()
                .collect(),
        )
    }

    /// `construct`, which is of type `ty`, with each of the operands computed once.
    pub(crate) fn once_in(self, construct: Expr, ty: &Type) -> Result<Expr> {
        if self.0.is_empty() {
            return Ok(construct);
        }
        let (mut args, variables): (Vec<Expr>, Vec<FieldRef>) = self
            .0
            .into_iter()
            .enumerate()
            .map(|(place, operand)| {
                let field = Field::new(variable_name(place), operand.ty.arrow(), true);
                (operand.expr, Arc::new(field))
            })
            .unzip();
        let mut body = construct.clone();
        rewrite(&mut body, |part| {
            Ok(match args.iter().position(|arg| arg == part) {
                Some(place) => Some(Expr::LambdaVariable(LambdaVariable::new(
                    variable_name(place),
                    Some(Arc::clone(&variables[place])),
                ))),
                None => has_own_scope(part).then(|| part.clone()),
            })
        })?;
        // DataFusion's time doubles with each lambda in another's body. Such nests stay shallow if
        // a lambda is made only where the copies outweigh its body.
        let size = |expr: &Expr| parts(expr, usize::MAX);
        if size(&construct) <= 2 * size(&body) + args.iter().map(size).sum::<usize>() {
            return Ok(construct);
        }
        let names = (0..args.len()).map(variable_name).collect();
        // A filter cannot make the AND and OR within a lambda lazy.
        args.push(Expr::Lambda(Lambda::new(names, lazily(body)?)));
        let function = HigherOrderUDF::new_from_impl(WithOperands {
            variables,
            returns: ty.arrow(),
            signature: HigherOrderSignature::variadic_any(Volatility::Immutable),
        });
        Ok(Expr::HigherOrderFunction(HigherOrderFunction::new(
            Arc::new(function),
            args,
        )))
    }
}

fn variable_name(place: usize) -> String {
    format!("operand#{place}")
}

/// Whether what is within `expr` is computed where a variable from around it cannot be read.
fn has_own_scope(expr: &Expr) -> bool {
    matches!(expr, Expr::Lambda(_))
        || is_aggregate(expr)
        || is_window_call(expr)
        || is_set_call(expr)
        || is_subquery(expr)
}

/// A part of a lambda's body, with the `operands` in place of its variables.
pub(crate) fn without_variables(mut expr: Expr, operands: &[Expr]) -> Result<Expr> {
    rewrite(&mut expr, |part| {
        Ok(match part {
            Expr::LambdaVariable(variable) => (0..operands.len())
                .find(|place| variable_name(*place) == variable.name)
                .map(|place| operands[place].clone()),
            Expr::Lambda(_) => Some(part.clone()),
            _ => None,
        })
    })?;
    Ok(expr)
}

/// A result of CASE. DataFusion walks one twice, for its type and for whether it may be NULL, but
/// reads the type of a cast at once.
pub(crate) fn with_stated_type(result: Expr, ty: &Type) -> Expr {
    let cases = Cell::new(0);
    let has_many_cases = contains(&result, |part| {
        cases.set(cases.get() + usize::from(matches!(part, Expr::Case(_))));
        cases.get() >= MANY_CASES
    });
    if has_many_cases {
        Expr::Cast(Cast::new(Box::new(result), ty.arrow()))
    } else {
        result
    }
}

/// Calls its last argument, a lambda, on the others.
#[derive(Debug, PartialEq, Eq, Hash)]
struct WithOperands {
    variables: Vec<FieldRef>,
    returns: DataType,
    signature: HigherOrderSignature,
}

impl HigherOrderUDFImpl for WithOperands {
    fn name(&self) -> &str {
        "with"
    }

    fn signature(&self) -> &HigherOrderSignature {
        &self.signature
    }

    fn lambda_parameters(
        &self,
        _step: usize,
        _fields: &[ValueOrLambda<FieldRef, Option<FieldRef>>],
    ) -> DataFusionResult<LambdaParametersProgress> {
        Ok(LambdaParametersProgress::Complete(vec![
            self.variables.clone(),
        ]))
    }

    fn return_field_from_args(&self, _: HigherOrderReturnFieldArgs) -> DataFusionResult<FieldRef> {
        Ok(Arc::new(Field::new("", self.returns.clone(), true)))
    }

    fn clear_null_values(&self) -> bool {
        false
    }

    fn invoke_with_args(&self, call: HigherOrderFunctionArgs) -> DataFusionResult<ColumnarValue> {
        let mut operands = Vec::new();
        for arg in call.args {
            match arg {
                ValueOrLambda::Value(value) => {
                    let column = value.into_array(call.number_rows)?;
                    operands.push(move || DataFusionResult::<ArrayRef>::Ok(Arc::clone(&column)));
                }
                ValueOrLambda::Lambda(body) => {
                    let operands: Vec<_> = operands
                        .iter()
                        .map(|operand| operand as &dyn Fn() -> DataFusionResult<ArrayRef>)
                        .collect();
                    return body.evaluate(&operands, |captured| Ok(captured.to_vec()));
                }
            }
        }
        internal_err!("operands were given to no lambda")
    }
}
