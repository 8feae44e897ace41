//! Columns and functions of columns that cannot fail on any row.

use jiff::{Timestamp, ZonedDateTime};

use super::{Generator, ZONES};
use crate::differential::expr::Expr;
use crate::differential::value::{Type, Value};

#[derive(Clone, Debug)]
pub(crate) struct Operand {
    pub(crate) expr: Expr,
    /// Values that it takes, or comes close to: what is worth comparing it with.
    pub(crate) samples: Vec<Value>,
    /// Whether it is a number that is safe in arithmetic and float sums.
    pub(crate) is_moderate: bool,
}

impl Operand {
    /// Applies a function whose results are close to its arguments.
    fn wrap(self, ty: Type, template: impl ToString) -> Operand {
        Operand {
            expr: Expr::call(ty, template, [self.expr]),
            ..self
        }
    }

    fn map(self, ty: Type, template: impl ToString, like: impl Fn(&Value) -> Value) -> Operand {
        Operand {
            samples: self.samples.iter().map(like).collect(),
            is_moderate: self.is_moderate && ty.is_number(),
            expr: Expr::call(ty, template, [self.expr]),
        }
    }

    /// Applies a function that gives small integers.
    fn count(self, ty: Type, template: impl ToString) -> Operand {
        Operand {
            expr: Expr::call(ty, template, [self.expr]),
            samples: (0..5).map(Value::Integer).collect(),
            is_moderate: true,
        }
    }

    fn into_text(self) -> Operand {
        let ty = self.expr.ty;
        self.map(Type::Text, "{}::text", |value| Value::Text(value.input(ty)))
    }
}

