//! The query, or the highlighter's options, that a full-text call stands for.

use elastigres_catalog::{Location, Table};
use elastigres_cluster::dsl::Query;
use elastigres_functions::SearchCall;
use elastigres_types::{Error, Result, SqlState, near_miss};
use serde_json::{Value as Json, json};

const OF_ANY_QUERY: &str = "analyzer boost";
const OF_WORDS: &str = "auto_generate_synonyms_phrase_query fuzziness fuzzy_transpositions lenient minimum_should_match";
const OF_MATCHES: &str = "fuzzy_rewrite max_expansions operator prefix_length zero_terms_query";
const OF_QUERY_STRING: &str = "allow_leading_wildcard analyze_wildcard default_field default_operator \
    enable_position_increments fields fuzzy_max_expansions fuzzy_prefix_length phrase_slop quote_analyzer \
    quote_field_suffix rewrite tie_breaker time_zone type";
const OF_HIGHLIGHT: &str = "boundary_scanner encoder fragment_size no_match_size number_of_fragments order \
    post_tags pre_tags require_field_match type";

pub(super) fn location(call: &SearchCall, fields: &[String]) -> Result<Location> {
    check_options(call)?;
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
    let function = &*call.function;
    match (function, fields) {
        ("highlight", _) => {
            // The whole value, unless pieces are asked for.
            if body["fragment_size"].is_null() && body["number_of_fragments"].is_null() {
                body["number_of_fragments"] = 0.into();
            }
            return Ok(Location::Highlight(body));
        }
        ("es_query", _) => {
            return Query::parse(&call.query)
                .map(Location::Matches)
                .map_err(|why| {
                    Error::new(
                        SqlState::InvalidParameterValue,
                        format!("invalid argument query of es_query: {why}"),
                    )
                    .with_hint(r#"Give query DSL, such as '{"term": {"status": 404}}'."#)
                });
        }
        _ => body["query"] = call.query.as_str().into(),
    }
    match (function, fields) {
        ("match" | "match_phrase", [field]) => body = json!({field: body}),
        (_, []) => {}
        _ => body["fields"] = json!(fields),
    }
    Ok(Location::Matches(Query::Written(json!({function: body}))))
}

/// The call much as it was written. It names the call's column, so it is what EXPLAIN shows.
pub(super) fn spelling(call: &SearchCall, fields: &[String]) -> String {
    let query =
        (call.function != "highlight").then(|| format!("'{}'", call.query.replace('\'', "''")));
    let options = call
        .options
        .iter()
        .map(|(name, value)| format!("{name} => {value}"));
    let arguments: Vec<_> = fields.iter().cloned().chain(query).chain(options).collect();
    format!("{}({})", call.function, arguments.join(", "))
}

/// A request that the cluster could not read is the fault of what the user wrote into it.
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

fn check_options(call: &SearchCall) -> Result<()> {
    let lists: &[&str] = match &*call.function {
        "match" => &[OF_ANY_QUERY, OF_WORDS, OF_MATCHES],
        "match_phrase" => &[OF_ANY_QUERY, "slop zero_terms_query"],
        "multi_match" => &[
            OF_ANY_QUERY,
            OF_WORDS,
            OF_MATCHES,
            "fields slop tie_breaker type",
        ],
        "query_string" => &[OF_ANY_QUERY, OF_WORDS, OF_QUERY_STRING],
        "highlight" => &[OF_HIGHLIGHT],
        _ => &[],
    };
    let known = || lists.iter().flat_map(|list| list.split_whitespace());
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
