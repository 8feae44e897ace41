//! Calls that only an index can answer, as the binder leaves them for the planner.

use datafusion::logical_expr::Expr;
use elastigres_types::{Error, Result, Value, err};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use crate::Function;
use crate::call::{Call, literal};
use crate::declaration::{ClusterQuery, Declaration};

const OF_ANY_QUERY: &str = "analyzer boost";
const OF_WORDS: &str = "auto_generate_synonyms_phrase_query fuzziness fuzzy_transpositions lenient \
    minimum_should_match";
const OF_MATCHES: &str = "fuzzy_rewrite max_expansions operator prefix_length zero_terms_query";
const OF_QUERY_STRING: &str = "allow_leading_wildcard analyze_wildcard default_field \
    default_operator enable_position_increments fields fuzzy_max_expansions fuzzy_prefix_length \
    phrase_slop quote_analyzer quote_field_suffix rewrite tie_breaker time_zone type";
const OF_HIGHLIGHT: &str = "boundary_scanner encoder fragment_size no_match_size \
    number_of_fragments order post_tags pre_tags require_field_match type";

const FUNCTIONS: &[SearchFunction] = &[
    SearchFunction {
        name: "match",
        usage: "column, 'words'",
        form: SearchForm::OneField("match"),
        options: &[OF_ANY_QUERY, OF_WORDS, OF_MATCHES],
    },
    SearchFunction {
        name: "match_phrase",
        usage: "column, 'words'",
        form: SearchForm::OneField("match_phrase"),
        options: &[OF_ANY_QUERY, "slop zero_terms_query"],
    },
    SearchFunction {
        name: "multi_match",
        usage: "ARRAY[column, 'column^2'], 'words'",
        form: SearchForm::AnyFields("multi_match"),
        options: &[
            OF_ANY_QUERY,
            OF_WORDS,
            OF_MATCHES,
            "fields slop tie_breaker type",
        ],
    },
    SearchFunction {
        name: "query_string",
        usage: "[table,] 'query'",
        form: SearchForm::AnyFields("query_string"),
        options: &[OF_ANY_QUERY, OF_WORDS, OF_QUERY_STRING],
    },
    SearchFunction {
        name: "es_query",
        usage: "[table,] '{...}'",
        form: SearchForm::Written,
        options: &[],
    },
    SearchFunction {
        name: "highlight",
        usage: "column",
        form: SearchForm::Highlight,
        options: &[OF_HIGHLIGHT],
    },
];

/// What a full-text function declares.
#[derive(Debug, Clone, Copy)]
pub struct SearchFunction {
    name: &'static str,
    /// Its arguments before the options, as a hint shows them.
    pub usage: &'static str,
    pub form: SearchForm,
    /// Lists of names, separated by spaces.
    options: &'static [&'static str],
}

/// What the cluster is asked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SearchForm {
    /// A query of this type, with its body under the name of its one field.
    OneField(&'static str),
    /// A query of this type, which lists its fields in its body.
    AnyFields(&'static str),
    /// The query DSL that the user wrote.
    Written,
    /// A field's text, with the matches of the statement's other searches marked.
    Highlight,
}

impl SearchFunction {
    pub fn named(name: &str) -> Option<Self> {
        FUNCTIONS
            .iter()
            .find(|function| function.name == name)
            .copied()
    }

    /// Whether a call may name this many fields to search.
    pub fn takes_fields(self, count: usize) -> bool {
        match self.form {
            SearchForm::OneField(_) | SearchForm::Highlight => count == 1,
            SearchForm::AnyFields(_) => true,
            SearchForm::Written => count == 0,
        }
    }

    /// The names of the options that a call may give.
    pub fn options(self) -> impl Iterator<Item = &'static str> {
        self.options.iter().flat_map(|list| list.split_whitespace())
    }
}

/// A call of a full-text function, such as `match` or `highlight`, with its constant arguments.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SearchCall {
    pub function: String,
    pub query: String,
    /// The fields that are named by strings, which may have a boost or a wildcard.
    pub fields: Vec<String>,
    pub options: Map<String, Json>,
    /// Whether the call's columns are fields to search. If not, they only identify its table.
    pub names_columns: bool,
}

impl SearchCall {
    /// The call at the root of `expr`, and its columns.
    pub fn of(expr: &Expr) -> Option<(Self, &[Expr])> {
        let (_, args) = Call::of(expr)
            .filter(|(call, _)| call.declared().cluster_query() == Some(ClusterQuery::FullText))?;
        let (constants, columns) = args.split_first()?;
        Some((
            serde_json::from_str(literal(constants)?.try_as_str()??).ok()?,
            columns,
        ))
    }

    pub fn declared(&self) -> Result<SearchFunction> {
        SearchFunction::named(&self.function)
            .ok_or_else(|| err!(InternalError, "{} is no full-text function", self.function))
    }

    pub fn cannot_run(&self, why: &str) -> Error {
        err!(
            FeatureNotSupported,
            "{}() cannot run here: {why}",
            self.function
        )
        .with_hint(
            "Only a cluster can search. Call it on the columns of an index, before they are \
             grouped or computed.",
        )
    }

    /// The function that stands for this call in a plan, until the planner replaces it. Its
    /// arguments are this call as JSON, and then columns.
    pub fn marker(&self) -> Function {
        let error = self.cannot_run("the rows do not come from an index");
        Function::new("search call(any...) -> any", move |_| {
            Err::<Value, _>(error.clone())
        })
        .called_on_null()
        .declaring(&[Declaration::ClusterQuery(ClusterQuery::FullText)])
    }
}
