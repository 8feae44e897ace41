//! What a connection has beyond its session.

use elastigres_types::Value;

use super::portal::Portals;
use super::prepared::PreparedStatements;
use super::transaction::Transactions;
use crate::context::{Client, SystemRow};
use crate::session::TransactionStatus;

pub(super) struct ClientState {
    pub(super) transactions: Transactions,
    pub(super) statements: PreparedStatements,
    pub(super) portals: Portals,
}

impl Client for ClientState {
    fn transaction_start(&self) -> Option<i64> {
        self.transactions.started()
    }

    fn has_begun(&self) -> bool {
        self.transactions.status() != TransactionStatus::Idle
    }

    fn prepared_statements(&self) -> Vec<SystemRow> {
        let rows = self.statements.named().map(|(name, prepared)| {
            let types = prepared
                .parameters
                .iter()
                .map(|ty| Value::Reg(ty.oid(), ty.base().to_string()));
            vec![
                ("name", name.into()),
                ("statement", prepared.sql.as_str().into()),
                ("prepare_time", Value::Timestamptz(prepared.created)),
                ("parameter_types", Value::Array(types.collect())),
                ("from_sql", prepared.from_sql.into()),
            ]
        });
        rows.collect()
    }

    fn cursors(&self) -> Vec<SystemRow> {
        let rows = self.portals.declarations().map(|(declare, created)| {
            vec![
                ("name", declare.name.as_str().into()),
                ("statement", declare.sql.as_str().into()),
                ("is_holdable", declare.hold.into()),
                ("is_binary", declare.binary.into()),
                ("is_scrollable", declare.scroll.into()),
                ("creation_time", Value::Timestamptz(*created)),
            ]
        });
        rows.collect()
    }
}
