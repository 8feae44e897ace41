//! Constants and parameters on and beside the values that a column holds.

use jiff::{SignedDuration, Timestamp};

use super::Generator;
use super::operand::Operand;
use crate::differential::expr::Expr;
use crate::differential::value::{Type, Value, quote};

impl Generator<'_> {
    /// Something to compare the operand with, not always of its own type.
    pub(crate) fn comparand(&mut self, operand: &Operand) -> Expr {
        let ty = operand.expr.ty;
        if self.dice.percent(2) {
            return self.untyped(ty, None);
        }
        match self.near(operand) {
            Value::Integer(integer) => self.integer(ty, integer),
            Value::Float(float) => self.float(ty, float),
            Value::Instant(instant) => self.instant(ty, instant),
            value => self.untyped(ty, Some(value.input(ty))),
        }
    }

    /// A constant of exactly the operand's type.
    pub(crate) fn own_value(&mut self, operand: &Operand) -> Expr {
        let ty = operand.expr.ty;
        let text = self.sample(operand).input(ty);
        Expr::constant(ty, quote(&text)).cast(ty)
    }

    pub(crate) fn sample(&mut self, operand: &Operand) -> Value {
        self.dice.pick(&operand.samples)
    }

    /// A string constant or a parameter, which takes its type from where it stands.
    pub(crate) fn untyped(&mut self, ty: Type, text: Option<String>) -> Expr {
        if self.allows_parameters && self.dice.percent(20) {
            return Expr::parameter(ty, text);
        }
        Expr::constant(ty, text.as_deref().map_or("NULL".to_owned(), quote))
    }

    fn typed(&mut self, ty: Type, text: String) -> Expr {
        self.untyped(ty, Some(text)).cast(ty)
    }

    /// One of the operand's values, or its neighbour.
    fn near(&mut self, operand: &Operand) -> Value {
        let value = self.sample(operand);
        if self.dice.percent(65) {
            return value;
        }
        let is_up = self.dice.percent(50);
        match value {
            Value::Integer(integer) => Value::Integer(integer + if is_up { 1 } else { -1 }),
            Value::Float(float) if operand.expr.ty == Type::Float4 => {
                let float = float as f32;
                Value::Float(
                    if is_up {
                        float.next_up()
                    } else {
                        float.next_down()
                    }
                    .into(),
                )
            }
            Value::Float(float) => Value::Float(if is_up {
                float.next_up()
            } else {
                float.next_down()
            }),
            Value::Instant(instant) => {
                let step = self.dice.pick(&[1, 500, 1_000, 1_000_000, 3_600_000_000]);
                let step = SignedDuration::from_micros(if is_up { step } else { -step });
                Value::Instant(instant + step)
            }
            Value::Text(mut text) if operand.expr.ty == Type::Text => {
                match self.dice.below(4) {
                    0 => text.push(self.dice.pick(&['a', ' ', '*', '\u{10ffff}'])),
                    1 => text = text.to_uppercase(),
                    2 => text = text.to_lowercase(),
                    _ => drop(text.pop()),
                }
                Value::Text(text)
            }
            Value::Text(_) if operand.expr.ty == Type::Inet => {
                let odd = [
                    "10.0.0.0/8",
                    "10.0.0.1/24",
                    "::ffff:10.0.0.1",
                    "10.0.0.3",
                    "::2",
                ];
                Value::Text(self.dice.pick(&odd).to_owned())
            }
            value => value,
        }
    }

    fn integer(&mut self, ty: Type, integer: i128) -> Expr {
        match self.dice.below(20) {
            0 | 1 => Expr::constant(ty, format!("{integer}.5")),
            2 => Expr::constant(ty, format!("{integer}.0")),
            3 => self.typed(Type::Float8, integer.to_string()),
            4 => {
                let outside = [
                    "128",
                    "-32769",
                    "5000000000",
                    "9223372036854775808",
                    "-1e30",
                ];
                Expr::constant(ty, self.dice.pick(&outside))
            }
            5 if Type::Int8.holds(integer) => self.typed(Type::Int8, integer.to_string()),
            6..=10 if ty.holds(integer) => self.untyped(ty, Some(integer.to_string())),
            _ => Expr::constant(ty, integer),
        }
    }

    fn float(&mut self, ty: Type, float: f64) -> Expr {
        let text = Value::Float(float).input(ty);
        match self.dice.below(20) {
            0 => {
                let special = self.dice.pick(&["NaN", "Infinity", "-Infinity", "-0", "0"]);
                self.untyped(ty, Some(special.to_owned()))
            }
            1 => Expr::constant(ty, self.dice.between(-1, 3)),
            2 | 3 => self.typed(Type::Float8, format!("{float:?}")),
            4 if (1e-30..1e30).contains(&float.abs()) => self.typed(Type::Float4, text),
            // In an IN list a bare number is read as a real, which not all of these fit.
            5..=12 if (1e-30..1e30).contains(&float.abs()) => Expr::constant(ty, text),
            _ => self.untyped(ty, Some(text)),
        }
    }

    fn instant(&mut self, ty: Type, instant: Timestamp) -> Expr {
        let local = instant.to_zoned_datetime(self.zone.clone());
        let day = local.strftime("%Y-%m-%d").to_string();
        let clock = local.strftime("%Y-%m-%d %H:%M:%S%.f").to_string();
        match self.dice.below(12) {
            0 => self.typed(Type::Date, day),
            1 => self.typed(Type::Timestamp, clock),
            2 => self.typed(Type::Timestamptz, instant.to_string()),
            3 => self.untyped(ty, Some(day)),
            _ if ty == Type::Date => self.untyped(ty, Some(day)),
            4..=8 if ty == Type::Timestamptz => self.untyped(ty, Some(instant.to_string())),
            _ => self.untyped(ty, Some(clock)),
        }
    }
}
