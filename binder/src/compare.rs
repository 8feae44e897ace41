//! Comparisons: of scalars, of rows, and with lists and arrays.

use std::sync::Arc;

use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};
use elastigres_functions::Function;
use elastigres_functions::builtins::forms;
use elastigres_functions::call::{Call, literal};
use elastigres_functions::cast::{coerces_implicitly, number_rank};
use elastigres_functions::declaration::{ClusterQuery, Containment, Declaration};
use elastigres_types::numeric::Rounding;
use elastigres_types::{Result, Type, Value, bail, err};
use sqlparser::ast;

use crate::coerce::common_type;
use crate::conditional::balanced;
use crate::large_operand::LargeOperands;
use crate::overload::no_such_operator;
use crate::{Binder, Typed, exprs};

/// One side of a comparison: `(a, b)` compares field by field, with its own rules for NULL.
#[derive(Clone)]
pub(crate) enum Operand {
    Scalar(Typed),
    Row(Vec<Typed>),
}

impl Operand {
    pub(crate) fn large_fields(&self) -> LargeOperands {
        LargeOperands::among(self.fields())
    }

    pub(crate) fn fields(&self) -> &[Typed] {
        match self {
            Self::Scalar(value) => std::slice::from_ref(value),
            Self::Row(fields) => fields,
        }
    }
}

pub(crate) fn comparison_operator(spelling: &str) -> Option<Operator> {
    Some(match spelling {
        "=" => Operator::Eq,
        "<>" => Operator::NotEq,
        "<" => Operator::Lt,
        "<=" => Operator::LtEq,
        ">" => Operator::Gt,
        ">=" => Operator::GtEq,
        _ => return None,
    })
}

fn spelling(op: Operator) -> String {
    match op {
        Operator::NotEq => "<>".to_owned(),
        Operator::IsDistinctFrom | Operator::IsNotDistinctFrom => "=".to_owned(),
        _ => op.to_string(),
    }
}

fn orders(op: Operator) -> bool {
    matches!(
        op,
        Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq
    )
}

/// The type in which PostgreSQL's operators compare the two.
pub(crate) fn comparison_type(op: Operator, left: &Type, right: &Type) -> Result<Type> {
    let (first, second) = (left.base(), right.base());
    let is_oid = |ty: &Type| *ty == Type::Oid || ty.is_reg();
    let chosen = match (&first, &second) {
        (Type::Unknown | Type::Varchar(_), Type::Unknown | Type::Varchar(_)) => Some(Type::Text),
        _ if is_oid(&first) || is_oid(&second) => Some(Type::Oid),
        (Type::Unknown, ty) | (ty, Type::Unknown) => Some(ty.clone()),
        _ if first == second => Some(first.clone()),
        _ if number_rank(&first).is_some() && (first.is_float() || second.is_float()) => {
            Some(Type::Float8)
        }
        (Type::Char(_), Type::Varchar(_)) | (Type::Varchar(_), Type::Char(_)) => {
            Some(Type::Char(None))
        }
        _ if coerces_implicitly(&first, &Type::Text) => Some(Type::Text),
        (Type::Array(_), Type::Array(_)) => None,
        _ => Some(if coerces_implicitly(&first, &second) {
            second.clone()
        } else {
            first.clone()
        }),
    };
    let fits = |ty: &Type| {
        ty.is_comparable() && coerces_implicitly(&first, ty) && coerces_implicitly(&second, ty)
    };
    chosen
        .filter(fits)
        .ok_or_else(|| no_such_operator(&spelling(op), &[first.clone(), second.clone()]))
}

