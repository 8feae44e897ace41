//! Feeds a stream to one of DataFusion's operators, which take only plans as inputs.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::{StreamExt, stream};

use crate::{Batches, PhysicalPlan};

pub(crate) fn take<T>(slot: &Mutex<Option<T>>) -> Option<T> {
    slot.lock().unwrap_or_else(PoisonError::into_inner).take()
}

/// A plan that gives these batches, once.
pub(crate) fn source(schema: SchemaRef, batches: Batches) -> Result<PhysicalPlan> {
    let only = Arc::new(Once(Arc::clone(&schema), Mutex::new(Some(batches))));
    Ok(Arc::new(StreamingTableExec::try_new(
        schema,
        vec![only],
        None,
        [],
        false,
        None,
    )?))
}

struct Once(SchemaRef, Mutex<Option<Batches>>);

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Once")
    }
}

impl PartitionStream for Once {
    fn schema(&self) -> &SchemaRef {
        &self.0
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = stream::iter(take(&self.1)).flatten();
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.0), batches))
    }
}
