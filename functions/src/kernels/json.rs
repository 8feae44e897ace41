//! Reads one key of each jsonb in a column. The text of a jsonb is known to be valid, so the other
//! members are only skipped.

use datafusion::arrow::array::AsArray;
use datafusion::logical_expr::ColumnarValue;
use elastigres_types::{ColumnBuilder, Result, Type, Value};
use memchr::memchr2;

use super::Columns;

/// `decode` gives the result for a member that cannot be copied as it stands.
pub(crate) fn members(
    args: &Columns,
    decode: impl Fn(&str) -> Result<Value>,
) -> Result<Option<ColumnarValue>> {
    let constants = args.constants_beside(0).unwrap_or_default();
    let key = constants.get(1).and_then(Value::as_str);
    // Any other key is spelled with escapes.
    let Some(key) = key.filter(|key| !key.contains(|c: char| c < ' ' || "\"\\".contains(c))) else {
        return Ok(None);
    };
    let (texts, as_text) = (args[0].to_array(1)?, args.call.returns == Type::Text);
    let mut results = ColumnBuilder::new(&args.call.returns);
    for json in texts.as_string::<i32>() {
        match json.and_then(|json| member(json, key)) {
            None => results.push_null(),
            Some(json) if !as_text => results.push_str(json)?,
            Some(json) if json == "null" || json.contains('\\') => results.push(decode(json)?)?,
            Some(json) => results.push_str(json.trim_matches('"'))?,
        }
    }
    Ok(Some(ColumnarValue::Array(results.finish())))
}

fn member<'j>(json: &'j str, key: &str) -> Option<&'j str> {
    let mut rest = json.strip_prefix('{')?;
    loop {
        let quoted = rest.trim_ascii_start().strip_prefix('"')?;
        let (name, after) = quoted.split_at(string_length(quoted.as_bytes())?);
        let value = after[1..].trim_ascii_start().strip_prefix(':')?;
        let (value, after) = value.split_at(value_length(value.as_bytes())?);
        if name == key {
            return Some(value.trim_ascii());
        }
        rest = after.strip_prefix(',')?;
    }
}

/// The bytes before the quote that closes a string.
fn string_length(text: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr2(b'"', b'\\', text.get(at..)?)?;
        if text[at] == b'"' {
            return Some(at);
        }
        at += 2;
    }
}

/// The bytes before the comma or brace that ends a member.
fn value_length(text: &[u8]) -> Option<usize> {
    let (mut at, mut depth) = (0, 0_usize);
    loop {
        match text.get(at)? {
            b',' | b'}' if depth == 0 => return Some(at),
            b'"' => at += string_length(&text[at + 1..])? + 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.checked_sub(1)?,
            _ => {}
        }
        at += 1;
    }
}
