//! The definition of a function or operator: its signature and its body.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use datafusion::logical_expr::ColumnarValue;
use elastigres_types::{Column, Interval, Numeric, Result, Type, Value, Zone};

use crate::aggregates::Reducer;
use crate::declaration::{Declaration, Declarations};
use crate::kernels::Columns;
use crate::kernels::numeric::Arithmetic;

/// One overload of a function.
///
/// The signature is written as in `CREATE FUNCTION`, with the type names of `pg_type`:
///
/// ```text
/// substr(text, int4) -> text
/// array_append(anycompatiblearray, anycompatible) -> anycompatiblearray
/// make_interval(years int4 = 0, months int4 = 0) -> interval
/// concat(any...) -> text
/// jsonb_each(jsonb) -> (key text, value jsonb)
/// ```
///
/// A function is strict and immutable within a statement unless it says otherwise.
#[derive(Clone)]
pub struct Function {
    pub signature: Signature,
    pub body: Body,
    pub strict: bool,
    pub volatile: bool,
    pub declared: Declarations,
    /// For a cast: how it was asked for, which decides whether it cuts a long string short.
    pub coercion: Option<crate::cast::Coercion>,
    pub(crate) arithmetic: Option<Arithmetic>,
}

pub type RowSet = Box<dyn Iterator<Item = Result<Value>> + Send>;
type RowBody = dyn Fn(&Args) -> Result<Value> + Send + Sync;
type SetBody = dyn Fn(&Args) -> Result<RowSet> + Send + Sync;
/// Gives `None` for columns that it leaves to the row body.
#[derive(Clone)]
pub struct Kernel(pub(crate) Arc<KernelBody>);
type KernelBody = dyn Fn(&Columns) -> Result<Option<ColumnarValue>> + Send + Sync;

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Kernel")
    }
}

#[derive(Clone)]
pub enum Body {
    Row(Arc<RowBody>, Option<Kernel>),
    Set(Arc<SetBody>),
    Aggregate(Reducer),
    /// Computed from the frame or the partition, as the function's declared role says.
    Window,
}

impl Function {
    /// A function that gives one value for each row.
    ///
    /// # Panics
    /// If `signature` is malformed.
    pub fn new<V: Into<Value>>(
        signature: &str,
        body: impl Fn(&Args) -> Result<V> + Send + Sync + 'static,
    ) -> Self {
        Self::with_body(
            Signature::parse(signature),
            Body::Row(Arc::new(move |args| body(args).map(Into::into)), None),
        )
    }

    /// A set-returning function. With several result columns, each row is a [`Value::Record`].
    ///
    /// # Panics
    /// If `signature` is malformed.
    pub fn set_returning(
        signature: &str,
        body: impl Fn(&Args) -> Result<Vec<Value>> + Send + Sync + 'static,
    ) -> Self {
        Self::streaming(signature, move |args| {
            Ok(Box::new(body(args)?.into_iter().map(Ok)))
        })
    }

    /// A set-returning function whose rows are made as they are read.
    pub(crate) fn streaming(
        signature: &str,
        body: impl Fn(&Args) -> Result<RowSet> + Send + Sync + 'static,
    ) -> Self {
        Self::with_body(Signature::parse(signature), Body::Set(Arc::new(body)))
    }

    pub(crate) fn with_body(signature: Signature, body: Body) -> Self {
        Self {
            signature,
            body,
            strict: true,
            volatile: false,
            declared: Declarations::default(),
            coercion: None,
            arithmetic: None,
        }
    }

    /// Has the body called for NULL arguments too.
    pub fn called_on_null(mut self) -> Self {
        self.strict = false;
        self
    }

    /// Has the body called for every row, and never while planning.
    pub fn volatile(mut self) -> Self {
        self.volatile = true;
        self
    }

    /// Adds promises that the planner may rely on.
    pub fn declaring(mut self, declarations: &[Declaration]) -> Self {
        self.declared.declare(declarations);
        self
    }

    /// Adds a faster way to compute whole columns.
    pub(crate) fn vectorised(
        mut self,
        kernel: impl Fn(&Columns) -> Result<Option<ColumnarValue>> + Send + Sync + 'static,
    ) -> Self {
        if let Body::Row(_, slot) = &mut self.body {
            *slot = Some(Kernel(Arc::new(kernel)));
        }
        self
    }

    /// Says what the function does to numerics, from which its kernel follows.
    pub(crate) fn computing(mut self, arithmetic: Arithmetic) -> Self {
        self.arithmetic = Some(arithmetic);
        self.vectorised(move |args| arithmetic.kernel(args))
    }

    pub fn name(&self) -> &str {
        &self.signature.name
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Row(..) => "Row",
            Self::Set(_) => "Set",
            Self::Aggregate(_) => "Aggregate",
            Self::Window => "Window",
        })
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.signature.fmt(f)
    }
}

/// The arguments of one call, already of the declared types.
///
/// The typed accessors panic on NULL or on a type that the signature rules out.
#[derive(Debug)]
pub struct Args<'a> {
    pub values: &'a [Value],
    pub types: &'a [Type],
    pub returns: &'a Type,
    pub zone: &'a Zone,
}

impl Deref for Args<'_> {
    type Target = [Value];

    fn deref(&self) -> &[Value] {
        self.values
    }
}