impl Binder<'_> {
    pub(crate) fn operand(&mut self, operand: &ast::Expr) -> Result<Operand> {
        match super::special::row_fields(operand) {
            Some(fields) => fields
                .into_iter()
                .map(|field| self.expr(field))
                .collect::<Result<_>>()
                .map(Operand::Row),
            None => self.expr(operand).map(Operand::Scalar),
        }
    }

    fn scalar(&mut self, operand: Operand) -> Result<Typed> {
        match operand {
            Operand::Scalar(value) => Ok(value),
            Operand::Row(fields) => self.anonymous_record(fields),
        }
    }

    pub(crate) fn compare_operands(
        &mut self,
        op: Operator,
        left: Operand,
        right: Operand,
    ) -> Result<Expr> {
        let (left, right) = match (left, right) {
            (Operand::Row(left), Operand::Row(right)) => (left, right),
            (left, right) => (vec![self.scalar(left)?], vec![self.scalar(right)?]),
        };
        if left.len() != right.len() {
            bail!(SyntaxError, "unequal number of entries in row expressions");
        }
        let mut pairs = left.into_iter().zip(right).rev();
        let Some((left, right)) = pairs.next() else {
            bail!(FeatureNotSupported, "cannot compare rows of zero length")
        };
        let last = self.compare(op, left, right)?;
        pairs.try_fold(last, |rest, (left, right)| {
            Ok(match op {
                Operator::Eq | Operator::IsNotDistinctFrom => {
                    self.compare(op, left, right)?.and(rest)
                }
                Operator::NotEq | Operator::IsDistinctFrom => {
                    self.compare(op, left, right)?.or(rest)
                }
                _ => {
                    let strict = if matches!(op, Operator::Lt | Operator::LtEq) {
                        Operator::Lt
                    } else {
                        Operator::Gt
                    };
                    let large = LargeOperands::among([&left, &right]);
                    let test = self
                        .compare(strict, left.clone(), right.clone())?
                        .or(self.compare(Operator::Eq, left, right)?.and(rest));
                    large.once_in(test, &Type::Bool)?
                }
            })
        })
    }

    pub(crate) fn compare(&mut self, op: Operator, left: Typed, right: Typed) -> Result<Expr> {
        let (left, right) = self.rules.convert_comparands(self, left, right)?;
        let swapped = || integer_with_constant(op.swap()?, &right, &left);
        if let Some(direct) = integer_with_constant(op, &left, &right).or_else(swapped) {
            return LargeOperands::among([&left, &right]).once_in(direct, &Type::Bool);
        }
        let ty = comparison_type(op, &left.ty, &right.ty)?;
        let mut key = |value: Typed| {
            let value = self.implicit(value, &ty)?;
            let is_bare = if orders(op) {
                ty.sorts_natively()
            } else {
                ty.equates_natively()
            };
            if is_bare && !(ty.is_float() && literal(&value.expr).is_some()) {
                Ok(value.expr)
            } else {
                self.sort_key(value)
            }
        };
        Ok(binary_expr(key(left)?, op, key(right)?))
    }

    /// An expression that Arrow orders and equates as PostgreSQL does the value.
    pub(crate) fn sort_key(&mut self, value: Typed) -> Result<Expr> {
        if value.ty.sorts_natively() && !value.ty.is_float() {
            return Ok(value.expr);
        }
        let returns = if value.ty.is_float() {
            value.ty.clone()
        } else {
            Type::Bytea
        };
        Ok(self.apply(forms::sort_key(), vec![value], returns)?.expr)
    }

    /// Like [`Binder::sort_key`], but only for equality. Floats need no key here, because
    /// DataFusion's `=`, joins and groups already treat -0 as 0.
    pub(crate) fn equality_key(&mut self, value: Typed) -> Result<Expr> {
        if value.ty.equates_natively() {
            Ok(value.expr)
        } else {
            self.sort_key(value)
        }
    }

    pub(crate) fn in_list(
        &mut self,
        operand: &ast::Expr,
        list: &[ast::Expr],
        negated: bool,
    ) -> Result<Expr> {
        let left = self.operand(operand)?;
        let items = list
            .iter()
            .map(|item| self.operand(item))
            .collect::<Result<Vec<_>>>()?;
        let (op, connective) = if negated {
            (Operator::NotEq, Operator::And)
        } else {
            (Operator::Eq, Operator::Or)
        };
        // As in PostgreSQL, several items that read no column share a type with the left side.
        let constant = |item: &Operand| match item {
            Operand::Scalar(value) if !value.expr.any_column_refs() => Some(value.clone()),
            _ => None,
        };
        let constants: Vec<Typed> = items.iter().filter_map(constant).collect();
        let (mut tests, mut rest) = (Vec::new(), items);
        if let (Operand::Scalar(left), 2..) = (&left, constants.len())
            && !constants
                .iter()
                .any(|item| self.rules.converts_comparands(left, item))
        {
            let types = constants.iter().map(|item| &item.ty);
            let shared = common_type([&left.ty].into_iter().chain(types.clone()))
                .ok()
                .map(|ty| ty.base());
            if let Some(ty) =
                shared.filter(|ty| types.clone().all(|item| coerces_implicitly(item, ty)))
            {
                let constants = constants
                    .into_iter()
                    .map(|item| self.implicit(item, &ty))
                    .collect::<Result<_>>()?;
                tests.push(self.one_of(left.clone(), constants, &ty, negated)?);
                rest.retain(|item| constant(item).is_none());
            }
        }
        for item in rest {
            tests.push(self.compare_operands(op, left.clone(), item)?);
        }
        left.large_fields()
            .once_in(balanced(connective, tests), &Type::Bool)
    }

    /// `value [NOT] IN (items)`, where all items are of type `item_type`.
    fn one_of(
        &mut self,
        value: Typed,
        items: Vec<Typed>,
        item_type: &Type,
        negated: bool,
    ) -> Result<Expr> {
        let ty = comparison_type(Operator::Eq, &value.ty, item_type)?;
        if items.is_empty() {
            return Ok(lit(negated));
        }
        if let Some(list) = items
            .iter()
            .map(|item| whole_number(item, &value.ty))
            .collect()
        {
            return Ok(value.expr.in_list(list, negated));
        }
        // DataFusion's IN treats 0 and -0 as different, so such a list is compared item by item.
        let may_hold_zero = ty.is_float()
            && items
                .iter()
                .any(|item| item.value().is_none_or(|value| value.as_f64() == Some(0.0)));
        if may_hold_zero {
            let (op, connective) = if negated {
                (Operator::NotEq, Operator::And)
            } else {
                (Operator::Eq, Operator::Or)
            };
            return Ok(balanced(
                connective,
                items
                    .into_iter()
                    .map(|item| self.compare(op, value.clone(), item))
                    .collect::<Result<_>>()?,
            ));
        }
        let mut key = |value| {
            let value = self.implicit(value, &ty)?;
            self.equality_key(value)
        };
        Ok(key(value)?.in_list(items.into_iter().map(key).collect::<Result<_>>()?, negated))
    }

    /// `value op ALL (array)` if `all`, and otherwise `value op ANY (array)`.
    pub(crate) fn quantified(
        &mut self,
        operator: &str,
        value: Typed,
        array: Typed,
        all: bool,
    ) -> Result<Typed> {
        let element = match array.ty.element() {
            Some(element) => element.clone(),
            None if array.ty == Type::Unknown => Type::Unknown,
            None => bail!(
                WrongObjectType,
                "op ANY/ALL (array) requires array on right side"
            ),
        };
        let Some(op) = comparison_operator(operator) else {
            let sample = Typed::constant(Value::Null, element)?;
            let (test, args) = self.resolve_operator(operator, vec![value, sample])?;
            if test.returns != Type::Bool {
                bail!(
                    WrongObjectType,
                    "op ANY/ALL (array) requires operator to yield boolean"
                );
            }
            let array = self.implicit(array, &test.args[1].base().array())?;
            return self.over_elements(
                operator,
                args[0].clone(),
                array,
                all,
                move |left, right| test.evaluate(&[left.clone(), right.clone()]),
            );
        };
        let ty = match comparison_type(op, &value.ty, &element)? {
            Type::Array(_) => {
                return Err(err!(
                    UndefinedObject,
                    "could not find array type for data type {}",
                    value.ty
                ));
            }
            ty => ty,
        };
        let array = self.implicit(array, &ty.clone().array())?;
        if let Some(Value::Array(items)) = array.value()
            && !value.expr.is_volatile()
        {
            let items = items
                .into_iter()
                .map(|item| Typed::constant(item, ty.clone()))
                .collect::<Result<Vec<_>>>()?;
            let large = LargeOperands::among([&value]);
            let test = match (op, all) {
                (Operator::Eq, false) | (Operator::NotEq, true) => {
                    self.one_of(value, items, &ty, all)?
                }
                _ => balanced(
                    if all { Operator::And } else { Operator::Or },
                    items
                        .into_iter()
                        .map(|item| self.compare(op, value.clone(), item))
                        .collect::<Result<_>>()?,
                ),
            };
            return large.once_in(test, &Type::Bool).map(Typed::boolean);
        }
        let value = self.implicit(value, &ty)?;
        self.over_elements(operator, value, array, all, move |left, right| {
            let ordering = (!left.is_null() && !right.is_null()).then(|| left.compare(right, &ty));
            Ok(ordering
                .map(|ordering| match op {
                    Operator::Eq => ordering.is_eq(),
                    Operator::Lt => ordering.is_lt(),
                    Operator::LtEq => ordering.is_le(),
                    Operator::Gt => ordering.is_gt(),
                    Operator::GtEq => ordering.is_ge(),
                    _ => ordering.is_ne(),
                })
                .into())
        })
    }

    fn over_elements(
        &mut self,
        operator: &str,
        value: Typed,
        array: Typed,
        all: bool,
        test: impl Fn(&Value, &Value) -> Result<Value> + Send + Sync + 'static,
    ) -> Result<Typed> {
        let mut function = Function::new(
            &format!(
                "{operator} {}(any, any) -> bool",
                if all { "all" } else { "any" }
            ),
            move |args| {
                let mut answer = Some(all).filter(|_| !args[1].is_null());
                for item in args.array(1) {
                    match test(&args[0], item)? {
                        Value::Bool(holds) if holds != all => return Ok(Some(holds)),
                        Value::Null => answer = None,
                        _ => {}
                    }
                }
                Ok(answer)
            },
        );
        if comparison_operator(operator) == Some(Operator::Eq) && !all {
            function = function.declaring(&[
                Declaration::CannotFail,
                Declaration::ClusterQuery(ClusterQuery::Containment(Containment::ElementOf)),
            ]);
        }
        self.apply(function.called_on_null(), vec![value, array], Type::Bool)
    }

    /// Calls a function that is in no registry, on arguments that are already of the right types.
    pub(crate) fn apply(
        &mut self,
        function: Function,
        args: Vec<Typed>,
        returns: Type,
    ) -> Result<Typed> {
        let types = args.iter().map(|arg| arg.ty.clone()).collect();
        self.invoke(
            Call::new(Arc::new(function), types, returns, &self.context.zone),
            args,
        )
    }

    /// `IS NULL` if `null`, and otherwise `IS NOT NULL`. A row passes if every field does.
    pub(crate) fn null_test(&mut self, operand: &ast::Expr, null: bool) -> Result<Expr> {
        let operand = self.operand(operand)?;
        let large = operand.large_fields();
        let fields = match operand {
            Operand::Row(fields) => fields,
            Operand::Scalar(
                record @ Typed {
                    ty: Type::Record(_),
                    ..
                },
            ) => self
                .fields(&record)?
                .into_iter()
                .map(|field| field.value)
                .collect(),
            Operand::Scalar(value) => vec![value],
        };
        let test = balanced(
            Operator::And,
            exprs(fields)
                .into_iter()
                .map(|field| {
                    if null {
                        field.is_null()
                    } else {
                        field.is_not_null()
                    }
                })
                .collect(),
        );
        large.once_in(test, &Type::Bool)
    }
}

