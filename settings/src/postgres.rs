//! The PostgreSQL settings that a connection knows.

use crate::forms::{
    Always, AlwaysFlag, Choice, DateStyle, Encoding, Fixed, Flag, FloatDigits, Milliseconds, Names,
    Role, ShortText, Text, TimeZone,
};
use crate::setting::{AnySetting, settings};

const VERSION: &str = concat!("15.0 (elastigres ", env!("CARGO_PKG_VERSION"), ")");

/// The least severe message that a client wants.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum MessageLevel {
    Notice,
    Warning,
    Error,
}

/// No message is less severe than a notice, so the levels below it mean the same.
const MESSAGE_LEVELS: &[(&str, MessageLevel)] = &[
    ("debug5", MessageLevel::Notice),
    ("debug4", MessageLevel::Notice),
    ("debug3", MessageLevel::Notice),
    ("debug2", MessageLevel::Notice),
    ("debug1", MessageLevel::Notice),
    ("debug", MessageLevel::Notice),
    ("log", MessageLevel::Notice),
    ("info", MessageLevel::Notice),
    ("notice", MessageLevel::Notice),
    ("warning", MessageLevel::Warning),
    ("error", MessageLevel::Error),
];
const ISOLATION_LEVELS: &[(&str, &str)] = &[
    ("serializable", "serializable"),
    ("repeatable read", "repeatable read"),
    ("read committed", "read committed"),
    ("read uncommitted", "read uncommitted"),
];
const PLAN_CACHE_MODES: &[(&str, ())] = &[
    ("auto", ()),
    ("force_generic_plan", ()),
    ("force_custom_plan", ()),
];
const XML_OPTIONS: &[(&str, ())] = &[("content", ()), ("document", ())];
const NO_EFFECT: &str = "Accepted for clients that set it; has no effect.";

/// The settings whose values a client is told at the start and on every change.
pub(crate) static REPORTED: &[&dyn AnySetting] = &[
    &APPLICATION_NAME,
    &CLIENT_ENCODING,
    &DATE_STYLE,
    &DEFAULT_TRANSACTION_READ_ONLY,
    &IN_HOT_STANDBY,
    &INTEGER_DATETIMES,
    &INTERVAL_STYLE,
    &IS_SUPERUSER,
    &SERVER_ENCODING,
    &SERVER_VERSION,
    &SESSION_AUTHORIZATION,
    &STANDARD_CONFORMING_STRINGS,
    &TIME_ZONE,
];

