//! What a function says about itself where it is registered, so that nobody has to know its name.
//!
//! Every declaration is a promise: the planner relies on it, and a false one gives wrong answers.
//! A function that declares nothing is simply evaluated here, on every row.

/// One promise about one overload of a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Declaration {
    /// No value in a column is likely to raise an error, so the function may also be evaluated on
    /// rows that a condition excludes.
    CannotFail,
    /// The same, if the arguments are pairs in which each first is a constant text.
    CannotFailWithConstantKeys,
    /// A function may declare this once for each argument.
    Monotone(Monotone),
    Buckets(Buckets),
    ClusterQuery(ClusterQuery),
    /// Only for an aggregate.
    Partial(Partial),
    /// Only for an aggregate, whose rows may then be shared among the cores.
    IgnoresRowOrder,
    FixedScale(FixedScale),
    Role(FunctionRole),
}

/// The result never falls as one argument grows, while the others are constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Monotone {
    /// Counted from 0.
    pub argument: usize,
    pub proviso: Proviso,
}

/// When a function is monotone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Proviso {
    Always,
    /// If the other of two arguments is positive and finite.
    OtherIsPositive,
    /// If the first argument names a field of a date that never starts over, such as the year.
    FieldNeverRepeats,
    /// Except where the clocks go back in a zone that an argument names. The connection's own zone
    /// needs no mention: see [`crate::Described::zone`].
    ClocksRunForward,
}

/// The result is the same throughout each of a series of ranges of one argument. Each variant
/// gives the arguments that the function must have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Buckets {
    /// `(unit, time)` or `(unit, time, zone)`: the start of the unit, as of `date_trunc`.
    Truncation,
    /// `(field, time)`: one field of the time, as of `extract`.
    Field,
    /// `(time, template)`: the time as `to_char` writes it.
    Template,
    /// `(time)`: something that depends only on the day.
    Day,
    /// `(stride, time, origin)`: ranges of equal length, as of `date_bin`.
    Stride,
    /// `(number)`: ranges from one whole number to the next.
    Floor,
    /// `(dividend, divisor)`: a quotient without its fraction.
    WholeQuotient,
}

/// The query or the sort in the cluster that stands for the function. Each variant gives the
/// arguments that the function must have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClusterQuery {
    /// `(text, prefix)`.
    Prefix,
    /// `(text, count)`: the first characters. Testing them for equality is a prefix query.
    LeadingCharacters,
    /// `(text, pattern)`, with a regular expression of PostgreSQL's.
    Regex { negated: bool },
    /// A match that ignores case. Its query is never sent, as clusters disagree on what it means.
    CaseInsensitive,
    /// `(left, right)`, on arrays or jsonb.
    Containment(Containment),
    /// `(point, point)`: metres on the earth.
    EarthDistance,
    /// `(point, point, metres)`.
    WithinDistance,
    /// `(point, area)`.
    PointInArea,
    /// `(area, point)`.
    AreaHoldsPoint,
    /// `(vector, vector)`: smaller for vectors that are nearer by this measure.
    VectorDistance(VectorDistance),
    /// See [`crate::SearchCall`].
    FullText,
}

/// What the left argument is to the right one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Containment {
    Contains,
    ContainedIn,
    Overlaps,
    ElementOf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VectorDistance {
    Euclidean,
    Cosine,
    InnerProduct,
}

/// What the cluster can give for each group, from which an aggregate's result follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partial {
    Count,
    Sum,
    Min,
    Max,
    /// The distinct values are enough, because repeats make no difference.
    DistinctValues,
    /// `(fraction, value)`: a sketch can estimate it, if the user accepts estimates.
    Percentile,
}

/// When all of a function's numeric results have the same number of decimals. Equal results are
/// then held as the same text, and can be grouped as they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FixedScale {
    Always,
    /// If this argument, counted from 0, is a constant.
    IfConstant(usize),
    /// If every argument has a fixed scale itself.
    IfArgumentsHaveOne,
}

/// What a function is, for those that the binder or a plan rule treats in a way of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FunctionRole {
    Cast,
    /// See [`crate::builtins::forms::sort_key`].
    SortKey,
    /// `(dividend, divisor)`, on numbers.
    Division,
    /// `(text, pattern)`: LIKE, which minds case.
    Like {
        negated: bool,
    },
    /// `(zone, instant)`: the time on that zone's clocks.
    LocalTime,
    /// `(longitude, latitude, srid)`.
    Point,
    /// `ARRAY[...]`, with an argument for each element.
    Array,
    /// `(record, position)`: one field of a record.
    RecordField,
    /// `GROUPING(...)`.
    Grouping,
    Aggregate(BasicAggregate),
    Window(WindowFunction),
}

/// The aggregates that the binder writes with DataFusion's own where those give the same answer.
/// None of them depends on the order of its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BasicAggregate {
    /// Counts the rows in which no argument is NULL.
    Count,
    Sum,
    Average,
    Min,
    Max,
}

/// The window functions that are not aggregates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    Ntile,
    Lag,
    Lead,
    FirstValue,
    LastValue,
    NthValue,
}

impl Declaration {
    /// The result never falls as this argument grows.
    pub const fn rises_with(argument: usize, proviso: Proviso) -> Self {
        Self::Monotone(Monotone { argument, proviso })
    }
}

/// All that one overload declares.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Declarations(Vec<Declaration>);

impl Declarations {
    pub(crate) fn declare(&mut self, declarations: &[Declaration]) -> &mut Self {
        self.0.extend_from_slice(declarations);
        self
    }

    pub fn cannot_fail(&self) -> bool {
        self.0.contains(&Declaration::CannotFail)
    }

    pub fn cannot_fail_with_constant_keys(&self) -> bool {
        self.0.contains(&Declaration::CannotFailWithConstantKeys)
    }

    pub fn ignores_row_order(&self) -> bool {
        self.0.contains(&Declaration::IgnoresRowOrder)
    }

    pub fn monotone_in(&self, argument: usize) -> Option<Monotone> {
        self.0.iter().find_map(|declaration| match *declaration {
            Declaration::Monotone(monotone) if monotone.argument == argument => Some(monotone),
            _ => None,
        })
    }

    pub fn buckets(&self) -> Option<Buckets> {
        self.0.iter().find_map(|declaration| match *declaration {
            Declaration::Buckets(buckets) => Some(buckets),
            _ => None,
        })
    }

    pub fn cluster_query(&self) -> Option<ClusterQuery> {
        self.0.iter().find_map(|declaration| match *declaration {
            Declaration::ClusterQuery(query) => Some(query),
            _ => None,
        })
    }

    pub fn partial(&self) -> Option<Partial> {
        self.0.iter().find_map(|declaration| match *declaration {
            Declaration::Partial(partial) => Some(partial),
            _ => None,
        })
    }

    pub fn fixed_scale(&self) -> Option<FixedScale> {
        self.0.iter().find_map(|declaration| match *declaration {
            Declaration::FixedScale(when) => Some(when),
            _ => None,
        })
    }

    pub fn role(&self) -> Option<FunctionRole> {
        self.0.iter().find_map(|declaration| match *declaration {
            Declaration::Role(role) => Some(role),
            _ => None,
        })
    }
}
