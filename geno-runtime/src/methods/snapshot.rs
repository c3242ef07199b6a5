//! A copy of a point with its multipliers and penalties, kept on the device.

use geno_kernels::View;

use crate::error::Result;
use crate::model::Problem;

pub(super) struct Snapshot {
    x: View,
    /// Each input, with its copy.
    inputs: Vec<(View, View)>,
}

impl Snapshot {
    pub fn new(problem: &mut Problem<'_, '_>) -> Result<Self> {
        let views = problem
            .merit
            .inputs
            .iter()
            .flat_map(|inputs| [inputs.multiplier, inputs.penalty]);
        let inputs = views
            .map(|view| Ok((view, problem.device.matrix(view.rows(), view.cols())?)))
            .collect::<Result<_>>()?;
        let snapshot = Self {
            x: problem.device.matrix(problem.len(), 1)?,
            inputs,
        };
        snapshot.retake(problem);
        Ok(snapshot)
    }

    pub fn retake(&self, problem: &mut Problem<'_, '_>) {
        problem.device.copy(problem.point.x, self.x);
        self.inputs
            .iter()
            .for_each(|&(view, copy)| problem.device.copy(view, copy));
    }

    pub fn restore(&self, problem: &mut Problem<'_, '_>) -> Result<()> {
        self.inputs
            .iter()
            .for_each(|&(view, copy)| problem.device.copy(copy, view));
        problem.move_to(self.x)
    }
}