/// The constant as a literal of the integer type `ty`, if it is exactly one.
fn whole_number(constant: &Typed, ty: &Type) -> Option<Expr> {
    ty.is_integer().then_some(())?;
    let value = match constant.value()? {
        Value::Null if constant.ty.is_integer() => Value::Null,
        Value::Numeric(number) => Value::integer(number.to_i128()?, ty).ok()?,
        value if constant.ty.is_integer() => Value::integer(value.as_i64()?, ty).ok()?,
        _ => return None,
    };
    Some(lit(value.to_scalar(ty).ok()?))
}

/// Compares an integer with an integer or numeric constant without casting the integer, because a
/// cast would keep a filter on a column from being pushed down.
fn integer_with_constant(op: Operator, integer: &Typed, constant: &Typed) -> Option<Expr> {
    let compared = |op, bound| binary_expr(integer.expr.clone(), op, bound);
    if let Some(whole) = whole_number(constant, &integer.ty) {
        return Some(compared(op, whole));
    }
    let Some(Value::Numeric(number)) = constant.value().filter(|_| !integer.expr.is_volatile())
    else {
        return None;
    };
    let bound = |rounding| {
        whole_number(
            &Typed::constant(number.round(0, rounding), Type::Numeric(None)).ok()?,
            &integer.ty,
        )
    };
    let (below, above) = (bound(Rounding::Floor)?, bound(Rounding::Ceiling)?);
    match op {
        Operator::Lt | Operator::LtEq => Some(compared(Operator::LtEq, below)),
        Operator::Gt | Operator::GtEq => Some(compared(Operator::GtEq, above)),
        Operator::Eq => Some(compared(Operator::Gt, below).and(compared(Operator::Lt, above))),
        Operator::NotEq => {
            Some(compared(Operator::LtEq, below).or(compared(Operator::GtEq, above)))
        }
        _ => None,
    }
}
