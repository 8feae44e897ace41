//! The one place where a cluster's failure gets its SQLSTATE and its hint.

use elastigres_cluster::{Error as ClusterError, Refusal, TlsFault};
use elastigres_types::{Error, SqlState};

pub fn cluster_error(error: ClusterError) -> Error {
    let (state, hint) = match &error {
        ClusterError::Config(_) => (
            SqlState::ConfigFileError,
            "Correct the data source's configuration.",
        ),
        ClusterError::Unreachable { .. } => (
            SqlState::SqlclientUnableToEstablishSqlconnection,
            "Check that the cluster is running, and that --url or the source's url names it.",
        ),
        ClusterError::Tls {
            fault: TlsFault::NoCommonCipher,
            ..
        } => (
            SqlState::SqlclientUnableToEstablishSqlconnection,
            "The cluster must offer an AES-GCM or ChaCha20 cipher. On Elasticsearch 6, add one to \
             xpack.security.http.ssl.cipher_suites.",
        ),
        ClusterError::Tls { .. } => (
            SqlState::SqlclientUnableToEstablishSqlconnection,
            "For a private CA set the source's ca_file, or verify_ssl = false to skip the check. \
             For a cluster without TLS use http://.",
        ),
        ClusterError::Timeout { .. } => (
            SqlState::ConnectionFailure,
            "Check the cluster's load, or raise the source's read_timeout.",
        ),
        ClusterError::Busy { .. } => (
            SqlState::InsufficientResources,
            "Try again later, or raise the source's max_requests.",
        ),
        ClusterError::ReplyLost { .. } => (
            SqlState::ConnectionFailure,
            "Run the statement again. If this repeats, check whether the cluster expects https://.",
        ),
        ClusterError::Refused(refusal) if refusal.status == 401 => {
            // The reason is left out: a proxy may quote the credentials in it.
            return Error::new(
                SqlState::InvalidAuthorizationSpecification,
                "the cluster refused the login (401)",
            )
            .with_hint("Check the source's user and password, api_key or token.");
        }
        ClusterError::Refused(refusal) => classify(refusal),
        ClusterError::Malformed(_) => (
            SqlState::ProtocolViolation,
            "Check that the source's url names Elasticsearch or OpenSearch.",
        ),
        _ => (
            SqlState::SystemError,
            "Check the cluster's health, then run the statement again.",
        ),
    };
    Error::new(state, error.to_string()).with_hint(hint)
}

fn classify(refusal: &Refusal) -> (SqlState, &'static str) {
    match (refusal.status, &*refusal.kind) {
        (_, "index_not_found_exception") => (
            SqlState::UndefinedTable,
            "The index was deleted; SHOW TABLES lists the others.",
        ),
        (_, "resource_already_exists_exception" | "index_already_exists_exception") => (
            SqlState::DuplicateTable,
            "Choose another name, or drop the table first.",
        ),
        (_, "invalid_index_name_exception" | "invalid_type_name_exception") => (
            SqlState::InvalidName,
            "An index name is in lower case, without spaces or any of \\ / * ? \" < > | , # :.",
        ),
        (_, "index_closed_exception") => (
            SqlState::ObjectNotInPrerequisiteState,
            "Open the index first.",
        ),
        (_, "cluster_block_exception") => (
            SqlState::ObjectNotInPrerequisiteState,
            "Lift the block on the index or the cluster; a full disk sets one.",
        ),
        (_, "search_context_missing_exception") => (
            SqlState::SnapshotTooOld,
            "The cluster's cursor expired. Read the rows sooner, or raise es.scroll.keepalive.",
        ),
        (403, _) => (
            SqlState::InsufficientPrivilege,
            "The source's user needs read and view_index_metadata to query an index, \
             and manage and write to change it.",
        ),
        (429, _) => (
            SqlState::InsufficientResources,
            "The cluster is overloaded. Try again later, or raise the source's retries.",
        ),
        (400, _) => (
            SqlState::InvalidParameterValue,
            "If the mapping has just changed, run REFRESH DATASOURCE.",
        ),
        _ => (
            SqlState::SystemError,
            "Check the cluster's health, then run the statement again.",
        ),
    }
}
