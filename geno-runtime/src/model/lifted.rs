//! Where the unknowns of the lifted model lie, and their bounds.

use geno_ir::{Domain, Lifting};

use super::{Layout, Model};
use crate::error::Result;

impl Model<'_, '_> {
    pub fn lifting(&self) -> &'static Lifting {
        self.program
            .lifting
            .as_ref()
            .expect("a plan uses only the forms that its model has")
    }

    pub fn lifted_layout(&self) -> Result<Layout> {
        let unknowns = self.lifting().split.unknowns.iter();
        Layout::new(unknowns.map(|unknown| self.evaluator.shape(unknown.value)))
    }

    /// The model's bounds and those of the domains, by lifted unknown.
    pub fn lifted_bounds(&self) -> Result<Vec<[f64; 2]>> {
        let (layout, [lower, upper]) = (self.lifted_layout()?, self.limits.bounds.ends());
        let mut bounds: Vec<[f64; 2]> = lower.iter().zip(upper.iter()).map(Into::into).collect();
        bounds.resize(layout.len, [f64::NEG_INFINITY, f64::INFINITY]);
        for (block, domain) in self.lifting().domains.iter().enumerate() {
            if matches!(domain, Domain::Nonnegative | Domain::Positive) {
                bounds[layout.range(block)]
                    .iter_mut()
                    .filter(|ends| ends[1] > 0.0)
                    .for_each(|ends| ends[0] = ends[0].max(0.0));
            }
        }
        Ok(bounds)
    }
}
