//! Computes nested arithmetic on numerics, and comparisons of its results, in 128 bits.
//!
//! A column holds a numeric as text. Calling each function by itself would write and read that text
//! at every step.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::{AggregateUDF, ColumnarValue, Operator};
use datafusion::physical_expr::expressions::{BinaryExpr, Literal, lit};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::scalar::ScalarValue;
use elastigres_types::{Type, Value, stopping};

use crate::aggregates::Aggregate;
use crate::call::Call;
use crate::declaration::FunctionRole;
use crate::kernels::numeric::Decimals;

type Expression = Arc<dyn PhysicalExpr>;

const NUMERIC: &Type = &Type::Numeric(None);

/// An expression with the same results and errors.
pub fn fuse(expr: &Expression) -> Result<Expression> {
    let replace = |part: Expression| {
        Ok(match arithmetic(&part).or_else(|| comparison(&part)) {
            Some(fused) => Transformed::yes(Arc::new(fused) as _),
            None => Transformed::no(part),
        })
    };
    Arc::clone(expr).transform_up(replace).data()
}

/// The same for an argument of `aggregate`.
pub fn fuse_argument(aggregate: &AggregateUDF, expr: &Expression) -> Result<Expression> {
    let fused = fuse(expr)?;
    let aggregate = aggregate.inner().downcast_ref::<Aggregate>();
    if !(fused.is::<Fused>() && aggregate.is_some_and(Aggregate::sums_numerics)) {
        return Ok(fused);
    }
    Ok(Arc::new(Fused {
        step: Step::Summand,
        args: vec![fused],
    }))
}

fn call_of(expr: &Expression) -> Option<(&Call, &[Expression])> {
    let function = expr.downcast_ref::<ScalarFunctionExpr>()?;
    Some((function.fun().inner().downcast_ref()?, function.args()))
}

fn arithmetic(expr: &Expression) -> Option<Fused> {
    let (call, args) = call_of(expr)?;
    call.function.arithmetic.map(|_| Fused {
        step: Step::Call(call.clone()),
        args: args.to_vec(),
    })
}

