//! A function resolved for its argument types, as a DataFusion scalar function.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, new_null_array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use elastigres_types::{ColumnBuilder, ColumnReader, Result, Type, Value, Zone, bail, stopping};

use crate::declaration::{Declarations, FunctionRole};
use crate::function::{Body, RowSet};
use crate::kernels::Columns;
use crate::{Args, Function};

/// What a cast, operator or function in a plan computes.
#[derive(Clone, Copy, Debug)]
pub struct Described<'a> {
    /// An operator's spelling or a function's name, for showing. Decisions go by `declared`.
    pub name: &'a str,
    pub declared: &'a Declarations,
    pub args: &'a [Type],
    pub returns: &'a Type,
    /// The connection's zone, if a timestamptz goes in or comes out.
    pub zone: Option<&'a Zone>,
}

impl Described<'_> {
    pub fn is(&self, role: FunctionRole) -> bool {
        self.declared.role() == Some(role)
    }
}

/// Explains a function that the binder put in a plan.
pub fn describe(udf: &ScalarUDF) -> Option<Described<'_>> {
    let call = udf.inner().downcast_ref::<Call>()?;
    let is_zoned = call
        .args
        .iter()
        .chain([&call.returns])
        .any(|ty| *ty.element().unwrap_or(ty) == Type::Timestamptz);
    Some(Described {
        name: call.function.name(),
        declared: call.declared(),
        args: &call.args,
        returns: &call.returns,
        zone: is_zoned.then_some(&call.zone),
    })
}

#[derive(Clone, Debug)]
pub struct Call {
    pub function: Arc<Function>,
    pub args: Vec<Type>,
    pub returns: Type,
    pub zone: Zone,
    pub signature: Signature,
}

impl Call {
    pub fn new(function: Arc<Function>, args: Vec<Type>, returns: Type, zone: &Zone) -> Self {
        let volatility = if function.volatile {
            Volatility::Volatile
        } else {
            Volatility::Immutable
        };
        Self {
            function,
            args,
            returns,
            zone: zone.clone(),
            signature: Signature::user_defined(volatility),
        }
    }

    /// The call at the root of `expr`, and its arguments.
    pub fn of(expr: &Expr) -> Option<(&Call, &[Expr])> {
        let Expr::ScalarFunction(function) = expr else {
            return None;
        };
        Some((
            function.func.inner().downcast_ref::<Call>()?,
            &function.args,
        ))
    }

    pub fn into_expr(self, args: Vec<Expr>) -> Expr {
        ScalarUDF::new_from_impl(self).call(args)
    }

    pub fn declared(&self) -> &Declarations {
        &self.function.declared
    }

    pub fn is(&self, role: FunctionRole) -> bool {
        self.declared().role() == Some(role)
    }

    fn cannot_fail_on(&self, args: &[Expr]) -> bool {
        let has_key =
            |pair: &[Expr]| matches!(pair, [Expr::Literal(ScalarValue::Utf8(Some(_)), _), _]);
        self.declared().cannot_fail()
            || (self.declared().cannot_fail_with_constant_keys() && args.chunks(2).all(has_key))
    }

    pub fn returns_set(&self) -> bool {
        matches!(self.function.body, Body::Set(_))
    }

    pub fn with<'a>(&'a self, values: &'a [Value]) -> Args<'a> {
        Args {
            values,
            types: &self.args,
            returns: &self.returns,
            zone: &self.zone,
        }
    }

    pub(crate) fn skips(&self, values: &[Value]) -> bool {
        self.function.strict && values.iter().any(Value::is_null)
    }

    /// The values of `args`, if they are literals and the call can be made while planning.
    pub fn constant_arguments(&self, args: &[Expr]) -> Option<Vec<Value>> {
        (!self.function.volatile && !self.returns_set()).then_some(())?;
        args.iter()
            .zip(&self.args)
            .map(|(arg, ty)| Value::from_scalar(literal(arg)?, ty).ok())
            .collect()
    }

    pub fn evaluate(&self, values: &[Value]) -> Result<Value> {
        match &self.function.body {
            Body::Row(..) if self.skips(values) => Ok(Value::Null),
            Body::Row(body, _) => body(&self.with(values)),
            _ => bail!(
                InternalError,
                "{} does not give one value per row",
                self.function.name()
            ),
        }
    }

