//! Binds window definitions and calls, and lifts the calls into Window nodes.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType};
use datafusion::common::ScalarValue;
use datafusion::functions_window::rank::rank_udwf;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::expr::{Sort, WindowFunction};
use datafusion::logical_expr::{
    self as logical, Cast, Expr, LogicalPlan, WindowFrame, WindowFrameBound, WindowFrameUnits,
    WindowFunctionDefinition,
};
use elastigres_functions::aggregates::window_function;
use elastigres_functions::call::{Call, contains, literal};
use elastigres_types::{Error, Name, Result, Type, Value, bail, err};
use sqlparser::ast;

use crate::function_call::Clauses;
use crate::nodes::{gather, named, replace};
use crate::order::{SortItem, check_comparable};
use crate::scope::Clause;
use crate::set_function::is_set_call;
use crate::{Binder, Typed, exprs};

pub(crate) struct Window {
    partition_by: Vec<Expr>,
    order_by: Vec<Sort>,
    frame: WindowFrame,
}

pub(crate) fn is_window_call(expr: &Expr) -> bool {
    matches!(expr, Expr::WindowFunction(_))
}

fn unbounded() -> ScalarValue {
    ScalarValue::UInt64(None)
}

fn whole_partition() -> WindowFrame {
    WindowFrame::new_bounds(
        WindowFrameUnits::Rows,
        WindowFrameBound::Preceding(unbounded()),
        WindowFrameBound::Following(unbounded()),
    )
}

impl Window {
    pub(crate) fn apply(
        &self,
        function: impl Into<WindowFunctionDefinition>,
        args: Vec<Expr>,
        filter: Option<Expr>,
    ) -> Expr {
        let mut call = WindowFunction::new(function, args);
        call.params.partition_by = self.partition_by.clone();
        call.params.order_by = self.order_by.clone();
        call.params.window_frame = self.frame.clone();
        call.params.filter = filter.map(Box::new);
        call.into()
    }

    pub(crate) fn row_number(&self) -> Expr {
        signed(self.apply(row_number_udwf(), Vec::new(), None))
    }

    pub(crate) fn rank(&self) -> Expr {
        signed(self.apply(rank_udwf(), Vec::new(), None))
    }
}

fn signed(number: Expr) -> Expr {
    Expr::Cast(Cast::new(Box::new(number), DataType::Int64))
}

