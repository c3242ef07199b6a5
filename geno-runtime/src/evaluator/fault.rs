//! Finding the part of a model that is not finite.

use geno_ir::{Id, Op};

use super::Evaluator;
use crate::device::Device;
use crate::error::Result;

impl Evaluator {
    /// Describes the innermost node under the roots that is not finite, and says whether it
    /// depends on parameters alone.
    pub fn first_fault(
        &mut self,
        device: &mut Device<'_>,
        roots: impl IntoIterator<Item = Id>,
    ) -> Result<(String, bool)> {
        let graph = self.source;
        // Only these can make the first NaN or infinity, short of an overflow in a sum.
        let can_fail = |op: Op| {
            op.is_elementwise()
                || matches!(
                    op,
                    Op::Largest(..) | Op::Solve(..) | Op::Det(_) | Op::LogDet(_)
                )
        };
        let mut suspects = graph.ancestors(roots);
        for &id in &suspects {
            if let Op::Max(entries) | Op::GroupMax(entries, _) = graph.op(id)
                && self.total_len(entries) == 0
                && self.total_len(id) > 0
            {
                return Ok((
                    format!(
                        "`{}` has no entries to take an extreme of",
                        self.model.formula(entries)
                    ),
                    true,
                ));
            }
        }
        suspects.retain(|&id| can_fail(graph.op(id)));
        let mut plans = self.probes.remove(&suspects).unwrap_or_default();
        let mut found = ("the gradient is not finite".into(), false);
        for (position, &id) in suspects.iter().enumerate() {
            if position == plans.len() {
                plans.push(self.plan(device, &[(id, None)], plans.last())?);
            }
            let plan = &plans[position];
            self.run(device, plan)?;
            let fault = device
                .download(plan.results[0])?
                .into_iter()
                .find(|value| !value.is_finite());
            if let Some((_, value)) = device.ranks.first(fault.map(|value| value.to_string())) {
                found = (
                    format!("`{}` is {value}", self.model.formula(id)),
                    !graph.varies(id),
                );
                break;
            }
        }
        self.probes.insert(suspects, plans);
        Ok(found)
    }
}