    pub fn rows(&self, values: &[Value]) -> Result<RowSet> {
        match &self.function.body {
            Body::Set(_) if self.skips(values) => Ok(Box::new(std::iter::empty())),
            Body::Set(body) => body(&self.with(values)),
            _ => Ok(Box::new(std::iter::once(self.evaluate(values)))),
        }
    }

    /// The arguments in one row of their columns.
    pub fn row(&self, columns: &[ArrayRef], row: usize) -> Vec<Value> {
        columns
            .iter()
            .zip(&self.args)
            .map(|(column, ty)| Value::at(column, row, ty))
            .collect()
    }

    pub(crate) fn evaluate_columns(
        &self,
        args: &[ColumnarValue],
        rows: usize,
    ) -> Result<ColumnarValue> {
        stopping::check_now()?;
        let is_column = |arg: &ColumnarValue| matches!(arg, ColumnarValue::Array(_));
        let is_constant = !self.function.volatile && !args.iter().any(is_column);
        if let (Body::Row(_, Some(kernel)), false) = (&self.function.body, is_constant)
            && let Some(column) = kernel.0(&Columns {
                values: args,
                call: self,
                rows,
            })?
        {
            return Ok(column);
        }
        let constant = |(arg, ty): (&ColumnarValue, &Type)| match arg {
            ColumnarValue::Scalar(scalar) => Value::from_scalar(scalar, ty),
            ColumnarValue::Array(_) => Ok(Value::Null),
        };
        let mut values = args
            .iter()
            .zip(&self.args)
            .map(constant)
            .collect::<Result<Vec<_>>>()?;
        if is_constant && rows > 0 {
            return Ok(ColumnarValue::Scalar(
                self.evaluate(&values)?.to_scalar(&self.returns)?,
            ));
        }
        let mut results = ColumnBuilder::new(&self.returns);
        let mut readers = Vec::new();
        for (at, (arg, ty)) in args.iter().zip(&self.args).enumerate() {
            if let ColumnarValue::Array(column) = arg {
                readers.push((at, ColumnReader::new(column, ty)));
            }
        }
        for row in 0..rows {
            stopping::check()?;
            for (at, reader) in &readers {
                reader.read(row, &mut values[*at]);
            }
            results.push(self.evaluate(&values)?)?;
        }
        Ok(ColumnarValue::Array(results.finish()))
    }
}

/// Whether `expr` may raise an error, and so must not see the rows that a condition excludes.
pub fn may_fail(expr: &Expr) -> bool {
    contains(expr, |part| {
        Call::of(part).is_some_and(|(call, args)| !call.cannot_fail_on(args))
    })
}

pub fn contains(expr: &Expr, wanted: impl Fn(&Expr) -> bool) -> bool {
    expr.exists(|part| Ok(wanted(part))).unwrap_or(false)
}

pub fn literal(expr: &Expr) -> Option<&ScalarValue> {
    match expr {
        Expr::Literal(scalar, _) => Some(scalar),
        _ => None,
    }
}

impl PartialEq for Call {
    fn eq(&self, other: &Self) -> bool {
        (self.function.name(), &self.args, &self.returns, &self.zone)
            == (
                other.function.name(),
                &other.args,
                &other.returns,
                &other.zone,
            )
    }
}

impl Eq for Call {}

impl Hash for Call {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.function.name(), &self.args).hash(state);
    }
}

impl ScalarUDFImpl for Call {
    fn name(&self) -> &str {
        self.function.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, arg_types: &[DataType]) -> DataFusionResult<Vec<DataType>> {
        Ok(arg_types.to_vec())
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(self.returns.arrow())
    }

    fn is_strict(&self) -> bool {
        self.function.strict
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        // The optimizer tries predicates on columns of Arrow's Null type.
        let mut columns = args.args;
        for (column, ty) in columns
            .iter_mut()
            .zip(&self.args)
            .filter(|(column, _)| column.data_type().is_null())
        {
            *column = ColumnarValue::Array(new_null_array(&ty.arrow(), args.number_rows));
        }
        Ok(self.evaluate_columns(&columns, args.number_rows)?)
    }
}
