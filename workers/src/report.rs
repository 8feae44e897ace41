//! Carries an error's SQLSTATE and hint from a worker to the server. Only text crosses the network.

use std::sync::Arc;

use datafusion::error::DataFusionError;
use elastigres_types::{Error, SqlState};

const MARK: &str = "elastigres-error-";

/// Puts the whole error into a message, as hex so that no quoting on the way can change it.
pub(crate) fn packed(error: DataFusionError) -> DataFusionError {
    let error = Arc::new(error);
    let own = Error::from(DataFusionError::Shared(Arc::clone(&error)));
    // An earlier stage has packed it already, or it comes from the network.
    if own.state() == SqlState::InternalError {
        return DataFusionError::Shared(error);
    }
    let json = serde_json::to_vec(&own).unwrap_or_default();
    DataFusionError::Execution(format!("{MARK}{}", hex::encode(json)))
}

/// The error that a worker packed. Any other arose between the processes.
pub(crate) fn unpacked(error: DataFusionError) -> Error {
    let text = error.to_string();
    let original = text.split_once(MARK).and_then(|(_, rest)| {
        let digits = rest
            .split(|digit: char| !digit.is_ascii_hexdigit())
            .next()?;
        serde_json::from_slice(&hex::decode(digits).ok()?).ok()
    });
    original.unwrap_or_else(|| match Error::from(error) {
        own if own.state() != SqlState::InternalError => own,
        other => Error::new(SqlState::ConnectionFailure, "a worker failed or was lost")
            .with_detail(other.message())
            .with_hint("Run the statement again. Workers that do not answer are then left out."),
    })
}