impl Generator<'_> {
    /// A column, or `percent` times in a hundred a function of one.
    pub(crate) fn operand(&mut self, percent: usize) -> Operand {
        let column = self.column();
        match self.dice.percent(percent) {
            true => self.function_of(column),
            false => column,
        }
    }

    fn function_of(&mut self, operand: Operand) -> Operand {
        let ty = operand.expr.ty;
        // Equal numerics of different scales would leave a group's key undetermined.
        if ty.is_scalar() && ty != Type::Numeric && self.dice.percent(20) {
            return self.conditional(operand);
        }
        match ty {
            Type::Int2 | Type::Int4 | Type::Int8 | Type::Numeric => self.of_integer(operand),
            Type::Float4 | Type::Float8 => self.of_float(operand),
            Type::Text => self.of_text(operand),
            Type::Timestamptz => self.of_instant(operand),
            Type::Bool if self.dice.percent(50) => operand.count(Type::Int4, "{}::integer"),
            Type::Bool => operand.into_text(),
            Type::Inet => operand.map(Type::Text, "host({})", Value::clone),
            Type::TextArray | Type::Int8Array if self.dice.percent(50) => {
                operand.count(Type::Int4, "cardinality({})")
            }
            Type::TextArray | Type::Int8Array => {
                let element = elements(&operand);
                let ty = element.expr.ty;
                element.wrap(ty, "{}[1]")
            }
            Type::Jsonb => operand.map(Type::Text, "({} -> 0 ->> 'c')", |_| {
                Value::Text("red".to_owned())
            }),
            Type::Date | Type::Timestamp => operand,
        }
    }

    pub(crate) fn conditional(&mut self, operand: Operand) -> Operand {
        let (ty, constant) = (operand.expr.ty, self.own_value(&operand));
        let value = operand.expr.clone();
        let expr = match self.dice.below(5) {
            0 => Expr::call(ty, "nullif({}, {})", [value, constant]),
            1 => Expr::call(ty, "coalesce({}, {})", [value, constant]),
            2 if !ty.is_float() => Expr::call(ty, "greatest({}, {})", [value, constant]),
            3 => Expr::call(ty, "CASE WHEN {} THEN {} END", [self.comparison(), value]),
            _ => {
                let arguments = [self.comparison(), constant, value];
                Expr::call(ty, "CASE WHEN {} THEN {} ELSE {} END", arguments)
            }
        };
        Operand { expr, ..operand }
    }

    fn of_integer(&mut self, operand: Operand) -> Operand {
        let ty = match operand.expr.ty {
            Type::Int2 => Type::Int4,
            ty => ty,
        };
        let n = self.dice.pick(&[2, 3, 10, 100]);
        let with = |function: fn(i128, i128) -> i128| {
            move |value: &Value| match value {
                Value::Integer(integer) => Value::Integer(function(*integer, n)),
                other => other.clone(),
            }
        };
        let bucket = with(|x, n| x.div_euclid(n) * n);
        match self.dice.below(12) {
            0 => operand.into_text(),
            1 => operand.wrap(Type::Numeric, "{}::numeric"),
            2 => operand.map(Type::Float8, "{}::float8", |value| match value {
                Value::Integer(integer) => Value::Float(*integer as f64),
                other => other.clone(),
            }),
            3 if ty.is_integer() => operand.wrap(Type::Int8, "{}::bigint"),
            4 if ty.is_integer() => {
                operand.map(ty, format!("({{}} / {n} * {n})"), with(|x, n| x / n * n))
            }
            5 if ty.is_integer() => operand.map(ty, format!("({{}} / {n})"), with(|x, n| x / n)),
            6 => operand.map(
                Type::Numeric,
                format!("(floor({{}} / {n}.0) * {n})"),
                bucket,
            ),
            7 if operand.is_moderate => {
                operand.map(ty, format!("({{}} + {n})"), with(|x, n| x + n))
            }
            8 if operand.is_moderate => {
                operand.map(ty, format!("({n} - {{}})"), with(|x, n| n - x))
            }
            9 if operand.is_moderate => {
                operand.map(ty, format!("abs({{}} * {n})"), with(|x, n| (x * n).abs()))
            }
            10 if operand.is_moderate => operand.count(Type::Int4, "width_bucket({}, 0, 10, 4)"),
            _ => operand.map(ty, format!("({{}} % {n})"), with(|x, n| x % n)),
        }
    }

    fn of_float(&mut self, operand: Operand) -> Operand {
        let ty = operand.expr.ty;
        let whole = |value: &Value| match value {
            Value::Float(float) => Value::Float(float.floor()),
            other => other.clone(),
        };
        match self.dice.below(9) {
            0 => operand.into_text(),
            1 => operand.wrap(Type::Float8, "{}::float8"),
            2 => operand.wrap(ty, "abs({})"),
            3 => operand.map(Type::Float8, "round({})", whole),
            4 if operand.is_moderate => operand.count(Type::Int4, "{}::integer"),
            5 if operand.is_moderate => operand.wrap(Type::Float8, "({} * 2)"),
            6 | 7 if operand.is_moderate => {
                let width = self.dice.pick(&["0.1", "0.5", "2", "10"]);
                let template = format!("(floor({{}} / {width}) * {width})");
                operand.map(Type::Float8, template, whole)
            }
            _ => operand.map(Type::Float8, "floor({})", whole),
        }
    }

    fn of_text(&mut self, operand: Operand) -> Operand {
        let with = |function: fn(&str) -> String| {
            move |value: &Value| Value::Text(function(&value.input(Type::Text)))
        };
        let start = with(|text| text.chars().take(2).collect());
        match self.dice.below(7) {
            0 => operand.map(Type::Text, "lower({})", with(str::to_ascii_lowercase)),
            1 => operand.map(Type::Text, "upper({})", with(str::to_ascii_uppercase)),
            2 => operand.map(Type::Text, "left({}, 2)", start),
            3 => operand.map(Type::Text, "substr({}, 1, 2)", start),
            4 => operand.map(Type::Text, "({} || '!')", with(|text| format!("{text}!"))),
            5 => operand.wrap(Type::Text, "{}::varchar::text"),
            _ => operand.count(Type::Int4, "length({})"),
        }
    }

    fn of_instant(&mut self, operand: Operand) -> Operand {
        let zone = self.zone.clone();
        let local = move |value: &Value| match value {
            Value::Instant(instant) => instant.to_zoned_datetime(zone.clone()),
            _ => Timestamp::UNIX_EPOCH.to_zoned_datetime(zone.clone()),
        };
        let units = [
            "second", "minute", "hour", "hour", "day", "day", "day", "week", "month", "month",
            "quarter", "year",
        ];
        let unit = self.dice.pick(&units);
        let truncated = |value: &Value| Value::Instant(truncate(local(value), unit));
        let year = |value: &Value| Value::Integer(local(value).year().into());
        let other_zone = self.dice.pick(ZONES);
        let seconds = self
            .dice
            .pick(&[1, 60, 300, 3_600, 21_600, 86_400, 604_800]);
        let bucket = |value: &Value| local(value).timestamp().as_second() / seconds * seconds;
        let epoch_bucket = format!("(floor(extract(epoch FROM {{}}) / {seconds}) * {seconds})");
        match self.dice.below(20) {
            0 | 1 => operand.wrap(Type::Date, "{}::date"),
            2 => operand.wrap(Type::Timestamp, "{}::timestamp"),
            3 => operand.wrap(
                Type::Timestamp,
                format!("({{}} AT TIME ZONE '{other_zone}')"),
            ),
            4 | 5 => operand.map(Type::Numeric, "extract(year FROM {})", year),
            6 => operand.map(Type::Float8, "date_part('year', {})", year),
            7 => {
                let field = self
                    .dice
                    .pick(&["month", "dow", "hour", "day", "quarter", "week"]);
                operand.count(Type::Numeric, format!("extract({field} FROM {{}})"))
            }
            8 | 9 => operand.map(Type::Numeric, epoch_bucket, |value| {
                Value::Integer(bucket(value).into())
            }),
            10 | 11 => {
                let width = self
                    .dice
                    .pick(&["15 minutes", "1 hour", "7 hours", "1 day", "1.5 s"]);
                let origin = self.dice.pick(&["1970-01-01 00:00+00", "2018-06-01 00:07"]);
                let template = format!("date_bin('{width}', {{}}, timestamptz '{origin}')");
                operand.wrap(Type::Timestamptz, template)
            }
            12 => operand.map(Type::Text, "to_char({}, 'YYYY-MM')", |value| {
                Value::Text(local(value).strftime("%Y-%m").to_string())
            }),
            13 => {
                let span = self.dice.pick(&["1 hour", "1 day", "1 month"]);
                operand.wrap(Type::Timestamptz, format!("({{}} + interval '{span}')"))
            }
            14 => {
                let template = format!("date_trunc('{unit}', {{}}, '{other_zone}')");
                operand.map(Type::Timestamptz, template, truncated)
            }
            _ => operand.map(
                Type::Timestamptz,
                format!("date_trunc('{unit}', {{}})"),
                truncated,
            ),
        }
    }
}

