//! The fields of each table: their mappings and the values they hold.

use elastigres_tests::Kind;
use serde_json::json;

use super::samples::{
    Sample, Spelling, also_quoted, around, as_double, as_float, as_half_float, as_hundredths,
    booleans, children, floats, fractions, instants, integers, lists, strings, unquoted,
};
use crate::differential::dice::Dice;
use crate::differential::value::{Type, Value};
use crate::scenario::{Feature, dynamic_string};

#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub(crate) name: &'static str,
    pub(crate) ty: Type,
    pub(crate) mapping: serde_json::Value,
    pub(crate) needs: Option<Feature>,
    pub(crate) samples: Vec<Sample>,
    /// The spellings of NULL; none if the field always has a value.
    pub(crate) nulls: Vec<Sample>,
}

impl Field {
    pub(crate) fn exists_on(&self, kind: Kind) -> bool {
        self.needs.is_none_or(|feature| feature.exists_on(kind))
    }

    fn new(name: &'static str, kind: &str, ty: Type, samples: Vec<Sample>) -> Self {
        Field {
            name,
            ty,
            mapping: json!({"type": kind}),
            needs: None,
            samples,
            nulls: vec![Sample::absent(), Sample::null("null")],
        }
    }

    fn dynamic(name: &'static str, samples: Vec<Sample>) -> Self {
        Field {
            mapping: dynamic_string(),
            ..Field::new(name, "text", Type::Text, samples)
        }
    }

    fn with(mut self, parameter: &str, value: serde_json::Value) -> Self {
        self.mapping[parameter] = value;
        self
    }

    fn needs(mut self, feature: Feature) -> Self {
        self.needs = Some(feature);
        self
    }

    fn or_null(mut self, spellings: &[&str]) -> Self {
        self.nulls
            .extend(spellings.iter().map(|json| Sample::null(json)));
        self
    }

    fn never_null(mut self) -> Self {
        self.nulls.clear();
        self
    }
}

const KEYS: &[&str] = &["AA", "B6", "DL", "UA", "aa", "a b", "é", ""];

/// Metacharacters of LIKE, wildcards, regular expressions and JSON, and pairs that UTF-8 and
/// UTF-16 order differently.
const WORDS: &[&str] = &[
    "",
    " ",
    "a",
    "a ",
    "A",
    "ab",
    "abc",
    "ABC",
    "a%c",
    "a_c",
    "a*c",
    "a?c",
    "a.c",
    r"a\c",
    r"a\",
    "a\nc",
    "a\"c",
    "it's",
    "a|b",
    "a@b#c",
    "<1-2>",
    "red-fox",
    "red-hen",
    "Red Fox",
    "5%",
    "55",
    "null",
    "é",
    "É",
    "e\u{301}",
    "ß",
    "İ",
    "日本語",
    "日本",
    "\u{ff5e}",
    "😀",
    "a😀c",
    "~",
    "zz",
];

const ADDRESSES: &[&str] = &[
    "0.0.0.0",
    "9.255.255.255",
    "10.0.0.1",
    "10.0.0.2",
    "10.1.2.3",
    "192.168.0.1",
    "255.255.255.255",
    "::",
    "::1",
    "2001:db8::1",
    "2001:DB8:0:0:0:0:0:2",
    "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff",
];

/// Changes of offset in the zones that queries use, and the turns of a year and a leap month.
const RECENT: &[&str] = &[
    "2018-02-18T02:00:00Z",
    "2018-03-11T07:00:00Z",
    "2018-03-25T01:00:00Z",
    "2018-03-31T15:00:00Z",
    "2018-10-28T01:00:00Z",
    "2018-11-04T03:00:00Z",
    "2018-11-04T05:00:00Z",
    "2018-11-04T06:00:00Z",
    "2019-01-01T00:00:00Z",
    "2020-03-01T00:00:00Z",
];

const DISTANT: &[&str] = &[
    "1600-02-29T12:00:00Z",
    "1883-11-18T17:00:00Z",
    "1945-09-30T06:00:00Z",
    "1969-12-31T00:00:00Z",
    "1970-01-01T00:00:00Z",
    "1970-01-01T00:00:00Z",
    "1985-12-31T18:30:00Z",
    "2011-12-30T10:00:00Z",
    "2018-11-04T06:00:00Z",
    "2038-01-19T03:14:08Z",
    "2300-01-01T00:00:00Z",
    "9000-01-01T00:00:00Z",
];

