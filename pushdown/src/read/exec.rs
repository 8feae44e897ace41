//! The operator that stands for a read in a physical plan.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Column, ScalarValue, Statistics};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, lit};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs,
};
use elastigres_cluster::Target;
use elastigres_operators::Costs;
use elastigres_settings::cluster::PUSHDOWN;
use futures::{TryFutureExt, TryStreamExt, stream};

use super::{Documents, Fallbacks, PageMemory, Read, ReadOutput, Run, ScanWorkers};

/// With no statistics on values, each condition is taken to keep this share of the rows.
const KEPT_BY_A_CONDITION: f64 = 0.25;

#[derive(Debug, Clone)]
pub(crate) struct ClusterExec {
    pub read: Arc<Read>,
    /// Counts this operator's requests.
    pub target: Target,
    pub fallbacks: Fallbacks,
    /// Who may read the documents if groups fall back to a scan.
    pub workers: Option<Arc<dyn ScanWorkers>>,
    /// By column name.
    pub join_keys: Vec<(String, JoinKeys)>,
    properties: Arc<PlanProperties>,
}

/// The distinct keys of a join's other side, once it is read and if they are few.
#[derive(Debug, Clone, Default)]
pub(crate) struct JoinKeys(Arc<Mutex<Option<Vec<ScalarValue>>>>);

impl JoinKeys {
    pub(crate) fn set(&self, keys: Option<Vec<ScalarValue>>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = keys;
    }

    pub(crate) fn get(&self) -> Option<Vec<ScalarValue>> {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }
}

impl ClusterExec {
    pub(crate) fn new(read: Read) -> Self {
        let equivalences = EquivalenceProperties::new(read.schema());
        let properties = PlanProperties::new(
            equivalences,
            Partitioning::UnknownPartitioning(1),
            EmissionType::Incremental,
            Boundedness::Bounded,
        )
        .with_scheduling_type(SchedulingType::Cooperative);
        Self {
            target: read.table.target.metered(),
            read: Arc::new(read),
            fallbacks: Fallbacks::default(),
            workers: None,
            join_keys: Vec::new(),
            properties: Arc::new(properties),
        }
    }

    /// Whether the read gives all its matches, so that a further filter only drops rows.
    pub(crate) fn can_be_narrowed(&self) -> bool {
        self.read.settings.value(&PUSHDOWN) && self.row_limit().is_none()
    }

    /// The read, narrowed to the join keys that are known by now.
    pub(crate) fn current_read(&self) -> Arc<Read> {
        let mut read = Arc::clone(&self.read);
        for (column, keys) in &self.join_keys {
            let narrows = |keys: &Vec<ScalarValue>| match &self.read.output {
                ReadOutput::Groups(groups) => {
                    !groups.is_barely_narrowed(column, keys.len(), &self.read.table)
                }
                ReadOutput::Documents(_) => true,
            };
            if let Some(keys) = keys.get().filter(narrows) {
                let is_key = Expr::Column(Column::new_unqualified(column))
                    .in_list(keys.into_iter().map(lit).collect(), false);
                Arc::make_mut(&mut read)
                    .filter
                    .narrow(is_key, &self.read.table);
            }
        }
        read
    }

    fn row_limit(&self) -> Option<usize> {
        match &self.read.output {
            ReadOutput::Documents(Documents { limit, order, .. }) => {
                order.as_ref().map(|order| order.limit).or(*limit)
            }
            ReadOutput::Groups(_) => None,
        }
    }

    fn estimated_rows(&self) -> usize {
        let conditions = self.read.filter.conditions.len() as i32;
        let matches =
            self.read.table.estimated_rows() as f64 * KEPT_BY_A_CONDITION.powi(conditions);
        let rows = match &self.read.output {
            // Under a join, the large side must still look large, so that it gets the other's keys.
            ReadOutput::Groups(groups) if !groups.feeds_join => matches.sqrt(),
            _ => matches,
        };
        (rows.ceil() as usize).min(self.row_limit().unwrap_or(usize::MAX))
    }
}

impl DisplayAs for ClusterExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match &self.read.output {
            ReadOutput::Documents(Documents { order: Some(_), .. }) => "Top-N",
            ReadOutput::Documents(_) => "Scan",
            ReadOutput::Groups(_) => "Aggregate",
        };
        write!(f, "Cluster {kind} on {}", self.read.table.name)
    }
}

impl ExecutionPlan for ClusterExec {
    fn name(&self) -> &str {
        "ClusterExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn metrics(&self) -> Option<MetricsSet> {
        let traffic = self.target.traffic();
        Some(Costs::new(traffic.requests(), traffic.hits(), traffic.bytes()).metrics())
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema())
                .with_num_rows(Precision::Inexact(self.estimated_rows())),
        ))
    }

    /// Nothing is sent until the first poll, which a join makes only after reading its other side.
    fn execute(
        &self,
        _partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let exec = self.clone();
        let start = async move {
            let memory = PageMemory::of(&context);
            Run {
                read: exec.current_read(),
                target: exec.target.holding_replies_in(memory.clone()),
                fallbacks: exec.fallbacks,
                workers: exec.workers,
                context,
                memory,
            }
            .batches()
            .await
        };
        let table = Arc::clone(&self.read.table);
        let batches = stream::once(start.map_err(move |error| crate::search::blame(&table, error)))
            .try_flatten()
            .map_err(DataFusionError::from);
        let batches = datafusion::physical_plan::coop::cooperative(RecordBatchStreamAdapter::new(
            self.schema(),
            Box::pin(batches),
        ));
        Ok(Box::pin(batches))
    }
}
