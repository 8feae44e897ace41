//! What the reads in a plan have asked of their sources, as DataFusion's metrics.

use std::sync::Arc;

use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::{Count, Metric, MetricValue, MetricsSet};

const NAMES: [&str; 3] = ["requests", "hits", "bytes"];

/// Clones share their counts.
#[derive(Clone, Debug, Default)]
pub struct Costs([Count; 3]);

impl Costs {
    pub fn new(requests: u64, hits: u64, bytes: u64) -> Self {
        let costs = Self::default();
        for (count, amount) in costs.0.iter().zip([requests, hits, bytes]) {
            count.add(amount as usize);
        }
        costs
    }

    /// As in `requests=1 hits=0 bytes=120`, if `node` itself reports costs.
    pub fn describe(node: &dyn ExecutionPlan) -> Option<String> {
        let metrics = node.metrics()?;
        let parts = NAMES.map(|name| Some(format!("{name}={}", amount(&metrics, name)?)));
        Some(parts.into_iter().collect::<Option<Vec<_>>>()?.join(" "))
    }

    pub fn metrics(&self) -> MetricsSet {
        let mut metrics = MetricsSet::new();
        for (name, count) in NAMES.into_iter().zip(self.0.clone()) {
            let name = name.into();
            metrics.push(Arc::new(Metric::new(
                MetricValue::Count { name, count },
                None,
            )));
        }
        metrics
    }

    /// Adds those of a whole plan that has run.
    pub(crate) fn add(&self, plan: &dyn ExecutionPlan) {
        if let Some(metrics) = plan.metrics() {
            for (name, count) in NAMES.into_iter().zip(&self.0) {
                count.add(amount(&metrics, name).unwrap_or(0));
            }
        }
        for child in plan.children() {
            self.add(child.as_ref());
        }
    }
}

fn amount(metrics: &MetricsSet, name: &str) -> Option<usize> {
    Some(metrics.sum_by_name(name)?.as_usize())
}