impl Binder<'_> {
    pub(crate) fn window_call(
        &mut self,
        call: Call,
        args: Vec<Typed>,
        clauses: &Clauses,
        over: &ast::WindowType,
    ) -> Result<Typed> {
        if clauses.filter.is_some() {
            bail!(
                FeatureNotSupported,
                "FILTER is not implemented for non-aggregate window functions"
            );
        }
        let (args, returns) = (exprs(args), call.returns.clone());
        let is_ranking = args.is_empty() && returns == Type::Int8;
        let expr = self
            .window(over, clauses, &args)?
            .apply(window_function(call), args, None);
        Ok(Typed::new(
            if is_ranking { signed(expr) } else { expr },
            returns,
        ))
    }

    /// Checks that a window call with these arguments may stand here, and binds its window.
    pub(crate) fn window(
        &mut self,
        over: &ast::WindowType,
        clauses: &Clauses,
        args: &[Expr],
    ) -> Result<Window> {
        let clause = self.level().clause;
        if clause != Clause::Select {
            bail!(
                WindowingError,
                "window functions are not allowed in {}",
                clause.name()
            );
        }
        if args.iter().any(|arg| contains(arg, is_window_call)) {
            bail!(WindowingError, "window function calls cannot be nested");
        }
        if args.iter().any(|arg| contains(arg, is_set_call)) {
            bail!(
                FeatureNotSupported,
                "window function calls cannot contain set-returning function calls"
            );
        }
        if clauses.distinct || !clauses.order_by.is_empty() {
            bail!(
                FeatureNotSupported,
                "{} is not implemented for window functions",
                if clauses.distinct {
                    "DISTINCT"
                } else {
                    "aggregate ORDER BY"
                }
            );
        }
        let definitions = self.level().windows.clone();
        let spec = match over {
            ast::WindowType::NamedWindow(name) => named_window(name, &definitions)?,
            ast::WindowType::WindowSpec(spec) => inherit(spec, &definitions)?,
        };
        self.in_clause(Clause::WindowDefinition, |binder| binder.window_spec(&spec))
    }

    fn window_spec(&mut self, spec: &ast::WindowSpec) -> Result<Window> {
        let partition = self.exprs(&spec.partition_by)?;
        let mut order = spec
            .order_by
            .iter()
            .map(|key| self.sort_expr(key))
            .collect::<Result<Vec<_>>>()?;
        let default = ast::WindowFrame::default();
        let frame = self.frame(spec.window_frame.as_ref().unwrap_or(&default), &mut order)?;
        let mut window = self.ordered_window(partition, &order)?;
        // Without an order all rows are peers.
        if frame.units == WindowFrameUnits::Rows || !window.order_by.is_empty() {
            window.frame = frame;
        }
        Ok(window)
    }

    /// A window whose frame is the whole partition.
    pub(crate) fn ordered_window(
        &mut self,
        partition: Vec<Typed>,
        order: &[SortItem],
    ) -> Result<Window> {
        let mut partition_by = Vec::new();
        for key in partition {
            let key = self.typed(key)?;
            check_comparable(&key, "an equality")?;
            let key = self.sort_key(key)?;
            if literal(&key).is_none() && !partition_by.contains(&key) {
                partition_by.push(key);
            }
        }
        let order_by = order
            .iter()
            .filter(|key| literal(&key.value.expr).is_none())
            .map(|key| Ok(key.sort(self.sort_key(key.value.clone())?)))
            .collect::<Result<_>>()?;
        Ok(Window {
            partition_by,
            order_by,
            frame: whole_partition(),
        })
    }

    fn frame(&mut self, frame: &ast::WindowFrame, order: &mut [SortItem]) -> Result<WindowFrame> {
        use ast::WindowFrameBound::{CurrentRow, Following, Preceding};
        let (first, last) = (
            &frame.start_bound,
            frame.end_bound.as_ref().unwrap_or(&CurrentRow),
        );
        match (first, last) {
            (Following(None), _) => {
                bail!(WindowingError, "frame start cannot be UNBOUNDED FOLLOWING")
            }
            (_, Preceding(None)) => {
                bail!(WindowingError, "frame end cannot be UNBOUNDED PRECEDING")
            }
            (CurrentRow, Preceding(_)) => bail!(
                WindowingError,
                "frame starting from current row cannot have preceding rows"
            ),
            (Following(_), Preceding(_) | CurrentRow) => bail!(
                WindowingError,
                "frame starting from following row cannot have preceding rows"
            ),
            _ => {}
        }
        let units = match frame.units {
            ast::WindowFrameUnits::Rows => WindowFrameUnits::Rows,
            ast::WindowFrameUnits::Range => WindowFrameUnits::Range,
            ast::WindowFrameUnits::Groups if order.is_empty() => {
                bail!(WindowingError, "GROUPS mode requires an ORDER BY clause")
            }
            ast::WindowFrameUnits::Groups => WindowFrameUnits::Groups,
        };
        let mut bound = |bound: &ast::WindowFrameBound| -> Result<_> {
            let mut offset = |offset: &Option<Box<ast::Expr>>| match offset {
                None => Ok(unbounded()),
                Some(_)
                    if units != WindowFrameUnits::Rows
                        && !order.is_empty()
                        && order.iter().all(|key| literal(&key.value.expr).is_some()) =>
                {
                    Err(Error::unsupported("a frame offset over a constant order"))
                }
                Some(offset) if units == WindowFrameUnits::Range => {
                    self.range_offset(offset, order)
                }
                Some(offset) => Ok(ScalarValue::UInt64(
                    self.frame_offset(&frame.units.to_string(), offset, &Type::Int8)?
                        .as_i64()
                        .map(i64::unsigned_abs),
                )),
            };
            Ok(match bound {
                CurrentRow => WindowFrameBound::CurrentRow,
                Preceding(rows) => WindowFrameBound::Preceding(offset(rows)?),
                Following(rows) => WindowFrameBound::Following(offset(rows)?),
            })
        };
        match (bound(first)?, bound(last)?) {
            (WindowFrameBound::Preceding(near), WindowFrameBound::Preceding(far))
            | (WindowFrameBound::Following(far), WindowFrameBound::Following(near))
                if !near.is_null() && near < far =>
            {
                Err(Error::unsupported("a frame that ends before it starts"))
            }
            (first, last) => Ok(WindowFrame::new_bounds(units, first, last)),
        }
    }

    /// Binds the offset of a RANGE frame, and widens the sort key to the type in which DataFusion
    /// adds the offset to it.
    fn range_offset(&mut self, offset: &ast::Expr, order: &mut [SortItem]) -> Result<ScalarValue> {
        let [SortItem { value: key, .. }] = order else {
            bail!(
                WindowingError,
                "RANGE with offset PRECEDING/FOLLOWING requires exactly one ORDER BY column"
            )
        };
        let (key_type, offset_type) = match &key.ty {
            // A wider type keeps a bound from overflowing, in which case DataFusion would extend
            // the frame to the rows whose key is NULL.
            ty if ty.is_integer() => {
                let wide = DataType::Decimal128(DECIMAL128_MAX_PRECISION, 0);
                *key = Typed::new(
                    Expr::Cast(Cast::new(Box::new(key.expr.clone()), wide.clone())),
                    Type::Int8,
                );
                return Ok(self
                    .frame_offset("RANGE", offset, &Type::Int8)?
                    .to_scalar(&Type::Int8)?
                    .cast_to(&wide)?);
            }
            ty if ty.is_float() => (Type::Float8, Type::Float8),
            Type::Date | Type::Timestamp => (Type::Timestamp, Type::Interval),
            Type::Timestamptz => (Type::Timestamptz, Type::Interval),
            ty => bail!(
                FeatureNotSupported,
                "RANGE with offset PRECEDING/FOLLOWING is not supported for column type {ty}"
            ),
        };
        *key = self.implicit(key.clone(), &key_type)?;
        match self.frame_offset("RANGE", offset, &offset_type)? {
            Value::Interval(interval) => {
                if key_type == Type::Timestamptz
                    && !self.context.zone.is_utc()
                    && (interval.months, interval.days) != (0, 0)
                {
                    return Err(Error::unsupported(
                        "a RANGE of days or months over timestamptz outside UTC",
                    ));
                }
                let nanos = interval
                    .micros
                    .checked_mul(1000)
                    .ok_or_else(|| Error::out_of_range("frame offset"))?;
                Ok(ScalarValue::new_interval_mdn(
                    interval.months,
                    interval.days,
                    nanos,
                ))
            }
            value => value.to_scalar(&offset_type),
        }
    }

    fn frame_offset(&mut self, units: &str, offset: &ast::Expr, ty: &Type) -> Result<Value> {
        let offset = self.constant_argument(units, offset, ty)?;
        let zero = Value::parse("0", ty, &self.context.zone)?;
        match offset.value() {
            Some(Value::Null) => bail!(NullValueNotAllowed, "frame offset must not be null"),
            Some(value) if value.compare(&zero, ty).is_lt() => bail!(
                InvalidPrecedingOrFollowingSize,
                "frame offset must not be negative"
            ),
            Some(value) => Ok(value),
            None if super::literal::awaits_parameters(&offset.expr) => Ok(zero),
            None => Err(Error::unsupported("a frame offset that is not constant")),
        }
    }

    /// Computes the window calls in `exprs`, and makes those read the results.
    pub(crate) fn lower_windows(
        &mut self,
        plan: LogicalPlan,
        exprs: Vec<&mut Expr>,
    ) -> Result<LogicalPlan> {
        let written = gather(exprs.iter().map(|expr| &**expr), is_window_call)?;
        let mut calls = written.clone();
        let mut plan = self.lower_subqueries(plan, &mut calls)?;
        let mut results = Vec::new();
        let mut nodes: Vec<(_, Vec<Expr>)> = Vec::new();
        for call in calls {
            let Expr::WindowFunction(function) = &call else {
                continue;
            };
            let (keys, name) = (
                (
                    function.params.partition_by.clone(),
                    function.params.order_by.clone(),
                ),
                self.fresh(function.fun.name()),
            );
            results.push(named(&name));
            match nodes.iter_mut().find(|(known, _)| *known == keys) {
                Some((_, calls)) => calls.push(call.alias(name)),
                None => nodes.push((keys, vec![call.alias(name)])),
            }
        }
        for (_, calls) in nodes {
            plan = LogicalPlan::Window(logical::Window::try_new(calls, Arc::new(plan))?);
        }
        replace(exprs, &written, &results)?;
        Ok(plan)
    }
}