/// An array column seen as its elements, for drawing constants.
pub(crate) fn elements(array: &Operand) -> Operand {
    let ty = array.expr.ty.element().unwrap();
    let elements = array.samples.iter().flat_map(|sample| match sample {
        Value::Array(elements) => elements.clone(),
        _ => Vec::new(),
    });
    let mut samples: Vec<_> = elements.flatten().collect();
    samples.push(match ty {
        Type::Text => Value::Text("unused".to_owned()),
        _ => Value::Integer(9),
    });
    Operand {
        expr: Expr::call(ty, "{}", [array.expr.clone()]),
        samples,
        is_moderate: false,
    }
}

/// Near enough to `date_trunc` that equality often holds.
fn truncate(time: ZonedDateTime, unit: &str) -> Timestamp {
    let pattern = match unit {
        "second" => "%Y-%m-%d %H:%M:%S",
        "minute" => "%Y-%m-%d %H:%M",
        "hour" => "%Y-%m-%d %H:00",
        "day" | "week" => "%Y-%m-%d",
        "month" => "%Y-%m-01",
        _ => "%Y-01-01",
    };
    let start: jiff::civil::DateTime = time.strftime(pattern).to_string().parse().unwrap();
    start
        .to_zoned_datetime(time.time_zone().clone())
        .unwrap()
        .timestamp()
}
