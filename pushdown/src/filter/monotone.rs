//! Finds expressions that never decrease as one column grows. A comparison of such an expression
//! with a constant is a range of the column.

use datafusion::logical_expr::Expr;
use elastigres_catalog::Table;
use elastigres_functions::declaration::Proviso;

use crate::expr::{call, literal, number_literal, plain_column, text_literal};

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
            let monotone = function.declared.monotone_in(at)?;
            if !holds(monotone.proviso, args, at) {
                return None;
            }
            let shifts = function
                .zone
                .is_some_and(|zone| zone.fixed_offset().is_none());
            uses_local_time |= shifts || monotone.proviso == Proviso::ClocksRunForward;
            inner = variable;
        }
    }
}

/// Whether the constants around argument number `at` meet a function's proviso.
fn holds(proviso: Proviso, args: &[Expr], at: usize) -> bool {
    match proviso {
        Proviso::Always => true,
        // This depends on the constant that the result is compared with, so `ordered` checks it.
        Proviso::ClocksRunForward => true,
        Proviso::OtherIsPositive => {
            args.len() == 2
                && number_literal(&args[1 - at])
                    .is_some_and(|other| other > 0.0 && other.is_finite())
        }
        Proviso::FieldNeverRepeats => text_literal(&args[0]).is_some_and(|field| {
            ["year", "isoyear", "decade", "century", "epoch"]
                .contains(&&*field.to_ascii_lowercase())
        }),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::{assert_exact, assert_local, filtered};

    #[test]
    fn a_monotone_function_becomes_a_range_of_its_column() {
        assert_exact(
            "n / 10 = 2",
            json!({"range": {"n": {"gte": 20, "lte": 29}}}),
        );
        for function in ["ceil", "ceiling"] {
            assert_exact(
                &format!("{function}(n::float8 / 10) = 2"),
                json!({"range": {"n": {"gte": 11, "lte": 20}}}),
            );
        }
    }

    #[test]
    fn a_year_becomes_a_range_of_dates() {
        let plan = filtered("extract(year FROM at) = 2024");
        plan.assert_line("Request", r#""gte":"2024-01-01T00:00:00Z""#);
        plan.assert_line("Request", r#""lt":"2025-01-01T00:00:00Z""#);
        assert!(plan.has_none("Recheck"));
    }

    #[test]
    fn rows_on_which_the_function_fails_are_fetched_too() {
        filtered("n + 1 = 3").assert_line("Request", "2147483647");
    }

    #[test]
    fn a_function_that_can_fall_is_evaluated_here() {
        for condition in [
            "abs(n) > 2",
            "10 - n > 2",
            "n * -1 > 2",
            "extract(month FROM at) = 2",
        ] {
            assert_local(condition, "cannot evaluate the function");
        }
    }
}
