//! The PostgreSQL settings that a connection knows.

use super::kind::Kind::{self, *};

#[derive(Debug)]
pub(super) struct Definition {
    pub(super) name: &'static str,
    pub(super) default: &'static str,
    pub(super) kind: Kind,
    pub(super) description: &'static str,
}

pub(super) fn find(name: &str) -> Option<&'static Definition> {
    DEFINITIONS
        .iter()
        .find(|definition| definition.name.eq_ignore_ascii_case(name))
}

/// The settings whose values a client is told at the start and on every change.
pub(super) const REPORTED: [&str; 13] = [
    "application_name",
    "client_encoding",
    "DateStyle",
    "default_transaction_read_only",
    "in_hot_standby",
    "integer_datetimes",
    "IntervalStyle",
    "is_superuser",
    "server_encoding",
    "server_version",
    "session_authorization",
    "standard_conforming_strings",
    "TimeZone",
];

pub(crate) const SERVER_VERSION: &str =
    concat!("15.0 (elastigres ", env!("CARGO_PKG_VERSION"), ")");

const MESSAGE_LEVELS: &[&str] = &[
    "debug5", "debug4", "debug3", "debug2", "debug1", "debug", "log", "info", "notice", "warning",
    "error",
];
pub(super) const ISOLATION_LEVELS: &[&str] = &[
    "serializable",
    "repeatable read",
    "read committed",
    "read uncommitted",
];
const NO_EFFECT: &str = "Accepted for clients that set it; has no effect.";

const fn define(
    name: &'static str,
    default: &'static str,
    kind: Kind,
    description: &'static str,
) -> Definition {
    Definition {
        name,
        default,
        kind,
        description,
    }
}

#[rustfmt::skip]
pub(super) const DEFINITIONS: &[Definition] = &[
    define("application_name", "", ShortText, "The client's name for itself."),
    define("client_min_messages", "notice", Choice(MESSAGE_LEVELS), "The least severe message sent to the client."),
    define("default_transaction_deferrable", "off", Bool, NO_EFFECT),
    define("default_transaction_isolation", "read committed", Choice(ISOLATION_LEVELS), NO_EFFECT),
    define("default_transaction_read_only", "off", Bool, "Whether new transactions refuse writes."),
    define("idle_in_transaction_session_timeout", "0", Milliseconds, "How long a connection may idle in a transaction."),
    define("idle_session_timeout", "0", Milliseconds, "How long a connection may idle outside a transaction."),
    define("role", "none", Role, "The current role, which is always the login's."),
    define("search_path", "\"$user\", public", Names, "The schemas searched for a table named without one."),
    define("session_authorization", "", Role, "The user who logged in."),
    define("statement_timeout", "0", Milliseconds, "How long a statement may run."),
    define("TimeZone", "UTC", TimeZone, "The time zone in which times are shown and read."),
    define("transaction_deferrable", "off", Bool, NO_EFFECT),
    define("transaction_isolation", "read committed", Choice(ISOLATION_LEVELS), NO_EFFECT),
    define("transaction_read_only", "off", Bool, "Whether this transaction refuses writes."),

    // Other values of these would change answers in ways that are not implemented.
    define("array_nulls", "on", AlwaysBool, "NULL in an array's text means a null element."),
    define("bytea_output", "hex", Always(&[]), "How bytea is shown."),
    define("client_encoding", "UTF8", Encoding, "The client's character set."),
    define("DateStyle", "ISO, MDY", DateStyle, "How dates are shown and read."),
    define("extra_float_digits", "1", FloatDigits, "Above zero, floats are shown in their shortest exact form."),
    define("IntervalStyle", "postgres", Always(&[]), "How intervals are shown."),
    define("lc_monetary", "C", Always(&["POSIX"]), "The locale for money."),
    define("lc_numeric", "C", Always(&["POSIX"]), "The locale for numbers."),
    define("lc_time", "C", Always(&["POSIX"]), "The locale for dates and times."),
    define("quote_all_identifiers", "off", AlwaysBool, "Whether generated SQL quotes every name."),
    define("standard_conforming_strings", "on", AlwaysBool, "A backslash in '...' is an ordinary character."),
    define("transform_null_equals", "off", AlwaysBool, "Whether = NULL means IS NULL."),

    define("block_size", "8192", Fixed, "The size of a PostgreSQL page."),
    define("in_hot_standby", "off", Fixed, "Whether this is a standby server."),
    define("integer_datetimes", "on", Fixed, "Times are integers in binary results."),
    define("is_superuser", "off", Fixed, "Whether the user is a superuser."),
    define("lc_collate", "C", Fixed, "The order of text."),
    define("lc_ctype", "C", Fixed, "The classes of characters."),
    define("max_function_args", "100", Fixed, "The most arguments that clients should pass to a function."),
    define("max_identifier_length", "63", Fixed, "The length to which clients should keep the names they make up."),
    define("max_index_keys", "32", Fixed, "The most columns that clients should expect in a key."),
    define("max_prepared_transactions", "0", Fixed, "There is no two-phase commit."),
    define("server_encoding", "UTF8", Fixed, "The server's character set."),
    define("server_version", SERVER_VERSION, Fixed, "The PostgreSQL version that the server follows."),
    define("server_version_num", "150000", Fixed, "The same version as a number."),

    define("check_function_bodies", "on", Bool, NO_EFFECT),
    define("cursor_tuple_fraction", "0.1", Text, NO_EFFECT),
    define("default_table_access_method", "heap", Text, NO_EFFECT),
    define("default_tablespace", "", Text, NO_EFFECT),
    define("enable_bitmapscan", "on", Bool, NO_EFFECT),
    define("enable_hashagg", "on", Bool, NO_EFFECT),
    define("enable_hashjoin", "on", Bool, NO_EFFECT),
    define("enable_indexscan", "on", Bool, NO_EFFECT),
    define("enable_mergejoin", "on", Bool, NO_EFFECT),
    define("enable_nestloop", "on", Bool, NO_EFFECT),
    define("enable_seqscan", "on", Bool, NO_EFFECT),
    define("enable_sort", "on", Bool, NO_EFFECT),
    define("escape_string_warning", "on", Bool, NO_EFFECT),
    define("geqo", "on", Bool, NO_EFFECT),
    define("jit", "off", Bool, NO_EFFECT),
    define("lc_messages", "C", Text, NO_EFFECT),
    define("lock_timeout", "0", Milliseconds, NO_EFFECT),
    define("max_parallel_workers_per_gather", "2", Text, NO_EFFECT),
    define("plan_cache_mode", "auto", Choice(&["auto", "force_generic_plan", "force_custom_plan"]), NO_EFFECT),
    define("row_security", "on", Bool, NO_EFFECT),
    define("ssl_renegotiation_limit", "0", Text, NO_EFFECT),
    define("synchronize_seqscans", "on", Bool, NO_EFFECT),
    define("synchronous_commit", "on", Text, NO_EFFECT),
    define("work_mem", "4MB", Text, NO_EFFECT),
    define("xmloption", "content", Choice(&["content", "document"]), NO_EFFECT),
];