impl Args<'_> {
    pub fn text(&self, index: usize) -> &str {
        self[index].as_str().unwrap_or_else(|| self.mismatch(index))
    }

    /// An integer, an oid, or the days or microseconds of a date or time.
    pub fn int(&self, index: usize) -> i64 {
        self[index].as_i64().unwrap_or_else(|| self.mismatch(index))
    }

    pub fn bool(&self, index: usize) -> bool {
        self[index] == Value::Bool(true)
    }

    pub fn float(&self, index: usize) -> f64 {
        self[index].as_f64().unwrap_or_else(|| self.mismatch(index))
    }

    pub fn numeric(&self, index: usize) -> &Numeric {
        match &self[index] {
            Value::Numeric(value) => value,
            _ => self.mismatch(index),
        }
    }

    pub fn interval(&self, index: usize) -> Interval {
        match &self[index] {
            Value::Interval(value) => *value,
            _ => self.mismatch(index),
        }
    }

    pub fn bytes(&self, index: usize) -> &[u8] {
        match &self[index] {
            Value::Bytea(value) => value,
            _ => self.mismatch(index),
        }
    }

    /// The elements of an array; none for NULL.
    pub fn array(&self, index: usize) -> &[Value] {
        match &self[index] {
            Value::Array(items) => items,
            Value::Null => &[],
            _ => self.mismatch(index),
        }
    }

    /// Text that may be NULL or left out.
    pub(crate) fn optional_text(&self, index: usize) -> Option<&str> {
        self.get(index).and_then(Value::as_str)
    }

    /// An integer that may be NULL or left out.
    pub fn optional_int(&self, index: usize) -> Option<i64> {
        self.get(index).and_then(Value::as_i64)
    }

    /// The type of the elements of an array argument.
    pub(crate) fn element_type(&self, index: usize) -> &Type {
        self.types[index]
            .element()
            .unwrap_or_else(|| self.mismatch(index))
    }

    /// The argument as its type prints it, or `None` for NULL.
    pub(crate) fn printed(&self, index: usize) -> Option<String> {
        (!self[index].is_null()).then(|| self[index].to_text(&self.types[index], self.zone))
    }

    fn mismatch(&self, index: usize) -> ! {
        unreachable!(
            "argument {index} of type {} holds {:?}",
            self.types[index], self[index]
        )
    }
}

#[derive(Clone, Debug)]
pub struct Signature {
    pub name: String,
    pub parameters: Vec<Parameter>,
    /// The last parameter stands for one or more arguments.
    pub variadic: bool,
    pub returns: Pattern,
    /// What a single result column is called in FROM, if not after the function or its alias.
    pub result_name: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: Option<String>,
    pub pattern: Pattern,
    pub default: Option<String>,
}

/// A type, or one of PostgreSQL's polymorphic pseudo-types.
#[derive(Clone, Debug, PartialEq)]
pub enum Pattern {
    Exact(Type),
    Any,
    Element,
    NonArray,
    Array,
    Compatible,
    CompatibleArray,
    /// Named result columns.
    Columns(Vec<(String, Pattern)>),
}

impl Signature {
    pub fn parse(text: &str) -> Self {
        let (name, rest) = text.split_once('(').expect("a signature has parameters");
        let (parameters, returns) = rest.split_once(") -> ").expect("a signature has a result");
        let variadic = parameters.ends_with("...");
        let parameters = parameters
            .trim_end_matches("...")
            .split_terminator(", ")
            .map(Parameter::parse)
            .collect();
        let (returns, result_name) = match returns.strip_prefix('(') {
            Some(columns) => {
                let columns = columns
                    .trim_end_matches(')')
                    .split(", ")
                    .map(Parameter::parse);
                (
                    Pattern::Columns(
                        columns
                            .map(|column| (column.name.unwrap_or_default(), column.pattern))
                            .collect(),
                    ),
                    None,
                )
            }
            None => {
                let result = Parameter::parse(returns);
                (result.pattern, result.name)
            }
        };
        Self {
            name: name.to_owned(),
            parameters,
            variadic,
            returns,
            result_name,
        }
    }
}

impl Parameter {
    fn parse(text: &str) -> Self {
        let (declaration, default) = text
            .split_once(" = ")
            .map_or((text, None), |(declaration, default)| {
                (declaration, Some(default.to_owned()))
            });
        let (name, ty) = declaration
            .split_once(' ')
            .map_or((None, declaration), |(name, ty)| {
                (Some(name.to_owned()), ty)
            });
        Self {
            name,
            pattern: Pattern::parse(ty),
            default,
        }
    }
}

impl Pattern {
    fn parse(text: &str) -> Self {
        match text {
            "any" => Self::Any,
            "anyelement" => Self::Element,
            "anynonarray" => Self::NonArray,
            "anyarray" => Self::Array,
            "anycompatible" => Self::Compatible,
            "anycompatiblearray" => Self::CompatibleArray,
            _ => {
                let ty = match text.strip_suffix("[]") {
                    Some(element) => Type::from_typname(element).map(Type::array),
                    None => Type::from_typname(text),
                };
                Self::Exact(ty.unwrap_or_else(|| panic!("unknown type {text} in a signature")))
            }
        }
    }

    /// The type meant when the polymorphic pseudo-types stand for `element`.
    pub fn instantiate(&self, element: &Type) -> Type {
        match self {
            Self::Exact(ty) => ty.clone(),
            Self::Any | Self::Element | Self::NonArray | Self::Compatible => element.clone(),
            Self::Array | Self::CompatibleArray => element.clone().array(),
            Self::Columns(columns) => Type::Record(
                columns
                    .iter()
                    .map(|(name, pattern)| Column::new(name, pattern.instantiate(element)))
                    .collect(),
            ),
        }
    }
}