settings! { ALL:
    pub APPLICATION_NAME: ShortText = new("application_name", ShortText, "",
        "The client's name for itself.");
    pub CLIENT_MIN_MESSAGES: Choice<MessageLevel> = new(
        "client_min_messages", Choice(MESSAGE_LEVELS), "notice",
        "The least severe message sent to the client.");
    pub(crate) DEFAULT_TRANSACTION_DEFERRABLE: Flag = new(
        "default_transaction_deferrable", Flag, "off", NO_EFFECT);
    pub(crate) DEFAULT_TRANSACTION_ISOLATION: Choice<&str> = new(
        "default_transaction_isolation", Choice(ISOLATION_LEVELS), "read committed", NO_EFFECT);
    pub(crate) DEFAULT_TRANSACTION_READ_ONLY: Flag = new(
        "default_transaction_read_only", Flag, "off", "Whether new transactions refuse writes.");
    pub IDLE_IN_TRANSACTION_SESSION_TIMEOUT: Milliseconds = new(
        "idle_in_transaction_session_timeout", Milliseconds, "0",
        "How long a connection may idle in a transaction.");
    pub IDLE_SESSION_TIMEOUT: Milliseconds = new("idle_session_timeout", Milliseconds, "0",
        "How long a connection may idle outside a transaction.");
    ROLE: Role = new("role", Role, "none", "The current role, which is always the login's.");
    pub SEARCH_PATH: Names = new("search_path", Names, "\"$user\", public",
        "The schemas searched for a table named without one.");
    pub(crate) SESSION_AUTHORIZATION: Role = new("session_authorization", Role, "",
        "The user who logged in.");
    pub STATEMENT_TIMEOUT: Milliseconds = new("statement_timeout", Milliseconds, "0",
        "How long a statement may run.");
    pub TIME_ZONE: TimeZone = new("TimeZone", TimeZone, "UTC",
        "The time zone in which times are shown and read.");
    pub(crate) TRANSACTION_DEFERRABLE: Flag = of_transaction(
        "transaction_deferrable", Flag, &DEFAULT_TRANSACTION_DEFERRABLE, NO_EFFECT);
    pub(crate) TRANSACTION_ISOLATION: Choice<&str> = of_transaction(
        "transaction_isolation", Choice(ISOLATION_LEVELS), &DEFAULT_TRANSACTION_ISOLATION,
        NO_EFFECT);
    pub TRANSACTION_READ_ONLY: Flag = of_transaction(
        "transaction_read_only", Flag, &DEFAULT_TRANSACTION_READ_ONLY,
        "Whether this transaction refuses writes.");

    // Other values of these would change answers in ways that are not implemented.
    ARRAY_NULLS: AlwaysFlag = new("array_nulls", AlwaysFlag, "on",
        "NULL in an array's text means a null element.");
    BYTEA_OUTPUT: Always = new("bytea_output", Always(&[]), "hex", "How bytea is shown.");
    pub CLIENT_ENCODING: Encoding = new("client_encoding", Encoding, "UTF8",
        "The client's character set.");
    DATE_STYLE: DateStyle = new("DateStyle", DateStyle, "ISO, MDY",
        "How dates are shown and read.");
    EXTRA_FLOAT_DIGITS: FloatDigits = new("extra_float_digits", FloatDigits, "1",
        "Above zero, floats are shown in their shortest exact form.");
    INTERVAL_STYLE: Always = new("IntervalStyle", Always(&[]), "postgres",
        "How intervals are shown.");
    LC_MONETARY: Always = new("lc_monetary", Always(&["POSIX"]), "C", "The locale for money.");
    LC_NUMERIC: Always = new("lc_numeric", Always(&["POSIX"]), "C", "The locale for numbers.");
    LC_TIME: Always = new("lc_time", Always(&["POSIX"]), "C", "The locale for dates and times.");
    QUOTE_ALL_IDENTIFIERS: AlwaysFlag = new("quote_all_identifiers", AlwaysFlag, "off",
        "Whether generated SQL quotes every name.");
    STANDARD_CONFORMING_STRINGS: AlwaysFlag = new("standard_conforming_strings", AlwaysFlag, "on",
        "A backslash in '...' is an ordinary character.");
    TRANSFORM_NULL_EQUALS: AlwaysFlag = new("transform_null_equals", AlwaysFlag, "off",
        "Whether = NULL means IS NULL.");

    BLOCK_SIZE: Fixed = new("block_size", Fixed, "8192", "The size of a PostgreSQL page.");
    IN_HOT_STANDBY: Fixed = new("in_hot_standby", Fixed, "off",
        "Whether this is a standby server.");
    INTEGER_DATETIMES: Fixed = new("integer_datetimes", Fixed, "on",
        "Times are integers in binary results.");
    IS_SUPERUSER: Fixed = new("is_superuser", Fixed, "off", "Whether the user is a superuser.");
    LC_COLLATE: Fixed = new("lc_collate", Fixed, "C", "The order of text.");
    LC_CTYPE: Fixed = new("lc_ctype", Fixed, "C", "The classes of characters.");
    MAX_FUNCTION_ARGS: Fixed = new("max_function_args", Fixed, "100",
        "The most arguments that clients should pass to a function.");
    MAX_IDENTIFIER_LENGTH: Fixed = new("max_identifier_length", Fixed, "63",
        "The length to which clients should keep the names they make up.");
    MAX_INDEX_KEYS: Fixed = new("max_index_keys", Fixed, "32",
        "The most columns that clients should expect in a key.");
    MAX_PREPARED_TRANSACTIONS: Fixed = new("max_prepared_transactions", Fixed, "0",
        "There is no two-phase commit.");
    pub SERVER_ENCODING: Fixed = new("server_encoding", Fixed, "UTF8",
        "The server's character set.");
    pub SERVER_VERSION: Fixed = new("server_version", Fixed, VERSION,
        "The PostgreSQL version that the server follows.");
    SERVER_VERSION_NUM: Fixed = new("server_version_num", Fixed, "150000",
        "The same version as a number.");

    CHECK_FUNCTION_BODIES: Flag = new("check_function_bodies", Flag, "on", NO_EFFECT);
    CURSOR_TUPLE_FRACTION: Text = new("cursor_tuple_fraction", Text, "0.1", NO_EFFECT);
    DEFAULT_TABLE_ACCESS_METHOD: Text = new("default_table_access_method", Text, "heap",
        NO_EFFECT);
    DEFAULT_TABLESPACE: Text = new("default_tablespace", Text, "", NO_EFFECT);
    ENABLE_BITMAPSCAN: Flag = new("enable_bitmapscan", Flag, "on", NO_EFFECT);
    ENABLE_HASHAGG: Flag = new("enable_hashagg", Flag, "on", NO_EFFECT);
    ENABLE_HASHJOIN: Flag = new("enable_hashjoin", Flag, "on", NO_EFFECT);
    ENABLE_INDEXSCAN: Flag = new("enable_indexscan", Flag, "on", NO_EFFECT);
    ENABLE_MERGEJOIN: Flag = new("enable_mergejoin", Flag, "on", NO_EFFECT);
    ENABLE_NESTLOOP: Flag = new("enable_nestloop", Flag, "on", NO_EFFECT);
    ENABLE_SEQSCAN: Flag = new("enable_seqscan", Flag, "on", NO_EFFECT);
    ENABLE_SORT: Flag = new("enable_sort", Flag, "on", NO_EFFECT);
    ESCAPE_STRING_WARNING: Flag = new("escape_string_warning", Flag, "on", NO_EFFECT);
    GEQO: Flag = new("geqo", Flag, "on", NO_EFFECT);
    JIT: Flag = new("jit", Flag, "off", NO_EFFECT);
    LC_MESSAGES: Text = new("lc_messages", Text, "C", NO_EFFECT);
    LOCK_TIMEOUT: Milliseconds = new("lock_timeout", Milliseconds, "0", NO_EFFECT);
    MAX_PARALLEL_WORKERS_PER_GATHER: Text = new("max_parallel_workers_per_gather", Text, "2",
        NO_EFFECT);
    PLAN_CACHE_MODE: Choice<()> = new("plan_cache_mode", Choice(PLAN_CACHE_MODES), "auto",
        NO_EFFECT);
    ROW_SECURITY: Flag = new("row_security", Flag, "on", NO_EFFECT);
    SSL_RENEGOTIATION_LIMIT: Text = new("ssl_renegotiation_limit", Text, "0", NO_EFFECT);
    SYNCHRONIZE_SEQSCANS: Flag = new("synchronize_seqscans", Flag, "on", NO_EFFECT);
    SYNCHRONOUS_COMMIT: Text = new("synchronous_commit", Text, "on", NO_EFFECT);
    WORK_MEM: Text = new("work_mem", Text, "4MB", NO_EFFECT);
    XMLOPTION: Choice<()> = new("xmloption", Choice(XML_OPTIONS), "content", NO_EFFECT);
}
