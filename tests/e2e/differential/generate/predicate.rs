//! Conditions for WHERE, FILTER, ON and CASE.

use serde_json::json;

use super::Generator;
use super::operand::{Operand, elements};
use crate::differential::data::child;
use crate::differential::expr::Expr;
use crate::differential::value::{Type, Value};

const OPERATORS: &[&str] = &["=", "=", "<>", "<", "<=", ">", ">="];

/// Includes what Lucene reads differently: anchors, its own operators, classes and newlines.
const REGEXES: &[&str] = &[
    "^a",
    "c$",
    "^a.c$",
    "b",
    "^$",
    "",
    "^(AA|DL)$",
    "^a|z$",
    "[A-Z]",
    "^[^a]",
    "a+b?",
    "^.$",
    "^.{3}$",
    r"\d",
    r"^\w+$",
    r"\s",
    r"a\.c",
    r"a\*",
    r"\\",
    "@",
    "#",
    "~",
    "<1-2>",
    "a&b",
    "\"",
    "^é",
    "^[[:upper:]]+$",
    "(?i)^abc",
    "red-(fox|hen)",
    "^a{200}",
    r"(.)\1",
    "^日本.*",
];

impl Generator<'_> {
    pub(crate) fn predicate(&mut self, depth: usize) -> Expr {
        if depth == 0 {
            return self.leaf();
        }
        let first = self.predicate(depth - 1);
        let other_depth = self.dice.below(depth);
        match self.dice.below(20) {
            0..=6 => Expr::test("({} AND {})", [first, self.predicate(other_depth)]),
            7..=13 => Expr::test("({} OR {})", [first, self.predicate(other_depth)]),
            14..=17 => Expr::test("(NOT {})", [first]),
            18 => Expr::test("coalesce({}, true)", [first]),
            _ => self.truth_test(first),
        }
    }

    /// A simple test of a bare column.
    pub(crate) fn comparison(&mut self) -> Expr {
        let column = self.column();
        match column.expr.ty.is_scalar() {
            true => self.compare(&column),
            false => self.null_test(column.expr),
        }
    }

    pub(crate) fn compare(&mut self, operand: &Operand) -> Expr {
        let mut sides = [operand.expr.clone(), self.comparand(operand)];
        if self.dice.percent(10) {
            sides.reverse();
        }
        Expr::test(format!("({{}} {} {{}})", self.dice.pick(OPERATORS)), sides)
    }

    fn leaf(&mut self) -> Expr {
        if self.dice.percent(1) {
            let constant = self.dice.pick(&["true", "false", "NULL::boolean"]);
            return Expr::constant(Type::Bool, constant);
        }
        let operand = self.operand(20);
        match operand.expr.ty {
            _ if self.dice.percent(10) => self.null_test(operand.expr),
            Type::TextArray | Type::Int8Array => self.array_test(&operand),
            Type::Jsonb => self.containment(operand.expr),
            Type::Text if self.dice.percent(40) => self.pattern_match(&operand),
            Type::Bool if self.dice.percent(30) => operand.expr,
            Type::Bool if self.dice.percent(40) => self.truth_test(operand.expr),
            Type::Inet if self.dice.percent(20) => {
                let network = self
                    .dice
                    .pick(&["10.0.0.0/8", "0.0.0.0/0", "::/0", "2001:db8::/32"]);
                Expr::test(format!("({{}} <<= '{network}')"), [operand.expr])
            }
            Type::Timestamptz if self.dice.percent(5) => {
                let span = self.dice.pick(&["15 minutes", "1 day", "100 years"]);
                Expr::test(
                    format!("({{}} > now() - interval '{span}')"),
                    [operand.expr],
                )
            }
            _ => self.scalar_test(&operand),
        }
    }

    fn scalar_test(&mut self, operand: &Operand) -> Expr {
        let value = operand.expr.clone();
        let not = self.dice.pick(&["", "", "NOT "]);
        match self.dice.below(20) {
            0..=2 => {
                let symmetric = self.dice.pick(&["", "", "SYMMETRIC "]);
                let arguments = [value, self.comparand(operand), self.comparand(operand)];
                Expr::test(
                    format!("({{}} {not}BETWEEN {symmetric}{{}} AND {{}})"),
                    arguments,
                )
            }
            3..=6 => {
                let length = self.dice.pick(&[1, 2, 2, 3, 3, 4, 6, 40]);
                let list = (0..length).map(|_| self.comparand(operand)).collect();
                Expr::test(format!("({{}} {not}IN ({{}}))"), [value, Expr::list(list)])
            }
            7 => {
                let template = self.dice.pick(&["({} = ANY ({}))", "({} <> ALL ({}))"]);
                Expr::test(template, [value, self.array_of(operand)])
            }
            8 | 9 => {
                let template = format!("({{}} IS {not}DISTINCT FROM {{}})");
                Expr::test(template, [value, self.comparand(operand)])
            }
            10 | 11 => {
                let other = self.operand(20).expr;
                if !other.ty.compares_with(value.ty) {
                    return self.compare(operand);
                }
                let operator = self.dice.pick(&[OPERATORS, &["IS DISTINCT FROM"]].concat());
                Expr::test(format!("({{}} {operator} {{}})"), [value, other])
            }
            _ => self.compare(operand),
        }
    }

    fn null_test(&mut self, value: Expr) -> Expr {
        Expr::test(
            self.dice.pick(&["({} IS NULL)", "({} IS NOT NULL)"]),
            [value],
        )
    }

    fn truth_test(&mut self, value: Expr) -> Expr {
        let not = self.dice.pick(&["", "NOT "]);
        let truth = self.dice.pick(&["TRUE", "FALSE", "UNKNOWN"]);
        Expr::test(format!("({{}} IS {not}{truth})"), [value])
    }

    fn pattern_match(&mut self, operand: &Operand) -> Expr {
        let text = self.sample(operand).input(Type::Text);
        let (operator, pattern) = match self.dice.below(12) {
            0 | 1 => {
                let prefix = text.chars().take(self.dice.below(4)).collect();
                let arguments = [operand.expr.clone(), self.untyped(Type::Text, Some(prefix))];
                return Expr::test("starts_with({}, {})", arguments);
            }
            2..=4 => {
                let operator = self.dice.pick(&["~", "~", "~", "!~", "~*"]);
                (operator, self.dice.pick(REGEXES).to_owned())
            }
            5 => {
                let pattern = self.dice.pick(&["a%", "(AA|DL)", "_", "%[0-9]+", "a.c"]);
                ("SIMILAR TO", pattern.to_owned())
            }
            _ => {
                let operator = self
                    .dice
                    .pick(&["LIKE", "LIKE", "LIKE", "NOT LIKE", "ILIKE"]);
                (operator, self.like_pattern(&text))
            }
        };
        let arguments = [
            operand.expr.clone(),
            self.untyped(Type::Text, Some(pattern)),
        ];
        Expr::test(format!("({{}} {operator} {{}})"), arguments)
    }

    fn like_pattern(&mut self, text: &str) -> String {
        let mut pattern = String::from(self.dice.pick(&["", "", "%"]));
        for letter in text.chars().take(self.dice.pick(&[1, 2, 3, 8])) {
            match self.dice.below(12) {
                0 => pattern.push('_'),
                1 => pattern.push('%'),
                2 => pattern.extend(['\\', letter]),
                3 if letter.is_alphabetic() => pattern.extend(letter.to_uppercase()),
                _ if matches!(letter, '%' | '_' | '\\') => pattern.extend(['\\', letter]),
                _ => pattern.push(letter),
            }
        }
        pattern + self.dice.pick(&["", "%"])
    }

    fn array_test(&mut self, array: &Operand) -> Expr {
        let (value, element) = (array.expr.clone(), elements(array));
        if self.dice.percent(45) {
            let operator = self
                .dice
                .pick(&["= ANY", "= ANY", "= ANY", "<> ALL", "< ANY", "= ALL"]);
            let arguments = [self.comparand(&element), value];
            return Expr::test(format!("({{}} {operator} ({{}}))"), arguments);
        }
        let operator = self.dice.pick(&["&&", "&&", "@>", "@>", "<@", "="]);
        Expr::test(
            format!("({{}} {operator} {{}})"),
            [value, self.array_of(&element)],
        )
    }

    /// An array of the operand's values, perhaps empty or with a NULL.
    fn array_of(&mut self, operand: &Operand) -> Expr {
        let ty = operand.expr.ty;
        let length = self.dice.pick(&[0, 1, 1, 2, 2, 3]);
        if length > 0 && self.dice.percent(40) {
            let list = (0..length).map(|_| self.own_value(operand)).collect();
            return Expr::call(Type::TextArray, "ARRAY[{}]", [Expr::list(list)]);
        }
        let values = (0..length).map(|_| (!self.dice.percent(8)).then(|| self.sample(operand)));
        let text = Value::Array(values.collect()).input(ty);
        self.untyped(Type::TextArray, Some(text))
    }

    fn containment(&mut self, value: Expr) -> Expr {
        let dice = &mut self.dice;
        let wanted = match dice.below(10) {
            0 => dice.pick(&[
                json!([]),
                json!([{}]),
                json!({"c": "red"}),
                json!([{"q": 2.0}]),
            ]),
            1 | 2 => json!([child(dice), child(dice)]),
            _ => json!([child(dice)]),
        };
        let wanted = self.untyped(Type::Jsonb, Some(wanted.to_string()));
        Expr::test("({} @> {})", [value, wanted])
    }
}
