//! BETWEEN, as two comparisons, or as four if it is SYMMETRIC.

use datafusion::logical_expr::{Expr, Operator, binary_expr};
use elastigres_syntax::grammar::{SYMMETRIC, is_marker};
use elastigres_types::{Result, Type};
use sqlparser::ast::Expr as Sql;

use crate::Binder;
use crate::compare::Operand;
use crate::large_operand::LargeOperands;

/// The comparison with the lower bound, the connective, and the comparison with the upper bound.
fn operators(negated: bool) -> (Operator, Operator, Operator) {
    if negated {
        (Operator::Lt, Operator::Or, Operator::Gt)
    } else {
        (Operator::GtEq, Operator::And, Operator::LtEq)
    }
}

impl Binder<'_> {
    pub(crate) fn between(
        &mut self,
        operand: &Sql,
        low: &Sql,
        high: &Sql,
        negated: bool,
    ) -> Result<Expr> {
        if let Sql::Prefixed { prefix, value } = low
            && is_marker(prefix, SYMMETRIC)
        {
            return self.between_symmetric([operand, value, high], negated);
        }
        let (low_op, connective, high_op) = operators(negated);
        let value = self.operand(operand)?;
        let large = value.large_fields();
        let low = self.compared_with(low_op, value.clone(), low)?;
        let value = self.used_again(&value, operand)?;
        let high = self.compared_with(high_op, value, high)?;
        large.once_in(binary_expr(low, connective, high), &Type::Bool)
    }

    fn between_symmetric(&mut self, written: [&Sql; 3], negated: bool) -> Result<Expr> {
        let (low_op, connective, high_op) = operators(negated);
        let operands = written.iter().map(|operand| self.operand(operand));
        let operands = operands.collect::<Result<Vec<_>>>()?;
        let mut with_bound = |op, bound: usize| {
            let value = self.used_again(&operands[0], written[0])?;
            let bound = self.used_again(&operands[bound], written[bound])?;
            self.compare_operands(op, value, bound)
        };
        let forwards = binary_expr(with_bound(low_op, 1)?, connective, with_bound(high_op, 2)?);
        let backwards = binary_expr(with_bound(low_op, 2)?, connective, with_bound(high_op, 1)?);
        let either = if negated {
            forwards.and(backwards)
        } else {
            forwards.or(backwards)
        };
        LargeOperands::among(operands.iter().flat_map(Operand::fields)).once_in(either, &Type::Bool)
    }

    /// A parameter may have got its type from an earlier comparison.
    fn used_again(&mut self, bound: &Operand, written: &Sql) -> Result<Operand> {
        match bound {
            Operand::Scalar(value) if value.ty == Type::Unknown => self.operand(written),
            _ => Ok(bound.clone()),
        }
    }
}