/// Finds a window of the WINDOW clause. Its definition may refer only to those before it.
fn named_window(
    name: &ast::Ident,
    definitions: &[ast::NamedWindowDefinition],
) -> Result<ast::WindowSpec> {
    let wanted = Name::from(name);
    let index = definitions
        .iter()
        .position(|definition| Name::from(&definition.0).folded() == wanted.folded());
    let index = index.ok_or_else(|| {
        err!(UndefinedObject, "window \"{wanted}\" does not exist").with_position(name.span.start)
    })?;
    match &definitions[index].1 {
        ast::NamedWindowExpr::NamedWindow(other) => named_window(other, &definitions[..index]),
        ast::NamedWindowExpr::WindowSpec(spec) => inherit(spec, &definitions[..index]),
    }
}

fn inherit(
    spec: &ast::WindowSpec,
    definitions: &[ast::NamedWindowDefinition],
) -> Result<ast::WindowSpec> {
    let Some(name) = &spec.window_name else {
        return Ok(spec.clone());
    };
    let base = named_window(name, definitions)?;
    if !spec.partition_by.is_empty() {
        bail!(
            WindowingError,
            "cannot override PARTITION BY clause of window \"{name}\""
        );
    }
    if !spec.order_by.is_empty() && !base.order_by.is_empty() {
        bail!(
            WindowingError,
            "cannot override ORDER BY clause of window \"{name}\""
        );
    }
    if base.window_frame.is_some() {
        bail!(
            WindowingError,
            "cannot copy window \"{name}\" because it has a frame clause"
        );
    }
    Ok(ast::WindowSpec {
        order_by: [&base.order_by[..], &spec.order_by].concat(),
        window_frame: spec.window_frame.clone(),
        ..base
    })
}
