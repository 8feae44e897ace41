//! Aggregate calls.

use super::Generator;
use super::operand::Operand;
use crate::differential::expr::Expr;
use crate::differential::query::Aggregate;
use crate::differential::value::{Type, Value};

/// PostgreSQL adds reals up as reals.
const REAL_SUM_TOLERANCE: f64 = 1e-4;
const DOUBLE_SUM_TOLERANCE: f64 = 1e-11;

impl Generator<'_> {
    pub(crate) fn aggregate(&mut self) -> Aggregate {
        let operand = self.operand(12);
        let mut aggregate = match self.dice.below(20) {
            0..=3 => count_rows(),
            4 | 5 => exact(Type::Int8, "count({})", [operand.expr]),
            6 | 7 => exact(Type::Int8, "count(DISTINCT {})", [operand.expr]),
            8..=16 => self.basic(operand),
            _ => self.statistic(operand),
        };
        if self.dice.percent(15) {
            let depth = self.dice.below(2);
            let (ty, filter) = (aggregate.expr.ty, self.predicate(depth));
            aggregate.expr = Expr::call(ty, "{} FILTER (WHERE {})", [aggregate.expr, filter]);
        }
        aggregate
    }

    /// An aggregate that is safe to compare and to sort by.
    pub(crate) fn exact_aggregate(&mut self) -> Operand {
        let column = self.column();
        let (value, ty) = (column.expr.clone(), column.expr.ty);
        let counts = || [0, 1, 2, 3, 10, 25].map(Value::Integer).into();
        let (aggregate, samples) = match self.dice.below(8) {
            0 => (exact(Type::Int8, "count({})", [value]), counts()),
            1 => (exact(Type::Int8, "count(DISTINCT {})", [value]), counts()),
            2 | 3 if ty.is_integer() => (self.total(column.clone()), column.samples),
            4 | 5 if ty.is_scalar() && ty != Type::Bool => (self.extreme(value), column.samples),
            _ => (count_rows(), counts()),
        };
        Operand {
            expr: aggregate.expr,
            samples,
            is_moderate: false,
        }
    }

    fn basic(&mut self, operand: Operand) -> Aggregate {
        match operand.expr.ty {
            Type::Bool => {
                let template = self.dice.pick(&["bool_and({})", "bool_or({})"]);
                exact(Type::Bool, template, [operand.expr])
            }
            _ if can_sum(&operand) && self.dice.percent(60) => self.total(operand),
            ty if ty.is_scalar() => self.extreme(operand.expr),
            _ => exact(Type::Int8, "count({})", [operand.expr]),
        }
    }

    fn extreme(&mut self, value: Expr) -> Aggregate {
        exact(value.ty, self.dice.pick(&["min({})", "max({})"]), [value])
    }

    fn total(&mut self, operand: Operand) -> Aggregate {
        let function = self.dice.pick(&["sum", "avg"]);
        let distinct = if self.dice.percent(10) {
            "DISTINCT "
        } else {
            ""
        };
        let (ty, tolerance) = match (function, operand.expr.ty) {
            ("sum", Type::Int2 | Type::Int4) => (Type::Int8, 0.0),
            ("sum", Type::Float4) => (Type::Float4, REAL_SUM_TOLERANCE),
            (_, Type::Float4 | Type::Float8) => (Type::Float8, DOUBLE_SUM_TOLERANCE),
            _ => (Type::Numeric, 0.0),
        };
        let expr = Expr::aggregate(ty, format!("{function}({distinct}{{}})"), [operand.expr]);
        Aggregate { expr, tolerance }
    }

    /// What no cluster computes exactly, and so comes from counted combinations or a scan.
    fn statistic(&mut self, operand: Operand) -> Aggregate {
        let (value, ty) = (operand.expr.clone(), operand.expr.ty);
        let fraction = self.dice.pick(&["0", "0.25", "0.5", "0.5", "0.99", "1"]);
        let within = format!(
            "WITHIN GROUP (ORDER BY {{}}{})",
            self.dice.pick(&["", " DESC"])
        );
        match self.dice.below(8) {
            0 | 1 if operand.is_moderate => exact(
                Type::Float8,
                format!("percentile_cont({fraction}) {within}"),
                [value],
            ),
            2 | 3 if operand.is_moderate => {
                let function = self
                    .dice
                    .pick(&["stddev", "stddev_pop", "variance", "var_pop"]);
                let (ty, tolerance) = match ty.is_float() {
                    true => (Type::Float8, DOUBLE_SUM_TOLERANCE),
                    false => (Type::Numeric, 0.0),
                };
                let expr = Expr::aggregate(ty, format!("{function}({{}})"), [value]);
                Aggregate { expr, tolerance }
            }
            4 if ty == Type::Text => exact(ty, "string_agg({0}, ',' ORDER BY {0})", [value]),
            5 if ty.is_scalar() => exact(ty, format!("mode() {within}"), [value]),
            _ if ty.is_scalar() => {
                exact(ty, format!("percentile_disc({fraction}) {within}"), [value])
            }
            _ => count_rows(),
        }
    }
}

pub(crate) fn exact(
    ty: Type,
    template: impl ToString,
    arguments: impl Into<Vec<Expr>>,
) -> Aggregate {
    Aggregate {
        expr: Expr::aggregate(ty, template, arguments),
        tolerance: 0.0,
    }
}

pub(crate) fn count_rows() -> Aggregate {
    exact(Type::Int8, "count(*)", [])
}

/// Whether a sum of huge floats overflows depends on the order of the rows.
fn can_sum(operand: &Operand) -> bool {
    let ty = operand.expr.ty;
    ty.is_number() && (operand.is_moderate || !ty.is_float())
}
