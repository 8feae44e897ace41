//! Quotes names and strings for use in SQL text.

use std::borrow::Cow;

// PostgreSQL 15's keywords that are reserved in at least some positions.
const RESERVED: &str = "\
    all analyse analyze and any array as asc asymmetric both case cast check collate column \
    constraint create current_catalog current_date current_role current_time current_timestamp \
    current_user default deferrable desc distinct do else end except false fetch for foreign \
    from grant group having in initially intersect into lateral leading limit localtime \
    localtimestamp not null offset on only or order placing primary references returning select \
    session_user some symmetric table then to trailing true union unique user using variadic \
    when where window with";
const FUNCTION_OR_TYPE_NAMES: &str = "\
    authorization binary collation concurrently cross current_schema freeze full ilike inner is \
    isnull join left like natural notnull outer overlaps right similar tablesample verbose";
const COLUMN_NAMES: &str = "\
    between bigint bit boolean char character coalesce dec decimal exists extract float greatest \
    grouping inout int integer interval least national nchar none normalize nullif numeric out \
    overlay position precision real row setof smallint substring time timestamp treat trim \
    values varchar xmlattributes xmlconcat xmlelement xmlexists xmlforest xmlnamespaces xmlparse \
    xmlpi xmlroot xmlserialize xmltable";

/// The keywords that need quotes as names, each with its `catcode` in `pg_get_keywords()`.
pub fn keywords() -> impl Iterator<Item = (&'static str, char)> {
    [
        (RESERVED, 'R'),
        (FUNCTION_OR_TYPE_NAMES, 'T'),
        (COLUMN_NAMES, 'C'),
    ]
    .into_iter()
    .flat_map(|(words, category)| words.split(' ').map(move |word| (word, category)))
}

/// The name, in double quotes if it needs them.
pub fn quote_ident(name: &str) -> Cow<'_, str> {
    let is_plain = name.starts_with(|c: char| !c.is_ascii_digit())
        && name
            .bytes()
            .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
    if is_plain && !keywords().any(|(word, _)| word == name) {
        Cow::Borrowed(name)
    } else {
        Cow::Owned(format!("\"{}\"", name.replace('"', "\"\"")))
    }
}

/// The text as a string literal, in the form `E'...'` if it has a backslash.
pub fn quote_literal(text: &str) -> String {
    format!(
        "{}'{}'",
        if text.contains('\\') { "E" } else { "" },
        text.replace('\'', "''").replace('\\', "\\\\")
    )
}