const MILLISECOND: i128 = 1_000_000;
const SECOND: i128 = 1_000 * MILLISECOND;
const EXACT_IN_DOUBLE: i128 = 1 << 53;
const DECIMALS: &[f64] = &[
    -20.5, -1.0, -0.1, 0.0, 0.1, 0.2, 0.3, 0.5, 1.0, 1.1, 1.5, 2.5, 9.99, 10.0, 33.333, 100.0,
    999.75,
];

fn key() -> Field {
    Field::new("k", "keyword", Type::Text, strings(KEYS))
}

fn small_integer() -> Field {
    Field::new("i", "integer", Type::Int4, integers(-4..12))
}

fn recent_date(dice: &mut Dice, count: usize) -> Field {
    let values = around(dice, RECENT, count);
    let samples = instants(dice, &values, &[Spelling::Utc], MILLISECOND);
    Field::new("d", "date", Type::Timestamptz, samples)
}

fn extremes(min: impl Into<i128>, max: impl Into<i128>) -> Vec<Sample> {
    let (min, max) = (min.into(), max.into());
    integers([min, min + 1, -1, 0, 1, 7, max - 1, max])
}

fn huge_longs() -> Vec<Sample> {
    let around_the_limit = (-1..4).flat_map(|step| [1, -1].map(|s| s * (EXACT_IN_DOUBLE + step)));
    [extremes(i64::MIN, i64::MAX), integers(around_the_limit)].concat()
}

/// Plain mappings and ordinary values: nearly everything should be pushed down.
pub(crate) fn clean(dice: &mut Dice) -> Vec<Field> {
    let distances: Vec<_> = (0..60).map(|_| dice.between(-500, 5000).into()).collect();
    vec![
        key(),
        small_integer(),
        recent_date(dice, 80),
        Field::new("w", "keyword", Type::Text, strings(WORDS)),
        Field::dynamic("s", strings(WORDS)),
        Field::dynamic("origin", strings(&["EWR", "JFK", "LGA"])).never_null(),
        Field::new("month", "byte", Type::Int2, integers(1..13)).never_null(),
        Field::new("sm", "short", Type::Int2, integers((-3..9).map(|n| n * 50))),
        Field::new("n", "long", Type::Int8, integers(distances)),
        Field::new("f", "double", Type::Float8, floats(DECIMALS, as_double)),
        Field::new("r", "float", Type::Float4, floats(DECIMALS, as_float)),
        Field::new("b", "boolean", Type::Bool, booleans()),
        Field::new("ip", "ip", Type::Inet, strings(&ADDRESSES[..7])),
        Field::new("geo.zip", "keyword", Type::Text, strings(&["01", "1", "2"])),
        Field::new("geo.floor", "integer", Type::Int4, integers(0..4)),
    ]
}

