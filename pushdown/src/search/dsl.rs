//! The query, or the highlighter's options, that a full-text call stands for.

use elastigres_catalog::{Location, Table};
use elastigres_cluster::dsl::Query;
use elastigres_functions::{SearchCall, SearchForm, SearchFunction};
use elastigres_types::{Error, Result, SqlState, near_miss};
use serde_json::{Value as Json, json};

pub(super) fn location(call: &SearchCall, fields: &[String]) -> Result<Location> {
    let function = call.declared()?;
    check_options(call, function)?;
    let mut body = Json::Object(call.options.clone());
    for list in ["fields", "pre_tags", "post_tags"] {
        if let Some(text) = body[list].as_str() {
            body[list] = if list == "fields" {
                text.split(',').map(str::trim).collect()
            } else {
                json!([text])
            };
        }
    }
    let query_type = match function.form {
        SearchForm::OneField(query_type) | SearchForm::AnyFields(query_type) => query_type,
        SearchForm::Written => return written(call).map(Location::Matches),
        SearchForm::Highlight => {
            // The whole value, unless pieces are asked for.
            if body["fragment_size"].is_null() && body["number_of_fragments"].is_null() {
                body["number_of_fragments"] = 0.into();
            }
            return Ok(Location::Highlight(body));
        }
    };
    body["query"] = call.query.as_str().into();
    match (function.form, fields) {
        (SearchForm::OneField(_), [field]) => body = json!({field: body}),
        (_, []) => {}
        _ => body["fields"] = json!(fields),
    }
    Ok(Location::Matches(Query::Written(json!({query_type: body}))))
}

fn written(call: &SearchCall) -> Result<Query> {
    Query::parse(&call.query).map_err(|why| {
        let message = format!("invalid argument query of {}: {why}", call.function);
        Error::new(SqlState::InvalidParameterValue, message)
            .with_hint(r#"Give query DSL, such as '{"term": {"status": 404}}'."#)
    })
}

/// The call much as it was written. It names the call's column, so it is what EXPLAIN shows.
pub(super) fn spelling(call: &SearchCall, fields: &[String]) -> Result<String> {
    let query = (call.declared()?.form != SearchForm::Highlight)
        .then(|| format!("'{}'", call.query.replace('\'', "''")));
    let options = call
        .options
        .iter()
        .map(|(name, value)| format!("{name} => {value}"));
    let arguments: Vec<_> = fields.iter().cloned().chain(query).chain(options).collect();
    Ok(format!("{}({})", call.function, arguments.join(", ")))
}

/// If the cluster rejects a request that has full-text calls, names those calls in the error. They
/// are the only part of a request that the user wrote.
pub(crate) fn blame(table: &Table, error: Error) -> Error {
    let calls: Vec<_> = table.searches().map(|(name, _)| name).collect();
    if calls.is_empty() || error.state() != SqlState::InvalidParameterValue {
        return error;
    }
    Error::new(
        error.state(),
        format!(
            "invalid argument query or option in {}: {}",
            calls.join(" or "),
            error.message()
        ),
    )
    .with_hint("The cluster reads these. Check them against its query DSL and the field's type.")
}

fn check_options(call: &SearchCall, function: SearchFunction) -> Result<()> {
    let known = || function.options();
    let Some(option) = call
        .options
        .keys()
        .find(|option| !known().any(|name| name == *option))
    else {
        return Ok(());
    };
    let hint = near_miss(option, known())
        .map_or("es_query() takes any query DSL.".to_owned(), |near| {
            format!("Perhaps you meant {near}.")
        });
    Err(Error::new(
        SqlState::InvalidParameterValue,
        format!("{} has no option \"{option}\"", call.function),
    )
    .with_hint(hint))
}
