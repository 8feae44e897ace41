//! Finds expressions that never decrease as one column grows. A comparison of such an expression
//! with a constant is a range of the column.

use datafusion::logical_expr::Expr;
use elastigres_catalog::Table;
use elastigres_functions::Described;
use elastigres_types::Type;

use crate::expr::{
    call, is_moment, is_number, literal, number_literal, plain_column, text_literal,
};

#[derive(Debug)]
pub(super) struct Operand<'a> {
    pub expr: &'a Expr,
    pub column: usize,
    /// The expression is the column's own value.
    pub is_identity: bool,
    /// It passes through a local time, which steps back when the clocks do.
    pub uses_local_time: bool,
}

impl<'a> Operand<'a> {
    pub(super) fn of(expr: &'a Expr, table: &Table) -> Option<Self> {
        let (mut inner, mut is_identity, mut uses_local_time) = (expr, true, false);
        loop {
            if let Some(column) = plain_column(inner, table) {
                return Some(Self {
                    expr,
                    column,
                    is_identity,
                    uses_local_time,
                });
            }
            is_identity = false;
            if let Expr::Cast(cast) = inner {
                inner = &cast.expr;
                continue;
            }
            let (function, args) = call(inner)?;
            let mut variables = args
                .iter()
                .enumerate()
                .filter(|(_, arg)| literal(arg).is_none());
            let (at, variable) = variables.next().filter(|_| variables.next().is_none())?;
            if !never_decreases(&function, args, at) {
                return None;
            }
            let shifts = function
                .zone
                .is_some_and(|zone| zone.fixed_offset().is_none());
            uses_local_time |= shifts
                || function.name == "timezone"
                || (function.name == "date_trunc" && args.len() > 2);
            inner = variable;
        }
    }
}

/// Whether the function keeps the order of its argument number `at`, the others being constant.
fn never_decreases(function: &Described<'_>, args: &[Expr], at: usize) -> bool {
    let (from, to) = (&function.args[at], function.returns);
    let on_numbers = is_number(from) && is_number(to);
    let on_days = *from == Type::Date && *to == Type::Date;
    let other_is_positive = || {
        args.len() == 2
            && number_literal(&args[1 - at]).is_some_and(|other| other > 0.0 && other.is_finite())
    };
    match (function.name, at) {
        ("sort_key", 0) => true,
        ("cast", 0) => on_numbers || (is_moment(from) && is_moment(to)),
        ("floor" | "ceil" | "ceiling" | "round" | "trunc", 0) => on_numbers,
        ("date", 0) | ("date_trunc" | "date_bin" | "timezone", 1) => is_moment(from),
        ("extract" | "date_part", 1) => {
            let grows = |field: &str| {
                ["year", "isoyear", "decade", "century", "epoch"]
                    .contains(&&*field.to_ascii_lowercase())
            };
            is_moment(from) && text_literal(&args[0]).is_some_and(grows)
        }
        ("+", _) | ("-", 0) => args.len() == 2 && (on_numbers || on_days),
        ("*", _) | ("/", 0) => on_numbers && other_is_positive(),
        _ => false,
    }
}