/// Every kind of number and date at its limits and in each spelling.
pub(crate) fn extreme(dice: &mut Dice) -> Vec<Field> {
    let zeros = [-0.0, 0.0, -0.0, 0.1, -0.1, 1.0, 2.5];
    let doubles = [
        f64::MAX,
        f64::MIN,
        5e-324,
        -5e-324,
        1e15,
        9007199254740994.0,
    ];
    let singles = [3.4e38, -3.4e38, 1e-45, 16777217.0, 0.30000001, 1e-7];
    let halves = [65504.0, -65504.0, 2049.0, 2051.0, 0.333, 6e-8, 1000.3];
    let scaled = [-0.004, 0.004, 0.126, -0.126, 19.99, 1.005, 0.29, 12345.678];
    let unsigned = [
        0,
        1,
        EXACT_IN_DOUBLE + 1,
        (1 << 63) - 1,
        1 << 63,
        u64::MAX.into(),
    ];
    let with_zeros = |values: &[f64], stored| floats(&[&zeros, values].concat(), stored);
    let coerced = [also_quoted(integers(-3..8)), fractions([-7, -1, 0, 7])].concat();

    let iso = [
        Spelling::Utc,
        Spelling::Offset(330),
        Spelling::Offset(-480),
        Spelling::Pattern("%Y-%m-%dT%H:%M:%S%.f"),
        Spelling::EpochMillis,
    ];
    let custom = [
        Spelling::Pattern("%d/%m/%Y %H:%M:%S"),
        Spelling::Pattern("%Y.%m.%d %H-%M-%S"),
    ];
    let distant = around(dice, DISTANT, 50);
    let recent = around(dice, RECENT, 30);
    let nanosecond_limits = ["1970-01-01T00:00:00Z", "2262-04-11T23:47:16.854775Z"];
    let precise = [
        &recent[..],
        &nanosecond_limits.map(|at| at.parse().unwrap()),
    ]
    .concat();
    let date = |name, kind, samples| Field::new(name, kind, Type::Timestamptz, samples);
    let day = [Spelling::Pattern("%Y%m%d")];

    vec![
        key().or_null(&["[]", "[null]"]),
        Field::new("i", "integer", Type::Int4, coerced).or_null(&["\"\"", "[]"]),
        Field::new("i1", "byte", Type::Int2, extremes(i8::MIN, i8::MAX)),
        Field::new("i2", "short", Type::Int2, extremes(i16::MIN, i16::MAX)),
        Field::new("i4", "integer", Type::Int4, extremes(i32::MIN, i32::MAX)),
        Field::new("n", "long", Type::Int8, also_quoted(huge_longs())),
        // Each of these is exact as a double, and their sums are not.
        Field::new(
            "big",
            "long",
            Type::Int8,
            integers((1..6).map(|n| (1 << 52) + n)),
        ),
        Field::new("u", "unsigned_long", Type::Numeric, integers(unsigned))
            .needs(Feature::UnsignedLong),
        Field::new(
            "f",
            "double",
            Type::Float8,
            also_quoted(floats(&zeros, as_double)),
        ),
        Field::new(
            "f8",
            "double",
            Type::Float8,
            with_zeros(&doubles, as_double),
        ),
        Field::new("f4", "float", Type::Float4, with_zeros(&singles, as_float)),
        Field::new(
            "f2",
            "half_float",
            Type::Float4,
            with_zeros(&halves, as_half_float),
        ),
        Field::new(
            "price",
            "scaled_float",
            Type::Float8,
            with_zeros(&scaled, as_hundredths),
        )
        .with("scaling_factor", json!(100))
        .needs(Feature::ScaledFloat),
        Field::new("b", "boolean", Type::Bool, also_quoted(booleans())).or_null(&["[]"]),
        Field::new("ip", "ip", Type::Inet, strings(ADDRESSES)),
        date("d", "date", instants(dice, &distant, &iso, MILLISECOND)),
        date("custom", "date", instants(dice, &distant, &custom, SECOND))
            .with("format", json!("dd/MM/yyyy HH:mm:ss||yyyy.MM.dd HH-mm-ss")),
        date(
            "day",
            "date",
            instants(dice, &recent, &day, 86_400 * SECOND),
        )
        .with("format", json!("basic_date")),
        date(
            "unix",
            "date",
            instants(dice, &recent, &[Spelling::EpochSeconds], SECOND),
        )
        .with("format", json!("epoch_second")),
        date("nanos", "date_nanos", instants(dice, &precise, &iso, 1_000))
            .needs(Feature::DateNanos),
    ]
}

