//! Writes a filter as SQL that matches at least its rows in the source database. Constants travel
//! as parameters, and every row is checked again here.

use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use elastigres_functions::describe;
use elastigres_types::{Type, Value};

use super::{DatabaseKind, RemoteTable};

const MOST_PARAMETERS: usize = 10_000;

/// The SQL for a filter. `None`, with `parameters` unchanged, if the database might leave out a row
/// that passes the filter.
pub(super) fn render(
    filter: &Expr,
    table: &RemoteTable,
    parameters: &mut Vec<(Value, Type)>,
) -> Option<String> {
    let before = parameters.len();
    let sql = Renderer { table, parameters }
        .condition(filter)
        .filter(|_| parameters.len() <= MOST_PARAMETERS);
    if sql.is_none() {
        parameters.truncate(before);
    }
    sql
}

struct Renderer<'a> {
    table: &'a RemoteTable,
    parameters: &'a mut Vec<(Value, Type)>,
}

/// A column, and the type in which it is compared.
struct Operand {
    position: usize,
    ty: Type,
    /// The filter compares sort keys, so its constants must be turned back into values.
    is_keyed: bool,
}

impl Renderer<'_> {
    fn condition(&mut self, expr: &Expr) -> Option<String> {
        match expr {
            Expr::BinaryExpr(BinaryExpr {
                left,
                op: op @ (Operator::And | Operator::Or),
                right,
            }) => Some(format!(
                "({} {op} {})",
                self.condition(left)?,
                self.condition(right)?
            )),
            Expr::BinaryExpr(BinaryExpr { left, op, right })
                if matches!(**left, Expr::Literal(..)) =>
            {
                self.comparison(right, op.swap()?, left)
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => self.comparison(left, *op, right),
            Expr::InList(list) if !list.negated && !list.list.is_empty() => {
                let operand = self.operand(&list.expr)?;
                let values: Option<Vec<_>> = list
                    .list
                    .iter()
                    .map(|value| self.parameter(value, &operand))
                    .collect();
                Some(format!(
                    "{} IN ({})",
                    self.name(&operand),
                    values?.join(", ")
                ))
            }
            Expr::IsNotNull(inner) => {
                Some(format!("{} IS NOT NULL", self.name(&self.operand(inner)?)))
            }
            Expr::IsNull(inner) => {
                // MySQL's zero date is NULL to us but not to MySQL, whose IS NULL would miss it.
                let has_zeros = |operand: &Operand| {
                    self.is_mysql()
                        && matches!(operand.ty, Type::Date | Type::Timestamp | Type::Timestamptz)
                };
                Some(format!(
                    "{} IS NULL",
                    self.name(&self.operand(inner).filter(|operand| !has_zeros(operand))?)
                ))
            }
            Expr::Column(_) => Some(self.name(&self.operand(expr)?)),
            Expr::Not(inner) if matches!(**inner, Expr::Column(_)) => {
                Some(format!("NOT {}", self.condition(inner)?))
            }
            _ => None,
        }
    }

    fn comparison(&mut self, column: &Expr, op: Operator, constant: &Expr) -> Option<String> {
        let operand = self.operand(column)?;
        // Only `=` is sent for strings: equal bytes are equal under any collation, but the other
        // comparisons depend on it.
        let is_string = matches!(operand.ty, Type::Text | Type::Varchar(_));
        let op = match op {
            Operator::Eq => "=".to_owned(),
            Operator::NotEq if !is_string => "<>".to_owned(),
            Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq if !is_string => {
                op.to_string()
            }
            _ => return None,
        };
        Some(format!(
            "{} {op} {}",
            self.name(&operand),
            self.parameter(constant, &operand)?
        ))
    }

    fn operand(&self, expr: &Expr) -> Option<Operand> {
        match expr {
            Expr::Column(column) => {
                let position = self
                    .table
                    .columns
                    .iter()
                    .position(|known| known.name == column.name)
                    .filter(|at| self.table.comparable[*at])?;
                Some(Operand {
                    position,
                    ty: self.table.columns[position].ty.base(),
                    is_keyed: false,
                })
            }
            Expr::Cast(cast) => {
                let ty = [Type::Int4, Type::Int8]
                    .into_iter()
                    .find(|ty| ty.arrow() == *cast.field.data_type())?;
                Some(Operand {
                    ty,
                    ..self.operand(&cast.expr)?
                })
            }
            Expr::ScalarFunction(call) if describe(&call.func)?.name == "sort_key" => {
                Some(Operand {
                    is_keyed: true,
                    ..self.operand(&call.args[0])?
                })
            }
            _ => None,
        }
    }

    fn parameter(&mut self, constant: &Expr, operand: &Operand) -> Option<String> {
        let Expr::Literal(scalar, _) = constant else {
            return None;
        };
        let value = match scalar {
            datafusion::common::ScalarValue::Binary(Some(key)) if operand.is_keyed => {
                Value::from_sort_key(key, &operand.ty)?
            }
            _ if scalar.data_type() == operand.ty.arrow() => {
                Value::from_scalar(scalar, &operand.ty).ok()?
            }
            _ => return None,
        };
        // A string is sent only if it is ASCII: the database rejects characters that its encoding
        // lacks.
        if value.is_null()
            || value
                .as_str()
                .is_some_and(|text| !text.is_ascii() || text.contains('\0'))
        {
            return None;
        }
        let placeholder = match self.table.database.kind {
            DatabaseKind::Postgres => {
                format!("${}::text::{}", self.parameters.len() + 1, operand.ty)
            }
            DatabaseKind::Mysql => super::mysql::placeholder(&value)?.to_owned(),
        };
        self.parameters.push((value, operand.ty.clone()));
        Some(placeholder)
    }

    fn name(&self, operand: &Operand) -> String {
        self.table
            .database
            .kind
            .quote(&self.table.columns[operand.position].name)
    }

    fn is_mysql(&self) -> bool {
        self.table.database.kind == DatabaseKind::Mysql
    }
}