/// The binder compares numerics by their sort keys.
fn comparison(expr: &Expression) -> Option<Fused> {
    let binary = expr.downcast_ref::<BinaryExpr>()?;
    let wanted = match binary.op() {
        Operator::Lt => [true, false, false],
        Operator::LtEq => [true, true, false],
        Operator::Eq => [false, true, false],
        Operator::NotEq => [true, false, true],
        Operator::GtEq => [false, true, true],
        Operator::Gt => [false, false, true],
        _ => return None,
    };
    let keyed = |side: &Expression| {
        let (call, args) = call_of(side)?;
        (call.is(FunctionRole::SortKey) && matches!(call.args[0], Type::Numeric(_)))
            .then(|| Arc::clone(&args[0]))
    };
    let constant = |side: &Expression| match side.downcast_ref::<Literal>()?.value() {
        ScalarValue::Binary(Some(key)) => Some(lit(Value::from_sort_key(key, NUMERIC)?
            .to_scalar(NUMERIC)
            .ok()?)),
        _ => None,
    };
    Some(Fused {
        step: Step::Compare(wanted),
        args: vec![
            keyed(binary.left())?,
            keyed(binary.right()).or_else(|| constant(binary.right()))?,
        ],
    })
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Fused {
    step: Step,
    args: Vec<Expression>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Step {
    Call(Call),
    /// The results for less, for equal and for greater.
    Compare([bool; 3]),
    /// May give Arrow's decimals in place of text, which only `sum` can take.
    Summand,
}

/// The values of an expression, in one form or in both.
struct Operand {
    decimals: Option<Decimals>,
    column: Option<ColumnarValue>,
}

impl Operand {
    fn of(expr: &Expression, batch: &RecordBatch) -> Result<Self> {
        let mut operand = match expr.downcast_ref::<Fused>() {
            Some(fused) => fused.compute(batch)?,
            None => expr.evaluate(batch)?.into(),
        };
        if let Some(column) = &operand.column {
            operand.decimals = Decimals::read(column);
        }
        Ok(operand)
    }

    fn into_column(self) -> Result<ColumnarValue> {
        let written = match (self.column, self.decimals) {
            (None, Some(decimals)) => decimals.write(NUMERIC)?,
            (column, _) => column,
        };
        Ok(written.expect("an operand has a form, and any numeric has a text"))
    }
}

impl From<ColumnarValue> for Operand {
    fn from(column: ColumnarValue) -> Self {
        Self {
            decimals: None,
            column: Some(column),
        }
    }
}

impl Fused {
    fn compute(&self, batch: &RecordBatch) -> Result<Operand> {
        stopping::check_now()?;
        let operands = self.args.iter().map(|arg| Operand::of(arg, batch));
        let operands = operands.collect::<Result<Vec<_>>>()?;
        let decimals = operands.iter().map(|operand| operand.decimals.as_ref());
        if let Some(decimals) = decimals.collect::<Option<Vec<_>>>()
            && let Some(result) = self.compute_compact(&decimals)?
        {
            return Ok(result);
        }
        let columns = operands.into_iter().map(Operand::into_column);
        let mut columns = columns.collect::<Result<Vec<_>>>()?;
        Ok(Operand::from(match &self.step {
            Step::Call(call) => call.evaluate_columns(&columns, batch.num_rows())?,
            Step::Compare(wanted) => compare_rows(&columns, *wanted, batch.num_rows())?,
            Step::Summand => columns.remove(0),
        }))
    }

    fn compute_compact(&self, args: &[&Decimals]) -> Result<Option<Operand>> {
        let column = match &self.step {
            Step::Compare(wanted) => args[0].compare(args[1], *wanted),
            Step::Summand => args[0].to_arrow(),
            Step::Call(call) => match call.function.arithmetic.and_then(|it| it.apply(args)) {
                Some(result) if matches!(call.returns, Type::Numeric(_)) => {
                    return Ok(Some(Operand {
                        decimals: Some(result),
                        column: None,
                    }));
                }
                Some(result) => result.write(&call.returns)?,
                None => None,
            },
        };
        Ok(column.map(Operand::from))
    }
}

fn compare_rows(args: &[ColumnarValue], wanted: [bool; 3], rows: usize) -> Result<ColumnarValue> {
    let (left, right) = (args[0].to_array(rows)?, args[1].to_array(rows)?);
    let results = (0..rows).map(|row| {
        stopping::check()?;
        let pair = (
            Value::at(&left, row, NUMERIC),
            Value::at(&right, row, NUMERIC),
        );
        Ok(match pair {
            (Value::Numeric(left), Value::Numeric(right)) => {
                Some(wanted[(left.cmp(&right) as i8 + 1) as usize])
            }
            _ => None,
        })
    });
    let results = results.collect::<Result<BooleanArray>>()?;
    Ok(ColumnarValue::Array(Arc::new(results)))
}

impl PhysicalExpr for Fused {
    fn data_type(&self, _: &Schema) -> Result<DataType> {
        Ok(match &self.step {
            Step::Call(call) => call.returns.arrow(),
            Step::Compare(_) => DataType::Boolean,
            Step::Summand => NUMERIC.arrow(),
        })
    }

    fn nullable(&self, _: &Schema) -> Result<bool> {
        Ok(true)
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        self.compute(batch)?.into_column()
    }

    fn children(&self) -> Vec<&Expression> {
        self.args.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, args: Vec<Expression>) -> Result<Expression> {
        Ok(Arc::new(Self {
            step: self.step.clone(),
            args,
        }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// DataFusion formats an expression to name its field, so the arguments would only cost time.
impl fmt::Display for Fused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match &self.step {
            Step::Call(call) => call.function.name(),
            Step::Compare(_) => "comparison",
            Step::Summand => "summand",
        })
    }
}

#[cfg(test)]
mod tests {
    use datafusion::common::DFSchema;
    use datafusion::execution::context::SessionContext;
    use datafusion::logical_expr::{self as logical, Expr, binary_expr, col};
    use elastigres_types::{ColumnBuilder, Error, Zone};
    use fastrand::Rng;

    use super::*;
    use crate::builtins::{builtin, forms};
    use crate::function::Pattern;
    use crate::kernels::tests::value;

    fn generated(depth: u32, random: &mut Rng) -> Expr {
        match random.u8(..if depth == 0 { 3 } else { 9 }) {
            0 => logical::lit(value(NUMERIC, random).to_scalar(NUMERIC).unwrap()),
            1 => col("a"),
            2 => col("b"),
            _ => {
                let name = random.choice(["+", "-", "*", "/", "abs", "floor"]).unwrap();
                let exact = Pattern::Exact(NUMERIC.clone());
                let overloads = builtin(name).iter();
                let overloads = overloads.filter(|function| function.signature.returns == exact);
                let function = random.choice(Vec::from_iter(overloads)).unwrap();
                let count = function.signature.parameters.len();
                let types = vec![NUMERIC.clone(); count];
                Call::new(Arc::clone(function), types, NUMERIC.clone(), &Zone::utc())
                    .into_expr((0..count).map(|_| generated(depth - 1, random)).collect())
            }
        }
    }

    fn key(number: Expr) -> Expr {
        let (function, types) = (Arc::new(forms::sort_key()), vec![NUMERIC.clone()]);
        Call::new(function, types, Type::Bytea, &Zone::utc()).into_expr(vec![number])
    }

    #[test]
    fn fusing_changes_no_result_and_no_error() {
        let (mut random, session) = (Rng::with_seed(15), SessionContext::new());
        for _ in 0..2000 {
            let mut column = |name| {
                let values = [value(NUMERIC, &mut random), value(NUMERIC, &mut random)];
                (name, ColumnBuilder::collect(NUMERIC, values).unwrap(), true)
            };
            let columns = [column("a"), column("b")];
            let batch = RecordBatch::try_from_iter_with_nullable(columns).unwrap();
            let mut expr = generated(3, &mut random);
            if random.bool() {
                let operators = [Operator::Lt, Operator::Eq, Operator::GtEq, Operator::NotEq];
                let op = random.choice(operators).unwrap();
                expr = binary_expr(key(expr), op, key(generated(1, &mut random)));
            }
            let schema = DFSchema::try_from(batch.schema()).unwrap();
            let plain = session.create_physical_expr(expr.clone(), &schema).unwrap();
            let result = |expr: &Expression| {
                let column = expr
                    .evaluate(&batch)
                    .and_then(|column| column.into_array(2));
                column.map_err(|error| Error::from(error).state())
            };
            let fused = fuse(&plain).unwrap();
            assert_eq!(result(&fused), result(&plain), "{expr} on {batch:?}");
        }
    }
}