/// Mappings under which the index and `_source` disagree.
pub(crate) fn messy(dice: &mut Dice) -> Vec<Field> {
    // The limit counts UTF-16 units, so 129 emoji are over it and 256 two-byte letters are not.
    let long = [
        "a".repeat(256),
        "a".repeat(257),
        "a".repeat(300) + "c",
        "é".repeat(256),
        "😀".repeat(129),
    ];
    let some_long = [strings(&WORDS[..12]), strings(&long)].concat();
    let cased = strings(&["Oslo", "oslo", "OSLO", "Bergen", "É", "é", "a", "B", ""]);
    let numbers_as_text = [
        unquoted(&["404", "1.10", "1e3", "-0", "true"]),
        strings(&["404", "1.1", "true", "7"]),
    ];
    let children_mapping = json!({"c": {"type": "keyword"}, "q": {"type": "integer"}});
    let numbers = [
        integers(1..5),
        integers([EXACT_IN_DOUBLE + 1]),
        fractions([2]),
    ]
    .concat();
    let mut tags = lists(dice, &strings(&["a", "b", "c", "B", "", "x,y"]), 30);
    let text = |tag: &str| Some(Value::Text(tag.to_owned()));
    tags.push(Sample::new(
        r#"["b","a"]"#,
        Value::Array(vec![text("b"), text("a")]),
    ));

    vec![
        key(),
        small_integer(),
        Field::dynamic("s", some_long.clone()),
        Field::new("w", "text", Type::Text, strings(WORDS)),
        Field::new("capped", "keyword", Type::Text, strings(WORDS)).with("ignore_above", json!(2)),
        Field::new("folded", "keyword", Type::Text, cased).with("normalizer", json!("folding")),
        Field::new("code", "keyword", Type::Text, numbers_as_text.concat()),
        Field::new("filled", "keyword", Type::Text, strings(KEYS))
            .with("null_value", json!("DL"))
            .or_null(&["[null]", "[]"]),
        Field::new("n", "long", Type::Int8, integers(-2..5))
            .with("null_value", json!(0))
            .or_null(&["\"\""]),
        Field::new("lenient", "integer", Type::Int4, integers(0..6))
            .with("ignore_malformed", json!(true))
            .or_null(&["\"n/a\"", "\"3000000000\""]),
        recent_date(dice, 20)
            .with("ignore_malformed", json!(true))
            .or_null(&["\"soon\"", "\"2018-02-30\""]),
        Field::new("unindexed", "integer", Type::Int4, integers(0..6)).with("index", json!(false)),
        Field::new("unsorted", "keyword", Type::Text, strings(KEYS))
            .with("doc_values", json!(false)),
        Field::new("tags", "keyword", Type::TextArray, tags),
        Field::new("nums", "long", Type::Int8Array, lists(dice, &numbers, 30)),
        Field::new("items", "nested", Type::Jsonb, children(dice, 40))
            .with("properties", children_mapping),
        Field::dynamic("geo.city", some_long),
    ]
}

/// Fields that are mapped only after a third of the documents were written.
pub(crate) fn late(dice: &mut Dice) -> Vec<Field> {
    let tags = lists(dice, &strings(&WORDS[..6]), 20);
    vec![
        key(),
        small_integer(),
        recent_date(dice, 20),
        Field::dynamic("s", strings(&WORDS[..12])),
        Field::new("b", "boolean", Type::Bool, booleans()).never_null(),
        Field::new("tags", "keyword", Type::TextArray, tags),
    ]
}

/// The other side of joins and subqueries.
pub(crate) fn small(dice: &mut Dice) -> Vec<Field> {
    let longs = [integers(0..5), huge_longs()].concat();
    vec![
        key(),
        small_integer(),
        recent_date(dice, 8),
        Field::dynamic("s", strings(&WORDS[..12])),
        Field::new("n", "long", Type::Int8, longs),
        Field::new(
            "f",
            "double",
            Type::Float8,
            floats(&[-0.0, 0.1, 1.0, 2.5], as_double),
        ),
    ]
}

/// Indices behind one pattern, whose mappings drifted apart. Each field has the merged type.
pub(crate) fn drifting(dice: &mut Dice) -> [Vec<Field>; 3] {
    let shared = [key(), small_integer(), recent_date(dice, 40)];
    let first = [
        Field::new("s", "keyword", Type::Text, strings(WORDS)),
        Field::new("n", "integer", Type::Int8, extremes(i32::MIN, i32::MAX)),
        Field::new("f", "float", Type::Float8, floats(DECIMALS, as_float)),
        Field::new("code", "integer", Type::Text, unquoted(&["7", "404", "-1"])),
    ];
    let second = [
        Field::dynamic("s", strings(WORDS)),
        Field::new("n", "long", Type::Int8, huge_longs()),
        Field::new("f", "double", Type::Float8, floats(DECIMALS, as_double)),
        Field::new("code", "keyword", Type::Text, strings(&["7", "07", "n/a"])),
        Field::new("added", "integer", Type::Int4, integers(0..5)),
    ];
    let third = [
        Field::new("added", "integer", Type::Int4, integers(3..9)),
        Field::new("b", "boolean", Type::Bool, booleans()),
    ];
    [&first[..], &second, &third].map(|own| [&shared, own].concat())
}
