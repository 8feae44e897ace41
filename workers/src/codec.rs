//! Steps, and our functions in them, as bytes.

use std::sync::Arc;

use datafusion::common::internal_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use elastigres_functions::portable;
use elastigres_pushdown::ScanPart;
use serde::{Deserialize, Serialize};

use crate::PhysicalPlan;
use crate::load::LoadOrder;
use crate::step::{Step, Work};

#[derive(Debug)]
pub(crate) struct Codec;

#[derive(Serialize, Deserialize)]
struct EncodedStep {
    caller: String,
    /// The step's operator with empty inputs. For a step that is no operator, an empty plan with
    /// its schema.
    plan: Vec<u8>,
    scan: Option<ScanPart>,
    load: Option<LoadOrder>,
}

/// Fails for an operator that cannot be sent.
pub(crate) fn encode_operator(operator: &PhysicalPlan) -> Result<Vec<u8>> {
    let empty = |input: &PhysicalPlan| Arc::new(EmptyExec::new(input.schema())) as PhysicalPlan;
    let alone = replace_children_if_necessary(
        Arc::clone(operator),
        operator.children().into_iter().map(empty).collect(),
    )?;
    Ok(physical_plan_to_bytes_with_extension_codec(alone, &Codec)?.into())
}

impl PhysicalExtensionCodec for Codec {
    fn try_encode(
        &self,
        node: PhysicalPlan,
        buffer: &mut Vec<u8>,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let step: &Step = node
            .downcast_ref()
            .ok_or_else(|| internal_datafusion_err!("{} is no step", node.name()))?;
        let empty = Arc::new(EmptyExec::new(step.schema())) as PhysicalPlan;
        let (plan, scan, load) = match step.work.clone() {
            Work::Operator(operator) => (operator, None, None),
            Work::Scan(part) => (empty, Some(part), None),
            Work::Load(order) => (empty, None, Some(order)),
        };
        let encoded = EncodedStep {
            caller: step.caller.clone(),
            plan: encode_operator(&plan)?,
            scan,
            load,
        };
        serde_json::to_writer(buffer, &encoded).map_err(unreadable)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[PhysicalPlan],
        context: &TaskContext,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<PhysicalPlan> {
        let EncodedStep {
            caller,
            plan,
            scan,
            load,
        } = serde_json::from_slice(bytes).map_err(unreadable)?;
        let plan = physical_plan_from_bytes_with_extension_codec(&plan, context, self)?;
        let schema = plan.schema();
        let work = scan
            .map(Work::Scan)
            .or(load.map(Work::Load))
            .unwrap_or(Work::Operator(plan));
        let mut step = Step::new(work, inputs.to_vec(), schema);
        step.caller = caller;
        Ok(Arc::new(step))
    }

    fn try_encode_udf(&self, function: &ScalarUDF, buffer: &mut Vec<u8>) -> Result<()> {
        buffer.extend(portable::encode_function(function)?);
        Ok(())
    }

    fn try_decode_udf(&self, _: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        Ok(Arc::new(portable::decode_function(bytes)?))
    }

    fn try_encode_udaf(&self, function: &AggregateUDF, buffer: &mut Vec<u8>) -> Result<()> {
        buffer.extend(portable::encode_aggregate(function)?);
        Ok(())
    }

    fn try_decode_udaf(&self, _: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
        Ok(Arc::new(portable::decode_aggregate(bytes)?))
    }
}

/// serde's own message could quote a secret.
fn unreadable(error: serde_json::Error) -> DataFusionError {
    internal_datafusion_err!("a step cannot be read or written: {:?}", error.classify())
}
