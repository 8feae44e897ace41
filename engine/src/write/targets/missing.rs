//! An index that INSERT makes for its rows, or gives its first columns.

use async_trait::async_trait;
use elastigres_binder::{BoundWrite, WrittenTable};
use elastigres_catalog::Address;
use elastigres_types::Result;

use super::by_name::{LateBinding, bound_to, create_for, named};
use super::{IndexTarget, RowSink, WriteTarget, insert_of};
use crate::write::WriteContext;

pub(super) struct MissingIndex {
    pub(super) address: Address,
    pub(super) late: Option<LateBinding>,
}

#[async_trait]
impl WriteTarget for MissingIndex {
    fn name(&self) -> String {
        self.address.index.to_string()
    }

    fn description(&self) -> String {
        format!(
            "an index of data source {}, with columns made for the rows",
            self.address.source.name()
        )
    }

    fn table(&self) -> Option<&dyn WrittenTable> {
        None
    }

    fn check(&self, write: &BoundWrite, _: &WriteContext<'_>) -> Result<()> {
        named(insert_of(write)?).map(drop)
    }

    async fn open<'a>(
        &'a self,
        write: &'a BoundWrite,
        context: &'a WriteContext<'a>,
    ) -> Result<Box<dyn RowSink + 'a>> {
        let insert = named(insert_of(write)?)?;
        let table = create_for(&self.address, &insert, context).await?;
        let index = IndexTarget::new(&self.address.source, table, context);
        let insert = bound_to(&index, &insert, self.late.as_ref(), context).await?;
        index.open_insert(insert, None, context).await
    }
}
